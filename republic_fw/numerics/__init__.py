"""The fit, on float64 arrays with zero weight for bad points. It uses no astronomical library.

`fitting` takes a star through the steps of docs/algorithm.md: `preparing` puts its cameras on a grid, `weighing` gives
each point a weight, `terms` builds and solves the linear model, and `solving` alternates those two. `modelling` holds
a model of the star against the result. `paper` is the estimator as it was published.
"""
