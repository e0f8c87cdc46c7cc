"""The linear model of one segment: its equations, priors and posterior. It may use `preparing`."""
