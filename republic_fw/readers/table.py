"""Tables of any kind."""

import re
from collections.abc import Iterator, Sequence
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

from ._placeholders import measured, nines, placeholders
from ._roles import BAND_COLUMN, CAMERA, QUALITY, Choice, comparison_columns, error_column, flux_columns, pick
from ._shared import light_curve, rows_by_camera

_LINEAR, FRACTIONS, MAGNITUDES = ("relative", "counts"), ("ppm", "ppt", "%", "percent"), {"mag": 1, "mmag": 1e-3}


class Table(Reader):
    """Tables of text, FITS, VOTable, Parquet or xlsx: one for each camera, or with a column of cameras.

    Parameters
    ----------
    time, flux, flux_err, camera, quality : name, or number from 0, optional
        Columns. False for ``flux_err``, ``camera`` or ``quality`` says that there is none.
        A list for ``flux``, and for ``flux_err``, gives a column for each camera.
    flux_unit : "counts", "relative", "ppm", "ppt", "percent", "mag" or "mmag", optional
    time_format : "jd", "mjd", "bjd", "bmjd", "hjd", "btjd", "bkjd", "days", "hours", "minutes" or "seconds", optional
        A scale and an offset may follow, as in "bjd_utc-2450000".
    """

    name = "table"
    fallback = True

    def __init__(
        self,
        *,
        time: Choice = None,
        flux: Choice | Sequence[str | int] = None,
        flux_err: Choice | Sequence[str | int] = None,
        camera: Choice = None,
        quality: Choice = None,
        flux_unit: str | None = None,
        time_format: str | None = None,
    ) -> None:
        self.time, self.flux, self.flux_err, self.camera, self.quality = time, flux, flux_err, camera, quality
        self.flux_unit, self.time_format = None if flux_unit is None else str(flux_unit).lower(), time_format
        if self.flux_unit not in (None, *_LINEAR, *FRACTIONS, *MAGNITUDES):
            raise RepublicError(
                f"flux_unit must be one of {listing([*_LINEAR, *FRACTIONS, *MAGNITUDES])}, not {flux_unit!r}."
            )

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return is_table(path)

    def read(self, path: Path) -> Sequence[Any]:
        curves: list[Any] = []
        for table in read_tables(path):
            if not table.named and (self.time is None or self.flux is None):
                raise RepublicError(
                    f"{path} has no header that names its {len(table.values)} columns. Give their numbers from 0, as "
                    "in time=0, flux=1, flux_err=2, camera=3 (--time 0 --flux 1 on the command line)."
                )
            time_key, fluxes = time_column(table, self.time), flux_columns(table, self.flux)
            listed = isinstance(self.flux_err, list | tuple)
            wanted: Any = self.flux_err if listed else [self.flux_err] * len(fluxes)
            if len(wanted) != len(fluxes):
                raise RepublicError(f"{path}: give flux_err= a column for each of the {len(fluxes)} flux columns.")
            errors = [
                error_column(table, one, key, len(fluxes) > 1) for one, key in zip(wanted, fluxes.values(), strict=True)
            ]
            for (band, flux), error in zip(fluxes.items(), errors, strict=True):
                roles = {"time": time_key, "flux": flux, "flux_err": error} | self._labels(table)
                if len(set(taken := [key for key in roles.values() if key is not None])) < len(taken):
                    raise RepublicError(f"{path}: one column was chosen twice ({roles}). Numbers count from 0.")
                curves += self._cameras(table, roles, [table.part, band], {*taken, *fluxes.values(), *errors})
        if count := sum(curve["placeholder"].sum() for curve in curves if "placeholder" in curve.colnames):
            warn(
                f"{path}: {count} rows hold a placeholder (such as 99.99, -99 or 0) or a limit, and no measurement. "
                'Their flux is NaN, and the column "placeholder" marks them.'
            )
        return curves

    def _labels(self, table: Columns) -> dict[str, str | None]:
        camera = pick(table, self.camera, "camera", CAMERA)
        if (
            self.camera is None
            and re.fullmatch(BAND_COLUMN, camera or "")
            and len(set(table.values[camera or ""].tolist())) < 2
        ):
            camera = None  # several cameras may well have the same filter
        return {"camera": camera, "quality": pick(table, self.quality, "quality", QUALITY)}

    def _cameras(self, table: Columns, roles: dict[str, Any], prefix: list[Any], taken: set[Any]) -> Iterator[Any]:
        path, times = Path(table.source), read_time(table, roles["time"], self.time_format)
        if not len(times.values):
            raise RepublicError(f"{path} has no rows.")
        flux, limits = measured(table, roles["flux"])
        if roles["flux"] != "mag" and "mag" in table.values and "limit" in table.values:  # as ASAS-SN marks them
            limits |= measured(table, "mag")[1]
        columns = {"flux": flux} | {role: table.numbers(roles[role]) for role in ("flux_err", "quality") if roles[role]}
        if self.quality is None and np.count_nonzero(np.nan_to_num(columns.get("quality", 0))) > len(flux) / 2:
            raise RepublicError(
                f'{path}: most of "{roles["quality"]}" is not zero, so it may not mark bad points. Pass '
                f'quality=False (--quality none) to ignore it, or quality="{roles["quality"]}" to obey it.'
            )
        unit = self.flux_unit or _flux_unit(table, roles["flux"], flux)
        columns |= _other_columns(table, taken) | ({"input_flux": flux} if unit not in _LINEAR else {})
        columns |= {name: table.numbers(key) for name, key in comparison_columns(table, roles["flux"]).items()}
        meta = times.meta() | {"MERGED": table.meta.get("CREATOR") == "republic-fw"} | _star(table, roles["flux"])
        for label, rows in self._groups(table, roles["camera"], times.values):
            own = {key: values[rows] for key, values in columns.items()}
            _blank_placeholders(own, limits[rows], unit == "mag")
            name = " ".join(filter(None, [*prefix, label]))
            named = meta | ({"CAMERA_NAME": name} if name else {})
            if unit in MAGNITUDES:  # so that a camera's files can be joined at their true levels
                named["MAG_ZERO"] = finite_median(own["flux"]) * MAGNITUDES[unit]
            own["flux"], errors = linear_flux(own["flux"], own.get("flux_err"), unit)
            own |= {} if errors is None else {"flux_err": errors}
            yield light_curve(path, times.values[rows], own, named, times.axis_system)

    def _groups(self, table: Columns, key: str | None, time: Array) -> Iterator[tuple[str | None, Any]]:
        if key is not None:
            ours = table.meta.get("CONTENT") == "republic-fw cameras"  # a ' keeps a spreadsheet from running a name
            for name, rows in rows_by_camera(Path(table.source), table.values[key], in_order=ours):
                yield name.removeprefix("'" * ours), rows
            return
        if self.camera is None and np.count_nonzero(np.diff(np.sort(time)) == 0) > 0.45 * len(time):
            raise RepublicError(
                f"{table.source}: most times occur more than once, as if it held several cameras. Name their column "
                "with camera=, or pass camera=False (--camera none)."
            )
        yield None, slice(None)


