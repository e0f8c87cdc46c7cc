"""Find a table's time column, and what its numbers mean."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, finite_median, typical_step
from ...common.errors import RepublicError, listing, warn
from ...common.units import TimeSystem
from .columns import Columns, parse_numbers

# Barycentric dates are TDB, and the others UTC, by convention. The best corrected come first.
_DATES = {
    "bjd": TimeSystem("jd", "tdb", "bjd"),
    "btjd": TimeSystem("btjd", "tdb", "bjd"),
    "bkjd": TimeSystem("bkjd", "tdb", "bjd"),
    "bmjd": TimeSystem("mjd", "tdb", "bjd"),
    "hjd": TimeSystem("jd", "utc", "hjd"),
    "hmjd": TimeSystem("mjd", "utc", "hjd"),
    "jd": TimeSystem("jd", "utc", "jd"),
    "mjd": TimeSystem("mjd", "utc", "jd"),
    "gjd": TimeSystem("jd", "utc", "jd"),  # geocentric: within 21 ms of the observer's
}
SECONDS = {"ms": 1e-3} | dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
SECONDS |= dict.fromkeys(("min", "minutes"), 60.0) | dict.fromkeys(("h", "hr", "hours"), 3600.0)
SECONDS |= dict.fromkeys(("d", "day", "days"), 86400.0)
_EPOCHS = {2457000.0: "btjd", 2454833.0: "bkjd", 2400000.5: "mjd"}
_SCALES = ("tdb", "utc", "tt", "tai", "tcb", "tcg")
_OLD_SCALES = {"tdt": "tt", "et": "tt", "iat": "tai", "gps": "tai", "gmt": "utc", "ut": "utc", "ut1": "utc"}
_POSITIONS = {"bar": "bjd", "sol": "bjd", "hel": "hjd", "top": "jd", "geo": "jd", "loc": "jd"}
_PLAIN = re.compile(
    r"(mid_?|onboard_|obs_?)?time(_(s|sec|d|days?|seconds|mid|utc|tdb|tt|tai|24\d{5}(_\d)?))*|t|tmid|seconds"
)
_DATE = re.compile(
    rf"(?:time_?|t?mid_?|obs_?)?({'|'.join(_DATES)})(?:_?(?:{'|'.join(_SCALES)}|mid|obs|time|\d{{5,7}}(?:_\d+)?))*"
)
_DATE_WORD = re.compile(rf"(?:time|t?mid|obs)?({'|'.join(_DATES)})(?:{'|'.join(_SCALES)})?")
_CENTRE = r"(?P<centre>hel(?:io(?:centric)?)?|bary(?:centric)?)"
_SPELLINGS = (  # of HJD, BJD and their modified forms
    re.compile(rf"(?<![a-z])(?P<date>m?jd)[_ ]?{_CENTRE}(?![a-z])"),
    re.compile(rf"(?<![a-z]){_CENTRE}_?(?P<date>m?jd)(?![a-z])"),
)
_CORRECTED = re.compile(r"heliocentric|barycentric|(?<![a-z])[hb]m?jd(?![a-z])", re.I)
_EDGES = ("start", "beg", "begin", "end", "stop")  # of an exposure
_FILLED = 0.95  # of the rows that any column of times fills
_ZEROS = {"jd": 0.0} | {form: zero for zero, form in _EPOCHS.items()}
_FRAME_CARDS = ("TIME_REFERENCE_FRAME", "TIME_SYSTEM", "TIME_STANDARD", "DATE_TYPE")
_NO_STATEMENT = re.compile(r"\b(not?|without|uncorrected)\b|\d:\d\d", re.I)  # a denial, or a time of day
_FULL = 2e6  # days; a smaller Julian date has been shortened


class Times(NamedTuple):
    """Days in their system. ``bare`` ones have none but lightkurve's default, as the file does not state it."""

    values: Array
    system: TimeSystem
    bare: bool = False

    def meta(self) -> dict[str, Any]:
        """What a light curve must say of these times, beside its ``Time``."""
        if self.bare and self.system.kind:  # a date that was shortened by an amount that the file does not give
            return {"TIME_KIND": self.system.kind, "TIME_SHORTENED": self.system.scale}
        return {"TIME_KIND": self.system.kind or "days"} if self.bare or self.system.kind else {}

    @property
    def axis_system(self) -> TimeSystem:
        """The system in which to make a ``Time`` of the values."""
        return TimeSystem() if self.bare else self.system


