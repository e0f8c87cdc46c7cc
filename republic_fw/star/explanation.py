"""Say what a fit did, in plain sentences."""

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


def ppm(value: float) -> str:
    """A size in relative flux, to two figures."""
    return f"{float(f'{1e6 * value:.2g}'):,.0f} ppm" if value >= 5e-7 else "under 1 ppm"


def sentence_of(parts: Sequence[str]) -> str:
    """``a, b and c``."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def explain(meta: Mapping[str, Any]) -> str:
    """One sentence a line."""
    cameras, noise = meta["CAMERAS"], meta["WHITE_NOISE"]
    count = f"{len(cameras)} cameras" if len(cameras) > 1 else "1 camera"
    outliers = f"; outliers: {meta['N_REJECTED']:,}" if meta["N_REJECTED"] else ""
    lines = [
        f"The method {meta['METHOD']} used {meta['N_USED']:,} of the {meta['N_POINTS']:,} points of {count}{outliers}.",
        shares_sentence(cameras, np.array(meta["SHARE"])),
        _removed_sentence(meta["REMOVED"], noise),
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


def _removed_sentence(removed: Mapping[str, float], noise: float) -> str:
    kinds = sorted((kind for kind in removed if removed[kind] > _NEGLIGIBLE * noise), key=lambda kind: -removed[kind])
    parts = [f"{ppm(removed[kind])} of " + (kind if kind == "drift" else f'the trend "{kind}"') for kind in kinds]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = [f"{len(parts) - _MOST_NAMED} smaller trends"]
    if not parts:
        return "Nothing was removed but the cameras' offsets."
    return f"From an average camera it removed {sentence_of(parts)}."
