"""A reader invents no camera, and uses or names whatever could matter."""

import re
import warnings
import zipfile

import h5py
import lightkurve as lk
import numpy as np
import openpyxl
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from helpers import DATA, needs_data
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

RNG = np.random.default_rng(0)
TIME = 2460500.5 + np.arange(120) / 512
FLUX, OTHER = (1 - 0.012 * (np.abs(np.arange(120) - 60) < 20) + RNG.normal(0, 1e-3, (2, 120))).round(6)
MAG = 12 - 2.5 * np.log10(FLUX)
BAD = np.arange(120) % 20 == 3


@pytest.fixture
def read(tmp_path):
    def reading(columns, above="", name="a.csv", **options):
        (tmp_path / name).write_text(above + pd.DataFrame(columns).to_csv(index=False))
        return rf.read(tmp_path / name, **options)

    return reading


def write_fits(path, tables, **cards):
    hdus = [fits.table_to_hdu(Table(columns)) for columns in tables.values()]
    for hdu, name in zip(hdus, tables, strict=True):
        hdu.header.update(cards, EXTNAME=name)
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    return path


@pytest.mark.parametrize("seed", range(30))
def test_a_column_computed_from_the_others_changes_nothing(read, seed):
    rng = np.random.default_rng(seed)
    time = TIME[0] + np.arange(rng.integers(60, 400)) / 512
    flux = 1.0 * rng.poisson(10 ** rng.uniform(4, 7) * (1 - 0.02 * (np.abs(time - time.mean()) < 0.03)))
    columns = {"BJD": time, "flux": flux, "flux_err": np.sqrt(flux).round(1)}
    mag = 25 - 2.5 * np.log10(flux)
    formulas = [
        mag.round(3),
        mag.round(2),
        (1000 * mag).round(),
        np.sqrt(flux).round(),
        flux // 500,
        flux / flux.mean(),
    ]
    formulas += [
        np.where(flux > np.median(flux), "high", "low"),
        pd.qcut(flux, 5, list("vwxyz")),
        (time % 0.02).round(2),
    ]
    name = rng.choice(["mag", "Vmag", "snr", "level", "norm_flux", "phase", "kind", "n", "y"])
    with warnings.catch_warnings(action="ignore"):
        lc = read(columns | {name: formulas[seed % len(formulas)]})
    assert (lc.cameras, lc[0].meta["COLUMNS"]["flux_err"]) == (["a"], "flux_err")
    assert_array_equal(lc[0].flux.value, flux)
    assert_array_equal(lc[0].time.jd, time)


def test_a_copy_of_the_flux_is_no_trend(read):
    lc = read({"BJD": TIME, "flux": FLUX, "x": OTHER, "y": MAG})
    assert rf.trend_provider("external").trends(lc).names["a"] == ["x"]


def test_dmag_beside_mag_is_its_error_unless_it_follows_it(read):
    assert read({"BJD": TIME, "mag": MAG, "dmag": OTHER / 100})[0].meta["COLUMNS"]["flux_err"] == "dmag"
    with pytest.raises(rf.RepublicError, match="could be the flux"):
        read({"BJD": TIME, "mag": MAG, "dmag": MAG - 11})


def test_an_instrumental_magnitude_is_no_instrument(read):
    assert len(read({"BJD": TIME, "flux": FLUX, "inst": MAG - 20})) == 1


@pytest.mark.parametrize("name", ["instr", "Telescope_name", "filtercode", "obs_code"])
def test_names_that_say_camera(read, name):
    assert read({"BJD": TIME, "flux": FLUX, name: ["n"] * 60 + ["s"] * 60}).cameras == ["n", "s"]


def test_a_band_given_twice_is_one_camera(read):
    lc = read({"BJD": TIME, "Vmag": MAG, "V_flux": FLUX, "Imag": 11 - 2.5 * np.log10(OTHER)})
    assert [camera.meta["FILTER"] for camera in lc] == ["V", "I"]


def test_two_files_of_one_measurement_are_named(read, tmp_path):
    read({"BJD": TIME, "flux": FLUX}, name="raw.csv")
    read({"BJD": TIME, "flux": OTHER}, name="other.csv")
    assert len(rf.read(tmp_path)) == 2
    read({"BJD": TIME, "flux": 9 * FLUX * (1 + (TIME - TIME[0]) / 9)}, name="tilted.csv")
    with pytest.warns(
        rf.RepublicWarning, match="raw.csv and .*tilted.csv have the same times and nearly the same noise"
    ):
        rf.read(tmp_path)


