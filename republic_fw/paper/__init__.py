"""The demo and the paper's experiments. They may use anything but the command line."""
