"""Ask a corrector for its model of a segment, check that, and fill in what it left out."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, as_float, ratio
from ...common.errors import RepublicError
from ..paper.design import plain_offsets, responses
from ..robust import merged
from ..solving.model import Model
from ..solving.segment import Segment
from ..terms.observations import trend_sums
from .options import Method


@dataclass(frozen=True, eq=False)
class Answer:
    """A `Model` that is known to be sound, with nothing left out."""

    weights: list[Array]
    curves: Array  # (J, K), with the offsets
    gains: Array  # about their mean
    weights_root: Array  # (M, R)
    factor: Array  # (K, R): of the merged curve's errors
    converged: bool


def ask(method: Method, segment: Segment, merging: Array) -> Answer:
    """The one call of a corrector for a segment, whose cameras will be merged with some weights (J, K)."""
    try:
        model = method.correct(segment) if segment.ivar.any() else Model()
    except ValueError as error:
        if "read-only" not in str(error):
            raise
        raise RepublicError(
            f'Corrector "{method.name}" would have changed the segment or a model, which are read-only. Work on a copy.'
        ) from error
    if not isinstance(model, Model):
        raise RepublicError(f'Corrector "{method.name}" returned {type(model).__name__}, not an rf.Model.')
    counts = [vectors.shape[1] for vectors in segment.trends]
    weights = [np.zeros(n) for n in counts] if model.weights is None else [np.array(as_float(w)) for w in model.weights]
    roots = [root for root in (model.covariance_root, model.curves_root) if root is not None and root.ndim]
    n_deviates = roots[0].shape[-1] if roots else 0
    _check(method.name, segment, weights, model, n_deviates)

    curves = np.zeros(segment.flux.shape) if model.curves is None else model.curves
    systematics = trend_sums(segment.trends, weights) + curves
    offsets = _usual_offsets(segment, systematics) if model.offsets is None else model.offsets
    _require_level(method.name, segment, systematics + offsets[:, None])
    root = np.zeros((sum(counts) + len(counts), n_deviates)) if model.covariance_root is None else model.covariance_root
    factor = np.vstack(list(responses(merging, segment.trends, root)))
    factor += 0 if model.curves_root is None else model.curves_root
    gains = np.zeros(len(counts)) if model.gains is None else _centred(model.gains, merging)
    return Answer(weights, curves + offsets[:, None], gains, root[: sum(counts)].copy(), factor, model.converged)


def _check(name: str, segment: Segment, weights: list[Array], model: Model, n_deviates: int) -> None:
    counts = [vectors.shape[1] for vectors in segment.trends]
    if (shapes := [own.shape for own in weights]) != (wanted := [(n,) for n in counts]):
        raise RepublicError(f'Corrector "{name}" returned weights of shape {shapes}, not {wanted}.')
    expected = {
        "curves": segment.flux.shape,
        "offsets": (len(counts),),
        "gains": (len(counts),),
        "covariance_root": (sum(counts) + len(counts), n_deviates),
        "curves_root": (len(segment.time), n_deviates),
    }
    given = {what: array for what in expected if (array := getattr(model, what)) is not None}
    for what, array in given.items():
        if array.shape != expected[what]:
            raise RepublicError(f'Corrector "{name}" returned {what} of shape {array.shape}, not {expected[what]}.')
    if not all(np.isfinite(array).all() for array in [*weights, *given.values()]):
        raise RepublicError(f'Corrector "{name}" returned a model with NaN or infinite values.')


def _require_level(name: str, segment: Segment, systematics: Array) -> None:
    """Refuse a model that takes the star's own level from the flux."""
    if abs(np.vdot(systematics, segment.ivar)) > np.vdot(np.maximum(np.abs(segment.flux), 1), segment.ivar) / 2:
        raise RepublicError(
            f'Corrector "{name}" took the star\'s own level from the flux. The flux is about 1, and its '
            "systematics about 0. Take 1 from the offsets, or leave them out."
        )


def _usual_offsets(segment: Segment, systematics: Array) -> Array:
    """Those that bring the corrected cameras to their common mean level."""
    mean = ratio(np.vecdot(systematics, segment.ivar), segment.ivar.sum(1))
    return plain_offsets(segment.flux - systematics + mean[:, None], segment.ivar) - mean


def _centred(gains: Array, merging: Array) -> Array:
    """Each camera counts in their mean as if it had seen every cadence."""
    weight = ratio(merging.sum(1), np.count_nonzero(merging, axis=1))
    return gains - merged(gains[:, None], weight[:, None])
