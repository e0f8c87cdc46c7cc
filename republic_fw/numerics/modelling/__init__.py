"""A user's model of the star, held against a segment: its likelihood, and how each camera sees it."""
