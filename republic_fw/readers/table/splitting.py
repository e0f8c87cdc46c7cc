"""Which columns of labels, or which blocks, part a table's rows into cameras. A measurement is never a label."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...common.arrays import Array, finite_median, point_to_point, typical_step
from ...common.errors import RepublicError, listing, warn
from ...star.cameras.reductions import REDUCTION, repeated_rows
from ...trends.selection import is_auxiliary
from .columns import Columns
from .facts import EXPOSURE
from .formats import format_of
from .quality import as_flag
from .roles import BAND_COLUMN, Choices, as_option, listed, pick

_BLOCK = "block"  # the option's name for blocks of rows
_OWN = (r"camera(_?(id|name))?|cam(_?id)?", r"action_?id", r"tel(escope)?(_?(id|name))?|scope")
_SHARED = (r"inst(r|rum|rument)?(_?(id|name))?", BAND_COLUMN)  # which several cameras may have in common
_ALWAYS = re.compile("|".join([*_OWN, *_SHARED, r"observer(_?(code|id|name))?|obs_?code"]))
_REDUCTION_COLUMN = re.compile(r"(.*_)?(method|pipeline|reduction|ap|aper(ture)?|version|author)(_.*)?")
_NO_LABEL = re.compile(r"[<>]?[-+]?\d*\.\d+(e[-+]?\d+)?|\d+[-/:]\d+[-/:]\d+.*", re.I)  # a number or a date
_SAMPLE = 4000  # rows
_MOST_LABELS = 50
_FEWEST_ROWS = 4  # of a label
_ALTERNATES = 0.04  # the share of successive rows whose label changes
_APART = 4.0  # times the noise of one point
_PAUSE = 20  # steps: a gap in time that may part two nights
_ANSWERS = ({"t", "f"}, {"y", "n"})


def chosen_splits(table: Columns, choice: Choices, time: Array) -> dict[str, Array]:
    """The columns that the user chose. One that gives nearly every row a camera of its own is refused."""
    splits = {}
    for one in listed(choice):
        key = _BLOCK if one == _BLOCK else table.find(one, "camera")
        splits[key] = cells = table.values[key] if key in table.values else _blocks(table, time)
        count = len(set(cells.tolist()))
        if count > max(len(cells) / 2, _FEWEST_ROWS) or (count > _MOST_LABELS and not _holds_labels(key, cells)):
            raise RepublicError(
                f'{table.source}: "{key}" has {count} different values in {len(cells)} rows, so it does not name '
                "cameras. Choose another column with camera=, or leave that option out."
            )
    _refuse_seams(table, time, splits)
    return splits


def found_splits(table: Columns, unused: list[str], time: Array, flux: Array, flags: list[str]) -> dict[str, Array]:
    """The columns, and the blocks, that part the rows into cameras.

    One that is named for cameras, bands or observers always does. Other labels do, with a warning, if the flux
    alternates between levels that follow them, unless they only mark rows of one series. Those that may be cameras,
    and are not used, are named, unless they are among the ``flags``, which have a warning of their own.
    """
    import pandas as pd

    known = format_of(table)
    named = [key for key in unused if _ALWAYS.fullmatch(key) or key == known.band]
    stated = [key for key in named if _holds_labels(key, table.values[key])]
    first = pick(table, "camera", [*_OWN, *_SHARED, *filter(None, [known.band])], among=stated)
    columns = {key: table.values[key] for key in filter(None, [first, *stated, *unused])}
    if _BLOCK not in table.values and (known.blocks or 0 < _restarts(time).sum() < _MOST_LABELS):
        columns[_BLOCK] = _blocks(table, time, by_lines=first is None)
        stated += [_BLOCK] * known.blocks
    fresh = np.flatnonzero(~repeated_rows(time, flux, by_chance=True))
    rows = np.union1d(fresh[:_SAMPLE], fresh[:: len(fresh) // _SAMPLE + 1])
    rows = rows[np.argsort(time[rows], kind="stable")]
    repeats = _repeats(time[fresh])
    splits, doubtful, group = {}, [], np.zeros(len(rows), int)
    for key, cells in columns.items():
        label, names = pd.factorize(cells[rows], use_na_sentinel=False)
        is_stated = key == first or (key in stated and not _has_blanks(names))
        is_few = len(names) <= min(len(rows) / _FEWEST_ROWS, _MOST_LABELS)
        parts = [part for n in np.unique(group) if np.ptp(label[part := group == n])] if is_stated or is_few else []
        if not parts and not (key == first and re.fullmatch("|".join(_OWN), key)):
            continue
        _refuse_reductions(table, key, names, [time[rows][part] for part in parts])
        follows = not is_stated and any(_levels_follow(label[part], flux[rows][part]) for part in parts)
        likely = not is_stated and _may_be_cameras(table, key, label, names, flux[rows], parts)
        if is_stated or (follows and likely and not _mark_rows(table, key, label, time[rows], parts)):
            splits[key] = cells
            _refuse_seams(table, time, splits)
            group = group * len(names) + label
            if follows:
                warn(
                    f'{table.source}: the flux alternates between levels that follow "{key}", so its values are read '
                    f"as cameras. Confirm that with camera={as_option(splits)}, or pass camera=False (--camera none)."
                )
        elif key in named or (follows and repeats) or ((follows or likely) and key not in flags):
            doubtful.append(key)
    stamps = pd.Series(time * np.sign(finite_median(np.diff(time)) or 1))
    doubtful.sort(key=lambda key: (stamps.groupby([*splits.values(), columns[key]]).diff() < 0).sum())  # the best first
    _refuse_seams(table, time, splits | {key: columns[key] for key in doubtful[:1]})
    _question(table, doubtful, list(splits), repeats)
    return splits


def _question(table: Columns, doubtful: list[str], used: list[str], repeats: bool) -> None:
    """Name what may part the rows further. Rows that nothing parts must not share their times."""
    option = f"camera={as_option([*used, *doubtful[:1]]) if doubtful else ''}"
    advice = f"Pass {option} to part the rows, or camera={as_option(used)} to leave them."
    if repeats and not used:
        raise RepublicError(f"{table.source}: most times occur more than once, as if of several cameras. {advice}")
    if doubtful:
        what = ", ".join(f'"{key}"' if key in table.values else "blocks in which time restarts" for key in doubtful)
        if doubtful[0] in table.values and table.values[doubtful[0]].dtype == object:
            advice += f' If "{doubtful[0]}" says which rows are bad, pass camera={as_option(used)} and choose quality=.'
        warn(f"{table.source}: {what} may tell cameras or bands apart. {advice}")


def _restarts(time: Array) -> Array:
    """The steps from row to row that go against the usual direction of time."""
    steps = np.diff(time)
    return steps * finite_median(steps[steps != 0]) < 0


def _blocks(table: Columns, time: Array, by_lines: bool = True) -> Array:
    """Each row's block, from 1. Comments or blank lines part them, if time starts again nowhere else."""
    starts = _restarts(time)
    if by_lines and table.lines is not None and len(time) > 1:
        spacing = np.diff(table.lines())
        breaks = spacing > np.median(spacing)
        starts = breaks if breaks[starts].all() else starts
    return np.cumsum(np.append(1.0, starts))