def time_column(table: Columns, choice: str | int | None) -> str:
    """The chosen column, or else the best corrected of the usual ones that nearly all rows fill."""
    if choice is not None:
        return table.find(choice, "time")
    dates = {key: match[1] for key in table.values if (match := _DATE.fullmatch(_respelled(key)))}
    ranked = sorted(dates, key=lambda key: (list(_DATES).index(dates[key]), "tdb" not in key, "24" in key))
    found = [*ranked, *(key for key in table.values if _PLAIN.fullmatch(key))]
    counts = [_filled(table.values[key]) for key in found]
    if not found or (not max(counts) and len(table.values[found[0]])):
        others = listing([key for key in table.values if key not in found], 40)
        raise RepublicError(f"{table.source} has no time column that we can read. Choose one with time=: {others}.")
    key = next(key for key, count in zip(found, counts, strict=True) if count >= _FILLED * max(counts))
    if f"{key}_2" in table.values:
        raise RepublicError(f'{table.source} has two columns named "{key}". Choose one by number, with time=.')
    return key


def _respelled(name: str) -> str:
    """A column's name with its date as `_DATES` has it, and its offset as one number: ``jd_helio`` is ``hjd``."""
    name = re.sub(r"(?<![a-z])m([hb])jd", r"\1mjd", name.replace("j_d", "jd"))
    for spelling in _SPELLINGS:
        name = spelling.sub(lambda match: match["centre"][0] + match["date"], name)
    return re.sub(r"(?<!\d)2_(4\d\d)_(\d{3})(?!\d)", r"2\1\2", name)


def _filled(column: Any) -> int:
    return len(column) if hasattr(column, "jd1") else int(np.isfinite(parse_numbers(column)[0]).sum())


def read_time(table: Columns, key: str, time_format: str | None) -> Times:
    """A column of times at mid-exposure, by ``time_format``, or else by what the file says of it."""
    header = (table.meta if "XTENSION" in table.meta else {}) | table.clocks.get(key, {})
    times = _stamps(table, key, time_format, header if time_format is None else {})
    _refuse_implausible(table, key, times)
    if time_format is None and times.system.kind == "jd":
        _warn_of_remarks(table, key)
    edge = next((word for word in _words(key) if word in _EDGES), None)
    if edge and time_format is None and "TIMEPIXR" not in header:
        warn(
            f'{table.source}: "{key}" is named for the {edge} of each exposure, but counts as its middle. Move the '
            "times by half an exposure; or, to take them as they are, give time_format=."
        )
    early = 0.5 - float(header.get("TIMEPIXR", 0.5))
    if not early or (key != "time" and "time" in table.values):  # the keyword is then of that other column
        return times
    if "TIMEDEL" not in header:
        warn(f"{table.source}: TIMEPIXR says that the times are not at mid-exposure, but no TIMEDEL says by how much.")
        return times
    unit = header.get("TIMEUNIT") or (table.units[key] if table.units[key] in SECONDS else "s")
    return times._replace(values=times.values + early * float(header["TIMEDEL"]) / _per_day(table, unit))


def _warn_of_remarks(table: Columns, key: str) -> None:
    """Observers often head a column "JD", and say in a sentence above it that the dates are corrected."""
    if any(_CORRECTED.search(_respelled(other)) for other in table.values):  # the sentence is then of that column
        return
    for remark in table.remarks:
        if (match := _CORRECTED.search(remark)) and not _NO_STATEMENT.search(remark):
            date = match[0][0].lower() + ("mjd" if "mjd" in key else "jd")
            warn(
                f'{table.source}: "{key}" is read as the observer\'s own date, but a remark says "{match[0]}". If that '
                f'is of these times, pass time_format="{date}"; if not, time_format="{date[1:]}".'
            )
            return


