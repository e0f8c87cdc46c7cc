"""The base classes, hooks and discovery. It reaches built-in plugins as it does anyone's: by entry point."""
