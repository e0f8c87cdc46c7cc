"""A segment's points in one row, and the matrices that take them to their differences and to their merged curve."""

from copy import copy
from functools import cached_property

import numpy as np
from dense_shapes import Shapes
from scipy.linalg import block_diag, null_space


class Points:
    """A segment's N points. Every camera has the same kinds of trend, in the same order.

    ``prior_mu`` and ``prior_sigma`` are for the weights of the trends as given, and ``prior`` for standardised ones.
    The flux is kept less the stated means.
    """

    def __init__(self, time, flux, ivar, trends, jumps, prior_mu=0.0, prior_sigma=np.inf, prior="auto"):
        self.time, self.ivar, self.jumps, self.n_cameras = time, ivar, jumps, len(flux)
        self.camera, self.cadence = np.nonzero(ivar)
        self.flux, self.weight, self.white = flux[ivar > 0], ivar[ivar > 0], 1 / ivar.sum(0)
        self.of_star, self.of_offsets = np.eye(len(time))[self.cadence], np.eye(len(flux))[self.camera]
        centred = block_diag(*(own[w > 0] - w @ own / w.sum() for own, w in zip(trends, ivar, strict=True)))
        self.trend_camera, self.kind = np.indices((len(flux), trends[0].shape[1])).reshape(2, -1)
        spread = np.sqrt(self.weight @ centred**2 / ivar.sum(1)[self.trend_camera])
        self.trends, self.prior = centred / spread, prior
        self.flux = self.flux - centred @ (np.ravel(prior_mu) + 0 * spread)
        self.stated_width = np.ravel(prior_sigma) * spread  # infinite where the width is to be learned
        self.stated_width[np.isinf(self.stated_width)] = np.inf if prior == "auto" else prior
        self.is_learned = np.isinf(self.stated_width)
        noise = np.count_nonzero(ivar, axis=1) / ivar.sum(1)
        self.noise = noise / np.exp(np.log(noise).mean())  # systematics are expected to be in proportion to it

        # The offsets are held to a weighted mean of zero, which leaves the level in the star.
        root = np.sqrt(self.weight)
        free = np.hstack([self.of_star, self.of_offsets @ null_space(ivar.sum(1)[None])]) * root[:, None]
        self.differences = null_space(free.T).T * root  # (N - K - J + 1, N)
        self.merge = np.linalg.pinv(free)[: len(time)] * root  # (K, N): the star, by least squares

    @cached_property
    def shapes(self):
        return Shapes(self.time, self.ivar, self.jumps)

    def with_jumps(self, found):
        """A jump that is beyond doubt starts a stretch, as a mask update does. The others are steps of their own."""
        sure = [[one.cadence for one in found if (one.camera, one.credence) == (j, 1)] for j in range(self.n_cameras)]
        points, updates = copy(self), [np.sort(own).astype(int) for own in sure]
        points.shapes = Shapes(self.time, self.ivar, updates, [one for one in found if one.credence < 1])
        return points

    def with_accidents(self, found):
        """Beside flagged mask updates, every jump is a step of its own."""
        points = copy(self)
        points.shapes = Shapes(self.time, self.ivar, self.jumps, found)
        return points

    def on_grid(self, values):
        """(J, K), from values at the points."""
        return self.of_offsets.T * values @ self.of_star

    def columns(self, terms):
        """Terms of drift at the points."""
        hats = self.shapes.hats[self.cadence]
        return np.transpose([hats @ term.values * (self.camera == term.camera) for term in terms])

    def chi2(self, values):
        """In the differences."""
        return np.sum((self.differences @ values) ** 2, 0)

    def pull(self, columns, values):
        """The products of the columns' differences with those of some values."""
        return (self.differences @ columns).T @ (self.differences @ values)
