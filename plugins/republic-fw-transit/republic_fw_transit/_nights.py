"""The nights to fit, and the passband of each camera."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import Array, TimeSystem, column_key, listing, short_names

_DAYLIGHT = 0.4  # days without data, that part two nights
_NUMBERED = re.compile(r"(cam(era)?|tel(escope)?|action|t)?[\s_-]*[\d. ]+", re.I)


@dataclass(frozen=True, eq=False)
class Night:
    """One night's fit. Days are in the system of its first camera, and ``zero`` makes them Julian dates."""

    fit: Any
    system: TimeSystem
    zero: float
    bands: dict[str, str]  # by camera
    exposures: dict[str, float]  # days
    time: Array  # of the merged curve
    flux: Array
    error: Array


def nights_of(data: Any, bands: Mapping[str, str] | None, options: Mapping[str, Any]) -> list[Night]:
    """The nights of one `MultiCameraLightCurve` or of several, in order of time."""
    given = list(data) if isinstance(data, list | tuple) else [data]
    if not given or not all(isinstance(lc, rf.MultiCameraLightCurve) for lc in given):
        raise rf.RepublicError("Give what rf.read returns, or a list of those for several nights.")
    if unknown := set(bands or ()) - {name for lc in given for name in lc.cameras}:
        raise rf.RepublicError(f"bands names {listing(unknown)}, but the cameras are {listing(given[0].cameras, 30)}.")
    nights = [_night(part, bands or {}, options) for lc in given for part in _split(lc)]
    if len(systems := {_clock(night) for night in nights}) > 1:
        raise rf.RepublicError(f"The nights' times are in {listing(systems)}. Convert them all with lc.to_bjd().")
    return sorted(nights, key=lambda night: night.zero + night.time[0])


def _clock(night: Night) -> str:
    return f"{(night.fit.lightcurve.meta.get('TIME_KIND') or 'jd').upper()} ({night.system.scale.upper()})"


def time_system(nights: Sequence[Night]) -> str:
    """Such as ``BJD (TDB)``."""
    stated = nights[0].fit.lightcurve.meta.get("TIME_KIND")
    if nights[0].zero + nights[0].time[0] < 2e6:
        return "days, from a zero that the files do not state"
    return _clock(nights[0]) if stated else "JD, of a kind that the files do not state"


def _split(lc: Any) -> list[Any]:
    system = TimeSystem.of(lc[0].time)
    time = np.sort(np.concatenate([system.values(curve.time) for curve in lc]))
    time = time[np.isfinite(time)]
    edges = time[:-1][np.diff(time) > _DAYLIGHT] + _DAYLIGHT / 2
    if not len(edges):
        return [lc]
    parts = [lc.truncate(start, stop) for start, stop in pairwise([time[0], *edges, time[-1]])]
    return [part[[len(curve) > 0 for curve in part]] for part in parts]


def _night(lc: Any, bands: Mapping[str, str], options: Mapping[str, Any]) -> Night:
    fit, system = lc.fit(**options), TimeSystem.of(lc[0].time)
    star = fit.lightcurve[np.isfinite(fit.lightcurve.flux.value)]
    time = system.values(star.time)
    exposures = {name: _exposure(system.values(lc[name].time), lc[name].meta) for name in lc.cameras}
    zero = round(2 * float(star.time.jd[0] - time[0])) / 2
    return Night(fit, system, zero, _bands(lc, bands), exposures, time, star.flux.value, star["white_err"].value)


def _exposure(time: Array, meta: Mapping[str, Any]) -> float:
    """The stated exposure, or else the usual step between frames."""
    step = float(np.median(np.diff(np.sort(time[np.isfinite(time)])))) if len(time) > 1 else 0.0
    stated = meta.get("EXPTIME")
    return min(stated / 86400, step) if isinstance(stated, int | float) and stated > 0 else step


def _bands(lc: Any, given: Mapping[str, str]) -> dict[str, str]:
    """As given; else a camera's filter; else its short name. Cameras that are only numbered share one band."""
    short = dict(zip(lc.cameras, short_names(lc.cameras), strict=True))
    numbered = all(_NUMBERED.fullmatch(name) for name in short.values())
    return {name: str(given.get(name) or _filter(lc[name]) or ("all" if numbered else short[name])) for name in short}


def _filter(curve: Any) -> str | None:
    for name in curve.colnames:
        if column_key(name) in ("filter", "band", "passband") and len(set(curve[name].tolist())) == 1:
            return str(curve[name][0])
    return curve.meta.get("FILTER")
