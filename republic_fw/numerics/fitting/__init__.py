"""One star from start to end: its segments, their levels, and what is assumed of the star."""
