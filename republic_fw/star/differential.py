"""Divide a camera by its comparison stars."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common.arrays import Array, as_float, finite_median
from ..common.errors import RepublicError, listing, warn
from ..common.names import column_key, number_in
from ..common.units import TimeSystem, linear_flux, unit_name
from ..ensemble.comparisons import noise_under_cloud, saturated_of_two, weigh
from .cameras.saturation import saturated_comparison_rows
from .conversion import DIVIDED, to_camera

_DIVISOR = "divided_by"  # a column, so that it survives any file
_FEW_FRAMES = 0.05  # a star that is saturated in no more than this share loses only those frames
_CLOUDY = 1.1  # factor on the noise
_COUNTS = 50.0  # higher flux is no ratio, and no magnitude
_NAMED = (r"comparison_\d+", r"(f|flux)_?(ref|comp)_?\d*|(ref|comp)_?\d*(_?flux)?_?\d*|comparison")


def divided(name: str, curve: Any, wanted: Sequence[str] | None) -> Any:
    """A new light curve. ``meta["COMPARISONS"]`` gives each comparison's weight, or why it was left out."""
    from astropy.units import Quantity

    has_raw = "target_flux" in curve.colnames
    if _DIVISOR in curve.colnames or (curve.meta.get(DIVIDED) and not has_raw):
        raise RepublicError(f'Camera "{name}" is already divided by comparison stars. Start from its raw flux.')
    camera, columns = to_camera(name, curve, TimeSystem.of(curve.time)), _comparisons(name, curve, wanted)
    flux, errors = _linear(curve, "target_flux") if has_raw else (camera.flux, camera.flux_err)
    order = np.argsort(camera.time, kind="stable")[: np.isfinite(camera.time).sum()]
    stars, star_errors = np.array([_linear(curve, column) for column in columns]).swapaxes(0, 1)[..., order]
    if any(np.array_equal(star, flux[order], equal_nan=True) for star in stars):
        raise RepublicError(f'A comparison of camera "{name}" is the target itself. Name only other stars.')
    full = np.array([saturated_comparison_rows(curve, column)[order] for column in columns])
    stars, saturated = _without_saturated(name, flux[order], stars, full)
    ensemble = weigh(camera.time[order], stars, star_errors)
    if not ensemble.weights.any():
        raise RepublicError(f'No comparison of camera "{name}" ({listing(columns)}) has any positive flux.')
    log, weight, variance = np.full((3, len(flux)), np.nan)
    log[order], weight[order], variance[order] = ensemble.merged()
    if lost := np.count_nonzero(np.isfinite(flux) & np.isnan(log)):
        warn(f'Camera "{name}" has no comparison star in {lost} frames, whose flux is now NaN.')
    divisor, noise = np.exp(log - finite_median(log)), np.sqrt(variance) / np.where(weight > 0, weight, np.nan)
    errors = _ratio_errors(
        flux / divisor, as_float(errors) / divisor, noise, divisor, order, np.isfinite(star_errors).any()
    )
    unit = None if camera.unitless or has_raw else curve["flux"].unit
    out = curve.copy()
    out.replace_column("flux", Quantity(flux / divisor, unit))
    out.replace_column("flux_err", Quantity(errors, unit))
    out[_DIVISOR] = divisor
    reasons = np.where(saturated, "saturated", ensemble.reasons).tolist()
    report = zip(columns, reasons, ensemble.weights.tolist(), strict=True)
    out.meta.update({DIVIDED: True, "COMPARISONS": {column: reason or share for column, reason, share in report}})
    return out


def _without_saturated(name: str, target: Array, stars: Array, full: Array) -> tuple[Array, Array]:
    """The stars (n, K) with NaN where they are not to be used, and which are left out altogether.

    ``full`` marks the frames that their peak counts show to be saturated.
    """
    saturated = full.sum(1) > _FEW_FRAMES * full.shape[1]
    if not saturated.any() and len(stars) == 2:
        saturated = saturated_of_two(target, stars)
    kept = np.where(full | saturated[:, None], np.nan, stars)
    if saturated.any() and not (kept > 0).any():
        warn(f'Every comparison of camera "{name}" is saturated at times, which bends the target. Use fainter stars.')
        return stars, np.zeros(len(stars), bool)
    return kept, saturated


