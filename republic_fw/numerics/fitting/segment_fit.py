"""Correct one segment: weigh it, ask the corrector for its model, and merge the cameras."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...common.arrays import Array, ratio
from ..paper.design import plain_offsets
from ..preparing.align import Aligned, Lags, merged_time, update_cells
from ..preparing.camera import Camera
from ..robust import merged
from ..solving.estimate import Estimate, Guess
from ..solving.gains import fit_gains
from ..solving.rounds import Weighed, alternate
from ..solving.segment import Segment
from ..terms.observations import Forecaster, Observations, trend_sums
from ..weighing.weights import Weights
from .answer import Answer, ask
from .options import Method, Options


@dataclass(frozen=True, kw_only=True, eq=False)
class SegmentFit:
    """One segment's results on its grid.

    *Fitted* flux is as the corrector saw it: relative, or one plus its logarithm; and less any fitted gains.
    """

    cameras: Sequence[Camera]
    aligned: Aligned
    logarithm: bool
    data: Observations  # of fitted flux, less the effect of the lags
    lags: Lags
    lagging: Array | float  # that effect
    weights: Weights
    guess: Guess
    gains: Array  # those of ``fit_gain``
    gains_err: Array
    answer: Answer

    @property
    def merging(self) -> Array:
        """The weights (J, K) of the merged curve."""
        return self.guess.merging

    def fitted(self, relative: Array, gain: Array | float) -> Array:
        """Fitted flux, from relative flux."""
        return _with_gain(_log(relative) if self.logarithm else relative, 1 / gain)

    def linear(self, flux: Array) -> Array:
        """Relative flux of the mean camera, from fitted flux."""
        return np.exp(flux - 1) if self.logarithm else flux

    def slope(self, relative: Array) -> Array:
        """How much faster relative flux changes than fitted flux does."""
        return relative if self.logarithm else np.ones(relative.shape)

    @cached_property
    def corrected(self) -> Array:
        """Fitted flux (J, K) less the systematics."""
        return self.data.flux - trend_sums(self.data.trends, self.answer.weights) - self.answer.curves

    @cached_property
    def signal(self) -> Array:
        """The star (K,) in fitted flux, at the mean camera's gain; NaN where there is no point."""
        gain = 1 + merged(np.broadcast_to(self.answer.gains[:, None], self.merging.shape), self.merging)
        return np.where(
            self.merging.any(axis=0), _with_gain(merged(self.corrected + self.lagging, self.merging), 1 / gain), np.nan
        )

    @cached_property
    def residuals(self) -> Array:
        """How far (J, K) each corrected camera is from the others. Its gain on the star is no fault."""
        left = self.corrected - np.outer(self.answer.gains, self.guess.star - 1)
        return np.where(self.merging > 0, left - merged(left, self.merging), 0)

    @cached_property
    def plain(self) -> Array:
        """The mean (K,) of the cameras in fitted flux, with nothing removed but their offsets."""
        offsets = plain_offsets(self.data.flux, self.merging)
        plain = merged(self.data.flux + self.lagging - offsets[:, None], self.merging)
        return np.where(self.merging.any(axis=0), plain, np.nan)

    @property
    def time(self) -> Array:
        return merged_time(self.aligned, self.cameras, self.merging)

    @cached_property
    def error_factors(self) -> Array:
        """What (J, K) each cell's relative error was multiplied by, for its white noise."""
        quoted = self.aligned.ivar * self.slope(self.aligned.flux) ** 2
        return np.sqrt(np.where(quoted > 0, ratio(quoted, self.weights.noise), self.weights.scale[:, None]))


def fit_segment(
    cameras: Sequence[Camera], aligned: Aligned, method: Method, options: Options, forecaster: Forecaster | None
) -> SegmentFit:
    """Fit time-sorted cameras, which have been ``aligned``."""
    given = _observations(cameras, aligned, options, forecaster)
    lags = Lags.of(aligned)
    lagging = lags.effect(given.flux)
    given = replace(given, flux=given.flux - lagging)
    quoted = np.array([camera.quoted for camera in cameras])

    def weighed(data: Observations) -> tuple[Observations, Weighed]:
        found = alternate(data, aligned.masked, quoted, options.clip, not options.fit_gain)
        return replace(data, ivar=np.where(aligned.masked, 0, found.guess.merging)), found

    data, found = weighed(given)
    gains = np.ones(len(cameras))
    gains_err = np.full(len(cameras), np.nan)
    if options.fit_gain and data.ivar.any():
        gains, gains_err = fit_gains(Estimate.of(replace(data, prior=data.prior or "auto"), found.guess))
    if (gains != 1).any():
        data, found = weighed(without_gains(given, gains))
    return SegmentFit(
        cameras=cameras,
        aligned=aligned,
        logarithm=bool(options.multiplicative),
        data=replace(data, forecaster=None),
        lags=lags,
        lagging=lagging / gains[:, None] if np.ndim(lagging) else lagging,
        weights=found.weights,
        guess=found.guess,
        gains=gains,
        gains_err=gains_err,
        answer=ask(method, Segment(**vars(data), _guess=found.guess), found.guess.merging),
    )


def _log(relative: Array) -> Array:
    return 1 + np.log(np.where(relative > 0, relative, np.nan))


def _with_gain(flux: Array, gain: Array | float) -> Array:
    return flux + (flux - 1) * (gain - 1)


def without_gains(data: Observations, gains: Array) -> Observations:
    """The segment as it would be if every camera saw the star with the same amplitude."""
    mu, sigma = (
        None if stated is None else [own / gain for own, gain in zip(stated, gains, strict=True)]
        for stated in (data.prior_mu, data.prior_sigma)
    )
    flux = _with_gain(data.flux, 1 / gains[:, None])
    return replace(data, flux=flux, ivar=data.ivar * gains[:, None] ** 2, prior_mu=mu, prior_sigma=sigma)


def _observations(
    cameras: Sequence[Camera], aligned: Aligned, options: Options, forecaster: Forecaster | None
) -> Observations:
    stated = all(camera.prior_mu is not None and camera.prior_sigma is not None for camera in cameras)
    return Observations(
        cameras=[camera.name for camera in cameras],
        time=aligned.grid.time,
        flux=_log(aligned.flux) if options.multiplicative else aligned.flux,
        ivar=aligned.ivar * aligned.flux**2 if options.multiplicative else aligned.ivar,
        trends=aligned.trends,
        prior=options.prior,
        trend_names=[camera.trend_names for camera in cameras],
        prior_mu=[np.asarray(camera.prior_mu) for camera in cameras] if stated else None,
        prior_sigma=[np.asarray(camera.prior_sigma) for camera in cameras] if stated else None,
        jumps=[update_cells(camera, cells) for camera, cells in zip(cameras, aligned.grid.cells, strict=True)],
        forecaster=forecaster,
        multiplies=options.multiplicative is None and options.prior is not None,
    )
