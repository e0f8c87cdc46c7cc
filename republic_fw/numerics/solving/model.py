"""What a corrector returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...common.arrays import Array, read_only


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
        How all weights, followed by all offsets, move with each of R independent standard normal deviates.
    curves_root : (K, R) array, optional
        How the weighted mean of ``curves`` moves with each of the same deviates.
        With neither root, the correction adds nothing to ``slow_err``.
    gains : (J,) array, optional
        How much more of the star each camera sees than the others, as a share. They are not removed from the cameras,
        but the merged curve keeps their mean while cameras come and go.
    converged : bool
        Clear it if a search stopped short of its goal. Users are warned.
    """

    weights: Sequence[Array] | None = None
    curves: Array | None = None
    offsets: Array | None = None
    covariance_root: Array | None = None
    curves_root: Array | None = None
    gains: Array | None = None
    converged: bool = True

    def __post_init__(self) -> None:
        if self.weights is not None:
            object.__setattr__(self, "weights", tuple(map(read_only, self.weights)))
        for name in ("curves", "offsets", "covariance_root", "curves_root", "gains"):
            object.__setattr__(self, name, read_only(getattr(self, name)))
