"""Cotrending basis vectors."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import RepublicError, TrendProvider, Trends
from republic_fw.toolkit import (
    Array,
    BasisVectors,
    TimeSystem,
    as_float,
    finite_median,
    head,
    is_fits,
    lightkurve,
    listing,
    read_cbv_file,
    read_table,
    whole_number,
)

from ._sources import by_camera, timed_table

DETECTOR_KEYS, EPOCH_KEYS = BasisVectors.DETECTOR_KEYS, BasisVectors.EPOCH_KEYS
_FAST = 60 / 86400  # days; TESS has vectors of its own for the cadence of 20 s
_Found = tuple[Any, Array, Array | None]  # time, all vectors, cadence numbers


class Cbv(TrendProvider):
    """Cotrending basis vectors of Kepler, K2 or TESS, or plain files of vectors.

    Parameters
    ----------
    files : one source, or a mapping of them by camera
        A mission's CBV file, a folder or list of them, one of lightkurve's CBV objects, or a table of vectors.
    vectors : a count, or a list of numbers from 1
        By default the first eight, or all if there are fewer.
    channel : int, or a mapping by camera, optional
        The Kepler channel. By default the light curve's own ``CHANNEL``.
    kind : str
        For TESS: "single-scale", "spike", or "multiscale-band-1" and so on.
    time : optional
        For a table of vectors: its time column's name or number, or its times. A table with neither a
        header nor ``time`` must have one row for each of the camera's.
    download : bool
        Fetch the vectors from MAST through lightkurve, in place of ``files``.
    """

    name = "cbv"
    reads_columns = False

    def __init__(
        self,
        files: Any = None,
        vectors: int | Sequence[int] | None = None,
        *,
        channel: Any = None,
        kind: str = "single-scale",
        time: Any = None,
        download: bool = False,
    ) -> None:
        if (files is None) != bool(download):
            raise RepublicError('The "cbv" provider needs either files=, or download=True to fetch them from MAST.')
        if vectors is not None:
            counted = range(1, whole_number("vectors", vectors) + 1) if np.ndim(vectors) == 0 else vectors
            vectors = [whole_number("Each of vectors", n) for n in counted]  # type: ignore[union-attr]
        self.files, self.numbers, self.channel = files, vectors, channel
        self.kind, self.time = kind, time

    def trends(self, data: Any) -> Trends:
        sources, channels = (
            by_camera(v, data.cameras, n) for n, v in (("files", self.files), ("channel", self.channel))
        )
        times, vectors, names, cadences = {}, {}, {}, {}
        read = cache(read_cbv_file)
        for camera in data.cameras:
            curve = data[camera]
            meta = {key: curve.meta[key] for key in (*DETECTOR_KEYS, *EPOCH_KEYS) if curve.meta.get(key) is not None}
            meta |= {} if channels[camera] is None else {"CHANNEL": int(channels[camera])}
            source = _download(camera, meta, self.kind, _step(curve)) if sources[camera] is None else sources[camera]
            times[camera], values, cadences[camera] = self._find(camera, curve, meta, source, read)
            numbers = self.numbers or range(1, min(values.shape[1], 8) + 1)
            if max(numbers, default=1) > values.shape[1]:
                raise RepublicError(
                    f'Camera "{camera}" has {values.shape[1]} CBVs, so vectors= cannot include '
                    f"{max(numbers, default=1)}."
                )
            vectors[camera] = values[:, [n - 1 for n in numbers]]
            names[camera] = [f"CBV {n}" for n in numbers]
            if not np.nan_to_num(vectors[camera] - vectors[camera][np.isfinite(vectors[camera]).all(1)][:1]).any():
                raise RepublicError(
                    f'The chosen CBVs of camera "{camera}" are constant. Choose other vectors= or another kind=.'
                )
        return Trends(times, vectors, names=names, cadenceno=cadences)

    def _find(self, camera: str, curve: Any, meta: dict[str, Any], source: Any, read: Any) -> _Found:
        if hasattr(source, "cbv_indices"):
            candidates = [_from_lightkurve(source)]
        else:
            paths = [Path(p).expanduser() for p in ([source] if isinstance(source, str | os.PathLike) else source)]
            paths = [file for path in paths for file in (sorted(path.glob("*cbv.fits*")) if path.is_dir() else [path])]
            if len(paths) == 1 and not is_fits(head(paths[0])):
                return self._plain(camera, curve, paths[0])
            candidates = [one for path in paths for one in read(path) if one.meta["KIND"] == self.kind.lower()]
            if not candidates:
                raise RepublicError(f'{source} holds no CBVs of kind "{self.kind}". Check the name, and kind=.')
        chosen = _of_one_cadence(_choose(camera, meta, candidates), _step(curve))
        width = min(one.vectors.shape[1] for one in chosen)
        time = TimeSystem(*chosen[0].time_system).time(np.concatenate([one.time for one in chosen]))
        return (
            time,
            np.vstack([one.vectors[:, :width] for one in chosen]),
            np.concatenate([one.cadenceno for one in chosen]),
        )

    def _plain(self, camera: str, curve: Any, path: Path) -> _Found:
        table = read_table(path)
        if isinstance(self.time, str | int) or (self.time is None and table.named):
            time, table = timed_table(path, self.time, None)
        else:
            time = curve.time if self.time is None else by_camera(self.time, [camera], "time")[camera]
        vectors = np.column_stack(
            [v for key, v in table.numeric().items() if key not in ("cadenceno", "gap", "gapflag")]
        )
        if len(vectors) != len(time):
            raise RepublicError(
                f'{path} has {len(vectors)} rows, and camera "{camera}" is given {len(time)} times. Pass the '
                "vectors' own times, or the number of their time column, as time=."
            )
        return time, vectors, None


def _choose(camera: str, meta: dict[str, Any], candidates: list[BasisVectors]) -> list[BasisVectors]:
    """The tables of this camera's detector and quarter; of all quarters, if it does not name one."""
    for key in (*EPOCH_KEYS, *DETECTOR_KEYS):
        rivals = EPOCH_KEYS if key in EPOCH_KEYS else (key,)
        labelled = [one for one in candidates if any(rival in one.meta for rival in rivals)]
        if key in meta and labelled:
            offered = dict.fromkeys(f"{r.lower()} {one.meta[r]}" for one in labelled for r in rivals if r in one.meta)
            candidates = [one for one in labelled if one.meta.get(key) == meta[key]]
            if not candidates:
                raise RepublicError(
                    f'Camera "{camera}" is of {key.lower()} {meta[key]}, but the CBVs are of {listing(offered)}. '
                    "Give the file that matches."
                )
    if len({tuple(one.meta.get(key) for key in DETECTOR_KEYS) for one in candidates}) > 1:
        raise RepublicError(f'Camera "{camera}" does not say which detector it is. Pass channel=, or one TESS file.')
    if any(one.is_dead for one in candidates):
        raise RepublicError(
            f'The CBVs for camera "{camera}" ({candidates[0].meta}) are empty: that channel is dead. Check channel=.'
        )
    return candidates


