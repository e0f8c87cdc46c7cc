"""`read`: find the files, pick a reader for each, and gather the cameras."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import as_float, finite_median
from ..common.errors import RepublicError, listing, warn
from ..common.lazy_imports import counted, lightkurve
from ..common.names import plain_star
from ..common.units import TimeSystem
from ..files.atomic import local_path
from ..files.content import head, is_prose, text_head
from ..files.finding import Paths, file_stem, find_files
from ..plugin.base import Reader
from ..plugin.discovery import available, create, version_of
from ..trends.trends import decode_trends
from .cameras.clocks import adopt_stated_times, common_system, in_bjd, is_mixed
from .cameras.reductions import distinct_frames
from .conversion import READ_BY, bad_quality, star_facts

if TYPE_CHECKING:
    from .multicamera import MultiCameraLightCurve

_CROWDED = 0.99  # the share of the light that is the star's, below which a warning is due
_MOST_FLAGGED = 0.1  # the share of the rows that flags may remove without a warning

Piece = tuple[Path, Any]  # one camera's light curve from one file


def read(
    paths: Paths, *, format: str | Reader | None = None, coordinates: Any = None, site: Any = None, **options: Any
) -> "MultiCameraLightCurve":
    """Read one star's cameras.

    Parameters
    ----------
    paths : a path, a folder, a glob, or a list of those
        One file for each camera, one file for all, or several nights or quarters of either.
    format : str or Reader, optional
        The reader to use. By default each file's content decides.
    coordinates, site : optional
        The star's and the observatory's, as for `MultiCameraLightCurve.to_bjd`. All times are then made BJD.
    **options
        The reader's. For tables: ``time``, ``flux``, ``flux_err``, ``camera`` and ``quality`` choose columns
        by name or by number from 0; ``flux_unit`` and ``time_format`` say what the numbers mean.
    """
    from .multicamera import MultiCameraLightCurve

    paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    files, results = zip(*read_files(paths, format, options), strict=True)
    if len(results) == 1 and isinstance(results[0], MultiCameraLightCurve):
        return results[0] if coordinates is None and site is None else results[0].to_bjd(coordinates, site)
    pieces = [(path, curve) for path, curves in zip(files, results, strict=True) for curve in curves]
    named = [str(star) for _, curve in pieces if (star := star_name(curve) or curve.meta.get("TARGETID"))]
    stars = list({_plain_star(star): star for star in named}.values())
    if len(stars) > 1:
        raise RepublicError(
            f"These files are of {len(stars)} different stars ({listing(stars, 4)}). Read one star's files, "
            "choose one with star= if the reader has that option, or "
            "make a survey with rf.Survey.from_folder. If these are names of one star, read the files apart, and pass "
            "their cameras to rf.MultiCameraLightCurve."
        )
    merged = [path for path, curve in pieces if curve.meta.get("MERGED")]
    if 0 < len(merged) < len(pieces):
        raise RepublicError(
            f"{merged[0]} is a result of republic-fw, not a camera. Move it, or name the cameras' files."
        )
    if attached := [path for path, curves in zip(files, results, strict=True) if getattr(curves, "trends", None)]:
        warn(f"The trends saved in {listing(attached)} are not attached when several files are read together.")
    _warn_of_crowding(pieces)
    lc = gather(pieces, coordinates, site)
    warn_of_flags(lc, options)
    return lc


def _plain_star(name: str) -> str:
    """A star's name without a planet's letter or number."""
    return plain_star(re.sub(r"(?<=\d)(\s?[b-h]|\.0\d)$", "", name.strip()))


def _warn_of_crowding(pieces: Sequence[Piece]) -> None:
    """Kepler's and TESS's pipelines remove the neighbours' light from PDCSAP flux, and not from SAP flux."""
    raw = [(path, c.meta.get("CROWDSAP")) for path, c in pieces if c.meta.get("FLUX_ORIGIN", "sap_flux") == "sap_flux"]
    if diluted := [(share, path) for path, share in raw if isinstance(share, float) and 0 < share < _CROWDED]:
        share, path = min(diluted)
        warn(
            f"{path}: only {share:.1%} of the flux is the star's, so a transit is diluted to that share of its depth. "
            'Divide depths by the camera\'s meta["CROWDSAP"], or by its column "crowdsap" if that differs between its '
            "files. Kepler's and TESS's flux=\"pdcsap_flux\" is not diluted."
        )