def _refuse_implausible(table: Columns, key: str, times: Times) -> None:
    """Dates before 1800 or after 2100; before 1900 if not JD, since a shortened MJD lands there."""
    values = times.values
    ours = any(str(table.meta.get(key)).startswith("republic-fw") for key in ("CREATOR", "CONTENT"))
    if ours or times.system.label == "Time":
        return  # these may be days from any zero
    if times.bare:
        wrong = (values > _FULL) & (finite_median(values) < _FULL) & bool(times.system.kind)
    else:
        years = 2000 + (values + _ZEROS[times.system.day_format] - 2451545) / 365.25
        wrong = (years < (1800 if times.system.day_format == "jd" else 1900)) | (years > 2100)
    if not wrong.any():
        return
    row = int(wrong.argmax())
    if np.count_nonzero(wrong) < np.count_nonzero(np.isfinite(values)):
        remedy = "beside the others. Correct it, or leave the cell empty."
    else:
        remedy = f'as {times.system.label}. Say what it is with time_format=, as in "bjd", "bjd-2450000" or "days".'
    raise RepublicError(
        f'{table.source}: "{key}" is {values[row]:.10g} in {table.place(row)}, which is no plausible date {remedy}'
    )


def _explained(table: Columns, key: str, words: list[str]) -> list[str]:
    """The words of a column's name, with the kind, scale and offset that the file's description adds to them."""
    text = _description(table, key)
    named = _date_of(words)
    scales = {word for word in _words(text) if word in _SCALES}
    words = [*words, *scales] if len(scales) == 1 else words
    if (date := _described_date(text, named)) is None:
        return words
    offsets = [] if "mjd" in date else re.findall(r"(?:-|minus)\s*(24\d{5}(?:\.\d+)?)", text)
    return [date, *words, *offsets[:1]]


def _description(table: Columns, key: str) -> str:
    """What a file says of a column of times, in lower case."""
    cards = [f"COLUMN_{key.upper()}"]
    others = (_respelled(other) for other in table.values if other != key)
    if not any(map(_DATE.fullmatch, others)):  # or the cards may be of that column
        cards += [*_FRAME_CARDS, *["TIMESYS"] * ("XTENSION" not in table.meta)]
    texts = [table.descriptions.get(key), *map(table.meta.get, [key.upper(), *cards])]
    text = " ".join(text.lower() for text in texts if isinstance(text, str) and not _NO_STATEMENT.search(text))
    return re.sub(r"\bfrom\s+\S+", "", text)  # as in "BJD, converted from UTC"


def _described_date(text: str, named: str | None) -> str | None:
    """The kind of date that a description gives to a column whose name says ``named``; None if it leaves that open."""
    if named not in (None, "jd", "mjd"):
        return named
    stated = {name for word in _words(text) if (name := _date_of([word]))}
    if not (named or stated or "julian" in text):
        return None
    modified = "m" * (named == "mjd" or (named is None and ("mjd" in stated or "modified julian" in text)))
    places = {f"{place[0]}jd" for place in ("barycentric", "heliocentric") if place in text}
    date, *others = stated - {"jd", "mjd"} or places or {"jd"}
    if others:
        return None
    return f"{date[:-2]}{modified}jd" if date in ("jd", "hjd", "bjd") else date


