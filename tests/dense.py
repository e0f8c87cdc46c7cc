"""The model of one segment as plain matrices, with a row for each point. Read it as the statement of the model.

    flux = star[cadence] + offset[camera] + X @ unknowns + noise,    unknowns ~ N(0, diag(variance))

The columns of X are trends, drift and gains. The star and the offsets are free, so the data are the *differences*:
all combinations of the points that those two cannot move, scaled to unit noise. With d for the flux's differences and
D for the columns', the sizes of the unknowns are at the top of

    log N(d | 0, inflation * I + D diag(variance) D') + log prior(factors),    variance = centre * exp(L @ factors)

which scipy finds from the objective's values alone. Nothing comes from the package but the constants in ``priors``.
`dense_shapes` has the columns of drift. `dense_trust` goes on to the answer of ``republic``, and `dense_star` to those
of ``republic-map`` and of the likelihood. `dense_parts` has the points and their differences, the search for jumps,
the noise that the cameras share, and in `dense_parts.light_curves` the steps from raw light curves to this model.

It leaves out trends that are steps, a survey's forecast, the errors that are added for a trend whose shape is still
plain in the star, ``prior=None``, the polynomials that are spared past 300 stretches, and that among many cameras only
those that fit badly count in `smoothed`. It finds sudden jumps only beside flagged updates and with no point missing,
and knows nothing of jumps that crowd or lie beside a sharp event. Scenes for it must need none of those.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from dense_parts.basics import indicators, log_normal, maximise
from dense_parts.jumps import accidents, unflagged_jumps
from dense_parts.points import Points
from dense_shapes import cosine_matrix, ramp
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter1d

from republic_fw.numerics import priors


@dataclass(frozen=True)
class Block:
    """Some columns of X and their prior: ``variance = centre * exp(loadings @ factors)``."""

    columns: np.ndarray
    centre: np.ndarray
    loadings: np.ndarray
    widths: np.ndarray  # of the factors
    ceiling: np.ndarray

    @classmethod
    def of(cls, columns, centre, *groups, ceiling=np.inf):
        widths = np.concatenate([np.full(loadings.shape[1], width) for loadings, width in groups])
        return cls(columns, centre, np.hstack([loadings for loadings, _ in groups]), widths, ceiling + 0 * centre)

    def __add__(self, other):
        columns, loadings = np.hstack([self.columns, other.columns]), block_diag(self.loadings, other.loadings)
        centre, widths = np.append(self.centre, other.centre), np.append(self.widths, other.widths)
        return Block(columns, centre, loadings, widths, np.append(self.ceiling, other.ceiling))

    def variance(self, factors):
        free = self.centre * np.exp(self.loadings @ factors)
        return free / (1 + (free / self.ceiling) ** 4) ** 0.25

    def log_prior(self, factors):
        """A parabola below zero; above it, a hyperbola whose slope tends to ``TAIL_SLOPE``."""
        bend = priors.TAIL_SLOPE * self.widths**2
        above = priors.TAIL_SLOPE * (np.hypot(bend, factors) - bend)
        return -np.where(factors < 0, (factors / self.widths) ** 2 / 2, above).sum()


def _moments(families, base, pull, precision):
    """The centre of a prior: variances in proportion to ``base``, at which each family alone would explain its pull."""
    same = indicators(families) @ indicators(families).T
    return base * (same @ (base * pull**2)) / np.maximum(same @ (base * precision) ** 2, 1e-300)


def trend_block(points):
    """A factor for all trends, and one for each kind. A width that was stated is kept."""
    columns, learned = points.trends, points.is_learned
    precision = points.chi2(columns) + 1e-6 * points.weight @ columns**2
    moments = _moments(learned, points.noise[points.trend_camera], points.pull(columns, points.flux), precision)
    together, kinds = (indicators(np.where(learned, labels, None)) for labels in (0, points.kind))
    groups = (together, priors.FAMILY_WIDTH), (kinds, priors.KIND_WIDTH)
    return Block.of(columns, np.where(learned, moments, points.stated_width**2), *groups)


def drift_block(points, terms, residual, strength, common_share):
    """A factor for each family and each stretch, and one for the power to which drift follows a camera's noise.

    After the cameras' own terms come the common ones: each polynomial, with one coefficient in all stretches.
    """
    own, families = points.columns(terms), [term.family for term in terms]
    polynomials = [f"polynomial {order}" for order in range(1, priors.DRIFT_ORDERS)]
    common = own @ np.equal.outer(families, polynomials)
    noise, nothing = points.noise[[term.camera for term in terms]], np.zeros(len(polynomials))
    if_star_known = np.array([points.shapes.weight[term.camera] @ term.values**2 for term in terms])
    precision = np.append(points.chi2(own) + priors.LEAST_SEEN * if_star_known, nothing)
    base, pull = np.append(noise, nothing + common_share), np.append(points.pull(own, residual), nothing)
    if (steps := np.equal(families, "step")).any():  # the other families are sized in what the steps leave
        heights = np.linalg.lstsq(points.differences @ own[:, steps], points.differences @ residual)[0]
        pull[: len(terms)] -= points.pull(own, own[:, steps] @ heights) * ~steps
    stretches = [term.stretch for term in terms] + [None] * len(polynomials)
    centre = priors.DRIFT_CENTRE * _moments(families + polynomials, base, pull, precision)
    centre *= [priors.RESTART_SHARE if name.startswith(("pause", "recovery")) else 1 for name in families + polynomials]
    heights = np.append([np.abs(term.values).max() for term in terms], nothing + 1)
    return Block.of(
        np.hstack([own, common]),
        centre * ramp(strength, *priors.ONSET) ** 2,
        (indicators(families + polynomials), priors.FAMILY_WIDTH),
        (indicators(stretches), np.interp(points.n_cameras, priors.MANY_CAMERAS, priors.STRETCH_WIDTH)),
        (np.append(np.log(noise), nothing)[:, None], priors.NOISE_POWER_WIDTH),
        ceiling=(priors.WIDEST_DRIFT * disagreement(points, residual) / heights) ** 2,
    )


def disagreement(points, residual):
    """The widest range, over the knots, of any camera's difference from the others."""
    weight, hats, ranges = points.shapes.weight, points.shapes.hats[points.cadence], []
    for j, own in enumerate(weight):
        mine = hats * (points.camera == j)[:, None]
        merged = points.of_star.T @ (points.weight * residual) * points.white
        sums, seen = (points.weight * (residual - merged[points.cadence])) @ mine, own > own.max() / 100
        compared = own[seen] * np.maximum(1 - own[seen] / weight.sum(0)[seen], priors.LEAST_SEEN)
        ranges.append(np.ptp(sums[seen] / compared))
    return max(ranges)


