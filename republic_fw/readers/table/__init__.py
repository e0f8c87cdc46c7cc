"""The table reader. It is part of the core: `republic_fw.toolkit` lends its parsing to other plugins."""
