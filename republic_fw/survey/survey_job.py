"""Correct a chunk of a survey's stars, on arrays alone. Dask's workers run this too."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import limits
from ..common.arrays import Array
from ..common.errors import RepublicError
from ..common.lazy_imports import one_thread
from ..ensemble.field_prior import FieldPrior
from ..numerics.fitting.options import Options
from ..numerics.fitting.star_fit import StarFit, correct_star
from ..numerics.preparing.camera import Camera
from ..numerics.preparing.grid import make_grid
from ..plugin.base import Corrector, TrendProvider
from ..plugin.discovery import create
from ..star.conversion import boolean, mask_updates, result_meta, with_reader_versions, with_trends
from ..star.explanation import distance_from_mean
from ..star.options import make_options
from ..trends.selection import choose_trends, field_notes, provide
from ..trends.trends import Trends
from .axes import Axes
from .field import Field
from .measures import MEASURES, measure_star
from .members import CameraTrends, on_grid, seeing, star_cameras, star_curves
from .sources import Block, Source

STATUSES = ("ok", "warning", "failed")
_TRIED_STARS = 8

Outcome = dict[str, Array]
"""Results with stars along the first axis, named as in `SurveyJob.blank`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SurveyJob:
    """What is the same for all stars: the method, its options, and the trends on the survey's times."""

    corrector: Corrector
    options: Options
    gridded: list[CameraTrends]
    per_star: list[Trends | TrendProvider]  # in place of those, if any provider needs the star itself
    n_weights: int
    field_prior: FieldPrior | None
    trends_meta: dict[str, Any]  # of the trends, if they are of one source
    notes: list[str]
    time: Array  # of the result
    segment: Array
    mask: Array | None
    meta: dict[str, Any]

    @classmethod
    def prepare(cls, field: Field, method: object, trends: object, settings: dict[str, Any]) -> SurveyJob:
        """Check the options, and find the trends."""
        axes, corrector, settings = field.axes, create(Corrector, method), dict(settings)
        mask = settings.pop("cadence_mask", None)
        mask = mask(axes.time.copy()) if callable(mask) else mask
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
        parts = choose_trends(field.survey, field, trends, corrector, once_for_all)
        fixed = [part for part in parts if isinstance(part, Trends)]
        per_star = parts if len(fixed) < len(parts) else []
        gridded = on_grid([] if per_star else fixed, axes)
        example, counts = _tried(field, parts) if per_star else (fixed, [len(own.names) for own in gridded])
        if not per_star:
            limits.TRENDS.check(sum(counts), "The survey")
        times = [make_grid([axes.time[part]], options.cadence).time for part in axes.segments]
        meta = result_meta(corrector, example, axes.cameras, axes.system, options, mask is not None)
        return cls(
            corrector=corrector,
            options=options,
            gridded=gridded,
            per_star=per_star,
            n_weights=max(1, *counts) if not per_star or len(set(counts)) == 1 else 2 * max(counts) + 4,
            field_prior=next((part.field_prior for part in fixed if part.field_prior is not None), None),
            trends_meta=fixed[0].meta if len(fixed) == 1 else {},
            notes=field_notes(fixed, corrector),
            time=np.concatenate(times),
            segment=np.repeat(np.arange(len(times), dtype=np.int16), [len(time) for time in times]),
            mask=mask,
            meta=with_reader_versions(meta, axes.meta.get("cameras", {}).values()),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Sums depend on the layout of arrays in their last bits, and every process must give the same output.
        self.__dict__.update(state)
        self.gridded[:] = [own._replace(vectors=np.require(own.vectors, None, ["F", "A"])) for own in self.gridded]

    def trends(self, axes: Axes) -> Trends | None:
        """The trends as they are used; None if there are none, or each star has its own."""
        if not self.corrector.needs_trends or self.per_star:
            return None
        columns = zip(*[(own.with_holes(), own.names, own.mu, own.sigma) for own in self.gridded], strict=True)
        vectors, names, mu, sigma = (dict(zip(axes.cameras, column, strict=True)) for column in columns)
        meta = self.trends_meta | {"source": self.meta["TRENDS"], "common_signal": bool(self.notes)}
        trends = Trends(axes.time, vectors, names=names, prior_mu=mu, prior_sigma=sigma, meta=meta)
        trends.field_prior = self.field_prior
        return trends

    def blank(self, n_stars: int) -> Outcome:
        """The results of stars that have not been corrected."""
        cadences, cameras = (n_stars, len(self.time)), (n_stars, self.segment[-1] + 1, len(self.gridded))
        return {
            **{name: np.full(cadences, np.nan) for name in ("flux", "flux_err", "slow_err")},
            **{name: np.zeros(cadences, np.int16) for name in ("n_cameras", "mask_updates")},
            "weights": np.full((*cameras, self.n_weights), np.nan),
            "gains": np.full(cameras, np.nan),
            "lag": np.zeros(cameras[:2]),
            "measures": np.full((n_stars, len(MEASURES) + 1), np.nan),  # and the scatter of the plain mean
            "magnitude": np.full(n_stars, np.nan),
            "position": np.full((n_stars, 2), np.nan),  # right ascension and declination
            "share": np.full((n_stars, len(self.gridded)), np.nan),
            "facts": np.full((n_stars, 4), np.nan),  # rms of trends, of drift, and from the plain mean; quarters
            "reason": np.full(n_stars, "", object),
            "status": np.zeros(n_stars, np.uint8),
        }

    def work(self, field: Field, stars: slice) -> tuple[Axes, Source, Array | None]:
        """What `run` needs for some stars."""
        return *field.take(stars), self.mask if self.mask is None or self.mask.ndim == 1 else self.mask[stars]

    def run(self, axes: Axes, source: Source, mask: Array | None) -> Outcome:
        """Correct all the stars of ``source``."""
        block = source.read(np.arange(len(axes.ids)))
        block = block._replace(flux=np.require(block.flux, requirements=["C", "A"]))
        out, facts = self.blank(len(axes.ids)), axes.facts()
        out["magnitude"][:], out["position"][:] = facts[:, 0], facts[:, 1:]
        with one_thread():
            for i, name in enumerate(axes.ids.tolist()):
                try:
                    cameras = self._cameras(axes, i, block.star(i), mask if mask is None or mask.ndim == 1 else mask[i])
                    forecaster = None if self.field_prior is None else self.field_prior.for_star(name, facts[i])
                    fit = correct_star(cameras, self.corrector, self.options, forecaster)
                    self._record(fit, np.array([axes.cameras.index(camera.name) for camera in cameras]), out, i)
                    out["mask_updates"][i] = mask_updates(
                        cameras, fit.columns["time"], self.segment, fit.columns["flux"]
                    )
                except MemoryError:
                    raise
                except Exception as error:  # even a plugin's own bug costs only this star
                    out["status"][i] = STATUSES.index("failed")
                    out["reason"][i] = str(error) if isinstance(error, RepublicError) else repr(error)
        out["status"][(out["status"] == 0) & (out["reason"] != "")] = STATUSES.index("warning")
        return out

    def _cameras(self, axes: Axes, i: int, star: Block, keep: Array | None) -> list[Camera]:
        cameras = star_cameras(axes, i, star, self.gridded, keep)
        if not (self.per_star and cameras):
            return cameras
        lc, chosen = _provided(axes, i, star, self.per_star)
        return [with_trends(camera, curve, chosen, axes.system) for camera, curve in zip(cameras, lc, strict=True)]

    def _record(self, fit: StarFit, seen: Array, out: Outcome, i: int) -> None:
        columns, notes = fit.columns, fit.notes + self.notes
        for name in ("flux", "flux_err", "slow_err", "n_cameras"):
            out[name][i] = columns[name]
        out["lag"][i] = (columns["time"] - self.time)[np.flatnonzero(np.diff(self.segment, prepend=-1))]
        out["measures"][i] = *measure_star(columns), fit.plain[columns["n_cameras"] > 0].std()
        out["share"][i], trends = 0, [size for kind, size in fit.removed.items() if kind != "drift"]
        out["share"][i, seen] = fit.shares
        quarters = fit.n_quarters
        out["facts"][i] = np.linalg.norm(trends), fit.removed.get("drift", 0), distance_from_mean(fit), quarters
        for s, segment in enumerate(fit.segments):
            out["gains"][i, s, seen[segment.cameras]] = segment.gains
            for j, weights in zip(seen[segment.cameras], segment.weights, strict=True):
                out["weights"][i, s, j, : len(weights)] = weights[: self.n_weights]
        if max(len(weights) for segment in fit.segments for weights in segment.weights) > self.n_weights:
            notes.append(f"Only the first {self.n_weights} weights are in the result; survey[i].fit() gives all.")
        out["reason"][i] = "\n".join(notes)


def once_for_all(survey: Any, field: Any, provider: TrendProvider) -> Trends | TrendProvider:
    """A provider's trends for all stars; or the provider itself, if it must be given each star."""
    if provider.ensemble or not provider.reads_columns:
        return provide(survey, field, provider)
    if not field.axes.own_columns:
        with suppress(RepublicError), np.errstate(all="ignore"):
            trends = provide(survey, field, provider)
            if all(np.isfinite(own).any() or not own.size for own in trends.vectors.values()):  # it needed no flux
                return trends
    return provider


def _provided(axes: Axes, i: int, star: Block, parts: list[Trends | TrendProvider]) -> tuple[Any, list[Trends]]:
    from ..star.multicamera import MultiCameraLightCurve  # slow to import, and most runs do without it

    lc = MultiCameraLightCurve(star_curves(axes, i, star), adopt=True)
    return lc, [part if isinstance(part, Trends) else provide(lc, None, part) for part in parts]


def _tried(field: Field, parts: list[Trends | TrendProvider]) -> tuple[list[Trends], list[int]]:
    """One star's trends, and how many the first stars' cameras have. If none has any, the request is at fault."""
    block, counts = field.source.read(np.arange(len(field.axes.ids))[:_TRIED_STARS]), []
    failure = RepublicError("None of the survey's first stars has any flux.")
    for i in (i for i in range(len(block.flux)) if seeing(block.star(i))):
        try:
            lc, chosen = _provided(field.axes, i, block.star(i), parts)
            counts += [sum(len(trends.names.get(camera, ())) for trends in chosen) for camera in lc.cameras]
        except RepublicError as error:
            failure = error
    if not counts:
        raise failure
    return chosen, counts
