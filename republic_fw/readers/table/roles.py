"""Which column of a table is the flux, and which its error. Where unsure, the user is asked."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from republic_fw import RepublicError
from republic_fw.toolkit import Array, Columns, listing, warn

from .formats import Format

Choice = str | int | None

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
_BLANKS = ("", "nan", "na", "n/a", "null", "none", "-", "--")
_ERROR = r"(err(or)?|sig(ma)?|unc(ertainty)?|e|d)"
BAND_COLUMN = r"(pass_?|wave_?|phot_?)?band(_?(pass|name|id))?|(filt(er)?|flt)(_?(name|code|id))?"
_CAMERA_FLUX = re.compile(r"(flux|mag)_?(cam(era)?|tel(escope)?)_?\w{1,3}|(cam(era)?|tel(escope)?)_?\w{1,3}_(flux|mag)")
_ZERO_POINT = re.compile(r"(mag_?)?(zpt?|zero_?(point|pt))(_?(mag|diff|sci))?")
_ERROR_LIKE = re.compile(
    r"(.*_)?[a-z]{0,4}(err(ors?)?|sig(ma)?|unc(ert(aint(y|ies))?)?|std(ev|dev)?|rms|noise)\d*(_.*)?"
    r"|(sigma|err)[a-z]+|sd|[de]_?(m|mag|f|flux)|((flux|mag)_?)?(i?var(iance)?|inv_?var|snr|weights?|wg?t)"
)


def is_magnitude(key: str) -> bool:
    """Whether a column is named for magnitudes, by a word of its name."""
    return "flux" not in key and any(map(_MAGNITUDE.fullmatch, re.findall(r"[a-z]+", key)))


def band_of(table: Columns, key: str) -> str | None:
    """The band that a column such as ``Vmag`` or ``flux_g`` is named for, in its own case."""
    match = _BAND.match(table.names.get(key, key).strip()) if _BAND.fullmatch(key) else None
    return match and (match[1] or match[2])


def _may_be_the_star(key: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub("mag(nitude)?" if is_magnitude(key) else "flux", "_", key))
    return (key == "counts" or "flux" in key or is_magnitude(key)) and not any(map(_NOT_THE_STAR.fullmatch, words))


def is_filled(table: Columns, key: str) -> bool:
    """Whether a column holds anything. A table with no rows is refused elsewhere."""
    values = table.values[key]
    if hasattr(values, "jd1") or not len(values):
        return True
    if values.dtype == object:
        return any(str(cell).strip().lower() not in _BLANKS for cell in values)
    return bool(np.isfinite(values).any())


def _varies(values: Array) -> bool:
    if values.dtype == object:
        return len(set(values.tolist())) > 1
    finite = values[np.isfinite(values)]
    return bool(finite.size and np.ptp(finite))


def _same_measurement(table: Columns, key: str, other: str) -> bool:
    """Whether one column only rises, or only falls, with the other, as a magnitude does with its flux."""
    x, y = table.values[key], table.values[other]
    if x.dtype == object or y.dtype == object or x.shape != y.shape:
        return False
    x, y = (values[np.isfinite(x) & np.isfinite(y)] for values in (x, y))
    return len(x) > 2 and any((np.diff(sign * y[np.lexsort((sign * y, x))]) >= 0).mean() > 0.95 for sign in (1, -1))


def _flux_candidates(table: Columns, known: Format) -> list[str]:
    """Empty columns are never among them, and constant ones, such as a catalogue's magnitude, only if all are."""
    filled = [key for key, values in table.values.items() if not hasattr(values, "jd1") and is_filled(table, key)]
    if stated := [key for key in known.flux if key in filled]:
        return stated[:1]
    named = [key for key in filled if _may_be_the_star(key) or _matching([key], _FLUX)]
    named = [key for key in named if _varies(table.values[key])] or named
    found = _matching(named, _FLUX) or named
    if len(found) == 1 and (aperture := APERTURE.search(found[0])) and aperture[1] != "t1":
        found += [key for key in filled if key == "source_sky_t1"]
    if {"mag", "dmag"} <= set(found) and _is_error_of(table, "dmag", "mag"):
        found.remove("dmag")
    fluxes = [key for key in found if not is_magnitude(key)]
    return [
        key
        for key in found
        if key in fluxes
        or not any(_stem(key) == _stem(flux) and _same_measurement(table, key, flux) for flux in fluxes)
    ]


def _is_error_of(table: Columns, key: str, other: str) -> bool:
    """Whether a column is an error, and not the other less a constant."""
    values = table.values[key]
    return values.dtype != object and not (values < 0).any() and not _same_measurement(table, key, other)


def _stem(key: str) -> str:
    return re.sub(r"^(flux|mag(nitude)?)_?|_?(flux|mag(nitude)?)$", "", key) or key


def pick(
    table: Columns, choice: Choice, option: str, patterns: Sequence[str], among: Iterable[str] | None = None
) -> str | None:
    """The chosen column; or the one that is not empty, and matches the first pattern that any such does."""
    if choice is not None:
        return None if choice is False else table.find(choice, option)
    keys = table.values if among is None else among
    filled = [key for key in keys if _matching([key.removesuffix("_2"), key], patterns) and is_filled(table, key)]
    if len(found := _matching(filled, patterns)) > 1:
        raise RepublicError(f"{table.source}: any of {listing(found)} could be the {option}. Choose with {option}=.")
    return found[0] if found else None


