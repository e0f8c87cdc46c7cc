"""Which column of a table is the flux, and which its error. Where unsure, the user is asked."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import RepublicError, listing, warn
from ...common.names import column_key
from .columns import Columns, parse_numbers
from .formats import format_of

Choice = str | int | None
Choices = Choice | Sequence[str | int]

# Patterns for column keys, in order of preference.
_FLUX = (
    r"flux_?norm",
    r"flux",
    r"(rel(ative)?|norm(ali[sz]ed)?|diff)_?flux(_t1)?|flux_rel",
    r"rel_flux_t1_n",
    r"rel_flux_t1_[dfn]+",
    r"rel_flux_t\d+(_n)?",
    r"sap_flux|raw_?flux|target_?flux|f_sci|source_sky_t1",
    r"aperture_sum(_\d+)?_?bkgsub|(residual_)aperture_sum",
    r"aperture_sum(_\d+)?",
    r"(d|diff_?|delta_?|rel_?)?mag(nitude)?",
)
_NOT_THE_STAR = re.compile(
    r"e|err(ors?)?|sig(ma)?|unc(ert(ainty)?)?|sky|bk?g|back(ground)?|comp(arison)?|ref(erence)?|peak|max|min|lim(it)?"
    r"|snr|zero(point)?|zp|model|flags?|c|limiting|resid(uals?)?|trend|baseline|check|log|ln|ivar|variance|weights?|wg?t"
)
_MAGNITUDE = re.compile(r"[a-z]{0,2}mag(nitude)?s?|(diff|delta|rel|inst|aper|auto|raw|norm)mag|mag[a-z]{1,4}")
APERTURE = re.compile(r"_(t\d+)(_[dfn]+)?$")
BAND = r"[ubvgrizyjhk][psc]?|z_s|[br]p|[nf]uv|w[1-4]"
_BAND = re.compile(rf"(?:flux|mag(?:nitude)?)[_ ]?({BAND})|({BAND})[-_ ]?(?:flux|mag(?:nitude)?)", re.I)
_ERROR = r"(err(or)?|sig(ma)?|unc(ertainty)?|e|d)"
_RIVAL = r"(?!.*err).*(flux|mag$|aperture_sum|counts).*"
BAND_COLUMN = r"(pass_?|wave_?|phot_?)?band(_?(pass|name|id))?|(filt(er)?|flt)(_?(name|code|id))?"
_CAMERA_FLUX = re.compile(r"(flux|mag)_?(cam(era)?|tel(escope)?)_?\w{1,3}|(cam(era)?|tel(escope)?)_?\w{1,3}_(flux|mag)")
_ZERO_POINT = re.compile(r"(mag_?)?(zpt?|zero_?(point|pt))(_?(mag|diff|sci))?")


def as_option(keys: Collection[str]) -> str:
    """Columns as they are written in an option."""
    return "False" if not keys else listing(keys) if len(keys) == 1 else f"[{listing(keys, len(keys))}]"


def listed(choice: Choices) -> Sequence[Any]:
    """The columns of an option that takes one, several or False."""
    return choice if isinstance(choice, list | tuple) else [] if choice is False else [choice]


def is_magnitude(key: str) -> bool:
    """Whether a column is named for magnitudes, by a word of its name."""
    return "flux" not in key and any(map(_MAGNITUDE.fullmatch, re.findall(r"[a-z]+", key)))


def band_of(table: Columns, key: str) -> str | None:
    """The band that a column such as ``Vmag`` or ``flux_g`` is named for, in its own case."""
    if stated := [name for name, band in format_of(table).bands.items() if key in band.flux]:
        return stated[0]
    match = _BAND.match(table.names.get(key, key).strip()) if _BAND.fullmatch(key) else None
    return match and (match[1] or match[2])


def _may_be_the_star(key: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub("mag(nitude)?" if is_magnitude(key) else "flux", "_", key))
    return (key == "counts" or "flux" in key or is_magnitude(key)) and not any(map(_NOT_THE_STAR.fullmatch, words))


def _filled(table: Columns, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key in table.values and table.is_filled(key)]


def _varies(values: Array) -> bool:
    if values.dtype == object:
        return len(set(values.tolist())) > 1
    finite = values[np.isfinite(values)]
    return bool(finite.size and np.ptp(finite))


def _follows(table: Columns, key: str, other: str) -> bool:
    """Whether one column only rises, or only falls, with the other, as a magnitude does with its flux."""
    x, y = table.values[key], table.values[other]
    if x.dtype == object or y.dtype == object or x.shape != y.shape:
        return False
    x, y = (values[np.isfinite(x) & np.isfinite(y)] for values in (x, y))
    return len(x) > 2 and any((np.diff(sign * y[np.lexsort((sign * y, x))]) >= 0).mean() > 0.95 for sign in (1, -1))


def _flux_candidates(table: Columns) -> list[str]:
    """Columns of no numbers, and constant ones such as a catalogue's magnitude, are among them only if all are."""
    named = _filled(table, (key for key in table.values if _may_be_the_star(key) or _matching([key], _FLUX)))
    named = [key for key in named if np.isfinite(parse_numbers(table.values[key])[0]).any()] or named
    named = [key for key in named if _varies(table.values[key])] or named
    found = _matching(named, _FLUX) or named
    if len(found) == 1 and (aperture := APERTURE.search(found[0])) and aperture[1] != "t1":
        found += _filled(table, ["source_sky_t1"])
    if {"mag", "dmag"} <= set(found) and not ((table.numbers("dmag") < 0).any() or _follows(table, "dmag", "mag")):
        found.remove("dmag")  # it is the error
    fluxes = {_stem(key): key for key in found if not is_magnitude(key)}
    twins = {key: fluxes[_stem(key)] for key in found if is_magnitude(key) and _stem(key) in fluxes}
    return [key for key in found if key not in twins or not _follows(table, key, twins[key])]


