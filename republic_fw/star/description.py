"""Say what a fit did, as a paragraph for a paper."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..common.arrays import finite_median, typical_step
from ..numerics.fitting.options import Options
from ..numerics.fitting.star_fit import StarFit
from ..numerics.preparing.camera import UNUSED, Flag
from ..numerics.priors import PRIORS
from ..plugin.base import Corrector
from ..plugin.discovery import registry
from .conversion import DIVIDED
from .explanation import counted, duration, ppm, removed_parts, sentence_of, star_name
from .star_job import StarJob

Meta = Mapping[str, Any]

_PAPER = "Barragán, Aigrain & McCormac 2024, RAS Techniques and Instruments, 3, 198"


def describe(job: StarJob, fit: StarFit, meta: Meta) -> str:
    """The fit must have its details. ``meta`` is its light curve's."""
    parts = [
        _software(job, meta),
        _data(fit, meta),
        _trends(job, meta),
        _method(job, fit, meta),
        _sizes(fit, meta),
        _levels(job, fit),
        _points(job, fit, meta),
        _noise(fit, meta),
        _errors(fit, meta),
    ]
    return " ".join(sentence for part in parts for sentence in part)


def _software(job: StarJob, meta: Meta) -> Iterator[str]:
    name = star_name(meta) or "the star"
    plugins = sentence_of([f"{package} {version}" for package, version in meta["PLUGINS"].items()])
    changed = [one.name for one in fields(Options) if getattr(job.options, one.name) != one.default]
    settings = {name: getattr(job.options, name) for name in changed} | meta["METHOD_OPTIONS"]
    options = "".join(f", {key}={value}" for key, value in settings.items())
    yield (
        f'We processed the photometry of {name} with republic-fw {meta["VERSION"]} (method="{meta["METHOD"]}"'
        f"{options}), an independent implementation and extension of the REPUBLIC algorithm ({_PAPER})."
    )
    if plugins:
        yield f"It was used with {plugins}."


def _data(fit: StarFit, meta: Meta) -> Iterator[str]:
    time = fit.columns["time"][np.isfinite(fit.columns["flux"])]
    divided = ", divided by comparison stars," if meta.get(DIVIDED) else ""
    step = f", typically {duration(typical_step(time))} apart," if len(time) > 1 else ""
    segments = "one segment" if len(fit.segments) == 1 else f"{len(fit.segments):,} separate segments"
    yield (
        f"The flux of {counted(np.count_nonzero(fit.shares), 'camera')}{divided} was put on a grid of "
        f"{counted(len(time), 'cadence')}{step} and treated as {segments}."
    )
    if _compared(fit) and (lone := np.count_nonzero(fit.columns["n_cameras"] == 1)):
        yield f"Only one camera contributed at {lone:,} of those cadences."


def _trends(job: StarJob, meta: Meta) -> Iterator[str]:
    counts = [len(camera.trend_names) for camera in job.cameras]
    if any(counts):
        number = counted(counts[0], "trend") if len(set(counts)) == 1 else f"{_span(counts)} trends"
        yield f"Each camera had {number} (source: {meta['TRENDS']})."


def _method(job: StarJob, fit: StarFit, meta: Meta) -> Iterator[str]:
    """Only a built-in corrector is known to do what its name says. A subclass may inherit the name."""
    entry = registry().entries[Corrector].get(job.corrector.name)
    built_in = entry is not None and entry.plugin is type(job.corrector) and entry.package == "republic-fw"
    stated = any(np.isfinite(camera.prior_sigma).any() for camera in job.cameras if camera.prior_sigma is not None)
    if not built_in:
        summary = " ".join((type(job.corrector).__doc__ or "").strip().partition("\n\n")[0].split()).rstrip(".")
        quoted = f' ("{summary}")' if summary else ""
        yield f"The systematics were modelled by the corrector {type(job.corrector).__name__}{quoted}."
    elif job.corrector.name == "mean":
        yield "No systematics were removed, except for each camera's offset."
    elif job.corrector.name == "pdc-ls":
        priors = " under the priors that came with them" * (stated and job.options.prior is not None)
        yield f"The trends were fitted to each camera alone by least squares{priors}, which can remove stellar signal."
    elif not _compared(fit):
        yield "With only one camera at a time, the fit could not separate systematics from the star."
    else:
        yield from _republic(job, fit, stated)
    if job.options.multiplicative:
        yield "The fit was made to the logarithm of the flux."
    if job.options.fit_gain:
        yield f"Each camera's dilution of the star was fitted, with gains of {_span(fit.by_camera('gains').ravel())}."
    if not meta["CONVERGED"]:
        yield "The fit did not converge."


def _compared(fit: StarFit) -> bool:
    return any(segment.n_compared.any() for segment in fit.segments)


