"""Tables of any kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import Reader, RepublicError
from republic_fw.toolkit import (
    Array,
    Columns,
    finite_median,
    is_auxiliary,
    is_table,
    linear_flux,
    listing,
    read_tables,
    read_time,
    time_column,
    warn,
)

from .._shared import light_curve, rows_by_camera
from .facts import camera_facts, star_facts
from .flux_units import FRACTIONS, LINEAR, MAGNITUDES, errors_in_flux_unit, stated_flux_unit
from .formats import Format, format_of
from .placeholders import measured, nines, placeholders
from .quality import quality_columns, quality_of, warn_of_unused_flags
from .roles import (
    Choice,
    band_of,
    comparison_columns,
    error_column,
    flux_columns,
    is_filled,
    warn_of_unused_bands,
    warn_of_unused_errors,
    warn_of_zero_points,
)
from .splitting import camera_column, further_splits, labels_of, repeats

_OWN_STAMPS = 0.2  # a band whose cells are blank in more of the rows has exposures of its own


@dataclass(frozen=True)
class _Roles:
    """The columns of one flux of a table. ``name`` is its camera's, if the table has a flux for each."""

    name: str | None
    time: str
    flux: str
    flux_err: str | None
    camera: list[str]
    quality: list[str]

    @property
    def columns(self) -> list[str]:
        return [self.time, self.flux, *filter(None, [self.flux_err]), *self.camera, *self.quality]


