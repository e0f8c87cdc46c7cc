"""Times and fluxes as plain numbers, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, as_float
from .errors import RepublicError
from .lazy_imports import lightkurve

_DAY_FORMATS = ("jd", "mjd", "btjd", "bkjd")
FRACTIONS = {"ppm": 1e-6, "ppt": 1e-3, "%": 1e-2, "percent": 1e-2}
MAGNITUDES = {"mag": 1.0, "mmag": 1e-3}


def is_time(value: object) -> bool:
    """Whether it is an astropy ``Time``, without importing astropy."""
    return hasattr(value, "jd1") and not hasattr(type(value), "to")


def days(value: Any, what: str = "time") -> Array:
    """Bare numbers, a ``Quantity`` or a ``TimeDelta``, in days."""
    if hasattr(value, "to") and (hasattr(value, "jd1") or getattr(value, "unit", None) is not None):
        try:
            value = value.to("d")
        except ValueError:
            raise RepublicError(f"{what} must be in a unit of time, not '{value.unit}'.") from None
    return as_float(value, what)


@dataclass(frozen=True)
class TimeSystem:
    """The format and scale in which a data set's times are plain numbers of days.

    ``kind`` says where the clock stood: "jd" at the observer, "hjd" at the Sun, "bjd" at the barycentre.
    It is empty if that is not known.
    """

    format: str = "jd"
    scale: str = "tdb"
    kind: str = ""

    @classmethod
    def of(cls, time: Any) -> "TimeSystem":
        """The system that ``time`` is in. Bare numbers get lightkurve's default."""
        if not is_time(time):
            return cls()
        if time.format in ("btjd", "bkjd"):  # their numbers are TDB, whatever the scale of the object
            return cls(time.format, "tdb", "bjd")
        return cls(time.format, time.scale)

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> "TimeSystem":
        """The inverse of `attributes`."""
        return cls(attributes["time_format"], attributes["time_scale"], attributes.get("time_kind", ""))

    @property
    def label(self) -> str:
        """The name of these days, for an axis."""
        if not self.kind:
            return "Time" if self.day_format == "jd" else f"{self.day_format.upper()} ({self.scale.upper()})"
        name = {"jd": self.kind, "mjd": f"{self.kind[:-2]}mjd"}.get(self.day_format, self.day_format)
        return f"{name.upper()} ({self.scale.upper()})"

    def attributes(self) -> dict[str, str]:
        """What a store says of its times."""
        return {"time_format": self.format, "time_scale": self.scale, "time_kind": self.kind}

    @property
    def day_format(self) -> str:
        """The format of the plain numbers."""
        return self.format if self.format in _DAY_FORMATS else "jd"

    def values(self, time: Any) -> Array:
        """Times in this system. Bare numbers are taken to be in it already."""
        if not is_time(time):
            return days(time)
        if time.scale != self.scale:
            from astropy.time import ScaleValueError
            from astropy.utils import iers

            try:
                with iers.conf.set_temp("auto_download", False):  # or it may fetch a table of leap seconds
                    time = getattr(time, self.scale)
            except (ScaleValueError, ValueError, AttributeError) as error:
                raise RepublicError(
                    f"Times in {time.scale.upper()} cannot be converted to {self.scale.upper()} ({error}). "
                    "Give all times in one system."
                ) from None
        if self.day_format == "jd":  # to_value would leave a copy cached in the caller's object
            return as_float(time.jd1 + time.jd2)
        return as_float(time.to_value(self.day_format))

    def time(self, values: Array) -> Any:
        """A ``Time`` in this system; masked where the values are NaN."""
        from astropy.time import Time

        if self.format in ("btjd", "bkjd"):
            lightkurve()  # it defines these formats
        missing = ~np.isfinite(values)
        time = Time(np.where(missing, 0, values), format=self.day_format, scale=self.scale)
        if missing.any():
            time[missing] = np.ma.masked
        time.format = self.format
        return time


def unit_name(flux: Any) -> str:
    """The unit of an array as text: empty for none, and ``mag`` for any system of magnitudes."""
    unit = getattr(flux, "unit", None)
    name = "" if unit is None else str(unit)
    return "mag" if name.startswith("mag(") else name


def linear_flux(flux: Array, flux_err: Array | None, unit: str) -> tuple[Array, Array | None]:
    """Flux along the last axis on a linear scale whose zero is darkness. Other units pass unchanged."""
    if unit not in MAGNITUDES and unit not in FRACTIONS:
        return flux, flux_err
    with np.errstate(all="ignore"):
        level = np.ma.filled(np.ma.median(np.ma.masked_invalid(flux), axis=-1, keepdims=True), 0)
        if unit in MAGNITUDES:
            linear = 10 ** (-0.4 * MAGNITUDES[unit] * (flux - level))
            slope: Array | float = 0.4 * np.log(10) * MAGNITUDES[unit] * linear
        else:  # lightkurve's ppm are about a million, and most others about zero
            slope = FRACTIONS[unit]
            linear = flux * slope + (np.abs(level * slope) < 0.5)
    return linear, None if flux_err is None else flux_err * slope