def _refuse_seams(table: Columns, time: Array, splits: dict[str, Array]) -> None:
    """In rows that go night by night, time runs on from one night's last camera to the next night's first.

    All rows above such a seam are earlier than all below. It lies at a pause, or has blocks on both sides.
    """
    if _BLOCK not in splits or _BLOCK in table.values or format_of(table).blocks or not _restarts(time).any():
        return
    blocks = splits[_BLOCK]
    if np.diff(blocks)[~_restarts(time)].any():  # the file's own lines part the blocks
        return
    steps = np.diff(time)
    onward = time * np.sign(finite_median(steps[steps != 0]))
    seams = np.fmax.accumulate(onward)[:-1] < np.fmin.accumulate(onward[::-1])[::-1][1:]
    seams &= (np.abs(steps) > _PAUSE * finite_median(np.abs(steps))) | ((blocks[1:] > 1) & (blocks[1:] < blocks[-1]))
    for cells in splits.values():
        seams &= cells[1:] == cells[:-1]
    if seams.any():
        raise RepublicError(
            f"{table.source}: the rows come in blocks, but time runs on at {table.place(int(seams.argmax()) + 1)}, "
            "where one camera may go on or another begin. Add a column that names each row's camera, or save a file "
            "for each camera. If all rows are of one camera, pass camera=False."
        )


def _mark_rows(table: Columns, key: str, label: Array, time: Array, parts: list[Array]) -> bool:
    """Whether labels only mark some exposures of one even series, as flags do.

    Cameras that watch together expose between each other's times, and those that take turns do so regularly.
    """
    if key not in table.values:
        return False
    rows = max(parts, key=len)
    label = label[rows]
    time = time[rows]
    changes = np.flatnonzero(np.diff(label))
    step = typical_step(time[label == np.bincount(label).argmax()])
    runs = np.diff(changes)
    cycle = len(np.unique(label))
    is_regular = len(runs) > cycle and np.mean(runs[cycle:] == runs[:-cycle]) > 0.7
    is_one_series = abs(np.median(np.diff(time)[changes]) - step) < step / 4
    return bool(is_one_series and (as_flag(table, key) or not is_regular))


