"""`Trends`, and how they are chosen and matched to exposures. It may use `files`, `plots` and `plugin`."""
