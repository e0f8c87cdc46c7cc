"""Find the stars of a chunk that can share one factorisation, and correct them together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..core import doubts
from ..core.arrays import Array, blocks
from ..core.camera import is_relative
from ..core.stack import Stack
from .layout import Layout, as_slice

if TYPE_CHECKING:
    from .plan import Outcome, Plan

_POINTS_IN_CACHE = 200_000


def run_together(plan: Plan, layout: Layout, flux: Array, errors: Array, out: Outcome) -> Array:
    """Correct the stars that can share a factorisation, and return which those were."""
    done, loose = np.ones(len(flux), bool), np.zeros(len(flux), bool)
    poor: dict[int, str] = {}
    shared: list[dict[str, None]] = [{} for _ in flux]
    for s, cadences in enumerate(layout.segments):
        settled = np.zeros(len(flux), bool)
        own = errors if errors.shape[2] == 1 else errors[..., cadences]
        for stars, valid, noise in _proportional(flux[..., cadences], own, np.flatnonzero(done)):
            seen = np.flatnonzero(valid.any(1))
            stack = _stack(plan, layout, seen, cadences, valid[seen], own[stars[0], seen])
            if stack is None:
                continue
            cameras = slice(None) if len(seen) == len(valid) else seen
            for part in blocks(len(stars), max(1, _POINTS_IN_CACHE // valid.size)):
                rows = stars[part]
                values = flux[..., cadences][as_slice(rows)][:, cameras]
                relative = _all_relative(values, valid[seen])
                fit = stack.fit(
                    values if valid[seen].all() else np.where(valid[seen], values, 1),
                    noise[part],
                    plan.options,
                )
                settled[rows] = fit.settled & relative
                out["flux"][rows, cadences], out["flux_err"][rows, cadences] = fit.flux, fit.flux_err
                out["white_err"][rows, cadences] = white_err = np.sqrt(noise[part, None]) * stack.white_err
                loose[rows] |= doubts.is_loose(fit.flux_err**2, white_err**2, len(seen))
                weights = np.full((len(rows), *out["weights"].shape[2:]), np.nan)
                weights[:, seen[stack.design.camera], stack.position] = fit.parameters[:, : stack.design.size]
                out["weights"][rows, s] = weights
                poor = {int(rows[n]): note for n, note in fit.poor_fit.items()} | poor
            out["n_cameras"][stars, cadences], out["gains"][stars[:, None], s, seen] = stack.n_cameras, 1
            if layout.lags is not None:
                out["lag"][stars, s] = layout.lags[stars][:, seen, s] @ stack.design.total / stack.design.total.sum()
            for i in stars:
                shared[i].update(dict.fromkeys(stack.shared))
        done &= settled
    for i in np.flatnonzero(done).tolist():
        notes = [poor[i]] if i in poor else []
        if plan.corrector.keeps_shared:
            notes += doubts.shared_notes(list(shared[i]), loose[i] and i not in poor)
        out["reason"][i] = " ".join(notes)
    return done


def _stack(plan: Plan, layout: Layout, seen: Array, cadences: slice, valid: Array, errors: Array) -> Stack | None:
    vectors = [plan.vectors[j][cadences] for j in seen]
    if len(seen) < 2 or not all(np.isfinite(v[rows]).all() for v, rows in zip(vectors, valid, strict=True)):
        return None
    ivar = np.where(valid, errors, np.inf) ** -2
    stack = Stack(ivar, vectors, [layout.cameras[j] for j in seen], [plan.names[j] for j in seen])
    return stack if stack.applies else None


def _all_relative(flux: Array, valid: Array) -> Array:
    """Whether no camera of each star would be divided by its median."""
    if valid.all():
        return np.asarray(is_relative(flux).all(1))
    return np.all([is_relative(flux[:, j, rows]) for j, rows in enumerate(valid)], axis=0)


def _proportional(flux: Array, errors: Array, stars: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Groups of stars with the same gaps and proportional errors: their numbers, points and relative variances."""
    groups: dict[bytes, tuple[Array, Array, list[int], list[float]]] = {}
    for i in stars.tolist():
        valid = np.isfinite(flux[i])
        complete = valid.all()
        own = errors[i].ravel() if complete else errors[i][valid if errors.shape[2] > 1 else valid.any(1)].ravel()
        if not (own.size and 0 < own[0] < np.inf):
            continue
        gaps = b"" if complete else np.packbits(valid).tobytes()
        key = gaps + (own[:: own.size // 8 + 1] / own[0]).astype(np.float32).tobytes()
        _, first, members, variances = groups.setdefault(key, (valid, own, [], []))
        factor = own / first if members else np.ones(1)
        if factor.min() > factor.max() * (1 - 1e-12) if members else (own.min() > 0 and own.max() < np.inf):
            members.append(i)
            variances.append(factor[0] ** 2)
        elif not members:
            del groups[key]
    for valid, _, members, variances in groups.values():
        if len(members) > 1:
            yield np.array(members), valid, np.array(variances)
