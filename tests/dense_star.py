"""What the dense model adds when something is known of the star: that it is stationary, or its very shape.

All starts from the raw arrays, as in `dense`. `dense_parts.accounts` learns the noise that the cameras share.
The likelihood leaves out lags, and series so long that the star starts afresh.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from dense import from_differences
from dense_parts.accounts import Account, learned_accounts
from dense_parts.basics import indicators, log_normal, maximise, robust_sigma, running_median
from dense_peaks import autocovariance, ladder, spectrum
from dense_shapes import interpolation, knots_of, phase_of, spectral_modes
from dense_trust import republic, well_measured
from scipy.linalg import block_diag, null_space
from scipy.special import eval_legendre, logsumexp
from scipy.stats import t

from republic_fw.numerics import priors


class Curve(NamedTuple):
    """A merged curve, its white variance, and the covariance of its other errors."""

    time: np.ndarray
    flux: np.ndarray
    white: np.ndarray
    covariance: np.ndarray


def republic_map(points, join_step=np.inf):
    """The merged curve is a stationary star plus the errors that the differences left. Brief events are left out."""
    merged, good = republic(points), well_measured(points.white)
    curve, white = Curve(points.time, merged.star, points.white, merged.fit.covariance()), np.median(points.white)
    strength = np.log10(1 + curve.flux[good].var() * len(good) / white)
    taper = np.interp(strength, priors.STAR_STRENGTH, (priors.TAPER[0], 0.5 if points.kind.size else priors.TAPER[1]))
    first = _stationary(curve, good, taper, join_step)
    calm = good[~_events(first.flux[good], white)]
    last = first if len(calm) == len(good) else _stationary(curve, calm, taper, join_step)
    doubt = priors.SLOW_DOUBT * (last.flux - curve.flux) * (bool(merged.fit.terms) and not any(map(len, points.jumps)))
    return last._replace(covariance=last.covariance * merged.fit.widening + np.outer(doubt, doubt))


def _stationary(curve, good, taper, join_step):
    """The curve's modes are ``N(0, diag(power) + errors)``. The power is white plus a ladder, averaged in each band.

    Tapered modes are not independent, so each counts for less than one. Bands slower than a join's bins are left to it.
    """
    modes, band = spectral_modes(curve.time, good, taper)
    fast = np.cumsum(np.bincount(band))[band] > np.ptp(curve.time) / join_step
    white, members = np.median(curve.white), indicators(band[fast])
    modes = modes[fast] * np.sqrt(priors.INDEPENDENT_MODES / white)
    data, errors = modes @ curve.flux, modes @ curve.covariance @ modes.T
    edges = np.flatnonzero(fast)[0] + 0.5 + np.append(0, members.sum(0).cumsum())  # in modes
    inside = [np.linspace(*ends, 2 * priors.FEWEST_MODES + 1)[1::2] for ends in pairwise(edges)]
    profiles = np.array([spectrum(peak, np.array(inside)).mean(1) for peak in ladder(edges[1], edges[-1])])

    def power(logs):
        return members @ (1 + np.exp(logs) @ profiles)

    def objective(logs):
        uncounted = (1 - priors.INDEPENDENT_MODES) * np.log(power(logs)).sum()
        return log_normal(data, np.diag(power(logs)) + errors) + (uncounted + priors.POWER_TILT * logs.sum()) / 2

    most = (data**2 + errors.diagonal()) @ members / members.sum(0)
    logs = maximise(objective, np.log(profiles @ most / profiles.sum(1)))
    gain = curve.covariance @ modes.T @ np.linalg.inv(np.diag(power(logs)) + errors)
    covariance = curve.covariance - gain @ modes @ curve.covariance
    return curve._replace(flux=curve.flux - gain @ data, covariance=covariance)


def _events(star, white):
    away = np.abs(star - running_median(star, priors.BRIEF_EVENT))
    return away >= priors.BRIEF_SIGMA * max(robust_sigma(away[away > 0]), np.sqrt(white))


def joined(quarters):
    """The flux and its error, from each quarter's `Curve`. Each quarter is one segment, and has a free level.

        binned log flux = stationary star + level[quarter] + drift + white noise

    The star has a variance in each peak. The drift has a size for the cubic that returns in all quarters, one for the
    quarters' own cubics, and one for the errors of each quarter's own fit.
    """
    quarters = [one._replace(flux=one.flux / one.flux.mean()) for one in quarters]
    length, unit = max(np.ptp(one.time) for one in quarters), np.median([np.median(one.white) for one in quarters])
    bins = [_binned(one, (one.time - quarters[0].time[0]) * priors.JOIN_BINS / length) for one in quarters]
    averages = block_diag(*(own for own, *_ in bins))
    time, flux, white = np.hstack([rest for _, *rest in bins])
    levels, drifts = block_diag(*(np.ones((len(one.time), 1)) for one in quarters)), _drifts(quarters, length)
    peaks = ladder(1 / (priors.LONGEST_CYCLE * priors.JOIN_BINS), np.sqrt(priors.LADDER_RATIO) / 2)
    peaks = unit * np.array([autocovariance(peak, time - time[:, None]) for peak in peaks])
    kernels, free = np.concatenate([peaks, averages @ drifts @ averages.T]), null_space((averages @ levels).T).T
    data, seen, noise = free @ flux, free @ kernels @ free.T, free * white @ free.T

    def objective(logs):
        power, sizes = np.split(logs, [len(peaks)])
        rises = power - np.append(power[1:], np.log(priors.FASTEST_POWER))
        rises -= np.log(priors.SPECTRUM_RISE) * (np.arange(len(peaks)) >= priors.FLAT_PEAKS)
        prior = -sum(np.sum(one + np.exp(-one)) for one in (rises, sizes)) / 2
        prior -= np.exp(sizes[2:]).sum() / (2 * priors.OWN_EXCESS**2)
        return log_normal(data, noise + np.tensordot(np.exp(logs), seen, 1)) + prior

    sizes = np.exp(maximise(objective, np.zeros(len(kernels))))
    drift = np.tensordot(sizes[len(peaks) :], drifts, 1)
    correction, covariance = _kriged(flux, np.diag(white) + np.tensordot(sizes, kernels, 1), averages, levels, drift)
    centring = np.eye(len(correction)) - 1 / len(correction)  # the level of the whole curve stays unknown
    factor = np.exp(-centring @ correction)
    variance = np.concatenate([one.white + one.covariance.diagonal() for one in quarters])
    variance += np.diag(centring @ covariance @ centring) - drifts[2:].sum(0).diagonal()
    return np.concatenate([one.flux for one in quarters]) * factor, np.sqrt(variance) * factor


def _kriged(flux, covariance, averages, levels, drift):
    """The mean and covariance of levels plus drift at all cadences, by generalised least squares."""
    inverse, binned = np.linalg.inv(covariance), averages @ levels
    gain, uncertain = drift @ averages.T @ inverse, np.linalg.inv(binned.T @ inverse @ binned)
    left = levels - gain @ binned
    mean = gain @ flux + left @ uncertain @ binned.T @ inverse @ flux
    return mean, drift - gain @ averages @ drift + left @ uncertain @ left.T


def _binned(curve, time):
    """The matrix that averages a quarter in bins; their times, rounded to an eighth; their log flux and variance."""
    span = np.ptp(time) * len(time) / (len(time) - 1)
    members = indicators(((time - time[0]) * round(span) / span + 1e-6).astype(int)).T
    weight, count = members @ (1 / curve.white), members.sum(1)
    mean = members / curve.white / weight[:, None]
    lag, change = time - mean @ time @ members, curve.flux - mean @ curve.flux @ members
    rounded, spread = np.round(8 * mean @ time) / 8, mean @ lag**2
    flux = mean @ curve.flux + (rounded - mean @ time) * (mean @ (lag * change)) / (spread + 1e-3)
    within = max(np.mean(mean @ change**2) - np.median(np.diff(curve.flux) ** 2) / 0.91, 0)
    uneven = (12 * spread + (count > 1) / count**2 - 1) ** 2  # zero for a bin that is evenly filled
    return mean, rounded, np.log(flux), 1 / weight + priors.UNEVEN_BIN * uneven * within / flux**2


def _drifts(quarters, length):
    """The covariance at all cadences of each group of drift, at a size of 1."""
    errors = [_slowest(one.covariance) for one in quarters]
    typical = np.median([np.sqrt(own.diagonal().mean() - own.mean()) for own in errors]) + priors.LEAST_DRIFT
    orders = np.arange(1, 4)
    phases = [2 * (one.time[:, None] - one.time[0]) / length - 1 for one in quarters]
    cubics = [typical * eval_legendre(orders, phase) / 2.0 ** (orders - 1) for phase in phases]
    each = [block_diag(*(own * (own is chosen) for own in errors)) for chosen in errors]
    return np.array([columns @ columns.T for columns in (np.vstack(cubics), block_diag(*cubics))] + each)


def _slowest(covariance):
    """The part of a covariance in the few directions that move the binned curve most."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0))
    binned = np.add.reduceat(root - root.mean(0), np.arange(priors.JOIN_BINS) * len(root) // priors.JOIN_BINS)
    kept = root @ np.linalg.svd(binned)[2][: priors.JOIN_DIRECTIONS].T
    return kept @ kept.T


def accounts_of(points):
    """Those of the noise that the cameras share, learned from the merged curve that the differences gave."""
    if points.prior != "auto":
        return [Account()]
    fit = from_differences(points, star_is_given=True)[1]
    return learned_accounts(points.time, fit.star, fit.inflation * points.white)


def log_likelihood(points, models, accounts):
    """Of the flux, for each model (K,) of the star. It is a mixture of Gaussians over all points.

    Each has the cameras' own noise and systematics, one account of the shared noise, and one point of a grid for the
    shared red noise and the common weights of the trends.
    """
    fit, stars = from_differences(points, star_is_given=True)[1], points.of_star @ np.transpose(models)
    sums = points.of_offsets.T * points.weight
    residuals = points.flux[:, None] - stars * (points.of_offsets @ ((sums @ points.flux)[:, None] / (sums @ stars)))
    own, total, terms = _own_covariance(fit), logsumexp([one.log_prior for one in accounts]), []
    for account in accounts:
        fixed = own + points.of_star @ account.covariance(points.time) @ points.of_star.T
        has_red_noise = any(order == 1 for *_, order in account.star)
        scales = priors.RED_TIME_SCALES[-1:] if has_red_noise else priors.RED_TIME_SCALES
        for log_prior, shared in _shared_grid(fit, scales, accounts[0].variance):
            terms.append(account.log_prior - total + log_prior + log_normal(residuals, fixed + shared))
    flat_offsets = points.n_cameras * np.log(2 * np.pi * priors.OFFSET_WIDTH**2) / 2
    return logsumexp(terms, 0) + flat_offsets


def _own_covariance(fit):
    """White noise, offsets, trends and drift, with the sizes that the differences gave. No trend is distrusted."""
    points, variance = fit.points, fit.variance.copy()
    floor = priors.OWN_WEIGHT**2 * 40 / points.weight.sum() * points.noise[points.trend_camera]
    variance[: fit.n_trends] += floor * points.is_learned
    offsets = priors.OFFSET_WIDTH**2 * points.of_offsets @ points.of_offsets.T
    return np.diag(fit.inflation / points.weight) + offsets + fit.systematics * variance @ fit.systematics.T


def _shared_grid(fit, scales, shared_white):
    """The log prior and the covariance at each point of the grid. Red noise grows where the white noise does."""
    points = fit.points
    if points.prior != "auto":  # then nothing that the cameras share is allowed for
        yield 0, 0
        return
    knots = points.shapes.knots if fit.terms else knots_of(points.time)
    hats, phase = interpolation(points.time, points.time[knots]), phase_of(points.time)[knots]
    local = hats.sum(0) / (1 / (fit.inflation * points.white + shared_white) @ hats)
    unrest = points.of_star @ hats * np.maximum(local / np.median(local), 1) ** priors.RED_FOLLOWS
    line = phase_of(points.time)[points.cadence] - 0.5
    common = points.trends * points.is_learned @ indicators(points.kind)
    sizes, unit = np.geomspace(*priors.RED_SIZES, 25), 40 * fit.inflation / points.weight.sum()
    chances = t.pdf(np.log(sizes / priors.RED_SIZE[0]) / priors.RED_SIZE[1], 4)
    shapes = list(product(scales, priors.RED_SLOPES, priors.COMMON_WEIGHTS if common.size else [0]))
    for scale, slope, weight in shapes:
        red = unrest @ np.exp(-np.abs(phase - phase[:, None]) / scale) @ unrest.T
        shape = unit * (red + slope**2 * np.outer(line, line) + weight**2 * common @ common.T)
        for size, chance in zip(sizes, chances / chances.sum() / len(shapes), strict=True):
            yield np.log(chance), size**2 * shape
