"""How our objects show in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_ROWS = 40


class Text(str):
    """Sentences that show as such at a prompt, not as a quoted string."""

    def __repr__(self) -> str:
        return str(self)


def html_table(
    caption: str, names: Sequence[str], rows: Iterable[Iterable[object]], notes: Sequence[str] = (), text: str = ""
) -> str:
    """A table of the first rows, with lines of text and notes below it. Users' text stays text."""

    def cells(tag: str, row: Iterable[object]) -> str:
        texts = (f"{value:.4g}" if isinstance(value, float) else str(value) for value in row)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = [cells("td", row) for _, row in zip(range(_MOST_ROWS + 1), rows, strict=False)]
    if len(body) > _MOST_ROWS:
        body[-1] = cells("td", ["..."] * len(names))
    table = f"<table><caption>{escape(caption)}</caption>{cells('th', names)}{''.join(body)}</table>"
    return table + "".join(f"<p>{escape(note)}</p>" for note in [*text.splitlines(), *notes])
