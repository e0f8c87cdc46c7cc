"""A folder's files are alike, and are read several times. What is wrong with them is said once."""

import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ...common.errors import RepublicWarning, warn

# Paths, numbers, and quoted names other than those in the advice.
_PARTICULARS = re.compile(r'\S*[/\\]\S*|(?<=[=\[])("[^"]*")|"[^"]*"(?:, )?|[\d.]+')


@contextmanager
def summarised() -> Iterator[None]:
    """Give the first warning of each kind, with the number of the others, when the block has succeeded."""
    with warnings.catch_warnings(record=True, action="always", category=RepublicWarning) as caught:
        yield
    kinds: dict[str, list[str]] = {}
    for one in caught:
        if one.category is RepublicWarning:
            kinds.setdefault(_PARTICULARS.sub(r"\1", str(one.message)), []).append(str(one.message))
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    for first, *others in kinds.values():
        warn(f"{first} Other files give {len(others)} more like this." if others else first)


def already_said() -> AbstractContextManager[None]:
    """For files that are read again."""
    return warnings.catch_warnings(action="ignore", category=RepublicWarning)
