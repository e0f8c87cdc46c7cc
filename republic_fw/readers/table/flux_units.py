"""What the numbers of a table's flux and error columns mean."""

import re

import numpy as np

from republic_fw import RepublicError
from republic_fw.toolkit import Array, Columns, listing

from .placeholders import placeholders
from .roles import is_magnitude

LINEAR = ("relative", "counts")
FRACTIONS = {"ppm": 1e-6, "ppt": 1e-3, "%": 1e-2, "percent": 1e-2}
MAGNITUDES = {"mag": 1.0, "mmag": 1e-3}
_SHARES = FRACTIONS | {name: 0.4 * np.log(10) * size for name, size in MAGNITUDES.items()}  # of the flux, if small
_LOGARITHM = re.compile(r"(?<![a-z])(log|ln|dex)(?![a-z])|(log|ln)flux")
_POWERS = {
    r"ivar|inv(erse)?_?var(iance)?|weights?|wg?t": -0.5,
    r"var(iance)?": 0.5,
}  # that make a standard deviation of each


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
    if not (table.units[key] and table.units[flux_key]) or table.cased_units.get(key) == table.cased_units.get(
        flux_key
    ):
        return errors
    from astropy.units import Unit

    try:
        return errors * Unit(table.cased_units[key]).to(table.cased_units[flux_key])
    except (ValueError, KeyError):
        if table.units[key] == table.units[flux_key]:
            return errors
        raise RepublicError(
            f'{table.source}: "{flux_key}" is in {table.units[flux_key]} and "{key}" in {table.units[key]}. Give them '
            "one unit, or pass flux_err=False (--flux-err none)."
        ) from None