def test_empty_columns_are_never_chosen(read):
    empty = dict.fromkeys(["BJD", "flux", "flux_err", "camera", "quality", "mag_err"], np.nan)
    camera = read(empty | {"JD": TIME, "mag": MAG, "err": 0.01})[0]
    assert camera.meta["COLUMNS"] == {"time": "jd [JD (UTC)]", "flux": "mag [mag]", "flux_err": "err", "trends": ""}
    with pytest.raises(rf.RepublicError, match='"flux": empty'):
        read({"JD": TIME, "airmass": OTHER, "flux": np.nan})


@pytest.mark.parametrize(
    "first", ["f0.fits,{t},{f},start, some haze", "f0.fits,{t}", "f0.fits,{t},sat,x", "f0.fits,,,ok"]
)
def test_a_faulty_first_row_is_named(tmp_path, first):
    rows = [f"f{n}.fits,{t:.6f},{f},ok" for n, (t, f) in enumerate(zip(TIME, FLUX, strict=True))]
    (tmp_path / "a.csv").write_text(
        "\n".join(["file,BJD,flux,note", first.format(t=TIME[0], f=FLUX[0]), *rows[1:], ""])
    )
    with warnings.catch_warnings(action="error"), pytest.raises((rf.RepublicError, rf.RepublicWarning), match="line 2"):
        rf.read(tmp_path)


def test_columns_marked_out_by_dashes_or_wide_gaps(tmp_path):
    table = Table({"MJD": TIME - 2400000.5, "flux": FLUX, "telescope": ["Las Cumbres", "TNT"] * 60})
    table.write(tmp_path / "a.txt", format="ascii.fixed_width_two_line")
    assert_array_equal(rf.read(tmp_path / "a.txt")["Las Cumbres"].flux.value, FLUX[::2])
    np.savetxt(tmp_path / "b.txt", np.c_[TIME, FLUX], header="BJD-TDB      norm. flux")
    assert_array_equal(rf.read(tmp_path / "b.txt")[0].flux.value, FLUX)


