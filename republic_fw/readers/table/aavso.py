"""The AAVSO's report formats, which say what their columns mean in lines of ``#KEY=value``."""

import re
from pathlib import Path

from ...common.errors import RepublicError
from .columns import Columns

_EXTENDED = "NAME DATE MAG MERR FILT TRANS MTYPE CNAME CMAG KNAME KMAG AMASS GROUP CHART NOTES"


def _declared(text: str) -> dict[str, str]:
    stated = {key.upper(): value.strip() for key, value in re.findall(r"^#\s*(\w+)\s*=(.*)$", text, re.M)}
    return stated if stated.get("TYPE", "").upper() in ("EXTENDED", "EXOPLANET") else {}


def plain_report(path: Path, text: str) -> str:
    """A report with a usual delimiter. One whose declarations change partway is refused; other text is unchanged."""
    if not (stated := _declared(text[: 2**16])):
        return text
    seen: dict[str, str] = {}
    for match in re.finditer(r"^#\s*(TYPE|DELIM|DATE|DATE_TYPE|MEASUREMENT_TYPE)\s*=(.*)$", text, re.M | re.I):
        if seen.setdefault(match[1].upper(), match[2].strip().upper()) != match[2].strip().upper():
            number = text.count("\n", 0, match.start()) + 1
            raise RepublicError(
                f"{path}: line {number} changes #{match[1]} partway. Split the report there, and read the "
                "parts together."
            )
    delimiter = stated.get("DELIM", ",")
    if len(delimiter) != 1 or delimiter in ",;|":
        return text
    return re.sub(r"^(?!#\s*\w+\s*=).*", lambda line: line[0].replace(delimiter, "\t"), text, flags=re.M)


def aavso_header(text: str, width: int) -> list[str] | None:
    """The names that the format fixes, for a report that leaves them out."""
    kind = _declared(text).get("TYPE", "").upper()
    names = (
        ["DATE", "DIFF", "ERR", *(f"DETREND_{n}" for n in range(1, width - 2))]
        if kind == "EXOPLANET"
        else _EXTENDED.split()
    )
    return names if kind and len(names) == width else None


def translate_aavso(table: Columns, text: str) -> None:
    """Give a report's columns the names that say the same in any table."""
    if not (stated := _declared(text)):
        return
    date = stated.get("DATE_TYPE") or stated.get("DATE") or "JD"
    if not re.fullmatch(r"[BH]?JD(_(UTC|TT|TDB))?", date, re.I):
        raise RepublicError(f'{table.source} has dates of the kind "{date}". Export it with JD, HJD or BJD.')
    flux = "mag" if "mag" in stated.get("MEASUREMENT_TYPE", "").lower() else "flux"
    names = {"date": date, "diff": flux, "err": f"{flux}_err", "merr": "mag_err", "filt": "filter", "amass": "airmass"}
    names |= {"magnitude": "mag", "magerr": "mag_err", "name": "star_name", "starid": "star_name"}
    names |= {f"detrend_{n + 1}": name for n, name in enumerate(stated.get("DETREND_PARAMETERS", "").split(","))}
    for old, new in names.items():
        table.rename(old, new)
