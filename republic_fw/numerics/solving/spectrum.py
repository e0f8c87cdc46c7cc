"""Curves in bands of frequency, where a star that is a stationary process has a simple likelihood."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from ...common.arrays import Array, blocks, ratio, robust_sigma, typical_step
from .. import priors

_LONG_RUN = 4000  # cadences


class Bands(NamedTuple):
    """What `band_products` gives, and the frequencies (bands + 1,) between the bands, as shares of Nyquist's."""

    products: Array
    modes: Array
    edges: Array

    def faster_than(self, modes: float) -> "Bands":
        """Without the slowest bands, as far as they have at most so many modes together."""
        first = int(np.count_nonzero(np.cumsum(self.modes) <= modes))
        return Bands(self.products[first:], self.modes[first:], self.edges[first:])


def band_products(time: Array, curves: Array, good: Array, faded: float = 0.5) -> tuple[Array, Array]:
    """The mean products (bands, n, n) of curves (n, K) in each band of frequency, and each band's modes.

    Only the cadences ``good`` (indices) are used. White noise of variance v has the product v in every band.
    The share ``faded`` of each run is tapered at each end.
    Under a spectrum P, twice the log likelihood of a curve is ``-modes @ (product / P + log(P))``.
    """
    return in_bands(time, curves, good, faded)[:2]


def in_bands(time: Array, curves: Array, good: Array, faded: float) -> Bands:
    """The arguments are those of `band_products`."""
    steps = np.round(np.diff(time[good]) / (typical_step(time[good]) or 1)).clip(1).astype(int)
    position = np.concatenate([[0], np.cumsum(steps)])
    gaps = np.flatnonzero(steps > max(priors.BRIDGED_GAP[0], priors.BRIDGED_GAP[1] * len(good)))
    runs = [run for run in np.split(np.arange(len(good)), gaps + 1) if len(run) > 3]
    if not runs:
        return Bands(np.empty((0, len(curves), len(curves))), np.empty(0), np.ones(1))
    lengths = [_padded(position[run[-1]] - position[run[0]] + 1) for run in runs]
    edges = _band_edges(np.sort(np.concatenate([np.arange(1, n) / n for n in lengths])))
    products, modes = np.zeros((len(edges) - 1, len(curves), len(curves))), np.zeros(len(edges) - 1)
    for run, length in zip(runs, lengths, strict=True):
        spectrum = _cosine_transform(curves, good[run], position[run] - position[run[0]], faded)
        bounds = 1 + np.searchsorted(np.arange(1, length) / length, edges)
        for band in np.flatnonzero(np.diff(bounds)):
            inside = spectrum[:, bounds[band] : bounds[band + 1]]
            products[band] += inside @ inside.T
            modes[band] += inside.shape[1]
    return Bands(products / modes[:, None, None], priors.INDEPENDENT_MODES * modes, edges - edges[0] / 2)


def _padded(length: int) -> int:
    """A long curve is made a little longer, since some lengths take ten times as long to transform."""
    return length if length < _LONG_RUN else fft.next_fast_len(length)


def _cosine_transform(curves: Array, columns: Array, position: Array, faded: float) -> Array:
    """Transform one run. Short gaps are bridged by the same straight lines in all curves."""
    length = position[-1] + 1
    if length == len(columns) == columns[-1] - columns[0] + 1:
        even = curves[:, columns[0] : columns[-1] + 1].copy()
    else:
        even = np.take(curves, np.repeat(columns, np.diff(position, append=length)), 1)
    holes = np.flatnonzero(np.bincount(position) == 0)
    for part in blocks(len(holes), 8192):
        after = np.searchsorted(position, holes[part])
        left, right = position[after - 1], position[after]
        share = (holes[part] - left) / (right - left)
        even[:, holes[part]] = even[:, left] * (1 - share) + even[:, right] * share
    # The transform mirrors the run, which puts a kink in the star at each end. Its power would spill into
    # all bands, and look like a trend that starts with a thermal recovery. So the ends are faded.
    inwards = 0.5 - np.abs((np.arange(length) + 0.5) / length - 0.5)
    window = np.sin(np.pi / 2 * np.minimum(inwards / faded, 1)) ** 2
    even -= (even @ window / window.sum())[:, None]  # any other mean would leave the window's own shape
    even *= window / np.sqrt(window @ window / _padded(length))  # keeps the white level
    return fft.dct(even, n=_padded(length), norm="ortho", overwrite_x=True)


def _band_edges(frequencies: Array) -> Array:
    """Edges evenly spaced in the logarithm, but wide enough to hold a few modes each."""
    starts = [0]
    while True:
        wanted = frequencies.searchsorted(frequencies[starts[-1]] * priors.BAND_RATIO)
        start = max(int(wanted), starts[-1] + priors.FEWEST_MODES)
        if start > len(frequencies) - priors.FEWEST_MODES:
            return np.append(np.unique(frequencies[starts]), 1)
        starts.append(start)


def well_measured(variance: Array) -> tuple[Array, float]:
    """The cadences of a merged curve whose white variance is not far above the usual, and that usual one."""
    white = float(np.median(variance[variance > 0]))
    return np.flatnonzero((variance > 0) & (variance < priors.POOR_POINT * white)), white


def without_noise(star: Array, variance: Array, own: Array | None = None) -> Array:
    """A merged curve less its mean and the frequencies at which it is noise; zero where it is empty.

    Noise is white, or what one camera alone may have put there: the rows of ``own`` (J, K).
    """
    good, out = variance > 0, np.zeros(len(star))
    if not good.any():
        return out
    centred = star[good] - np.average(star[good], weights=1 / variance[good])
    curves = centred[None] if own is None else np.vstack([centred, own[:, good]])
    spectra = fft.dct(np.pad(curves, ((0, 0), (0, _padded(len(centred)) - len(centred))), "symmetric"), norm="ortho")
    spectrum, power = spectra[0], uniform_filter1d(spectra**2, priors.SMOOTH_MODES)
    kept = 1 - ratio(2 * np.maximum(variance[good].mean(), power[1:].max(0, initial=0)), power[0])
    noise = np.maximum(variance[good], (curves[1:] ** 2).max(0, initial=0))
    smooth = fft.idct(spectrum * kept.clip(0, 1), norm="ortho")[: len(centred)]
    sharp = (centred - smooth) ** 2 > priors.SHARP_POINT**2 * noise  # a flare keeps its edges
    out[good] = np.where(sharp, centred, smooth)
    return out


def without_events(star: Array, good: Array, white: float) -> Array:
    """The cadences ``good`` less brief transits and flares, whose power lies where a trend's sharp features do."""
    excursion = np.abs(star[good] - median_filter(star[good], priors.BRIEF_EVENT, mode="mirror"))
    return good[excursion < priors.BRIEF_SIGMA * max(float(robust_sigma(excursion, excursion > 0)), np.sqrt(white))]
