"""The stretches of data that are fitted one by one: nights, or whole runs from space."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import Array, TimeSystem, as_float, auxiliary_columns, listing

from ._bands import bands_of

_DAYLIGHT = 0.4  # days without data, that part two nights
_FLIP = 0.05  # the prior's width for the step at a meridian flip, in relative flux


@dataclass(frozen=True, eq=False)
class Night:
    """One night's fit. Days are in the system of its first camera, and ``zero`` makes them Julian dates."""

    fit: Any
    system: TimeSystem
    zero: float
    bands: dict[str, str]  # by camera
    exposures: dict[str, float]  # days
    continuous: bool  # it runs through the day
    target: str
    flips: Sequence[float]  # Julian dates
    time: Array  # Julian dates of the merged curve, where it is fitted
    flux: Array
    error: Array

    @property
    def start(self) -> float:
        return float(self.time[0])

    @property
    def end(self) -> float:
        return float(self.time[-1])

    @property
    def dated(self) -> bool:
        """Whether its times are Julian dates, and not days from an unknown zero."""
        return self.start > 2e6

    @property
    def kind(self) -> str:
        """Such as ``bjd``; empty if the files do not state it."""
        return self.fit.lightcurve.meta.get("TIME_KIND") or ""


def nights_of(data: Any, bands: Mapping[str, str] | None, flip: Any, options: Mapping[str, Any]) -> list[Night]:
    """The nights of one `MultiCameraLightCurve` or of several, in order of time."""
    given = list(data) if isinstance(data, list | tuple) else [data]
    if not given or not all(isinstance(lc, rf.MultiCameraLightCurve) for lc in given):
        raise rf.RepublicError("Give what rf.read returns, or a list of those for several nights.")
    if unknown := set(bands or ()) - {name for lc in given for name in lc.cameras}:
        raise rf.RepublicError(f"bands names {listing(unknown)}, but the cameras are {listing(given[0].cameras, 30)}.")
    parts = [part for lc in given for part in _split(lc)]
    _check_mask(options.get("cadence_mask"), parts)
    nights = []
    for part, flips in zip(parts, _flips_by_night(parts, flip), strict=True):
        try:
            nights.append(_night(part, bands or {}, flips, options))
        except rf.RepublicError as error:
            if len(parts) == 1 or not len(stamps(part)):
                raise
            raise rf.RepublicError(
                f"The night that starts at {stamps(part)[0] + zero_of(part):.4f} cannot be fitted. {error} To leave "
                "it out, pass a list of the other nights, which lc.truncate can cut."
            ) from error
    if len(systems := {_clock(night) for night in nights}) > 1:
        raise rf.RepublicError(f"The nights' times are in {listing(systems)}. Convert them all with lc.to_bjd().")
    return sorted(nights, key=lambda night: night.start)


def _check_mask(mask: Any, parts: Sequence[Any]) -> None:
    """Results are Julian dates, so a mask is easily written in those, where the files count from another zero."""
    if not callable(mask) or not any(map(zero_of, parts)):
        return
    if all(np.all(mask(stamps(lc))) for lc in parts) and not all(
        np.all(mask(stamps(lc) + zero_of(lc))) for lc in parts
    ):
        raise rf.RepublicError(
            "cadence_mask masks no frame, and seems to take Julian dates. It is called with the files' own days, so "
            f"subtract {zero_of(parts[0])} from its dates, or leave it out."
        )


def _clock(night: Night) -> str:
    return f"{(night.kind or 'jd').upper()} ({night.system.scale.upper()})"


def time_system(nights: Sequence[Night]) -> str:
    """Such as ``BJD (TDB)``."""
    if not nights[0].dated:
        return "days, from a zero that the files do not state"
    return _clock(nights[0]) if nights[0].kind else "JD, of a kind that the files do not state"


def stamps(lc: Any) -> Array:
    """All cameras' times in order, as days in the first one's system."""
    system = TimeSystem.of(lc[0].time)
    time = np.unique(np.concatenate([system.values(curve.time) for curve in lc]))
    return time[np.isfinite(time)]


def zero_of(lc: Any) -> float:
    """What makes a Julian date of a day in the first camera's system."""
    return round(2 * float(TimeSystem.of(lc[0].time).time(np.zeros(1)).jd[0])) / 2


def _runs_through_the_day(time: Array) -> bool:
    runs = np.split(time, np.flatnonzero(np.diff(time) > _DAYLIGHT) + 1)
    return any(len(run) and np.ptp(run) > 1 for run in runs)


def _split(lc: Any) -> list[Any]:
    time = stamps(lc)
    edges = time[:-1][np.diff(time) > _DAYLIGHT] + _DAYLIGHT / 2
    if not len(edges) or _runs_through_the_day(time):
        return [lc]
    parts = [lc.truncate(start, stop) for start, stop in pairwise([time[0], *edges, time[-1]])]
    return [part[[len(curve) > 0 for curve in part]] for part in parts]


