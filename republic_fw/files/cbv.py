"""The cotrending basis vector files of Kepler, K2 and TESS."""

import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, as_float
from ..common.errors import RepublicError
from .content import content


@dataclass(frozen=True)
class BasisVectors:
    """One detector's vectors (K, N), numbered from 1, with the header values that identify them."""

    DETECTOR_KEYS = ("CHANNEL", "CAMERA", "CCD")
    EPOCH_KEYS = ("QUARTER", "CAMPAIGN", "SECTOR")

    time: Array
    time_system: tuple[str, str]
    cadenceno: Array
    vectors: Array
    meta: dict[str, Any]

    @property
    def is_dead(self) -> bool:
        """A failed module has an empty table, or nothing but zeros."""
        return not np.nan_to_num(self.vectors).any()


def read_cbv_file(path: Path) -> list[BasisVectors]:
    """Every table of vectors in the file. ``meta["KIND"]`` is "single-scale" unless TESS says otherwise."""
    from astropy.io import fits

    found = []
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(content(path))) as hdus:
            for hdu in hdus[1:]:
                names = getattr(getattr(hdu, "columns", None), "names", [])
                if "CADENCENO" not in names or not hdu.name.startswith(("MODOUT", "CBV")):
                    continue
                header = dict(hdus[0].header) | dict(hdu.header)
                meta = {
                    key: header[key] for key in BasisVectors.DETECTOR_KEYS + BasisVectors.EPOCH_KEYS if key in header
                }
                meta["KIND"] = hdu.name.split(".")[1].lower() if "." in hdu.name else "single-scale"
                column, system = ("TIME_MJD", ("mjd", "utc")) if "TIME_MJD" in names else ("TIME", ("btjd", "tdb"))
                time, vectors = (as_float(hdu.data[column]), [hdu.data[n] for n in names if n.startswith("VECTOR_")])
                stacked = np.array(vectors, float).reshape(len(vectors), len(time)).T
                found.append(BasisVectors(time, system, as_float(hdu.data["CADENCENO"]), stacked, meta))
    except (OSError, TypeError, KeyError) as error:
        raise RepublicError(f"{path} cannot be read as a CBV file ({error}). Fetch it again.") from error
    if not found:
        raise RepublicError(f"{path} holds no cotrending basis vectors. Their files' names end in cbv.fits.")
    return found
