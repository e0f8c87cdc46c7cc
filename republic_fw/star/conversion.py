"""From light curves and users' options to the core's plain arrays, and back to a light curve."""

from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from .._version import __version__
from ..common.arrays import Array, as_float, finite_median, typical_step
from ..common.errors import RepublicError, warn
from ..common.lazy_imports import lightkurve
from ..common.notebook import literal
from ..common.units import FRACTIONS, MAGNITUDES, TimeSystem, linear_flux, unit_name
from ..numerics.fitting.options import Options
from ..numerics.preparing.camera import Camera, Flag, jump_times, mark
from ..plugin.base import Corrector
from ..plugin.discovery import version_of
from ..plugin.fingerprint import options_of
from ..trends.matching import describe, priors_of, trends_at
from ..trends.selection import Field
from ..trends.trends import Trends
from .cameras.reductions import repeated_rows
from .cameras.saturation import saturated_rows

DIVIDED = "DIVIDED"  # in meta: the flux is relative to comparison stars
FOUND_SEGMENTS = "FOUND_SEGMENTS"  # in meta: the segment column marks nights or gaps that we found
READ_BY = "READ_BY"  # in meta: the package of a reader that is not ours, with its version
FACT_KEYS = {  # the columns of a survey's table of stars that predict systematics, and their keys in meta
    "magnitude": ("MAGNITUDE", "KEPMAG", "TESSMAG", "MAG"),
    "ra": ("RA", "RA_OBJ"),
    "dec": ("DEC", "DEC_OBJ"),
}
_SAME_CADENCE = 0.8  # of a step: how far a staggered stamp can be from its merged time
_STAR_KEYS = ("LABEL", "OBJECT", "TARGETID", "RA", "DEC", DIVIDED)


def to_camera(name: str, curve: Any, system: TimeSystem) -> Camera:
    """One light curve as plain arrays, with no trends yet."""
    unit, errors = unit_name(curve["flux"]), curve["flux_err"]
    if unit_name(errors) != unit:
        try:
            errors = errors.to(curve["flux"].unit)
        except (AttributeError, ValueError):
            raise RepublicError(
                f'Camera "{name}" has flux in "{unit}" and errors in "{unit_name(errors)}". Give them one unit.'
            ) from None
    flux, errors = linear_flux(as_float(curve["flux"]), as_float(errors), unit)
    flags = np.zeros(len(flux), np.uint8)
    if "quality" in curve.colnames:
        mark(flags, bad_quality(name, curve), Flag.QUALITY)
    time, jumps = system.values(curve["time"]), None
    if (repeated := repeated_rows(time, flux)).any():
        mark(flags, repeated, Flag.MISSING)
        warn(f'Camera "{name}" has {repeated.sum()} rows that repeat the time and flux of another. Each counts once.')
    if "mask_update" in curve.colnames:
        jumps = jump_times(time, as_float(curve["mask_update"], f'The mask_update column of camera "{name}"'))
    return Camera(
        name=name,
        time=time,
        jumps=jumps,
        flux=flux,
        flux_err=errors,
        flags=flags,
        saturated=saturated_rows(curve),
        trends=np.empty((len(flux), 0)),
        unitless=not unit or unit in FRACTIONS or unit in MAGNITUDES,
        zero_point=_zero_point(curve, unit),
        segment=np.asarray(curve["segment"]) if "segment" in curve.colnames else None,
        keeps_level=bool(curve.meta.get(FOUND_SEGMENTS)),
    )


def _zero_point(curve: Any, unit: str) -> float:
    """The logarithm of the flux that magnitude 0 would have; NaN unless the curve came as magnitudes."""
    zero = (
        finite_median(as_float(curve["flux"])) * MAGNITUDES[unit] if unit in MAGNITUDES else curve.meta.get("MAG_ZERO")
    )
    return 0.4 * np.log(10) * zero if isinstance(zero, float) else np.nan


def bad_quality(name: str, curve: Any) -> Array:
    """The rows that a light curve's ``quality`` column marks as bad."""
    quality = as_float(curve["quality"], f'The quality column of camera "{name}"')
    mission = curve.meta.get("MISSION") or curve.meta.get("TELESCOP")
    return bad_flags(quality, str(mission), curve.meta.get("QUALITY_BITMASK", "default"))


def bad_flags(quality: Array, mission: str, bitmask: str | int = "default") -> Array:
    """Kepler and TESS have harmless bits, which lightkurve lists. Elsewhere any flag is bad."""
    quality = np.nan_to_num(quality)
    if mission.lower() not in ("kepler", "k2", "tess"):
        return quality != 0
    utils = lightkurve().utils
    bits = utils.TessQualityFlags if mission.lower() == "tess" else utils.KeplerQualityFlags
    return ~bits.create_quality_mask(quality.astype(np.int64), bitmask)


def to_cameras(lc: Any, field: Field | None, number: int, chosen: Sequence[Trends], system: TimeSystem) -> list[Camera]:
    """All cameras as plain arrays, with their trends."""
    cameras: list[Camera] = []
    stamps: dict[bytes, Array] = {}  # cameras with the same stamps share one array, which saves much work later
    for name, curve in zip(lc.cameras, lc, strict=True):
        camera = to_camera(name, curve, system)
        twin = stamps.setdefault(camera.time[:1].tobytes(), camera.time)
        cameras.append(replace(camera, time=twin) if np.array_equal(twin, camera.time) else camera)
    grid = None if field is None else field.grid_for(number, cameras)
    cameras = cameras if grid is None else [replace(camera, survey_time=grid) for camera in cameras]
    return [with_trends(camera, curve, chosen, system) for camera, curve in zip(cameras, lc, strict=True)]


