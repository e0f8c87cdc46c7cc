"""What a table states of its star and of each camera: the name, the position, the filter and the exposure."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from republic_fw import RepublicError
from republic_fw.toolkit import Array, Columns, finite_median

from .formats import Format
from .roles import APERTURE, BAND, BAND_COLUMN

_NAMES = ("star", "star_name", "starid", "star_id", "object", "object_name", "target", "target_name")
_NUMBERS = ("object_id", "obj_id", "tic", "tic_id", "source_id", "id", "name")
_NAME_CARDS = ("OBJECT", "STAR_NAME", "STAR_ID", "OBJNAME", "OBJECT_NAME", "TARGET", "TARGET_NAME", "TARGNAME")
_FILTER_CARDS = ("FILTER", "FILTER_NAME", "FILTNAME", "BAND", "PASSBAND", "BANDPASS", "TIME_SERIES_DATA_FILTER")
_EXPOSURE_CARDS = ("EXPTIME", "EXPOSURE_TIME", "EXP_TIME", "TEXP", "ITIME", "INTTIME")
_EXPOSURE = re.compile(r"(exp(osure)?_?(time)?|t_?exp|i(nt)?_?time)(_(?P<unit>[a-z]+))?")
_SECONDS = dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0) | {"ms": 1e-3, "min": 60.0, "h": 3600.0}
_SECONDS |= {"minutes": 60.0, "hours": 3600.0, "d": 86400.0, "day": 86400.0, "days": 86400.0}
_NOTHING = ("", "na", "n/a", "nan", "none", "null", "unknown", "-", "--")


def star_facts(table: Columns, flux: str) -> dict[str, Any]:
    """The meta that all of a table's cameras share. A table of several stars is refused."""
    _refuse_several_stars(table)
    cells = (table.values[key] for key in _NAMES if key in table.values and table.values[key].dtype == object)
    in_rows = [column[0] for column in cells if _plain(column[0]) == _plain(column[-1])]
    name = _first_text([*map(table.meta.get, _NAME_CARDS), *in_rows])
    meta: dict[str, Any] = {"OBJECT": name, "LABEL": name} if name else {}
    numbers = ("RA", "DEC", "RA_OBJ", "DEC_OBJ", "CROWDSAP")
    meta |= {key: table.meta[key] for key in numbers if isinstance(table.meta.get(key), float)}
    if "CROWDSAP" in meta:
        meta["FLUX_ORIGIN"] = flux
    if aperture := APERTURE.search(flux):
        meta["APERTURE"] = aperture[1]
    if flux == "flux_rel" or (aperture and flux.startswith("rel_")):
        meta["DIVIDED"] = True
    return meta


def _refuse_several_stars(table: Columns) -> None:
    for key in (key for key in (*_NAMES, *_NUMBERS) if key in table.values):
        values = table.values[key]
        stars = set(map(_plain, set(values[:: len(values) // 10_000 + 1 | 1].tolist()))) - set(_NOTHING)
        if len(stars) > 1 and len(set(values[:1000].tolist())) < min(len(values), 1000) / 2:
            raise RepublicError(f'{table.source}: column "{key}" names several stars. Save one file for each star.')


def _plain(name: object) -> str:
    """A star's name without what observers vary in writing it."""
    return re.sub(r"[\s_]|(?<=[a-z])-", "", str(name).casefold())


def _first_text(values: Iterable[object]) -> str | None:
    texts = (value.strip() for value in values if isinstance(value, str))
    return next((text for text in texts if text.casefold() not in _NOTHING), None)


def camera_facts(table: Columns, rows: Array | slice, band: str | None, known: Format) -> dict[str, Any]:
    """One camera's ``FILTER`` and ``EXPTIME``, where stated.

    ``band`` is the one that its flux column is named for.
    """
    keys = [key for key in table.values if key == known.band or re.fullmatch(BAND_COLUMN, key)]
    in_title = table.part if re.fullmatch(BAND, table.part or "", re.I) else None
    columns = [set(table.values[key][rows].tolist()) for key in keys]
    in_rows = [f"{cell:g}" if isinstance(cell, float) else cell for own in columns if len(own) == 1 for cell in own]
    in_header = [] if any(len(own) > 1 for own in columns) else map(table.meta.get, _FILTER_CARDS)
    facts = {
        "FILTER": _first_text([band, *in_rows, *in_header, in_title]),
        "EXPTIME": _exposure_in_rows(table, rows) or _exposure_in_header(table.meta),
    }
    return {key: value for key, value in facts.items() if value}


def _exposure_in_rows(table: Columns, rows: Array | slice) -> float | None:
    for key, values in table.values.items():
        if not (match := _EXPOSURE.fullmatch(key)) or values.dtype.kind != "f" or values.ndim != 1:
            continue
        counts_frames = len(values) > 1 and (np.diff(values) > 0).mean() > 0.9
        seconds = finite_median(values[rows]) * _SECONDS.get(table.units[key] or match["unit"] or "", np.nan)
        if seconds > 0 and not counts_frames:
            return float(seconds)
    return None


def _exposure_in_header(meta: dict[str, Any]) -> float | None:
    """In the files of satellites, EXPOSURE is the sum of all frames, and TIMEDEL the length of one."""
    stated = [meta.get(card) for card in _EXPOSURE_CARDS]
    if "TIMEDEL" in meta:
        stated.append(f"{meta['TIMEDEL']} {meta.get('TIMEUNIT', 's')}")
    elif not {"TELAPSE", "ONTIME", "LIVETIME"} & set(meta):
        stated.append(meta.get("EXPOSURE"))
    for text in stated:
        match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?)\s*([a-z]*)", str(text).strip().lower())
        if match and float(match[1]) > 0 and match[2] in _SECONDS:
            return float(match[1]) * _SECONDS[match[2]]
    return None