def _step(curve: Any) -> float:
    return finite_median(np.diff(np.unique(TimeSystem.of(curve.time).values(curve.time))))


def _of_one_cadence(candidates: list[BasisVectors], step: float) -> list[BasisVectors]:
    """Of a sector's tables at 20 s and at 2 minutes, the one that suits the camera."""
    ranked = sorted(candidates, key=lambda one: (finite_median(np.diff(one.time)) < _FAST) != (step < _FAST))
    best: dict[Any, BasisVectors] = {}
    for one in ranked:
        best.setdefault(one.meta.get("SECTOR", id(one)), one)
    return list(best.values())


def _from_lightkurve(cbvs: Any) -> BasisVectors:
    names = [name for name in cbvs.colnames if name.startswith("VECTOR_")]
    if not names or not len(cbvs):
        raise RepublicError("This CBV object is empty: its channel is dead. Check the channel and quarter.")
    meta = {key: cbvs.meta[key] for key in (*DETECTOR_KEYS, *EPOCH_KEYS) if cbvs.meta.get(key) is not None}
    if "MODULE" in cbvs.meta and "OUTPUT" in cbvs.meta:
        meta["CHANNEL"] = lightkurve().utils.module_output_to_channel(cbvs.meta["MODULE"], cbvs.meta["OUTPUT"])
    system = TimeSystem.of(cbvs.time)
    vectors = np.column_stack([as_float(cbvs[name]) for name in names])
    return BasisVectors(
        system.values(cbvs.time), (system.day_format, system.scale), as_float(cbvs.cadenceno), vectors, meta
    )


def _download(camera: str, meta: dict[str, Any], kind: str, step: float) -> Any:
    lightkurve()
    from lightkurve import correctors

    try:
        if "SECTOR" in meta:
            name, _, band = kind.partition("-band-")
            types = {"single-scale": "SingleScale", "multiscale": "MultiScale", "spike": "Spike"}
            detector = {key.lower(): int(meta[key]) for key in ("SECTOR", "CAMERA", "CCD")}
            return correctors.load_tess_cbvs(
                **detector, cbv_type=types[name], band=int(band) if band else None, fast_cadence=step < _FAST
            )
        mission, key = ("K2", "CAMPAIGN") if "CAMPAIGN" in meta else ("Kepler", "QUARTER")
        return correctors.load_kepler_cbvs(
            mission=mission, channel=int(meta["CHANNEL"]), **{key.lower(): int(meta[key])}
        )
    except KeyError as error:
        raise RepublicError(
            f'Camera "{camera}" needs {error} to have its CBVs fetched. Set it in meta, or pass files=.'
        ) from None
    except Exception as error:
        raise RepublicError(f'The CBVs of camera "{camera}" could not be fetched ({error}). Pass files=.') from error
