"""Put many stars' light curves on one time axis."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, nearest, typical_step
from ...common.errors import RepublicError, listing, warn
from ...common.lazy_imports import lightkurve
from ...common.units import TimeSystem
from ...files.atomic import PathLike, local_path
from ...files.encoding import jsonable
from ...files.finding import file_stem, natural_order
from ...numerics.preparing.camera import Camera
from ...numerics.preparing.grid import make_grid
from ...numerics.preparing.segments import labelled_breaks
from ...star.array_checks import camera_names
from ...star.cameras.clocks import common_system, kind_of
from ...star.conversion import FACT_KEYS, READ_BY, star_facts
from ...star.multicamera import MultiCameraLightCurve
from ...star.reading import Piece, gather, read_file, read_files, star_name, warn_of_flags
from ..axes import Axes, check_size
from ..sources import FunctionSource, Source
from .placing import Placed, Placement, Rows, place, star_arrays, star_lags
from .remarks import already_said, summarised

_DETECTOR_KEYS = (
    "MISSION",
    "TELESCOP",
    "CHANNEL",
    "QUARTER",
    "CAMPAIGN",
    "SECTOR",
    "CAMERA",
    "CCD",
    "APERTURE",
    "DIVIDED",
    READ_BY,
)
_SETTING_KEYS = ("FILTER", "EXPTIME")  # kept for a camera if all stars agree on them
_MOST_AXES = 200  # distinct time axes of one camera that shape the grid

Loader = Callable[[], MultiCameraLightCurve]


class Kept:
    """What has been read, for as long as there is ``room`` in bytes, so that an import need not read it again."""

    def __init__(self, room: float) -> None:
        self.room = room
        self.files: dict[Path, Any] = {}
        self.stars: dict[str, MultiCameraLightCurve] = {}

    def keep(self, path: Path, curves: Any) -> None:
        self.room -= sum((8 * len(curve) + 4000) * (len(curve.colnames) + 2) for curve in curves)
        if self.room > 0:
            self.files[path] = curves


def from_lightcurves(stars: Iterable[Any] | Mapping[str, Any]) -> tuple[Axes, Source, bool]:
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
    stamps: dict[bytes, Array] = {}
    converted = [star._replace(rows=[own.sharing(stamps) for own in star.rows]) for star in _converted(curves)]
    axes, unlabelled = _axes(ids, converted)
    known: dict[bytes, Placement] = {}
    placed = [place(axes, star.rows, known) for star in converted]
    return _with_lags(axes, placed), FunctionSource(lambda i: star_arrays(axes, placed[i])), unlabelled


def from_folder(folder: PathLike, choice: Any, options: dict[str, Any]) -> tuple[Axes, Source, bool]:
    """See `Survey.from_folder`. Only the files' names and time axes are kept in memory."""
    return from_files(files_by_star(folder, choice, options), choice, options)


@summarised()
def files_by_star(
    folder: PathLike, choice: Any, options: dict[str, Any], kept: Kept | None = None
) -> dict[str, list[str]]:
    """The names of each star's files, in natural order of the stars."""
    root = local_path(folder).absolute()
    stars: dict[str, list[str]] = {}
    for path, curves in read_files([root], choice, _of_the_reader(options)):
        if kept is not None:
            kept.keep(path, curves)
        parts = path.relative_to(root).parts if root.is_dir() else (path.name,)
        for name in dict.fromkeys(map(star_name, curves)):
            stars.setdefault(name or (parts[0] if len(parts) > 1 else file_stem(path)), []).append(str(path))
    return {name: stars[name] for name in sorted(stars, key=natural_order)}


def from_files(
    stars: dict[str, list[str]], choice: Any, options: dict[str, Any], kept: Kept | None = None
) -> tuple[Axes, Source, bool]:
    """The axes and the source of some stars' files, and whether their segments are still to be found."""
    loaders = _loaders(stars, choice, options, kept)
    with summarised():
        axes, unlabelled = _axes(list(stars), _converted(load() for load in loaders))
    source = LoadedStars(axes, loaders)
    return _with_lags(axes, map(source.placed, range(len(loaders)))), FunctionSource(source.arrays), unlabelled


def file_source(axes: Axes, stars: dict[str, list[str]], choice: Any, options: dict[str, Any]) -> Source:
    """The source of `from_files`, if the axes are known already."""
    return FunctionSource(LoadedStars(axes, _loaders(stars, choice, options)).arrays)


