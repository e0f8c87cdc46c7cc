"""Kepler, K2 and TESS light curves, through lightkurve."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import Reader, RepublicError
from republic_fw.toolkit import TimeSystem, as_float, finite_median, lightkurve, listing, warn

from ._shared import DAY, primary_header

_WHOLE_DATE = 2e6  # days; lightkurve takes the whole BJD of some products for shortened


class Mission(Reader):
    """Kepler, K2 and TESS light curve files. Flagged cadences are kept, and left out of fits.

    Parameters
    ----------
    flux : str, optional
        The column. By default "sap_flux", which still has the systematics, and the slow signal that PDCSAP has lost;
        or "flux", in a file without it.
    """

    name = "mission"

    def __init__(self, *, flux: str | None = None) -> None:
        self.flux = flux

    @classmethod
    def recognises(cls, path: Path) -> bool:
        header = primary_header(path)
        return str(header.get("TELESCOP")).lower() in ("kepler", "k2", "tess") and "CREATOR" in header

    def read(self, path: Path) -> Sequence[Any]:
        lk = lightkurve()
        column = str(self.flux or "sap_flux").lower()
        try:
            curve = lk.read(str(path), flux_column=column, quality_bitmask="none")
        except lk.LightkurveError as error:
            raise RepublicError(
                f'{path} is not a light curve with a column "{column}" ({error.__cause__ or error}). '
                'Choose another with flux=, or try format="table".'
            ) from error
        if self.flux is not None or column in curve.colnames:
            _choose_flux(path, curve, column)
        meta = curve.meta
        if dropped := np.count_nonzero(~np.asarray(meta.pop("QUALITY_MASK", True), bool)):
            warn(f'{path}: lightkurve left out {dropped} flagged rows. To keep them, pass format="table".')
        if "quality" in curve.colnames and curve["quality"].dtype.kind in "SU":  # only the good letters are left
            curve.replace_column("quality", np.zeros(len(curve), int))
        if curve.time.format in ("btjd", "bkjd") and finite_median(curve.time.value) > _WHOLE_DATE:
            columns = {key: curve[key] for key in curve.colnames[1:]}
            curve = type(curve)(time=TimeSystem().time(curve.time.value), data=columns, meta=meta)
            meta = curve.meta
        meta["TIME_KIND"] = "bjd"
        meta["QUALITY_BITMASK"] = "default"
        meta["CAMERA_NAME"] = (
            f"{meta.get('CAMERA')}.{meta['CCD']}" if "CCD" in meta else f"channel {meta.get('CHANNEL')}"
        )
        meta.setdefault("FILTER", "TESS" if str(meta.get("TELESCOP")).upper() == "TESS" else "Kepler")
        if isinstance(meta.get("TIMEDEL"), float):
            meta["EXPTIME"] = meta["TIMEDEL"] * DAY
        if str(curve.flux.unit).startswith("mag"):
            meta["FROM_MAGNITUDES"] = True
        for key in ("QUARTER", "CAMPAIGN", "SECTOR"):
            if meta.get(key) is not None:
                meta["SEGMENT"] = meta[key]
        return [curve]


def _choose_flux(path: Path, curve: Any, column: str) -> None:
    """lightkurve passes over the choice in a file that has a column FLUX."""
    from astropy.units import Quantity

    if column not in curve.colnames:
        raise RepublicError(f'{path} has no column "{column}". Choose one with flux=: {listing(curve.colnames, 40)}.')
    if not np.array_equal(as_float(curve["flux"]), as_float(curve[column]), equal_nan=True):
        flux = Quantity(as_float(curve[column]), curve[column].unit)
        errors = as_float(curve.columns.get(f"{column}_err", np.full(len(curve), np.nan)))
        curve.replace_column("flux", flux)
        curve.replace_column("flux_err", Quantity(errors, flux.unit))
