"""`simulate`, and the truth that a simulated survey carries."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import RepublicError
from ..plugin.base import Simulator
from ..plugin.discovery import create
from ..trends.trends import Trends
from .survey import Survey

Lazy = Array | Callable[[], Array]


class Truth:
    """What a simulator put in. No correction ever looks at it.

    Parameters
    ----------
    flux : (I, K) array
        Each star's relative flux at the survey's times.
    trends : Trends
    weights : (I, J, N) array, or (I, segments, J, N)
    gains : (I, J) array, optional
        Each camera's amplitude of the star.

    An array may be given as a function that makes it, so that a field too large for memory can be streamed.
    """

    def __init__(self, flux: Lazy, trends: Trends, weights: Lazy, gains: Lazy | None = None) -> None:
        self._given = {"flux": flux, "weights": weights, "gains": gains}
        self.trends = trends

    def _make(self, name: str) -> Any:
        given = self._given[name]
        return given() if callable(given) else given

    @cached_property
    def flux(self) -> Array:
        """The stars."""
        return self._make("flux")

    @cached_property
    def weights(self) -> Array:
        """The weights of `trends`."""
        return self._make("weights")

    @cached_property
    def gains(self) -> Array:
        """The cameras' amplitudes of each star; all 1 unless they were given."""
        return np.ones((len(self.flux), len(self.trends))) if self._given["gains"] is None else self._make("gains")

    def __getitem__(self, stars: Array) -> Truth:
        flux, weights, gains = (partial(self._rows, name, stars) for name in self._given)
        return Truth(flux, self.trends, weights, gains)

    def _rows(self, name: str, stars: Array) -> Array:
        return getattr(self, name)[stars]


def simulate(name: str | Simulator = "plato", /, *, lazy: bool = False, **options: Any) -> Survey:
    """Simulate a survey, which carries its `Truth`.

    Parameters
    ----------
    name : str or Simulator
        ``"plato"``, ``"ngts"`` or a plugin's.
    lazy : bool
        Make each star only when it is needed, so that ``survey.write`` can stream a field of any size.
    **options
        The simulator's, such as ``n_stars``, ``n_cameras``, ``n_cadences`` and ``seed``.
    """
    simulator = create(Simulator, name, options)
    survey = simulator.simulate()
    if not isinstance(survey, Survey):
        raise RepublicError(f'Simulator "{simulator.name}" returned {type(survey).__name__}, not rf.Survey.')
    plain = {key: value for key, value in options.items() if isinstance(value, bool | int | float | tuple | list)}
    survey.meta["simulation"] = {"simulator": simulator.name, **plain}
    return survey if lazy else survey.load()
