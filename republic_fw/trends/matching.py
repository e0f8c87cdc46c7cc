"""Put trends onto a camera's exposures."""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array, nearest
from ..common.errors import RepublicError, listing
from ..common.units import TimeSystem
from ..numerics.preparing.resample import resample
from ..numerics.priors import PRIORS
from .trends import Trends

_MOST_BEYOND = 0.05


def describe(chosen: Sequence[Trends]) -> str:
    """What goes into ``meta["TRENDS"]``."""
    return " + ".join(str(trends.meta.get("source", "given")) for trends in chosen) or "none"


def trends_at(
    chosen: Sequence[Trends],
    camera: str,
    system: TimeSystem,
    times: Sequence[Array],
    usable: Array,
    cadenceno: Array | None = None,
) -> tuple[Array, list[str]]:
    """One camera's trends (rows, N), NaN where unknown, and their names.

    ``times`` holds the camera's own stamps, and then its survey's grid if its rows are on that.
    """
    parts = [_values(trends, camera, system, times, usable, cadenceno) for trends in chosen]
    names = [name for trends in chosen for name in trends.names[camera]]
    return parts[0] if len(parts) == 1 else np.hstack([np.empty((len(usable), 0)), *parts]), names


def priors_of(chosen: Sequence[Trends], camera: str) -> tuple[Array, Array]:
    """The means and widths of one camera's weights, in the order of `trends_at`."""
    return (
        np.concatenate([[], *(trends.prior_mu[camera] for trends in chosen)]),
        np.concatenate([[], *(trends.prior_sigma[camera] for trends in chosen)]),
    )


def _values(
    trends: Trends, camera: str, system: TimeSystem, times: Sequence[Array], usable: Array, cadenceno: Array | None
) -> Array:
    source = describe([trends])
    if camera not in trends.vectors:
        raise RepublicError(
            f'The trends ({source}) have none for camera "{camera}"; they are for {listing(trends.cameras)}. '
            "Name the cameras alike in both, or leave that camera out."
        )
    axis, vectors, target = system.values(trends.time[camera]), trends.vectors[camera], times[-1]
    if not vectors.shape[1] or not len(target):
        return np.empty((len(target), vectors.shape[1]))
    if any(len(axis) == len(time) and not (np.abs(axis - time) > PRIORS.same_time).any() for time in times):
        return vectors
    numbers = trends.cadenceno.get(camera)
    if numbers is not None and cadenceno is not None and len(numbers):
        order = np.argsort(numbers)
        rows = order[nearest(numbers[order], cadenceno)]
        # Long and short cadences are numbered separately, so equal numbers must also be close in time.
        matched = (numbers[rows] == cadenceno) & (np.abs(axis[rows] - target) < 0.02)
        if matched[usable].sum() >= (1 - _MOST_BEYOND) * usable.sum():
            return np.where(matched[:, None], vectors[rows], np.nan)
    values, beyond = resample(axis, vectors, target)
    if beyond[usable].sum() > _MOST_BEYOND * usable.sum():
        span = f"{np.nanmin(axis):.4f} to {np.nanmax(axis):.4f}" if np.isfinite(axis).any() else "nothing"
        raise RepublicError(
            f'The trends ({source}) overlap only {1 - beyond[usable].mean():.0%} of camera "{camera}": they cover '
            f"{span}, and it covers {target[usable].min():.4f} to {target[usable].max():.4f} "
            f"({system.day_format.upper()}). Check the quarter and the time system, or cut the data to the trends."
        )
    return values
