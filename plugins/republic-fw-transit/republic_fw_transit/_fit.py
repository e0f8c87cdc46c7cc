"""`fit_transit`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import listing, warn, whole_number

from ._ephemeris import Ephemeris
from ._fitting.coordinates import Coordinates
from ._fitting.model import Transit
from ._fitting.posterior import Posterior, Prior
from ._fitting.sampler import Chain, sample
from ._fitting.search import Top, find_transit
from ._inputs import Known, as_numbers, darkening_by_band, ephemeris_of, known, known_epoch
from ._nights import nights_of
from ._result import TransitResult
from ._solution import Solution

_LIMITS = (2000, 20.0)  # of the chain, in steps and in autocorrelation times
_LIMITS_FROM_SPACE = (360, 12.0)  # each step takes ten times as long
_STEPS_IF_UNDETECTED = 180


def fit_transit(
    lc: Any,
    period: Any,
    *,
    epoch: Any = None,
    density: Any = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    radius_per_band: bool = False,
    limb_darkening: Mapping[str, Sequence[float]] | Sequence[float] | None = None,
    bands: Mapping[str, str] | None = None,
    flip: Any = None,
    seed: int | None = 0,
    steps: int | None = None,
    progress: bool = True,
    **options: Any,
) -> TransitResult:
    """Find a transit, measure it together with the cameras' systematics and noise, and check the fit.

    Parameters
    ----------
    lc : MultiCameraLightCurve, or a list of them
        From the ground, divided by comparison stars. Several nights share the transit's shape, and each has its own
        mid-transit time. Data that run through the day get one linear ephemeris.
    period : days, or (value, error); or a row from `search`
        Here and below, a ``Quantity`` works too. A row gives the epoch as well.
    epoch : a Julian date or ``Time``, or (value, error), optional
        Any mid-transit time. It is propagated to the data, and the result's ``late`` is the O-C.
    density : g/cm3, or (value, error), optional
        The star's mean density. Without an error it is held fixed.
    priors : mapping, optional
        By parameter, a Gaussian's (mean, width), or a distribution of ``scipy.stats``. A prior that a clear transit
        contradicts is left out, with a warning.
    fixed : mapping, optional
        Values by parameter: ``middle`` (a Julian date), ``radius_ratio``, ``duration`` (days), ``impact``,
        ``q1_<band>`` and ``q2``. Later nights have ``middle_2`` and so on. A linear ephemeris has ``period``.
    radius_per_band : bool
        Fit ``radius_ratio_<band>`` for each band. ``radius_ratio`` is then their weighted mean.
    limb_darkening : (u1, u2), or a mapping of those by band, optional
        Quadratic coefficients to hold fixed.
    bands : mapping, optional
        Each camera's band. By default its filter, or else its name; cameras that are only numbered share a band.
    flip : a Julian date, or several, optional
        The times of meridian flips, at which each camera's level may step.
    seed, steps, progress
        Of the sampler. By default it stops when it has converged; or with a warning, after 2,000 steps, or 360 for data
        that run through the day.
    **options
        Those of ``lc.fit``, such as ``trends`` and ``cadence_mask``.
    """
    searched = hasattr(period, "keys") and epoch is None
    if hasattr(period, "keys"):
        period, found_epoch = ephemeris_of(period)
        epoch = found_epoch if epoch is None else epoch
    orbit = known("period", period, "d")
    star = None if density is None else known("density", density, "g/cm3")
    steps = None if steps is None else whole_number("steps", steps, 10)
    nights = nights_of(lc, bands, flip, options)
    ephemeris = Ephemeris(orbit, None if epoch is None else known_epoch(epoch, nights[0]), searched)
    linear = any(night.continuous for night in nights)
    transit = Transit(
        nights=nights,
        middles=["middle" if linear or n == 0 else f"middle_{n + 1}" for n in range(len(nights))],
        period=orbit.value,
        periods=ephemeris.periods(nights),
        radius_per_band=radius_per_band,
        limb_darkening=darkening_by_band(limb_darkening, nights),
    )
    priors = as_numbers(priors, nights[0])
    fixed = as_numbers(fixed, nights[0])
    stated = _with_density(_stated(transit, ephemeris, priors, fixed), star)
    guides = {name: prior for name, prior in _guides(transit, ephemeris).items() if not stated.expected(name)}
    assumed = replace(stated, priors=guides | dict(stated.priors))
    if not assumed.names:
        raise rf.RepublicError("Every parameter is fixed. Free one, or use lc.fit().given(model).")
    found = find_transit(assumed, fixed, guides)
    result = TransitResult(Solution(assumed, ephemeris, guides, found, _chain(found.top, seed, steps, progress)))
    for text in result.warnings:
        warn(text)
    return result


def _stated(transit: Transit, ephemeris: Ephemeris, priors: Mapping[str, Any], fixed: Mapping[str, float]) -> Posterior:
    """The user's priors and fixed values, with those of the middles carried to their nights."""
    limits = transit.limits()
    if unknown := (set(priors) | set(fixed)) - set(limits):
        raise rf.RepublicError(f"There is no parameter {listing(unknown)}. They are {listing(limits, 99)}.")
    for name, value in fixed.items():
        low, high = limits[name]
        if not (np.ndim(value) == 0 and np.isreal(value) and low <= value <= high):
            raise rf.RepublicError(f'"{name}" cannot be {value} in these data. Give from {low:.8g} to {high:.8g}.')
    found = {name: Prior.of(name, prior, limits[name]) for name, prior in priors.items() if name not in fixed}
    for name in found.keys() & transit.timed_by.keys():
        prior = found[name]
        (low, high) = limits[name]
        if not low <= prior.centre <= high:
            centre = known_epoch(prior.centre, transit.nights[0], f'The prior of "{name}"').value
            near = ephemeris.observed_near(transit, name, centre)
            centre, width = ephemeris.carried(Known(centre, prior.width), near)
            found[name] = replace(prior, centre=centre, width=width)
    return Posterior(transit, found, dict(fixed))


def _with_density(posterior: Posterior, density: Known | None) -> Posterior:
    if density is None:
        return posterior
    if density.error:
        return replace(posterior, priors={**posterior.priors, "density": Prior(*density)})
    if "duration" in posterior.fixed:
        raise rf.RepublicError("The density and the duration cannot both be fixed. Give the density with its error.")
    return replace(posterior, fixed={**posterior.fixed, "density": density.value})


def _guides(transit: Transit, ephemeris: Ephemeris) -> dict[str, Prior]:
    """The priors that the ephemeris gives."""
    guides = {"period": Prior(*ephemeris.period)} if transit.periods and ephemeris.period.error else {}
    if ephemeris.epoch:
        for name in transit.timed_by:
            guides[name] = Prior(*ephemeris.predicted(ephemeris.observed_near(transit, name, ephemeris.epoch.value)))
    return guides


def _chain(top: Top, seed: int | None, steps: int | None, progress: bool) -> Chain:
    posterior = top.posterior
    most, enough = _LIMITS_FROM_SPACE if posterior.transit.linear else _LIMITS
    if steps is not None:
        most = steps
        enough = np.inf
    elif not top.detected:
        most = _STEPS_IF_UNDETECTED
    coordinates = Coordinates(posterior, top.point)
    chain = sample(coordinates.log_density, len(top.point), most=most, enough=enough, seed=seed, progress=progress)
    best = max([top.point, *coordinates.parameters(chain.best[None])[0]], key=posterior)
    return chain._replace(samples=coordinates.parameters(chain.samples)[0], best=best)