def gain_block(points, star):
    """Each camera's gain on the star, with one factor for all."""
    ones = np.ones(points.n_cameras)
    columns = points.of_offsets * star[points.cadence, None]
    return Block.of(columns, priors.GAIN_WIDTH**2 * ones, (ones[:, None], priors.FAMILY_WIDTH))


@dataclass(frozen=True)
class Fit:
    """The posterior under some variances. The unknowns are trends, then any drift, then any gains."""

    points: Points
    block: Block
    variance: np.ndarray
    terms: tuple = ()  # of drift
    inflation: float = 1.0

    @cached_property
    def design(self):
        return self.points.differences @ self.block.columns

    def data_covariance(self, variance):
        return self.inflation * np.eye(len(self.design)) + self.design * variance @ self.design.T

    def learned(self, **changes):
        """The fit at the top of the objective, after some changes to the model."""
        fit, data = replace(self, **changes), self.points.differences @ self.points.flux

        def objective(factors):
            return log_normal(data, fit.data_covariance(fit.block.variance(factors))) + fit.block.log_prior(factors)

        factors = np.zeros(len(fit.block.widths))
        return replace(fit, variance=fit.block.variance(maximise(objective, factors) if len(factors) else factors))

    @cached_property
    def _gain(self):
        return np.linalg.solve(self.data_covariance(self.variance), self.design * self.variance).T

    @cached_property
    def mean(self):
        return self._gain @ self.points.differences @ self.points.flux

    @cached_property
    def measured(self):
        """The share of each unknown's prior variance that the data have removed."""
        return np.diag(self._gain @ self.design)

    @property
    def n_trends(self):
        return len(self.points.kind)

    @property
    def n_systematics(self):
        """The unknowns before the gains. Those are the star's, and are not removed."""
        return self.n_trends + (len(self.terms) + priors.DRIFT_ORDERS - 1 if self.terms else 0)

    @cached_property
    def systematics(self):
        return self.block.columns * (np.arange(len(self.variance)) < self.n_systematics)

    @cached_property
    def star(self):
        return self.points.merge @ (self.points.flux - self.systematics @ self.mean)

    def covariance(self):
        """The star's errors beyond white noise: of the unknowns, of the offsets, and of drift that all share."""
        points, moves = self.points, self.points.merge @ self.systematics
        posterior = (np.eye(len(self.variance)) - self._gain @ self.design) * self.variance
        total = moves @ posterior @ moves.T + points.merge / points.weight @ points.merge.T - np.diag(points.white)
        return total + self._shared_drift() if self.terms else total

    @property
    def widening(self):
        """The factor on that covariance in the end, since the size of the drift was learned from few stretches."""
        count = len({term.stretch for term in self.terms})
        return count / (count - 1) if count > 1 else 1

    def _shared_drift(self):
        """Its variance is a share of a typical camera's own. Common polynomials that were not fitted add theirs."""
        own, common = np.split(self.variance[self.n_trends : self.n_systematics], [len(self.terms)])
        total = 0
        for family, order, values in self.points.shapes.shared(self.terms):
            alike = [(term.family, term.order) == (family, order) for term in self.terms]
            unfitted = family.startswith("polynomial") and not common.any()
            share, curve = priors.SHARED_SHARE + priors.COMMON_SHARE * unfitted, self.points.shapes.hats @ values
            total += share * np.median(own[alike] if any(alike) else 0) * np.outer(curve, curve)
        return total


