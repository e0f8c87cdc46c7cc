"""Keep the meaning of the cameras' times: their kind of date, their scale and their zero."""

import re
import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arrays import Array, finite_median
from ...common.errors import RepublicError, listing, warn
from ...common.units import TimeSystem
from ...trends.trends import Trends

_USUAL_OFFSETS = np.array([2400000, 2400000.5, 2440000, 2450000, 2454833, 2455000, 2457000, 2458000, 2459000, 2460000])
_ASSUMED = "TIME_ASSUMED"  # in meta: the times were taken to be like the others, with a warning
_DECIMAL = re.compile(r"[-+]?\d*\.?\d+\.?")
_KNOT = 0.02  # days between the times at which light travel is computed


def kind_of(curve: Any) -> str:
    """ "jd", "hjd" or "bjd"; empty if the light curve does not say."""
    stated = curve.meta.get("TIME_KIND")
    return stated if stated in ("jd", "hjd", "bjd") else TimeSystem.of(curve.time).kind


def is_mixed(curves: Sequence[Any]) -> bool:
    return len(set(map(kind_of, curves)) - {""}) > 1


def common_system(curves: Sequence[Any], names: Sequence[object]) -> TimeSystem:
    """The first curve's system, with the kind of date that all share. Mixed kinds are refused."""
    kinds = {kind_of(curve): name for curve, name in zip(curves, names, strict=True) if kind_of(curve)}
    if len(kinds) > 1:
        found = " and ".join(f'{kind.upper()} in "{name}"' for kind, name in kinds.items())
        raise RepublicError(
            f"The cameras mix kinds of date ({found}), which differ by up to 8 minutes of light travel. Convert "
            "them, with coordinates= in rf.read or lc.to_bjd(coordinates), or say that they are of one kind with "
            "time_format=."
        )
    bare = [name for curve, name in zip(curves, names, strict=True) if _is_bare(curve)]
    if bare and any(curve.time.scale != "tdb" for curve in curves):
        warn(
            f"The times of {listing(bare)} have no stated scale, and count as TDB. The others' are converted, which "
            "moves UTC by 69 s against them. Read all files in one call, or give time_format=."
        )
    elif kinds and (unknown := [n for curve, n in zip(curves, names, strict=True) if _is_open(curve)]):
        warn(
            f"The times of {listing(unknown)} are of no stated kind, and count as {next(iter(kinds)).upper()} like the "
            'others. They may be 8 minutes off. Read them with time_format=, or set meta["TIME_KIND"].'
        )
    return replace(TimeSystem.of(curves[0].time), kind=next(iter(kinds), ""))


def _is_open(curve: Any) -> bool:
    """Whether the kind of date is unknown, and no warning has said so."""
    return len(curve) > 0 and not kind_of(curve) and not curve.meta.get(_ASSUMED)


def _is_bare(curve: Any) -> bool:
    return curve.meta.get("TIME_KIND") == "days" or "TIME_SHORTENED" in curve.meta


