"""Correct a chunk of a survey's stars, on arrays alone. Dask's workers run this too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import RepublicError
from ..common.lazy_imports import one_thread
from ..numerics.fitting.options import Options
from ..numerics.fitting.star_fit import correct_star
from ..numerics.preparing.camera import Camera, Flag, jump_times, mark
from ..numerics.preparing.grid import make_grid
from ..plugin.base import Corrector
from ..plugin.discovery import create
from ..star.conversion import boolean, result_meta
from ..star.options import make_options
from ..trends.matching import priors_of, trends_at
from ..trends.selection import choose_trends
from ..trends.trends import Trends
from .axes import Axes
from .field import Field
from .sources import Source

STATUSES = ("ok", "warning", "failed")

Outcome = dict[str, Array]
"""Results with stars along the first axis, named as in `SurveyJob.blank`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SurveyJob:
    """What is the same for all stars: the method, its options, and the trends on the survey's times."""

    corrector: Corrector
    options: Options
    vectors: list[Array]
    names: list[list[str]]
    priors: list[tuple[Array, Array]]
    time: Array  # of the result
    segment: Array
    mask: Array | None
    meta: dict[str, Any]

    @classmethod
    def prepare(cls, field: Field, method: object, trends: object, settings: dict[str, Any]) -> SurveyJob:
        """Check the options, and find the trends."""
        axes, corrector, settings = field.axes, create(Corrector, method), dict(settings)
        mask = settings.pop("cadence_mask", None)
        if mask is not None and (mask := boolean(mask)).shape not in (axes.shape[2:], axes.shape[::2]):
            raise RepublicError(
                f"cadence_mask must have shape {axes.shape[2:]} or {axes.shape[::2]}, not {mask.shape}."
            )
        options = make_options(axes.system, **settings)
        if options.segments != "auto":
            raise RepublicError("A survey's segments are set when it is built: pass segment= to Survey.from_arrays.")
        if len(axes.cameras) < corrector.min_cameras:
            raise RepublicError(
                f'method="{corrector.name}" needs at least {corrector.min_cameras} cameras, and this survey has '
                f'{len(axes.cameras)}. Use method="pdc-ls".'
            )
        chosen = choose_trends(field.survey, field, trends, corrector)
        found = [_on_grid(chosen, camera, axes) for camera in axes.cameras]
        times = [make_grid([axes.time[part]], options.cadence).time for part in axes.segments]
        return cls(
            corrector=corrector,
            options=options,
            vectors=[vectors for vectors, _ in found],
            names=[names for _, names in found],
            priors=[priors_of(chosen, camera) for camera in axes.cameras],
            time=np.concatenate(times),
            segment=np.repeat(np.arange(len(times), dtype=np.int16), [len(time) for time in times]),
            mask=mask,
            meta=result_meta(corrector.name, chosen, axes.cameras, options, mask is not None),
        )

    def __post_init__(self) -> None:
        # Sums depend on the layout of arrays in their last bits, and every process must give the same output.
        self.vectors[:] = [np.require(vectors, requirements=["F", "A"]) for vectors in self.vectors]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def trends(self, axes: Axes) -> Trends | None:
        """The trends as they are used."""
        if not self.corrector.needs_trends:
            return None
        vectors = dict(zip(axes.cameras, self.vectors, strict=True))
        names = dict(zip(axes.cameras, self.names, strict=True))
        mu, sigma = (dict(zip(axes.cameras, own, strict=True)) for own in zip(*self.priors, strict=True))
        meta = {"source": self.meta["TRENDS"]}
        return Trends(axes.time, vectors, names=names, prior_mu=mu, prior_sigma=sigma, meta=meta)

    def blank(self, n_stars: int) -> Outcome:
        """The results of stars that have not been corrected."""
        cadences, cameras = (n_stars, len(self.time)), (n_stars, self.segment[-1] + 1, len(self.vectors))
        return {
            **{name: np.full(cadences, np.nan) for name in ("flux", "flux_err", "white_err")},
            "n_cameras": np.zeros(cadences, np.int16),
            "weights": np.full((*cameras, max(1, *map(len, self.names))), np.nan),
            "gains": np.full(cameras, np.nan),
            "lag": np.zeros(cameras[:2]),
            "reason": np.full(n_stars, "", object),
            "status": np.zeros(n_stars, np.uint8),
        }

    def work(self, field: Field, stars: slice) -> tuple[Axes, Source, Array | None]:
        """What `run` needs for some stars."""
        return *field.take(stars), self.mask if self.mask is None or self.mask.ndim == 1 else self.mask[stars]

    def run(self, axes: Axes, source: Source, mask: Array | None) -> Outcome:
        """Correct all the stars of ``source``."""
        flux, errors = source.read(np.arange(len(axes.ids)))
        flux = np.require(flux, requirements=["C", "A"])
        out = self.blank(len(flux))
        with one_thread():
            for i in range(len(flux)):
                keep = mask if mask is None or mask.ndim == 1 else mask[i]
                try:
                    self._run_alone(axes, i, flux[i], None if errors is None else errors[i], keep, out)
                except MemoryError:
                    raise
                except Exception as error:  # even a plugin's own bug costs only this star
                    out["status"][i] = STATUSES.index("failed")
                    out["reason"][i] = str(error) if isinstance(error, RepublicError) else repr(error)
        out["status"][(out["status"] == 0) & (out["reason"] != "")] = STATUSES.index("warning")
        return out

    def _run_alone(
        self, axes: Axes, i: int, flux: Array, errors: Array | None, keep: Array | None, out: Outcome
    ) -> None:
        seen, flags = np.flatnonzero(np.isfinite(flux).any(1)), np.zeros(len(axes.time), np.uint8)
        if keep is not None:
            mark(flags, ~keep, Flag.MASKED)
        updates = axes.columns.get("mask_update")
        cameras = [
            Camera(
                name=axes.cameras[j],
                time=axes.stamps(i, j),
                flux=flux[j],
                flux_err=None if errors is None else np.broadcast_to(errors[j], flux[j].shape),
                flags=flags,
                trends=self.vectors[j],
                trend_names=self.names[j],
                prior_mu=self.priors[j][0],
                prior_sigma=self.priors[j][1],
                jumps=None if updates is None else jump_times(axes.stamps(i, j), updates[j]),
                segment=axes.segment,
                survey_time=axes.time,
            )
            for j in seen.tolist()
        ]
        fit = correct_star(cameras, self.corrector, self.options)
        for name in ("flux", "flux_err", "white_err", "n_cameras"):
            out[name][i] = fit.columns[name]
        out["lag"][i] = (fit.columns["time"] - self.time)[np.flatnonzero(np.diff(self.segment, prepend=-1))]
        for s, segment in enumerate(fit.segments):
            out["gains"][i, s, seen[segment.cameras]] = segment.gains
            for j, weights in zip(seen[segment.cameras], segment.weights, strict=True):
                out["weights"][i, s, j, : len(weights)] = weights
        out["reason"][i] = " ".join(fit.notes)


def _on_grid(chosen: Sequence[Trends], camera: str, axes: Axes) -> tuple[Array, list[str]]:
    """Coverage is judged star by star, as a camera may be idle for whole segments."""
    return trends_at(chosen, camera, axes.system, [axes.time], np.full(len(axes.time), len(axes.segments) == 1))
