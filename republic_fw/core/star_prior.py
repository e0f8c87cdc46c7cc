"""A prior on the star, learned from its own power spectrum: the fit behind ``republic-map``.

The merged curve is ``m - B w``. Its noise is independent of the camera differences, so asking that it look
like a stationary process adds one generalised least-squares term to their normal equations. In cosine
space that term is a sum over frequency bands, whose matrices are computed once.
"""

import numpy as np
from scipy import fft
from scipy.linalg import lapack
from scipy.ndimage import median_filter

from .arrays import Array, blocks, robust_sigma, typical_step
from .design import covariance_factor
from .prior import fit_variance
from .segment import Model, Segment

_LONG_GAP = 8  # cadences; shorter gaps are bridged, and longer ones start a new run
_BAND_RATIO = 1.15
_FEWEST_MODES = 4
_ROUNDS = 8
_TRUST = 0.6  # the window correlates neighbouring modes, so they count for less than their number
_PASSES = 2
_BRIEF = 7  # cadences
_EVENT = 4.0  # sigma


def fit_with_star_prior(segment: Segment) -> Model:
    """Fit the weights to the camera differences and to the star's spectrum together."""
    design = segment._design
    variance = design.merged_variance
    if not (design.size and variance.any()):
        return segment.solve()
    rhs, offsets = design.project(segment.flux)
    white = float(np.median(variance[variance > 0]))
    good = np.flatnonzero((variance > 0) & (variance < 5 * white))
    curves = np.empty((design.size + 1, len(variance)))
    covariance_factor(segment.ivar, segment.trends, design.parameters(np.eye(design.size)).T, out=curves[:-1])
    curves[-1] = design.merge(segment.flux) - offsets @ segment.ivar * variance

    weights, root = design.posterior(rhs, segment.prior, segment._estimate.inflation[0])[0], segment._root
    calm = good
    for _ in range(_PASSES):
        grams, modes = _band_matrices(segment.time, curves, calm)
        if not len(modes):
            break
        weights, root = _maximise(segment, rhs, weights, grams, modes, white)
        # Brief transits and flares would raise the spectrum just where a trend's sharp features show.
        star = (np.append(-weights, 1) @ curves)[good]
        excursion = np.abs(star - median_filter(star, _BRIEF, mode="mirror"))
        scale = max(float(robust_sigma(excursion, excursion > 0)), np.sqrt(white))
        previous, calm = calm, good[excursion < _EVENT * scale]
        if len(np.setxor1d(previous, calm)) <= len(good) // 1000:
            break
    return Model._from_parameters(design, design.parameters(weights, offsets), root)


def _maximise(
    segment: Segment, rhs: Array, weights: Array, grams: Array, modes: Array, white: float
) -> tuple[Array, Array]:
    """Alternate between the star's spectrum and the weights. Returns those, and their covariance's root."""
    design, inflation = segment._design, segment._estimate.inflation[0]
    values, vectors = design.eigen
    differences, rhs = design.matrix / inflation, rhs / inflation
    width = _prior_variance(segment, values / inflation, rhs @ vectors * (values > 0))
    root = np.zeros((design.size, 0))
    for _ in range(_ROUNDS):
        # The expected power counts what uncertain weights could hide. Without that, each round would
        # find less of the star and remove more of it.
        point = np.append(-weights, 1)
        moment = np.outer(point, point)
        moment[:-1, :-1] += root @ root.T
        power = np.maximum(grams.reshape(len(modes), -1) @ moment.ravel() / modes, white)
        star = np.tensordot(_TRUST / power, grams, 1)
        matrix = differences + star[:-1, :-1]
        root = _inverse_root(matrix, width, design.total.max())
        weights = root @ ((rhs + star[:-1, -1]) @ root)
        if segment.prior == "auto":
            measured = max(np.sum((matrix @ root) * root), 1e-3)
            width = max(weights @ weights / measured, 1e-3 / design.total.max())
    return weights, root


