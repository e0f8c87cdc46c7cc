"""Put many stars' light curves on one time axis."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha1
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, nearest, ratio, typical_step
from ..common.errors import RepublicError, warn
from ..common.lazy_imports import lightkurve
from ..common.units import TimeSystem
from ..files.atomic import PathLike
from ..files.encoding import jsonable
from ..files.finding import find_files, natural_order
from ..numerics.fitting.segmentation import labelled_breaks
from ..numerics.preparing.camera import Camera
from ..numerics.preparing.grid import make_grid
from ..star.array_checks import camera_names
from ..star.conversion import to_camera
from ..star.multicamera import MultiCameraLightCurve
from ..star.reading import Piece, gather, read_file, star_name
from .axes import Axes
from .sources import FunctionSource, Source

_DETECTOR_KEYS = ("MISSION", "TELESCOP", "CHANNEL", "QUARTER", "CAMPAIGN", "SECTOR", "CAMERA", "CCD")
_MOST_AXES = 200  # distinct time axes of one camera that shape the grid

Loader = Callable[[], MultiCameraLightCurve]


def from_lightcurves(stars: Iterable[Any] | Mapping[str, Any]) -> tuple[Axes, Source]:
    """See `Survey.from_lightcurves`."""
    given = list(stars.values() if isinstance(stars, Mapping) else stars)
    curves: list[Any] = [
        MultiCameraLightCurve([star]) if isinstance(star, lightkurve().LightCurve) else star for star in given
    ]
    if not curves or not all(isinstance(star, MultiCameraLightCurve) and len(star) for star in curves):
        raise RepublicError("Give one MultiCameraLightCurve, or one LightCurve, for each star.")
    ids = [star_name(star[0]) or str(star[0].meta.get("LABEL") or "") for star in curves]
    if isinstance(stars, Mapping):
        ids = list(stars)
    elif not all(ids) or len(set(ids)) < len(ids):
        ids = [str(i) for i in range(len(curves))]
    return _assemble(ids, [partial(MultiCameraLightCurve, star) for star in curves])


def from_folder(folder: PathLike, choice: Any, options: dict[str, Any]) -> tuple[Axes, Source]:
    """See `Survey.from_folder`. Only the files' names and time axes are kept in memory."""
    root = Path(folder).expanduser().absolute()
    stars: dict[str, list[Path]] = {}
    for path in find_files(root):
        parts = path.relative_to(root).parts if root.is_dir() else (path.name,)
        name = star_name(read_file(path, choice, options)[0]) or (parts[0] if len(parts) > 1 else path.stem)
        stars.setdefault(name, []).append(path)
    ids = sorted(stars, key=natural_order)
    return _assemble(ids, [partial(_read_star, stars[name], choice, options) for name in ids])


def _read_star(files: list[Path], choice: Any, options: dict[str, Any]) -> MultiCameraLightCurve:
    pieces: list[Piece] = [(path, curve) for path in files for curve in read_file(path, choice, options)]
    if len(pieces) == 1 and "CAMERA_NAME" not in pieces[0][1].meta:  # the file is named for the star
        pieces[0][1].meta["CAMERA_NAME"] = "cam1"
    return gather(pieces)


def _assemble(ids: list[str], loaders: list[Loader]) -> tuple[Axes, Source]:
    system, stamps, spans, detectors = _scan(loaders)
    cameras = sorted(stamps, key=natural_order) if len({len(own) for own in stamps.values()}) > 1 else list(stamps)
    breaks = labelled_breaks(spans)
    times = []
    for start, stop in pairwise([-np.inf, *([] if breaks is None else breaks), np.inf]):
        parts = [
            part
            for own in stamps.values()
            for axis in own.values()
            if len(part := axis[(axis >= start) & (axis < stop)])
        ]
        times.append(_regular(make_grid(parts), parts))
    axes = Axes(
        time=np.concatenate(times),
        system=system,
        cameras=cameras,
        ids=np.array(camera_names(ids, len(loaders), "star")),
        segment=np.repeat(np.arange(len(times), dtype=np.int16), [len(time) for time in times]),
        meta={"cameras": detectors},
    )
    stars = _Stars(axes, loaders)
    lags, drift = zip(*map(stars.lags, range(len(ids))), strict=True)
    if max(drift) > max(0.02 * typical_step(axes.time), 1 / 86400):
        warn(
            f'The stamps of star "{ids[int(np.argmax(drift))]}" stray from the survey\'s common times by up to '
            f"{max(drift) * 86400:.1f} s, and points that share a cadence are averaged. Where timing matters, "
            "correct that star's own light curve with trends=survey.find_trends()."
        )
    return replace(axes, lags=np.array(lags) if np.any(lags) else None), FunctionSource(stars.flux)


