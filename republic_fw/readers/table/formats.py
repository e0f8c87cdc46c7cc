"""The tables of known programs and archives. To teach the reader another, add a row to `FORMATS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .columns import Columns


@dataclass(frozen=True)
class Format:
    """What identifies a kind of table, and what its columns mean. The usual rules decide whatever is left out.

    Columns are given by their keys, as `column_key` makes them. Only those of ``marks`` must be present.
    """

    marks: tuple[str, ...] = ()
    time: str | None = None
    time_format: str | None = None  # of that column
    flux: tuple[str, ...] = ()  # the first that is filled is read
    errors: Mapping[str, str] = field(default_factory=dict)  # of each flux
    magnitudes: tuple[str, ...] = ()
    band: str | None = None
    quality: tuple[str, ...] = ()
    good: tuple[str, ...] = ()  # words of those columns that mark good rows, in lower case
    limits: str | None = None  # a column whose < or > says that the row's flux is no measurement either
    harmless: str = ""  # a pattern for the columns that look like flags, cameras or bands, and are not
    exposure: float | None = None  # seconds, if ``time`` is the start of exposures of one length
    blocks: bool = False  # each block of rows is a camera
    bands: Mapping[str, "Format"] = field(default_factory=dict)  # that share each row, with columns of their own


def _gaia_band(stem: str, time: str, flag: str) -> Format:
    flags = ("rejected_by_photometry", f"variability_flag_{flag}_reject")
    return Format(time=time, time_format=_GAIA_TIME, flux=(f"{stem}_flux", f"{stem}_mag"), quality=flags)


_GAIA_TIME = "bjd_tcb-2455197.5"
FORMATS = {
    "AAVSO": Format(("kname", "kmag"), harmless="[ck](name|mag)|trans|mtype|group|chart|notes"),  # other stars' too
    "ASAS-3": Format(("hjd", "mag_0", "mer_0", "grade"), time="hjd", time_format="hjd-2450000", blocks=True,
        errors={f"mag_{n}": f"mer_{n}" for n in range(5)}, quality=("grade",), good=("a", "b")),
    "ASAS-SN": Format(("mag", "limit"), limits="mag"),
    "ATLAS": Format(("ujy", "dujy", "f"), time="mjd", exposure=30.0, flux=("ujy", "m"), magnitudes=("m",),
        errors={"ujy": "dujy", "m": "dm"}, band="f", quality=("err",)),
    "CDIPS": Format(("tmid_bjd", "irm1"), time="tmid_bjd", flux=("irm1",), quality=("irq1",),
        errors={f"{kind}{n}": f"{error}{n}" for kind, error in (("irm", "ire"), ("ifl", "ife")) for n in "123"},
        magnitudes=tuple(f"{kind}{n}" for kind in ("irm", "tfa", "pca") for n in "123")),
    "Gaia": Format(("g_transit_time",), harmless=".*(flag|n_obs|mag|flux|reject).*", bands={
        "G": _gaia_band("g_transit", "g_transit_time", "g"),
        "BP": _gaia_band("bp", "bp_obs_time", "bp"),
        "RP": _gaia_band("rp", "rp_obs_time", "rp")}),
    "Gaia, with a row for each band": Format(("transit_id", "band", "time", "rejected_by_photometry"), time="time",
        time_format=_GAIA_TIME, quality=("rejected_by_photometry", "rejected_by_variability"), harmless="other_flags"),
    "K2SC": Format(("flux", "error", "trtime", "trposi"), errors={"flux": "error"}, harmless="mflags"),
    "Lasair": Format(("unforced_mag_status",), quality=("unforced_mag_status",),
        good=("+ve", "-ve", "positive", "negative")),
    "MuSCAT2's pipeline": Format(("flux", "flux_rel", "baseline"), flux=("flux_rel",)),  # "flux" is detrended
    "NASA Exoplanet Archive": Format(("relative_magnitude", "relative_flux"),
        flux=("relative_flux", "relative_magnitude"),
        errors={"relative_flux": "flux_uncertainty", "relative_magnitude": "magnitude_uncertainty"}),
    "TGLC": Format(("tess_flags",), quality=("tess_flags", "tglc_flags")),
    "ZTF": Format(("catflags",), quality=("catflags",), harmless="ccdid|qid|field|programid"),
}  # fmt: skip


def format_of(table: Columns, flux: str = "") -> Format:
    """The first format whose marks the table has, or that of its band which holds ``flux``; else an empty one."""
    known = next((one for one in FORMATS.values() if set(one.marks) <= set(table.values)), Format())
    return next((band for band in known.bands.values() if flux in band.flux), known)
