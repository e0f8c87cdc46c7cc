"""Output of the PLATO Solar-like Light-curve Simulator (Samadi et al. 2019)."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import Reader, RepublicError
from republic_fw.toolkit import Array, read_table, text_head

from ._shared import DAY, hdf5_has, light_curve, rows_by_camera


class Psls(Reader):
    """PSLS 2.0 files of individual cameras, as HDF5 or text."""

    name = "psls"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        start = text_head(path)[:4000].lower()
        return ("flux variation [ppm]" in start and "group id" in start) or hdf5_has(path, "INDIVIDUAL_LC", "MEAN_LC")

    def read(self, path: Path) -> Sequence[Any]:
        star, rows = _hdf5(path) if not text_head(path) else _text(path)
        time, flux, group, camera, flag = rows
        meta = {} if star is None else dict.fromkeys(("OBJECT", "LABEL"), f"PSLS {int(star)}")
        return [
            light_curve(
                path,
                time[own] / DAY,
                {"flux": 1 + 1e-6 * flux[own], "mask_update": flag[own] != 0},
                meta | {"CAMERA_NAME": f"{int(label) // 100}.{int(label) % 100}"},
            )
            for label, own in rows_by_camera(path, 100 * group + camera)
        ]


def _hdf5(path: Path) -> tuple[Any, list[Array]]:
    import h5py

    with h5py.File(path) as file:
        if "INDIVIDUAL_LC" not in file:
            raise RepublicError(
                f"{path} holds only the mean of the cameras. Run PSLS again, and have it save each camera."
            )
        curves, time = file["INDIVIDUAL_LC"][...], file["TIME"][...]
        stamps = np.broadcast_to(time[:, :, None], curves.shape[:3])
        return file.attrs.get("StarID"), [stamps.ravel(), *curves.reshape(-1, 4).T]


def _text(path: Path) -> tuple[Any, list[Array]]:
    table = read_table(path)
    if len(table.values) != 5:
        raise RepublicError(
            f"{path} has {len(table.values)} columns, not time, flux, group, camera and flag. Have PSLS save "
            "each camera."
        )
    star = re.search(r"StarID\s*=\s*(\d+)", text_head(path)[:4000], re.I)
    return star and star[1], [table.numbers(key) for key in table.values]