def _loaders(
    stars: dict[str, list[str]], choice: Any, options: dict[str, Any], kept: Kept | None = None
) -> list[Loader]:
    paths = {name: list(map(Path, files)) for name, files in stars.items()}
    n_stars = Counter(folder for files in paths.values() for folder in {path.parent for path in files})
    return [
        partial(_read_star, name, files, n_stars[files[0].parent] > 1, choice, options, kept)
        for name, files in paths.items()
    ]


def _read_star(
    name: str, files: list[Path], shares_folder: bool, choice: Any, options: dict[str, Any], kept: Kept | None
) -> MultiCameraLightCurve:
    """A lone file is named for its camera only in the star's own folder."""
    kept = kept or Kept(0)
    if name in kept.stars:
        return kept.stars[name]
    whole = all(path in kept.files for path in files)
    with already_said():
        pieces: list[Piece] = [
            (path, curve)
            for path in files
            for curve in kept.files.pop(path, None) or read_file(path, choice, _of_the_reader(options))
        ]
    pieces = [(path, curve) for path, curve in pieces if star_name(curve) in (name, "")]
    named_for_the_star = shares_folder or files[0].parent.name != name or file_stem(files[0]) == name
    if len(pieces) == 1 and named_for_the_star and "CAMERA_NAME" not in pieces[0][1].meta:
        pieces[0][1].meta["CAMERA_NAME"] = "cam1"
    star = gather(pieces, options.get("coordinates"), options.get("site"))
    warn_of_flags(star, options, name)
    if whole:
        kept.stars[name] = star
    return star


def _of_the_reader(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in ("coordinates", "site")}


class _Converted(NamedTuple):
    """A star's cameras, as light curves and as arrays."""

    curves: MultiCameraLightCurve
    rows: list[Rows]
    system: TimeSystem  # of this star and all before it


def _converted(stars: Iterable[MultiCameraLightCurve]) -> Iterator[_Converted]:
    """Each star in the first one's time system. Mixed kinds of date are refused."""
    example: list[Any] = []
    for star in stars:
        example = example or [star[0]]
        if not any(map(kind_of, example)):
            example += [curve for curve in star if kind_of(curve)][:1]
        system = common_system([*example, *star], ["an earlier star"] * len(example) + star.cameras)
        yield _Converted(star, _rows(star, system), system)


def _rows(star: MultiCameraLightCurve, system: TimeSystem) -> list[Rows]:
    return [Rows.of(name, curve, system) for name, curve in zip(star.cameras, star, strict=True)]


def _axes(ids: list[str], stars: Iterable[_Converted]) -> tuple[Axes, bool]:
    """The axes without lags, and whether their segments are still to be found."""
    system, stamps, spans, detectors, own_columns, facts = _scan(stars)
    cameras = sorted(stamps, key=natural_order) if len({len(own) for own in stamps.values()}) > 1 else list(stamps)
    breaks = labelled_breaks(spans)
    ends = np.array([axis[[0, -1]] for own in stamps.values() for axis in own.values()])
    check_size(len(cameras), 1 if breaks is None else len(breaks) + 1, ends.min(), ends.max())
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
        ids=np.array(camera_names(ids, len(ids), "star")),
        segment=np.repeat(np.arange(len(times), dtype=np.int16), [len(time) for time in times]),
        own_columns=own_columns,
        stars={name: values for name, values in zip(FACT_KEYS, facts.T, strict=True) if np.isfinite(values).any()},
        meta={"cameras": detectors},
    )
    return axes, breaks is None


def _with_lags(axes: Axes, stars: Iterable[Placed]) -> Axes:
    """The axes with each camera's lag, and a warning if a lag does not describe its stamps."""
    lags, drift = zip(*(star_lags(axes, star) for star in _noting_saturation(axes.ids, stars)), strict=True)
    if max(drift) > max(0.02 * typical_step(axes.time), 1 / 86400):
        warn(
            f'The stamps of star "{axes.ids[int(np.argmax(drift))]}" stray from the survey\'s common times by up to '
            f"{max(drift) * 86400:.1f} s, and points that share a cadence are averaged. Where timing matters, "
            "correct that star's own light curve with trends=survey.find_trends()."
        )
    return replace(axes, lags=np.array(lags) if np.any(lags) else None)


