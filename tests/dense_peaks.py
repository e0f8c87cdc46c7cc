"""The dense model's stationary star. A peak is a size, a centre, a width and an order, and is known by its spectrum."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.integrate import simpson

from republic_fw.numerics import priors


def spectrum(peak, frequency):
    """Over its height."""
    _, centre, width, order = peak
    return 1 / (1 + ((frequency**2 - centre**2) / width**2) ** order)


def ladder(slowest, fastest):
    """Each peak is at half its height where the next begins. The first is centred on zero."""
    edges = np.geomspace(slowest, fastest, 1 + round(np.log(fastest / slowest) / np.log(priors.LADDER_RATIO)))
    rest = [(np.hypot(low, high) / 2**0.5, np.sqrt((high**2 - low**2) / 2)) for low, high in pairwise(edges)]
    return [(1, centre, width, priors.LADDER_ORDER) for centre, width in [(0, slowest), *rest]]


def autocovariance(peak, lag):
    """The cosine transform of the spectrum: from the textbook for orders 1 and 2, and else by quadrature."""
    size, centre, width, order = peak
    angle = 2 * np.pi * np.abs(lag)
    if order == 1:
        return size**2 * np.exp(-width * angle)
    if order == 2:  # a damped oscillator
        natural = np.hypot(centre**2, width**2)  # the square of its undamped frequency
        damping, frequency = np.sqrt((natural - centre**2) / 2), np.sqrt((natural + centre**2) / 2)
        swing = np.cos(frequency * angle) + damping / frequency * np.sin(frequency * angle)
        return size**2 * np.exp(-damping * angle) * swing
    distinct, where = np.unique(angle, return_inverse=True)
    return size**2 * _transform(peak, tuple(distinct))[where]


@cache
def _transform(peak, angles):
    frequency = np.linspace(0, 2.5 * np.hypot(*peak[1:3]), 4001)
    power = spectrum(peak, frequency)
    return simpson(np.cos(np.outer(angles, frequency)) * power) / simpson(power)
