"""Output of PlatoSim3: one file for each star, camera and quarter."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import Reader, RepublicError
from republic_fw.toolkit import Array, as_float, content, finite_median, head, listing

from ._shared import DAY, hdf5_has, light_curve

_NAME = re.compile(r"(\d+)_(?:Ncam(\d\.\d)|Fcam(\d))_Q(\d+)", re.I)
_PRODUCT = re.compile(r"_(E-)?LIGHTCURVE_L(1A|0)\w*\.hdf5$")
_FEATHER = (b"ARROW1", b"FEA1")
_PRESCAN = 25  # columns that are read out beside those of the bias map
_USUAL_READOUT = 4.042  # seconds, of a normal camera

_Star = tuple[int | None, Array, dict[str, Any], dict[str, float]]  # number, seconds, columns, and what is known of it


class PlatoSim(Reader):
    """PlatoSim3 light curves: Feather, L1A or raw HDF5, plain or zipped, with the ``.table`` beside them.

    Parameters
    ----------
    star : int, optional
        Which of the targets of a raw file to read. By default, all.
    """

    name = "platosim"

    def __init__(self, *, star: int | None = None) -> None:
        self.star = star

    @classmethod
    def recognises(cls, path: Path) -> bool:
        plain = head(path).startswith(_FEATHER) or hdf5_has(path, "FLUX_TS", "Photometry/Lightcurves")
        return plain or bool(_zipped(path))

    def read(self, path: Path) -> Sequence[Any]:
        if member := _zipped(path):
            with zipfile.ZipFile(path) as archive:
                tables = [name for name in archive.namelist() if name.endswith(".table")]
            data, table = content(path, member), content(path, tables[0]) if tables else None
        else:
            beside = [path.with_name(f"{stem}.table") for stem in (path.stem, _PRODUCT.sub("", path.name))]
            data, table = content(path), next((content(own) for own in beside if own.exists()), None)
        stars = list(_feather(path, data) if data.startswith(_FEATHER) else _hdf5(data))
        several, name = len(stars) > 1, _NAME.search(member or path.name)
        if self.star is not None:
            if self.star not in (numbers := [star[0] for star in stars if star[0] is not None]):
                raise RepublicError(f"{path} has no star {self.star}. Its choices for star= are {listing(numbers)}.")
            stars = [stars[numbers.index(self.star)]]
        curves = []
        for number, seconds, columns, facts in stars:
            meta: dict[str, Any] = facts | ({} if table is None or several else _catalogue(table))
            label = [*([name[1]] if name else []), *([f"star {number}"] if several else [])]
            meta |= dict.fromkeys(("OBJECT", "LABEL"), " ".join(label)) if label else {}
            if name:
                meta |= {"CAMERA_NAME": name[2] or f"F{name[3]}", "SEGMENT": int(name[4])}
            elif number is not None:
                meta["TARGETID"] = number
            curves.append(light_curve(path, seconds / DAY, columns, meta))
        return curves


def _zipped(path: Path) -> str | None:
    """The light curve in a zip file that ``platonium --compress`` wrote."""
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith((".ftr", ".hdf5")) and "__MACOSX" not in name]
    curves = sorted(filter(_PRODUCT.search, names), key=lambda name: ("CURVE_L0" in name, "_E-" in name))
    names = curves[:1] if len({_PRODUCT.sub("", name) for name in curves}) == 1 else names
    return names[0] if len(names) == 1 and _NAME.search(names[0]) else None


def _columns(data: bytes) -> dict[str, Array]:
    from pyarrow import feather

    table = feather.read_table(io.BytesIO(data))
    return {name.lower(): table[name].to_numpy() for name in table.column_names}


def _catalogue(data: bytes) -> dict[str, float]:
    row = _columns(data)
    keys = {"mag": "MAGNITUDE", "ra": "RA", "dec": "DEC"}
    facts = {key: float(row[name][0]) for name, key in keys.items() if len(row.get(name, ()))}
    return facts | _crowding(row.get("spr", ()))


def _crowding(shares: Any) -> dict[str, float]:
    """The star's share of the flux, under Kepler's name, from the neighbours' share in each mask."""
    share = finite_median(as_float(shares[:]))
    return {"CROWDSAP": 1 - share} if np.isfinite(share) else {}


def _per_second(flux: Array) -> Any:
    from astropy import units

    return flux * (units.electron / units.s)


def _feather(path: Path, data: bytes) -> Iterator[_Star]:
    columns = {name: as_float(values) for name, values in _columns(data).items() if values.dtype.kind in "fiub"}
    if not {"time", "flux"} <= set(columns):
        raise RepublicError(
            f'{path} lacks the columns "time" and "flux" of a PlatoSim light curve. It has {listing(columns)}. '
            "A .table file only describes the light curve beside it: read that one."
        )
    if finite_median(columns["flux"]) > 2:  # or it has been detrended, and is relative
        columns |= {name: _per_second(columns[name]) for name in ("flux", "flux_err") if name in columns}
    yield None, columns.pop("time"), columns, {}