def _republic(job: StarJob, fit: StarFit, stated: bool) -> Iterator[str]:
    trends = ["a linear combination of its trends"] * any(camera.trends.size for camera in job.cameras)
    if job.options.prior is None:
        yield (
            f"As in the original algorithm, each camera's systematics were {sentence_of(['an offset', *trends])}, "
            "fitted by least squares with no priors, and with the stellar flux free at each cadence."
        )
        return
    n_updates = sum(len(own) for one in fit.fits for own in one.data.jumps or ())
    n_jumps = sum(len(one.guess.jumps) for one in fit.fits)
    drift = "slow drift" + f" that restarts at each of its mask updates ({n_updates:,} in all)" * bool(n_updates)
    recoveries = "exponential recoveries after the start and after any pause"
    jumps = [f"steps at detected jumps ({n_jumps:,} in all)"] * bool(n_jumps)
    model = sentence_of(["an offset", *trends, drift, recoveries, *jumps])
    yield (
        f"Each camera's systematics were modelled as {model}, and fitted to the differences between cameras, with the "
        "stellar flux free at each cadence and its amplitude allowed to differ between cameras."
    )
    if job.options.multiplicative is None:
        yield "They were taken to multiply the stellar flux."
    terms = "The trends and drift" if trends else "The terms of the drift"
    given = ", unless they were given" if trends and (stated or job.options.prior != "auto") else ""
    yield f"{terms} had Gaussian priors, whose variances were learned from the marginal likelihood{given}."
    if n_updates:
        yield "The star was assumed not to jump at a mask update."
    if job.forecaster is not None:
        yield "Any slow residual error that the other stars of the field predicted was also subtracted."


def _sizes(fit: StarFit, meta: Meta) -> Iterator[str]:
    if parts := removed_parts(meta["REMOVED"], meta["WHITE_NOISE"]):
        yield f"From an average camera, the fit removed (in rms) {sentence_of(parts)}."
    elif max(meta["REMOVED"].values(), default=0) > PRIORS.rounding:
        yield "The fitted terms were negligible beside the noise."
    if np.count_nonzero(fit.shares) > 1:
        yield "The cameras were then combined in a weighted mean."


def _levels(job: StarJob, fit: StarFit) -> Iterator[str]:
    joined = job.corrector.joins_segments and sum(curve.fitted.sum() for curve in fit.curves) >= PRIORS.fewest_points
    if len(fit.segments) > 1:
        shrunk = ", and otherwise shrunk towards their mean" * (fit.n_quarters > 1 and not joined)
        yield f"The segments' levels were taken from the cameras' mean fluxes as far as those constrain them{shrunk}."
    if joined:
        levels = " and to refine those levels" * (fit.n_quarters > 1)
        yield (
            "Finally, the star was modelled as a stationary Gaussian process with a learned spectrum, in order to "
            f"remove drift that the cameras share{levels}; this can also remove slow stellar signal."
        )
    elif job.corrector.keeps_shared:
        yield "Any other systematics that all cameras share cannot be told from the star, and remain."


def _points(job: StarJob, fit: StarFit, meta: Meta) -> Iterator[str]:
    unusable = meta["N_POINTS"] - meta["N_USED"] - meta["N_REJECTED"]
    masked = sum(np.count_nonzero(flags & (UNUSED | Flag.MASKED.value) == Flag.MASKED) for flags in fit.flags)
    clipped = job.options.clip is not None and _compared(fit)
    lost = [f"{unusable:,} as missing or flagged"] * bool(unusable)
    if clipped or meta["N_REJECTED"]:
        threshold = f" (clipping at {job.options.clip:g} sigma)" if clipped else ""
        number = f"{meta['N_REJECTED']:,}" if meta["N_REJECTED"] else "none"
        lost.append(f"{number} as {'an outlier' if meta['N_REJECTED'] == 1 else 'outliers'}{threshold}")
    total = f"{meta['N_POINTS']:,} measurements"
    yield f"Of the {total}, we rejected {sentence_of(lost)}." if lost else f"All {total} were used."
    if clipped and job.options.prior is not None:
        yield "Any stretch in which one camera disagreed with the others was given less weight."
    if masked:
        yield f"We masked {counted(masked, 'measurement')} during the fit, but kept them in the light curve."


def _noise(fit: StarFit, meta: Meta) -> Iterator[str]:
    scales = [scale for scale in meta["ERROR_SCALE"] if scale is not None]
    n_estimated = np.count_nonzero(fit.shares[~np.array(fit.quoted)])
    if scales and _span(scales) != "1":
        yield f"The input errors were multiplied by {_span(scales)} to match the scatter."
    if n_estimated:
        yield f"The errors of {counted(n_estimated, 'camera')} were estimated from the scatter."


def _errors(fit: StarFit, meta: Meta) -> Iterator[str]:
    slow = finite_median(fit.columns["slow_err"])
    yield f"The result differs from the mean of the cameras, under the same weights, by {ppm(meta['FROM_MEAN'])} rms."
    white = f"Its white noise (flux_err) has a median of {ppm(meta['WHITE_NOISE'])} per cadence"
    if meta["JOINED"] or any(one.answer.factor.any() for one in fit.fits):
        yield f"{white}. The error of the correction (slow_err) is correlated in time, and has a median of {ppm(slow)}."
    else:
        levels = f", beyond that of the segments' levels (slow_err, median {ppm(slow)})" * bool(slow)
        yield f"{white}. No error was estimated for the correction{levels}."


def _span(values: Iterable[float]) -> str:
    """``0.98 to 1.2``, or one number if both ends read alike."""
    known = [value for value in values if np.isfinite(value)] or [1]
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(known), max(known))))
