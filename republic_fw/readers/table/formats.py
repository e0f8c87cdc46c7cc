"""The tables of known programs and archives. To teach the reader another, add a row to `FORMATS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from republic_fw.toolkit import Columns


@dataclass(frozen=True)
class Format:
    """What identifies a kind of table, and what its columns mean. The usual rules decide whatever is left out.

    Columns are given by their keys, as `column_key` makes them. Only those of ``marks`` must be present.
    """

    name: str
    marks: tuple[str, ...]
    time: str | None = None
    time_format: str | None = None  # of that column
    flux: tuple[str, ...] = ()  # the first that is filled is read
    errors: Mapping[str, str] = field(default_factory=dict)  # of each flux
    magnitudes: tuple[str, ...] = ()
    band: str | None = None
    quality: tuple[str, ...] = ()
    good: tuple[str, ...] = ()  # words of those columns that mark good rows, in lower case
    limits: str | None = None  # a column whose < or > says that the row's flux is no measurement either
    harmless: tuple[str, ...] = ()  # named like flags or cameras, but neither


FORMATS = (
    Format(
        "ASAS-3",
        ("hjd", "mag_0", "mer_0", "grade"),
        time="hjd",
        time_format="hjd-2450000",
        errors={f"mag_{n}": f"mer_{n}" for n in range(5)},
        quality=("grade",),
        good=("a", "b"),
    ),
    Format("ASAS-SN", ("mag", "limit"), limits="mag"),
    Format(
        "ATLAS forced photometry",
        ("ujy", "dujy", "f"),
        flux=("ujy", "m"),
        errors={"ujy": "dujy", "m": "dm"},
        magnitudes=("m",),
        band="f",
        quality=("err",),
    ),
    Format(
        "CDIPS",
        ("tmid_bjd", "irm1"),
        time="tmid_bjd",
        flux=("irm1",),
        errors={f"{kind}{n}": f"{error}{n}" for kind, error in (("irm", "ire"), ("ifl", "ife")) for n in "123"},
        magnitudes=tuple(f"{kind}{n}" for kind in ("irm", "tfa", "pca") for n in "123"),
        quality=("irq1",),
    ),
    Format(
        "Gaia's epoch photometry",
        ("transit_id", "band", "time", "rejected_by_photometry"),
        time="time",
        time_format="bjd_tcb-2455197.5",
        quality=("rejected_by_photometry", "rejected_by_variability"),
        harmless=("other_flags",),
    ),
    Format("K2SC", ("flux", "error", "trtime", "trposi"), errors={"flux": "error"}, harmless=("mflags",)),
    Format("Lasair", ("unforced_mag_status",), quality=("unforced_mag_status",), good=("+ve", "-ve")),
    Format("MuSCAT2's pipeline", ("flux", "flux_rel", "baseline"), flux=("flux_rel",)),  # "flux" is detrended
    Format(
        "NASA Exoplanet Archive",
        ("relative_magnitude", "relative_flux"),
        flux=("relative_flux", "relative_magnitude"),
        errors={"relative_flux": "flux_uncertainty", "relative_magnitude": "magnitude_uncertainty"},
    ),
    Format("TGLC", ("tess_flags",), quality=("tess_flags", "tglc_flags")),
    Format("ZTF", ("catflags",), quality=("catflags",), harmless=("ccdid", "qid", "field")),
)


def format_of(table: Columns) -> Format:
    """The first format whose marks the table has; or else one that says nothing."""
    return next((one for one in FORMATS if set(one.marks) <= set(table.values)), Format("", ()))
