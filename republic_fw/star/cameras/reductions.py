"""The same frames count once. Rows or reductions that share their noise would shrink the errors if merged."""

import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, as_float, finite_median, typical_step
from ...common.errors import RepublicError, listing, warn
from ...common.units import TimeSystem

REDUCTION = re.compile(r".*(sap|pdc|raw|psf|aper|detrend|corr|tfa|epd).*", re.I)
_SAME_NOISE = 0.95  # rank correlation, at one cadence
_SHARED, _SURELY_SHARED = 0.7, 0.5  # the scatter between two cadences, over the least that independence allows
_FEWEST_ROWS, _MOST_ROWS = 20, 2000
_MOST_CURVES = 40  # that are compared in pairs

_Piece = tuple[Path, Any]


class _Series(NamedTuple):
    """The measured rows of a piece, in order of time."""

    number: int
    name: str
    rows: Array
    time: Array
    flux: Array
    error: float
    step: float


class _Likeness(NamedTuple):
    """How a curve compares with the means of a faster one in its exposures."""

    covered: Array  # the slower curve's rows that the faster one covers
    same_times: bool = False
    likely: bool = False  # that they are the same frames
    certain: bool = False


def repeated_rows(time: Array, flux: Array, by_chance: bool = False) -> Array:
    """The rows with the time and flux of an earlier one.

    Rounded numbers can agree ``by_chance``. Unless that is to count too, most rows that share a time must agree.
    """
    found = np.zeros(len(time), bool)
    if (time[1:] > time[:-1]).all():
        return found
    order = np.lexsort((flux, time))
    steps = np.diff(flux[order])
    tied = (np.diff(time[order]) == 0) & np.isfinite(steps)
    equal = tied & (steps == 0)
    if np.nan_to_num(steps).any() and (by_chance or 2 * equal.sum() >= tied.sum()):
        found[order[1:][equal]] = True
    return found


def distinct_frames(pieces: Sequence[_Piece], system: TimeSystem) -> list[_Piece]:
    """The pieces without the rows whose frames another row holds, with a warning. Doubtful ones are only named."""
    pieces = [(path, _without_repeats(path, curve)) for path, curve in _at_one_cadence(pieces)]
    numbers = [n for n, (_, c) in enumerate(pieces[:_MOST_CURVES]) if {"COLUMNS", "FLUX_ORIGIN"} & c.meta.keys()]
    series = [_series(n, *pieces[n], system) for n in numbers] if len(numbers) > 1 else []
    series = sorted((one for one in series if len(one.time) >= _FEWEST_ROWS), key=lambda one: round(one.step * 86400))
    kept = [np.ones(len(curve), bool) for _, curve in pieces]
    certain, doubtful = [], []
    for fast, slow in combinations(series, 2):
        likeness = _judged(pieces[fast.number], pieces[slow.number], fast, slow)
        if likeness.certain:
            kept[slow.number][likeness.covered] = False
            certain.append(f"{len(likeness.covered)} rows of {slow.name} are of frames that {fast.name} holds too")
        elif likeness.likely:
            doubtful.append(f"{fast.name} and {slow.name} have the same times and nearly the same noise")
    distinct: Sequence[_Piece] = [
        (path, curve if rows.all() else curve[rows])
        for (path, curve), rows in zip(pieces, kept, strict=True)
        if rows.all() or np.isfinite(as_float(curve["flux"])[rows]).any()
    ]
    if certain and len(distinct) > 1:
        warn(
            f"{'; '.join(certain)}. They are left out. If these are different cameras, read them apart, and pass them "
            "to rf.MultiCameraLightCurve."
        )
    elif certain:  # which of two to keep, with no other camera to correct it by, is the user's choice
        distinct, doubtful = pieces, certain
    if doubtful:
        warn(
            f"{doubtful[0]}. If they are two reductions of one measurement, read only one, or the merged errors will "
            "be too small."
        )
    return list(distinct)


def _without_repeats(path: Path, curve: Any) -> Any:
    repeated = repeated_rows(TimeSystem.of(curve.time).values(curve.time), as_float(curve["flux"]))
    if not repeated.any():
        return curve
    warn(f"{_name(path, curve)}: {repeated.sum()} rows repeat the time and flux of another, and are left out.")
    return curve[~repeated]


def _at_one_cadence(pieces: Sequence[_Piece]) -> list[_Piece]:
    """Of a mission's files of one sector or quarter, those of the shortest cadence that covers it."""
    seconds: dict[Any, dict[int, float]] = {}
    keys = []
    for _, curve in pieces:
        known = {"TELESCOP", "SEGMENT", "EXPTIME"} <= curve.meta.keys()
        epoch = (curve.meta["TELESCOP"], curve.meta["SEGMENT"]) if known else None
        cadence = round(curve.meta["EXPTIME"]) if known else 0
        covered = seconds.setdefault(epoch, {})
        covered[cadence] = covered.get(cadence, 0) + cadence * len(curve)
        keys.append((epoch, cadence))
    best = {epoch: min(c for c in own if own[c] >= 0.9 * max(own.values())) for epoch, own in seconds.items()}
    if others := [path for (path, _), (epoch, cadence) in zip(pieces, keys, strict=True) if cadence != best[epoch]]:
        warn(f"The frames of {listing(others, 4)} are in other files too, at another cadence. Only those are read.")
    return [piece for piece, (epoch, cadence) in zip(pieces, keys, strict=True) if cadence == best[epoch]]


