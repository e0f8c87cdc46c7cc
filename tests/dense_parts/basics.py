"""The few tools of statistics that all parts of the dense model use."""

import numpy as np
from scipy.linalg import cho_factor, solve_triangular
from scipy.optimize import Bounds, minimize
from scipy.stats import norm


def log_normal(values, covariance):
    """The log density of a Gaussian of zero mean, at a vector or at each column of a matrix."""
    root = cho_factor(covariance, lower=True, check_finite=False)[0]
    chi2 = np.sum(solve_triangular(root, values, lower=True, check_finite=False) ** 2, 0)
    return -chi2 / 2 - np.log(root.diagonal()).sum() - len(root) / 2 * np.log(2 * np.pi)


def maximise(objective, start, lowest=-np.inf):
    """The top of a function of logarithms. It is sought in a box, which moves on until the top lies inside it."""
    box = Bounds(np.maximum(start - 4, lowest), start + 4)
    options = {"ftol": 1e-12, "gtol": 1e-4, "eps": 1e-6, "maxcor": 30}
    top = minimize(lambda logs: -objective(logs), start, method="L-BFGS-B", bounds=box, options=options).x
    return top if np.abs(top - start).max() < 3.99 else maximise(objective, top, lowest)


def indicators(labels):
    """A column for each label but None."""
    distinct = [label for label in dict.fromkeys(labels) if label is not None]
    return np.array([[label == one for one in distinct] for label in labels], float).reshape(len(labels), len(distinct))


def robust_sigma(values):
    """The standard deviation of a Gaussian of zero mean that has the same median size."""
    return np.median(np.abs(values)) / norm.ppf(0.75)


def running_median(values, width, ends="reflect"):
    """Over an odd ``width``. The ``ends`` are continued as by `numpy.pad`."""
    padded = np.pad(values, width // 2, ends)
    return np.array([np.median(padded[k : k + width]) for k in range(len(values))])
