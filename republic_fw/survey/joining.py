"""Surveys that follow one another in time, as one. Stars and cameras are matched by name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.errors import RepublicError, listing, warn
from ..common.units import TimeSystem
from ..plugin.fingerprint import digest
from ..star.conversion import DIVIDED
from ..trends.selection import is_learned
from ..trends.trends import Trends
from .axes import Axes, check_size
from .sources import Block, Source

_SAME_STAR = 1 / 60  # degrees


class Part(NamedTuple):
    """One of the surveys."""

    axes: Axes
    source: Source
    trends: Trends | None


class _Place(NamedTuple):
    """Where a part lies in the whole."""

    rows: Array  # for each star of the whole, its number in the part, or -1
    cameras: Array  # for each camera of the part, its number in the whole
    cadences: slice
    segments: slice


@dataclass(frozen=True, eq=False)
class JoinedSource(Source):
    """Reads each part in turn. Where a part lacks a star or a camera, the flux is NaN."""

    sources: list[Source]
    places: list[_Place]
    shared: list[dict[str, Array]]  # each part's shared columns that another part has for each star
    shape: tuple[int, int]  # cameras and cadences
    own_columns: dict[str, str]

    def read(self, stars: Array) -> Block:
        flux = np.full((len(stars), *self.shape), np.nan)
        errors = None
        columns = {name: _blank(name, flux.shape, kind) for name, kind in self.own_columns.items()}
        for source, place, shared in zip(self.sources, self.places, self.shared, strict=True):
            present = np.flatnonzero(place.rows[stars] >= 0)
            if not len(present):
                continue
            block = source.read(place.rows[stars[present]])
            cells = (present[:, None], place.cameras, place.cadences)
            flux[cells] = block.flux
            if block.errors is not None:
                errors = np.full(flux.shape, np.nan) if errors is None else errors
                errors[cells] = block.errors
            for name, values in (shared | block.columns).items():
                columns[name][cells] = values
        return Block(flux, errors, columns)

    def take(self, stars: Array) -> Source:
        return replace(self, places=[place._replace(rows=place.rows[stars]) for place in self.places])

    def noise(self, axes: Axes, stars: Array) -> Array:
        noise = np.full((len(stars), self.shape[0], len(axes.segments)), np.nan, np.float32)
        for source, place in zip(self.sources, self.places, strict=True):
            present = np.flatnonzero(place.rows[stars] >= 0)
            if len(present):  # the parts are stores, which hold their noise and need no axes for it
                noise[present[:, None], place.cameras, place.segments] = source.noise(axes, place.rows[stars[present]])
        return noise

    def home(self) -> Path | None:
        return self.sources[0].home()

    def identity(self) -> str:
        return digest([[source.identity() for source in self.sources], [place.rows for place in self.places]])


def check_follows(earlier: Axes, later: Axes) -> None:
    """Refuse a survey that cannot be appended, and warn if its names seem to be of other stars or cameras."""
    if later.system.kind != earlier.system.kind:
        kinds = [axes.system.kind.upper() or "of no stated kind" for axes in (earlier, later)]
        raise RepublicError(
            f"The store's dates are {kinds[0]} and the new ones are {kinds[1]}, which can differ by 8 minutes. Read "
            "the new files as the old ones were read, with time_format= or coordinates=."
        )
    start, end = _days(later.time[[0, -1]], later.system, earlier.system)
    if start <= earlier.time[-1]:
        raise RepublicError(
            f"The store runs to {earlier.time[-1]:.4f}, and the new data start at {start:.4f}. Only later data can be "
            "appended. Check their time system, and that they were not appended already."
        )
    check_size(
        len({*earlier.cameras, *later.cameras}), len(earlier.segments) + len(later.segments), earlier.time[0], end
    )
    if bool(later.meta.get(DIVIDED)) != bool(earlier.meta.get(DIVIDED)):
        raise RepublicError("Only one of the two surveys is divided by comparison stars. Divide both, or neither.")
    for what, old, new in (
        ("star", earlier.ids.tolist(), later.ids.tolist()),
        ("camera", earlier.cameras, later.cameras),
    ):
        if set(old).isdisjoint(new):
            warn(
                f"No {what} of the new data ({listing(new, 3)}) has a name that the store knows ({listing(old, 3)}), "
                f"so all count as new {what}s."
            )
    if displaced := _displaced(earlier, later):
        warn(
            f"The stars {listing(displaced, 4)} lie over an arcminute from the store's stars of the same names, and "
            "are joined to them. Check that the ids are those of one catalogue."
        )


def _displaced(earlier: Axes, later: Axes) -> list[str]:
    names, old, new = np.intersect1d(earlier.ids, later.ids, return_indices=True)
    ra, dec = (later.facts()[new] - earlier.facts()[old])[:, 1:].T
    east = ((ra + 180) % 360 - 180) * np.cos(np.radians(earlier.facts()[old, 2]))
    return names[np.hypot(east, dec) > _SAME_STAR].tolist()


def joined(parts: Sequence[Part]) -> Part:
    """Each part starts a new segment. New stars and cameras come after the old ones, which keep their numbers."""
    if len(parts) == 1:
        return parts[0]
    pieces = [part.axes for part in parts]
    ids = _union(axes.ids.tolist() for axes in pieces)
    cameras = _union(axes.cameras for axes in pieces)
    places = _places(pieces, ids, cameras)
    axes = _joined_axes(pieces, places, ids, cameras)
    shared = [{name: own for name, own in piece.columns.items() if name in axes.own_columns} for piece in pieces]
    source = JoinedSource([part.source for part in parts], places, shared, axes.shape[1:], axes.own_columns)
    return Part(axes, source, joined_trends([(part.trends, part.axes.system) for part in parts]))


def _union(names: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for own in names for name in own))


def _places(pieces: Sequence[Axes], ids: list[str], cameras: list[str]) -> list[_Place]:
    cadences = np.cumsum([0, *(len(axes.time) for axes in pieces)]).tolist()
    segments = np.cumsum([0, *(len(axes.segments) for axes in pieces)]).tolist()
    places = []
    for n, axes in enumerate(pieces):
        numbers = {name: i for i, name in enumerate(axes.ids.tolist())}
        rows = np.array([numbers.get(name, -1) for name in ids])
        own = np.array([cameras.index(name) for name in axes.cameras])
        places.append(_Place(rows, own, slice(*cadences[n : n + 2]), slice(*segments[n : n + 2])))
    return places


def _joined_axes(pieces: Sequence[Axes], places: Sequence[_Place], ids: list[str], cameras: list[str]) -> Axes:
    first = pieces[0]
    placed = list(zip(pieces, places, strict=True))
    own_columns = {name: _kind(name, pieces) for name in _union(axes.own_columns for axes in pieces)}
    shared = [name for name in _union(axes.columns for axes in pieces) if name not in own_columns]
    columns = {name: _blank(name, (len(cameras), places[-1].cadences.stop), "float64") for name in shared}
    for axes, place in placed:
        for name in columns.keys() & axes.columns.keys():
            columns[name][place.cameras, place.cadences] = axes.columns[name]
    detectors = {name: own for axes in reversed(pieces) for name, own in axes.meta.get("cameras", {}).items()}
    return replace(
        first,
        time=np.concatenate([_days(axes.time, axes.system, first.system) for axes in pieces]),
        cameras=cameras,
        ids=np.array(ids),
        segment=np.concatenate([axes.segment + place.segments.start for axes, place in placed]),
        lags=_lags(placed, (len(ids), len(cameras), places[-1].segments.stop)),
        columns=columns,
        own_columns=own_columns,
        stars={name: _star_column(name, placed) for name in _union(axes.stars for axes in pieces)},
        meta=first.meta | ({"cameras": detectors} if detectors else {}),
    )


def _days(time: Array, system: TimeSystem, target: TimeSystem) -> Array:
    return time if system == target else target.values(system.time(time))


def _kind(name: str, pieces: Sequence[Axes]) -> str:
    flags = all(axes.own_columns.get(name, "bool") == "bool" and name not in axes.columns for axes in pieces)
    return "bool" if flags else "float64"


def _blank(name: str, shape: tuple[int, ...], kind: str) -> Array:
    """A column where a part does not have it: flags are not set, and numbers are unknown."""
    return np.full(shape, 0 if kind == "bool" or name == "mask_update" else np.nan, kind)


def _lags(placed: Sequence[tuple[Axes, _Place]], shape: tuple[int, int, int]) -> Array | None:
    if all(axes.lags is None for axes, _ in placed):
        return None
    lags = np.zeros(shape)
    for axes, place in placed:
        if axes.lags is not None:
            present = np.flatnonzero(place.rows >= 0)
            lags[present[:, None], place.cameras, place.segments] = axes.lags[place.rows[present]]
    return lags


def _star_column(name: str, placed: Sequence[tuple[Axes, _Place]]) -> Array:
    """Each star's earliest known value. Integers become text if some are unknown, since floats would round them."""
    stated = [(axes.stars[name], place.rows) for axes, place in placed if name in axes.stars]
    kinds = {values.dtype.kind for values, _ in stated}
    complete = np.any([rows >= 0 for _, rows in stated], axis=0).all()
    text = "U" in kinds or not ("f" in kinds or complete)
    column = np.full(len(stated[0][1]), "" if text else np.nan, object)
    for values, rows in reversed(stated):
        known = (rows >= 0) & ~np.isin(values.astype(str), ("", "nan"))[rows]
        column[known] = values[rows[known]]
    return column.astype(str) if text else np.array(column.tolist())


def joined_trends(attached: Sequence[tuple[Trends | None, TimeSystem]]) -> Trends | None:
    """The parts' attached trends, one after another. Learned ones are instead extended when they are used."""
    given = [(trends, system) for trends, system in attached if trends is not None]
    if not given or is_learned(given[0][0]):
        return given[0][0] if given else None
    time, vectors, names, mu, sigma = ({} for _ in range(5))
    for camera in _union(trends.cameras for trends, _ in given):
        own = [(trends, system) for trends, system in given if camera in trends.vectors]
        widest = max((trends for trends, _ in own), key=lambda trends: len(trends.names[camera]))
        time[camera] = np.concatenate([_days(s.values(trends.time[camera]), s, attached[0][1]) for trends, s in own])
        width = len(widest.names[camera])
        vectors[camera] = np.vstack(
            [np.pad(one[camera], [(0, 0), (0, width - one[camera].shape[1])]) for one, _ in own]
        )
        names[camera] = widest.names[camera]
        mu[camera] = widest.prior_mu[camera]
        sigma[camera] = widest.prior_sigma[camera]
    return Trends(time, vectors, names=names, prior_mu=mu, prior_sigma=sigma, meta=given[0][0].meta)
