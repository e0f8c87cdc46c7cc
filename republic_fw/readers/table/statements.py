"""What a table's file says beside the numbers, in the terms of a FITS header."""

import re
from collections.abc import Mapping
from typing import Any

from ...common.names import column_key

_STATEMENT = re.compile(
    r"^[ \t]*[#%\\]*[ \t]*(?:@(\w+)[ \t]+|([A-Za-z][\w -]{0,30}?)(?:[\[(](\w+)[\])])?[ \t]*[=:])(.*)$", re.M
)
_FIRST_ROW = re.compile(r"^[ \t]*[-+]?\d", re.M)


def preamble(text: str) -> str:
    """What stands above the first row of numbers."""
    first_row = _FIRST_ROW.search(text)
    return text[: first_row.start() if first_row else 2**14]


def text_statements(text: str) -> dict[str, str]:
    """The lines above the data such as ``# FILTER = V``, ``Object: WASP-12`` or ``@BAND g``.

    A key with two values states neither.
    """
    found: dict[str, set[str]] = {}
    for tag, name, unit, value in _STATEMENT.findall(preamble(text)):
        plain = re.split(r"\s+[/#]\s", value)[0].strip(" \t,;'\"")
        found.setdefault(column_key(tag or name).upper(), set()).add(f"{plain} {unit}".strip())
    return {key: values.pop() for key, values in found.items() if len(values) == 1}


def flattened(meta: Mapping[str, Any]) -> dict[str, Any]:
    """An astropy table's meta, with its keys in capitals too, and with IPAC's keywords among them."""
    keywords = meta.get("keywords")
    stated = dict(meta)
    if isinstance(keywords, Mapping):
        stated |= {key: entry.get("value") if isinstance(entry, Mapping) else entry for key, entry in keywords.items()}
    return {str(key).upper(): value for key, value in stated.items()} | dict(meta)
