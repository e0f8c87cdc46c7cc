"""Frames in which the target, or a comparison star, filled its pixels."""

import re
from typing import Any

import numpy as np

from ...common.arrays import Array, as_float
from ...common.names import column_key

_FULL_WELLS = (2**14 - 1, 2**15 - 1, 2**16 - 1)
_FLAT_TOP = 0.05  # the share of frames with exactly the highest peak that shows it to be clipped


def saturated_rows(curve: Any) -> Array | None:
    """From a column ``saturated``, and the target's ``peak`` count; None if there is neither.

    AstroImageJ's ``Saturated`` holds the highest count of any star that was, so the peak says if it was the target.
    """
    keys = {column_key(name): name for name in curve.colnames[:0:-1]}  # of two with one key, the first
    target = curve.meta.get("APERTURE", "t1")
    flag = _numbers(curve, [keys.get(key) for key in ("saturated", "saturation_flag", "sat_flag")])
    peak = _numbers(curve, [keys.get(key) for key in (f"peak_{target}", "peak", "peak_adu")])
    if peak is None or not len(peak):
        return None if flag is None else flag > 0
    full = (peak == peak.max()) & (peak.max() in _FULL_WELLS)
    return full if flag is None else full | ((flag > 0) & (peak >= 0.95 * flag))


def saturated_comparison_rows(curve: Any, column: str) -> Array:
    """From the peak count of a comparison star: ``peak_c2`` or ``comparison_2_peak`` for ``comparison_2``."""
    keys, own = {column_key(name): name for name in curve.colnames[1:]}, column_key(column)
    names = (
        f"{own}_peak",
        f"peak_{own}",
        re.sub(r"^comparison_", "peak_c", own) if own.startswith("comparison_") else "",
    )
    peak = _numbers(curve, [keys.get(name) for name in names])
    if peak is None or not len(peak):
        return np.zeros(len(curve), bool)
    at_top = peak == peak.max()
    clipped = peak.max() in _FULL_WELLS or max(_FLAT_TOP * len(peak), 3) < at_top.sum() < len(peak)
    counts = _numbers(curve, [keys.get("saturated")])
    known = np.empty(0) if counts is None else counts[counts > 1]  # each is a count at which some star was saturated
    return (at_top & clipped) | (peak >= np.min(known, initial=np.inf))


def _numbers(curve: Any, names: list[str | None]) -> Array | None:
    """The first of some columns that is there, and holds numbers."""
    found = (curve[name] for name in names if name is not None and curve[name].dtype.kind in "biuf")
    return next((np.nan_to_num(as_float(column)) for column in found), None)
