"""Tables as observers' programs write them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import DATA, doubtful, needs_data
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

TIME = 2460500.5 + np.arange(40) / 512
FLUX = np.random.default_rng(0).normal(0.3, 3e-4, 40).round(6)
AIRMASS = np.linspace(1.1, 1.5, 40).round(3)


def trend_names(lc):
    return rf.trend_provider("external").trends(lc).names[lc.cameras[0]]


def saved(frame, path, dialect):
    """Write a table, and return the options that reading it needs."""
    if dialect in ("parquet", "excel"):
        getattr(frame, f"to_{dialect}")(path, **{"engine": "openpyxl", "startrow": 2} if dialect == "excel" else {})
    elif dialect in ("votable", "fits", "ascii.ecsv", "ascii.mrt"):
        Table.from_pandas(frame).write(path, format=dialect)
    else:
        separator, corner, ending, mark = dialect
        lines = frame.to_csv(sep=separator, index=corner is not None, lineterminator="\n").splitlines()
        lines[0] = mark + (lines[0][1:] if corner == "none" else (corner or "") + lines[0])
        path.write_text(
            "\n".join([lines[0] + separator * ending[0], *(row + separator * ending[1] for row in lines[1:])])
        )


@pytest.mark.parametrize("seed", range(80))
def test_any_dialect_gives_the_same_numbers_or_a_refusal(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    flux, error = any_of(
        ("flux", "flux_err"), ("rel_flux_T1", "rel_flux_err_T1"), ("aperture_sum_0", "aperture_sum_err_0")
    )
    columns = {"BJD_TDB": TIME, flux: FLUX, error: FLUX / 1000, "JD_UTC": TIME - 0.004, "AIRMASS": AIRMASS}
    columns |= {"Label": ["a.fits"] * 40, "Sky_Rad": 15.0, "peak_flux": 5e4 + AIRMASS}
    frame = pd.DataFrame(columns)[rng.permutation(list(columns)).tolist()]
    text = any_of(*",;\t |"), any_of(None, "", " ", "#", "none"), rng.integers(2, size=2), any_of("", "", "#", "# ")
    dialect = any_of(*[text] * 12, "parquet", "excel", "votable", "fits", "ascii.ecsv", "ascii.mrt")
    saved(frame, tmp_path / "night.xlsx", dialect)
    try:
        camera = rf.read(tmp_path / "night.xlsx")[0]
    except rf.RepublicError:
        assert dialect is text
        assert text[1] is not None  # only a corner cell can leave a doubt
        return
    assert_allclose(
        [camera.time.jd - TIME, camera.flux.value, camera.flux_err.value], [0 * TIME, FLUX, FLUX / 1000], atol=1e-9
    )
    assert_array_equal(camera["airmass"], AIRMASS)


@pytest.mark.parametrize("corner", [" ", "#", ""])
def test_astroimagej(tmp_path, corner):
    columns = {"J.D.-2400000": TIME - 2400000, "HJD_UTC": np.nan, "BJD_TDB": TIME, "AIRMASS": AIRMASS, "FWHM_Mean": 4.0}
    for n, star in enumerate(("T1", "T2", "C3", "C4")):
        counts = 1e6 * (FLUX if n == 0 else np.roll(FLUX, n))
        columns |= {f"rel_flux_{star}": FLUX + n, f"rel_flux_err_{star}": 3e-4, f"Source-Sky_{star}": counts}
        columns |= {
            f"{name}_{star}": AIRMASS + n
            for name in ("Source_Error", "Width", "FWHM", "Sky/Pixel", "X(IJ)", "Y(IJ)", "Peak")
        }
    (tmp_path / "a.tbl").write_text(corner + pd.DataFrame(columns).to_csv(sep="\t", na_rep="NaN"))
    lc = rf.read(tmp_path)
    assert_array_equal(lc[0].flux, FLUX)
    assert trend_names(lc) == ["airmass", "width_t1", "sky_pixel_t1", "x_ij__t1", "y_ij__t1"]
    divided = lc.differential()
    assert divided.comparisons["comparison"].tolist() == ["comparison_3", "comparison_4"]
    assert_allclose(divided[0].flux.value * divided[0]["divided_by"], 1e6 * FLUX)
    lc[0].remove_column("target_flux")
    with pytest.raises(rf.RepublicError, match="already divided"):
        lc.differential()


def test_a_header_that_is_a_name_short_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("bjd,flux,airmass\n1,2460500.1,1.0,1.1\n2,2460500.2,1.0,1.2\n")
    with pytest.raises(rf.RepublicError, match="3 names, but the rows have 4"):
        rf.read(tmp_path)


def test_an_error_that_two_columns_could_own_is_asked_about(tmp_path):
    pd.DataFrame({"bjd": TIME, "flux": FLUX, "peak_flux": FLUX, "uncertainty": 0.1}).to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.raises(rf.RepublicError, match='"uncertainty" could be the error'):
        rf.read(tmp_path)


@pytest.mark.parametrize("header", [True, False])
def test_aavso(tmp_path, header):
    rows = [
        f"V1,{t},{'<15.0' if k == 4 else 12 + k % 2},0.01,{'VB'[k % 2]},NO,STD,C1,11.0,na,na,1.2,na,na,na"
        for k, t in enumerate(TIME)
    ]
    names = "#NAME,DATE,MAG,MERR,FILT,TRANS,MTYPE,CNAME,CMAG,KNAME,KMAG,AMASS,GROUP,CHART,NOTES\n" * header
    (tmp_path / "a.txt").write_text(f"#TYPE=EXTENDED\n#DELIM=,\n#DATE=HJD\n{names}" + "\n".join(rows))
    with pytest.warns(rf.RepublicWarning, match="1 rows hold a placeholder"):
        lc = rf.read(tmp_path / "a.txt")
    assert (lc.cameras, lc[0].meta["TIME_KIND"], trend_names(lc)) == (["B", "V"], "hjd", ["airmass"])
    rows = [f"{t};{f};0.001;{a}" for t, f, a in zip(TIME, FLUX, AIRMASS, strict=True)]
    opening = "#TYPE=EXOPLANET\n#DELIM=;\n#DATE_TYPE=BJD_TDB\n#DETREND_PARAMETERS=AIRMASS\n#MEASUREMENT_TYPE=Rflux\n"
    (tmp_path / "b.txt").write_text(opening + "#DATE;DIFF;ERR;DETREND_1\n" * header + "\n".join(rows))
    camera = rf.read(tmp_path / "b.txt")[0]
    assert_array_equal([camera.flux.value, camera["airmass"]], [FLUX, AIRMASS])


def test_vizier_s_text(tmp_path):
    rows = "".join(
        f"{t - 2400000:.6f}\t{f}\t0.001\t{'gr'[k % 2]}\n" for k, (t, f) in enumerate(zip(TIME, FLUX, strict=True))
    )
    (tmp_path / "a.tsv").write_text(
        f"#\n#   VizieR\n#Column\tBJD\t(F12.6)\n\nBJD\tmag\te_mag\tBand\nd\tmag\tmag\t \n-----\t---\t---\t-\n{rows}"
    )
    lc = rf.read(tmp_path)
    assert_array_equal(lc["r"]["input_flux"], FLUX[1::2])
    assert lc["r"].flux_err.value[0] == pytest.approx(0.00092, rel=0.01)


def test_a_table_or_a_column_for_each_band(tmp_path):
    tables = [fits.table_to_hdu(Table({"BJD": TIME, "Flux": FLUX + n})) for n in range(2)]
    tables[0].name, tables[1].name = "g", "r"
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "a.fits")
    wide = {"bjd": TIME, "g_flux": FLUX, "g_err": 0.1, "r_flux": FLUX + 1, "r_flux_err": 0.2}
    pd.DataFrame(wide).to_csv(tmp_path / "a.csv", index=False)
    for lc in (
        rf.read(tmp_path / "a.fits"),
        rf.read(tmp_path / "a.csv", flux=[1, 3], flux_err=[2, 4]),
        rf.read(tmp_path / "a.csv"),
    ):
        assert lc.cameras == ["g", "r"]
        assert_allclose(lc["r"].flux.value, FLUX + 1)
    assert [camera.flux_err[0] for camera in lc] == [0.1, 0.2]


@pytest.mark.parametrize(
    ("name", "level", "value", "error"),
    [
        ("mag", 12, 99.999, 9.999),
        ("mag", 12, 0, 0),
        ("mag", 12, ">13.5", 0.1),
        ("flux", 5e3, -99, 1),
        ("flux", 1, 0, 0),
        ("flux", 10, 99.99, 99.99),
        ("flux [ppm]", -0.3, 0, 1),
    ],
)
def test_placeholders_never_become_flux(tmp_path, name, level, value, error):
    frame = pd.DataFrame({"bjd": TIME, name: (level + FLUX).astype(object), "err": 0.01})
    frame.loc[10:14, [name, "err"]] = value, error
    frame.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(rf.RepublicWarning, match="5 rows hold a placeholder"):
        camera = rf.read(tmp_path)[0]
    assert (
        np.flatnonzero(np.isnan(camera.flux)).tolist()
        == np.flatnonzero(camera["placeholder"]).tolist()
        == [10, 11, 12, 13, 14]
    )


def test_a_measurement_that_is_all_nines_is_kept(tmp_path):
    pd.DataFrame({"bjd": TIME, "flux": np.append(99.99, 99.7 + FLUX[1:]), "err": 1000.0}).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert rf.read(tmp_path)[0].flux[0] == 99.99


def test_two_spellings_of_a_camera(tmp_path):
    def read(*names):
        pd.DataFrame({"bjd": TIME, "flux": FLUX, "camera": names * 20}).to_csv(tmp_path / "a.csv", index=False)
        return rf.read(tmp_path).cameras

    assert (read("é1", "e\u03011"), read("i", "I")) == (["é1"], ["I", "i"])
    for names in (("Tel1", "TEL1"), ("north", "north."), ("t1", "\uff541"), ("é1", "Ã©1")):
        with pytest.warns(rf.RepublicWarning, match="read as different cameras"):
            read(*names)


def test_notes_are_left_out_of_a_folder_but_a_broken_table_is_not(tmp_path):
    pd.DataFrame({"bjd": TIME, "flux": FLUX}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "b.txt").write_text("Clear until 3.\nSeeing was 1.2, then 2.0 at the end of the night.\n")
    with pytest.warns(rf.RepublicWarning, match="b.txt holds no table"):
        assert rf.read(tmp_path).cameras == ["a"]
    pd.DataFrame({"bjd": TIME, "value": FLUX}).to_csv(tmp_path / "b.txt", index=False)
    with pytest.raises(rf.RepublicError, match="no flux column"):
        rf.read(tmp_path)


@needs_data
@doubtful
@pytest.mark.parametrize(
    ("pattern", "cameras", "kind"),
    [
        ("formats/ZTF*", 3, "bjd"),
        ("formats/mancini*", 8, "bjd"),
        ("formats/light*", 8, "hjd"),
        ("formats/j1407*", 5, "jd"),
    ],
)
def test_public_tables_need_no_options(pattern, cameras, kind):
    star = rf.read(DATA / pattern).correct("mean")
    assert (len(star.meta["CAMERAS"]), star.meta["TIME_KIND"]) == (cameras, kind)
    assert np.nanmax(star.flux.value) < 8


@needs_data
def test_real_astroimagej_tables():
    for path in (DATA / "astroimagej").iterdir():
        with warnings.catch_warnings(action="ignore"):
            expected = pd.read_csv(path, sep="\t").filter(regex="^rel_flux_T").iloc[:, 0]
        assert_allclose(rf.read(path)[0].flux.value, expected)
