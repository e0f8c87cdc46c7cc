"""The objects that users hold. Units, `Time` and masks end here; the core sees plain arrays."""
