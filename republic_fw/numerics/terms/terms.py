"""What a camera's systematics may look like, and how large each shape is expected to be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import eval_legendre

from ...common.arrays import Array, masked_median, ratio, typical_step
from ..priors import PRIORS
from ..weighing.jumps import Jump
from .basis import Basis, Knots
from .learning import Factors, Prior
from .observations import Observations, stated_priors, trend_kinds


class Term(NamedTuple):
    """One shape of one camera."""

    role: str  # "offset", "drift", "trend", "gain", or the caller's own
    values: Array  # at the knots (B,) for a slow term, which multiplies the star; else at every cadence (K,)
    prior: Prior
    spread: float = 1.0  # that of the trend which was standardised to make it


class Terms(NamedTuple):
    """All cameras' terms, in the order of their coefficients."""

    basis: Basis
    priors: list[Prior]
    role: Array
    spread: Array

    @classmethod
    def of(cls, knots: Knots, multiplier: Array, slow: Sequence[list[Term]], fast: Sequence[list[Term]]) -> "Terms":
        """From a list of each kind for each camera."""
        slow_values, slow_real = _padded(slow, len(knots.cadences))
        fast_values, fast_real = _padded(fast, len(multiplier))
        basis = Basis(knots, multiplier, slow_values, fast_values, np.hstack([slow_real, fast_real]))
        terms = [term for both in zip(slow, fast, strict=True) for own in both for term in own]
        roles, _, priors, spreads = zip(*terms, strict=True)
        return cls(basis, list(priors), np.array(roles), np.array(spreads))

    def kinds(self) -> Array:
        """Coefficients (n, kinds) that give each kind of trend with no stated prior a weight of 1 in all cameras."""
        family = [prior.family if role == "trend" else None for role, prior in zip(self.role, self.priors, strict=True)]
        kinds = [name for name in dict.fromkeys(family) if name]
        return np.array([[own == kind for kind in kinds] for own in family], float)


