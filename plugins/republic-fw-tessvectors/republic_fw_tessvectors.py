"""TESSVectors files (Pritchard & Hedges) as trends for republic-fw."""

from __future__ import annotations

import lzma
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import republic_fw as rf

__all__ = ["TessVectors"]

# The fourth component follows from the other three, to second order.
_COLUMNS = tuple(f"Quat{n}_{statistic}" for statistic in ("Med", "StdDev") for n in (1, 2, 3))
_NAME = re.compile(r"TessVectors_S(\d+)_C(\d)_(020|120|FFI)", re.IGNORECASE)
_SECONDS = {"020": 20, "120": 120, "FFI": 1800}


class TessVectors(rf.TrendProvider):
    """The median and scatter of TESS's quaternions in each exposure, from TESSVectors files.

    Parameters
    ----------
    files : a file, a folder, or a mapping of either by camera
        In a folder, the file is chosen by the light curve's sector, camera and cadence.
    columns : names
        The columns to use.
    """

    name = "tessvectors"

    def __init__(self, files: str | os.PathLike[str] | Mapping[str, Any], columns: Sequence[str] = _COLUMNS) -> None:
        self.files, self.columns = files, [columns] if isinstance(columns, str) else list(columns)

    def trends(self, data: Any) -> rf.Trends:
        import lightkurve  # noqa: F401  (it defines the format btjd)
        from astropy.time import Time

        times, vectors, numbers = {}, {}, {}
        for camera in data.cameras:
            table = self._read(self._choose(camera, data[camera]))
            times[camera] = Time(table["MidTime"].to_numpy(), format="btjd", scale="tdb")
            vectors[camera] = table[self.columns].to_numpy(float)
            if "FFIFile" not in table and table["Cadence"].iloc[0] > 0:  # for full frames it only counts rows
                numbers[camera] = table["Cadence"].to_numpy()
        return rf.Trends(times, vectors, names=self.columns, cadenceno=numbers)

    def _choose(self, camera: str, curve: Any) -> Path:
        if isinstance(self.files, Mapping) and camera not in self.files:
            raise rf.RepublicError(f'files= has nothing for camera "{camera}". Add its TESSVectors file.')
        given = Path(self.files[camera] if isinstance(self.files, Mapping) else self.files).expanduser()
        wanted = curve.meta.get("SECTOR"), curve.meta.get("CAMERA")
        named = {path: _NAME.search(path.name) for path in (sorted(given.iterdir()) if given.is_dir() else [given])}
        if not given.is_dir() and named[given] is None:
            return given
        fitting = {
            path: name
            for path, name in named.items()
            if name and all(want in (None, int(found)) for want, found in zip(wanted, name.groups(), strict=False))
        }
        if len({name.groups()[:2] for name in fitting.values()}) != 1:
            raise rf.RepublicError(
                f'{given} has no single TESSVectors file for camera "{camera}" (sector {wanted[0]}, TESS camera '
                f"{wanted[1]}). Give the file that matches."
            )
        step = np.median(np.diff(np.unique(curve.time.jd))) * 86400
        return min(fitting, key=lambda path: abs(np.log(_SECONDS[fitting[path][3].upper()] / step)))

    def _read(self, path: Path) -> Any:
        import pandas as pd

        try:
            table = pd.read_csv(path, comment="#")
        except (OSError, ValueError, EOFError, lzma.LZMAError) as error:
            raise rf.RepublicError(f"{path} cannot be read ({error}). Fetch it again.") from error
        if missing := [name for name in ("Cadence", "MidTime", *self.columns) if name not in table]:
            raise rf.RepublicError(f"{path} lacks the columns {missing}. It has {list(table.columns)}.")
        return table[table["MidTime"].notna()]


@rf.hookimpl
def register_trend_providers() -> list[type[rf.TrendProvider]]:
    return [TessVectors]
