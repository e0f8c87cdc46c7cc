"""The merged curve: a ``LightCurve`` whose methods know that ``flux_err`` is white and ``slow_err`` is not."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.units import Quantity, dimensionless_unscaled

from ..common.arrays import Array, as_float, finite_median
from ..common.errors import RepublicError, warn
from ..common.lazy_imports import lightkurve
from ..files.result_file import slow_part

if TYPE_CHECKING:
    from lightkurve import FoldedLightCurve, LightCurve
else:
    LightCurve = lightkurve().LightCurve
    FoldedLightCurve = lightkurve().FoldedLightCurve


def _with_slow_error(operation: Callable[..., Any]) -> Callable[..., Any]:
    """lightkurve's operation, which then propagates ``slow_err`` by its own rule for ``flux_err``."""

    @wraps(operation)
    def method(self: MergedLightCurve, *args: Any, **options: Any) -> Any:
        out = operation(self, *args, **options)
        if "slow_err" in out.colnames:
            out["slow_err"] = operation(*map(_slow_as_flux_err, (self, *args)), **options)["flux_err"]
        return out

    return method


def _slow_as_flux_err(operand: Any) -> Any:
    if not isinstance(operand, LightCurve):
        return operand
    curve = operand.copy()
    curve["flux_err"] = _slow_error(curve)
    return curve


def _slow_error(curve: LightCurve) -> Quantity:
    """Zero for a curve that has none."""
    if "slow_err" in curve.colnames:
        return _in_flux_unit(curve, "slow_err")
    return Quantity(np.zeros(len(curve)), curve["flux"].unit)


def _reflected(name: str) -> Callable[..., Any]:
    """The reflected form of an operator. Python prefers it to that of a plain curve, which would drop ``slow_err``."""

    def method(self: MergedLightCurve, left: Any) -> Any:
        if isinstance(left, LightCurve):
            return getattr(_promoted(left.copy()), f"__{name}__")(self)
        return getattr(LightCurve, f"__r{name}__")(self, left)

    return method


def _promoted(curve: LightCurve) -> MergedLightCurve:
    """The same object, with ``slow_err`` in the unit of its flux and with the methods that keep that right."""
    curve["slow_err"] = _slow_error(curve)
    curve.__class__ = FoldedMergedLightCurve if isinstance(curve, FoldedLightCurve) else MergedLightCurve
    return curve


class MergedLightCurve(LightCurve):
    """The ``lightkurve.LightCurve`` that a correction returns.

    ``flux_err`` is the noise of each point alone. ``slow_err`` is the error of the correction, which is correlated in
    time. Both stay right through `bin`, `flatten`, `fold`, `fill_gaps`, ``normalize``, slicing and arithmetic.
    """

    __add__ = _with_slow_error(LightCurve.__add__)  # lightkurve's other operators call these three
    __mul__ = _with_slow_error(LightCurve.__mul__)
    __rtruediv__ = _with_slow_error(LightCurve.__rtruediv__)
    __radd__ = _reflected("add")
    __rsub__ = _reflected("sub")
    __rmul__ = _reflected("mul")
    normalize = _with_slow_error(LightCurve.normalize)

    def bin(self, *args: Any, **options: Any) -> MergedLightCurve:
        """lightkurve's ``bin``, with the errors of the means, or of the medians if that is the ``aggregate_func``.

        ``flux_err`` falls as the root of the number of points. ``slow_err`` is taken to be one error throughout a
        bin, so it does not fall: for a folded curve that is an upper limit. ``mask_updates`` is summed.
        """
        options = signature(super().bin).bind(*args, **options).arguments
        out = _lightkurves_bin(self, self.colnames, {}, options)
        sums = self._sums(options)
        count = np.where(sums["count"] > 0, sums["count"], np.nan)
        white = np.sqrt(sums["variance"]) / count * _over_mean(options.get("aggregate_func"), count)
        out["flux_err"] = Quantity(white, self["flux_err"].unit)
        if "slow_err" in sums:
            out["slow_err"] = Quantity(sums["slow_err"] / count, self["slow_err"].unit)
        if "mask_updates" in sums:
            out["mask_updates"] = np.nan_to_num(sums["mask_updates"]).astype(int)
        return out

    def _sums(self, options: dict[str, Any]) -> dict[str, Array]:
        """Sums in lightkurve's own bins; NaN in an empty one."""
        used = np.isfinite(as_float(self["flux"]))
        terms = {"count": used.astype(float), "variance": np.where(used, as_float(self["flux_err"]) ** 2, 0)}
        if "slow_err" in self.colnames:
            terms["slow_err"] = np.where(used, as_float(self["slow_err"]), 0)
        if "mask_updates" in self.colnames:
            terms["mask_updates"] = as_float(self["mask_updates"])
        sums = _lightkurves_bin(self, ["time", "flux", "flux_err"], terms, options | {"aggregate_func": np.add})
        return {name: as_float(sums[name]) for name in terms}

    def flatten(self, *args: Any, **options: Any) -> Any:
        """lightkurve's ``flatten``. The filter takes out the slow error with the star's slow signal, so it is 0."""
        out = super().flatten(*args, **options)
        flat = out[0] if isinstance(out, tuple) else out
        flat["flux_err"] = np.abs(flat["flux_err"])
        if "slow_err" in flat.colnames:
            flat["slow_err"] = 0 * flat["flux_err"]
        return out

    def fold(self, *args: Any, **options: Any) -> FoldedMergedLightCurve:
        """lightkurve's ``fold``. The folded curve has the methods of this one."""
        folded = super().fold(*args, **options)
        folded.__class__ = FoldedMergedLightCurve
        return folded

    def fill_gaps(self, *args: Any, **options: Any) -> MergedLightCurve:
        """lightkurve's ``fill_gaps``. ``slow_err`` is interpolated across the gaps, as ``flux_err`` is."""
        filled = super().fill_gaps(*args, **options)
        known = self.remove_nans()
        slow = _slow_error(known)
        filled["slow_err"] = Quantity(np.interp(filled.time.value, known.time.value, slow.value), slow.unit)
        return _promoted(filled)

    def to_fits(self, path: Any = None, overwrite: bool = False, flux_column_name: str = "FLUX", **extra: Any) -> Any:
        """lightkurve's ``to_fits``, with the column ``SLOW_ERR``. `Correction.write` also keeps the provenance."""
        given = {name.lower() for name in [*extra, *(extra.get("extra_data") or ())]}
        if "slow_err" in given or "slow_err" not in self.colnames:
            return super().to_fits(path, overwrite, flux_column_name, **extra)
        slow = _slow_error(self)
        hdus = super().to_fits(None, overwrite, flux_column_name, **extra, slow_err=slow.value)
        hdus["LIGHTCURVE"].columns["SLOW_ERR"].unit = slow.unit.to_string()
        if path is not None:
            hdus.writeto(path, overwrite=overwrite, checksum=True)
        return hdus


