"""One star's path: choose trends, leave units behind, fit, and wrap the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import finite_median
from ..common.errors import RepublicError, warn
from ..common.lazy_imports import one_thread
from ..common.units import TimeSystem
from ..numerics.fitting.options import Options
from ..numerics.fitting.star_fit import ONE_CAMERA, StarFit, correct_star
from ..numerics.preparing.camera import Camera, Flag, mark
from ..numerics.solving.model import Model
from ..numerics.solving.segment import Segment
from ..numerics.terms.observations import Forecaster
from ..plugin.base import Corrector
from ..plugin.discovery import create
from ..trends.selection import Field, choose_trends, field_notes
from ..trends.trends import Trends
from .cameras.clocks import common_system
from .conversion import (
    mask_updates,
    result_meta,
    star_facts,
    star_meta,
    to_cameras,
    to_lightcurve,
    with_reader_versions,
)
from .differential import undivided_notes
from .explanation import facts
from .masks import row_masks
from .options import make_options


class Origin(NamedTuple):
    """The survey that a star came from, if any, and its number there."""

    field: Field | None = None
    number: int = 0


class _OneCamera(Corrector):
    """Stands in for a corrector that keeps what all cameras share. One camera shares everything with itself."""

    keeps_shared = True

    def __init__(self, name: str) -> None:
        self.name = name

    def correct(self, segment: Segment) -> Model:
        return segment.solve()


@dataclass(frozen=True)
class StarJob:
    """Everything that is needed to fit one star."""

    cameras: Sequence[Camera]
    corrector: Corrector
    options: Options
    system: TimeSystem
    trends: Sequence[Trends]
    meta: dict[str, Any]
    forecaster: Forecaster | None
    notes: list[str]

    @classmethod
    def prepare(
        cls,
        lc: Any,
        origin: Origin,
        method: object,
        trends: object,
        cadence_mask: Any = None,
        *,
        for_models: bool = False,
        **settings: Any,
    ) -> StarJob:
        """Check the options, and find the trends. A fit ``for_models`` of the star needs only one camera."""
        corrector = create(Corrector, method)
        if len(lc) < corrector.min_cameras and not (for_models and len(lc) == 1 and corrector.keeps_shared):
            raise RepublicError(
                f'method="{corrector.name}" needs at least {corrector.min_cameras} cameras (its min_cameras), and '
                f"there are {len(lc)}. " + ONE_CAMERA
            )
        system = common_system(list(lc), lc.cameras)
        options = make_options(system, **settings)
        chosen = choose_trends(lc, origin.field, trends, corrector)
        meta = star_meta(lc) | result_meta(corrector, chosen, lc.cameras, system, options, cadence_mask is not None)
        meta = with_reader_versions(meta, (curve.meta for curve in lc))
        priors = [trends.field_prior for trends in chosen if trends.field_prior is not None]
        name = meta.get("OBJECT") or meta.get("LABEL")
        forecaster = priors[0].for_star(name and str(name), star_facts(lc[0].meta)) if priors else None
        job = cls(
            to_cameras(lc, origin.field, origin.number, chosen, system),
            corrector,
            options,
            system,
            chosen,
            meta,
            forecaster,
            undivided_notes(lc) if trends is None else [],
        )
        if cadence_mask is not None:
            masks = row_masks(cadence_mask, job.cameras, job.merged_time)
            for camera, keep in zip(job.cameras, masks, strict=True):
                mark(camera.flags, ~keep, Flag.MASKED)
        return job

    def merged_time(self) -> np.ndarray:
        """The cadences that the result will have."""
        first = self.cameras[0].time
        if self.options.cadence is None and all(c.time is first for c in self.cameras) and (np.diff(first) > 0).all():
            return first
        return self.fit().columns["time"]

    def fit(self, *, details: bool = False) -> StarFit:
        """Run the core, without warning."""
        alone = len(self.cameras) < self.corrector.min_cameras
        method = _OneCamera(self.corrector.name) if alone else self.corrector
        with one_thread():
            fit = correct_star(self.cameras, method, self.options, self.forecaster, details=details)
        return replace(fit, notes=fit.notes + self.notes + field_notes(self.trends, self.corrector))

    def with_flux(self, flux: Sequence[np.ndarray]) -> StarJob:
        """The same job on other flux."""
        return replace(self, cameras=[replace(c, flux=f) for c, f in zip(self.cameras, flux, strict=True)])

    def finish(self, fit: StarFit) -> Any:
        """Give the warnings, and return the merged light curve."""
        for note in fit.notes:
            warn(note)
        rejected = sum(int(np.count_nonzero(flags & np.uint8(Flag.OUTLIER))) for flags in fit.flags)
        scales = np.where(fit.quoted, list(map(finite_median, fit.by_camera("scale").T)), np.nan).tolist()
        meta = self.meta | {
            **facts(fit),
            "N_SEGMENTS": len(fit.segments),
            "N_REJECTED": rejected,
            "ERROR_SCALE": [None if np.isnan(scale) else scale for scale in scales],
            "WARNINGS": list(fit.notes),
        }
        updates = mask_updates(self.cameras, fit.columns["time"], fit.columns["segment"], fit.columns["flux"])
        return to_lightcurve(fit.columns | {"mask_updates": updates}, self.system, meta)