def _has_blanks(names: Array) -> bool:
    return bool({"", "nan"} & set(map(str, names)))


def _holds_labels(key: str, cells: Array) -> bool:
    """Text, or whole numbers that recur. PLATO's cameras are written like 2.3."""
    cells = cells[:: len(cells) // _SAMPLE + 1]
    if cells.dtype == object:
        others = [bool(_NO_LABEL.fullmatch(str(cell))) for cell in set(cells)]
        return key.startswith("cam") or 2 * sum(others) < len(others)
    distinct = np.unique(cells[np.isfinite(cells)])
    whole = distinct.round(1 if key.startswith("cam") else 0) == distinct
    return bool(whole.all()) and len(distinct) <= max(len(cells) / 2, _FEWEST_ROWS)


def _may_be_cameras(table: Columns, key: str, label: Array, names: Array, flux: Array, parts: list[Array]) -> bool:
    """Whether a few values, in order of time, are labels: not rounded measurements, flags or a count of nights."""
    if key not in table.values:  # blocks of one camera follow one another
        return any(np.count_nonzero(np.diff(label[part & np.isfinite(flux)])) > 2 * len(names) for part in parts)
    if _has_blanks(names) or is_auxiliary(key) or EXPOSURE.fullmatch(key):
        return False
    if names.dtype == object:
        words = {str(name).lower() for name in names}
        return _holds_labels(key, names) and not ({"true", "yes"} & words or words in _ANSWERS)
    values = np.sort(names)
    counts = np.bincount(label)[np.argsort(names)]
    is_rounded = (values % 1).any() and (np.diff(values) < 0.1 * np.abs(values[1:])).any()
    has_tails = min(counts[[0, -1]]) < _FEWEST_ROWS or (len(names) > 3 and max(counts[[0, -1]]) < max(counts) / 3)
    is_counter = len(names) > 3 and (np.abs(np.diff(values.searchsorted(names[label]))) <= 1).all()
    return not (is_rounded or has_tails or is_counter or as_flag(table, key) or _are_ranges(_by_level(label, flux)))


def _repeats(time: Array) -> bool:
    """Whether most times occur more than once."""
    return bool(np.count_nonzero(np.diff(np.sort(time)) == 0) > 0.45 * len(time))


def _refuse_reductions(table: Columns, key: str, names: Array, times: list[Array]) -> None:
    """Rows that give one exposure several times, as different methods measured it."""
    named = _REDUCTION_COLUMN.fullmatch(key) or all(REDUCTION.fullmatch(str(name)) for name in names)
    if named and any(map(_repeats, times)):
        raise RepublicError(
            f'{table.source}: "{key}" gives {listing(names)} for the same times. Reductions of one measurement are not '
            f'cameras: keep the rows of one. If they are cameras, pass camera="{key}".'
        )


def _by_level(label: Array, flux: Array) -> list[Array]:
    """The flux of each label that has enough of it, from the faintest to the brightest."""
    groups = (flux[(label == one) & np.isfinite(flux)] for one in np.unique(label))
    return sorted((group for group in groups if len(group) >= _FEWEST_ROWS), key=np.median)


def _levels_follow(label: Array, flux: Array) -> bool:
    """Whether flux, in order of time, jumps where a label changes, and that label keeps coming back."""
    groups = _by_level(label, flux)
    rows = np.isfinite(flux) & (np.bincount(label)[label] >= _FEWEST_ROWS)
    changes = np.flatnonzero(np.diff(label[rows]))
    if len(groups) < 2 or len(changes) < max(_ALTERNATES * rows.sum(), 2 * len(groups)):
        return False
    noise = np.median([point_to_point(group) for group in groups])
    spread = np.median(groups[-1]) - np.median(groups[0])
    jump = np.percentile(np.abs(np.diff(flux[rows])[changes]), 75)
    return bool(min(spread, jump) > _APART * noise > 0) and not _are_ranges(groups)


def _are_ranges(groups: list[Array]) -> bool:
    """Whether groups, in order of level, are adjoining ranges of one flux, as when the label was computed from it."""
    gaps = np.array([upper.min() - lower.max() for lower, upper in pairwise(groups)])
    if not len(gaps) or (gaps < 0).any():
        return False
    return bool(np.median(gaps) < _APART * np.median([point_to_point(group) for group in groups]))


def labels_of(columns: Sequence[Array]) -> Array:
    """Each row's label: its value in one column, or those in several with spaces between."""
    if len(columns) == 1:
        return columns[0]
    texts = [[f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in column] for column in columns]
    return np.array([" ".join(cells).strip() for cells in zip(*texts, strict=True)], object)