class Table(Reader):
    """Tables of text, FITS, VOTable, Parquet or xlsx: one for each camera, or with a column of cameras.

    Parameters
    ----------
    time, flux, flux_err, camera, quality : name, or number from 0, optional
        Columns. False for ``flux_err``, ``camera`` or ``quality`` says that there is none.
        A list for ``flux``, and for ``flux_err``, gives a column for each camera.
        A list for ``camera`` or ``quality`` combines several columns.
    flux_unit : "counts", "relative", "ppm", "ppt", "percent", "mag" or "mmag", optional
    time_format : "jd", "mjd", "bjd", "bmjd", "hjd", "btjd", "bkjd", "days", "hours", "minutes" or "seconds", optional
        A scale and an offset may follow, as in "bjd_utc-2450000".
    table : name, or number from 0, optional
        Which table or sheet of a file to read. By default, all that have the same columns, as a camera each.
    """

    name = "table"
    fallback = True

    def __init__(
        self,
        *,
        time: Choice = None,
        flux: Choice | Sequence[str | int] = None,
        flux_err: Choice | Sequence[str | int] = None,
        camera: Choice | Sequence[str | int] = None,
        quality: Choice | Sequence[str | int] = None,
        flux_unit: str | None = None,
        time_format: str | None = None,
        table: Choice = None,
    ) -> None:
        self.table = table
        self.time, self.flux, self.flux_err, self.camera, self.quality = time, flux, flux_err, camera, quality
        self.flux_unit, self.time_format = None if flux_unit is None else str(flux_unit).lower(), time_format
        if self.flux_unit not in (None, *LINEAR, *FRACTIONS, *MAGNITUDES):
            raise RepublicError(
                f"flux_unit must be one of {listing([*LINEAR, *FRACTIONS, *MAGNITUDES])}, not {flux_unit!r}."
            )

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return is_table(path)

    def read(self, path: Path) -> Sequence[Any]:
        curves: list[Any] = []
        for table in read_tables(path, self.table):
            known = format_of(table)
            chosen = self._roles(table, known)
            taken = {key for roles in chosen for key in roles.columns}
            self._warn_of_unused(table, chosen, _unused(table, taken, known))
            for roles in chosen:
                curves += self._cameras(table, roles, taken, known)
        if count := sum(curve["placeholder"].sum() for curve in curves if "placeholder" in curve.colnames):
            warn(
                f"{path}: {count} rows hold a placeholder (such as 99.99, -99 or 0) or a limit, and no measurement. "
                'Their flux is NaN, and the column "placeholder" marks them.'
            )
        return curves

    def _roles(self, table: Columns, known: Format) -> list[_Roles]:
        if not table.named and (self.time is None or self.flux is None):
            raise RepublicError(
                f"{table.source} has no header that names its {len(table.values)} columns. Give their numbers from 0, "
                "as in time=0, flux=1, flux_err=2, camera=3 (--time 0 --flux 1 on the command line)."
            )
        time = time_column(table, known.time if self.time is None else self.time)
        fluxes = flux_columns(table, "flux" if self.flux is None and _is_ours(table) else self.flux, known)
        errors: Any = self.flux_err if isinstance(self.flux_err, list | tuple) else [self.flux_err] * len(fluxes)
        if len(errors) != len(fluxes):
            raise RepublicError(f"{table.source}: give flux_err= a column for each of the {len(fluxes)} flux columns.")
        cameras: Any = self.camera if isinstance(self.camera, list | tuple) else [self.camera]
        camera = [key for choice in cameras if (key := camera_column(table, choice, known))]
        quality = quality_columns(table, self.quality, known)
        chosen = [
            _Roles(name, time, flux, error_column(table, error, flux, len(fluxes) > 1, known), camera, quality)
            for (name, flux), error in zip(fluxes.items(), errors, strict=True)
        ]
        for roles in chosen:
            if twice := {key for key in roles.columns if roles.columns.count(key) > 1}:
                raise RepublicError(f"{table.source}: column {listing(twice)} was chosen twice. Numbers count from 0.")
            if not (is_filled(table, roles.flux) or _is_ours(table)):
                warn(f'{table.source}: column "{roles.flux}" is empty, so its camera has no flux. Check flux=.')
        return chosen

    def _warn_of_unused(self, table: Columns, chosen: list[_Roles], unused: list[str]) -> None:
        """An option that was given settles its question."""
        if _is_ours(table):
            return
        if self.flux is None:
            warn_of_unused_bands(table, [roles.flux for roles in chosen], unused)
            warn_of_zero_points(table, chosen[0].flux, unused)
        if self.quality is None:
            warn_of_unused_flags(table, chosen[0].quality, unused)
        if self.flux_err is None and (bare := [roles.flux for roles in chosen if roles.flux_err is None]):
            warn_of_unused_errors(table, bare[0], unused)

    def _cameras(self, table: Columns, roles: _Roles, taken: set[str], known: Format) -> Iterator[Any]:
        flux, limits = measured(table, roles.flux)
        if known.limits:
            limits |= measured(table, known.limits)[1]
        if not hasattr(table.values[roles.time], "jd1"):
            _refuse_totals(table, table.numbers(roles.time), flux)
        times = read_time(
            table, roles.time, self.time_format or (known.time_format if roles.time == known.time else None)
        )
        if not len(times.values):
            raise RepublicError(f"{table.source} has no rows.")
        unit = self.flux_unit or (
            "mag" if roles.flux in known.magnitudes else stated_flux_unit(table, roles.flux, flux)
        )
        columns = self._columns(table, roles, known, flux, unit) | _other_columns(table, taken)
        columns |= {"input_flux": flux} if unit not in LINEAR else {}
        columns |= {name: table.numbers(key) for name, key in comparison_columns(table, roles.flux).items()}
        splits = list(roles.camera)
        if self.camera is None and not _is_ours(table):
            splits += further_splits(
                table, next(iter(splits), None), _unused(table, taken, known), known, times.values, flux
            )
        shared = times.meta() | {"MERGED": table.meta.get("CREATOR") == "republic-fw"} | star_facts(table, roles.flux)
        described = _described(table, roles, splits, unit, times)
        timed = _timed(table, times.values, flux, own_stamps=roles.name is not None)
        for label, rows in self._groups(table, splits, times.values):
            rows = rows if timed.all() else np.arange(len(timed))[rows][timed[rows]]
            own = {key: values[rows] for key, values in columns.items()}
            _blank_placeholders(own, limits[rows], unit == "mag")
            meta = shared | camera_facts(table, rows, band_of(table, roles.flux), known)
            if name := " ".join(filter(None, [table.part, roles.name, label])):
                meta["CAMERA_NAME"] = name
            meta["COLUMNS"] = described | {"trends": ", ".join(key for key in own if is_auxiliary(key))}
            if unit in MAGNITUDES:  # so that all cameras and files can be put on one scale
                meta |= {"MAG_ZERO": finite_median(own["flux"]) * MAGNITUDES[unit], "FROM_MAGNITUDES": True}
            own["flux"], errors = linear_flux(own["flux"], own.get("flux_err"), unit)
            own |= {} if errors is None else {"flux_err": errors}
            yield light_curve(Path(table.source), times.values[rows], own, meta, times.axis_system)

    def _columns(self, table: Columns, roles: _Roles, known: Format, flux: Array, unit: str) -> dict[str, Array]:
        """The flux, and any errors and quality."""
        columns = {"flux": flux}
        if roles.flux_err:
            columns["flux_err"] = errors_in_flux_unit(table, roles.flux_err, roles.flux, unit, flux)
        if roles.quality:
            columns["quality"] = quality_of(table, roles.quality, known, guessed=self.quality is None)
        return columns

    def _groups(self, table: Columns, keys: list[str], time: Array) -> list[tuple[str | None, Any]]:
        if keys:
            ours = table.meta.get("CONTENT") == "republic-fw cameras"  # a ' keeps a spreadsheet from running a name
            groups = list(rows_by_camera(Path(table.source), labels_of(table, keys), in_order=ours))
            names = table.meta.get("CAMERAS", ()) if ours else ()
            names = names if len(names) == len(groups) else [name.removeprefix("'" * ours) for name, _ in groups]
            return [(name, rows) for name, (_, rows) in zip(names, groups, strict=True)]
        if self.camera is None and repeats(time):
            raise RepublicError(
                f"{table.source}: most times occur more than once, as if it held several cameras. Name their column "
                "with camera=, or pass camera=False (--camera none)."
            )
        return [(None, slice(None))]


