"""A quarter's trends for the simulator: made up, or stretched from the user's."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import RepublicError, Trends
from republic_fw.toolkit import Array, TimeSystem, as_float, head, is_fits, ratio, read_cbv_file

Library = list[tuple[Array, Array]]  # for each channel, times and vectors (T, N)


def kepler_like(phase: Array, n_cameras: int, n_trends: int, rng: np.random.Generator) -> Array:
    """Trends (J, K, N) over phase 0 to 1: drifts, and thermal recoveries at the start, a third and two thirds.

    Each is part pattern that all cameras have, and part the camera's own.
    """
    events = np.array([0, 1 / 3, 2 / 3]) + np.append(0, rng.normal(0, 0.005, 2))

    def pattern(n: int) -> Array:
        orders = np.arange(1, 25)
        strengths = rng.normal(size=24) / (1 + (orders / (n + 1)) ** 2)
        drift = np.polynomial.chebyshev.chebval(np.cos(np.pi * phase), np.append(0, strengths))
        for event, size, decay in zip(
            events, rng.normal(0, 0.6 + 0.5 * n, 3), rng.uniform(0.005, 0.025, 3), strict=True
        ):
            drift += size * np.exp(-np.abs(phase - event) / decay) * (phase >= event)
        return drift + (4 * phase if n == 0 else 0)

    common = [pattern(n) for n in range(n_trends)]
    own = [[common[n] + 0.6 * pattern(n) for n in range(n_trends)] for _ in range(n_cameras)]
    return np.array(own).transpose(0, 2, 1)


def load_library(source: Any) -> Library:
    """Channels from an array (C, T, N), a `Trends`, an ``.npz`` file, or CBV files."""
    if isinstance(source, list | tuple) and all(isinstance(one, str | os.PathLike) for one in source):
        return [channel for one in source for channel in load_library(one)]
    time = None
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not zipfile.is_zipfile(path) and is_fits(head(path)):
            tables = [one for one in read_cbv_file(path) if one.meta["KIND"] == "single-scale" and not one.is_dead]
            return [(one.time, one.vectors) for one in tables]
        try:
            with np.load(path, allow_pickle=False) as file:
                source, time = (file["trends"], file.get("time")) if "trends" in file else (Trends.load(path), None)
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            raise RepublicError(
                f'{path} is neither a CBV file nor an .npz file with "trends" (channels, cadences, trends).'
            ) from None
    if isinstance(source, Trends):
        return [(TimeSystem.of(t).values(t), source[camera]) for camera, t in source.time.items()]
    vectors = as_float(source, "trends")
    if vectors.ndim != 3:
        raise RepublicError(f"trends must have shape (channels, cadences, trends), not {vectors.shape}.")
    return [(np.arange(vectors.shape[1], dtype=float) if time is None else time, channel) for channel in vectors]


def from_library(library: Library, phase: Array, n_cameras: int, n_trends: int, rng: np.random.Generator) -> Array:
    """Trends (J, K, N), each channel stretched to the quarter. Channels are reused when they run out."""
    order = np.arange(n_cameras) if len(library) == n_cameras else np.resize(rng.permutation(len(library)), n_cameras)
    trends = np.empty((n_cameras, len(phase), n_trends))
    for j, channel in enumerate(order):
        time, vectors = library[channel][0], library[channel][1][:, :n_trends]
        known = np.flatnonzero(np.isfinite(time) & np.isfinite(vectors).all(1))
        known = known[np.argsort(time[known])]
        if vectors.shape[1] < n_trends or len(known) < 2 or not np.ptp(vectors[known], axis=0).all():
            raise RepublicError(
                f"Channel {channel} of the given trends has fewer than {n_trends} that vary. Lower n_trends, "
                "or give others."
            )
        stretched = time[known[0]] + phase * np.ptp(time[known])
        trends[j] = np.column_stack([np.interp(stretched, time[known], column) for column in vectors[known].T])
    return trends


def unit_range(trends: Array) -> Array:
    """Trends (J, K, N) with zero mean and a range of 1, as in the paper's simulations."""
    return ratio(trends - trends.mean(1, keepdims=True), np.ptp(trends, axis=1, keepdims=True))
