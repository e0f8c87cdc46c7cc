"""The basis of the joint trends: any mixture of a camera's trends fits as well, so one must be chosen."""

import numpy as np

from ..common.arrays import Array, ratio
from ..numerics.paper.solve import Factorisation

_SHARED_NOISE = 2.5  # times what noise alone gives


def whitened(trends: Array, loadings: Array, known: Array) -> Array:
    """Centred trends in the basis where the stars' weights (I, J, N), over their noise, are orthonormal.

    In that basis every trend has noise of unit variance.
    """
    rows = trends.swapaxes(1, 2)  # each trend is a row in memory
    centred = (rows - ratio(np.vecdot(rows, 1.0 * known[:, None]), known.sum(1)[:, None])[..., None]) * known[:, None]
    values, vectors = np.linalg.eigh(np.einsum("ija,ijb->jab", loadings, loadings))
    root = vectors * np.sqrt(np.maximum(values, 1e-12 * values[:, -1:]))[:, None]
    return (root.swapaxes(1, 2) @ centred).swapaxes(1, 2)


def with_shared_exact(trends: Array, known: Array, most: float = _SHARED_NOISE) -> Array:
    """Make identical any whitened trend that differs between cameras by a variance of no more than ``most``.

    Left in, that noise would pose as a measurement of the common weight, which differences cannot give.
    """
    design = Factorisation(known.astype(float), trends)
    matrix = design.normal_matrix()
    live = np.flatnonzero(matrix.diagonal())
    values, vectors = np.linalg.eigh(matrix[np.ix_(live, live)])
    n_cameras, n_cadences, n_trends = trends.shape
    directions = np.zeros((len(matrix), np.count_nonzero(values < most * known.sum(1).max())))
    directions[live] = vectors[:, : directions.shape[1]]
    directions = directions.reshape(n_cameras, n_trends, -1)
    # A weak trend of one camera is also within its noise, but it is not the same in the others.
    shared = (directions * (trends.swapaxes(1, 2) @ trends @ directions)).sum((0, 1)) > 100 * n_cadences
    if not 0 < shared.sum() <= n_trends:
        return trends
    directions = directions[..., shared]
    copies = trends @ directions
    offsets = design.fit(copies.transpose(2, 0, 1), 1e-30)[1].T[:, None]
    common = design.merge((copies - offsets).transpose(2, 0, 1)).T + offsets
    return trends - (copies - common) * known[..., None] @ np.linalg.pinv(directions)


def balanced(trends: Array, known: Array) -> Array:
    """Rotate each camera's whitened trends until their variances are equal, and scale those to 1.

    The stars' weights are then uncorrelated and equally spread, which is just what the weight prior assumes.
    """
    rows = trends.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(rows @ trends)
    principal = vectors[..., ::-1].swapaxes(1, 2) @ rows
    signs = np.where(principal.max(2) >= -principal.min(2), 1, -1)
    scale = np.sqrt(ratio(trends.shape[2] * known.sum(1), values.clip(0).sum(1)))
    return (_equalising(values[:, ::-1]) * (signs * scale[:, None])[:, None] @ principal).swapaxes(1, 2)


def _equalising(variances: Array) -> Array:
    """Rotations (J, N, N) that make the variances (J, N) of uncorrelated trends equal."""
    (n_cameras, n_trends), target = variances.shape, variances.mean(1)
    rotation, j = np.tile(np.eye(n_trends), (n_cameras, 1, 1)), np.arange(n_cameras)
    for _ in range(n_trends - 1):  # each plane rotation brings one more trend to the mean variance
        gram = rotation * variances[:, None] @ rotation.swapaxes(1, 2)
        a, b = gram.diagonal(0, 1, 2).argmax(1), gram.diagonal(0, 1, 2).argmin(1)
        half, mean, cross = (gram[j, a, a] - gram[j, b, b]) / 2, (gram[j, a, a] + gram[j, b, b]) / 2, gram[j, a, b]
        angle = np.arctan2(cross, half) + np.arccos(ratio(target - mean, np.hypot(half, cross)).clip(-1, 1))
        angle = np.where(half > 1e-9 * target, angle / 2, 0)[:, None]
        first, second, cosine, sine = rotation[j, a], rotation[j, b], np.cos(angle), np.sin(angle)
        rotation[j, a], rotation[j, b] = cosine * first + sine * second, cosine * second - sine * first
    return rotation
