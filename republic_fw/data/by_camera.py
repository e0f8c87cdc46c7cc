"""A mapping of per-camera results."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array


class ByCamera(Mapping[str, Array]):
    """Arrays by camera name. A position works as a key too, and ``np.asarray`` stacks equal shapes."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self._values = dict(values)

    def __getitem__(self, camera: str | int) -> Array:
        return self._values[list(self._values)[camera] if isinstance(camera, int | np.integer) else camera]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(list(self._values.values()), dtype)

    def __repr__(self) -> str:
        return repr(self._values)
