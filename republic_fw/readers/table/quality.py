"""Which rows a table marks as bad."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from republic_fw import RepublicError
from republic_fw.toolkit import Array, Columns, listing, warn

from .formats import Format
from .roles import Choice, is_filled, pick

_QUALITY = (r"(sap_)?quality(_?flags?)?", r"flags?|status")
_FLAG_LIKE = re.compile(
    r".*(flags?|flg|quality|status)(_.*|\d*)|(.*_)?(q|dq|qf|qual|bits|bitmask|errbits|grade|ok|good|bad|valid|use|keep"
    r"|mask(ed)?|exclude(d)?|discard(ed)?|clipped|outliers?|flagged|cloudy?)(_(point|frame|data)s?)?"
    r"|reject.*|bad_?(pix|data|frame).*|blend(ed)?|.*_clip|non_?det.*|(is|upper)_?lim(it)?"
)
_OF_THE_STAR = re.compile(r".*(transit|eclipse|flare|saturation_flag|sat_flag).*")  # saturation has its own rule
_MARKS_THE_GOOD = re.compile(r"(.*_)?(ok|good|valid|use|keep)(_.*)?")
_GOOD_WORDS = ("", "-", "--", "na", "nan", "none", "ok", "good", "g", "a", "valid", "clear")
_YES, _NO = ("true", "t", "yes", "y"), ("false", "f", "no", "n")


def quality_columns(table: Columns, choice: Choice | Sequence[str | int], known: Format) -> list[str]:
    """The columns of flags to obey."""
    if isinstance(choice, list | tuple):
        return [table.find(one, "quality") for one in choice]
    found = [pick(table, choice, "quality", _QUALITY)]  # type: ignore[arg-type]
    found += [key for key in known.quality if choice is None and key in table.values and is_filled(table, key)]
    return list(dict.fromkeys(filter(None, found)))


def quality_of(table: Columns, keys: Sequence[str], known: Format, guessed: bool) -> Array:
    """Each row's first flag that is not zero. A guessed column that would reject most rows is refused."""
    quality = None
    for key in keys:
        flags = _flags(table, key, known.good if guessed or key in known.quality else _usual_word(table, key))
        if guessed and key not in known.quality and np.count_nonzero(np.nan_to_num(flags)) > len(flags) / 2:
            raise RepublicError(
                f'{table.source}: most of "{key}" is not zero, so it may not mark bad points. Pass '
                f'quality=False (--quality none) to ignore it, or quality="{key}" to obey it.'
            )
        quality = flags if quality is None else np.where(np.nan_to_num(quality) != 0, quality, flags)
    return np.asarray(quality)


def _usual_word(table: Columns, key: str) -> tuple[str, ...]:
    """The commonest word of a column that has none for good rows that we know."""
    counts = (
        Counter(str(cell).strip().lower() for cell in table.values[key])
        if table.values[key].dtype == object
        else Counter()
    )
    if not counts or any(word in (*_GOOD_WORDS, *_YES, *_NO) or word.isdigit() for word in counts):
        return ()
    return (counts.most_common(1)[0][0],)


def _as_option(keys: Sequence[str]) -> str:
    return listing(keys) if len(keys) == 1 else f"[{listing(keys, len(keys))}]"


def _flags(table: Columns, key: str, good: Sequence[str] = ()) -> Array:
    """A column as numbers of which 0 is good. One named like ``good`` marks the good rows instead."""
    inverted = bool(_MARKS_THE_GOOD.fullmatch(key))
    if table.values[key].dtype != object:
        return 1.0 * (table.numbers(key) == 0) if inverted else table.numbers(key)
    cells, rows = np.unique(table.values[key].astype(str), return_inverse=True)
    return np.array([0.0 if cell in good else _flag(cell, inverted) for cell in np.char.lower(cells).tolist()])[rows]


def _flag(text: str, inverted: bool) -> float:
    if text in _GOOD_WORDS:
        return 0.0
    try:
        value = 1.0 if text in _YES else 0.0 if text in _NO else float(text)
    except ValueError:
        return 1.0
    return float(value == 0) if inverted else value


def warn_of_unused_flags(table: Columns, used: Sequence[str], unused: Sequence[str]) -> None:
    """Name the columns that are called what flags are, and that mark some rows and not others."""
    named = [key for key in unused if _FLAG_LIKE.fullmatch(key) and not _OF_THE_STAR.fullmatch(key)]
    varying = [key for key in named if len(set(table.values[key].astype(str))) > 1]
    marked = {key: np.nan_to_num(_flags(table, key)) for key in varying}
    if found := [key for key, flags in marked.items() if flags.any() and not (flags % 1).any()]:
        warn(
            f"{table.source}: {listing(found)} may mark bad rows, and was not used. Pass "
            f"quality={_as_option([*used, *found])} to leave the marked rows out, or "
            f"quality={_as_option(used) if used else False} to keep them."
        )
