"""Trends that were measured alongside the flux."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from republic_fw import RepublicError, TrendProvider, Trends
from republic_fw.toolkit import Columns, as_float, auxiliary_columns, column_key, listing

from ._sources import by_camera, timed_table


class External(TrendProvider):
    """Named columns of each camera, or of tables with their own times.

    Parameters
    ----------
    columns : names, optional
        An exact heading wins, and otherwise case and punctuation are ignored. By default a camera's auxiliary
        columns, or all of a table's.
        Holes in a column that was not named are bridged, so that they cost no flux.
    tables : a file or table, or a mapping of them by camera, optional
    time, time_format : optional
        The tables' time column and its meaning, as for `read`.
    """

    name = "external"

    def __init__(
        self,
        columns: Sequence[str | int] | str | None = None,
        tables: Any = None,
        *,
        time: str | int | None = None,
        time_format: str | None = None,
    ) -> None:
        self.columns = [columns] if isinstance(columns, str | int) else columns
        self.reads_columns = tables is None
        self.tables, self.time, self.time_format = tables, time, time_format

    def trends(self, data: Any) -> Trends:
        if self.tables is None:
            found = {camera: self._from_camera(camera, data[camera]) for camera in data.cameras}
        else:
            sources = by_camera(self.tables, data.cameras, "tables")
            read = {id(source): self._from_table(source) for source in {id(s): s for s in sources.values()}.values()}
            found = {camera: read[id(source)] for camera, source in sources.items()}
        names = {camera: list(columns) for camera, (_, columns) in found.items()}
        if not any(names.values()):
            raise RepublicError(
                "There are no auxiliary columns (centroids, airmass, seeing, sky). Name some with rf.trend_provider"
                f'("external", columns=[...]). The first camera has {listing(data[data.cameras[0]].colnames, 30)}.'
            )
        vectors = {c: np.array(list(own.values())).reshape(len(own), len(time)).T for c, (time, own) in found.items()}
        used = dict.fromkeys(name for own in names.values() for name in own)
        times = {camera: time for camera, (time, _) in found.items()}
        return Trends(times, vectors, names=names, meta={"source": f"external({', '.join(used)})"})

    def _from_camera(self, camera: str, curve: Any) -> tuple[Any, dict[str, np.ndarray]]:
        columns = {}
        for wanted in auxiliary_columns(curve) if self.columns is None else self.columns:
            name = _column_name(camera, curve.colnames, f"col{wanted}" if isinstance(wanted, int) else wanted)
            values = curve.time.value if name == "time" else curve[name]
            columns[str(name)] = as_float(values, f'Column "{name}" of camera "{camera}"')
        if self.columns is None:
            columns = {name: _bridged(curve, values) for name, values in columns.items()}
        return curve.time, columns

    def _from_table(self, source: Any) -> tuple[Any, dict[str, np.ndarray]]:
        time, table = timed_table(source, self.time, self.time_format)
        if self.columns is None:
            return time, table.numeric()
        return time, {(key := table.find(name, "columns")): table.numbers(key) for name in self.columns}


def _column_name(camera: str, names: Sequence[str], heading: str) -> str:
    """The column that a heading means, by the table reader's rule."""
    if heading in names:
        return heading
    key = column_key(heading)
    if key not in map(column_key, names):
        raise RepublicError(f'Camera "{camera}" has no column "{heading}". It has {listing(names, 30)}.')
    if heading.strip().endswith((")", "]")) and {key, f"{key}_2"} <= set(names):
        raise RepublicError(
            f'Camera "{camera}" has more than one column that "{heading}" could mean. Those of a file are named '
            f'"{key}", "{key}_2" and so on, from left to right. Give one of those names.'
        )
    table = Columns(f'Camera "{camera}"')
    for name in names:
        table.add(name, None)
    return table.names[table.find(heading, "columns")]


def _bridged(curve: Any, values: np.ndarray) -> np.ndarray:
    """The values with straight lines across their holes, and level beyond their ends."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) == len(values):
        return values
    time = as_float(curve.time.jd)
    known = known[np.argsort(time[known], kind="stable")]
    return np.where(np.isfinite(values), values, np.interp(time, time[known], values[known]))
