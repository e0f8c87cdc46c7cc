"""Find a table's time column, and what its numbers mean."""

import re
from typing import Any

import numpy as np

from ..common.arrays import Array, typical_step
from ..common.errors import RepublicError, listing
from .tables import Columns

# The astropy format and scale of each name. Barycentric dates are TDB, and the others UTC, by convention.
_FORMATS = {
    "bjd": ("jd", "tdb"),
    "btjd": ("btjd", "tdb"),
    "bkjd": ("bkjd", "tdb"),
    "bmjd": ("mjd", "tdb"),
    "hjd": ("jd", "utc"),
    "jd": ("jd", "utc"),
    "mjd": ("mjd", "utc"),
}
_PER_DAY = {"days": 1.0, "hours": 24.0, "minutes": 1440.0, "seconds": 86400.0}
_UNITS = {"d": "days", "day": "days", "h": "hours", "hr": "hours", "min": "minutes", "s": "seconds", "sec": "seconds"}
_EPOCHS = {2457000.0: "btjd", 2454833.0: "bkjd", 2400000.5: "mjd"}
_PLAIN = re.compile(r"(mid_?|onboard_|obs_?)?time(_(s|sec|d|days?|seconds|mid))?|t|tmid|seconds")
_DATE = re.compile(rf"(?:time_?)?({'|'.join(_FORMATS)})(?:_?(?:tdb|utc|tt|mid|obs|time|\d{{7}}(?:_\d+)?))*")


def time_column(table: Columns, choice: str | int | None) -> str:
    """The chosen column, or else the best corrected of the usual ones."""
    if choice is not None:
        return table.find(choice, "time")
    dates = {key: match[1] for key in table.values if (match := _DATE.fullmatch(key))}
    ranked = sorted(dates, key=lambda key: (list(_FORMATS).index(dates[key]), "tdb" not in key))
    found = ranked or [key for key in table.values if _PLAIN.fullmatch(key)]
    if not found:
        raise RepublicError(
            f"{table.source} has no time column that we know. Choose one with time=: {listing(table.values, 40)}."
        )
    if f"{found[0]}_2" in table.values:
        raise RepublicError(f'{table.source} has two columns named "{found[0]}". Choose one by number, with time=.')
    return found[0]


def read_time(table: Columns, key: str, time_format: str | None) -> tuple[Array, str | None, str, str]:
    """Days; their astropy format (None for bare days) and scale; and the kind of date, for comparing files."""
    column: Any = table.values[key]
    if hasattr(column, "jd1"):
        form = column.format if column.format in ("jd", "mjd", "btjd", "bkjd") else "jd"
        return np.asarray(np.ma.filled(column.to_value(form), np.nan), float), form, column.scale, "days"
    values, unit = table.numbers(key), table.units[key]
    words = re.findall(r"[a-z]+|\d+(?:\.\d+)?", re.sub(r"(\d)_(\d)", r"\1.\2", f"{key} {unit}"))
    if time_format is not None:
        words = re.findall(r"[a-z]+", str(time_format).lower())
        if not words or not (words[0] in _FORMATS or _UNITS.get(words[0], words[0]) in _PER_DAY):
            raise RepublicError(f"time_format must be one of {listing([*_FORMATS, *_PER_DAY])}, not {time_format!r}.")
    elif key == "time" and table.meta.get("TIME_FORMAT") in _FORMATS and "TIME_SCALE" in table.meta:
        return values, table.meta["TIME_FORMAT"], table.meta["TIME_SCALE"], "days"
    elif (epoch := _header_epoch(table.meta)) is not None and not _DATE.fullmatch(key):
        values = values / _PER_DAY.get(_UNITS.get(unit or str(table.meta.get("TIMEUNIT")), ""), 1)
        scale = str(table.meta.get("TIMESYS", "tdb")).lower()
        form = _EPOCHS.get(epoch, "jd")
        return (
            values + (epoch if form == "jd" else 0),
            form,
            scale if scale in ("utc", "tt", "tai") else "tdb",
            "days",
        )
    kind = next(
        (name for word in words for name in _FORMATS if re.fullmatch(f"(time)?{name}(tdb|utc|tt)?", word)), None
    )
    if kind is not None:
        form, scale = _FORMATS[kind]
        scale = next((name for word in words for name in ("tdb", "utc", "tt") if word.endswith(name)), scale)
        epoch = next((float(word) for word in words if re.fullmatch(r"24\d{5}(\.\d+)?", word)), None)
        if epoch is not None:
            form = _EPOCHS.get(epoch, "jd")
            values = values + (epoch if form == "jd" else 0)
        if form == "mjd" and np.nanmedian(values) > 2e6:
            raise RepublicError(
                f'{table.source}: "{key}" holds full Julian dates. Say which, with time_format="jd" or "bjd".'
            )
        if form == "jd" and np.nanmedian(values) < 2e6:  # shortened by an amount that the file does not give
            return values, None, "tdb", kind
        return values, form, scale, "bjd" if kind.startswith("b") else kind.replace("mjd", "jd")
    span = next((name for word in words if (name := _UNITS.get(word, word)) in _PER_DAY), None)
    finite = values[np.isfinite(values)]
    if span is None and len(finite) and not 2.4e6 < finite.min() <= finite.max() < 2.5e6:
        step = typical_step(np.sort(finite[:20_000]))
        if step >= 0.5:
            raise RepublicError(
                f'{table.source}: times in "{key}" step by {step:g}, which could be seconds or days. '
                'Say which, with time_format="seconds" or "days".'
            )
    return values / _PER_DAY[span or "days"], None, "tdb", "days"


def _header_epoch(meta: dict[str, Any]) -> float | None:
    """The Julian date of time zero, from a FITS header."""
    for prefix, shift in (("BJDREF", 0.0), ("JDREF", 0.0), ("MJDREF", 2400000.5)):
        if prefix in meta or f"{prefix}I" in meta:
            return shift + float(meta.get(prefix, meta.get(f"{prefix}I", 0) + meta.get(f"{prefix}F", 0)))
    return None
