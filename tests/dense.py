"""The model of docs/algorithm.md as one matrix, in which the star has a column for each cadence.

It takes the terms' shapes and first variances from the package. It eliminates nothing, sums nothing at the knots, and
learns the variances by itself.
"""

from collections import defaultdict

import numpy as np
from scipy.linalg import block_diag

import republic_fw as rf
from republic_fw.numerics.priors import PRIORS
from republic_fw.numerics.solving.segment import estimate_of


def term_columns(estimate):
    """(J K, n): a row for each point, and a column for each term of each camera."""
    basis = estimate.terms.basis
    time = estimate.shapes.data.time
    blocks = []
    for slow, fast, real in zip(basis.slow, basis.fast, basis.real, strict=True):
        drawn = [basis.multiplier * np.interp(time, time[basis.knots.cadences], values) for values in slow]
        blocks.append(np.array([*drawn, *fast])[real].T)
    return block_diag(*blocks)


def with_shared_parts(columns, priors):
    """More columns, for what the cameras share; and for each column its first variance, family and camera."""
    parts = [(prior.own, prior.family, prior.camera) for prior in priors]
    shared = defaultdict(float)
    for column, prior in zip(columns.T, priors, strict=True):
        if prior.shared:
            shared[prior.shared, prior.family, prior.key] += column
    parts += [(variance, family, None) for variance, family, _ in shared]
    return np.column_stack([columns, *shared.values()]), parts


def posterior(estimate, columns, parts, factors):
    """The columns at their priors' widths; and the mean and covariance of the star, followed by their deviates."""
    n_cameras, n_cadences = estimate.flux.shape
    variances = [first * factors.get(family, 1) * factors.get(camera, 1) for first, family, camera in parts]
    columns = columns * np.sqrt(variances)
    design = np.hstack([np.tile(np.eye(n_cadences), (n_cameras, 1)), columns])
    weighted = design.T * estimate.shapes.data.ivar.ravel() / estimate.guess.redness
    covariance = np.linalg.inv(weighted @ design + np.diag(np.repeat([0, 1], [n_cadences, len(parts)])))
    return columns, covariance @ weighted @ (estimate.flux.ravel() - 1), covariance


def learned_factors(estimate, columns, parts):
    """MacKay's updates, from factors of 1."""
    factors = {}
    for _ in range(24):
        _, mean, covariance = posterior(estimate, columns, parts, factors)
        power = mean[-len(parts) :] ** 2
        measured = 1 - covariance.diagonal()[-len(parts) :]
        for family in {family for _, family, _ in parts} - {None}:
            own = [part[1] == family for part in parts]
            change = (power[own].sum() + 1e-9) / (measured[own].sum() + 1e-9)
            factors[family] = min(factors.get(family, 1) * change, 1 if family == "gain" else PRIORS.factor_range[1])
            power[own] /= change
        for camera in {camera for _, _, camera in parts} - {None}:
            own = [part[2] == camera for part in parts]
            total = PRIORS.prior_count + factors.get(camera, 1) * power[own].sum()
            factors[camera] = max(total / (PRIORS.prior_count + measured[own].sum()) - 1, 1)
    return factors


class Dense(rf.Corrector):
    """REPUBLIC by one dense solve, under variances that it learns, or else under those that the package learned."""

    min_cameras = 2
    trends_optional = True
    keeps_shared = True

    def __init__(self, learns):
        self.learns = learns

    def correct(self, segment):
        estimate = estimate_of(segment)
        columns, parts = with_shared_parts(term_columns(estimate), estimate.terms.priors)
        factors = learned_factors(estimate, columns, parts) if self.learns else estimate.solution.factors
        columns, mean, covariance = posterior(estimate, columns, parts, factors)
        n_cadences = len(segment.time)
        deviates = mean[n_cadences:]

        # The gains belong to the star, so they stay in the cameras.
        is_gain = np.array([family == "gain" for _, family, _ in parts])
        curves = (columns[:, ~is_gain] @ deviates[~is_gain]).reshape(segment.flux.shape)
        # The errors are those at the gains that were found.
        free = np.flatnonzero(np.append(np.ones(n_cadences), ~is_gain))
        at_fixed_gains = np.linalg.inv(np.linalg.inv(covariance)[np.ix_(free, free)])[n_cadences:, n_cadences:]
        shares = segment.ivar / segment.ivar.sum(0)
        moves = np.einsum("jk,jkn->kn", shares, columns[:, ~is_gain].reshape(*shares.shape, -1))
        return rf.Model(curves=curves, curves_root=moves @ np.linalg.cholesky(at_fixed_gains))