def adopt_stated_times(curves: Sequence[Any], names: Sequence[object]) -> None:
    """Give times that a file leaves open the scale and the zero of the other files', in place, with a warning."""
    timed = [curve for curve in curves if len(curve)]
    stated = [curve for curve in timed if not _is_bare(curve)] or [c for c in timed if "TIME_SHORTENED" in c.meta]
    model = max(stated, key=lambda curve: _middle(curve) // 1e4, default=None)
    for curve, name in zip(curves, names, strict=True):
        if model is None or not (len(curve) and _is_bare(curve)):
            continue
        gap = _middle(model) - _middle(curve)
        offsets = np.append(0, _USUAL_OFFSETS - (2400000 if _is_bare(model) else 0))
        offset = offsets[np.abs(offsets - gap).argmin()]
        if abs(gap - offset) > 100:  # no usual offset brings them together
            offset = 0
        scale = curve.meta.get("TIME_SHORTENED") or model.time.scale
        if (_is_bare(model) and not offset) or (not _is_bare(model) and abs(gap - offset) > 1e4):
            continue
        if offset or not _is_bare(model):
            kind = kind_of(curve) or kind_of(model)
            assumed = f"shortened by {offset:.10g} days" if offset else f"{kind.upper()} in {scale.upper()}".strip()
            warn(
                f"{name} does not say what its times are. They are taken to be {assumed}, to match the others. "
                "Settle it with time_format=."
            )
        _set_time(curve, TimeSystem("jd", "tdb" if _is_bare(model) else scale).time(curve.time.jd + offset))
        if not _is_bare(model):
            curve.meta.pop("TIME_SHORTENED", None)
            curve.meta |= {"TIME_KIND": kind_of(curve), _ASSUMED: True}


def _set_time(curve: Any, time: Any) -> None:
    """Assigning to ``curve.time`` would convert the new times to the old ones' scale."""
    curve.remove_indices("time")
    curve.replace_column("time", time)
    curve.add_index("time")


def _middle(curve: Any) -> float:
    return finite_median(TimeSystem("jd", curve.time.scale).values(curve.time[:: len(curve) // 100 + 1]))


def barycentric(time: Any, kind: str, coordinates: Any, site: Any) -> Any:
    """A ``Time`` of the given kind as BJD in TDB, with astropy's built-in ephemeris and no download."""
    from astropy.time import Time
    from astropy.utils import iers

    star, place, days = _sky(coordinates), _site(site), TimeSystem("jd", "tdb").values(time)
    if kind == "bjd" or not np.isfinite(days).any():
        return TimeSystem("jd", "tdb").time(days)
    steps = np.unique(np.floor(days[np.isfinite(days)] / _KNOT))
    knots = np.union1d(steps, steps + 1) * _KNOT
    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),  # the Earth's exact turn is worth microseconds
        warnings.catch_warnings(action="ignore"),
    ):

        def travel(dates: Array, origin: str) -> Array:
            return Time(dates, format="jd", scale="tdb", location=place).light_travel_time(star, origin).to_value("d")

        back = -travel(knots - travel(knots, "heliocentric"), "heliocentric") if kind == "hjd" else 0.0
        shift = back + travel(knots + back, "barycentric")
    return TimeSystem("jd", "tdb").time(days + np.interp(days, knots, shift))


def _sky(coordinates: Any) -> Any:
    from astropy.coordinates import SkyCoord

    try:
        if isinstance(coordinates, SkyCoord):
            return coordinates
        if isinstance(coordinates, str):
            return _written_sky(coordinates.replace(",", " "))
        ra, dec = coordinates
        if isinstance(ra, str) or (isinstance(dec, str) and not hasattr(ra, "unit")):
            return _written_sky(f"{ra} {dec}")
        return SkyCoord(ra, dec, unit="deg")
    except (TypeError, ValueError) as error:
        raise RepublicError(
            f'coordinates must be a SkyCoord, (ra, dec) in degrees, or "10:19:38.0 -09:48:23", '
            f"not {coordinates!r} ({error})."
        ) from None


def _written_sky(text: str) -> Any:
    """A right ascension is in hours if it is sexagesimal, and in degrees if it is one number."""
    from astropy.coordinates import SkyCoord

    ra, *rest = text.split()
    dec = " ".join(rest)
    if not (_DECIMAL.fullmatch(ra) and (len(rest) == 1 or "." in ra or dec.startswith(("+", "-")))):
        return SkyCoord(text, unit=("hourangle", "deg"))
    if float(ra) < 24 and not _DECIMAL.fullmatch(dec):
        raise ValueError(f"{ra} could be hours or degrees: write {ra}h or {ra}d")
    return SkyCoord(float(ra), dec, unit="deg")


def _site(site: Any) -> Any:
    from astropy.coordinates import EarthLocation

    try:
        if site is None:  # the Earth's centre is within 21 ms of any site
            return EarthLocation.from_geocentric(0, 0, 0, unit="m")
        return site if isinstance(site, EarthLocation) else EarthLocation.from_geodetic(*map(float, site))
    except (TypeError, ValueError):
        raise RepublicError(
            f"site must be an EarthLocation, or (longitude, latitude, height) in degrees and metres, not {site!r}."
        ) from None


def in_bjd(name: object, curve: Any, coordinates: Any, site: Any) -> Any:
    """A copy of a light curve, with its times in BJD."""
    if not kind_of(curve) or _is_bare(curve):
        raise RepublicError(
            f'The times of "{name}" are not known to be full dates in JD, HJD or BJD, so they cannot be converted. '
            'Read them with time_format=, or set meta["TIME_KIND"].'
        )
    out = curve.copy()
    _set_time(out, barycentric(curve.time, kind_of(curve), coordinates, site))
    out.meta["TIME_KIND"] = "bjd"
    return out


def trends_in_bjd(trends: Trends, lc: Any, coordinates: Any, site: Any) -> Trends:
    """A copy of some trends, whose times are of the same kind as those of the cameras of ``lc``, in BJD (TDB)."""
    moved = copy(trends)
    moved.time = dict(trends.time)
    for name in trends.time.keys() & lc.cameras:
        system = TimeSystem.of(lc[name].time)
        time = system.time(system.values(trends.time[name]))
        moved.time[name] = barycentric(time, kind_of(lc[name]), coordinates, site)
    return moved
