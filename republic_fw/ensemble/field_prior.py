"""The slow error that a fit leaves in a star, foretold from the other stars of its field, as PDC-MAP does.

Stars' own slow signals average out over a field, and what the cameras' differences cannot see does not.
A star never takes part in its own forecast, so whatever is added to it alone is still kept.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..common.arrays import Array, masked_median, ratio, robust_sigma
from ..numerics.priors import PRIORS
from ..numerics.terms.observations import Forecast, Forecaster


@dataclass(frozen=True, eq=False)
class FieldPrior:
    """A sample of n corrected stars over S segments. Slow terms are Legendre coefficients, NaN where unknown."""

    ids: list[str]
    facts: Array  # (n, F): magnitude and position
    spans: Array  # (S, 2) days
    left: Array  # (S, n, P): the slow terms of each corrected star
    removed: Array  # (S, n, P): those of what the fit took from its plain mean
    claimed: Array  # (S, n, P): the errors that each star's own fit gave them

    def for_star(self, name: str | None, facts: Array) -> Forecaster:
        """What the other stars say of this one."""
        return partial(self._forecast, name, facts)

    def _forecast(self, name: str | None, facts: Array, time: Array, removed: Array) -> Forecast | None:
        shared = np.minimum(self.spans[:, 1], time[-1]) - np.maximum(self.spans[:, 0], time[0])
        s = int(shared.argmax())
        if shared[s] <= PRIORS.enough_overlap * max(np.ptp(self.spans[s]), np.ptp(time)):
            return None
        # What was removed does not depend on the star's signal, so it identifies a star that has lost its name.
        itself = np.isclose(self.removed[s], removed, rtol=0, atol=0.02 * np.abs(removed).max()).all(1) & removed.any()
        others = np.isfinite(self.left[s]).all(1) & ~(itself if name not in self.ids else np.array(self.ids) == name)
        if np.count_nonzero(others) < PRIORS.fewest_stars:
            return None
        left, theirs, claimed = (terms[s, others].T for terms in (self.left, self.removed, self.claimed))
        # Stars so variable that the field measures a term worse than each star's own fit does must show more.
        bluntness = ratio(robust_sigma(left, np.isfinite(left)) ** 2 / left.shape[1], np.median(claimed, 1) ** 2)
        chances = np.clip(2 * PRIORS.no_credit[0] * bluntness, *PRIORS.no_credit)
        terms = [
            _predict(left[n], np.column_stack([theirs[n], self.facts[others]]), np.append(removed[n], facts), chance)
            for n, chance in enumerate(chances)
        ]
        mean, error, residuals = map(np.array, zip(*terms, strict=True))
        share = robust_sigma(ratio(residuals, claimed), claimed > 0) * (1 + PRIORS.prior_count / claimed.shape[1])
        return Forecast(mean, error, np.where(share > 0, share, 1))


def _predict(values: Array, predictors: Array, own: Array, chance: float) -> tuple[float, float, Array]:
    """A robust regression's value at ``own``, the error of that, and how far ``values`` are from it.

    Predictors enter one by one while they are significant, and all terms are shrunk by their significance.
    """
    known = np.isfinite(own) & (np.isfinite(predictors).mean(0) > 0.8)
    predictors, own = np.vstack([predictors[:, known], own[known]]), own[known]
    centred = np.nan_to_num(predictors - masked_median(predictors[:-1].T, np.isfinite(predictors[:-1].T)))
    scaled = ratio(centred, robust_sigma(centred[:-1].T, centred[:-1].T != 0)).clip(-PRIORS.clip, PRIORS.clip)
    columns, chosen = np.column_stack([np.ones(len(scaled)), scaled]), [0]
    while True:
        coefficients, covariance, weights, scatter = _regress(values, columns[:-1, chosen])
        root = np.sqrt(weights)[:, None]
        basis = np.linalg.qr(columns[:-1, chosen] * root)[0]
        fresh = columns[:-1] * root - basis @ (basis.T @ (columns[:-1] * root))
        norm = np.vecdot(fresh.T, fresh.T)
        gain = ratio(((values * root[:, 0]) @ fresh) ** 2, norm * (norm > 1e-6) * scatter**2)
        if gain.max() < PRIORS.predictor_gain or len(chosen) >= len(values) // PRIORS.fewest_stars:
            break
        chosen.append(int(gain.argmax()))
    credit = (1 - chance * ratio(covariance.diagonal(), coefficients**2)).clip(0) * (coefficients != 0)
    at = columns[-1, chosen] * credit
    return (
        float(at @ coefficients),
        float(np.sqrt(at @ covariance @ at)),
        values - columns[:-1, chosen] @ (coefficients * credit),
    )


def _regress(values: Array, columns: Array) -> tuple[Array, Array, Array, float]:
    """Coefficients, their covariance, each value's weight, and the scatter, under Student's t."""
    residual = values - np.median(values)
    for _ in range(PRIORS.sweeps):
        scatter = max(float(robust_sigma(residual, np.ones(len(values), bool))), 1e-12)
        weights = (PRIORS.prior_count + 1) / (PRIORS.prior_count + (residual / scatter) ** 2)
        inverse = np.linalg.inv((columns.T * weights) @ columns)
        coefficients = inverse @ ((values * weights) @ columns)
        residual = values - columns @ coefficients
    scatter *= 1 + 2 * (columns.shape[1] + 1) / len(values)  # a few stars understate it
    return coefficients, inverse * 1.4 * scatter**2, weights, scatter
