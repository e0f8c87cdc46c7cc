"""Each camera's level, from its times and flux.

    log flux[j](t) = log level[j] + log star(t) + error

The error follows Student's t, with the star's variogram at the distance to the camera's nearest point as its variance.
Every camera is read at all stamps. The fit does the same where they are few. Magnitudes are left out.
"""

import numpy as np
from dense_shapes import ramp
from scipy.optimize import minimize

from republic_fw.numerics import priors


def levels(series):
    """For a time and a flux of each camera. Relative flux keeps its scale unless that is plainly off."""
    medians, counts = np.array([np.median(flux) for _, flux in series]), [len(flux) for _, flux in series]
    is_relative = np.abs(medians - 1).max() < priors.RELATIVE_FLUX
    centre = np.zeros(len(series)) if is_relative else np.log(medians)
    if all(np.array_equal(time, series[0][0]) for time, _ in series):
        change = np.log([clipped_mean(flux) for _, flux in series]) - centre
    else:
        change = _likeliest_change(series, centre, is_relative)
    change -= np.average(change, weights=counts)
    return np.exp(centre + change * (ramp(np.abs(change).max(), *priors.LEVEL_CHANGE) if is_relative else 1))


def clipped_mean(flux):
    """No point counts as further outside the range of the others than that range is wide."""
    rank = len(flux) // priors.LEVEL_CLIP
    low, high = np.sort(flux)[[rank, -1 - rank]]
    return flux.clip(low - (high - low), high + (high - low)).mean()


def variogram(series):
    """Lags of 1, 4, 16 and so on points, and the mean square of three cameras' relative changes. It never falls."""
    longest = sorted(series, key=lambda one: -len(one[0]))[:3]
    pairs = [_changes(*one, 4**power) for one in longest for power in range(8) if 4**power < len(one[0])]
    lags, squares = np.hstack(pairs)
    band = np.floor(np.log2(lags / lags.min()) / 2)
    bands = [band == one for one in np.unique(band) if np.sum(band == one) >= priors.FEWEST_PAIRS]
    means = [_winsorised(squares[own]).mean() for own in bands]
    return np.array([lags[own].mean() for own in bands]), np.maximum.accumulate(means)


def _changes(time, flux, apart):
    early, late = flux[:-apart], flux[apart:]
    return time[apart:] - time[:-apart], (2 * (late - early) / (late + early)) ** 2


def _winsorised(squares):
    return np.minimum(squares, np.sort(squares)[int(priors.VARIOGRAM_CLIP * len(squares))])


def _likeliest_change(series, centre, is_relative):
    """The top of the posterior of the levels and the star. Only overlaps can contradict a scale that was given."""
    stamps, (lags, variance) = np.unique(np.concatenate([time for time, _ in series])), variogram(series)
    signal = variance[-1] - (1 - priors.HIDDEN_SIGNAL) * variance[0]
    logs = np.log([np.interp(stamps, *one) for one in series]) - centre[:, None]
    weight = np.array([_weights(time, stamps, lags, variance, signal, is_relative) for time, _ in series])
    unit, prior = np.sqrt(variance[0]), 1 / (priors.SCALE_ERROR**2 if is_relative else signal)

    def cost(unknowns):
        change, star = np.split(unit * unknowns, [len(series)])
        misfit, pull = _student(logs - change[:, None] - star, weight)
        penalty, restraint = _student(change, prior)
        return misfit + penalty, unit * np.append(restraint - pull.sum(1), -pull.sum(0))

    start = np.append(0 * centre, np.average(logs, 0, weight)) / unit
    return unit * minimize(cost, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-14}).x[: len(series)]


def _student(residual, weight):
    """Minus the log density of Student's t, up to a constant; and its gradient."""
    freedom, squares = priors.LEVEL_FREEDOM, weight * residual**2
    gradient = (freedom + 1) * weight * residual / (freedom + squares)
    return (freedom + 1) / 2 * np.log1p(squares / freedom).sum(), gradient


def _weights(time, stamps, lags, variance, signal, is_relative):
    """Of one camera's readings. Those that lean on one point share its weight. Past the last lag, the star diffuses."""
    distances = np.abs(stamps[:, None] - time)
    nearest, distance = len(time) - 1 - distances[:, ::-1].argmin(1), distances.min(1)  # the later of two
    error = np.interp(distance, lags, variance) + signal * np.maximum(distance / lags[-1] - 1, 0)
    sharing = np.where(distance > 0, np.bincount(nearest)[nearest], 1)
    reach = priors.LEVEL_REACH * np.median(np.diff(time)) if is_relative else np.inf
    return (distance <= reach) / (error * sharing)
