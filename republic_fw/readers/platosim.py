"""Output of PlatoSim3: one file for each star, camera and quarter."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import Reader, RepublicError
from republic_fw.toolkit import Array, as_float, head

from ._shared import DAY, hdf5_has, light_curve

_NAME = re.compile(r"(\d+)_Ncam(\d)\.(\d)_Q(\d+)", re.I)


class PlatoSim(Reader):
    """PlatoSim3 light curves: Feather, L1A or raw HDF5."""

    name = "platosim"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return head(path).startswith((b"ARROW1", b"FEA1")) or hdf5_has(path, "FLUX_TS", "Photometry/Lightcurves")

    def read(self, path: Path) -> Sequence[Any]:
        seconds, columns = _hdf5(path) if head(path).startswith(b"\x89HDF") else _feather(path)
        meta: dict[str, Any] = {}
        if name := _NAME.search(path.name):
            star, group, camera, quarter = name.groups()
            meta = {"OBJECT": star, "LABEL": star, "CAMERA_NAME": f"{group}.{camera}", "SEGMENT": int(quarter)}
        return [light_curve(path, seconds / DAY, columns, meta)]


def _feather(path: Path) -> tuple[Array, dict[str, Array]]:
    from pyarrow import feather

    table = feather.read_table(path)
    columns = {name.lower(): table[name].to_numpy() for name in table.column_names}
    if not {"time", "flux"} <= set(columns):
        raise RepublicError(
            f'{path} lacks the columns "time" and "flux" of a PlatoSim light curve. It has {list(columns)}.'
        )
    return as_float(columns.pop("time")), {name: as_float(v) for name, v in columns.items() if v.dtype.kind in "fiub"}


def _hdf5(path: Path) -> tuple[Array, dict[str, Array]]:
    import h5py

    with h5py.File(path) as file:
        if "FLUX_TS" in file:
            series = file["FLUX_TS"]
            return as_float(series["ONBOARD_TIME"][:]), {
                "flux": as_float(series["FLUX"][:]),
                "quality": series["STATUS"][:],
            }
        flux = as_float(file["Photometry/Lightcurves/starID1/estimatedFlux"][:])
        inputs = file["InputParameters"]
        observing = inputs["ObservingParameters"].attrs
        exposures = _scalar(observing["BeginExposureNr"]) + np.arange(len(flux))
        shift = np.ravel(inputs["CCDPositions"].attrs["TimeShift"])[int(_scalar(inputs["CCD"].attrs["Position"])) - 1]
        updates = file.get("Photometry/Masks/exposureNrOfMaskUpdate", np.empty(0))[:]
        columns = {"flux": flux, "mask_update": np.isin(exposures, updates) & (exposures > exposures[0])}
        return exposures * _scalar(observing["CycleTime"]) + shift, columns


def _scalar(attribute: Any) -> float:
    """HDF5 attributes come as numbers, text, or arrays of one."""
    return float(np.ravel(attribute)[0])
