"""Tables of any kind."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array, finite_median
from ...common.errors import RepublicError, listing, warn
from ...common.names import column_key
from ...common.units import FRACTIONS, MAGNITUDES, linear_flux
from ...plugin.base import Reader
from ...trends.selection import is_auxiliary
from .._shared import DAY, light_curve, rows_by_camera
from . import roles
from .columns import Columns
from .facts import STAR_COLUMNS, camera_facts, star_facts
from .flux_units import LINEAR, errors_in_flux_unit, stated_flux_unit, warn_of_unused_errors
from .formats import format_of
from .loading import is_table, read_tables
from .placeholders import measured, nines, placeholders
from .quality import as_flag, mission_of, quality_columns, quality_of, warn_of_unused_flags, yes_or_no
from .splitting import chosen_splits, found_splits, labels_of
from .times import Times, read_time, time_column

_OWN_STAMPS = 0.2  # a band whose cells are blank in more of the rows has exposures of its own
_UNITS = (*LINEAR, *FRACTIONS, *MAGNITUDES)
_RESERVED = ("time", "flux", "flux_err", "quality", "input_flux", "placeholder")
_SPOKEN_FOR = r".*(transit|eclipse|flare|saturat|sat_flag|peak|mask_update).*|segment|quarter|sector"


@dataclass(frozen=True)
class _Band:
    """One flux of a table, with its columns' keys and values. ``name`` is its camera's, if there is a flux for each."""

    name: str | None
    time: str
    flux: str
    flux_err: str | None
    quality: list[str]
    unit: str
    times: Times
    values: dict[str, Array]  # the flux, and any errors and quality
    limits: Array  # the rows that hold a limit, and no measurement

    @property
    def keys(self) -> list[str]:
        return [self.time, self.flux, *filter(None, [self.flux_err]), *(key.lstrip("~") for key in self.quality)]


@dataclass(kw_only=True, eq=False)
class Table(Reader):
    """Tables of text, FITS, VOTable, Parquet or xlsx: one for each camera, or with a column of cameras.

    Parameters
    ----------
    time, flux, flux_err, camera, quality : name, or number from 0, optional
        Columns. False for ``flux_err``, ``camera`` or ``quality`` says that there is none.
        A list for ``flux``, and for ``flux_err``, gives a column for each camera.
        A list for ``camera`` or ``quality`` combines several columns.
        ``camera="block"`` makes a camera of each block of rows, and ``quality="~name"`` says that 0 is bad.
    flux_unit : "counts", "relative", "ppm", "ppt", "percent", "mag" or "mmag", optional
    time_format : "jd", "mjd", "bjd", "bmjd", "hjd", "btjd", "bkjd", "days", "hours", "minutes" or "seconds", optional
        A scale and an offset may follow, as in "bjd_utc-2450000".
    table : name, or number from 0, optional
        Which table or sheet of a file to read. By default, all that have the same columns, as a camera each.
    """

    name = "table"
    fallback = True

    time: roles.Choice = None
    flux: roles.Choices = None
    flux_err: roles.Choices = None
    camera: roles.Choices = None
    quality: roles.Choices = None
    flux_unit: str | None = None
    time_format: str | None = None
    table: roles.Choice = None

    def __post_init__(self) -> None:
        self.flux_unit = None if self.flux_unit is None else str(self.flux_unit).lower()
        if self.flux_unit not in (None, *_UNITS):
            raise RepublicError(f"flux_unit must be one of {listing(_UNITS)}, not {self.flux_unit!r}.")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return is_table(path)

    def read(self, path: Path) -> Sequence[Any]:
        curves: list[Any] = []
        for table in read_tables(path, self.table):
            bands = self._bands(table)
            taken = {key for band in bands for key in band.keys}
            flags = [key for key in _unused(table, taken) if self.quality is None and as_flag(table, key)]
            splits = self._splits(table, bands[0], taken, flags)
            self._warn_of_unused(table, bands, _unused(table, {*taken, *splits}), flags)
            others = _other_columns(table, {*taken, *splits})
            curves += [curve for band in bands for curve in _cameras(table, band, splits, others)]
        if count := sum(curve["placeholder"].sum() for curve in curves if "placeholder" in curve.colnames):
            warn(
                f"{path}: {count} rows hold a placeholder (such as 99.99, -99 or 0) or a limit, and no measurement. "
                'Their flux is NaN, and the column "placeholder" marks them.'
            )
        return curves

    def _bands(self, table: Columns) -> list[_Band]:
        if not table.named and (self.time is None or self.flux is None):
            raise RepublicError(
                f"{table.source} has no header that names its {len(table.values)} columns. Give their numbers from 0, "
                "as in time=0, flux=1 (--time 0 --flux 1 on the command line), and any flux_err= and camera=."
            )
        choice = "flux" if self.flux is None and _is_ours(table) else self.flux
        fluxes = roles.flux_columns(table, choice)
        errors: Any = self.flux_err if isinstance(self.flux_err, list | tuple) else [self.flux_err] * len(fluxes)
        if len(errors) != len(fluxes):
            raise RepublicError(f"{table.source}: give flux_err= a column for each of the {len(fluxes)} flux columns.")
        return [
            self._band(table, name, key, roles.error_column(table, error, key, len(fluxes) > 1))
            for (name, key), error in zip(fluxes.items(), errors, strict=True)
        ]

    def _band(self, table: Columns, name: str | None, key: str, error: str | None) -> _Band:
        known = format_of(table, key)
        time = time_column(table, known.time if self.time is None else self.time)
        quality = quality_columns(table, self.quality, known)
        _refuse_twice(table, [time, key, error, *quality])
        if not (table.is_filled(key) or _is_ours(table)):
            warn(f'{table.source}: column "{key}" is empty, so its camera has no flux. Check flux=.')
        flux, limits = measured(table, key)
        if known.limits:
            limits |= measured(table, known.limits)[1]
        if not hasattr(table.values[time], "jd1"):
            _refuse_totals(table, table.numbers(time), flux)
        times = read_time(table, time, self.time_format or (known.time_format if time == known.time else None))
        if not len(times.values):
            raise RepublicError(f"{table.source} has no rows.")
        if known.exposure and time == known.time and self.time_format is None:
            times = times._replace(values=times.values + known.exposure / 2 / DAY)
        unit = self.flux_unit or ("mag" if key in known.magnitudes else stated_flux_unit(table, key, flux))
        values = {"flux": flux}
        if error:
            values["flux_err"] = errors_in_flux_unit(table, error, key, unit, flux)
        if quality:
            values["quality"] = quality_of(table, quality, known, guessed=self.quality is None)
        return _Band(name, time, key, error, quality, unit, times, values, limits)

    def _splits(self, table: Columns, band: _Band, taken: set[str], flags: list[str]) -> dict[str, Array]:
        """The columns of labels that part the rows into cameras."""
        if self.camera is not None:
            splits = chosen_splits(table, self.camera, band.times.values)
            _refuse_twice(table, [*taken, *splits])
            return splits
        if _is_ours(table):
            return {key: values for key, values in table.values.items() if key == "camera"}
        return found_splits(table, _unused(table, taken), band.times.values, band.values["flux"], flags)

    def _warn_of_unused(self, table: Columns, bands: list[_Band], unused: list[str], flags: list[str]) -> None:
        """An option that was given settles its question."""
        if _is_ours(table):
            return
        if self.flux is None:
            roles.warn_of_unused_bands(table, [band.flux for band in bands], unused)
            roles.warn_of_zero_points(table, bands[0].flux, unused)
        warn_of_unused_flags(table, bands[0].quality, [key for key in flags if key in unused])
        if self.flux_err is None and (bare := next((band for band in bands if band.flux_err is None), None)):
            warn_of_unused_errors(table, bare.flux, bare.unit, bare.values["flux"], unused)


def _refuse_twice(table: Columns, keys: list[str | None]) -> None:
    if twice := {key for key in keys if key and keys.count(key) > 1}:
        raise RepublicError(f"{table.source}: column {listing(twice)} was chosen twice. Numbers count from 0.")


def _cameras(table: Columns, band: _Band, splits: dict[str, Array], others: dict[str, Array]) -> Iterator[Any]:
    flux, times = band.values["flux"], band.times
    columns = band.values | others | ({"input_flux": flux} if band.unit not in LINEAR else {})
    columns |= {name: table.numbers(key) for name, key in roles.comparison_columns(table, band.flux).items()}
    shared = times.meta() | {"MERGED": table.meta.get("CREATOR") == "republic-fw"} | star_facts(table, band.flux)
    shared["COLUMNS"] = _described(table, band, splits) | {"trends": ", ".join(filter(is_auxiliary, columns))}
    if mission := mission_of(table, band.quality):
        shared["MISSION"] = mission
    timed = _timed(table, times.values, flux, own_stamps=band.name is not None)
    for label, rows in _groups(table, splits):
        rows = rows if timed.all() else np.arange(len(timed))[rows][timed[rows]]
        own = {key: values[rows] for key, values in columns.items()}
        _blank_placeholders(own, band.limits[rows], band.unit == "mag")
        meta = shared | camera_facts(table, rows, band.flux)
        if name := " ".join(filter(None, [table.part, band.name, label])):
            meta["CAMERA_NAME"] = name
        if band.unit in MAGNITUDES:  # so that all cameras and files can be put on one scale
            meta |= {"MAG_ZERO": finite_median(own["flux"]) * MAGNITUDES[band.unit], "FROM_MAGNITUDES": True}
        own["flux"], errors = linear_flux(own["flux"], own.get("flux_err"), band.unit)
        own |= {} if errors is None else {"flux_err": errors}
        yield light_curve(Path(table.source), times.values[rows], own, meta, times.axis_system)


def _groups(table: Columns, splits: dict[str, Array]) -> list[tuple[str | None, Any]]:
    if not splits:
        return [(None, slice(None))]
    ours = table.meta.get("CONTENT") == "republic-fw cameras"  # a ' keeps a spreadsheet from running a name
    groups = list(rows_by_camera(Path(table.source), labels_of(list(splits.values())), in_order=ours))
    names = table.meta.get("CAMERAS", ()) if ours else ()
    names = names if len(names) == len(groups) else [name.removeprefix("'" * ours) for name, _ in groups]
    return [(name, rows) for name, (_, rows) in zip(names, groups, strict=True)]


def _is_ours(table: Columns) -> bool:
    written = table.meta.get("CONTENT") == "republic-fw cameras" or table.meta.get("CREATOR") == "republic-fw"
    return written and "flux" in table.values


def _unused(table: Columns, taken: set[str]) -> list[str]:
    """The columns of one value a row that hold anything, and that have no role here or later."""
    harmless = re.compile("|".join([_SPOKEN_FOR, *STAR_COLUMNS, format_of(table).harmless]))
    plain = [key for key, values in table.values.items() if not hasattr(values, "jd1") and values.ndim == 1]
    return [key for key in plain if key not in taken and not harmless.fullmatch(key) and table.is_filled(key)]


def _timed(table: Columns, time: Array, flux: Array, own_stamps: bool) -> Array:
    """The rows that are exposures. With a column for each band, the rows of the other bands are not."""
    timed = np.isfinite(time)
    if (lost := ~timed & np.isfinite(flux) if own_stamps else ~timed).any():
        where = table.place(int(lost.argmax()))
        warn(f"{table.source}: {np.count_nonzero(lost)} rows have no time, and are left out. The first is {where}.")
    return timed & np.isfinite(flux) if own_stamps and _OWN_STAMPS < np.isnan(flux).mean() < 1 else timed


def _blank_placeholders(columns: dict[str, Array], limits: Array, magnitudes: bool) -> None:
    """Make one camera's placeholders NaN. The values as written stay in ``input_flux``."""
    if (blank := placeholders(columns["flux"], columns.get("flux_err"), magnitudes) | limits).any():
        columns.setdefault("input_flux", columns["flux"])
        columns |= {key: np.where(blank, np.nan, columns[key]) for key in ("flux", "flux_err") if key in columns}
        columns["placeholder"] = blank
    for key, values in columns.items():
        if values.dtype.kind == "f" and values.ndim == 1 and is_auxiliary(key) and (blank := nines(values)).any():
            columns[key] = np.where(blank, np.nan, values)


