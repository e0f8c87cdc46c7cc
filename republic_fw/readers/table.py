"""Tables of any kind."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import Reader, RepublicError
from republic_fw.toolkit import (
    Array,
    Columns,
    TimeSystem,
    finite_median,
    head,
    is_fits,
    linear_flux,
    listing,
    read_table,
    read_time,
    text_head,
    time_column,
)

from ._shared import light_curve, rows_by_camera

Choice = str | int | None

# Patterns for column keys, in order of preference.
_FLUX = (
    r"flux_?norm",
    r"flux",
    r"(rel(ative)?|norm(ali[sz]ed)?|diff|target)_?flux(_t1)?|flux_rel",
    r"sap_flux|raw_?flux",
    r"(d|diff_?|delta_?|rel_?)?mag(nitude)?",
    r"counts|(?!.*(err|sig|unc|sky|bkg|back|comp|ref))(.*flux.*|m?mag.*|.*_m?mag)",
)
_ERROR = r"(err(or)?|sig(ma)?|unc(ertainty)?|e|d)"
_CAMERA = (
    r"camera(_?(id|name))?|cam(_?id)?",
    r"action_?id",
    r"tel(escope)?(_?id)?|scope",
    r"inst(rument)?|band|filter|passband",
)
_QUALITY = (r"(sap_)?quality(_?flags?)?", r"flags?|status")
_LINEAR, FRACTIONS, MAGNITUDES = ("relative", "counts"), ("ppm", "ppt", "%", "percent"), {"mag": 1, "mmag": 1e-3}


class Table(Reader):
    """CSV, text, ECSV, IPAC or FITS tables: one for each camera, or one with a camera column.

    Parameters
    ----------
    time, flux, flux_err, camera, quality : name, or number from 0, optional
        Columns. False for ``flux_err``, ``camera`` or ``quality`` says that there is none.
    flux_unit : "counts", "relative", "ppm", "ppt", "percent", "mag" or "mmag", optional
    time_format : "jd", "mjd", "bjd", "bmjd", "hjd", "btjd", "bkjd", "days", "hours", "minutes" or "seconds", optional
        A scale may follow, as in "bjd_utc".
    """

    name = "table"
    fallback = True

    def __init__(
        self,
        *,
        time: Choice = None,
        flux: Choice = None,
        flux_err: Choice = None,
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
        return is_fits(head(path)) or bool(text_head(path).strip())

    def read(self, path: Path) -> Sequence[Any]:
        table = read_table(path)
        if not table.named and (self.time is None or self.flux is None):
            raise RepublicError(
                f"{path} has no header that names its {len(table.values)} columns. Give their numbers from 0, as in "
                "time=0, flux=1, flux_err=2, camera=3 (--time 0 --flux 1 on the command line)."
            )
        time_key = time_column(table, self.time)
        flux_key = _pick(table, self.flux, "flux", _FLUX)
        if flux_key is None:
            raise RepublicError(
                f"{path} has no flux column that we know. Choose one with flux=: {listing(table.values, 40)}."
            )
        roles = {
            "time": time_key,
            "flux": flux_key,
            "flux_err": _pick(table, self.flux_err, "flux_err", _error_patterns(flux_key)),
            "camera": _pick(table, self.camera, "camera", _CAMERA),
            "quality": _pick(table, self.quality, "quality", _QUALITY),
        }
        band = roles["camera"] or ""
        if self.camera is None and re.fullmatch(_CAMERA[-1], band) and len(set(table.values[band].tolist())) < 2:
            roles["camera"] = None  # several cameras may well have the same filter
        taken = [key for key in roles.values() if key is not None]
        if len(set(taken)) < len(taken):
            raise RepublicError(f"{path}: one column was chosen twice ({roles}). Numbers count from 0.")
        time, form, scale, kind = read_time(table, time_key, self.time_format)
        if not len(time):
            raise RepublicError(f"{path} has no rows.")
        columns = {role: table.numbers(key) for role in ("flux", "flux_err", "quality") if (key := roles[role])}
        if self.quality is None and np.count_nonzero(np.nan_to_num(columns.get("quality", 0))) > len(time) / 2:
            raise RepublicError(
                f'{path}: most of "{roles["quality"]}" is not zero, so it may not mark bad points. Pass '
                f'quality=False (--quality none) to ignore it, or quality="{roles["quality"]}" to obey it.'
            )
        unit = self.flux_unit or _flux_unit(table, flux_key, columns["flux"])
        others = _other_columns(table, taken) | ({"input_flux": columns["flux"]} if unit not in _LINEAR else {})
        meta = {"TIME_KIND": kind, "MERGED": table.meta.get("CREATOR") == "republic-fw"} | _star(table)
        groups: Any = (
            [(None, slice(None))] if roles["camera"] is None else rows_by_camera(path, table.values[roles["camera"]])
        )
        if (
            roles["camera"] is None
            and self.camera is None
            and np.count_nonzero(np.diff(np.sort(time)) == 0) > 0.45 * len(time)
        ):
            raise RepublicError(
                f"{path}: most times occur more than once, as if it held several cameras. Name their column with "
                "camera=, or pass camera=False (--camera none)."
            )
        curves = []
        for name, rows in groups:
            own = {key: values[rows] for key, values in (columns | others).items()}
            own["flux"], errors = linear_flux(own["flux"], own.get("flux_err"), unit)
            own |= {} if errors is None else {"flux_err": errors}
            named = meta if name is None else meta | {"CAMERA_NAME": name}
            if unit in MAGNITUDES:  # so that a camera's files can be joined at their true levels
                named = named | {"MAG_ZERO": finite_median(own["input_flux"]) * MAGNITUDES[unit]}
            curves.append(light_curve(path, time[rows], own, named, TimeSystem(form or "jd", scale)))
        return curves


def _pick(table: Columns, choice: Choice, option: str, patterns: Sequence[str]) -> str | None:
    """The chosen column, or the one that matches the first pattern that any does."""
    if choice is not None:
        return None if choice is False else table.find(choice, option)
    for pattern in patterns:
        found = [key for key in table.values if re.fullmatch(f"({pattern})(_2)?", key)]
        if len(found) > 1:
            raise RepublicError(
                f"{table.source}: any of {listing(found)} could be the {option}. Choose with {option}=."
            )
        if found:
            return found[0]
    return None


def _error_patterns(flux: str) -> list[str]:
    stem = "m?mag" if "mag" in flux else "flux"
    own = f"{flux}_?{_ERROR}|{_ERROR}_?{flux}"
    if "flux" in flux:
        own += f"|{flux.replace('flux', 'flux_err')}_?"
    return [f"(?!{flux}$)({own})", f"err(ors?)?|sigma|unc(ertainty)?|[{stem[0]}]_?err"]


def _flux_unit(table: Columns, key: str, flux: Array) -> str:
    words = re.findall(r"[a-z]+|%", f"{table.units[key]} {key}")
    stated = next((word for word in words if word in FRACTIONS or word in MAGNITUDES), None)
    if stated or "mag" in key:
        return stated or "mag"
    finite = flux[np.isfinite(flux)]
    typical = float(np.median(finite)) if len(finite) else 1.0
    doubt = "lies around zero" if np.count_nonzero(finite <= 0) > len(finite) / 4 else None
    unlabelled = not table.units[key] and not re.search("flux|counts", key)
    if doubt is None and unlabelled and typical < 30 and not 0.5 < typical < 1.5:
        doubt = f"is about {typical:.3g}, and could be magnitudes"
    if doubt:
        raise RepublicError(
            f'{table.source}: column "{key}" {doubt}. Say what it is with flux_unit= (--flux-unit): '
            f"{listing([*_LINEAR, 'ppm', 'ppt', 'percent', *MAGNITUDES])}."
        )
    return "counts"


def _other_columns(table: Columns, taken: Sequence[str]) -> dict[str, Array]:
    """The remaining columns, with names that cannot be taken for the chosen ones."""
    numeric, others = table.numeric(), {}
    for key, values in table.values.items():
        if key not in taken and not hasattr(values, "jd1"):
            name = f"input_{key}_column" if key in ("time", "flux", "flux_err", "quality", "input_flux") else key
            others[name] = numeric[key] if key in numeric else values.astype(str) if values.dtype == object else values
    for key in ("quarter", "sector"):
        if key in others:
            others.setdefault("segment", others[key])
    return others


def _star(table: Columns) -> dict[str, Any]:
    for key in ("star", "star_id", "object", "object_id", "obj_id", "target", "tic", "tic_id", "source_id"):
        values = table.values.get(key)
        if (
            values is not None
            and len(set(values[:: len(values) // 10_000 + 1 | 1].tolist())) > 1
            and len(set(values[:1000].tolist())) < min(len(values), 1000) / 2
        ):
            raise RepublicError(f'{table.source}: column "{key}" names several stars. Save one file for each star.')
    name = table.meta.get("OBJECT")
    return {"OBJECT": name, "LABEL": name} if isinstance(name, str) and name else {}
