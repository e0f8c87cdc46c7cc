"""What a camera's systematics may look like, and how large each shape is expected to be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ...common.arrays import Array, masked_median, ratio, typical_step
from ..priors import PRIORS
from ..weighing.jumps import Jump
from .basis import Basis, Knots
from .learning import Factors, Prior
from .observations import Observations, stated_priors, trend_kinds


class Group(NamedTuple):
    """n terms of one role, each of one camera."""

    role: str  # "offset", "drift", "trend" or "gain"
    camera: Array  # (n,)
    values: Array  # at the knots (n, B) for slow terms, which multiply the star; else (n, K); or one row for all
    priors: list[Prior]
    spread: Array | float = 1.0  # that of the trends which were standardised to make them


class Terms(NamedTuple):
    """All cameras' terms, in the order of their coefficients."""

    basis: Basis
    priors: list[Prior]
    role: Array
    spread: Array

    @classmethod
    def of(cls, knots: Knots, multiplier: Array, slow: Sequence[Group], fast: Sequence[Group]) -> "Terms":
        """The first slow group has a term for each camera."""
        slow_values, slow_real = _padded(slow, len(slow[0].camera), len(knots.cadences))
        fast_values, fast_real = _padded(fast, len(slow[0].camera), len(multiplier))
        basis = Basis(knots, multiplier, slow_values, fast_values, np.hstack([slow_real, fast_real]))
        groups = [*slow, *fast]
        order = np.concatenate([one.camera for one in groups]).argsort(kind="stable")
        priors = [prior for one in groups for prior in one.priors]
        roles = np.repeat([one.role for one in groups], [len(one.camera) for one in groups])
        spreads = np.concatenate([np.full(len(one.camera), one.spread) for one in groups])
        return cls(basis, [priors[n] for n in order.tolist()], roles[order], spreads[order])

    def kinds(self) -> Array:
        """Coefficients (n, kinds) that give each kind of trend with no stated prior a weight of 1 in all cameras."""
        family = [prior.family if role == "trend" else None for role, prior in zip(self.role, self.priors, strict=True)]
        kinds = [name for name in dict.fromkeys(family) if name]
        return np.array([[own == kind for kind in kinds] for own in family], float)


def _padded(groups: Sequence[Group], n_cameras: int, length: int) -> tuple[Array, Array]:
    """Each camera's terms (J, most, length) in the order in which they come, and which (J, most) are real."""
    camera = np.concatenate([one.camera for one in groups])
    counts = np.bincount(camera, minlength=n_cameras)
    real = np.arange(counts.max()) < counts[:, None]
    places = np.flatnonzero(real)[camera.argsort(kind="stable").argsort()]
    values = np.zeros((real.size, length))
    for group, own in zip(groups, np.split(places, np.cumsum([len(one.camera) for one in groups])), strict=False):
        values[own] = group.values
    return values.reshape(*real.shape, length), real


def _spans(seen: Array) -> Array:
    """The first and last cadence (2, J) of each row."""
    return np.array([seen.argmax(1), seen.shape[1] - 1 - seen[:, ::-1].argmax(1)])


