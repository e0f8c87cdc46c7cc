"""Say what a fit did, in plain sentences."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common.arrays import Array, finite_median
from ..common.names import short_names
from ..numerics.fitting.star_fit import StarFit
from ..numerics.preparing.camera import UNUSED
from ..trends.selection import auxiliary_columns

_MOST_NAMED = 8  # cameras, or kinds of systematic
_NEGLIGIBLE = 0.02  # of the white noise


def distance_from_mean(fit: StarFit) -> float:
    """The rms of the result less the plain mean of the cameras."""
    change = fit.columns["flux"] - fit.plain
    return float(change[np.isfinite(change)].std()) if np.isfinite(change).any() else 0.0


def facts(fit: StarFit) -> dict[str, Any]:
    """What `explain` needs, as entries of the result's ``meta``. Sizes are in relative flux."""
    return {
        "N_POINTS": sum(map(len, fit.flags)),
        "N_USED": sum(int(np.count_nonzero((flags & UNUSED) == 0)) for flags in fit.flags),
        "SHARE": fit.shares.tolist(),
        "REMOVED": dict(fit.removed),
        "FROM_MEAN": distance_from_mean(fit),
        "WHITE_NOISE": finite_median(fit.columns["flux_err"]),
        "CONVERGED": fit.converged,
        "NOTES": list(fit.remarks),
    }


def reading_of(curve: Any) -> str:
    """Which columns of its file a camera's time, flux and errors are, and which are its trends."""
    chosen = curve.meta.get("COLUMNS")
    parts = (
        [f"{role} = {text}" for role, text in chosen.items() if role != "trends"] if isinstance(chosen, dict) else []
    )
    trends = auxiliary_columns(curve)
    return "; ".join(parts + [f"trends = {', '.join(trends)}"] * bool(trends))


def star_name(meta: Mapping[str, Any]) -> str:
    """The star's name in a sentence; empty if it has none."""
    name = str(meta.get("OBJECT") or meta.get("LABEL") or "")
    return f"star {name}" if name.isdigit() else name


def ppm(value: float) -> str:
    """A size in relative flux, to two figures."""
    return f"{float(f'{1e6 * value:.2g}'):,.0f} ppm" if value >= 5e-7 else "under 1 ppm"


def duration(days: float) -> str:
    """A time, in a unit that suits it."""
    for unit, length in (("d", 1), ("h", 1 / 24), ("min", 1 / 1440)):
        if days >= 2 * length:
            return f"{days / length:.3g} {unit}"
    return f"{86400 * days:.3g} s"


def counted(number: Any, noun: str) -> str:
    """``1 camera``, or ``1,200 cameras``."""
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def sentence_of(parts: Sequence[str]) -> str:
    """``a, b and c``."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def explain(meta: Mapping[str, Any]) -> str:
    """One sentence a line."""
    cameras, noise = meta["CAMERAS"], meta["WHITE_NOISE"]
    count = counted(len(cameras), "camera")
    outliers = f", and rejected {counted(meta['N_REJECTED'], 'outlier')}" if meta["N_REJECTED"] else ""
    removed = sentence_of(removed_parts(meta["REMOVED"], noise))
    nothing = "No camera drifted apart from the others." if meta["JOINED"] else "Nothing was removed but offsets."
    lines = [
        f"The method {meta['METHOD']} used {meta['N_USED']:,} of the {meta['N_POINTS']:,} points of {count}{outliers}.",
        shares_sentence(cameras, np.array(meta["SHARE"])),
        f"From an average camera it removed {removed}." if removed else nothing,
        f"The result differs from the plain mean by {ppm(meta['FROM_MEAN'])} rms, and the noise of one point is "
        f"{ppm(noise)}.",
    ]
    return "\n".join([*lines, *meta["NOTES"]])


def shares_sentence(cameras: Sequence[str], shares: Array) -> str:
    """Each camera's share, or the range of many."""
    names = short_names(cameras)
    if len(names) <= _MOST_NAMED:
        parts = [f"{share:.0%} for {name}" for name, share in zip(names, shares, strict=True)]
        return f"The cameras' shares of the result are {sentence_of(parts)}."
    least, most = (f"{shares[j]:.1%} ({names[j]})" for j in (shares.argmin(), shares.argmax()))
    return f"The cameras' shares of the result range from {least} to {most}."


def removed_parts(removed: Mapping[str, float], noise: float) -> list[str]:
    """The size of each kind of systematic that matters beside the noise, the largest first."""
    kinds = sorted((kind for kind in removed if removed[kind] > _NEGLIGIBLE * noise), key=lambda kind: -removed[kind])
    names = [kind if re.fullmatch(r"drift|trend \d+", kind) else f'the trend "{kind}"' for kind in kinds]
    parts = [f"{ppm(removed[kind])} of {name}" for kind, name in zip(kinds, names, strict=True)]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = [counted(len(parts) - _MOST_NAMED, "smaller term")]
    return parts
