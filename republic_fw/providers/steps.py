"""Jumps in a camera's level."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from republic_fw import RepublicError, Survey, TrendProvider, Trends
from republic_fw.toolkit import Array, TimeSystem, as_float, detect_jumps, limits, whole_number


class Steps(TrendProvider):
    """Jumps in level, from mask-update flags, given times, or the cameras' differences.

    Parameters
    ----------
    times : times, or a mapping of them by camera, optional
        Where new levels start. By default, where ``column`` is not zero; without that column, they are detected.
    column : str
        The flag that marks the first exposure after a jump.
    detect : bool
        Detect jumps even though there are flags or times, and use both.
    drift : int
        Also fit a polynomial of this degree between each two jumps.
    threshold, window : float, int
        Detection: the significance in sigma, and the cadences that are averaged on each side.
    """

    name = "steps"

    def __init__(
        self,
        times: Any = None,
        *,
        column: str = "mask_update",
        detect: bool = False,
        drift: int = 0,
        threshold: float = 6.0,
        window: int = 25,
    ) -> None:
        if not threshold >= 3:
            raise RepublicError(f"threshold must be at least 3 (sigma), not {threshold!r}.")
        self.times, self.column, self.detect, self.threshold = times, column, detect, threshold
        self.drift, self.window = whole_number("drift", drift, 0), whole_number("window", window, 4)

    def trends(self, data: Any) -> Trends:
        curves = {camera: data[camera] for camera in data.cameras}
        system = TimeSystem.of(curves[data.cameras[0]].time)
        stamps = {camera: system.values(curve.time) for camera, curve in curves.items()}
        flagged = any(self.column in curve.colnames for curve in curves.values())
        if not flagged and self.column != "mask_update":
            raise RepublicError(f'No camera has a column "{self.column}". Name the flag, or leave column= out.')
        if isinstance(self.times, dict) and (unknown := set(map(str, self.times)) - set(curves)):
            raise RepublicError(f'times= names "{unknown.pop()}", which is not a camera.')
        detected = self._detect(data) if self.detect or (self.times is None and not flagged) else {}
        vectors, names = {}, {}
        for camera, curve in curves.items():
            time, jumps = stamps[camera], list(detected.get(camera, []))
            if self.times is not None:
                given = (
                    {str(k): v for k, v in self.times.items()}.get(camera, [])
                    if isinstance(self.times, dict)
                    else self.times
                )
                jumps += list(self._inside(np.atleast_1d(system.values(given)), stamps))
            elif self.column in curve.colnames:
                jumps += list(time[np.nan_to_num(as_float(curve[self.column])) != 0])
            vectors[camera], names[camera] = self._basis(time, _measured(curve, time), np.unique(jumps))
        return Trends({camera: curve.time for camera, curve in curves.items()}, vectors, names=names)

    @staticmethod
    def _inside(times: Array, stamps: dict[str, Array]) -> Array:
        every = np.concatenate(list(stamps.values()))
        start, stop = np.nanmin(every), np.nanmax(every)
        if len(times) and not ((times >= start) & (times <= stop)).any():
            raise RepublicError(
                f"The step times ({times[0]:.4f}...) are outside the data, {start:.4f} to {stop:.4f}. Check "
                "their time system."
            )
        return times

    def _basis(self, time: Array, known: Array, jumps: Array) -> tuple[Array, list[str]]:
        """Only the ``known`` times decide which terms there are, so that empty rows change nothing."""
        jumps = jumps[(jumps > known.min(initial=np.inf)) & (jumps <= known.max(initial=-np.inf))]
        limits.TRENDS.check(len(jumps) * (1 + self.drift), 'With trends="steps", one camera')
        columns = [(time >= jump).astype(float) for jump in jumps]
        names = [f"step at {jump:.3f}" for jump in jumps]
        for start, stop in pairwise([-np.inf, *jumps, np.inf]) if self.drift else ():
            rows = (time >= start) & (time < stop)
            own = known[(known >= start) & (known < stop)]
            if len(own) > 2 * (self.drift + 1) and np.ptp(own) > 0:
                terms = np.zeros((len(time), self.drift))
                terms[rows] = legvander(np.interp(time[rows], [own.min(), own.max()], [-1, 1]), self.drift)[:, 1:]
                columns += list(terms.T)
                names += [f"drift {n + 1} from {own.min():.3f}" for n in range(self.drift)]
        return np.array(columns).reshape(len(columns), len(time)).T, names

    def _detect(self, data: Any) -> dict[str, list[float]]:
        if isinstance(data, Survey):
            raise RepublicError('Jumps are detected star by star, so pass trends="steps" to correct.')
        return detect_jumps(data, self.window, self.threshold)


def _measured(curve: Any, time: Array) -> Array:
    """The times that have a flux and no flag; or all, for a survey's camera, which has no flux of its own."""
    rows = np.isfinite(as_float(curve["flux"]))
    if "quality" in curve.colnames:
        rows &= np.nan_to_num(as_float(curve["quality"])) == 0
    return time[np.isfinite(time) & (rows | ~rows.any())]