def _matching(keys: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """The keys that match the first pattern that any does, and any second columns of the same names."""
    matches = ([key for key in keys if re.fullmatch(pattern, key)] for pattern in patterns)
    found: list[str] = next(filter(None, matches), [])
    return [key for key in keys if key in found or key.removesuffix("_2") in found]


def flux_columns(table: Columns, choice: Choice | Sequence[str | int], known: Format) -> dict[str | None, str]:
    """The flux column; or one for each camera, by its name, if the table has a column for each band."""
    if isinstance(choice, list | tuple):
        keys = [table.find(one, "flux") for one in choice]
    elif isinstance(choice, str | int | np.integer) and choice is not False:
        return {None: table.find(choice, "flux")}
    elif not (keys := _flux_candidates(table, known)):
        filled = [key for key in table.values if is_filled(table, key)]
        empty = [key for key in table.values if key not in filled]
        raise RepublicError(
            f"{table.source} has no flux column that we know{f' ({listing(empty)}: empty)' * bool(empty)}. "
            f"Choose one with flux=: {listing(filled, 40)}."
        )
    elif len(keys) == 1:
        return {None: keys[0]}
    elif not all(map(_BAND.fullmatch, keys)) or len(set(map(_stem, keys))) < len(keys):
        raise RepublicError(f"{table.source}: any of {listing(keys)} could be the flux. Choose with flux=.")
    names = list(map(_stem, keys))
    if len(set(keys)) < len(keys) or not keys:
        raise RepublicError(f"{table.source}: give flux= one column, or a different one for each camera.")
    return dict(zip(names if len(set(names)) == len(names) else keys, keys, strict=True))


def error_column(table: Columns, choice: Choice, flux: str, among_several: bool, known: Format) -> str | None:
    """The flux's error. A column that is just called an error is that only if nothing else could own it."""
    if choice is None and (stated := known.errors.get(flux)) in table.values and is_filled(table, str(stated)):
        return stated
    stem = "m?mag" if is_magnitude(flux) else "flux"
    own = [f"{flux}_?{_ERROR}", f"{_ERROR}_?{flux}"]
    own += [flux.replace(word, f"{word}_?{_ERROR}", 1) for word in ("flux", "mag", "aperture_sum") if word in flux]
    own += [re.sub(stem, _ERROR, flux)] if among_several else []
    own += [
        flux.replace("source_sky", "source_error"),
        re.sub(r"residual_|_?bkgsub", "", flux).replace("sum", "sum_err"),
    ]
    if (
        (found := pick(table, choice, "flux_err", [f"(?!{flux}$)({'|'.join(own)})(_(pp[mt]|percent|mmag))?"]))
        or choice is not None
        or among_several
    ):
        return found
    kind = "mag(nitude)?" if is_magnitude(flux) else "flux"
    general = [f"err(ors?)?|sigma|unc(ertainty)?|[{kind[0]}]_?err"]
    if not any(re.fullmatch(kind, key) for key in table.values):  # which would own an error of this name
        general.insert(0, f"{kind}_?{_ERROR}|{_ERROR}_?{kind}")
    free = [key for key in table.values if key != flux and key not in known.quality]
    found = pick(table, None, "flux_err", general, free)
    if found and re.search(kind, found):
        return found
    keys = list(table.values)
    rivals = [
        key for key in keys if key != flux and re.search(r"flux|mag$|aperture_sum|counts", key) and "err" not in key
    ]
    copies = [key for key in rivals if _may_be_the_star(key) and _same_measurement(table, key, flux)]
    rivals = [key for key in rivals if is_filled(table, key) and key not in copies]
    if found and (before := keys[keys.index(found) - 1]) in copies and not _same_scale(table, before, flux):
        raise RepublicError(
            f'{table.source}: "{found}" could be the error of "{flux}" or of "{before}", which is in another unit. '
            f'Name the pair, as in flux="{before}", flux_err="{found}".'
        )
    if found and rivals and keys.index(found) != keys.index(flux) + 1:
        raise RepublicError(
            f'{table.source}: "{found}" could be the error of "{flux}" or of {listing(rivals)}. Choose with '
            "flux_err=, or pass flux_err=False (--flux-err none)."
        )
    return found


def _same_scale(table: Columns, key: str, other: str) -> bool:
    """Whether two columns of one measurement vary by about as much, so that an error of one serves the other."""
    spread, other_spread = (np.nanstd(table.values[name]) for name in (key, other))
    return bool(np.isclose(spread, other_spread, rtol=0.2, atol=0))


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
    if found := [key for key in varying if not any(_same_measurement(table, key, flux) for flux in fluxes)]:
        warn(
            f"{table.source}: {listing(found)} may be the star in another band, and was not used. Choose with flux=, "
            f"as in flux=[{listing([*fluxes, *found], 99)}] for a camera each."
        )


def warn_of_unused_errors(table: Columns, flux: str, unused: Sequence[str]) -> None:
    """For a flux with no errors, name the columns that are called what errors are, and belong to no other column."""
    others = [key for key in table.values if key != flux and not _ERROR_LIKE.fullmatch(key)]
    owners = [key for key in others if not (is_magnitude(key) and _same_measurement(table, key, flux))]
    stems = [re.escape(key) if len(key) > 1 else rf"(^|_){key}(_|err|$)" for key in owners]
    owned = re.compile("|".join([*stems, r"sky|bk?g|back|fwhm|read|time|comp|ref|clip|_[tc]\d"]))
    named = [key for key in unused if _ERROR_LIKE.fullmatch(key) and not owned.search(key)]
    if found := [key for key in named if table.values[key].dtype != object and (table.values[key] > 0).any()]:
        warn(
            f'{table.source}: {listing(found)} may be the error of "{flux}", and was not used. Pass '
            f'flux_err="{found[0]}", or flux_err=False (--flux-err none) to have errors estimated.'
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
