"""Correct a chunk of a survey's stars, on arrays alone. Dask's workers run this too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..core.camera import Camera, Flag, jump_times, mark
from ..core.errors import RepublicError
from ..core.grid import make_grid
from ..core.options import Options
from ..core.pipeline import correct_star
from ..plugin.base import Corrector
from ..plugin.discovery import create
from .choosing import choose_trends, priors_of, trends_at
from .edge import boolean, make_options, result_meta
from .layout import Layout, Source
from .libraries import one_thread
from .trends import Trends

if TYPE_CHECKING:
    from .survey import Survey

STATUSES = ("ok", "warning", "failed")

Outcome = dict[str, Array]
"""Results with stars along the first axis, named as in `Plan.blank`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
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
    def prepare(cls, survey: Survey, method: object, trends: object, settings: dict[str, Any]) -> Plan:
        """Check the options, and find the trends."""
        layout, corrector, settings = survey._layout, create(Corrector, method), dict(settings)
        mask = settings.pop("cadence_mask", None)
        if mask is not None and (mask := boolean(mask)).shape not in (layout.shape[2:], layout.shape[::2]):
            raise RepublicError(
                f"cadence_mask must have shape {layout.shape[2:]} or {layout.shape[::2]}, not {mask.shape}."
            )
        options = make_options(layout.system, **settings)
        if options.segments != "auto":
            raise RepublicError("A survey's segments are set when it is built: pass segment= to Survey.from_arrays.")
        if len(layout.cameras) < corrector.min_cameras:
            raise RepublicError(
                f'method="{corrector.name}" needs at least {corrector.min_cameras} cameras, and this survey has '
                f'{len(layout.cameras)}. Use method="pdc-ls".'
            )
        chosen = choose_trends(survey, trends, corrector)
        found = [_on_grid(chosen, camera, layout) for camera in layout.cameras]
        times = [make_grid([layout.time[part]], options.cadence).time for part in layout.segments]
        return cls(
            corrector=corrector,
            options=options,
            vectors=[vectors for vectors, _ in found],
            names=[names for _, names in found],
            priors=[priors_of(chosen, camera) for camera in layout.cameras],
            time=np.concatenate(times),
            segment=np.repeat(np.arange(len(times), dtype=np.int16), [len(time) for time in times]),
            mask=mask,
            meta=result_meta(corrector.name, chosen, layout.cameras, options, mask is not None),
        )

    def __post_init__(self) -> None:
        # Sums depend on the layout of arrays in their last bits, and every process must give the same output.
        self.vectors[:] = [np.require(vectors, requirements=["F", "A"]) for vectors in self.vectors]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def trends(self, layout: Layout) -> Trends | None:
        """The trends as they are used."""
        if not self.corrector.needs_trends:
            return None
        vectors = dict(zip(layout.cameras, self.vectors, strict=True))
        names = dict(zip(layout.cameras, self.names, strict=True))
        mu, sigma = (dict(zip(layout.cameras, own, strict=True)) for own in zip(*self.priors, strict=True))
        meta = {"source": self.meta["TRENDS"]}
        return Trends(layout.time, vectors, names=names, prior_mu=mu, prior_sigma=sigma, meta=meta)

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

    def run(self, layout: Layout, source: Source, mask: Array | None) -> Outcome:
        """Correct all the stars of ``source``."""
        flux, errors = source.read(np.arange(len(layout.ids)))
        flux = np.require(flux, requirements=["C", "A"])
        out = self.blank(len(flux))
        with one_thread():
            for i in range(len(flux)):
                keep = mask if mask is None or mask.ndim == 1 else mask[i]
                try:
                    self._run_alone(layout, i, flux[i], None if errors is None else errors[i], keep, out)
                except MemoryError:
                    raise
                except Exception as error:  # even a plugin's own bug costs only this star
                    out["status"][i] = STATUSES.index("failed")
                    out["reason"][i] = str(error) if isinstance(error, RepublicError) else repr(error)
        out["status"][(out["status"] == 0) & (out["reason"] != "")] = STATUSES.index("warning")
        return out

    def _run_alone(
        self, layout: Layout, i: int, flux: Array, errors: Array | None, keep: Array | None, out: Outcome
    ) -> None:
        seen, flags = np.flatnonzero(np.isfinite(flux).any(1)), np.zeros(len(layout.time), np.uint8)
        if keep is not None:
            mark(flags, ~keep, Flag.MASKED)
        updates = layout.columns.get("mask_update")
        cameras = [
            Camera(
                name=layout.cameras[j],
                time=layout.stamps(i, j),
                flux=flux[j],
                flux_err=None if errors is None else np.broadcast_to(errors[j], flux[j].shape),
                flags=flags,
                trends=self.vectors[j],
                trend_names=self.names[j],
                prior_mu=self.priors[j][0],
                prior_sigma=self.priors[j][1],
                jumps=None if updates is None else jump_times(layout.stamps(i, j), updates[j]),
                segment=layout.segment,
                survey_time=layout.time,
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


def _on_grid(chosen: Sequence[Trends], camera: str, layout: Layout) -> tuple[Array, list[str]]:
    """Coverage is judged star by star, as a camera may be idle for whole segments."""
    return trends_at(chosen, camera, layout.system, [layout.time], np.full(len(layout.time), len(layout.segments) == 1))