def _noting_saturation(ids: Array, stars: Iterable[Placed]) -> Iterator[Placed]:
    """The stars, and after the last a warning that names those which lose frames to saturation."""
    lost = {}
    for name, star in zip(ids, stars, strict=True):
        if count := sum(rows.n_saturated for rows, _ in star):
            lost[str(name)] = count
        yield star
    if lost:
        warn(
            f"The target is saturated in {sum(lost.values())} frames of {listing(lost, 4)}, which are left out. To "
            "keep them, remove the columns of saturation and peak counts."
        )


def _regular(grid: Any, axes: list[Array]) -> Array:
    """Cell times that do not wobble as cameras or stars with different lags come and go."""
    time = grid.time
    for _ in range(0 if grid.exact else 3):
        lags = [np.median(axis - time[cells]) for axis, cells in zip(axes, grid.cells, strict=True)]
        rows = zip(axes, grid.cells, lags - np.mean(lags), strict=True)
        total = sum(np.bincount(cells, axis - time[cells] - lag, len(time)) for axis, cells, lag in rows)
        time = time + total / sum(np.bincount(cells, minlength=len(time)) for cells in grid.cells)
    return time


def _scan(
    stars: Iterable[_Converted],
) -> tuple[TimeSystem, dict[str, dict[bytes, Array]], list[Camera], dict[str, Any], dict[str, str], Array]:
    """The time system, each camera's distinct time axes, their segment labels, and what detector each is.

    Also the type of each column of numbers, and each star's magnitude and position.
    """
    system = None
    axes: dict[str, dict[bytes, Array]] = {}
    spans: list[Camera] = []
    detectors: dict[str, Any] = {}
    columns: dict[str, str] = {}
    facts = []
    for star in stars:
        system = star.system
        facts.append(star_facts(star.curves[0].meta))
        for curve, rows in zip(star.curves, star.rows, strict=True):
            for key, column in rows.columns.items():
                flag = column.dtype == bool and columns.get(key, "bool") == "bool"
                columns[key] = "bool" if flag or key == "mask_update" else "float64"
            if (name := rows.camera.name) not in axes:
                axes[name] = {}
                detectors[name] = jsonable(
                    {k: curve.meta[k] for k in _DETECTOR_KEYS + _SETTING_KEYS if k in curve.meta}
                )
            for key in _SETTING_KEYS:
                if detectors[name].get(key) != jsonable(curve.meta.get(key)):
                    detectors[name].pop(key, None)
            if rows.key in (own := axes[name]):
                continue
            camera = rows.camera.take(np.argsort(rows.camera.time)[: np.isfinite(rows.camera.time).sum()])
            if len(camera.time) and (len(own) < _MOST_AXES or _adds_cadences(camera.time, own)):
                own[rows.key] = camera.time
                spans += _segment_ends(camera, curve.meta)
    if system is None or not any(axes.values()):
        raise RepublicError("None of the light curves has a point.")
    return system, axes, spans, detectors, columns, np.array(facts)


def _segment_ends(camera: Camera, meta: Mapping[str, Any]) -> list[Camera]:
    """The camera with only the first and last row of each segment; nothing if it names no segments."""
    if camera.segment is None and "SEGMENT" in meta:
        camera = replace(camera, segment=np.full(len(camera.time), meta["SEGMENT"]))
    if camera.segment is None:
        return []
    changes = np.flatnonzero(camera.segment[1:] != camera.segment[:-1])
    return [camera.take(np.unique([0, *changes, *(changes + 1), len(camera.time) - 1]))]


def _adds_cadences(time: Array, known: dict[bytes, Array]) -> bool:
    for axis in known.values():
        time = time[np.abs(axis[nearest(axis, time)] - time) > typical_step(axis) / 2]
        if not len(time):
            return False
    return True


@dataclass(frozen=True)
class LoadedStars:
    """Reads a star and lays it on the survey's grid."""

    axes: Axes
    loaders: list[Loader]

    def placed(self, i: int) -> Placed:
        with already_said():
            return place(self.axes, _rows(self.loaders[i](), self.axes.system), {})

    def arrays(self, i: int) -> tuple[Array, Array | None, dict[str, Array]]:
        return star_arrays(self.axes, self.placed(i))