def significance(power, expected, n_cameras):
    """The summed power of some terms, over the most that noise gives by chance."""
    freedom = max(expected.sum() ** 2 / np.sum(expected**2) * (1 - 1 / n_cameras), 1)
    return power.sum() / expected.sum() / (1 + priors.DETECTION * np.sqrt(2 / freedom))


def drift_strength(points, terms, residual):
    """The greatest `significance` of any family."""
    weight, noise = points.shapes.weight, points.noise[[term.camera for term in terms]]
    compared = weight * (1 - weight / weight.sum(0))
    expected = noise * [compared[term.camera] @ term.values**2 for term in terms]
    power = noise * points.pull(points.columns(terms), residual) ** 2
    families = indicators([term.family for term in terms]).T > 0
    return max(significance(power[own], expected[own], points.n_cameras) for own in families)


def with_drift(fit, common_share):
    """Drift enters if it shows beside the trends that are beyond doubt; and recoveries if their sharp parts show."""
    points, terms = fit.points, fit.points.shapes.terms
    sure = np.where(points.is_learned, support(fit) * independence(points, fit.mean), 1)
    residual = points.flux - points.trends @ (sure * fit.mean)
    if (strength := drift_strength(points, terms, residual)) <= 1:
        return fit
    corrected = points.on_grid(points.flux - points.trends @ fit.mean)
    if not any(map(len, points.jumps)):
        points = points.with_jumps(unflagged_jumps(corrected, points.ivar > 0))
    elif points.ivar.all():
        points = points.with_accidents(accidents(corrected, points.ivar, points.jumps))
    fit, terms = replace(fit, points=points), points.shapes.terms
    sharp = [points.shapes.sharp_part(term) for term in terms if term.is_recovery]
    if sharp and drift_strength(points, sharp, residual) <= 1:
        terms = [term for term in terms if not term.is_recovery]
    block_of = partial(drift_block, points, residual=residual, strength=strength, common_share=common_share)
    if points.n_cameras < priors.MANY_CAMERAS[1]:
        return fit.learned(block=fit.block + block_of(terms), terms=terms)
    return _with_fine_terms_if_seen(fit, terms, block_of)


def _with_fine_terms_if_seen(fit, terms, block_of):
    """Among many cameras, the cosines and the recoveries each enter only if they show in what the other terms leave."""
    groups = [term for term in terms if term.family == "cosine"], [term for term in terms if term.is_recovery]
    rest = [term for term in terms if term.family != "cosine" and not term.is_recovery]
    coarse = fit.learned(block=fit.block + block_of(rest), terms=rest)
    seen = [term for group in groups if group and is_detected(coarse, block_of(group)) for term in group]
    return fit.learned(block=fit.block + block_of(rest + seen), terms=rest + seen) if seen else coarse


