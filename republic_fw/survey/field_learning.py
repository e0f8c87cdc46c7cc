"""Correct a bounded sample of a survey, to learn what its stars have in common."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from ..common.arrays import Array, point_to_point, ratio
from ..common.errors import RepublicError
from ..common.lazy_imports import one_thread
from ..numerics.fitting.options import Options
from ..numerics.fitting.star_fit import correct_star
from ..numerics.learning.field_prior import FieldPrior
from ..numerics.solving.forecast import SLOW_TERMS
from ..numerics.solving.posterior import Model
from ..numerics.solving.segment import Segment
from ..numerics.solving.trust import log_odds
from ..trends.trends import Trends
from .axes import Axes
from .members import on_grid, star_cameras
from .sources import Source

_MOST_STARS = 120
_PILOT_STARS, _FEWEST_PILOTS = 9, 2
_DECISIVE = 30.0  # log odds of each of the first pilots, after which the others are not fitted
_MOST_CADENCES = 1500  # of a segment; longer ones are averaged, as only slow terms are wanted
_HELPFUL = 1.0  # median log odds of the stars with the learned trends, to those without
_COMMON = 0.3  # the share of a typical star's fast variance, beyond white noise, that the others predict


class _Probe:
    """REPUBLIC, keeping what the field needs of each segment."""

    name, min_cameras, keeps_shared, joins_segments = "republic", 2, True, False

    def __init__(self, with_errors: bool) -> None:
        self.with_errors = with_errors
        self.segments: list[dict[str, Array]] = []

    def correct(self, segment: Segment) -> Model:
        found = segment.posterior
        kept = {"time": segment.time, "star": found.star, "variance": found.white_variance}
        kept["claimed"] = np.linalg.norm(found.slow_factor(), axis=1)
        kept["unknown"] = np.sum(found.factor**2) if self.with_errors else np.zeros(())
        self.segments.append(kept | dict(zip(("left", "removed"), found.slow_terms(), strict=True)))
        return Model(offsets=np.zeros(len(segment.flux)))


def _probed(axes: Axes, source: Source, trends: Sequence[Trends], stars: Array) -> Iterator[dict[int, Any]]:
    """For each star, its `_Probe`'s findings by segment. A star that fails has none."""
    longest = max(axes.segments, key=lambda part: part.stop - part.start)
    cadence = np.ptp(axes.time[longest]) / _MOST_CADENCES if longest.stop - longest.start > 2 * _MOST_CADENCES else None
    gridded = on_grid(trends, axes)
    for group in np.split(stars, np.flatnonzero(np.diff(stars // axes.chunk)) + 1):
        block = source.read(group)
        for n, i in enumerate(group.tolist()):
            probe = _Probe(len(stars) <= _PILOT_STARS)
            with suppress(RepublicError), one_thread():
                correct_star(star_cameras(axes, i, block.star(n), gridded), probe, Options(cadence=cadence))
            middles = axes.time.searchsorted([one["time"][len(one["time"]) // 2] for one in probe.segments])
            yield dict(zip(axes.segment[middles.clip(max=len(axes.time) - 1)].tolist(), probe.segments, strict=True))


def with_field_prior(axes: Axes, source: Source, trends: Trends, *, must_help: bool) -> Trends:
    """The trends, with the prior that the stars corrected with them give.

    If they ``must_help``, and the stars look no better with them than with drift alone, they are marked so.
    """
    trends, n_stars = copy(trends), len(axes.ids)
    stars = np.unique(np.linspace(0, n_stars - 1, _MOST_STARS).round().astype(int))
    if len(axes.cameras) < 2:
        return trends
    if must_help:
        pilot = stars[:: max(len(stars) // _PILOT_STARS, 1)][:_PILOT_STARS]
        pairs = zip(_probed(axes, source, [trends], pilot), _probed(axes, source, [], pilot), strict=True)
        verdicts = []
        for pair in pairs:
            verdicts.append(_compared(*pair))
            if len(verdicts) >= _FEWEST_PILOTS and all(odds > _DECISIVE and errors < 0 for odds, errors in verdicts):
                break
        odds, errors = np.median(verdicts, 0)
        trends.meta = trends.meta | {"log_odds": float(odds), "helps": bool(odds > _HELPFUL and errors < 0)}
    found = list(_probed(axes, source, [trends] if trends.meta.get("helps", True) else [], stars))
    terms = np.full((3, len(axes.segments), len(stars), SLOW_TERMS), np.nan)
    spans = np.array([axes.time[[part.start, part.stop - 1]] for part in axes.segments])
    for n, star in enumerate(found):
        for s, one in star.items():
            if np.ptp(one["time"][one["variance"] > 0]) > 0.8 * np.ptp(spans[s]):
                terms[:, s, n] = one["left"], one["removed"], one["claimed"]
    trends.field_prior = FieldPrior(axes.ids[stars].tolist(), axes.facts()[stars], spans, *terms)
    trends.meta = trends.meta | {"common_signal": _has_common_signal(found, len(axes.segments))}
    return trends


def _compared(first: dict[int, Any], second: dict[int, Any]) -> Array:
    """How much more like a star one fit is than another, in log odds, and how much more uncertain.

    Principal components hold a part of the stars themselves, and so can win the odds by removing that. They
    are then all alike, and lose on the errors.
    """
    pairs = [(first[s], second[s]) for s in first.keys() & second.keys()]
    rows = [(log_odds(a["time"], a["variance"], a["star"], b["star"]), a["unknown"] - b["unknown"]) for a, b in pairs]
    return np.sum([(0, 0), *rows], 0)


def _has_common_signal(stars: Sequence[dict[int, Any]], n_segments: int) -> bool:
    """Whether the corrected stars still vary together on time scales that no slow term reaches, as under cloud."""
    excess = []
    for s in range(n_segments):
        found = [star[s] for star in stars if s in star]
        found = [one for one in found if len(one["time"]) == len(found[0]["time"]) > 30]
        if len(found) < 6:
            continue
        slow = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, len(found[0]["time"])), 4))[0]
        curves = np.array([np.where(one["variance"] > 0, one["star"], np.median(one["star"])) for one in found])
        curves -= curves @ slow @ slow.T
        # The two halves of the sample share no noise and no star, so only what is common survives their product.
        # Variable stars leave some by chance, as much as they do with their signs drawn at random.
        own, signs = curves - np.median(curves, 0), np.random.default_rng(0).choice([-1, 1], (12, len(curves), 1))
        chance = np.sqrt(np.mean([_product_of_halves(own * sign) ** 2 for sign in signs]))
        excess.append(ratio(_product_of_halves(curves) - 5 * chance, np.median(point_to_point(curves)) ** 2))
    return bool(excess) and bool(np.max(excess) > _COMMON)


def _product_of_halves(curves: Array) -> float:
    return float(np.mean(np.median(curves[::2], 0) * np.median(curves[1::2], 0)))