def _prior_variance(segment: Segment, values: Array, projections: Array) -> float:
    """The starting variance of the weights. A fitted one starts no smaller than the star's own."""
    if not isinstance(segment.prior, str):
        return np.inf if segment.prior is None else segment.prior**2
    star = segment._estimate.signal[0, segment._design.merged_variance > 0]
    return max(float(fit_variance(values, projections)[0]), float(star.var()), 1e-30)


def _inverse_root(matrix: Array, width: float, scale: float) -> Array:
    """A square root of the inverse of ``matrix + I / width``."""
    if width * scale < 1e11:
        factor, failed = lapack.dpotrf(matrix + np.eye(len(matrix)) / width)
        if not failed:
            return lapack.dtrtri(factor)[0]
    values, vectors = np.linalg.eigh(matrix)
    seen = values > 1e-12 * scale
    return vectors[:, seen] / np.sqrt(values[seen] + 1 / width)


def _band_matrices(time: Array, curves: Array, good: Array) -> tuple[Array, Array]:
    """For each band, the Gram matrix of the curves [B, m] in cosine space, and its number of modes."""
    steps = np.round(np.diff(time[good]) / (typical_step(time[good]) or 1)).clip(1).astype(int)
    position = np.concatenate([[0], np.cumsum(steps)])
    runs = [run for run in np.split(np.arange(len(good)), np.flatnonzero(steps > _LONG_GAP) + 1) if len(run) > 3]
    if not runs:
        return np.empty(0), np.empty(0)
    lengths = [position[run[-1]] - position[run[0]] + 1 for run in runs]
    edges = _band_edges(np.sort(np.concatenate([np.arange(1, n) / n for n in lengths])))
    grams, modes = np.zeros((len(edges) - 1, len(curves), len(curves))), np.zeros(len(edges) - 1)
    for run, length in zip(runs, lengths, strict=True):
        spectrum = _cosine_transform(curves, good[run], position[run] - position[run[0]])
        bounds = 1 + np.searchsorted(np.arange(1, length) / length, edges)
        for band in np.flatnonzero(np.diff(bounds)):
            inside = spectrum[:, bounds[band] : bounds[band + 1]]
            grams[band] += inside @ inside.T
            modes[band] += inside.shape[1]
    return grams, modes


def _cosine_transform(curves: Array, columns: Array, position: Array) -> Array:
    """Transform one run. Short gaps are bridged by the same straight lines in the star and in the trends."""
    length = position[-1] + 1
    if length == len(columns) == columns[-1] - columns[0] + 1:
        even = curves[:, columns[0] : columns[-1] + 1].copy()
    else:
        even = np.take(curves, np.repeat(columns, np.diff(position, append=length)), 1)
    holes = np.setdiff1d(np.arange(length), position, assume_unique=True)
    for part in blocks(len(holes), 8192):
        after = np.searchsorted(position, holes[part])
        left, right = position[after - 1], position[after]
        share = (holes[part] - left) / (right - left)
        even[:, holes[part]] = even[:, left] * (1 - share) + even[:, right] * share
    # The transform mirrors the run, which puts a kink in the star at each end. Its power would spill into
    # all bands, and look like a trend that starts with a thermal recovery. A Hann window fades the ends.
    even -= even.mean(1, keepdims=True)
    even *= np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2 * np.sqrt(8 / 3)  # keeps the white level
    return fft.dct(even, norm="ortho", overwrite_x=True)


def _band_edges(frequencies: Array) -> Array:
    """Edges evenly spaced in the logarithm, but wide enough to hold a few modes each."""
    starts = [0]
    while True:
        wanted = np.searchsorted(frequencies, frequencies[starts[-1]] * _BAND_RATIO)
        start = max(int(wanted), starts[-1] + _FEWEST_MODES)
        if start > len(frequencies) - _FEWEST_MODES:
            return np.append(np.unique(frequencies[starts]), 1)
        starts.append(start)
