"""Trends from the pointing."""

import re
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from republic_fw import RepublicError, TrendProvider, Trends
from republic_fw.toolkit import Array, listing

from ._sources import by_camera, timed_table

_QUATERNION = re.compile(r"(c\d_)?q(uat(ernion)?)?_?[0-4xyzw](_med)?")


class Attitude(TrendProvider):
    """Quaternions or pointing offsets, binned or interpolated onto the exposures.

    Parameters
    ----------
    tables : a file or table, or a mapping of them by camera
    columns : names, optional
        By default the four components of a quaternion, or else all columns if there are at most three.
        Four columns of unit length are turned into three angles about the mean attitude.
    order : 1 or 2
        2 adds squares and products. They are formed before binning, so they measure jitter too.
    time, time_format : optional
        The time column and its meaning, as for `read`.
    """

    name = "attitude"
    reads_columns = False

    def __init__(
        self,
        tables: Any,
        columns: Sequence[str | int] | None = None,
        *,
        order: int = 1,
        time: str | int | None = None,
        time_format: str | None = None,
    ) -> None:
        if order not in (1, 2):
            raise RepublicError(f"order must be 1 or 2, not {order!r}.")
        self.tables, self.columns = tables, [columns] if isinstance(columns, str) else columns
        self.order, self.time, self.time_format = order, time, time_format

    def trends(self, data: Any) -> Trends:
        sources = by_camera(self.tables, data.cameras, "tables")
        read = {key: self._read(source) for key, source in {id(s): s for s in sources.values()}.items()}
        time, vectors, names = ({camera: read[id(s)][n] for camera, s in sources.items()} for n in range(3))
        return Trends(time, vectors, names=names)  # type: ignore[arg-type]

    def _read(self, source: Any) -> tuple[Any, Array, list[str]]:
        time, table = timed_table(source, self.time, self.time_format)
        if self.columns is not None:
            names = [table.find(name, "columns") for name in self.columns]
        else:
            numeric = list(table.numeric())
            names = [name for name in numeric if _QUATERNION.fullmatch(name)] or numeric
            if not 0 < len(names) <= 3 + all(map(_QUATERNION.fullmatch, names)):
                raise RepublicError(f"{table.source}: choose the pointing with columns=, from {listing(numeric, 40)}.")
        values = np.column_stack([table.numbers(name) for name in names])
        known = np.isfinite(values).all(1)
        if not known.any():
            raise RepublicError(f"{table.source} has no complete row of {listing(names)}.")
        if len(names) == 4 and abs(np.median(np.linalg.norm(values[known], axis=1)) - 1) < 1e-3:
            values, names = _angles(values), ["rotation 1", "rotation 2", "rotation 3"]
        else:
            values = values - values[known].mean(0)
        if self.order == 2:
            pairs = list(combinations_with_replacement(range(len(names)), 2))
            values = np.column_stack([values, *(values[:, a] * values[:, b] for a, b in pairs)])
            names = names + [f"{names[a]} x {names[b]}" for a, b in pairs]
        return time, values, names


def _angles(quaternions: Array) -> Array:
    """Rotations away from the mean attitude. The sign of a quaternion, and where its scalar is, do not matter:
    moving the scalar is a fixed rotation of the four-sphere, which only mixes the three angles."""
    from scipy.spatial.transform import Rotation

    known = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1  # lost lock is written as zeros or NaN
    rotations = Rotation.from_quat(quaternions[known])
    angles = np.full((len(quaternions), 3), np.nan)
    angles[known] = (rotations.mean().inv() * rotations).as_rotvec()
    return angles