def _stem(key: str) -> str:
    return re.sub(r"^(flux|mag(nitude)?)_?|_?(flux|mag(nitude)?)$", "", key) or key


def pick(table: Columns, option: str, patterns: Sequence[str], among: Iterable[str] | None = None) -> str | None:
    """The one column that is not empty, and matches the first pattern that any such does."""
    keys = table.values if among is None else among
    filled = [key for key in keys if _matching([key.removesuffix("_2"), key], patterns) and table.is_filled(key)]
    return _only(table, option, _matching(filled, patterns))


def _only(table: Columns, option: str, keys: list[str]) -> str | None:
    if len(keys) > 1:
        shown = listing(map(table.shown, keys))
        raise RepublicError(f"{table.source}: any of {shown} could be the {option}. Choose with {option}=.")
    return keys[0] if keys else None


def _matching(keys: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """The keys that match the first pattern that any does, and any second columns of the same names."""
    matches = ([key for key in keys if re.fullmatch(pattern, key)] for pattern in patterns)
    found: list[str] = next(filter(None, matches), [])
    return [key for key in keys if key in found or key.removesuffix("_2") in found]


def flux_columns(table: Columns, choice: Choices) -> dict[str | None, str]:
    """The flux column; or one for each camera, by its name, if the table has a column for each band."""
    if isinstance(choice, list | tuple):
        keys = [table.find(one, "flux") for one in choice]
    elif choice is not None and choice is not False:
        return {None: table.find(choice, "flux")}  # type: ignore[arg-type]
    elif (known := format_of(table)).bands:
        return {name: key for name, band in known.bands.items() for key in _filled(table, band.flux)[:1]}
    elif not (keys := _filled(table, known.flux)[:1] or _flux_candidates(table)):
        empty = [key for key in table.values if not table.is_filled(key)]
        raise RepublicError(
            f"{table.source} has no flux column that we know{f' ({listing(empty)}: empty)' * bool(empty)}. "
            f"Choose one with flux=: {listing(_filled(table, table.values), 40)}."
        )
    elif not (all(map(_BAND.fullmatch, keys)) and 1 < len(keys) == len(set(map(_stem, keys)))):
        return {None: str(_only(table, "flux", keys))}
    if len(set(keys)) < len(keys) or not keys:
        raise RepublicError(f"{table.source}: give flux= one column, or a different one for each camera.")
    labels = list(map(table.labels().get, keys))
    stems = [_stem(column_key(label)) for label in labels]
    return dict(zip(stems if len(set(stems)) == len(stems) else labels, keys, strict=True))


def error_column(table: Columns, choice: Choice, flux: str, among_several: bool) -> str | None:
    """The chosen column; or else the one that is named for the flux, or that nothing else could own."""
    if choice is not None:
        return None if choice is False else table.find(choice, "flux_err")
    if stated := _filled(table, [format_of(table).errors.get(flux, "")]):
        return stated[0]
    if table.units[flux] and f"{flux.rstrip('0123456789_')}_2" in table.values:  # flux(8), flux(13) and so on
        twins = [key for key in table.values if re.search("err|sig", key) and table.units[key] == table.units[flux]]
        return _only(table, "flux_err", twins)
    own = [f"{flux}_?{_ERROR}", f"{_ERROR}_?{flux}", flux.replace("source_sky", "source_error")]
    own += [flux.replace(word, f"{word}_?{_ERROR}", 1) for word in ("flux", "mag", "aperture_sum")]
    own += [re.sub(r"residual_|_?bkgsub", "", flux).replace("sum", "sum_err")]
    own += [re.sub("m?mag" if is_magnitude(flux) else "flux", _ERROR, flux)] if among_several else []
    found = pick(table, "flux_err", [f"(?!{flux}$)({'|'.join(own)})(_(pp[mt]|percent|mmag))?"])
    return found if found or among_several else _unowned_error(table, flux)


def _unowned_error(table: Columns, flux: str) -> str | None:
    """A column that is just called an error. Where there are other fluxes, it must come right after this one."""
    keys = list(table.values)
    kind = "mag(nitude)?" if is_magnitude(flux) else "flux"
    general = [f"err(ors?)?|sigma|unc(ertainty)?|[{kind[0]}]_?err"]
    if not _matching(keys, [kind]):  # which would own an error of this name
        general.insert(0, f"{kind}_?{_ERROR}|{_ERROR}_?{kind}")
    found = pick(table, "flux_err", general, [key for key in keys if key not in (flux, *format_of(table).quality)])
    rivals = _filled(table, (key for key in _matching(keys, [_RIVAL]) if key != flux))
    if found and rivals and not re.search(kind, found) and (before := keys[keys.index(found) - 1]) != flux:
        raise RepublicError(
            f'{table.source}: "{found}" could be the error of "{flux}" or of {listing(rivals)}. Name the pair, as in '
            f'flux="{before if before in rivals and _may_be_the_star(before) else flux}", flux_err="{found}", or pass '
            "flux_err=False (--flux-err none)."
        )
    return found


def warn_of_zero_points(table: Columns, flux: str, unused: Sequence[str]) -> None:
    """Counts whose zero point changes from row to row are not on one scale."""
    named = [key for key in unused if _ZERO_POINT.fullmatch(key) and table.values[key].dtype != object]
    found = [key for key in named if _varies(table.values[key])]
    if found and flux in ("flux", "counts") and not table.units[flux]:
        warn(
            f'{table.source}: the zero point "{found[0]}" varies, and was not applied. If "{flux}" is not calibrated '
            f'yet, multiply it and its error by 10**(-0.4 * {found[0]}). If it is, pass flux="{flux}".'
        )


def warn_of_unused_bands(table: Columns, fluxes: Sequence[str], unused: Sequence[str]) -> None:
    """Name the columns that hold the star in another band or camera."""
    named = [key for key in unused if _BAND.fullmatch(key) or _CAMERA_FLUX.fullmatch(key)]
    varying = [key for key in named if _varies(table.values[key])]
    if found := [key for key in varying if not any(_follows(table, key, flux) for flux in fluxes)]:
        warn(
            f"{table.source}: {listing(found)} may be the star in another band, and was not used. Choose with flux=, "
            f"as in flux={as_option([*fluxes, *found])} for a camera each."
        )


def comparison_columns(table: Columns, flux: str) -> dict[str, str]:
    """AstroImageJ's raw counts of the target and its comparisons: the usual name of each, and its key."""
    if not (target := APERTURE.search(flux)):
        return {}
    names = {f"source_sky_{target[1]}": "target_flux", f"source_error_{target[1]}": "target_flux_err"}
    for key in table.values:
        if match := re.fullmatch(r"source_(sky|error)_c(\d+)", key):
            names[key] = f"comparison_{match[2]}" + "_err" * (match[1] == "error")
    return {name: key for key, name in names.items() if key in table.values}
