"""`Field`: a survey's contents, as its stars, its jobs and its stores see them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import Array, blocks
from ..numerics.preparing.camera import Camera
from ..numerics.preparing.resample import SAME_TIME
from ..trends.trends import Trends
from .axes import Axes
from .sources import Source

_JOINT_NEEDS = (3, 20)  # cameras that see a typical star, and stars in a typical camera
_PCA_NEEDS = 8  # stars


class Field:
    """The axes and the flux of ``survey``, and what has been learned from them."""

    def __init__(self, survey: Any, axes: Axes, source: Source) -> None:
        self.survey, self.axes, self.source = survey, axes, source
        self.learned: dict[str, Trends] = {}

    def chunks(self) -> list[slice]:
        return list(blocks(len(self.axes.ids), self.axes.chunk))

    def take(self, stars: Array | slice) -> tuple[Axes, Source]:
        """Some stars alone, small enough to send to another process."""
        return self.axes.take(stars), self.source.take(np.arange(len(self.axes.ids))[stars])

    @cached_property
    def default_provider(self) -> str | None:
        sample = np.arange(len(self.axes.ids))[: max(200, self.axes.chunk)]
        seen = np.isfinite(self.source.noise(self.axes, sample))
        cameras, stars = (np.median(n[n > 0]) if n.any() else 0 for n in (seen.sum(1), seen.sum(0)))
        joint = cameras >= _JOINT_NEEDS[0] and stars >= _JOINT_NEEDS[1]
        return "joint" if joint else "pca" if stars >= _PCA_NEEDS else None

    def grid_for(self, star: int, cameras: Sequence[Camera]) -> Array | None:
        axes = self.axes
        for camera in cameras:
            if camera.name not in axes.cameras or camera.time.shape != axes.time.shape:
                return None
            if not (np.abs(camera.time - axes.stamps(star, axes.cameras.index(camera.name))) <= SAME_TIME).all():
                return None
        return axes.time
