"""What a table states of its star and of each camera: the name, the position, the filter and the exposure."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...common.arrays import Array, finite_median
from ...common.errors import RepublicError
from ...common.names import plain_star
from .columns import BLANKS, Columns
from .formats import format_of
from .roles import APERTURE, BAND, BAND_COLUMN, band_of
from .times import SECONDS

STAR_COLUMNS = ("star", "star_name", "starid", "star_id", "object", "object_name", "target", "target_name")
_NUMBERS = ("object_id", "obj_id", "tic", "tic_id", "source_id", "id", "name")
_NAME_CARDS = ("OBJECT", "STAR_NAME", "STAR_ID", "OBJNAME", "OBJECT_NAME", "TARGET", "TARGET_NAME", "TARGNAME")
_FILTER_CARDS = ("FILTER", "FILTER_NAME", "FILTNAME", "BAND", "PASSBAND", "BANDPASS", "TIME_SERIES_DATA_FILTER")
_EXPOSURE_CARDS = ("EXPTIME", "EXPOSURE_TIME", "EXP_TIME", "TEXP", "ITIME", "INTTIME")
EXPOSURE = re.compile(r"(exp(osure)?_?(time)?|t_?exp|i(nt)?_?time)(_(?P<unit>[a-z]+))?")
_NOTHING = (*BLANKS, "unknown")


def star_facts(table: Columns, flux: str) -> dict[str, Any]:
    """The meta that all of a table's cameras share. A table of several stars is refused."""
    _refuse_several_stars(table)
    cells = (table.values[key] for key in STAR_COLUMNS if key in table.values and table.values[key].dtype == object)
    in_rows = [column[0] for column in cells if plain_star(column[0]) == plain_star(column[-1])]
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
    for key in (key for key in (*STAR_COLUMNS, *_NUMBERS) if key in table.values):
        values = table.values[key]
        stars = set(map(plain_star, set(values[:: len(values) // 10_000 + 1 | 1].tolist()))) - set(_NOTHING)
        if len(stars) > 1 and len(set(values[:1000].tolist())) < min(len(values), 1000) / 2:
            raise RepublicError(f'{table.source}: column "{key}" names several stars. Save one file for each star.')


def _first_text(values: Iterable[object]) -> str | None:
    texts = (value.strip() for value in values if isinstance(value, str))
    return next((text for text in texts if text.casefold() not in _NOTHING), None)


def camera_facts(table: Columns, rows: Array | slice, flux: str) -> dict[str, Any]:
    """One camera's ``FILTER`` and ``EXPTIME``, where stated."""
    known = format_of(table)
    keys = [key for key in table.values if key == known.band or re.fullmatch(BAND_COLUMN, key)]
    in_title = table.part if re.fullmatch(BAND, table.part or "", re.I) else None
    columns = [set(table.values[key][rows].tolist()) for key in keys]
    in_rows = [f"{cell:g}" if isinstance(cell, float) else cell for own in columns if len(own) == 1 for cell in own]
    in_header = [] if any(len(own) > 1 for own in columns) else map(table.meta.get, _FILTER_CARDS)
    facts = {
        "FILTER": _first_text([band_of(table, flux), *in_rows, *in_header, in_title]),
        "EXPTIME": _exposure_in_rows(table, rows) or _exposure_in_header(table.meta) or known.exposure,
    }
    return {key: value for key, value in facts.items() if value}


def _exposure_in_rows(table: Columns, rows: Array | slice) -> float | None:
    for key, values in table.values.items():
        if not (match := EXPOSURE.fullmatch(key)) or values.dtype.kind != "f" or values.ndim != 1:
            continue
        counts_frames = len(values) > 1 and (np.diff(values) > 0).mean() > 0.9
        seconds = finite_median(values[rows]) * SECONDS.get(table.units[key] or match["unit"] or "s", np.nan)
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
        if match and (seconds := float(match[1]) * SECONDS.get(match[2] or "s", 0)):
            return seconds
    return None