def _name(path: Path, curve: Any) -> str:
    return f'"{curve.meta["CAMERA_NAME"]}" of {path}' if "CAMERA_NAME" in curve.meta else str(path)


def _series(number: int, path: Path, curve: Any, system: TimeSystem) -> _Series:
    time = system.values(curve.time)
    flux = as_float(curve["flux"])
    rows = np.flatnonzero(np.isfinite(flux) & np.isfinite(time))
    rows = rows[np.argsort(time[rows], kind="stable")]
    error = finite_median(as_float(curve["flux_err"]))
    return _Series(number, _name(path, curve), rows, time[rows], flux[rows], error, typical_step(time[rows]))


def _judged(one: _Piece, other: _Piece, fast: _Series, slow: _Series) -> _Likeness:
    """What a file states to be different bands is left alone, and so are its cameras, unless one is a copy.

    Two tables of one measurement are refused.
    """
    columns = [curve.meta.get("COLUMNS", {}) for _, curve in (one, other)]
    bands = {curve.meta.get("FILTER") for _, curve in (one, other)}
    if len(bands - {None}) == 2:
        return _Likeness(slow.rows[:0])
    if one[0] == other[0] and columns[0] == columns[1]:
        return _copied(fast, slow)
    likeness = _likeness(fast, slow)
    if one[0] != other[0]:
        return likeness
    parts = [own.get("table", "") for own in columns]
    if parts[0] != parts[1] and (likeness.likely or (likeness.same_times and any(map(REDUCTION.fullmatch, parts)))):
        raise RepublicError(
            f'{one[0]}: the tables "{parts[0]}" and "{parts[1]}" look like two reductions of one measurement, and '
            f'not two cameras. Choose one, as with table="{parts[0]}".'
        )
    return likeness._replace(certain=False)


def _copied(fast: _Series, slow: _Series) -> _Likeness:
    """The rows that have the time and flux of the other camera's, if too many do for chance."""
    twins = fast.time.searchsorted(slow.time).clip(max=len(fast.time) - 1)
    shared = fast.time[twins] == slow.time
    equal = shared & (fast.flux[twins] == slow.flux)
    certain = 2 * equal.sum() > shared.sum() and len(np.unique(slow.flux[equal])) >= _FEWEST_ROWS
    return _Likeness(slow.rows[equal], certain=bool(certain))


def _likeness(fast: _Series, slow: _Series) -> _Likeness:
    """Independent cameras differ by at least the faster one's noise, averaged over each of the slower's exposures."""
    first = fast.time.searchsorted(slow.time - slow.step / 2)
    last = fast.time.searchsorted(slow.time + slow.step / 2)
    covered = np.flatnonzero(last > first)
    if len(covered) < _FEWEST_ROWS:
        return _Likeness(slow.rows[:0])
    rows = covered[:_MOST_ROWS]
    first, last = first[rows], last[rows]
    bends = np.diff([_means(fast.flux, first, last), slow.flux[rows]], 2)
    lags = np.abs(_means(fast.time, first, last) - slow.time[rows])
    count = np.median(last - first)
    same_times = bool(count == 1 and np.percentile(lags, 90) < 1 / 86400)
    sizes = np.median(np.abs(bends), axis=1)
    if not (sizes > 1e-9 * np.abs([fast.flux[0], slow.flux[0]])).all():  # there is no noise to compare
        return _Likeness(slow.rows[covered], same_times)
    correlation = float(np.min(np.corrcoef(bends.argsort().argsort())))
    scatter = _noise(bends[1] * sizes[0] / sizes[1] - bends[0]) * np.sqrt(count)
    noise = _noise(np.diff(fast.flux[first[0] : last[-1]], 2))
    if count < 2:
        likely = same_times and correlation > _SAME_NOISE
        return _Likeness(slow.rows[covered], same_times, likely, likely and scatter < 1e-4 * noise)
    is_white = noise < 1.3 * _noise(np.diff(fast.flux[first[0] : last[-1]], 4), 70)  # or it is the star's own change
    likely = is_white and correlation > 0.8 and scatter < _SHARED * noise
    # Cloud is shared too, but it is not in the quoted errors, and it does not align the exposures.
    certain = likely and scatter < _SURELY_SHARED * np.minimum(noise, fast.error) and np.median(lags) < 0.1 * fast.step
    return _Likeness(slow.rows[covered], same_times, likely, bool(certain))


def _means(values: Array, first: Array, last: Array) -> Array:
    sums = np.append(0, np.cumsum(values[first[0] : last[-1]] - values[first[0]]))
    return values[first[0]] + (sums[last - first[0]] - sums[first - first[0]]) / (last - first)


def _noise(differences: Array, gain: float = 6) -> float:
    """White noise, from differences that multiply its variance by ``gain``: 6 for the second, and 70 for the fourth."""
    return float(1.4826 * np.median(np.abs(differences)) / np.sqrt(gain))
