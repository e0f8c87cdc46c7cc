"""The one description of a stationary star: a sum of independent peaks in its spectrum.

    spectrum(f) = height / (1 + ((f**2 - centre**2) / width**2)**order)

At a centre of 0, order 1 is red noise, as of granulation, and order 2 is smooth, as spots are. Elsewhere, order 2 is a
damped oscillator, as a pulsation is. A high order has a flat top and steep sides, so a `ladder` of those can take on
any spectrum. The spectrum is rational, so the covariance is exactly a sum of damped waves, which celerite2 can solve.
"""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from .. import priors


class Peak(NamedTuple):
    """Frequencies are in cycles for each unit of time. The order is 1 or even."""

    size: float  # the rms that it gives the star
    centre: float
    width: float
    order: int

    def profile(self, frequency: Array) -> Array:
        """The spectrum over its height."""
        with np.errstate(over="ignore"):  # far from a steep peak, it is zero
            return 1 / (1 + ((frequency**2 - self.centre**2) / self.width**2) ** self.order)

    def waves(self) -> tuple[Array, Array]:
        """Complex amplitudes and rates. The autocovariance is the real part of ``amplitudes @ exp(-rates * lag)``.

        They are the partial fractions of the spectrum, one for each pair of its poles.
        """
        roots = np.exp(1j * np.pi * np.arange(1, self.order + 1, 2) / self.order)  # of ``1 + root**order = 0``
        rates = 2 * np.pi * np.sqrt(-(self.centre**2 + self.width**2 * roots))
        residues = roots / rates
        return self.size**2 * residues / residues.real.sum(), rates

    def autocovariance(self, lag: Array) -> Array:
        amplitudes, rates = self.waves()
        return (np.exp(-np.abs(lag)[..., None] * rates) @ amplitudes).real


def ladder(slowest: float, fastest: float) -> list[Peak]:
    """Peaks of unit size that tile the frequencies up to the ``fastest``. The first ends at the ``slowest``."""
    count = round(np.log(fastest / slowest) / np.log(priors.LADDER_RATIO))
    squares = (slowest * (fastest / slowest) ** (np.arange(count + 1) / max(count, 1))) ** 2  # of the edges
    centres = np.sqrt(np.append(0, (squares[1:] + squares[:-1]) / 2))
    widths = np.sqrt(np.append(squares[0], np.diff(squares) / 2))
    return [Peak(1.0, *one, priors.LADDER_ORDER) for one in zip(centres.tolist(), widths.tolist(), strict=True)]
