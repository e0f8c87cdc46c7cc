"""What the numbers of a table's flux and error columns mean."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...common.arrays import Array, finite_median, point_to_point
from ...common.errors import RepublicError, listing, warn
from ...common.units import FRACTIONS, MAGNITUDES
from ...trends.selection import is_auxiliary
from .columns import Columns
from .facts import EXPOSURE
from .placeholders import placeholders
from .roles import is_magnitude

LINEAR = ("relative", "counts")
_SHARES = FRACTIONS | {name: 0.4 * np.log(10) * size for name, size in MAGNITUDES.items()}  # of the flux, if small
_LOGARITHM = re.compile(r"(?<![a-z])(log|ln|dex)(?![a-z])|(log|ln)flux")
_POWERS = {r"ivar|inv(erse)?_?var(iance)?|weights?|wg?t": -0.5, r"var(iance)?": 0.5}  # that give a standard deviation
_ERROR_LIKE = re.compile(r"err|sig(?!n)|(?<!f)unc|std|rms|noise|^(sd|[de]_?(m|mag|f|flux))$")
_OF_ANOTHER = re.compile(r"sky|bk?g|back|fwhm|read|time|comp|ref|clip|_[tc]\d")


def _stated(table: Columns, key: str) -> str | None:
    """A column's fraction or magnitude: its unit if it has one, or else the last such word of its name."""
    words = re.findall(r"[a-z]+|%", table.units[key]) + re.findall(r"[a-z]+", key)[::-1]
    return next((word for word in words if word in _SHARES), None)


def stated_flux_unit(table: Columns, key: str, flux: Array) -> str:
    """The unit that a column states; or counts, unless its values make that doubtful."""
    if _LOGARITHM.search(f"{key} {table.units[key]}") and not is_magnitude(key):
        raise RepublicError(
            f'{table.source}: column "{key}" is named as a logarithm. Save the flux itself; or, if it is none, say '
            "what it is with flux_unit= (--flux-unit)."
        )
    if (stated := _stated(table, key)) or is_magnitude(key):
        return stated or "mag"
    finite = flux[np.isfinite(flux)]
    if np.count_nonzero(finite <= 0) > len(finite) / 4:
        finite = finite[~placeholders(finite, None, False)]
    typical = float(np.median(finite)) if len(finite) else 1.0
    doubt = "lies around zero" if np.count_nonzero(finite <= 0) > len(finite) / 4 else None
    unlabelled = not table.units[key] and not re.search("flux|counts|sum|sci|source", key)
    unlabelled |= not table.units[key] and any("magnitudes" in remark.lower() for remark in table.remarks)
    if doubt is None and unlabelled and 1e-3 < typical < 30 and not 0.5 < typical < 1.5:
        doubt = f"is about {typical:.3g}, and could be magnitudes"
    if doubt:
        raise RepublicError(
            f'{table.source}: column "{key}" {doubt}. Say what it is with flux_unit= (--flux-unit): '
            f"{listing([*LINEAR, 'ppm', 'ppt', 'percent', *MAGNITUDES])}."
        )
    return "counts"


def _is_called(key: str, name: str) -> bool:
    return bool(re.fullmatch(rf"((.*_)?(flux|mag)_?)?({name})(_(flux|mag))?", key))


def errors_in_flux_unit(table: Columns, key: str, flux_key: str, unit: str, flux: Array) -> Array:
    """A column of errors, converted if it states another unit than the flux has, or is a variance or an SNR."""
    errors, own = table.numbers(key), _stated(table, key)
    with np.errstate(divide="ignore", invalid="ignore"):
        if _is_called(key, "snr"):
            return (1 / _SHARES[unit] if unit in _SHARES else np.abs(flux)) / np.where(errors > 0, errors, np.nan)
        if power := next((power for name, power in _POWERS.items() if _is_called(key, name)), None):
            return np.where(errors > 0, errors**power, np.nan)
    own = own or ("mag" if unit not in _SHARES and is_magnitude(key) else None)
    if own == "mag" and unit in _SHARES and "mag" not in table.units[key]:  # as in mag_err, which names its owner
        return errors
    if own is not None:
        return errors * _SHARES[own] * (1 / _SHARES[unit] if unit in _SHARES else np.abs(flux))
    units = [table.cased_units.get(name, "") for name in (key, flux_key)]
    if units[0] == units[1] or not all(units) or any(map(str.isdigit, units)):  # flux(13) names an aperture
        return errors
    from astropy.units import Unit

    try:
        return errors * Unit(units[0]).to(units[1])
    except (ValueError, KeyError):
        if table.units[key] == table.units[flux_key]:
            return errors
        raise RepublicError(
            f'{table.source}: "{flux_key}" is in {table.units[flux_key]} and "{key}" in {table.units[key]}. Give them '
            "one unit, or pass flux_err=False (--flux-err none)."
        ) from None


def warn_of_unused_errors(table: Columns, flux_key: str, unit: str, flux: Array, unused: Sequence[str]) -> None:
    """For a flux with no errors, name the column that is likeliest to hold them.

    It is positive, and either about as large as the scatter, or named like an error and smaller than the flux.
    """
    noise = point_to_point(flux)
    whole = 1 / _SHARES[unit] if unit in _SHARES else abs(finite_median(flux))
    ranks = {}
    for key in (key for key in unused if table.values[key].dtype != object and not is_auxiliary(key)):
        with suppress(RepublicError):  # its unit is another quantity's
            errors = errors_in_flux_unit(table, key, flux_key, unit, flux)
            size = finite_median(errors)
            named = _ERROR_LIKE.search(key) or _is_called(key, "|".join([*_POWERS, "snr"]))
            is_steady = np.nanstd(errors) < size / 5 and not EXPOSURE.fullmatch(key)
            factor = 3 if (errors % 1).any() else 1.5 if is_steady else 1  # whole numbers are more often counters
            fits = noise / factor < size < factor * noise and not is_magnitude(key)
            if (fits or (named and 0 < size < whole)) and np.mean(errors <= 0) < 0.1:
                ranks[key] = (np.nanstd(errors) > 1e-6 * size, bool(fits), bool(named), -abs(size - noise))
    owners = [key for key in table.values if key not in (flux_key, "mag", *ranks) and not _ERROR_LIKE.search(key)]
    owned = re.compile("|".join([_OF_ANOTHER.pattern, *(rf"(^|_|sig|err){key}(_|err|$)" for key in owners)]))
    if found := [key for key in ranks if not owned.search(key)]:
        best = table.shown(max(found, key=ranks.__getitem__))
        warn(
            f'{table.source}: "{best}" may be the error of "{flux_key}", and was not used. Pass flux_err="{best}", '
            "or flux_err=False (--flux-err none) to have errors estimated."
        )