def _stamps(table: Columns, key: str, time_format: str | None, header: dict[str, Any]) -> Times:
    column: Any = table.values[key]
    words = _words(_respelled(f"{key} {table.units[key]}"))
    kind = table.meta["TIME_KIND"] if table.meta.get("TIME_KIND") in ("jd", "hjd", "bjd") else ""
    if time_format is not None:
        given = _format_words(time_format)
        keeps_offset = _date_of(given) in ("jd", "hjd", "bjd") and not _offset(given)
        words = given + [word for word in words if word[0].isdigit() and keeps_offset]
    elif hasattr(column, "jd1"):
        own = TimeSystem.of(column)
        named = _DATES[_date_of(words) or "jd"].kind
        system = TimeSystem(own.day_format, own.scale, kind or own.kind or (named if named != "jd" else ""))
        return Times(system.values(column), system)
    elif key == "time" and table.meta.get("TIME_FORMAT") in _DATES and "TIME_SCALE" in table.meta:  # one of our own
        return Times(table.numbers(key), TimeSystem(table.meta["TIME_FORMAT"], table.meta["TIME_SCALE"], kind))
    elif _header_epoch(header) is None:
        words = _explained(table, key, words)
    name = _date_of(words)
    if hasattr(column, "jd1"):  # its numbers are to be taken in another kind or scale
        values = TimeSystem(_DATES[name].format if name else column.format, column.scale).values(column)
    else:
        values = table.numbers(key)
    if name is not None:
        return _dates(table, key, values, words, _DATES[name], header)
    if (epoch := _header_epoch(header)) is not None:
        return _since_epoch(table, key, values, epoch, header)
    times = _undated(table, key, values, words, header)
    if times.bare and time_format and set(words) & set(_SCALES):
        raise RepublicError(f'{table.source}: "{key}" has no zero, so it can have no scale. Name its kind of date.')
    return times


def _undated(table: Columns, key: str, values: Array, words: list[str], header: dict[str, Any]) -> Times:
    """A column that is named for no kind of date, in a file that states no zero."""
    unit = next((word for word in [*words, str(header.get("TIMEUNIT")).strip()] if word in SECONDS), None)
    if _offset(words) > _FULL > finite_median(values):
        values = values + _offset(words)
    finite = values[np.isfinite(values)]
    is_full = ((finite > 2.4e6) & (finite < 2.5e6)).all()
    if unit is None and not is_full and (step := typical_step(np.sort(finite[:20_000]))) >= 0.5:
        raise RepublicError(
            f'{table.source}: times in "{key}" step by {step:g}, which could be seconds or days. '
            'Say which, with time_format="seconds" or "days", or name their kind of date, as in "mjd".'
        )
    if scale := next((word for word in words if word in _SCALES), None):
        header = {"TREFPOS": header.get("TIMEREF", "UNKNOWN")} | header | {"TIMESYS": scale}
    if "TIMESYS" in header and _per_day(table, unit or "d") == 1 and finite_median(values) > _FULL:
        return _since_epoch(table, key, values, 0.0, header)
    return Times(values / _per_day(table, unit or "d"), TimeSystem(), bare=True)


