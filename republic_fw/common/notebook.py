"""How our objects and users' text show in a notebook or a plot."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

_MOST_ROWS = 40


class Text(str):
    """Sentences that show as such at a prompt, not as a quoted string."""

    def __repr__(self) -> str:
        return str(self)


def literal(text: str) -> str:
    """Users' text for a plot, with dollar signs that do not start mathematics."""
    return text.replace("$", r"\$")


def html_table(
    caption: str, names: Sequence[str], rows: Iterable[Iterable[object]], notes: Sequence[str] = (), text: str = ""
) -> str:
    """A table of the first rows, with lines of text and notes below it. Users' text stays text."""
    from pandas import DataFrame

    first = DataFrame(map(tuple, islice(rows, _MOST_ROWS + 1)), columns=list(names), dtype=object)
    first.iloc[_MOST_ROWS:] = "..."
    table = f"<p>{escape(caption)}</p>" + first.to_html(index=False, border=0, float_format="{:.4g}".format)
    return table + "".join(f"<p>{escape(note)}</p>" for note in [*text.splitlines(), *notes])
