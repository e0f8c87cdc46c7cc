"""Which columns of labels part a table's rows into cameras. A measurement is never a label."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from republic_fw import RepublicError
from republic_fw.toolkit import Array, Columns, listing, point_to_point, warn

from .formats import Format
from .roles import BAND, BAND_COLUMN, Choice, pick

_INSTRUMENT = r"inst(r|rum|rument)?(_?(id|name))?"
_TELESCOPE = r"tel(escope)?(_?(id|name))?|scope"
_CAMERA = (r"camera(_?(id|name))?|cam(_?id)?", r"action_?id", _TELESCOPE, _INSTRUMENT, BAND_COLUMN)
_ALWAYS = re.compile("|".join([*_CAMERA, r"observer(_?(code|id|name))?|obs_?code"]))
_PERHAPS = re.compile(
    r"(.*_)?(cam(era)?|tel(esc(ope)?)?|inst(r|rument)?|band|filt(er)?|observer|observatory|site|station|facility|survey"
    r"|chip|ccd|det(ector)?|channel|arm|setup|data_?set|fid|source|origin)_?(id|name|code|no|num(ber)?)?"
)
_WAVELENGTH = re.compile(r"(wave_?(length)?|lambda|freq(uency)?)(_(eff|nm|um|ghz))?")
_BAND_NAME = re.compile(rf"((sdss|ztf|ps1|lsst)[-_ ]?)?({BAND}|[co]|c[vr]|clear)'?", re.I)
_NEVER = re.compile(r".*(transit|eclipse|flare|outlier|flag|mask|saturated|placeholder|limit|used).*")
_REDUCTION_COLUMN = re.compile(r"(.*_)?(method|pipeline|reduction|ap|aper(ture)?|version|author)(_.*)?")
_REDUCTION = re.compile(r"(pdc|ksp?)?sap|pdc|raw|psf|aper(ture)?|detrended|corrected|tfa|epd", re.I)
_SAMPLE = 4000  # rows
_MOST_LABELS = 50
_FEWEST_ROWS = 4  # of a label
_ALTERNATES = 0.04  # the share of successive rows whose label changes
_APART = 4.0  # times the noise of one point


def camera_column(table: Columns, choice: Choice, known: Format) -> str | None:
    """The chosen column, or else the one whose name says most plainly that it holds cameras."""
    patterns = [*_CAMERA, *filter(None, [known.band])]
    labels = [key for key in table.values if re.fullmatch("|".join(patterns), key) and _holds_labels(table, key)]
    key = pick(table, choice, "camera", patterns, among=labels)
    shared = choice is None and re.fullmatch("|".join(patterns[3:]), key or "")  # several cameras may have one filter
    return None if key is None or (shared and len(set(table.values[key].tolist())) < 2) else key


def _holds_labels(table: Columns, key: str) -> bool:
    """Text, or whole numbers that recur. PLATO's cameras are written like 2.3."""
    values = table.values[key]
    if hasattr(values, "jd1") or values.ndim != 1:
        return False
    cells = values[:: len(values) // _SAMPLE + 1]
    if values.dtype == object:
        numbers = [bool(re.fullmatch(r"[<>]?[-+]?\d*\.\d+(e[-+]?\d+)?", cell, re.I)) for cell in map(str, set(cells))]
        return key.startswith("cam") or 2 * sum(numbers) < len(numbers)
    distinct = np.unique(cells[np.isfinite(cells)])
    whole = distinct.round(1 if key.startswith("cam") else 0) == distinct
    return bool(whole.all()) and len(distinct) <= max(len(cells) / 2, _FEWEST_ROWS)


def further_splits(
    table: Columns, first: str | None, unused: Sequence[str], known: Format, time: Array, flux: Array
) -> list[str]:
    """The columns that part the cameras of the column ``first`` further.

    One that is named for cameras, bands or observers always does. Other labels do, with a warning, if the flux
    alternates between levels that follow them. Those that may be cameras, and are not used, are named.
    """
    import pandas as pd

    rows = np.union1d(np.arange(min(len(time), _SAMPLE)), np.arange(0, len(time), len(time) // _SAMPLE + 1))
    rows = rows[np.argsort(time[rows], kind="stable")]
    group = np.zeros(len(rows), int) if first is None else pd.factorize(table.values[first][rows])[0]
    certain = [key for key in unused if _ALWAYS.fullmatch(key) or key == known.band]
    found, doubtful = [], []
    for key in (key for key in dict.fromkeys([*certain, *unused]) if not _NEVER.fullmatch(key)):
        label, names = pd.factorize(table.values[key][rows], use_na_sentinel=False)
        is_text, is_named = names.dtype == object, key in certain or bool(_PERHAPS.fullmatch(key))
        of_band = bool(_WAVELENGTH.fullmatch(key))
        parts = [group == number for number in np.unique(group)]
        if len(names) > _MOST_LABELS and not (key in certain and is_text):
            continue
        if not any(np.ptp(label[part]) for part in parts):
            continue
        if not _holds_labels(table, key):
            doubtful += [key] * ((key in certain or of_band) and _FEWEST_ROWS * len(names) <= len(rows))
            continue
        _refuse_reductions(table, key, names, [time[rows][part] for part in parts])
        stated = key in certain and not any(str(name) in ("", "nan") for name in names)
        follows = not stated and any(_levels_follow(label[part], flux[rows][part]) for part in parts)
        if stated or (follows and (is_text or is_named)):
            found.append(key)
            group = group * len(names) + label
            if follows:
                _warn_of_split(table, key)
        elif follows or is_named or of_band or (is_text and all(map(_BAND_NAME.fullmatch, map(str, names)))):
            doubtful.append(key)
    _warn_of_unused(table, doubtful, [*filter(None, [first]), *found])
    return found


def _warn_of_split(table: Columns, key: str) -> None:
    warn(
        f'{table.source}: the flux alternates between levels that follow "{key}", so its values are read as cameras. '
        f'Confirm that with camera="{key}", or pass camera=False (--camera none).'
    )


def _warn_of_unused(table: Columns, doubtful: list[str], used: list[str]) -> None:
    if doubtful:
        parted = f"[{listing([*used, doubtful[0]])}]" if used else f'"{doubtful[0]}"'
        warn(
            f"{table.source}: {listing(doubtful)} may tell cameras or bands apart, and was not used. Pass "
            f"camera={parted} to part the rows, or camera={f'[{listing(used)}]' if used else False} to leave them."
        )


def repeats(time: Array) -> bool:
    """Whether most times occur more than once."""
    return bool(np.count_nonzero(np.diff(np.sort(time)) == 0) > 0.45 * len(time))


def _refuse_reductions(table: Columns, key: str, names: Array, times: list[Array]) -> None:
    """Rows that give one exposure several times, as different methods measured it."""
    named = _REDUCTION_COLUMN.fullmatch(key) or all(_REDUCTION.fullmatch(str(name)) for name in names)
    if named and any(map(repeats, times)):
        raise RepublicError(
            f'{table.source}: "{key}" gives {listing(names)} for the same times. Reductions of one measurement are not '
            f'cameras: keep the rows of one. If they are cameras, pass camera="{key}".'
        )


def _levels_follow(label: Array, flux: Array) -> bool:
    """Whether flux, in order of time, jumps where a label changes, and that label keeps coming back."""
    label, flux = label[np.isfinite(flux)], flux[np.isfinite(flux)]
    common = np.flatnonzero(np.bincount(label) >= _FEWEST_ROWS)
    label, flux = label[np.isin(label, common)], flux[np.isin(label, common)]
    changes = np.flatnonzero(np.diff(label))
    if len(common) < 2 or len(changes) < max(_ALTERNATES * len(label), 2 * len(common)):
        return False
    groups = sorted((flux[label == one] for one in common), key=np.median)
    noise = np.median([point_to_point(group) for group in groups])
    spread = np.median(groups[-1]) - np.median(groups[0])
    jump = np.percentile(np.abs(np.diff(flux)[changes]), 75)
    return bool(min(spread, jump) > _APART * noise) and not _are_ranges(groups, noise)


def _are_ranges(groups: list[Array], noise: float) -> bool:
    """Whether groups, in order of level, are adjoining ranges of one flux, as when the label was computed from it."""
    gaps = np.array([upper.min() - lower.max() for lower, upper in pairwise(groups)])
    return bool(noise == 0 or ((gaps >= 0).all() and np.median(gaps) < _APART * noise))


def labels_of(table: Columns, keys: list[str]) -> Array:
    """Each row's label: its value in one column, or those in several with spaces between."""
    if len(keys) == 1:
        return table.values[keys[0]]
    columns = [[f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in table.values[key]] for key in keys]
    return np.array([" ".join(cells).strip() for cells in zip(*columns, strict=True)], object)