def _blank_placeholders(columns: dict[str, Array], limits: Array, magnitudes: bool) -> None:
    """Make one camera's placeholders NaN. The values as written stay in ``input_flux``."""
    if (blank := placeholders(columns["flux"], columns.get("flux_err"), magnitudes) | limits).any():
        columns.setdefault("input_flux", columns["flux"])
        columns |= {key: np.where(blank, np.nan, columns[key]) for key in ("flux", "flux_err") if key in columns}
        columns["placeholder"] = blank
    for key, values in columns.items():
        if values.dtype.kind == "f" and values.ndim == 1 and is_auxiliary(key) and (blank := nines(values)).any():
            columns[key] = np.where(blank, np.nan, values)


def _flux_unit(table: Columns, key: str, flux: Array) -> str:
    words = re.findall(r"[a-z]+|%", f"{table.units[key]} {key}")
    stated = next((word for word in words if word in FRACTIONS or word in MAGNITUDES), None)
    if stated or "mag" in key:
        return stated or "mag"
    finite = flux[np.isfinite(flux)]
    if np.count_nonzero(finite <= 0) > len(finite) / 4:
        finite = finite[~placeholders(finite, None, False)]
    typical = float(np.median(finite)) if len(finite) else 1.0
    doubt = "lies around zero" if np.count_nonzero(finite <= 0) > len(finite) / 4 else None
    unlabelled = not table.units[key] and not re.search("flux|counts|sum|sci|source", key)
    if doubt is None and unlabelled and 1e-3 < typical < 30 and not 0.5 < typical < 1.5:
        doubt = f"is about {typical:.3g}, and could be magnitudes"
    if doubt:
        raise RepublicError(
            f'{table.source}: column "{key}" {doubt}. Say what it is with flux_unit= (--flux-unit): '
            f"{listing([*_LINEAR, 'ppm', 'ppt', 'percent', *MAGNITUDES])}."
        )
    return "counts"


def _other_columns(table: Columns, taken: set[Any]) -> dict[str, Array]:
    """The remaining columns, with names that cannot be taken for the chosen ones."""
    numeric, others = table.numeric(), {}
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


def _star(table: Columns, flux: str) -> dict[str, Any]:
    for key in (
        "star",
        "star_id",
        "object",
        "object_id",
        "obj_id",
        "target",
        "tic",
        "tic_id",
        "source_id",
        "id",
        "name",
    ):
        values = table.values.get(key)
        if (
            values is not None
            and len(set(values[:: len(values) // 10_000 + 1 | 1].tolist())) > 1
            and len(set(values[:1000].tolist())) < min(len(values), 1000) / 2
        ):
            raise RepublicError(f'{table.source}: column "{key}" names several stars. Save one file for each star.')
    name = table.meta.get("OBJECT")
    meta: dict[str, Any] = {"OBJECT": name, "LABEL": name} if isinstance(name, str) and name else {}
    meta |= {
        key: table.meta[key] for key in ("RA", "DEC", "RA_OBJ", "DEC_OBJ") if isinstance(table.meta.get(key), float)
    }
    if aperture := re.search(r"_(t\d+)(_n)?$", flux):
        meta |= {"APERTURE": aperture[1]} | ({"DIVIDED": True} if flux.startswith("rel_") else {})
    return meta
