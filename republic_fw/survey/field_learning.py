"""Correct a bounded sample of a survey, to learn what its stars have in common."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy

import numpy as np
from scipy.fft import dct

from ..common.arrays import Array, point_to_point, ratio
from ..common.errors import RepublicError
from ..common.lazy_imports import one_thread
from ..ensemble.field_prior import FieldPrior
from ..numerics.filters import running_mean
from ..numerics.fitting.options import Options
from ..numerics.fitting.star_fit import correct_star
from ..numerics.priors import PRIORS
from ..numerics.solving.forecast import slow_terms
from ..numerics.solving.model import Model
from ..numerics.solving.segment import Segment
from ..trends.trends import Trends
from .axes import Axes
from .members import on_grid, star_cameras
from .sources import Source

MOST_STARS = 120
_PILOT_STARS = 9
_FEWEST_FOR, _FEWEST_AGAINST = 2, 3  # pilots that may decide
_DECISIVE = 30.0  # log odds of each of the first pilots, after which the others are not fitted
_MOST_CADENCES = 1500  # of a segment; longer ones are averaged, as only slow terms are wanted
_HELPFUL = 1.0  # median log odds of the stars with the learned trends, to those without
_COMMON = 0.3  # the share of a typical star's fast variance, beyond white noise, that the others predict

Findings = dict[int, dict[str, Array]]
"""What a `_Probe` kept of one star, by segment."""
_Pairs = dict[int, tuple[Findings, Findings]]  # by star: with the trends, and without


class _Probe:
    """REPUBLIC, keeping what the field needs of each segment."""

    name, min_cameras, keeps_shared, joins_segments = "republic", 2, True, False

    def __init__(self) -> None:
        self.segments: list[dict[str, Array]] = []

    def correct(self, segment: Segment) -> Model:
        found = segment.posterior
        kept = {"time": segment.time, "star": found.star, "variance": found.white_variance}
        left, removed, factor = slow_terms(segment, found)
        kept |= {"left": left, "removed": removed, "claimed": np.linalg.norm(factor, axis=1)}
        self.segments.append(kept | {"unknown": np.sum(found.factor**2)})
        return Model(offsets=np.zeros(len(segment.flux)))


def _probed(axes: Axes, source: Source, trends: Sequence[Trends], stars: Array) -> Iterator[Findings]:
    """For each star, its `_Probe`'s findings by segment. A star that fails has none."""
    longest = max(axes.segments, key=lambda part: part.stop - part.start)
    cadence = np.ptp(axes.time[longest]) / _MOST_CADENCES if longest.stop - longest.start > 2 * _MOST_CADENCES else None
    gridded = on_grid(trends, axes)
    for group in np.split(stars, np.flatnonzero(np.diff(stars // axes.chunk)) + 1) if len(stars) else ():
        block = source.read(group)
        for n, i in enumerate(group.tolist()):
            probe = _Probe()
            with suppress(RepublicError), one_thread():
                correct_star(star_cameras(axes, i, block.star(n), gridded), probe, Options(cadence=cadence))
            middles = axes.time.searchsorted([one["time"][len(one["time"]) // 2] for one in probe.segments])
            yield dict(zip(axes.segment[middles.clip(max=len(axes.time) - 1)].tolist(), probe.segments, strict=True))


def with_field_prior(axes: Axes, source: Source, trends: Trends, *, must_help: bool) -> Trends:
    """The trends, with the prior that the stars corrected with them give.

    If they ``must_help``, and the stars look no better with them than with drift alone, they are marked so.
    """
    trends = copy(trends)
    stars = _sample(axes)
    if len(axes.cameras) < 2:
        return trends
    pairs: _Pairs = {}
    if must_help:
        pairs, (odds, errors) = _pilots(axes, source, trends)
        trends.meta = trends.meta | {"log_odds": float(odds), "helps": bool(odds > _HELPFUL and errors < 0)}
    helps = trends.meta.get("helps", True)
    probed = {star: pair[0 if helps else 1] for star, pair in pairs.items()}
    others = np.setdiff1d(stars, list(probed))
    probed |= zip(others.tolist(), _probed(axes, source, [trends] if helps else [], others), strict=True)
    found = [probed[star] for star in stars.tolist()]
    terms = np.full((3, len(axes.segments), len(stars), PRIORS.degree), np.nan)
    spans = np.array([axes.time[[part.start, part.stop - 1]] for part in axes.segments])
    for n, star in enumerate(found):
        for s, one in star.items():
            if np.ptp(one["time"][one["variance"] > 0]) > 0.8 * np.ptp(spans[s]):
                terms[:, s, n] = one["left"], one["removed"], one["claimed"]
    trends.field_prior = FieldPrior(axes.ids[stars].tolist(), axes.facts()[stars], spans, *terms)
    trends.meta = trends.meta | {"common_signal": _has_common_signal(found, len(axes.segments))}
    return trends


def does_harm(axes: Axes, source: Source, trends: Trends) -> bool:
    """Whether a few stars look worse with the trends than with drift alone."""
    odds, _ = _pilots(axes, source, trends)[1]
    return bool(odds < 0)


def _sample(axes: Axes) -> Array:
    return np.unique(np.linspace(0, len(axes.ids) - 1, MOST_STARS).round().astype(int))


def _pilots(axes: Axes, source: Source, trends: Trends) -> tuple[_Pairs, Array]:
    """Some stars, fitted with the trends and without, until the first few leave no doubt; and the median verdict."""
    stars = _sample(axes)
    stars = stars[:: max(len(stars) // _PILOT_STARS, 1)][:_PILOT_STARS]
    both = (_probed(axes, source, chosen, stars) for chosen in ([trends], []))
    pairs, verdicts = {}, []
    for star, with_trends, without in zip(stars.tolist(), *both, strict=True):
        pairs[star] = with_trends, without
        verdicts.append(_compared(with_trends, without))
        better = len(pairs) >= _FEWEST_FOR and all(odds > _DECISIVE and errors < 0 for odds, errors in verdicts)
        worse = len(pairs) >= _FEWEST_AGAINST and all(odds < -_DECISIVE for odds, _ in verdicts)
        if better or worse:
            break
    return pairs, np.median(verdicts, 0)


def _compared(first: Findings, second: Findings) -> Array:
    """How much more like a star one fit is than another, in log odds, and how much more uncertain.

    Principal components hold a part of the stars themselves, and so can win the odds by removing that. They
    are then all alike, and lose on the errors.
    """
    pairs = [(first[s], second[s]) for s in first.keys() & second.keys()]
    rows = [(_log_odds(a["variance"], a["star"], b["star"]), a["unknown"] - b["unknown"]) for a, b in pairs]
    return np.array([(0, 0), *rows]).sum(0)


def _log_odds(variance: Array, star: Array, other: Array) -> float:
    """How much likelier the first merged curve is to be a star than the second, each under its own spectrum."""
    if len(star) != len(other) or not (seen := variance > 0).any():
        return 0.0
    power = dct(np.array([star[seen], other[seen]]), norm="ortho")[:, 1:] ** 2
    ours, theirs = np.maximum(running_mean(power), np.median(variance[seen]) / 2)
    return float(np.log(theirs / ours).sum()) / 2


def _has_common_signal(stars: Sequence[Findings], n_segments: int) -> bool:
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
