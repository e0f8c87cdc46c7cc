"""Each camera's gain on the star: what is left of the signal after dilution by neighbours."""

from dataclasses import replace

import numpy as np

from .arrays import Array
from .design import Design
from .prior import evidence, fit_variance
from .segment import Segment

_DETECTION = 12.0  # twice the log likelihood ratio; noise alone passes it about once in 4,000 stars
_LIMITS = (0.05, 20.0)


def without_gains(segment: Segment, gains: Array) -> Segment:
    """The segment as it would be if every camera saw the star with the same amplitude."""
    column = gains[:, None]
    return replace(segment, flux=1 + (segment.flux - 1) / column, ivar=segment.ivar * column**2)


def fit_gains(segment: Segment) -> Array:
    """Gains (J,) with mean 1; exactly 1 unless the differences between cameras detect unequal ones.

    The current star is added to every camera as one more trend, whose weights are the changes to the
    gains. They have a prior of their own, and the other weights are marginalised.
    """
    gains = np.ones(len(segment.flux))
    for round_ in range(8):
        current = without_gains(segment, gains)
        star = current._estimate.signal[0] - 1
        design = Design(current.ivar, [np.column_stack([vectors, star]) for vectors in segment.trends])
        matrix, rhs = _gain_equations(design, design.project(current.flux)[0], current._root, current._estimate.inflation[0])
        values, vectors = np.linalg.eigh(matrix)
        values = np.where(values > 1e-10 * max(values.max(), 1), values, 0)
        projections = (rhs + matrix @ np.log(gains)) @ vectors * (values > 0)
        variance = fit_variance(values, projections)
        if round_ == 0 and evidence(variance, values, projections) < _DETECTION:
            break
        wanted = vectors @ (projections * variance / (1 + variance * values))
        change = (1 + wanted - np.log(gains)).clip(0.3, 3)
        gains = (gains * change).clip(*_LIMITS)
        gains /= gains.mean()
        if np.ptp(change) < 1e-4:
            break
    return gains


def _gain_equations(design: Design, rhs: Array, root: Array, inflation: float) -> tuple[Array, Array]:
    """Normal equations of the last trend of each camera, in its own units."""
    last = np.array([columns.stop - 1 for columns in design.columns])
    rest = np.setdiff1d(np.arange(design.size), last)
    root = root / np.sqrt(inflation)
    coupling = design.matrix[np.ix_(last, rest)] @ root
    inverse = design.inverse_scale[last]
    spread = np.divide(1, inverse, out=np.zeros(len(last)), where=inverse > 0)
    matrix = (design.matrix[np.ix_(last, last)] - coupling @ coupling.T) * spread * spread[:, None]
    return matrix / inflation, (rhs[last] - coupling @ (rhs[rest] @ root)) * spread / inflation