def _hdf5(data: bytes) -> Iterator[_Star]:
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        if "FLUX_TS" in file:
            series = file["FLUX_TS"]
            columns = {"flux": as_float(series["FLUX"][:]), "quality": series["STATUS"][:]}
            if "IMAGETTE_OUTLIERS_NB" in (series.dtype.names if isinstance(series, h5py.Dataset) else series):
                outliers = series["IMAGETTE_OUTLIERS_NB"][:] > 0
                columns["quality"] = np.where(columns["quality"], columns["quality"], outliers)
            yield None, as_float(series["ONBOARD_TIME"][:]), columns, {}
            return
        inputs = file["InputParameters"]
        begin, cycle = (float(_setting(inputs, "ObservingParameters", key)) for key in ("BeginExposureNr", "CycleTime"))
        shift, readout = _timing(inputs)
        for number in sorted(int(key.removeprefix("starID")) for key in file["Photometry/Lightcurves"]):
            flux = as_float(file[f"Photometry/Lightcurves/starID{number}/estimatedFlux"][:])
            exposures = begin + np.arange(len(flux))
            columns = {"flux": _per_second(flux / (cycle - readout))}
            columns["mask_update"] = np.isin(exposures, _mask_changes(file, number)) & (exposures > begin)
            columns |= _centroids(file.get("StarPositions", {}), number, exposures)
            rows = np.flatnonzero(file.get("StarCatalog/starIDs", np.empty(0))[:] == number)
            keys = {"Vmag": "MAGNITUDE", "RA": "RA", "Dec": "DEC"} if len(rows) else {}
            facts = {key: float(file["StarCatalog"][n][rows[0]]) for n, key in keys.items() if n in file["StarCatalog"]}
            facts |= _crowding(file.get(f"Photometry/Masks/starID{number}/maskSPR", ()))
            yield number, exposures * cycle + shift, columns, facts | {"EXPTIME": float(cycle - readout)}


def _centroids(positions: Any, star: int, exposures: Array) -> dict[str, Array]:
    """A star's true positions, which are stored by star or by exposure. It may be missing from some exposures."""
    keys = {"centroid_col": "colPix", "centroid_row": "rowPix"}
    if (own := positions.get(f"starID{star:07d}")) is not None:
        return {name: as_float(own[key][:]) for name, key in keys.items() if len(own.get(key, ())) == len(exposures)}
    found = np.full((len(exposures), 2), np.nan)
    for n, exposure in enumerate(exposures if len(positions) else ()):
        group = positions.get(f"Exposure{int(exposure):07d}", {})
        for row in np.flatnonzero(group.get("starID", np.empty(0))[:] == star):
            found[n] = [group[key][row] for key in keys.values()]
    return dict(zip(keys, found.T, strict=True)) if np.isfinite(found).any() else {}


def _setting(inputs: Any, group: str, key: str) -> Any:
    """HDF5 attributes come as numbers, text, bytes, or arrays of one."""
    value = np.ravel(inputs[group].attrs[key])[0]
    return value.decode() if isinstance(value, bytes) else value


def _timing(inputs: Any) -> tuple[float, float]:
    """The CCD's shift in time, and the part of each cycle that it spends reading out, in seconds."""
    position = str(_setting(inputs, "CCD", "Position"))
    fast = position.endswith("F")
    if fast or position == "Custom":
        shift = 0.0 if fast else float(_setting(inputs, "CCD", "TimeShift"))  # fast cameras are read out together
    else:
        shift = float(np.ravel(inputs["CCDPositions"].attrs["TimeShift"])[int(float(position)) - 1])
    try:
        rows, columns = (float(_setting(inputs, "CCD", key)) for key in ("NumRows", "NumColumns"))
        if fast:  # the exposed half is shifted into storage, and read during the next exposure
            return shift, 1e-6 * rows / 2 * _setting(inputs, "CCD", "ParallelTransferTimeFast")
        rows += _setting(inputs, "SubField", "NumSmearingOverscanRows")
        columns = columns / 2 + _setting(inputs, "SubField", "NumBiasPrescanColumns") + _PRESCAN
        serial, parallel = (_setting(inputs, "CCD", f"{kind}TransferTime") for kind in ("Serial", "Parallel"))
    except KeyError:
        return shift, 0.0 if fast else _USUAL_READOUT
    return shift, rows * (1e-9 * serial * columns + 1e-6 * parallel)


def _mask_changes(file: Any, star: int) -> list[int]:
    """The scheduled updates that gave the star other pixels; all of them, if the file does not list the pixels."""
    changes, before = [], None
    for exposure in file.get("Photometry/Masks/exposureNrOfMaskUpdate", np.empty(0))[:].astype(int).tolist():
        mask = file.get(f"Photometry/Masks/starID{star}/Exposure{exposure:07d}")
        pixels = mask and set(zip(mask["maskRowIndices"][:], mask["maskColumnIndices"][:], strict=True))
        if pixels is None or pixels != before:
            changes.append(exposure)
        before = pixels
    return changes
