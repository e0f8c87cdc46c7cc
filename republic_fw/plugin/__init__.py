"""Base classes, hook specifications and discovery."""