def _ratio_errors(flux: Array, errors: Array, noise: Array, divisor: Array, order: Array, quoted: bool) -> Array:
    """The errors of divided flux, from its own and the divisor's relative ``noise``.

    Errors that were not ``quoted`` grow as the light is lost to cloud. NaN means that they are all alike, and unknown.
    """
    growth = np.full(len(flux), np.nan)
    growth[order], scatter = noise_under_cloud(flux[order], divisor[order])
    if np.isfinite(errors).any():
        return np.hypot(errors, flux * noise * (1 if quoted else growth))
    return scatter * growth if (growth > _CLOUDY).any() and scatter else errors


def undivided_notes(lc: Any) -> list[str]:
    """The warnings for raw counts that came with comparison stars, and for a file's ratio to saturated ones."""
    raw, bent = [], []
    for name, curve in zip(lc.cameras, lc, strict=True):
        if _DIVISOR in curve.colnames or not (columns := _found(curve)):
            continue
        if not curve.meta.get(DIVIDED) and finite_median(as_float(curve["flux"])) > _COUNTS:
            raw.append(name)
        elif curve.meta.get(DIVIDED) and any(saturated_comparison_rows(curve, one).any() for one in columns):
            bent.append(name)
    remedy = "Call lc.differential() first, or pass --differential."
    notes = {
        f"The comparison stars of {listing(raw)} were never divided out, so cloud and extinction "
        "stay in the result.": raw,
        f"The flux of {listing(bent)} was divided in its file by a comparison star that is saturated at times.": bent,
    }
    return [f"{note} {remedy}" for note, names in notes.items() if names]


def _found(curve: Any) -> list[str]:
    """The columns that are named as comparison stars are."""
    matches = ([one for one in curve.colnames[1:] if re.fullmatch(pattern, column_key(one))] for pattern in _NAMED)
    return next(filter(None, matches), [])


def comparison_table(curves: Mapping[str, Any]) -> Any:
    """What `divided` made of each camera's comparison stars."""
    from astropy.table import Table

    rows = [
        (camera, name, *((0.0, verdict) if isinstance(verdict, str) else (verdict, "")))
        for camera, curve in curves.items()
        for name, verdict in curve.meta.get("COMPARISONS", {}).items()
    ]
    table = Table(rows=rows or None, names=("camera", "comparison", "weight", "reason"), dtype=(str, str, float, str))
    table["weight"].format = ".3f"
    return table


def _comparisons(name: str, curve: Any, wanted: Sequence[str] | None) -> list[str]:
    if wanted is None and (named := _found(curve)):
        return named
    found = []
    for heading in wanted or ["comparison_1"]:
        meant = [heading] if heading in curve.colnames else _headed(curve, column_key(heading), number_in(heading))
        if len(meant) != 1:
            raise RepublicError(
                f'Camera "{name}" has {"more than one" if meant else "no"} column "{heading}". '
                f"Name the comparison stars among {listing(curve.colnames, 30)}."
            )
        found += meant
    return list(dict.fromkeys(found))


def _headed(curve: Any, key: str, bracket: str) -> list[str]:
    """The columns with a key. Where a heading has a number in brackets, they have the same."""
    return [one for one in curve.colnames[1:] if column_key(one) == key and bracket in ("", number_in(one))]


def _linear(curve: Any, column: str) -> tuple[Array, Array]:
    """A column as linear flux, and its errors: NaN if no column beside it holds them."""
    key = column_key(column)
    keys = (f"{key}_err", f"{key}_error", f"e_{key}", f"err_{key}")
    beside = [one for own in keys for one in _headed(curve, own, number_in(column))]
    errors = as_float(curve[beside[0]]) if beside else np.full(len(curve), np.nan)
    flux, scaled = linear_flux(as_float(curve[column], f'Column "{column}"'), errors, unit_name(curve[column]))
    return flux, as_float(scaled)