class FoldedMergedLightCurve(MergedLightCurve, FoldedLightCurve):
    """A merged curve after `MergedLightCurve.fold`."""


def _lightkurves_bin(star: MergedLightCurve, kept: list[str], added: dict[str, Array], options: dict[str, Any]) -> Any:
    """Bin some of a curve's columns, and some more."""
    curve = star.copy()
    curve.keep_columns(kept)
    for name, values in added.items():
        curve[name] = values
    # astropy bins by the table's index, which slicing twice leaves wrong, and pickling leaves unusable.
    curve.remove_indices("time")
    curve.add_index("time")
    return super(MergedLightCurve, curve).bin(**options)


def _over_mean(aggregate: Any, count: Array) -> Array | float:
    """The white error of an average of ``count`` points, over that of their mean."""
    if aggregate in (np.median, np.nanmedian):
        return np.where(count > 2, np.sqrt(np.pi / 2), 1)
    if aggregate not in (None, np.mean, np.nanmean):
        warn("The errors of these bins are those of means. Only np.nanmean and np.nanmedian have known errors.")
    return 1.0


def binned(star: LightCurve, time_bin_size: Any = None, **options: Any) -> MergedLightCurve:
    """`MergedLightCurve.bin` for a corrected star that ``lightkurve.read`` or `read` has opened."""
    return _as_merged(star).bin(time_bin_size, **options)


def flattened(star: LightCurve, window_length: int = 101, **options: Any) -> Any:
    """`MergedLightCurve.flatten` for a corrected star that ``lightkurve.read`` or `read` has opened."""
    return _as_merged(star).flatten(window_length, **options)


def _as_merged(star: Any) -> MergedLightCurve:
    """A curve from a corrected star's file of any version, with today's columns and methods."""
    if isinstance(star, MergedLightCurve):
        return star
    _require_as_written(star)
    out = star.copy()
    if "white_err" in out.colnames:  # up to format version 2, flux_err was the whole error
        white = _in_flux_unit(out, "white_err")
        out.rename_column("white_err", "slow_err")
        out["slow_err"] = Quantity(slow_part(as_float(out["flux_err"]), white.value), white.unit)
        out["flux_err"] = white
    return _promoted(out)


def _require_as_written(star: Any) -> None:
    if not {"slow_err", "white_err"} & set(getattr(star, "colnames", ())):
        raise RepublicError(
            "This needs a merged light curve, which has the column slow_err: one from lc.correct(), from a survey's "
            "result, or from their files. Before the correction, use lc.bin()."
        )
    level = Quantity(finite_median(as_float(star["flux"])), star["flux"].unit)
    if not level.unit.is_equivalent(dimensionless_unscaled) or abs(level - 1) > 0.5:
        raise RepublicError(
            "The flux is not near 1, so it was shifted or rescaled, and lightkurve does not rescale the file's second "
            "column of errors. Bin or flatten first, and rescale afterwards."
        )


def _in_flux_unit(star: LightCurve, name: str) -> Quantity:
    """``normalize("ppm")`` of a plain curve changes the unit of the flux, and not of other columns."""
    return Quantity(as_float(star[name]), star[name].unit).to(star["flux"].unit or dimensionless_unscaled)
