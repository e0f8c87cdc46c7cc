"""Output of the PLATO Solar-like Light-curve Simulator (Samadi et al. 2019)."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import Reader, RepublicError
from republic_fw.toolkit import Array, read_table, text_head

from ._shared import DAY, camera_curves, hdf5_has

_QUARTERS = re.compile(r"QuarterDuration:\s*(\[[^\]]*\]|(?:-\s*[\d.]+\s*)+)")


class Psls(Reader):
    """PSLS 2.0 files of individual cameras, as HDF5 or text."""

    name = "psls"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        start = text_head(path)[:4000].lower()
        return ("flux variation [ppm]" in start and "group id" in start) or hdf5_has(path, "INDIVIDUAL_LC", "MEAN_LC")

    def read(self, path: Path) -> Sequence[Any]:
        star, rows, quarters = _hdf5(path) if not text_head(path) else _text(path)
        time, flux, group, camera, flag = rows
        columns = {"flux": 1 + 1e-6 * flux, "mask_update": flag != 0}
        if len(quarters) > 1:  # each one's first days are cut, and its flag with them
            columns["segment"] = 1 + np.searchsorted(np.cumsum(quarters[:-1]), time / DAY, "right")
        meta = {} if star is None else dict.fromkeys(("OBJECT", "LABEL"), f"PSLS {int(star)}")
        codes, owners = np.unique(100 * group + camera, return_inverse=True)
        names = np.array([f"{code // 100:.0f}.{code % 100:.0f}" for code in codes], object)
        return camera_curves(path, names[owners], time / DAY, columns, meta)


def _hdf5(path: Path) -> tuple[Any, list[Array], list[float]]:
    import h5py

    with h5py.File(path) as file:
        if "INDIVIDUAL_LC" not in file:
            raise RepublicError(
                f"{path} holds only the mean of the cameras. Run PSLS again, and have it save each camera."
            )
        curves, time = file["INDIVIDUAL_LC"][...], file["TIME"][...]
        stamps = np.broadcast_to(time[:, :, None], curves.shape[:3])
        stated = _QUARTERS.search(str(file.attrs.get("Setup", "")).replace("\\n", "\n"))
        quarters = [float(days) for days in re.findall(r"\d+(?:\.\d*)?", stated[1])] if stated else []
        return file.attrs.get("StarID"), [stamps.ravel(), *curves.reshape(-1, 4).T], quarters


def _text(path: Path) -> tuple[Any, list[Array], list[float]]:
    table = read_table(path)
    if len(table.values) != 5:
        raise RepublicError(
            f"{path} has {len(table.values)} columns, not time, flux, group, camera and flag. Have PSLS save "
            "each camera."
        )
    star = re.search(r"StarID\s*=\s*(\d+)", text_head(path)[:4000], re.I)
    return star and star[1], [table.numbers(key) for key in table.values], []