def warn_of_flags(lc: "MultiCameraLightCurve", options: dict[str, Any], star: str = "") -> None:
    """Flags that take out many measurements may have taken the signal too, unless the ``options`` chose them."""
    if options.get("quality") is not None:
        return
    shares = {}
    for name, curve in zip(lc.cameras, lc, strict=True):
        if "quality" in curve.colnames and (measured := np.isfinite(as_float(curve["flux"]))).any():
            shares[name] = bad_quality(name, curve)[measured].mean()
    if heavy := [name for name, share in shares.items() if share > _MOST_FLAGGED]:
        column = lc[heavy[0]].meta.get("COLUMNS", {}).get("quality")
        chosen = column and (listing([column]) if ", " not in column else f"[{listing(column.split(', '))}]")
        remedy = f"Pass quality=False to keep them, or quality={chosen} to confirm it."
        cameras = listing(heavy) + (f' of star "{star}"' if star else "")
        warn(
            f"Flags leave up to {max(shares.values()):.0%} of the measurements of {cameras} out of any fit. "
            + (remedy if column else 'To keep them, remove the column "quality".')
        )


def read_files(paths: Sequence[Any], choice: Any, options: dict[str, Any]) -> Iterator[tuple[Path, Sequence[Any]]]:
    """Each file's light curves. Notes that a folder or a glob happens to hold are left out, with a warning."""
    files, found = find_files(paths), False
    named = {local_path(path) for path in paths}
    for path in counted(files):
        try:
            curves = read_file(path, choice, options)
        except RepublicError:
            if path in named or not is_prose(text_head(path)) or not (found or path != files[-1]):
                raise
            warn(f"{path} holds no table of numbers, and is left out.")
        else:
            found = True
            yield path, curves


def read_cameras(path: Path) -> "MultiCameraLightCurve":
    """A file that `MultiCameraLightCurve.write` wrote."""
    from ..files import camera_file
    from .multicamera import MultiCameraLightCurve

    curves, trends = camera_file.read_cameras(path)
    return MultiCameraLightCurve(curves, trends=[decode_trends(*one, path) for one in trends] or None, adopt=True)


def star_name(curve: Any) -> str:
    """The star that a light curve says it shows; empty if it does not say."""
    return str(curve.meta.get("OBJECT") or "").strip()


def read_file(path: Path, choice: str | Reader | None, options: dict[str, Any]) -> Sequence[Any]:
    """One file's light curves."""
    reader = create(Reader, choice or _recognise(path), options)
    try:
        curves = reader.read(path)
    except (OSError, KeyError, IndexError, ValueError) as error:
        if isinstance(error, RepublicError):
            raise
        raise RepublicError(
            f'{path} cannot be read as "{reader.name}" ({type(error).__name__}: {error}). Check that the file '
            "is whole, or name another reader with format=."
        ) from error
    if curves is None or not len(curves) or not all(isinstance(c, lightkurve().LightCurve) for c in curves):
        raise RepublicError(f'Reader "{reader.name}" did not return a list of light curves for {path}.')
    for curve in curves if version_of(reader) else ():
        curve.meta[READ_BY] = version_of(reader)
    return curves


def _recognise(path: Path) -> type[Reader]:
    """Third-party readers are asked first, as they know their own files best."""
    readers = available(Reader)
    latest_first = reversed(readers.values())
    for reader in sorted(latest_first, key=lambda reader: reader.fallback):
        try:
            if reader.recognises(path):
                return reader
        except RepublicError:
            raise
        except Exception as error:
            warn(f'Reader "{reader.name}" failed to examine {path} ({error}), and was passed over.')
    if head(path).startswith(b"PK\x03\x04"):
        raise RepublicError(f"{path} is a zip file of several files. Unpack it, and read the folder.")
    raise RepublicError(
        f"{path} is empty, or of a kind that no reader recognises. Name one with format=: "
        f"{listing(sorted(readers), 99)}."
    )


def gather(pieces: Sequence[Piece], coordinates: Any = None, site: Any = None) -> "MultiCameraLightCurve":
    """Join the pieces that have one name and follow one another in time; the rest are separate cameras."""
    from .multicamera import MultiCameraLightCurve

    pieces, system = _on_one_clock(pieces, coordinates, site)
    pieces = distinct_frames(pieces, system)
    _on_one_magnitude_scale([curve for _, curve in pieces])
    labelled = len({curve.meta.get("SEGMENT") for _, curve in pieces} - {None}) > 1
    named: dict[str, list[Piece]] = {}
    for path, curve in pieces:
        if labelled and "SEGMENT" in curve.meta:
            curve["segment"] = np.full(len(curve), curve.meta["SEGMENT"])
        name = unicodedata.normalize("NFC", str(curve.meta.get("CAMERA_NAME") or file_stem(path)))
        named.setdefault(name, []).append((path, curve))
    named = _parted_by_filter(named)
    _warn_of_spellings(list(named))
    names, curves = [], []
    for name, group in named.items():
        spans = [(np.nanmin(t), np.nanmax(t)) if len(t := system.values(c.time)) else (0, 0) for _, c in group]
        if all(one[1] < other[0] for one, other in pairwise(sorted(spans))):
            names.append(name)
            curves.append(_join(name, [group[n][1] for n in np.argsort([span[0] for span in spans])], system))
            continue
        if any("CAMERA_NAME" in curve.meta for _, curve in group):
            raise RepublicError(
                f'Camera "{name}" is in several files at the same times: {listing([path for path, _ in group], 4)}. '
                "Read only one version of the data; or, for tables, name cameras after their files with camera=False."
            )
        common = os.path.commonpath([path.absolute().parent for path, _ in group])
        names += [path.absolute().relative_to(common).as_posix() for path, _ in group]
        curves += [curve for _, curve in group]
    return MultiCameraLightCurve(curves, names, adopt=True)


