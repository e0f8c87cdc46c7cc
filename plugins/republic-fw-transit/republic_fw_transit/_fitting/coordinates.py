"""Coordinates in which a transit's posterior is nearly Gaussian, so that it is quick to sample."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from republic_fw.toolkit import Array

from .model import RADII, Values, visible
from .posterior import Posterior

_HALVINGS = 26  # which find a radius to 1e-8


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Each radius is replaced by the root of its depth, which the data fix whatever the impact, even if it grazes.

    The duration is replaced by that at half depth, and limb darkening by its normal quantile. All are counted from a
    point, in modest steps.
    """

    posterior: Posterior
    origin: Array

    def _columns(self, prefix: str) -> list[int]:
        return [n for n, name in enumerate(self.posterior.names) if name.startswith(prefix)]

    def _values(self, points: Array) -> Values:
        """Each parameter as a column."""
        return {**self.posterior.fixed, **dict(zip(self.posterior.names, points.T[:, :, None], strict=True))}

    def _half_depth_share(self, points: Array) -> Array:
        """Roughly the share (n, 1) of the duration that is spent below half depth; 1 if the duration has a prior."""
        values = self._values(points)
        radius = self.posterior.transit.mean_radius(values) * ("duration" not in self.posterior.priors)
        return np.ones((len(points), 1)) - radius / (np.maximum(1 - values["impact"] ** 2, 1e-9) + 2 * radius)

    def _root_depth(self, points: Array) -> Callable[[Array], Array]:
        """As a function of the radii, at some points' impact and mean limb darkening."""
        transit = self.posterior.transit
        values = self._values(points)
        u1, u2 = (
            sum(own) / len(own) for own in zip(*(transit.darkening(values, b) for b in transit.bands), strict=True)
        )
        impact = np.abs(values["impact"]) + 0 * points[:, self._columns("radius")]
        return lambda radii: np.sqrt(np.maximum(1 - visible(impact, radii, u1, u2), 0))

    @cached_property
    def _centre_and_steps(self) -> tuple[Array, Array]:
        centre = self.origin.copy()
        steps = self.posterior.steps(self.origin)
        radii = self._columns("radius")
        darkening = self._columns("q")
        if radii:
            centre[radii] = self._root_depth(self.origin[None])(self.origin[None, radii])[0]
            steps[radii] *= np.maximum(centre[radii] / self.origin[radii], 0.01)
        centre[self._columns("duration")] *= self._half_depth_share(self.origin[None])[0]
        centre[darkening] = ndtri(centre[darkening].clip(1e-3, 1 - 1e-3))
        steps[darkening] *= 2.5
        return centre, steps

    def parameters(self, x: Array) -> tuple[Array, Array]:
        """The parameters at some points (n, coordinates), and the logarithm of the Jacobian."""
        centre, steps = self._centre_and_steps
        points = centre + steps * x
        radii = self._columns("radius")
        darkening = self._columns("q")
        log_jacobian = -(points[:, darkening] ** 2).sum(1) / 2
        points[:, darkening] = ndtr(points[:, darkening])
        if radii:
            points[:, radii], slope = _inverted(self._root_depth(points), points[:, radii])
            log_jacobian -= np.log(np.where(slope > 0, slope, np.inf)).sum(1)
        if duration := self._columns("duration"):
            share = self._half_depth_share(points)
            points[:, duration] /= share
            log_jacobian -= np.log(share[:, 0])
        return points, log_jacobian

    def log_density(self, x: Array) -> Array:
        """Of the posterior, at some points (n, coordinates)."""
        points, log_jacobian = self.parameters(x)
        return log_jacobian + np.array([self.posterior(point) for point in points])


def _inverted(root_depth: Callable[[Array], Array], wanted: Array) -> tuple[Array, Array]:
    """The radii by bisection, and the slope there. One that is out of reach ends beyond its limit."""
    step = 0.55 * RADII[1]
    radii = np.full(wanted.shape, step)
    for _ in range(_HALVINGS):
        step /= 2
        radii += np.where(root_depth(radii) < wanted, step, -step)
    slope = (root_depth(radii * (1 + 1e-5)) - root_depth(radii)) / (1e-5 * radii)
    return radii, slope * (wanted > 0)
