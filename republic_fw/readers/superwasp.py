"""SuperWASP light curves from the NASA Exoplanet Archive."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import Reader
from republic_fw.toolkit import TimeSystem, read_table, text_head

from ._shared import camera_curves


class SuperWasp(Reader):
    """SuperWASP tables, split into cameras by IMAGEID.

    Parameters
    ----------
    flux : "flux2" for the raw flux, or "tamflux2" for the flux after SysRem
    """

    name = "superwasp"

    def __init__(self, *, flux: str = "flux2") -> None:
        self.flux = flux

    @classmethod
    def recognises(cls, path: Path) -> bool:
        start = text_head(path)[:20_000].lower()
        return all(word in start for word in ("imageid", "tamflux2", "hjd"))

    def read(self, path: Path) -> Sequence[Any]:
        table = read_table(path)
        flux = table.find(self.flux.lower().replace("mag", "flux"), "flux")
        images = table.values[table.find("imageid", "camera")]
        cameras = np.array([f"{image:.0f}"[:3] if isinstance(image, float) else image[:3] for image in images], object)
        # FLAG says whether SysRem was applied, and is no verdict on the point.
        columns = {"flux": table.numbers(flux), "flux_err": table.numbers(f"{flux}_err")} | table.numeric()
        time = columns.pop("hjd")
        columns["imageid"] = images.astype(str)
        name = table.meta.get("OBJNAME")
        meta = {"TIME_KIND": "hjd"} | dict.fromkeys(("OBJECT", "LABEL") if name else (), name)
        return camera_curves(path, cameras, time, columns, meta, TimeSystem("jd", "utc"))
