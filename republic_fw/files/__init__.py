"""Formats and safe writing, for tables, results and cameras. It uses `common`, and knows no star or survey."""
