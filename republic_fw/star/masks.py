"""Which rows of each camera a ``cadence_mask`` means."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..common.arrays import Array, nearest, typical_step
from ..common.errors import RepublicError
from ..numerics.preparing.camera import Camera
from .conversion import boolean


def row_masks(mask: Any, cameras: Sequence[Camera], merged_time: Callable[[], Array]) -> list[Array]:
    """True for the rows to fit. ``merged_time`` gives the cadences of the result, if they are needed."""
    if isinstance(mask, Mapping):
        if unknown := set(mask) - {camera.name for camera in cameras}:
            raise RepublicError(f'cadence_mask names "{unknown.pop()}", which is not a camera.')
        given = [mask.get(camera.name, np.ones(len(camera.time), bool)) for camera in cameras]
    elif callable(mask):
        given = [mask] * len(cameras)
    elif hasattr(mask, "__len__") and len(mask) and (callable(mask[0]) or np.ndim(mask[0])):
        given = list(mask)
    else:
        return _one_for_all(boolean(mask), cameras, merged_time())
    masks = [boolean(own(c.time.copy()) if callable(own) else own) for own, c in zip(given, cameras, strict=False)]
    found, expected = [row.shape for row in masks] + [()] * (len(given) - len(masks)), [c.time.shape for c in cameras]
    if found != expected:
        raise RepublicError(f"cadence_mask must have a value for each row of each camera, {expected}, not {found}.")
    return masks


def _one_for_all(mask: Array, cameras: Sequence[Camera], time: Array) -> list[Array]:
    """One array may have been made on the merged curve, or on a camera. All readings that fit must agree."""
    axes = [time, *(camera.time for camera in cameras)]
    axes = [axis for axis in axes if axis.shape == mask.shape and np.isfinite(axis).any()]
    remedy = "Give a function of time, as in cadence_mask=lambda t: abs(t - middle) > 0.05, or a mask for each camera."
    by_row = len(axes) >= len(cameras) and all(_together(camera.time, cameras[0].time) for camera in cameras)
    if not (time.shape == mask.shape or (by_row and cameras[0].time.shape == mask.shape)):
        raise RepublicError(
            f"cadence_mask has shape {mask.shape}, which is not that of the {len(time)} merged cadences, nor of rows "
            f"that all cameras share ({[len(camera.time) for camera in cameras]}). {remedy}"
        )
    if not all(_together(axis, axes[0]) or np.array_equal(_at(axis, mask, axes[0]), mask) for axis in axes):
        raise RepublicError(
            "cadence_mask could be for the merged cadences or for a camera's rows, and those are at different "
            f"times. {remedy}"
        )
    return [
        mask if by_row and _together(axes[0], camera.time) else _at(axes[0], mask, camera.time) for camera in cameras
    ]


def _together(one: Array, other: Array) -> bool:
    """Whether two axes are within a cadence of each other, row by row."""
    step = typical_step(np.sort(one[np.isfinite(one)]))
    return one.shape == other.shape and not (np.abs(one - other) > 0.8 * step).any()


def _at(axis: Array, mask: Array, time: Array) -> Array:
    order = np.argsort(axis)[: np.isfinite(axis).sum()]
    return mask[order][nearest(axis[order], time)]
