"""What a corrector returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...common.arrays import Array, read_only
from ..terms.knots import Curves


class _Drawn:
    """A field that may be held as `Curves`, and is drawn in full only when it is read: in full it can be huge."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._held = f"_{name}"

    def __get__(self, model: object, owner: type | None = None) -> Any:
        return None if model is None else read_only(vars(model)[self._held])

    def __set__(self, model: object, value: Any) -> None:
        vars(model)[self._held] = value


@dataclass(frozen=True, kw_only=True)
class Model:
    """A corrector's account of the systematics. Whatever is left out counts as zero. Its arrays are read-only.

    Attributes
    ----------
    weights : one (N_j,) array for each camera, optional
        Weights of the trends. They are applied at each camera's own time stamps.
    curves : (J, K) array, optional
        Systematics that are not sums of trends. They are interpolated to each camera's time stamps.
    offsets : (J,) array, optional
        A constant that is subtracted from each camera. The star's own level of about 1 is no part of it, so these are
        about 0. By default the cameras are brought to their common mean level.
    covariance_root : (M + J, R) array, optional
        L, such that ``L @ L.T`` is the covariance of all weights followed by all offsets.
    curves_root : (K, R) array, optional
        How the weighted mean of ``curves`` moves with each of the same R deviates.
        With neither root, ``slow_err`` is zero.
    gains : (J,) array, optional
        How much more of the star each camera sees than the others, as a share. They are not removed from the cameras,
        but the merged curve keeps their mean while cameras come and go.
    distrusted, unremoved : names of trends, optional
        Those that the corrector would not use, and those whose shape it left in the star. Users are told.
    converged : bool
        Clear it if a search stopped short of its goal. Users are warned.
    """

    weights: Sequence[Array] | None = None
    curves: Array | None = None
    offsets: Array | None = None
    covariance_root: Array | None = None
    curves_root: Any = _Drawn()
    gains: Array | None = None
    distrusted: Sequence[str] = ()
    unremoved: Sequence[str] = ()
    converged: bool = True

    def __post_init__(self) -> None:
        if self.weights is not None:
            object.__setattr__(self, "weights", tuple(map(read_only, self.weights)))
        for name in ("curves", "offsets", "covariance_root", "gains"):
            object.__setattr__(self, name, read_only(getattr(self, name)))
        for name in ("distrusted", "unremoved"):
            names = getattr(self, name)
            object.__setattr__(self, name, (names,) if isinstance(names, str) else tuple(names))


def compact_root(model: Model) -> Curves | Array | None:
    """A model's ``curves_root``, at its knots if that is how it was given."""
    held = vars(model)["_curves_root"]
    return held if isinstance(held, Curves) else model.curves_root
