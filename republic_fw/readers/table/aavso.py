"""The AAVSO's report formats, which say what their columns mean in lines of ``#KEY=value``."""

import re
from pathlib import Path

from ...common.errors import RepublicError
from .columns import Columns

_EXTENDED = "NAME DATE MAG MERR FILT TRANS MTYPE CNAME CMAG KNAME KMAG AMASS GROUP CHART NOTES"
_FIXED = ("TYPE", "DELIM", "DATE", "DATE_TYPE", "MEASUREMENT_TYPE")  # for a whole report


def declarations(path: Path, text: str) -> dict[str, str]:
    """What a report declares; nothing, for other text. Declarations that change partway are refused."""
    stated: dict[str, str] = {}
    is_report = re.search(r"^#\s*TYPE\s*=\s*(EXTENDED|EXOPLANET)", text[: 2**16], re.M | re.I)
    for match in re.finditer(r"^#\s*(\w+)\s*=(.*)$", text if is_report else "", re.M):
        key, value = match[1].upper(), match[2].strip()
        if stated.setdefault(key, value).upper() != value.upper() and key in _FIXED:
            number = text.count("\n", 0, match.start()) + 1
            raise RepublicError(f"{path}: line {number} changes #{key}. Split the report there, and read both parts.")
    return stated


def with_usual_delimiter(text: str, stated: dict[str, str]) -> str:
    """A report may declare any character as its delimiter."""
    mark = stated.get("DELIM", ",")
    if len(mark) != 1 or mark in ",;|":
        return text
    return re.sub(r"^(?!#\s*\w+\s*=).*", lambda line: line[0].replace(mark, "\t"), text, flags=re.M)


def aavso_header(stated: dict[str, str], width: int) -> list[str] | None:
    """The names that the format fixes, for a report that leaves them out."""
    exoplanet = ["DATE", "DIFF", "ERR", *(f"DETREND_{n}" for n in range(1, width - 2))]
    names = {"EXOPLANET": exoplanet, "EXTENDED": _EXTENDED.split()}.get(stated.get("TYPE", "").upper(), [])
    return names if len(names) == width else None


def translate_aavso(table: Columns, stated: dict[str, str]) -> None:
    """Give a report's columns the names that say the same in any table."""
    date = stated.get("DATE_TYPE") or stated.get("DATE") or "JD"
    if not re.fullmatch(r"[BH]?JD(_(UTC|TT|TDB))?", date, re.I):
        raise RepublicError(f'{table.source} has dates of the kind "{date}". Export it with JD, HJD or BJD.')
    flux = "mag" if "mag" in stated.get("MEASUREMENT_TYPE", "").lower() else "flux"
    names = {"date": date, "diff": flux, "err": f"{flux}_err", "merr": "mag_err", "filt": "filter", "amass": "airmass"}
    names |= {"magnitude": "mag", "magerr": "mag_err", "name": "star_name", "starid": "star_name"}
    names |= {f"detrend_{n + 1}": name for n, name in enumerate(stated.get("DETREND_PARAMETERS", "").split(","))}
    for old, new in names.items():
        table.rename(old, new)
