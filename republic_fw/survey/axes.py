"""A survey's axes: its stars, cameras and times."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..common import limits
from ..common.arrays import Array, as_float, blocks
from ..common.errors import RepublicError
from ..common.names import column_key
from ..common.units import TimeSystem, days
from ..star.array_checks import camera_names
from ..star.conversion import DIVIDED, FACT_KEYS

RESERVED = ("time", "flux", "flux_err", "segment", "quality")
_SYNONYMS = {"mag": "magnitude", "vmag": "magnitude", "kepmag": "magnitude", "tmag": "magnitude", "de": "dec"}
POINTS_A_CHUNK = 2_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Axes:
    """Everything about a survey but its flux."""

    time: Array
    system: TimeSystem
    cameras: list[str]
    ids: Array
    segment: Array  # (K,), counting from 0
    lags: Array | None = None  # (I, J, segments): a camera's stamps less the survey's, in days
    columns: dict[str, Array] = field(default_factory=dict)  # (J, K), the same for all stars
    own_columns: dict[str, str] = field(default_factory=dict)  # the type of each column that every star has its own of
    stars: dict[str, Array] = field(default_factory=dict)  # (I,), numbers or text
    found_segments: bool = False  # they were not declared, so they are not normalised apart
    meta: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.ids), len(self.cameras), len(self.time)

    @cached_property
    def segments(self) -> list[slice]:
        edges = [0, *(np.flatnonzero(np.diff(self.segment)) + 1), len(self.time)]
        return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]

    @property
    def chunk(self) -> int:
        """How many stars are read, stored and corrected together."""
        return int(np.clip(POINTS_A_CHUNK // (len(self.cameras) * len(self.time)), 1, 256))

    def chunks(self) -> list[slice]:
        return list(blocks(len(self.ids), self.chunk))

    def description(self) -> list[Any]:
        """All that tells one survey's axes from another's. Names are in arrays, or they could pass for files."""
        return [
            self.time,
            self.system,
            np.array(self.cameras),
            self.ids,
            self.segment,
            self.lags,
            self.columns,
            self.stars,
        ]

    def take(self, stars: Array | slice) -> Axes:
        table = {name: values[stars] for name, values in self.stars.items()}
        return replace(self, ids=self.ids[stars], lags=None if self.lags is None else self.lags[stars], stars=table)

    def facts(self) -> Array:
        """(I, F): each star's magnitude and position, NaN where unknown."""
        return np.column_stack([self.stars.get(name, np.full(len(self.ids), np.nan)) for name in FACT_KEYS])

    def star_meta(self, i: int) -> dict[str, Any]:
        """A star's name, magnitude and position, as its light curves state them."""
        facts = {keys[0]: float(self.stars[name][i]) for name, keys in FACT_KEYS.items() if name in self.stars}
        divided = {DIVIDED: True} if self.meta.get(DIVIDED) else {}
        return (
            divided
            | dict.fromkeys(("LABEL", "OBJECT"), str(self.ids[i]))
            | {k: v for k, v in facts.items() if np.isfinite(v)}
        )

    def stamps(self, star: int, camera: int) -> Array:
        """The times at which one camera saw one star."""
        if self.lags is None:
            return self.time
        lags = self.lags[star, camera]
        return self.time + (lags[0] if len(lags) == 1 else lags[self.segment])


def make_axes(
    system: TimeSystem,
    time: Array,
    shape: tuple[int, ...],
    cameras: Any,
    ids: Any,
    segment: Any,
    lags: Any,
    columns: Any,
    stars: Any,
) -> tuple[Axes, dict[str, Array]]:
    """A survey's axes and its stars' own columns, from the arguments of `Survey.from_arrays`."""
    n_stars, n_cameras = shape
    if not (np.isfinite(time).all() and (np.diff(time) > 0).all()):
        raise RepublicError(
            "A survey's times must be finite and increasing. Sort the cadences, and drop repeated ones."
        )
    labels = np.zeros(len(time)) if segment is None else np.asarray(segment)
    if labels.shape != time.shape:
        raise RepublicError(f"segment must have shape {time.shape}, a label for each cadence, not {labels.shape}.")
    numbers = np.append(0, np.cumsum(labels[1:] != labels[:-1]))
    check_size(n_cameras, numbers[-1] + 1, time[0], time[-1])
    if lags is not None:
        lags = days(lags, "lags")
        if lags.shape != (n_cameras,) or not np.ptp(lags) < np.diff(time).min(initial=np.inf):
            raise RepublicError(f"lags must be {n_cameras} times, one for each camera, all within one cadence.")
        lags = np.broadcast_to(lags[:, None], (n_stars, n_cameras, numbers[-1] + 1))
    given = {str(name): _column(name, values) for name, values in (columns or {}).items()}
    shapes = (n_cameras, len(time)), (n_stars, n_cameras, len(time))
    for name, values in given.items():
        if values.shape not in shapes or name in RESERVED:
            raise RepublicError(
                f'Column "{name}" needs a name of its own and shape {shapes[0]} or {shapes[1]}; it has {values.shape}.'
            )
    own = {name: values for name, values in given.items() if values.ndim == 3}
    axes = Axes(
        time=time,
        system=system,
        cameras=camera_names(cameras, n_cameras),
        ids=np.array(camera_names(range(n_stars) if ids is None else ids, n_stars, "star")),
        segment=numbers.astype(np.int16),
        lags=lags,
        columns={name: values for name, values in given.items() if name not in own},
        own_columns={name: values.dtype.name for name, values in own.items()},
        stars=star_table(stars, n_stars),
    )
    return axes, own


def check_size(n_cameras: int, n_segments: int, first: float, last: float) -> None:
    """Refuse a survey that is past a limit. ``first`` and ``last`` are times."""
    limits.CAMERAS.check(n_cameras, "The survey")
    limits.SEGMENTS.check(n_segments, "The survey")
    limits.SPAN.check(np.ceil(last - first), f"The survey, from {first:.10g} to {last:.10g},")


def _column(name: str, values: Any) -> Array:
    flags = isinstance(values, np.ndarray) and values.dtype == bool and values.ndim == 3
    return np.asarray(values) if flags else as_float(values, f'Column "{name}"')


def star_table(table: Any, n_stars: int) -> dict[str, Array]:
    """A mapping, a table or a data frame with a row for each star, as arrays of numbers or text."""
    if table is not None and not hasattr(table, "keys"):
        raise RepublicError(f"stars must be a table or a mapping of columns, not {type(table).__name__}.")
    found = {}
    for name in () if table is None else table.keys():
        key = _SYNONYMS.get(column_key(name), column_key(name))
        text = np.asarray(table[name]).dtype.kind in "SUO" and key not in FACT_KEYS
        values = np.asarray(table[name]).astype(str) if text else as_float(table[name], f'Column "{name}" of the stars')
        if values.shape != (n_stars,):
            raise RepublicError(f'Column "{name}" of the stars must have shape ({n_stars},), not {values.shape}.')
        exact = np.asarray(table[name]) if np.asarray(table[name]).dtype.kind in "iu" else values
        found[key if key in FACT_KEYS and key not in found else str(name)] = values if key in FACT_KEYS else exact
    return found
