"""Times keep their meaning from file to result."""

import lightkurve as lk
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from helpers import DATA, doubtful, needs_data
from numpy.testing import assert_allclose

import republic_fw as rf

DAYS = np.arange(30) / 1440


@pytest.fixture
def write(tmp_path):
    def write(name, column, values):
        rows = np.column_stack([values, np.random.default_rng(list(name.encode())).normal(1, 1e-3, 30)])
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",", header=f"{column},flux", comments="")
        return tmp_path / f"{name}.csv"

    return write


@pytest.mark.parametrize(
    ("column", "unit", "values", "header", "mjd", "scale", "kind"),
    [
        ("TIME", None, DAYS * 86400, {"MJDREF": 6e4}, 6e4, "utc", "jd"),
        ("TIME", "ms", DAYS * 864e5, {"MJDREFI": 60000, "MJDREFF": 0.25, "TIMESYS": "TT"}, 60000.25, "tt", "jd"),
        (
            "TIME",
            None,
            DAYS * 24,
            {"JDREF": 2460000.5, "TIMEUNIT": "h", "TIMEOFFS": 6, "TREFPOS": "HELIOCENTER"},
            60000.25,
            "utc",
            "hjd",
        ),
        (
            "TIME",
            "d",
            DAYS,
            {"MJDREF": 6e4, "TIMEZERO": 21600, "TIMESYS": "TCB", "TIMEREF": "SOLARSYSTEM"},
            60000.25,
            "tcb",
            "bjd",
        ),
        ("TIME", "s", DAYS * 86400, {"DATEREF": "2023-02-25T00:00:00", "TIMESYS": "TAI"}, 6e4, "tai", "jd"),
        ("MJD", "d", 6e4 + DAYS, {"TIMESYS": "TT"}, 6e4, "tt", "jd"),
        ("BJD", "d", DAYS, {"BJDREFI": 2460000, "BJDREFF": 0.5}, 6e4, "tdb", "bjd"),
        ("BJD", "d", 2460000.5 + DAYS, {"BJDREFI": 2457000}, 6e4, "tdb", "bjd"),
    ],
)
def test_fits_keywords(tmp_path, column, unit, values, header, mjd, scale, kind):
    table = fits.BinTableHDU.from_columns(
        [fits.Column(column, "D", unit, array=values), fits.Column("FLUX", "D", array=9 + DAYS)]
    )
    table.header.update(header)
    table.writeto(tmp_path / "a.fits")
    camera = rf.read(tmp_path)[0]
    assert (camera.time.scale, camera.meta["TIME_KIND"]) == (scale, kind)
    assert_allclose(camera.time.mjd, mjd + DAYS, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("column", "start", "option"),
    [
        ("J.D.-2400000", 60000.5, None),
        ("t", 10000.5, "bjd-2450000"),
        ("MJD-50000", 10000, None),
        ("HJD-2450000", 10000.5, "bjd"),
        ("BJD", 2460000.5, "bjd-2450000"),
    ],
)
def test_offsets_are_honoured(write, column, start, option):
    assert rf.read(write("a", column, start + DAYS), time_format=option)[0].time.jd[0] == pytest.approx(
        2460000.5, abs=1e-8
    )


@pytest.mark.parametrize(
    ("column", "start", "words"), [("time", 2460000.5, "in UTC"), ("JD", 10000.5, "shortened by 2450000")]
)
def test_open_times_follow_the_other_files_with_a_warning(write, column, start, words):
    files = write("a", "JD", 2460000.5 + DAYS), write("bb", column, start + DAYS)
    with pytest.warns(rf.RepublicWarning, match=words):
        lc = rf.read(files)
    assert abs((lc[1].time - lc[0].time).sec).max() < 1e-3


def test_cameras_put_together_in_memory_are_checked_too(write):
    jd, bjd, bare = (rf.read(write(name, name, 2460000.5 + DAYS))[0] for name in ("JD", "BJD", "time"))
    with pytest.raises(rf.RepublicError, match='JD in "cam1" and BJD in "cam2"'):
        rf.MultiCameraLightCurve([jd, bjd], ["cam1", "cam2"]).correct()
    with pytest.raises(rf.RepublicError, match="mix kinds of date"):
        rf.Survey.from_lightcurves([jd, bjd])
    with pytest.warns(rf.RepublicWarning, match="69 s"):
        rf.MultiCameraLightCurve([jd, bare]).correct("mean")


@pytest.mark.parametrize("ending", ["csv", "ecsv", "fits"])
def test_results_say_their_kind_and_keep_their_name(write, tmp_path, ending):
    lc = rf.read(write("a", "HJD", 2460000.5 + DAYS))
    lc[0].meta["OBJECT"] = "\u03b1 Cen"
    (fit := lc.fit("mean")).write(tmp_path / f"star.{ending}")
    again = rf.read(tmp_path / f"star.{ending}")[0]
    assert (again.meta["TIME_KIND"], again.time.scale) == ("hjd", "utc")
    assert ending == "csv" or again.meta["OBJECT"] == "\u03b1 Cen"
    assert fit.plot().subfigs[0].get_supxlabel().startswith("HJD (UTC)")
    assert lc.plot().get_xlabel().startswith("HJD (UTC)")
    assert rf.Survey.from_lightcurves([lc]).correct("mean", progress=False)[0].meta["TIME_KIND"] == "hjd"


def test_mixed_dates_are_converted_given_the_star(write):
    star, site = SkyCoord(154.908, -9.806, unit="deg"), EarthLocation.from_geodetic(-16.5, 28.3, 2390)
    with iers.conf.set_temp("auto_download", False):
        time = Time(2458168.5 + DAYS, format="jd", scale="utc", location=site)
        hjd, bjd = time + time.light_travel_time(star, "heliocentric"), time.tdb + time.light_travel_time(star)
    files = [write(name, name, dates.jd) for name, dates in (("JD", time), ("HJD", hjd), ("BJD", bjd))]
    for where, place, seconds in ((star, site, 1e-3), ("10:19:37.92 -09:48:21.6", None, 0.025)):
        for camera in rf.read(files, coordinates=where, site=place):
            assert_allclose(camera.time.jd, bjd.jd, rtol=0, atol=seconds / 86400)
    lc = rf.MultiCameraLightCurve(rf.read(files[0]), trends=[DAYS]).to_bjd((154.908, -9.806))
    assert_allclose(lc.trends.time["JD"].jd, lc[0].time.jd, rtol=0, atol=1e-9)
    with pytest.raises(rf.RepublicError, match="cannot be converted"):
        rf.MultiCameraLightCurve([lk.LightCurve(time=DAYS, flux=1 + DAYS)]).to_bjd(star)


@needs_data
@doubtful
def test_conversion_agrees_with_astroimagej():
    path = next((DATA / "astroimagej").glob("*gp*"))
    theirs = rf.read(path)[0]
    ours = rf.read(path, time="JD_UTC", coordinates=(15 * theirs["ra"][0], theirs["dec"][0]))[0]
    assert abs((ours.time - theirs.time).sec).max() < 1
