"""One star from start to end: segments, vetting, merging and warnings. It may use all of `numerics`."""
