"""The method that the paper compares against."""

import numpy as np

from ..core.arrays import Array, ratio
from ..core.segment import Model, Segment
from ..plugin.base import Corrector


class PdcLs(Corrector):
    """Least squares on each camera alone; erases stellar signal that resembles a trend."""

    name = "pdc-ls"

    def correct(self, segment: Segment) -> Model:
        return Model(weights=list(map(_regress, segment.flux, segment.ivar, segment.trends)))


def _regress(flux: Array, ivar: Array, trends: Array) -> Array:
    """Weights of the trends in a fit that also has a constant."""
    if not (ivar.any() and trends.size):
        return np.zeros(trends.shape[1])
    share = ivar / ivar.sum()
    mean, root = share @ trends, np.sqrt(share)
    basis = (trends - mean).T * root
    spread = np.sqrt(np.vecdot(basis, basis))
    inverse = ratio(1.0, np.where(spread > 1e-13 * np.abs(mean), spread, 0))
    return np.linalg.lstsq(basis.T * inverse, (flux - share @ flux) * root, rcond=1e-10)[0] * inverse