def _is_ours(table: Columns) -> bool:
    written = table.meta.get("CONTENT") == "republic-fw cameras" or table.meta.get("CREATOR") == "republic-fw"
    return written and "flux" in table.values


def _unused(table: Columns, taken: set[str], known: Format) -> list[str]:
    """The columns of one value a row that hold anything, and that have no role."""
    plain = [key for key, values in table.values.items() if not hasattr(values, "jd1") and values.ndim == 1]
    return [key for key in plain if key not in taken and key not in known.harmless and is_filled(table, key)]


def _timed(table: Columns, time: Array, flux: Array, own_stamps: bool) -> Array:
    """The rows that are exposures. With a column for each band, the rows of the other bands are not."""
    timed = np.isfinite(time)
    if not timed.all():
        where = table.place(int(timed.argmin()))
        warn(f"{table.source}: {np.count_nonzero(~timed)} rows have no time, and are left out. The first is {where}.")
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


def _described(table: Columns, roles: _Roles, splits: list[str], unit: str, times: Any) -> dict[str, str]:
    """The guesses, as they are shown."""
    scale = times.system.scale.upper()
    clock = times.system.label if times.system.kind else f"{scale}, of no stated kind"
    shown_unit = table.cased_units.get(roles.flux) or "linear" if unit in LINEAR else unit
    found = {
        "table": table.part,
        "time": f"{roles.time} [{'days, of no stated scale' if times.bare else clock}]",
        "flux": f"{roles.flux} [{shown_unit}]",
        "flux_err": roles.flux_err or "none",
        "quality": ", ".join(roles.quality),
        "camera": ", ".join(splits),
    }
    return {role: text for role, text in found.items() if text}


def _other_columns(table: Columns, taken: set[str]) -> dict[str, Array]:
    """The remaining columns, with names that cannot be taken for the chosen ones."""
    rest = {key: values for key, values in table.values.items() if key not in taken}
    numeric, others = replace(table, values=rest).numeric(), {}
    for key, values in table.values.items():
        if key not in taken and not hasattr(values, "jd1"):
            name = (
                f"input_{key}_column"
                if key in ("time", "flux", "flux_err", "quality", "input_flux", "placeholder")
                else key
            )
            others[name] = numeric[key] if key in numeric else values.astype(str) if values.dtype == object else values
    for key in ("quarter", "sector"):
        if key in others:
            others.setdefault("segment", others[key])
    return others
