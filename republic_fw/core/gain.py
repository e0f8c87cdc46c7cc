"""Each camera's gain on the star: what is left of the signal after dilution by neighbours."""

from dataclasses import replace

import numpy as np

from .arrays import Array
from .design import Design
from .prior import evidence, fit_variance
from .segment import Segment
from .vetting import Vetted, vet

_DETECTION = 12.0  # twice the log likelihood ratio; noise alone passes it about once in 4,000 stars
_MOST_ROUNDS = 8
_LIMITS = (0.05, 20.0)


def without_gains(segment: Segment, gains: Array) -> Segment:
    """The segment as it would be if every camera saw the star with the same amplitude."""
    column = gains[:, None]
    return replace(segment, flux=1 + (segment.flux - 1) / column, ivar=segment.ivar * column**2)


def vet_with_gains(given: Segment, quoted: Array, clip: float | None) -> tuple[Vetted, Array]:
    """`vet` the segment without its gains (J,), whose mean is 1. Unless they are detected, all are exactly 1.

    Unequal gains look like noise and outliers until they are removed, so the two steps alternate.
    """
    plain, ones = vet(given, quoted, clip), np.ones(len(quoted))
    vetted, gains, support = plain, ones, 0.0
    for _ in range(_MOST_ROUNDS if plain.scatter.count.any() else 0):
        change, support = _gain_step(vetted.segment, gains)
        if support < 2 or np.ptp(change) < 1e-3:
            break
        gains = (gains * change).clip(*_LIMITS)
        gains /= gains.mean()
        vetted = vet(without_gains(given, gains), quoted, clip)
    return (vetted, gains) if support > _DETECTION else (plain, ones)


def _gain_step(current: Segment, gains: Array) -> tuple[Array, float]:
    """A factor on each gain, and the evidence that the gains differ.

    The current star is added to every camera as one more trend, whose weights are the changes to the
    gains. They have a prior of their own, and the other weights are marginalised.
    """
    star, inflation = current._estimate.signal[0] - 1, current._estimate.inflation[0]
    design = Design(current.ivar, [np.column_stack([vectors, star]) for vectors in current.trends])
    matrix, rhs = _gain_equations(design, design.project(current.flux)[0], current._root, inflation)
    values, vectors = np.linalg.eigh(matrix)
    values = np.where(values > 1e-10 * max(values.max(), 1), values, 0)
    projections = (rhs + matrix @ np.log(gains)) @ vectors * (values > 0)
    variance = fit_variance(values, projections)
    wanted = vectors @ (projections * variance / (1 + variance * values))
    return (1 + wanted - np.log(gains)).clip(0.3, 3), float(evidence(variance, values, projections))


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