def with_trends(camera: Camera, curve: Any, chosen: Sequence[Trends], system: TimeSystem) -> Camera:
    """The camera with the trends' values at its rows."""
    if not chosen:
        return replace(camera, prior_mu=np.zeros(0), prior_sigma=np.zeros(0))
    numbers = as_float(curve["cadenceno"]) if "cadenceno" in curve.colnames else None
    usable = camera.usable & np.isfinite(camera.flux) & np.isfinite(camera.time)
    times = [camera.time] if camera.survey_time is None else [camera.time, camera.survey_time]
    vectors, names = trends_at(chosen, camera.name, system, times, usable, numbers)
    mu, sigma = priors_of(chosen, camera.name)
    return replace(camera, trends=vectors, trend_names=names, prior_mu=mu, prior_sigma=sigma)


def boolean(mask: Any) -> Array:
    """Refuse indices, which would be read as "all true"."""
    values = np.asarray(np.ma.filled(mask, False))
    if values.dtype != bool:
        raise RepublicError("cadence_mask must be boolean: True for the cadences to use in the fit.")
    return values


def result_meta(
    method: Corrector,
    chosen: Sequence[Trends],
    cameras: Sequence[str],
    system: TimeSystem,
    options: Options,
    masked: bool,
) -> dict[str, Any]:
    """The provenance of a result."""
    settings = {name.upper(): value for name, value in asdict(options).items()}
    if not isinstance(options.segments, str):
        settings["SEGMENTS"] = list(options.segments)
    of_trends = {name: version for trends in chosen for name, version in trends.meta.get("plugins", {}).items()}
    return {
        "METHOD": method.name,
        "METHOD_OPTIONS": options_of(method),
        "TRENDS": describe(chosen),
        "TREND_OPTIONS": [trends.meta.get("options", {}) for trends in chosen],
        "CAMERAS": list(cameras),
        "VERSION": __version__,
        "PLUGINS": of_trends | version_of(method),
        "CREATOR": "republic-fw",
        "NORMALIZED": True,
        "CADENCE_MASK": masked,
        "JOINED": method.joins_segments,
        "KEEPS_SHARED": method.keeps_shared,
        **({"TIME_KIND": system.kind} if system.kind else {}),
        **settings,
    }


def with_reader_versions(meta: dict[str, Any], cameras: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """A result's provenance, with the plugins that read its cameras, whose ``meta`` is given."""
    stated = [camera[READ_BY] for camera in cameras if isinstance(camera.get(READ_BY), dict)]
    return meta | {"PLUGINS": dict(ChainMap(meta["PLUGINS"], *stated))}


def star_facts(meta: Mapping[str, Any]) -> Array:
    """A star's magnitude and position, in the order of `FACT_KEYS`; NaN where they are not stated as numbers."""
    stated = ([meta[key] for key in keys if isinstance(meta.get(key), Real)] for keys in FACT_KEYS.values())
    return np.array([[*values, np.nan][0] for values in stated], float)


def star_meta(lc: Any) -> dict[str, Any]:
    """What all cameras say alike about the star itself."""
    first = lc[0].meta
    return {
        key: first[key]
        for key in _STAR_KEYS
        if first.get(key) is not None and all(str(curve.meta.get(key)) == str(first[key]) for curve in lc)
    }


def with_plain_label(meta: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which a ``LABEL`` that repeats the star's name is escaped, since lightkurve hands it to matplotlib."""
    label = meta.get("LABEL")
    named = isinstance(label, str) and label == meta.get("OBJECT")
    return {**meta, "LABEL": literal(str(label))} if named else dict(meta)


def mask_updates(cameras: Sequence[Camera], time: Array, segment: Array, flux: Array) -> Array:
    """How many cameras changed their mask at each merged cadence.

    An update in a gap of the flux counts where it ends. One in a segment where its camera has no flux does not count.
    """
    counts, reach = np.zeros(len(time), np.int16), _SAME_CADENCE * typical_step(time)
    seen, starts = np.flatnonzero(np.isfinite(flux)), np.flatnonzero(np.diff(segment)) + 1
    middles = (time[1:] + time[:-1]) / 2
    edges = np.concatenate([[-np.inf], middles[starts - 1], [np.inf]])  # of the segments
    updates = [(j, jump) for j, camera in enumerate(cameras) if camera.jumps is not None for jump in camera.jumps]
    owners, jumps = np.reshape([one for one in updates if np.isfinite(one[1])], (-1, 2)).T
    cadences = middles.searchsorted(jumps)
    after = seen.searchsorted(cadences + (jumps > time[cadences] + reach))
    owners, cadences = owners[after < len(seen)].astype(int), seen[after[after < len(seen)]]
    has_flux = cache(lambda j, number: _has_flux(cameras[j], edges[number], edges[number + 1]))
    for j, cadence, number in set(zip(owners, cadences, starts.searchsorted(cadences, "right"), strict=True)):
        counts[cadence] += has_flux(j, number)
    return counts


def _has_flux(camera: Camera, start: float, stop: float) -> bool:
    """A sample of the rows nearly always settles it."""
    samples = ((camera.time[::step], camera.flux[::step]) for step in (64, 1))
    return any(((time >= start) & (time < stop) & np.isfinite(flux)).any() for time, flux in samples)


def to_lightcurve(columns: Mapping[str, Array], system: TimeSystem, meta: Mapping[str, Any]) -> Any:
    """A `MergedLightCurve` from named columns."""
    from astropy.units import Quantity

    from .merged import MergedLightCurve

    data = {**columns, "slow_err": Quantity(columns["slow_err"])}
    return MergedLightCurve(time=system.time(data.pop("time")), data=data, meta=with_plain_label(meta))
