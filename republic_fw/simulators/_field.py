"""What the simulators share: a field whose stars are each made from a seed of their own."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from republic_fw import Trends, Truth
from republic_fw.toolkit import Array, whole_number


def check_counts(options: object, **least: int) -> None:
    """Check a simulator's seed, and the options that count something."""
    for name, limit in (least | ({} if getattr(options, "seed", None) is None else {"seed": 0})).items():
        whole_number(name, getattr(options, name), limit)


class Field(ABC):
    """Star i is the same whatever the number of stars and the order in which they are made."""

    def __init__(self, seed: int | None, n_stars: int) -> None:
        self.entropy, self.n_stars = np.random.SeedSequence(seed).entropy, n_stars

    def rng(self, *key: int) -> np.random.Generator:
        """An independent stream, so that turning one effect on leaves the others as they were."""
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=key))

    @abstractmethod
    def signal(self, i: int) -> Array: ...

    @abstractmethod
    def weights(self, i: int) -> Array:
        """(segments, J, N)."""

    def gains(self, i: int) -> Array:
        return np.ones(self.weights(i).shape[1])

    def truth(self, trends: Trends) -> Truth:
        flux, weights, gains = (partial(self._all, name) for name in ("signal", "weights", "gains"))
        return Truth(flux, trends, weights, gains)

    def _all(self, name: str) -> Array:
        values = np.array([getattr(self, name)(i) for i in range(self.n_stars)])
        return values[:, 0] if name == "weights" and values.shape[1] == 1 else values
