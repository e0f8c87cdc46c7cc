"""The AAVSO's exoplanet report format, which holds one camera's night in each file."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import Array, as_float, column_key

from .._nights import Night
from .._solution import Solution
from .facts import SOFTWARE
from .points import Points

_REQUIRED = ("OBSCODE", "DATE_TYPE", "STAR_NAME", "EXOPLANET_NAME", "BINNING", "EXPOSURE_TIME")
_OURS = ("TYPE", "DELIM", "MEASUREMENT_TYPE", "DETREND_PARAMETERS")  # they describe the rows
_RESULTS = {"Rp/R*": "radius_ratio", "a/R*": "axis", "inc": "inclination"}
_MOST_COLUMNS = 4


def checked_header(given: Mapping[str, Any] | None) -> dict[str, str]:
    """The observer's own lines."""
    header = {str(key).upper(): str(value) for key, value in (given or {}).items()}
    for key in header:
        if key in _OURS or not re.fullmatch(r"[A-Z][A-Z0-9_-]*", key):
            raise rf.RepublicError(f'"{key}" cannot be set in an AAVSO file. Give keys such as OBSCODE and BINNING.')
    return header


def aavso_files(solution: Solution, given: Mapping[str, str], notes: str) -> Iterator[tuple[str, str, list[str]]]:
    """For each camera and night from the ground: a label, the text, and the required keys that are still empty."""
    transit = solution.assumed.transit
    for n, (name, night, points) in enumerate(zip(transit.middles, transit.nights, solution.points, strict=True), 1):
        if night.continuous or not night.dated:
            continue
        for camera in night.bands:
            own = points[(points.camera == camera) & ~points.masked]
            if len(own):
                columns = _columns(night, camera, own)
                header = _header(night, camera, list(columns), notes) | _fitted(solution, name) | dict(given)
                label = f"{camera}_night{n}" if len(transit.nights) > 1 else camera
                yield label, _text(header, own, columns), [key for key in _REQUIRED if not header[key]]


def _header(night: Night, camera: str, columns: list[str], notes: str) -> dict[str, str]:
    """What the files do not state is left empty, and never guessed."""
    meta = night.fit.cameras[camera].meta
    return {
        "TYPE": "EXOPLANET",
        "OBSCODE": "",
        "SOFTWARE": SOFTWARE,
        "DELIM": ",",
        "DATE_TYPE": f"{night.kind}_{night.system.scale}".upper() if night.kind else "",
        "OBSTYPE": "CCD",
        "STAR_NAME": night.target,
        "EXOPLANET_NAME": "",
        "BINNING": "",
        "EXPOSURE_TIME": str(meta.get("EXPTIME") or ""),
        "FILTER": _filter_code(night.bands[camera]),
        "DETREND_PARAMETERS": ",".join(name.replace(",", " ") for name in columns),
        "MEASUREMENT_TYPE": "Rnflux",
        "NOTES": f"Band {night.bands[camera]}. The flux is not detrended. {notes}",
    }


def _filter_code(band: str) -> str:
    """Johnson's, Cousins's and Sloan's have codes. O is any other, which the notes name."""
    if re.fullmatch(r"[UBV]|[RI]c?|[JHK]|S[UGRIZ]|C[VR]|CBB|T[BGR]", band):
        return band.removesuffix("c")
    return f"S{band[0].upper()}" if re.fullmatch(r"[ugriz][p']?", band) else "O"


def _fitted(solution: Solution, middle: str) -> dict[str, str]:
    found = {"PRIORS": f"Period={solution.ephemeris.period.value!r}"}
    if solution.detected and middle in solution.transit.timed_by:
        measured = {label: solution.measured[name] for label, name in ({"Tc": middle} | _RESULTS).items()}
        found["RESULTS"] = ",".join(f"{label}={one.value:.6f} +/- {one.error:.6f}" for label, one in measured.items())
    return found


def _columns(night: Night, camera: str, points: Points) -> dict[str, Array]:
    """The airmass, and then the columns that were detrended with, as far as there is room."""
    curve = night.fit.cameras[camera]
    columns = {"AIRMASS": points.airmass} if np.isfinite(points.airmass).any() else {}
    for name in night.fit.trend_names[camera]:
        if name in curve.colnames and column_key(name) != "airmass":
            columns[name] = as_float(curve[name])[points.row]
    return dict(list(columns.items())[:_MOST_COLUMNS])


def _text(header: Mapping[str, str], points: Points, columns: Mapping[str, Array]) -> str:
    lines = [f"#{key}={' '.join(value.split())}" for key, value in header.items()]
    lines.append(",".join(["#DATE", "DIFF", "ERR", *(f"DETREND_{n + 1}" for n in range(len(columns)))]))
    for row in zip(points.time, points.raw, points.error, *columns.values(), strict=True):
        lines.append(",".join(f"{value:.8f}" if np.isfinite(value) else "na" for value in row))
    return "\n".join(lines).replace("±", "+/-") + "\n"
