"""`Field`: a survey's contents, as its stars, its jobs and its stores see them."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common import limits
from ..common.arrays import Array
from ..common.errors import RepublicError, RepublicWarning
from ..numerics.preparing.camera import Camera
from ..numerics.preparing.screening import screened
from ..numerics.preparing.segments import find_breaks
from ..numerics.priors import PRIORS
from ..plugin.base import TrendProvider
from ..plugin.discovery import available, create
from ..trends.selection import checked_trends, is_auxiliary
from ..trends.trends import Trends
from .axes import Axes
from .field_learning import does_harm, with_field_prior
from .members import on_grid, star_cameras
from .sources import Source, Window

_JOINT_NEEDS = (3, 20)  # cameras that see a typical star, and stars in a typical camera
_PCA_NEEDS = 8  # stars
_VOTERS = 5  # stars
_QUARTERS = 3  # segments of over _SHORTEST_QUARTER, from which joining them teaches more than the field's prior
_SHORTEST_QUARTER = 20  # days


class Field:
    """The axes and the flux of ``survey``, and what has been learned from them."""

    def __init__(self, survey: Any, axes: Axes, source: Source) -> None:
        self.survey, self.axes, self.source = survey, axes, source
        self._learned: dict[tuple[str, bool], Trends] = {}

    def take(self, stars: Array | slice) -> tuple[Axes, Source]:
        """Some stars alone, small enough to send to another process."""
        return self.axes.take(stars), self.source.take(np.arange(len(self.axes.ids))[stars])

    def learn(self, provider: TrendProvider, *, must_help: bool = False) -> Trends:
        """An installed provider with its default options runs only once."""
        usual = provider.made_with == ((), {}) and type(provider) in available(TrendProvider).values()
        learned, key = self._learned if usual else {}, (provider.name, must_help)
        if key not in learned:
            trends = checked_trends(provider, self.survey)
            if must_help and self._trial_fails:
                trends.meta |= self._prior_alone.meta | {"source": provider.name}
                trends.field_prior = self._prior_alone.field_prior
                learned[key] = trends
            else:
                learned[key] = with_field_prior(self.axes, self.source, trends, must_help=must_help)
        return learned[key]

    def default_trends(self, *, optional: bool = False, joined: bool = False) -> Trends | str | None:
        if optional and self._trial_fails:
            bare = self._no_trends()
            return bare if joined and bare.meta["quarters"] else self._prior_alone
        if self.default_provider is not None:
            return self.learn(create(TrendProvider, self.default_provider), must_help=True)
        return "external" if any(map(is_auxiliary, self.axes.own_columns)) else None

    @cached_property
    def _trial_fails(self) -> bool:
        """Whether trends that are learned on one segment of several do harm there."""
        if self.default_provider is None or len(self.axes.segments) < 2 or len(self.axes.cameras) < 2:
            return False
        trial = _long_segment(self.axes, self.source)
        try:
            with warnings.catch_warnings(action="ignore", category=RepublicWarning):  # of trends that are not kept
                trends = checked_trends(create(TrendProvider, self.default_provider), type(self.survey)(*trial))
        except RepublicError:  # the other segments may have what this one lacks
            return False
        return does_harm(*trial, trends)

    def _no_trends(self) -> Trends:
        time = self.axes.time
        quarters = sum(bool(np.ptp(time[part]) > _SHORTEST_QUARTER) for part in self.axes.segments) >= _QUARTERS
        vectors = dict.fromkeys(self.axes.cameras, np.empty((len(time), 0)))
        return Trends(time, vectors, meta={"source": "field", "helps": False, "quarters": quarters})

    @cached_property
    def _prior_alone(self) -> Trends:
        return with_field_prior(self.axes, self.source, self._no_trends(), must_help=False)

    def with_found_segments(self) -> Axes:
        """The axes, cut at the nights and gaps at which most of the first stars would be cut alone."""
        axes, votes = self.axes, np.zeros(len(self.axes.time))
        block, trends, voters = self.source.read(np.arange(len(axes.ids))[:_VOTERS]), on_grid([], axes), 0
        for i in range(len(block.flux)):
            with suppress(RepublicError):  # such a star fails when it is corrected
                cameras = [screened(camera, False)[0] for camera in star_cameras(axes, i, block.star(i), trends)]
                votes[axes.time.searchsorted(find_breaks(cameras)).clip(max=len(votes) - 1)] += 1
                voters += bool(cameras)
        starts = votes[1:] > voters / 2
        limits.SEGMENTS.check(starts.sum() + 1, "The survey")
        segment = np.cumsum(np.append(0, starts)).astype(np.int16)
        lags = None if axes.lags is None else np.repeat(axes.lags, segment[-1] + 1, 2)
        return replace(axes, segment=segment, lags=lags, found_segments=True) if segment.any() else axes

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
            if not (np.abs(camera.time - axes.stamps(star, axes.cameras.index(camera.name))) <= PRIORS.same_time).all():
                return None
        return axes.time


def _long_segment(axes: Axes, source: Source) -> tuple[Axes, Source]:
    """The first segment that is over half as long as the longest, so that appending seldom changes the choice."""
    lengths = np.bincount(axes.segment)
    number = int(np.argmax(lengths > lengths.max() / 2))
    cadences = axes.segments[number]
    alone = replace(
        axes,
        time=axes.time[cadences],
        segment=np.zeros_like(axes.segment[cadences]),
        lags=None if axes.lags is None else axes.lags[..., [number]],
        columns={name: values[:, cadences] for name, values in axes.columns.items()},
    )
    return alone, Window(source, cadences)