def _format_words(time_format: str) -> list[str]:
    """The words of the option, if each can be obeyed."""
    first, *rest = _words(str(time_format)) or [""]
    if (_date_of([first]) or first in SECONDS) and len(rest) == bool(_offset(rest)) + bool(set(rest) & set(_SCALES)):
        return [first, *rest]
    raise RepublicError(
        f'time_format must be one of {listing(_DATES)}, "days", "hours", "minutes" or "seconds", not {time_format!r}. '
        'A scale and an offset may follow a date, as in "bjd_utc-2450000".'
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+(?:\.\d+)?", re.sub(r"(\d{5})_(\d)", r"\1.\2", text.lower()))


def _date_of(words: list[str]) -> str | None:
    """The first kind of date that some words name."""
    return next((match[1] for match in map(_DATE_WORD.fullmatch, words) if match), None)


def _offset(words: list[str]) -> float:
    return next((float(word) for word in words if re.fullmatch(r"\d{5,7}(\.\d+)?", word)), 0.0)


def _counted_from(zero: float, days: Array, scale: str, kind: str) -> Times:
    """Days since a Julian date, in the format that has this zero. astropy knows BTJD and BKJD only in TDB."""
    form = _EPOCHS.get(zero, "jd") if scale == "tdb" or zero == _ZEROS["mjd"] else "jd"
    is_short = not zero and finite_median(days) < _FULL
    return Times(days + zero if form == "jd" else days, TimeSystem(form, scale, kind), bare=is_short)


def _dates(table: Columns, key: str, values: Array, words: list[str], usual: TimeSystem, header: Any) -> Times:
    """A column that is named for a kind of date."""
    named = next((scale for word in words for scale in _SCALES if word.endswith(scale)), None)
    scale, lead = (named, 0.0) if named else _header_scale(table, header, usual.scale)
    kind = usual.kind if usual.kind != "jd" else _header_kind(header) or "jd"
    zero, offset, middle = _ZEROS[usual.format], _offset(words), finite_median(values)
    if zero and middle > _FULL:
        raise RepublicError(f'{table.source}: "{key}" holds full Julian dates. Say which: time_format="jd" or "bjd".')
    whole = "time" in table.values and (zero or middle > _FULL)  # TIMEZERO is then of that other column
    values = values + lead + (0 if whole else _header_offset(table, header))
    if not offset and (not zero or (usual.format == "mjd" and middle < 15_000)):
        offset = _header_epoch(header) or 0.0
    if offset > _FULL > middle:
        return _counted_from(offset, values, scale, kind)
    return _counted_from(zero, values + offset if middle < offset < _FULL else values, scale, kind)


def _since_epoch(table: Columns, key: str, values: Array, epoch: float, header: Any) -> Times:
    """Times as section 9 of the FITS standard 4.0 defines them."""
    written = table.units[key] * (table.units[key] not in _SCALES)
    unit = written or header.get("TIMEUNIT") or ("d" if finite_median(values) > _FULL > epoch else "")
    if not unit and 0 < typical_step(np.sort(values[np.isfinite(values)][:20_000])) < 0.03:
        raise RepublicError(
            f'{table.source}: "{key}" has no unit, which in FITS means seconds, but its steps look like days. '
            "Set TIMEUNIT in the header, or say what it is with time_format=."
        )
    barycentric = any(card.startswith("BJDREF") for card in header)
    unknown = header.get("TIMESYS") == "UNKNOWN" and _header_kind(header) == "bjd"
    scale, lead = _header_scale(table, header, "tdb" if barycentric or unknown else "utc")
    open_kind = scale in ("tdb", "tcb") or "TREFPOS" in header
    kind = "bjd" if barycentric else _header_kind(header) or ("" if open_kind else "jd")
    days = values / _per_day(table, unit or "s")
    if epoch > _FULL and finite_median(days) > _FULL:  # they are whole already
        epoch = 0.0
    days = days + _header_offset(table, header) + lead
    if not kind and header.get("TIMESYS") == "UNKNOWN":
        return Times(days + epoch, TimeSystem(), bare=True)
    return _counted_from(epoch, days, scale, kind)


def _per_day(table: Columns, unit: str) -> float:
    from astropy.units import Unit

    name = str(unit).strip().lower()
    try:
        return 1.0 if "jd" in name else 86400 / (SECONDS.get(name) or Unit(name).to("s"))
    except ValueError:
        raise RepublicError(f'{table.source}: "{unit}" is not a unit of time. Give one with time_format=.') from None


def _header_offset(table: Columns, header: Any) -> float:
    offset = header.get("TIMEOFFS", header.get("TIMEZERO", header.get("TIMEZERI", 0) + header.get("TIMEZERF", 0)))
    return offset and float(offset) / _per_day(table, header.get("TIMEUNIT", "s"))


def _header_scale(table: Columns, header: Any, usual: str) -> tuple[str, float]:
    """The scale, and the days to add to be in it."""
    stated = str(header.get("TIMESYS") or usual).replace("UNKNOWN", usual).partition("(")[0].strip().lower()
    scale = _OLD_SCALES.get(stated, stated)
    if scale not in _SCALES:
        raise RepublicError(f'{table.source}: TIMESYS "{stated}" is not known. Name the times with time_format=.')
    return scale, 19 / 86400 * (stated == "gps")


def _header_kind(header: Any) -> str:
    return _POSITIONS.get(str(header.get("TREFPOS") or header.get("TIMEREF")).lower()[:3], "")


def _header_epoch(header: Any) -> float | None:
    """The Julian date of time zero."""
    for prefix, shift in (("BJDREF", 0.0), ("MJDREF", 2400000.5), ("JDREF", 0.0)):
        if f"{prefix}I" in header:
            return shift + float(header[f"{prefix}I"]) + float(header.get(f"{prefix}F", 0))
        if prefix in header:
            return shift + float(header[prefix])
    if "DATEREF" in header:
        return (np.datetime64(header["DATEREF"]) - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "D") + 2451545
    return None