def test_numbers_stored_as_text_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("BJD", "Flux"), *zip(map(str, TIME), map(str, FLUX), strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_array_equal(rf.read(tmp_path)[0].flux.value, FLUX)


def test_one_star_in_several_spellings(read, tmp_path):
    read({"JD": TIME, "flux": FLUX, "Star Name": ["WASP-12", "wasp 12"] * 60})
    read({"JD": TIME, "flux": OTHER}, "# OBJECT = WASP-12 b\n", name="b.csv")
    assert len(rf.read(tmp_path)) == 2


ERRORS = 1e-3 * FLUX
IN_MAG = 1e-3 * 2.5 / np.log(10)
FORMATS = {
    "ATLAS": {"MJD": TIME - 2400000.5, "m": MAG, "dm": 1, "uJy": FLUX, "duJy": ERRORS, "F": "o", "err": 1 * BAD},
    "CDIPS": {"TMID_BJD": TIME, "IRM1": MAG, "IRE1": IN_MAG, "IRQ1": np.where(BAD, "X", "G")},
    "Gaia": {"transit_id": 1, "band": "G", "time": TIME - 2455197.5, "flux": FLUX, "flux_error": ERRORS}
    | {"rejected_by_photometry": False, "rejected_by_variability": BAD},
    "Lasair": {"JD": TIME, "unforced mag status": np.where(BAD, "limit", ["+ve", "positive"] * 60)}
    | {"unforced_mag": MAG, "unforced_mag_error": IN_MAG},
    "NASA": {"JD": TIME, "RELATIVE_MAGNITUDE": MAG, "MAGNITUDE_UNCERTAINTY": IN_MAG, "RELATIVE_FLUX": np.nan}
    | {"FLUX_UNCERTAINTY": np.nan, "flag": 1 * BAD},
    "TGLC": {"BJD": TIME, "psf_flux": FLUX, "err": ERRORS, "TESS_flags": 0, "TGLC_flags": 1 * BAD},
    "ZTF": {"hjd": TIME, "mag": MAG, "magerr": IN_MAG, "catflags": 32768 * BAD, "ccdid": 1 * BAD},
}


@pytest.mark.parametrize("name", FORMATS)
def test_known_formats(read, name):
    (camera,) = read(FORMATS[name])
    assert_allclose(camera.flux.value / camera.flux.value[0], FLUX / FLUX[0])
    assert_allclose(camera.flux_err.value / camera.flux.value, 1e-3)
    assert_allclose(camera.time.jd, TIME + (name == "ATLAS") * 15 / 86400, rtol=0, atol=1e-8)
    assert_array_equal(camera["quality"] != 0, BAD)


def test_asas_asks_for_its_aperture(read):
    columns = {"HJD": TIME - 2450000, "GRADE": np.where(BAD, "D", "B")}
    for n in range(3):
        columns |= {f"MAG_{n}": np.where(BAD, 29.999, MAG + n), f"MER_{n}": IN_MAG * (n + 1)}
    with pytest.raises(rf.RepublicError, match='"mag_0", "mag_1", "mag_2" could be the flux'):
        read(columns)
    with pytest.warns(rf.RepublicWarning, match="6 rows hold a placeholder"):
        camera = read(columns, flux="mag_2")[0]
    assert_allclose((camera.flux_err / camera.flux).value[~BAD], 3e-3)
    assert_allclose(camera.time.jd, TIME, rtol=0, atol=1e-8)
    assert_array_equal(camera["quality"] != 0, BAD)


def test_what_a_file_states_reaches_meta(read, tmp_path):
    plain = {"BJD": TIME, "flux": FLUX}
    Table(plain, meta={"exptime": 30, "filter": "Ic", "object": "XO-2"}).write(tmp_path / "a.ecsv")
    cameras = [
        read(plain, "#TYPE=EXOPLANET\n#STAR_NAME=XO-2\n#FILTER=Ic\n#EXPOSURE_TIME=30\n"),
        read(plain, "# Target: XO-2\n# Band: Ic\n# Exposure time (min): 0.5\n"),
        read(plain | {"exptime [ms]": 3e4, "filter": "Ic", "object": "XO-2"}),
        rf.read(write_fits(tmp_path / "a.fits", {"lc": plain}, EXPTIME=30.0, FILTER="Ic", OBJECT="XO-2")),
        rf.read(write_fits(tmp_path / "b.fits", {"lc": plain}, EXPOSURE=9e3, TIMEDEL=30.0, BAND="Ic", OBJECT="XO-2")),
        rf.read(tmp_path / "a.ecsv"),
    ]
    assert {tuple(lc[0].meta[key] for key in ("EXPTIME", "FILTER", "OBJECT")) for lc in cameras} == {(30, "Ic", "XO-2")}
    assert "EXPTIME" not in read(plain | {"exposure": np.arange(120)})[0].meta


def test_magnitudes_keep_their_common_scale(read, tmp_path):
    read({"BJD": TIME, "mag": MAG})
    read({"BJD": TIME, "mag": 14.5 - 2.5 * np.log10(OTHER), "mag_err": IN_MAG}, name="b.csv")
    a, b = rf.read(tmp_path)
    assert_allclose(b.flux.value / a.flux.value, 0.1 * OTHER / FLUX)
    assert_allclose(b.flux_err.value / b.flux.value, 1e-3)
    assert_allclose(a.meta["MAG_ZERO"] - 2.5 * np.log10(a.flux.value), MAG)
    assert a.meta["FROM_MAGNITUDES"]


def test_files_of_one_name_in_two_filters_are_not_joined(read, tmp_path):
    for n, band in enumerate("BI"):
        read({"BJD": TIME + n, "flux": FLUX, "telescope": "t"}, f"# FILTER = {band}\n", name=f"{n}.csv")
    assert rf.read(tmp_path).cameras == ["t B", "t I"]


@needs_data
def test_crowding_is_named():
    path = next(DATA.glob("tess-s1/*31508244*"))
    with pytest.warns(rf.RepublicWarning, match=re.escape(f"{fits.getval(path, 'CROWDSAP', 1):.1%}")):
        assert rf.read(path)[0].meta["EXPTIME"] == pytest.approx(120)
    with warnings.catch_warnings(action="error", category=rf.RepublicWarning):
        rf.read(path, flux="pdcsap_flux")


@pytest.mark.parametrize(
    ("name", "zero", "text", "kind"),
    [
        ("JD", 0, "Heliocentric Julian Day", "hjd"),
        ("JD", 0, "Geocentric Julian Day", "jd"),
        ("Time", 2457000, "BJD_TDB - 2457000", "bjd"),
        ("MJD", 2400000.5, "Barycentric date", "bjd"),
        ("JD", 0, "Julian date, not heliocentric", "jd"),
        ("Time", 0, "Time of observation", "days"),
    ],
)
def test_a_time_column_s_description_is_followed(tmp_path, name, zero, text, kind):
    table = Table({name: TIME - zero, "flux": FLUX}, descriptions={name: text})
    table.write(tmp_path / "a.ecsv")
    Table(table.as_array(), meta={"keywords": {"TIME_REFERENCE_FRAME": {"value": text}}}).write(
        tmp_path / "a.tbl", format="ipac"
    )
    for path in tmp_path.iterdir():
        camera = rf.read(path)[0]
        assert camera.meta["TIME_KIND"] == kind
        assert_allclose(camera.time.jd, TIME, rtol=0, atol=1e-6)


@pytest.mark.parametrize("how", ["to_fits", "write"])
def test_what_libraries_write_by_default_is_no_statement(read, tmp_path, how):
    getattr(lk.LightCurve(time=Time(TIME, format="jd", scale="tdb"), flux=OTHER), how)(tmp_path / "b.fits")
    with pytest.raises(rf.RepublicError, match="time_format="):
        rf.read(tmp_path, coordinates=(280, -10))
    assert_allclose(rf.read(tmp_path, coordinates=(280, -10), time_format="bjd")[0].time.jd, TIME, rtol=0, atol=1e-8)
    read({"BJD": TIME, "flux": FLUX})
    with pytest.warns(rf.RepublicWarning, match="b.fits"):
        rf.read(tmp_path)


def test_a_fits_column_s_own_zero_is_added(tmp_path):
    columns = {"TIME": 2 * (TIME - TIME[0]), "FLUX": FLUX}
    cards = {"MJDREF": 60499.0, "TCTYP1": "TDB", "TCUNI1": "d", "TCRVL1": 1.0, "TCDLT1": 0.5}
    assert_allclose(
        rf.read(write_fits(tmp_path / "a.fits", {"lc": columns}, **cards))[0].time.jd, TIME, rtol=0, atol=1e-8
    )


@pytest.mark.parametrize(
    ("remark", "scale"), [("in UTC", "utc"), ("converted from UTC", "tdb"), ("began 03:15 UTC", "tdb")]
)
def test_a_remark_gives_a_scale_only_if_it_is_the_column_s(read, remark, scale):
    assert read({"BJD": TIME, "flux": FLUX}, f"# BJD: {remark}\n")[0].time.scale == scale


def test_one_implausible_date_is_named(read):
    with pytest.raises(rf.RepublicError, match=r"line 5\), which is no plausible date"):
        read({"BJD": np.where(BAD, 0, TIME), "flux": FLUX})


def test_cdips_through_lightkurve(tmp_path):
    path = write_fits(
        tmp_path / "a.fits", {"LIGHTCURVE": pd.DataFrame(FORMATS["CDIPS"]).to_records(False).astype("f8,f8,f8,S1")}
    )
    with fits.open(path, "update") as hdus:
        hdus[0].header.update(TELESCOP="TESS", ORIGIN="CDIPS", TIMESYS="TDB")
        for n, name in enumerate(FORMATS["CDIPS"]):
            hdus[1].columns[n].name = name
    with pytest.warns(rf.RepublicWarning, match="left out 6 flagged rows"):
        assert_allclose(rf.read(path, format="mission", flux="irm1")[0].time.jd, TIME[~BAD], rtol=0, atol=1e-8)


@pytest.mark.parametrize("zipped", [False, True])
def test_platonium_s_pipeline(tmp_path, zipped):
    for stem in (f"000000001_Ncam{group}.1_Q1" for group in (1, 2)):
        with h5py.File(tmp_path / f"{stem}_LIGHTCURVE_L1A_IMAGETTE.hdf5", "w") as file:
            series = {
                "ONBOARD_TIME": 25.0 * np.arange(120),
                "FLUX": FLUX,
                "STATUS": 0 * BAD,
                "IMAGETTE_OUTLIERS_NB": 2 * BAD,
            }
            file.update({f"FLUX_TS/{name}": values for name, values in series.items()})
        for side in ("COB_OG", "E-SKYPOS_L1A", "target_star", "inverse_psf", "LIGHTCURVE_L0", "E-LIGHTCURVE_L1A"):
            h5py.File(tmp_path / f"{stem}_{side}.hdf5", "w").close()
        (tmp_path / f"{stem}.yaml").write_text("General: 1\n")
        pd.DataFrame({"mag": [10.5]}).to_feather(tmp_path / f"{stem}.table")
        for path in list(tmp_path.glob(f"{stem}*")) * zipped:
            with zipfile.ZipFile(tmp_path / f"{stem}.zip", "a") as archive:
                archive.write(path, path.name)
            path.unlink()
    for lc in (rf.read(tmp_path), rf.read(tmp_path / "*")):
        assert (lc.cameras, lc[1].meta["MAGNITUDE"]) == (["1.1", "2.1"], 10.5)
        assert_array_equal(lc[1]["quality"] != 0, BAD)