def _padded(terms: Sequence[list[Term]], length: int) -> tuple[Array, Array]:
    counts = np.array(list(map(len, terms)))
    real = np.arange(counts.max()) < counts[:, None]
    values = np.zeros((*real.shape, length))
    for j, own in enumerate(terms):
        for n, term in enumerate(own):
            values[j, n] = term.values
    return values, real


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
        checked = self.seen & self.compared
        return np.array([checked.argmax(1), len(self.phase) - 1 - checked[:, ::-1].argmax(1)])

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

    def offset(self, j: int) -> Term:
        """Its prior has room for the camera's distance from the star, or that would pass for a misfit, and stay one."""
        apart = float(masked_median(self.data.flux[j] - self.star, self.seen[j] & self.compared))
        variance = PRIORS.offset_variance * (self.typical + apart**2)
        return Term("offset", np.ones(len(self.knots.cadences)), Prior(variance))

    def drift(self, j: int) -> list[Term]:
        """A camera's slow terms. They stand still before and after the time in which another camera checks it."""
        rows = np.flatnonzero(self.seen[j] & self.compared)
        if not len(rows):
            return []
        return [
            *self._polynomials(j, rows, self.updates(j)),
            *self._cosines(j, rows),
            *self._steps(j),
            *self._recoveries(j, rows),
        ]

    def common_drift(self, factors: Factors) -> Array:
        """Curves (n, K), each at its prior's width, of the drift that all cameras share, or that of a lone camera.

        The differences cannot see it, so it has no coefficients, and only widens the errors.
        """
        rows = np.flatnonzero(self.seen.any(axis=0))
        terms = [*self._polynomials(0, rows, rows[:0]), *self._cosines(0, rows), *self._recoveries(0, rows)]
        widths = np.sqrt([self.typical * factors.get(term.prior.family, 0) for term in terms])
        share = PRIORS.shared_share + np.where(self.compared, 0, 1)
        return self.multiplier * np.sqrt(share) * self.knots.drawn(widths[:, None] * [term.values for term in terms])

    def _at_knots(self, rows: Array) -> Array:
        """The phase (B,), held within that of some cadences."""
        return self.phase[self.knots.cadences.clip(rows[0], rows[-1])]

    def _polynomials(self, j: int, rows: Array, updates: Array) -> Iterator[Term]:
        """Legendre's, in each stretch between two updates. A short stretch has fewer orders, and smaller ones."""
        edges = [0, *updates[(updates > rows[0]) & (updates <= rows[-1])], len(self.phase)]
        for start, stop in pairwise(edges):
            own = self.phase[rows[slice(*rows.searchsorted([start, stop]))]]
            if not len(own):
                continue
            length = own[-1] - own[0]
            inside = (self.knots.cadences >= start) & (self.knots.cadences < stop)
            position = ratio(2 * self._at_knots(rows) - own[0] - own[-1], length)
            orders = np.arange(1 + min(1 + int(length / PRIORS.order_length), PRIORS.degree))[:, None]
            shapes = np.where(inside, eval_legendre(orders, position) * (length / 2) ** orders, 0)
            for n in range(len(edges) == 2, len(shapes)):  # the level of a single stretch is the offset
                prior = self.prior(j, f"order {n}", n or None) if self.any_updates else self.prior(j, "smooth")
                yield Term("drift", shapes[n], prior)

    def _cosines(self, j: int, rows: Array) -> list[Term]:
        """Those of a random walk over the camera's own span."""
        first, last = self.phase[rows[[0, -1]]]
        fewest = min(self.n_cosines, PRIORS.cosines[0])
        numbers = np.arange(1, max(self.n_cosines * (last - first), fewest))[:, None]
        shapes = np.cos(np.pi * numbers * ratio(self._at_knots(rows) - first, last - first))
        prior = self.prior(j, "wander")._replace(camera=(j, "wander"))  # a brief accident is no sign of a long drift
        return [Term("drift", shape, prior) for shape in shapes * np.sqrt(last - first) / numbers]

    def _steps(self, j: int) -> Iterator[Term]:
        """One at each jump that was found, of about its size, and one at each long pause."""
        for jump in self.jumps:
            if jump.camera == j:
                yield Term("drift", 1.0 * (self.knots.cadences >= jump.cadence), Prior(jump.size**2))
        for restart in self.restarts:
            yield Term("drift", 1.0 * (self.knots.cadences >= restart), self.prior(j, f"pause {restart}"))

    def _recoveries(self, j: int, rows: Array) -> Iterator[Term]:
        """A camera settles after the start, and after each long pause."""
        for start in [np.argmax(self.seen.any(axis=0)), *self.restarts]:
            since = self._at_knots(rows) - self.phase[start]
            for time in PRIORS.recovery_times:
                shape = np.where(since >= 0, np.exp(-np.abs(since) / time), 0)
                yield Term("drift", shape, self.prior(j, f"recovery {start}"))

    @cached_property
    def _repeated_recoveries(self) -> list[Array]:
        if len(self.pauses) <= PRIORS.most_pauses:
            return []
        starts = self.phase[np.union1d(0, self.pauses)]
        since = (self.phase - starts[starts.searchsorted(self.phase, "right") - 1]) / np.median(np.diff(starts))
        return [self.multiplier * np.exp(-since / time) for time in PRIORS.recovery_times]

    def offloads(self, j: int) -> list[Term]:
        """Fast terms: the same recovery after each of many pauses, as at the offloads of reaction wheels."""
        shapes = enumerate(self._repeated_recoveries)
        return [Term("drift", shape, self.prior(j, f"offload {n}", n)) for n, shape in shapes]

    def trends(self, j: int) -> Iterator[Term]:
        """Fast terms: a camera's trends, each with a mean of 0 and a variance of 1."""
        widths = stated_priors(self.data, j)[1]
        share = ratio(self.seen[j], self.seen[j].sum())
        kinds = trend_kinds(self.data, j)
        for trend, kind, width in zip(self.data.trends[j].T, kinds, widths, strict=True):
            centred = trend - share @ trend
            spread = float(np.sqrt(share @ centred**2))
            if spread <= PRIORS.rounding * np.abs(trend).max():
                yield Term("trend", np.zeros(len(trend)), Prior(0.0), np.inf)
                continue
            prior = self.prior(j, f"trend {kind}", kind if kinds.count(kind) == 1 else None)
            if np.isfinite(width):
                prior = Prior((width * spread) ** 2)
            elif not isinstance(self.data.prior, str):
                prior = Prior((self.data.prior or 1.0) ** 2)
            yield Term("trend", self.multiplier * centred / spread, prior, spread)

    def gain(self) -> Term:
        """A fast term: the star itself, of which dilution or colour shows a camera more or less."""
        return Term("gain", self.star - 1, Prior(PRIORS.gain_width**2, "gain", ceiling=1.0))

    def additive(self, followed: Array) -> Term:
        """A fast term with one weight in all cameras. At -1, what a camera ``followed`` (K,) adds to the star."""
        return Term("drift", (self.multiplier - 1) * followed, Prior(0.0, shared=1.0, key="additive"))
