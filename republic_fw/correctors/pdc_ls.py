"""The method that the paper compares against."""

import numpy as np

from republic_fw import Corrector, Model, Segment
from republic_fw.toolkit import Array, ratio


class PdcLs(Corrector):
    """Least squares on each camera alone; erases stellar signal that resembles a trend.

    Unless trends are given or attached, cameras with a ``mask_update`` column get a step at each update and a
    parabola between them.
    """

    name = "pdc-ls"
    drift_between_updates = 2

    def correct(self, segment: Segment) -> Model:
        stated = segment.prior is not None and segment.prior_mu and segment.prior_sigma
        priors = (segment.prior_mu, segment.prior_sigma) if stated else ()
        return Model(weights=list(map(_regress, segment.flux, segment.ivar, segment.trends, *priors)))  # type: ignore[arg-type]


def _regress(flux: Array, ivar: Array, trends: Array, mu: Array | float = 0.0, sigma: Array | float = np.inf) -> Array:
    """Weights of the trends in a fit that also has a constant, under any priors that came with them."""
    weights, sigma = np.full(trends.shape[1], mu), np.full(trends.shape[1], sigma)
    if not (ivar.any() and trends.size):
        return weights
    share = ivar / ivar.sum()
    mean, root, rest = share @ trends, np.sqrt(share), flux - trends @ weights
    basis = (trends - mean).T * root
    spread = np.sqrt(np.vecdot(basis, basis))
    inverse = ratio(1.0, np.where(spread > 1e-13 * np.abs(mean), spread, 0)) * (sigma > 0)
    penalty = np.diag(ratio(inverse, sigma * np.sqrt(ivar.sum())))
    target = np.append((rest - share @ rest) * root, np.zeros(len(weights)))
    return weights + np.linalg.lstsq(np.vstack([basis.T * inverse, penalty]), target, rcond=1e-10)[0] * inverse