def _refuse_totals(table: Columns, time: Array, flux: Array) -> None:
    """A spreadsheet's row of sums or means looks like any other."""
    for name, summary in (("sum", np.nansum), ("mean", np.nanmean)) if len(time) > 5 else ():
        if not (np.isfinite(time[-1]) and np.isfinite(time[:-1]).any() and np.isfinite(flux[:-1]).any()):
            return
        misplaced = abs(time[-1] - time[-2]) > np.nanmax(np.abs(np.diff(time[:-1])), initial=0)
        near = abs(time[-1] - summary(time[:-1])) < 1e-3 * (np.nanmax(time[:-1]) - np.nanmin(time[:-1]))
        if misplaced and near and np.isclose(flux[-1], summary(flux[:-1]), rtol=1e-3):
            raise RepublicError(f"{table.source}: {table.place(len(time) - 1)} is the {name} of the others. Remove it.")


def _described(table: Columns, band: _Band, splits: dict[str, Array]) -> dict[str, str]:
    """The guesses, as they are shown."""
    system = band.times.system
    clock = system.label if system.kind else f"{system.scale.upper()}, of no stated kind"
    shown_unit = table.cased_units.get(band.flux) or "linear" if band.unit in LINEAR else band.unit
    found = {
        "table": table.part,
        "time": f"{band.time} [{'days, of no stated scale' if band.times.bare else clock}]",
        "flux": f"{band.flux} [{shown_unit}]",
        "flux_err": band.flux_err or "none",
        "quality": ", ".join(band.quality),
        "camera": ", ".join(splits),
    }
    return {role: text for role, text in found.items() if text}


def _other_columns(table: Columns, taken: set[str]) -> dict[str, Array]:
    """The remaining columns, with names that cannot be taken for the chosen ones."""
    rest = {key: values for key, values in table.values.items() if key not in taken and not hasattr(values, "jd1")}
    columns = {key: yes_or_no(values) if values.dtype == object else values for key, values in rest.items()}
    columns |= replace(table, values=rest).numeric()
    labels = table.labels()
    others = {_unreserved(labels[key]): values for key, values in columns.items()}
    for key in ("quarter", "sector"):
        if key in others:
            others.setdefault("segment", others[key])
    return others


def _unreserved(label: str) -> str:
    name, bracket, rest = label.partition("(")
    return f"input_{name}_column{bracket}{rest}" if column_key(name) in _RESERVED else label