def is_detected(fit, block):
    """Whether the columns of a further block have more power than chance gives, with a fit's own integrated out."""
    design = fit.points.differences @ block.columns
    weighted = np.linalg.solve(fit.data_covariance(fit.variance), design).T
    power = fit.inflation * (weighted @ fit.points.differences @ fit.points.flux) ** 2  # against the white noise
    return significance(block.centre * power, block.centre * np.diag(weighted @ design), fit.points.n_cameras) > 1


def smoothed(fit):
    """The curve that gains act on: the star less its mean, and less the frequencies at which it is noise.

    Noise is white, or what one camera would have put into the merged curve if its residuals were all its own.
    """
    points, white, transform = fit.points, fit.points.white, cosine_matrix(len(fit.star))
    residual = points.differences.T @ points.differences @ (points.flux - fit.systematics @ fit.mean)
    others = 1 / white[points.cadence] - points.weight
    own = points.of_offsets.T * residual / np.where(others > 1e-3 * points.weight, others, np.inf) @ points.of_star
    centred = fit.star - np.average(fit.star, weights=1 / white)
    power, *powers = uniform_filter1d((np.vstack([centred, own]) @ transform.T) ** 2, 15)
    kept = 1 - 2 * np.maximum(np.max(powers, 0), white.mean()) / power
    smooth = transform.T @ (transform @ centred * kept.clip(0))
    return np.where((centred - smooth) ** 2 > 9 * np.maximum(np.max(own**2, 0), white), centred, smooth)


def with_gains(plain):
    """Gains enter if the differences show them. The star that they act on is renewed, at most twice."""
    points, star = plain.points, smoothed(plain)
    if not is_detected(plain, gain_block(points, star)):
        return plain
    for _ in range(3):
        fit = plain.learned(block=plain.block + gain_block(points, star))
        before, star = star, smoothed(fit)
        if fit.variance[-1] * np.sum((star - before) ** 2 / points.white) < 1:
            break
    return fit


def inflated(fit):
    """The noise is raised by the excess power of the residuals' means between knots, beyond what chance allows."""
    if not fit.terms:
        return fit
    points = fit.points
    interval = points.shapes.knots.searchsorted(points.cadence, "right")
    cells = indicators(list(zip(points.camera, interval, strict=True)))
    sums = points.pull(cells, points.flux - fit.block.columns @ fit.mean)
    count = cells.shape[1] - len(set(interval)) - points.n_cameras + 1
    freedom = max(count - fit.measured.sum(), count / 4)
    chi2 = sums**2 / (points.weight @ cells)
    clipped = np.minimum(chi2, priors.LOCAL_MISFIT * max(np.median(chi2), 1))
    excess = clipped.sum() / freedom / (1 + (priors.DETECTION + 1) * np.sqrt(2 / freedom))
    return fit.learned(inflation=max(excess, 1)) if abs(max(excess, 1) / fit.inflation - 1) > 0.01 else fit


def from_differences(points, star_is_given=False):
    """The fit of the trends alone, and that of the whole model. Common drift needs a mask update, or a given star."""
    block = trend_block(points)
    alone = Fit(points, block, block.centre).learned()
    common_share = priors.COMMON_SHARE * (star_is_given or any(map(len, points.jumps)))
    plain = inflated(with_drift(alone, common_share))
    fit = with_gains(plain)
    return alone, plain if fit is plain else inflated(fit)


def independence(points, weights):
    """From 1 to 0, as some trends move the merged curve by more than the differences see of them."""
    seen = points.chi2(points.trends @ weights)
    unseen = points.weight @ (points.trends @ weights) ** 2 - seen
    return 1 - ramp((points.n_cameras - 1) * unseen / max(seen, 1e-12), *priors.AMPLIFICATION)


def support(fit):
    """From 0 to 1, as the trends' chi-square in the differences exceeds the drift's."""
    trends = fit.points.trends @ fit.mean[: fit.n_trends]
    excess = fit.points.chi2(trends) - fit.points.chi2(fit.systematics @ fit.mean - trends)
    return ramp(np.log(max(excess, 1)), *np.log(priors.SUPPORT))