def _regular(grid: Any, axes: list[Array]) -> Array:
    """Cell times that do not wobble as cameras or stars with different lags come and go."""
    time = grid.time
    for _ in range(0 if grid.exact else 3):
        lags = [np.median(axis - time[cells]) for axis, cells in zip(axes, grid.cells, strict=True)]
        rows = zip(axes, grid.cells, lags - np.mean(lags), strict=True)
        total = sum(np.bincount(cells, axis - time[cells] - lag, len(time)) for axis, cells, lag in rows)
        time = time + total / sum(np.bincount(cells, minlength=len(time)) for cells in grid.cells)
    return time


def _scan(loaders: list[Loader]) -> tuple[TimeSystem, dict[str, dict[bytes, Array]], list[Camera], dict[str, Any]]:
    """The time system, each camera's distinct time axes, their segment labels, and what detector each is."""
    system = None
    axes: dict[str, dict[bytes, Array]] = {}
    spans: list[Camera] = []
    detectors: dict[str, Any] = {}
    for load in loaders:
        star = load()
        system = system or TimeSystem.of(star[0].time)
        for name, curve in zip(star.cameras, star, strict=True):
            camera = to_camera(name, curve, system)
            camera = camera.take(np.argsort(camera.time)[: np.isfinite(camera.time).sum()])
            own, key = axes.setdefault(name, {}), sha1(camera.time.tobytes(), usedforsecurity=False).digest()
            detectors.setdefault(name, jsonable({k: curve.meta[k] for k in _DETECTOR_KEYS if k in curve.meta}))
            if key not in own and len(camera.time) and (len(own) < _MOST_AXES or _adds_cadences(camera.time, own)):
                own[key] = camera.time
                if camera.segment is None and "SEGMENT" in curve.meta:
                    camera = replace(camera, segment=np.full(len(camera.time), curve.meta["SEGMENT"]))
                if camera.segment is not None:
                    changes = np.flatnonzero(camera.segment[1:] != camera.segment[:-1])
                    spans.append(camera.take(np.unique([0, *changes, *(changes + 1), len(camera.time) - 1])))
    if system is None or not any(axes.values()):
        raise RepublicError("None of the light curves has a point.")
    return system, axes, spans, detectors


def _adds_cadences(time: Array, known: dict[bytes, Array]) -> bool:
    for axis in known.values():
        time = time[np.abs(axis[nearest(axis, time)] - time) > typical_step(axis) / 2]
        if not len(time):
            return False
    return True


@dataclass(frozen=True)
class _Stars:
    """Reads a star and lays it on the survey's grid."""

    axes: Axes
    loaders: list[Loader]

    def _rows(self, i: int) -> Iterable[tuple[int, Camera, Array]]:
        star = self.loaders[i]()
        for name, curve in zip(star.cameras, star, strict=True):
            camera = to_camera(name, curve, self.axes.system)
            camera = camera.take(camera.usable & np.isfinite(camera.time) & np.isfinite(camera.flux))
            yield self.axes.cameras.index(name), camera, nearest(self.axes.time, camera.time)

    def lags(self, i: int) -> tuple[Array, float]:
        """Each camera's lag in each segment, and how far any stamp strays from it."""
        axes = self.axes
        lags, drift = np.zeros((len(axes.cameras), len(axes.segments))), 0.0
        for j, camera, cells in self._rows(i):
            offsets, segment = camera.time - axes.time[cells], axes.segment[cells]
            for s in np.unique(segment):
                lags[j, s] = np.median(offsets[segment == s])
            drift = max(drift, np.abs(offsets - lags[j, segment]).max(initial=0))
        return lags, drift

    def flux(self, i: int) -> tuple[Array, Array | None]:
        flux, errors = np.full((2, *self.axes.shape[1:]), np.nan)
        for j, camera, cells in self._rows(i):
            given = camera.flux_err
            known = given is not None and bool((given > 0).all())
            weights = given**-2 if known and given is not None else np.ones(len(cells))
            total = np.bincount(cells, weights, flux.shape[1])
            flux[j] = np.where(
                total > 0, ratio(np.bincount(cells, weights * camera.flux, flux.shape[1]), total), np.nan
            )
            if given is not None:  # bad errors are passed on, to be refused when the star is corrected
                errors[j, cells] = ratio(1.0, np.sqrt(total))[cells] if known else given
        return flux, errors if np.isfinite(errors).any() else None