def _flips_by_night(parts: Sequence[Any], flip: Any) -> list[list[float]]:
    """Each night's flips, in its own days. They may be given in those, or as Julian dates."""
    found: list[list[float]] = [[] for _ in parts]
    for given in [] if flip is None else flip if np.ndim(flip) else [flip]:
        inside = False
        for own, lc in zip(found, parts, strict=True):
            time = stamps(lc)
            day = float(TimeSystem.of(lc[0].time).values(given))
            days = [one for one in {day, day - zero_of(lc)} if time[0] < one <= time[-1]]
            own.extend(days)
            inside |= bool(days)
        if not inside:
            first = stamps(parts[0])[[0, -1]] + zero_of(parts[0])
            raise rf.RepublicError(
                f"The flip at {given} is in no night. Give its Julian date: the first night runs from {first[0]:.4f} "
                f"to {first[1]:.4f}."
            )
    return found


def _with_steps(lc: Any, flips: Sequence[float], options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options of a fit, with a free step in each camera at each flip beside the usual trends."""
    if not flips:
        return options
    system = TimeSystem.of(lc[0].time)
    times = {name: lc[name].time for name in lc.cameras}
    terms = {name: np.hstack([_flip_terms(lc[name], system, flip) for flip in flips]) for name in times}
    names = [f"{kind} at {flip:.4f}" for flip in flips for kind in ("flip", "frame before flip", "frame after flip")]
    steps = rf.Trends(times, terms, names=names, prior_sigma=_FLIP, meta={"source": "meridian flip"})
    usual = lc.trends if options.get("trends") is None else options["trends"]
    if usual is None:
        usual = "external" if any(auxiliary_columns(curve) for curve in lc) else []
    return {**options, "trends": [usual, steps]}


def _flip_terms(curve: Any, system: TimeSystem, flip: float) -> Array:
    """(rows, 3): the step, and the frames next to it, which may belong to its other side if its time is rounded."""
    days = system.values(curve.time) - flip
    seen = np.isfinite(as_float(curve.flux))
    last = days[seen & (days < 0)].max(initial=-np.inf)
    first = days[seen & (days >= 0)].min(initial=np.inf)
    return 1.0 * np.column_stack([days >= 0, days == last, days == first])


def _night(lc: Any, bands: Mapping[str, str], flips: Sequence[float], options: Mapping[str, Any]) -> Night:
    fit = lc.fit(**_with_steps(lc, flips, options))
    system = TimeSystem.of(lc[0].time)
    zero = zero_of(lc)
    time = system.values(fit.lightcurve.time)
    flux = np.asarray(fit.lightcurve.flux.value)
    keep = np.isfinite(flux) & _unmasked(fit, system, time)
    keep &= ~_beside_flips(time, keep, flips)
    if keep.sum() < 2:
        raise rf.RepublicError("No frames are left to fit. Check the flux and cadence_mask.")
    names = (curve.meta.get(key) for key in ("OBJECT", "LABEL") for curve in lc)
    return Night(
        fit=fit,
        system=system,
        zero=zero,
        bands=bands_of(lc, bands),
        exposures={name: _exposure(system.values(lc[name].time), lc[name].meta) for name in lc.cameras},
        continuous=_runs_through_the_day(time),
        target=str(next(filter(None, names), "")),
        flips=[flip + zero for flip in flips],
        time=time[keep] + zero,
        flux=flux[keep],
        error=np.asarray(fit.lightcurve["flux_err"].value)[keep],
    )


def _beside_flips(time: Array, keep: Array, flips: Sequence[float]) -> Array:
    """The cadence on each side of each flip, whose level is free, so that it says nothing of the star."""
    after = time[keep].searchsorted(flips)
    return np.isin(np.cumsum(keep) - 1, [*after, *(after - 1)])


def is_masked(curve: Any) -> Array:
    """Which rows of one of ``fit.cameras`` lie outside ``cadence_mask``."""
    return np.asarray(curve["flags"]) & 32 > 0


def _unmasked(fit: Any, system: TimeSystem, time: Array) -> Array:
    """Which cadences of the merged curve hold a point that is fitted."""
    rows = [system.values(curve.time)[np.asarray(curve["used"]) & ~is_masked(curve)] for curve in fit.cameras]
    if not any(is_masked(curve).any() for curve in fit.cameras):
        return np.ones(len(time), bool)
    cadences = ((time[1:] + time[:-1]) / 2).searchsorted(np.concatenate(rows))
    return np.bincount(cadences, minlength=len(time)) > 0


def _exposure(time: Array, meta: Mapping[str, Any]) -> float:
    """The stated exposure, or else the usual step between frames."""
    step = float(np.median(np.diff(np.sort(time[np.isfinite(time)])))) if len(time) > 1 else 0.0
    stated = meta.get("EXPTIME")
    return min(stated / 86400, step) if isinstance(stated, int | float) and stated > 0 else step