@dataclass(frozen=True, eq=False)
class Shapes:
    """The makings of a segment's terms.

    A noisier camera is expected to drift more, so the prior variance of its terms is centred on its ``variance`` (J,):
    see `first_variance`.
    """

    data: Observations
    seen: Array  # (J, K)
    star: Array  # (K,)
    variance: Array
    jumps: Sequence[Jump]

    @cached_property
    def multiplier(self) -> Array:
        return self.star if self.data.multiplies else np.ones(len(self.star))

    @cached_property
    def compared(self) -> Array:
        """The cadences that two cameras or more saw."""
        return self.seen.sum(0) > 1

    @cached_property
    def typical(self) -> float:
        return float(np.exp(np.log(self.variance[self.seen.any(axis=1)]).mean()))

    @cached_property
    def pauses(self) -> Array:
        """The first cadence after each time that all cameras missed an exposure, the longest first."""
        live = np.flatnonzero(self.seen.any(axis=0))
        steps = np.diff(self.data.time[live])
        missed = np.flatnonzero(steps > PRIORS.missed_step * typical_step(self.data.time))
        return live[1 + missed[np.argsort(-steps[missed].round(6), kind="stable")]]

    @cached_property
    def restarts(self) -> Array:
        """The longest pauses, if they last as long as the quickest recovery. Each has terms of its own."""
        time = self.data.time[self.seen.any(axis=0)]
        after = time.searchsorted(self.data.time[self.pauses[: PRIORS.most_pauses]])
        long = time[after] - time[after - 1] > PRIORS.recovery_times[0] * np.ptp(time) / 2
        return self.pauses[: PRIORS.most_pauses][long]

    def updates(self, j: int) -> Array:
        """Where a camera's drift starts afresh."""
        return self.data.jumps[j] if self.data.jumps else np.zeros(0, int)

    @cached_property
    def any_updates(self) -> bool:
        """If so, a camera that has none drifts like the rest. A family of its own could be found to be quiet."""
        return any(map(len, self.data.jumps or ()))

    @cached_property
    def spans(self) -> Array:
        """The first and last cadence (2, J) at which another camera checks each."""
        return _spans(self.seen & self.compared)

    @cached_property
    def n_cosines(self) -> int:
        """Those of a camera that spans the whole segment. Many cameras get fewer each."""
        all_spans = np.diff(self.phase[self.spans], axis=0).sum()
        count = np.clip(PRIORS.all_cosines / max(all_spans, 1), *PRIORS.cosines)
        return min(int(count), len(self.phase) // PRIORS.cadences_a_cosine)

    @cached_property
    def knots(self) -> Knots:
        """They lie closer where a recovery begins."""
        starts = self.phase[[0, *self.restarts]]
        since = np.outer(PRIORS.recovery_times, [1 / 4, 1 / 2, 1]).ravel()
        close = self.phase.searchsorted(np.add.outer(starts, since).ravel())
        sharp = np.concatenate([*(self.data.jumps or ()), self.restarts, [jump.cadence for jump in self.jumps]])
        return Knots.of(
            self.data.time,
            max(PRIORS.knot_intervals, 2 * self.n_cosines),
            [*sharp, *sharp - 1, *close, *self.spans.flat],
        )

    @cached_property
    def phase(self) -> Array:
        """(K,): the share of the segment that has passed."""
        return ratio(self.data.time - self.data.time[0], np.ptp(self.data.time))

    def prior(self, j: int, family: str, key: object = None) -> Prior:
        """A term with a ``key`` also has a part that is the same in all cameras."""
        return Prior(self.variance[j], family, j, 0.0 if key is None else PRIORS.shared_share * self.typical, key)

    def offsets(self) -> Group:
        """A prior has room for the camera's distance from the star, or that would pass for a misfit, and stay one."""
        apart = masked_median(self.data.flux - self.star, self.seen & self.compared)
        variances = PRIORS.offset_variance * (self.typical + apart**2)
        return Group("offset", np.arange(len(apart)), np.ones(1), list(map(Prior, variances)))

    def drift(self) -> list[Group]:
        """The cameras' slow terms. They stand still before and after the time in which another camera checks them."""
        checked = self.seen & self.compared
        cameras = np.flatnonzero(checked.any(axis=1))
        return [
            self._polynomials(checked, self.spans, self.data.jumps or ()),
            self._cosines(cameras, self.spans),
            *self._steps(cameras),
            *self._recoveries(cameras, self.spans),
        ]

    def common_drift(self, factors: Factors) -> Array:
        """Curves (n, K), each at its prior's width, of the drift that all cameras share, or that of a lone camera.

        The differences cannot see it, so it has no coefficients, and only widens the errors.
        """
        seen = np.any(self.seen, axis=0, keepdims=True)
        span = _spans(seen)
        first = np.zeros(1, int)
        groups = [self._polynomials(seen, span, ()), self._cosines(first, span), *self._recoveries(first, span)]
        widths = np.sqrt([self.typical * factors.get(prior.family, 0) for one in groups for prior in one.priors])
        share = PRIORS.shared_share + np.where(self.compared, 0, 1)
        values = np.vstack([one.values for one in groups])
        return self.multiplier * np.sqrt(share) * self.knots.drawn(widths[:, None] * values)

    def _held(self, spans: Array) -> Array:
        """The knots' cadences (n, B), held within some spans (2, n)."""
        return np.minimum(np.maximum(self.knots.cadences, spans[0, :, None]), spans[1, :, None])

    def _polynomials(self, checked: Array, spans: Array, updates: Sequence[Array]) -> Group:
        """Legendre's, in each stretch between two updates. A short stretch has fewer orders, and smaller ones."""
        camera, edges, ends = _stretches(checked, updates)
        first, last = self.phase[ends][..., None]
        orders = np.arange(PRIORS.degree + 1)
        wanted = orders <= 1 + (last - first) / PRIORS.order_length
        wanted[:, 0] = np.bincount(camera)[camera] > 1  # the level of a single stretch is the offset
        held = self._held(spans[:, camera])
        inside = (held >= edges[0, :, None]) & (held < edges[1, :, None])
        position = np.where(inside, ratio(2 * self.phase[held] - first - last, last - first), 0)
        stretch, order = np.nonzero(wanted)
        sizes = ((last - first) / 2) ** orders
        shapes = legvander(position, PRIORS.degree)[stretch, :, order] * inside[stretch] * sizes[wanted][:, None]
        pairs = zip(camera[stretch].tolist(), order.tolist(), strict=True)
        priors = [
            self.prior(j, f"order {n}", n or None) if self.any_updates else self.prior(j, "smooth") for j, n in pairs
        ]
        return Group("drift", camera[stretch], shapes, priors)

    def _cosines(self, cameras: Array, spans: Array) -> Group:
        """Those of a random walk over each camera's own span."""
        first, last = self.phase[spans[:, cameras]][..., None]
        position = ratio(self.phase[self._held(spans[:, cameras])] - first, last - first)
        fewest = min(self.n_cosines, PRIORS.cosines[0])
        numbers = np.arange(1, self.n_cosines)
        row, column = np.nonzero(numbers < np.maximum(self.n_cosines * (last - first), fewest))
        number = numbers[column, None]
        shapes = np.cos(np.pi * number * position[row]) * np.sqrt(last - first)[row] / number
        # A camera has a factor for these alone, since a brief accident is no sign of a long drift.
        priors = [Prior(self.variance[j], "wander", (j, "wander")) for j in cameras.tolist()]
        return Group("drift", cameras[row], shapes, [priors[n] for n in row.tolist()])

    def _steps(self, cameras: Array) -> Iterator[Group]:
        """One at each jump that was found, of about its size, and one at each long pause."""
        for jump in self.jumps:
            if jump.camera in cameras:
                step = self.knots.cadences >= jump.cadence
                yield Group("drift", np.array([jump.camera]), step, [Prior(jump.size**2)])
        for restart in self.restarts:
            yield self._one_each(cameras, self.knots.cadences >= restart, f"pause {restart}")

    def _recoveries(self, cameras: Array, spans: Array) -> Iterator[Group]:
        """A camera settles after the start, and after each long pause."""
        phase = self.phase[self._held(spans[:, cameras])]
        for start in [np.argmax(self.seen.any(axis=0)), *self.restarts]:
            since = phase - self.phase[start]
            for time in PRIORS.recovery_times:
                shapes = np.where(since >= 0, np.exp(-np.abs(since) / time), 0)
                yield self._one_each(cameras, shapes, f"recovery {start}")

    def _one_each(self, cameras: Array, values: Array, name: str, key: object = None) -> Group:
        """One term of drift for each of some cameras."""
        return Group("drift", cameras, values, [self.prior(j, name, key) for j in cameras.tolist()])

    def offloads(self) -> Iterator[Group]:
        """Fast terms: the same recovery after each of many pauses, as at the offloads of reaction wheels."""
        if len(self.pauses) <= PRIORS.most_pauses:
            return
        starts = self.phase[np.union1d(0, self.pauses)]
        since = (self.phase - starts[starts.searchsorted(self.phase, "right") - 1]) / np.median(np.diff(starts))
        for n, time in enumerate(PRIORS.recovery_times):
            yield self._one_each(np.arange(len(self.seen)), self.multiplier * np.exp(-since / time), f"offload {n}", n)

    def trends(self, j: int) -> Group:
        """Fast terms: a camera's trends, each with a mean of 0 and a variance of 1. A constant one gets no weight."""
        trends = np.ascontiguousarray(self.data.trends[j].T)
        share = ratio(self.seen[j], self.seen[j].sum())
        centred = trends - (trends @ share)[:, None]
        spreads = np.sqrt(centred**2 @ share)
        spreads[spreads <= PRIORS.rounding * np.abs(trends).max(1)] = np.inf
        kinds = trend_kinds(self.data, j)
        priors = []
        for kind, width, spread in zip(kinds, stated_priors(self.data, j)[1], spreads, strict=True):
            if np.isinf(spread):
                priors.append(Prior(0.0))
            elif np.isfinite(width):
                priors.append(Prior((width * spread) ** 2))
            elif isinstance(self.data.prior, str):
                priors.append(self.prior(j, f"trend {kind}", kind if kinds.count(kind) == 1 else None))
            else:
                priors.append(Prior((self.data.prior or 1.0) ** 2))
        return Group("trend", np.full(len(kinds), j), centred * self.multiplier / spreads[:, None], priors, spreads)

    def gains(self) -> Group:
        """Fast terms: the star itself, of which dilution or colour shows a camera more or less."""
        prior = Prior(PRIORS.gain_width**2, "gain", ceiling=1.0)
        return Group("gain", np.arange(len(self.seen)), self.star - 1, [prior] * len(self.seen))

    def additive(self, followed: Array) -> Group:
        """Fast terms with one weight in all cameras. At -1, what a camera ``followed`` (J, K) adds to the star."""
        prior = Prior(0.0, shared=1.0, key="additive")
        return Group("drift", np.arange(len(followed)), (self.multiplier - 1) * followed, [prior] * len(followed))


def _stretches(checked: Array, updates: Sequence[Array]) -> tuple[Array, Array, Array]:
    """The camera (n,) of each stretch that has points (J, K); its edges (2, n); and its first and last point (2, n)."""
    n_cadences = checked.shape[1]
    rows = np.arange(len(checked) + 1) * n_cadences
    edges = np.unique(np.concatenate([rows, *(row + own for row, own in zip(rows, updates, strict=False))]))
    points = np.flatnonzero(checked)
    before = points.searchsorted(edges)
    filled = np.flatnonzero(np.diff(before))
    camera = edges[filled] // n_cadences
    ends = points[[before[filled], before[filled + 1] - 1]]
    return camera, edges[[filled, filled + 1]] - rows[camera], ends - rows[camera]
