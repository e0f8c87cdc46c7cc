"""Each point's weight: its noise, and how far the other cameras bear it out."""
