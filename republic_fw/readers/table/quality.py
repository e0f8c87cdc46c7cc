"""Which rows a table marks as bad."""

import re
from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...common.errors import RepublicError, listing, warn
from ...star.conversion import bad_flags
from .columns import BLANKS, Columns
from .formats import Format
from .roles import Choices, as_option, listed, pick

_QUALITY = (r"quality(_?flags?)?", r"sap_quality", r"flags?|status")
_MARKS_THE_GOOD = re.compile(r"(.*_)?(ok|good|valid|use|keep)(_.*)?")
_GOOD_WORDS = (*BLANKS, "ok", "good", "g", "a", "valid", "clear")
_BOOLEANS = dict.fromkeys(("true", "t", "yes", "y"), "1") | dict.fromkeys(("false", "f", "no", "n"), "0")


def quality_columns(table: Columns, choice: Choices, known: Format) -> list[str]:
    """The columns of flags to obey. A ``~`` before one says that it marks the good rows."""
    if choice is None:
        stated = [key for key in known.quality if key in table.values and table.is_filled(key)]
        return list(dict.fromkeys(filter(None, [pick(table, "quality", _QUALITY), *stated])))
    return [_inverted(table, one[1:]) if str(one)[:1] == "~" else table.find(one, "quality") for one in listed(choice)]


def _inverted(table: Columns, name: str) -> str:
    is_number = re.fullmatch(r"-?\d+", name) and name not in table.names.values()
    return "~" + table.find(int(name) if is_number else name, "quality")


def quality_of(table: Columns, keys: Sequence[str], known: Format, guessed: bool) -> Array:
    """Each row's first flag that is not zero. A guessed column that would reject most rows is refused."""
    quality = None
    for key in keys:
        flags = _flags(table, key, known.good if guessed or key in known.quality else None)
        bad = bad_flags(flags, mission_of(table, [key]))
        if guessed and key not in known.quality and np.count_nonzero(bad) > len(flags) / 2:
            raise RepublicError(
                f'{table.source}: most of "{key}" is not zero, so it may not mark bad points. Pass '
                f'quality=False (--quality none) to ignore it, or quality="{key}" to obey it.'
            )
        flags = flags if len(keys) == 1 else np.where(bad, flags, 0)  # mixed with others, bits lose their meaning
        quality = flags if quality is None else np.where(quality != 0, quality, flags)
    return np.asarray(quality)


def mission_of(table: Columns, keys: list[str]) -> str:
    """The mission whose bits one column holds, by the file's header or by the columns of its pipeline."""
    if keys not in (["quality"], ["sap_quality"]):
        return "TESS" * (keys == ["tess_flags"])
    if stated := table.meta.get("TELESCOP") or table.meta.get("MISSION"):
        return str(stated)
    if {"sap_quality", "bkjd"} & table.values.keys():
        return "Kepler"
    return "TESS" * ("btjd" in table.values or {"cadenceno", "pdcsap_flux"} <= table.values.keys())


def _flags(table: Columns, key: str, good: Sequence[str] | None) -> Array:
    """A column as numbers of which 0 is good. Without ``good`` words, the commonest is, unless we know one."""
    import pandas as pd

    inverted = key.startswith("~") or bool(_MARKS_THE_GOOD.fullmatch(key))
    key = key.removeprefix("~")
    if table.values[key].dtype != object:
        return 1.0 * (table.numbers(key) == 0) if inverted else table.numbers(key)
    rows, cells = pd.factorize(table.values[key])
    words = [_BOOLEANS.get(word, word) for word in (str(cell).strip().lower() for cell in cells)]
    if good is None:
        is_known = any(word in _GOOD_WORDS or word.isdigit() for word in words)
        good = [] if is_known else [words[np.bincount(rows).argmax()]]
    return np.array([0.0 if word in (*good, *_GOOD_WORDS) else _flag(word, inverted) for word in words])[rows]


def _flag(word: str, inverted: bool) -> float:
    try:
        return float(float(word) == 0) if inverted else float(word)
    except ValueError:
        return 1.0


def yes_or_no(cells: Array) -> Array:
    """A column of words as booleans, if all that it says is yes or no; otherwise as text. A blank cell says no."""
    text = cells.astype(str)
    words, rows = np.unique(np.strings.lower(np.strings.strip(text)), return_inverse=True)
    if not any(words) or not set(words) <= {*_BOOLEANS, ""}:
        return text
    return np.array([_BOOLEANS.get(word) == "1" for word in words])[rows]


def as_flag(table: Columns, key: str) -> str | None:
    """How to give a column as ``quality``, if it holds 0 and 1, or else one usual value and few others."""
    flags = np.nan_to_num(_flags(table, key, None))
    if not flags.any() or flags.all() or (flags % 1).any():
        return None
    cells = table.values[key]
    if set(map(str.lower, map(str, set(cells)))) <= _BOOLEANS.keys() if cells.dtype == object else np.ptp(flags) == 1:
        return key if flags.mean() <= 0.5 else None if _MARKS_THE_GOOD.fullmatch(key) else f"~{key}"
    return key if np.count_nonzero(flags) <= len(flags) / 3 else None


def warn_of_unused_flags(table: Columns, used: Sequence[str], found: Sequence[str]) -> None:
    """Name the unused columns that hold what flags do."""
    if found:
        key, option = found[0], str(as_flag(table, found[0]))
        warn(
            f"{table.source}: {listing(found)} may mark bad rows, and was not used. Pass "
            f"quality={as_option([*used, option])} to leave the marked rows out, or quality={as_option(used)} to keep "
            f'them. If it tells cameras apart, pass camera="{key}".'
        )