def _parted_by_filter(named: dict[str, list[Piece]]) -> dict[str, list[Piece]]:
    """Files of one name in different filters are different cameras."""
    parted: dict[str, list[Piece]] = {}
    for name, group in named.items():
        several = len({str(curve.meta["FILTER"]) for _, curve in group if "FILTER" in curve.meta}) > 1
        for path, curve in group:
            own = f"{name} {curve.meta.get('FILTER', '')}".strip() if several else name
            parted.setdefault(own, []).append((path, curve))
    return parted


def _on_one_clock(pieces: Sequence[Piece], coordinates: Any, site: Any) -> tuple[Sequence[Piece], TimeSystem]:
    paths, curves = zip(*pieces, strict=True)
    adopt_stated_times(curves, paths)
    if coordinates is None and is_mixed(curves):
        positions = (star_facts(curve.meta)[1:] for curve in curves)
        if (coordinates := next((tuple(one) for one in positions if np.isfinite(one).all()), None)) is not None:
            warn(
                "The files mix kinds of date. All were made BJD, for RA {:.4f} and Dec {:.4f} from a header.".format(
                    *coordinates
                )
            )
    if coordinates is not None:
        curves = tuple(in_bjd(path, curve, coordinates, site) for path, curve in pieces)
    elif site is not None:
        raise RepublicError("site= is used to make the times BJD, which also needs the star's coordinates=.")
    return list(zip(paths, curves, strict=True)), common_system(curves, paths)


def _on_one_magnitude_scale(curves: Sequence[Any]) -> None:
    """Make a flux of 1 stand for one magnitude, ``MAG_ZERO``, in all that were read as magnitudes, in place."""
    converted = [curve for curve in curves if np.isfinite(curve.meta.get("MAG_ZERO", np.nan))]
    common = finite_median(np.array([curve.meta["MAG_ZERO"] for curve in converted]))
    for curve in converted:
        for key in ("flux", "flux_err"):
            curve.replace_column(key, curve[key] * 10 ** (-0.4 * (curve.meta["MAG_ZERO"] - common)))
        curve.meta["MAG_ZERO"] = common


def _warn_of_spellings(names: Sequence[str]) -> None:
    """Case tells the bands i and I apart, but seldom two cameras."""
    alike: dict[str, list[str]] = {}
    for name in names:
        plain = name
        with suppress(UnicodeError):
            plain = name.encode("cp1252").decode()  # UTF-8 that was read as a Western code page
        words = unicodedata.normalize("NFKC", plain).split()
        key = " ".join((word if len(word) == 1 else word.casefold()).rstrip(".,;:") for word in words)
        alike.setdefault(key, []).append(name)
    for spellings in alike.values():
        if len(spellings) > 1:
            warn(f"{listing(spellings)} are read as different cameras. If they are one, spell its name one way.")


def _join(name: str, curves: list[Any], system: TimeSystem) -> Any:
    if len(curves) == 1:
        return curves[0]
    from astropy.table import Table, vstack

    if len({bool(curve.meta.get("FROM_MAGNITUDES")) for curve in curves}) > 1:
        raise RepublicError(
            f'Camera "{name}" has magnitudes in some files and flux in others, so their levels cannot be joined. '
            "Give all in one unit; or, for tables, name cameras after their files with camera=False."
        )
    tables = [Table({key: curve[key] for key in curve.colnames[1:]}, copy=False) for curve in curves]
    shares = [share if isinstance(share := curve.meta.get("CROWDSAP"), float) else np.nan for curve in curves]
    if len(np.unique(shares)) > 1:
        for table, share in zip(tables, shares, strict=True):
            table["crowdsap"] = np.full(len(table), share)
    try:
        table = vstack(tables, metadata_conflicts="silent")
    except ValueError as error:
        raise RepublicError(f'The files of camera "{name}" have columns that do not match ({error}).') from None
    first = curves[0].meta
    meta = {key: value for key, value in first.items() if all(str(c.meta.get(key)) == str(value) for c in curves)}
    meta |= {"TIME_KIND": system.kind} if system.kind else {}
    time = system.time(np.concatenate([system.values(curve.time) for curve in curves]))
    return lightkurve().LightCurve(time=time, data={key: table[key] for key in table.colnames}, meta=meta)
