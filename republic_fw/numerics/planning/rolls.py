"""How well the cameras carry the star's level across a gap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, ratio
from .. import priors
from ..preparing.camera import Camera
from ..preparing.levels import Probes, fit_levels
from .gap_tests import all_masks_change, beside, weights_change
from .runs import span_of


def is_roll(cameras: Sequence[Camera], gap: float, logarithm: bool) -> bool:
    """Whether the cameras jump apart at a gap, or all get new masks, or none is seen on both sides of it."""
    before, after = beside(cameras, [_flux_after(camera, gap) for camera in cameras], gap, logarithm)
    return (
        not before
        or all_masks_change(cameras, gap, priors.LONGEST_QUARTER)
        or bool(weights_change(before, after, True))
    )


def _flux_after(camera: Camera, gap: float) -> float:
    start = int(camera.time.searchsorted(gap))
    near = camera.take(slice(start, start + 5 * priors.NEAR_GAP))
    return abs(float(np.median(near.flux[near.usable]))) or 1.0 if near.usable.any() else 1.0


class LevelChange(NamedTuple):
    """How the cameras' levels change from one run to the next, in their logarithms."""

    common: float
    error: float  # of that, as a change of the star: from how far the cameras differ in it
    is_abrupt: bool  # they differ by far more than they drift within the runs
    is_long: bool  # the two runs are more than a quarter
    star: float  # how much the star changes slowly within the runs

    @property
    def is_jump(self) -> bool:
        """One camera alone can show a jump only against the star's own changes, when a roll is due."""
        alone = self.is_long and abs(self.common) > priors.ABRUPT * self.star
        return self.is_abrupt and (np.isfinite(self.error) or alone)

    def is_lost(self, declared: bool) -> bool:
        """Whether two runs of the star are better set to one mean than tied through the cameras."""
        unknown = self.error > max(self.star, abs(self.common) / priors.SURE_CHANGE)
        return unknown and (declared or self.is_abrupt or self.is_long)


def level_change(before: Sequence[Camera], after: Sequence[Camera]) -> LevelChange:
    """From the cameras that saw both runs. With fewer than two, nothing ties the runs."""
    names = set.intersection(*({camera.name for camera in run if camera.usable.any()} for run in (before, after)))
    is_long = span_of(after)[1] - span_of(before)[0] > priors.LONGEST_QUARTER
    if not names:
        return LevelChange(0.0, np.inf, True, is_long, 0.0)
    shorter = float(min(np.ptp(span_of(run)) for run in (before, after)))
    runs = (_summary([camera for camera in run if camera.name in names], shorter) for run in (before, after))
    (early, late), drift, star = zip(*runs, strict=True)
    if len(names) == 1:
        return LevelChange(float(late[0] - early[0]), np.inf, True, is_long, max(star))
    spread, count = float(np.std(late - early, ddof=1)), len(names)
    error = spread * np.sqrt(1 / count + priors.SHARED_SHARE) * (count + 1) / (count - 1)
    return LevelChange(float(np.mean(late - early)), error, spread > priors.ABRUPT * max(drift), is_long, max(star))


def _summary(cameras: Sequence[Camera], shortest: float) -> tuple[Array, float, float]:
    """A run's log levels, and the rms over its parts of the cameras' differences and of the star.

    The star is taken in more parts if the ``shortest`` run is brief: it could then lie within an eclipse.
    """
    logs, probes = np.log(fit_levels(cameras, as_given=False)), Probes.of(cameras)
    star, starts = probes.star(logs), np.unique(np.arange(priors.RUN_PARTS) * len(probes.time) // priors.RUN_PARTS)
    weight = np.add.reduceat(probes.weight, starts, 1)
    drift = ratio(np.add.reduceat((probes.logs - logs[:, None] - star) * probes.weight, starts, 1), weight)
    count = min(max(int(np.ptp(probes.time) / (shortest or np.inf)), priors.RUN_PARTS), len(star))
    means = np.array([part.mean() for part in np.array_split(star, count)])
    return logs + star.mean(), float(np.sqrt(ratio(np.sum(weight * drift**2), weight.sum()))), float(means.std())
