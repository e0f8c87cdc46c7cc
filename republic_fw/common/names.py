"""Keys for columns and stars, and short labels for cameras."""

import re
from collections.abc import Sequence
from functools import lru_cache

BRACKETS = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]\s*$")
_SHORT_ENOUGH = 8  # characters


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """A column's name without case, unit or punctuation: ``"DX(pix)"`` is ``"dx"``."""
    return re.sub(r"\W+", "_", BRACKETS.sub("", str(name)).casefold()).strip("_")


def number_in(heading: str) -> str:
    """The bracket that ends a heading such as ``fwhm(13)``, which is an aperture and no unit; else empty."""
    written = BRACKETS.search(heading)
    return written[1].strip() if written and re.fullmatch(r"\s*\d[\d.]*\s*\w*\s*", written[1]) else ""


def plain_star(name: object) -> str:
    """A star's name without what observers vary in writing it: case, spaces and hyphens."""
    return re.sub(r"[\s_]|(?<=[a-z])-", "", str(name).casefold())


def short_names(names: Sequence[str]) -> list[str]:
    """The words in which long names differ, as ``g`` and ``r`` of ``night3_g_phot`` and ``night3_r_phot``."""
    if len(names) < 2 or max(map(len, names)) <= _SHORT_ENOUGH:
        return list(names)
    words = [[word for word in re.split(r"[-_\s/]+|\.(?!\d)", name) if word] for name in names]
    common = set.intersection(*map(set, words))
    short = [" ".join(word for word in own if word not in common) for own in words]
    return short if all(short) and len(set(short)) == len(short) else list(names)
