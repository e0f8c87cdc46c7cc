"""`fit_transit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import listing, warn, whole_number

from ._model import Posterior, Transit, Values
from ._nights import Night, nights_of
from ._result import TransitResult
from ._search import Chain, find_transit, gain_over_flat, sample

_DETECTED = 10.0  # log likelihood over a constant star's; the best of all middles and durations in noise gains about 4


def fit_transit(
    lc: Any,
    period: Any,
    *,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    radius_per_band: bool = False,
    limb_darkening: Mapping[str, Sequence[float]] | Sequence[float] | None = None,
    bands: Mapping[str, str] | None = None,
    seed: int | None = 0,
    steps: int | None = None,
    progress: bool = True,
    **options: Any,
) -> TransitResult:
    """Find a transit, and measure it together with the cameras' systematics and the red noise that they share.

    Parameters
    ----------
    lc : MultiCameraLightCurve, or a list of them
        Divided by comparison stars. Several nights share the transit's shape, and each has its own middle.
    period : days or Quantity
    priors : mapping, optional
        By parameter, a Gaussian's (mean, width), or a distribution of ``scipy.stats``.
    fixed : mapping, optional
        Values by parameter: ``middle`` (a Julian date), ``radius_ratio``, ``duration`` (days), ``impact``,
        ``q1_<band>`` and ``q2``. Later nights have ``middle_2`` and so on.
    radius_per_band : bool
        Fit ``radius_ratio_<band>`` for each band. ``radius_ratio`` is then their mean.
    limb_darkening : (u1, u2), or a mapping of those by band, optional
        Quadratic coefficients to hold fixed.
    bands : mapping, optional
        Each camera's band. By default its filter, or else its name; cameras that are only numbered share a band.
    seed, steps, progress
        Of the sampler. By default it stops when it has converged, or after 50,000 evaluations.
    **options
        Those of ``lc.fit``, such as ``trends`` and ``cadence_mask``.
    """
    days = period.to_value("d") if hasattr(period, "to_value") else period
    if not (isinstance(days, int | float | np.number) and 0 < days < np.inf):
        raise rf.RepublicError(f"period must be a positive time, in days or as a Quantity, not {period!r}.")
    nights = nights_of(lc, bands, options)
    transit = Transit(nights, float(days), radius_per_band, _by_band(limb_darkening, nights))
    posterior = Posterior(transit, priors or {}, fixed or {})
    if not posterior.names:
        raise rf.RepublicError("Every parameter is fixed. Free one, or use lc.fit().given(model).")
    steps = None if steps is None else whole_number("steps", steps, 10)
    chain = sample(posterior, find_transit(posterior), seed, steps, progress)
    doubts = _doubts(transit, posterior.values(chain.best), chain)
    for text in doubts:
        warn(text)
    return TransitResult(posterior, chain, doubts)


def _by_band(given: Any, nights: Sequence[Night]) -> dict[str, Sequence[float]]:
    bands = dict.fromkeys(band for night in nights for band in night.bands.values())
    found = {} if given is None else dict(given) if isinstance(given, Mapping) else dict.fromkeys(bands, given)
    if set(found) - set(bands) or any(np.shape(pair) != (2,) for pair in found.values()):
        raise rf.RepublicError(f"limb_darkening must be (u1, u2), or map some of {listing(bands, 30)} to such pairs.")
    return found


def _doubts(transit: Transit, best: Values, chain: Chain) -> list[str]:
    doubts = []
    for n, (night, gain) in enumerate(zip(transit.nights, gain_over_flat(transit, best), strict=True)):
        where = f" in night {n + 1}" * (len(transit.nights) > 1)
        phase = (night.time + night.zero - best[transit.middles[n]]) / best["duration"]
        missed = [name for name, side in (("ingress", -phase), ("egress", phase)) if not _covers(side)]
        if gain < _DETECTED:
            doubts.append(
                f"A transit is not detected{where}: the best one raises the log likelihood by only {gain:.1f}. Its "
                "values mean little. If you know the middle and the duration, give them as priors."
            )
        elif missed:
            doubts.append(
                f"The transit is partial{where}: the data do not cover its {' or '.join(missed)}. The middle, duration "
                "and depth then depend on one another. Give the duration as a prior, or add a full night."
            )
    if not chain.converged:
        doubts.append(
            f"The chain has not converged: it is only {chain.length:.0f} autocorrelation times long, so the errors "
            "are rough. Ask for more steps (steps=10000, --steps), or give a prior on the impact."
        )
    return doubts


def _covers(phase: np.ndarray) -> bool:
    """Whether there are points just inside the contact at a phase of one half, and beyond it."""
    return bool(((phase > 0.25) & (phase < 0.5)).any() and np.count_nonzero(phase > 0.5) >= 3)
