"""The rules that the table reader keeps, whatever the file."""

import warnings
from contextlib import nullcontext

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from helpers import DATA, needs_data
from numpy.testing import assert_allclose

import republic_fw as rf

TIME = 2460500.6 + np.arange(60) / 720
FLUX = (1 + np.random.default_rng(0).normal(0, 3e-4, 60) - 0.02 * (np.abs(np.arange(60) - 30) < 10)).round(6)
AAVSO = [
    f"EXAMPLE,{t:.5f},{12 / f:.4f},0.001,V,NO,STD,105,11.0,110,11.5,1.2,na,X1,na"
    for t, f in zip(TIME, FLUX, strict=True)
]


@pytest.fixture
def read(tmp_path):
    def reading(lines, end="\n", name="night.txt", **options):
        (tmp_path / name).write_text("\n".join(lines) + end)
        return rf.read(tmp_path / name, **options)

    return reading


def rows(*columns, separator=","):
    cells = (
        [f"{cell:.6f}" if isinstance(cell, float) else str(cell) for cell in row] for row in zip(*columns, strict=True)
    )
    return list(map(separator.join, cells))


@pytest.mark.parametrize("seed", range(40))
def test_a_foreign_line_is_named_or_changes_nothing(read, seed):
    rng = np.random.default_rng(seed)
    separator, at = rng.choice(list(",;\t ")), rng.integers(1, 62)
    lines = [separator.join(["BJD", "flux", "airmass"]), *rows(TIME, FLUX, TIME % 1 + 1, separator=separator)]
    foreign = [["cloud"], ["# a", "short", "remark"], ["Total", "59.6", "1.2"], ["# BJD", "airmass", "flux"], [""]]
    foreign += [["2460500.7", "0.9"], ["BJD", "airmass", "flux"], ['"'], ["2460500.71", "sat", "1.5"], lines[:1]]
    lines.insert(at, separator.join(foreign[seed % len(foreign)]))
    try:
        assert_allclose(read(lines)[0].flux.value, FLUX)
        assert seed % len(foreign) != 3 or at == 1
    except rf.RepublicError as error:
        assert f"line {at + 1}" in str(error)


@pytest.mark.parametrize("seed", range(15))
def test_quotation_marks_in_notes_lose_no_row(read, seed):
    rng = np.random.default_rng(seed)
    separator = rng.choice(list(",;\t "))
    notes = rng.choice(["ok", '3"', '"two\nlines"', '"a ""b"", c"', '"whole"'], 60).astype(object)
    notes[:: 60 // 20] = [f"n{n}" for n in range(20)]
    columns = {"BJD": TIME, "flux": FLUX, "note": notes}
    order = rng.permutation(list(columns))

    def lines():
        return [separator.join(order), *rows(*(columns[name] for name in order), separator=separator)]

    assert_allclose(read(lines())[0].flux.value, FLUX)
    notes[rng.integers(59) :][: 1 + seed % 3] = ['"thin', '"'][seed % 2]
    with pytest.raises(rf.RepublicError, match=r"quotation mark|line \d+"):
        read(lines())


def test_a_heading_on_two_lines(read):
    camera = read(['BJD,"flux\n(ppt)",airmass', *rows(TIME, 1e3 * (FLUX - 1), TIME % 1)])[0]
    assert_allclose(camera.flux.value, FLUX)


@pytest.mark.parametrize("summary", [np.sum, np.mean])
def test_a_row_of_totals_is_refused(read, summary):
    with pytest.raises(rf.RepublicError, match=r"line 62\) is the (sum|mean)"):
        read(["BJD,flux", *rows(*(np.append(column, summary(column)) for column in (TIME, FLUX)))])


@pytest.mark.parametrize("cut", range(1, 9))
def test_a_last_line_that_is_cut_short_is_named(read, cut):
    *lines, last = ["BJD,flux", *rows(TIME, FLUX)]
    assert len(read([*lines, last], end="")[0]) == 60
    with pytest.warns(rf.RepublicWarning, match="line 61, the last, is cut short"):
        assert_allclose(read([*lines, last[:-cut]], end="")[0].flux.value, FLUX[:-1])


def test_text_among_a_trend_s_numbers_is_named(read):
    with pytest.warns(rf.RepublicWarning, match=r'"airmass" has text.*"dome".*line 9'):
        lc = read(["BJD,flux,airmass", *rows(TIME, FLUX, [*[1.5] * 7, "dome", *[1.25] * 52])])
    assert np.isnan(lc[0]["airmass"]).sum() == 1


@pytest.mark.parametrize("remark", ["# first night of run", "# time of flux jump", "#NOTES=thin cloud at dawn"])
@pytest.mark.parametrize("header", ["BJD flux flux_err airmass", "# BJD flux flux_err airmass"])
def test_a_remark_is_no_header(read, header, remark):
    lines = rows(TIME, FLUX, FLUX / 1e3, TIME % 1, separator=" ")
    assert_allclose(read([header, remark, *lines])[0].flux.value, FLUX)


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("image_flux", "peak_flux"),
        ("signal_flux", "refflux"),
        ("rel_flux_T1_n", "rel_flux_T2"),
        ("rel_flux_T1_dfn", "Source-Sky_T1"),
    ],
)
def test_the_flux_is_found_by_its_words_and_shown(read, name, other):
    lc = read([f"BJD_TDB,{other},{name},fwhm", *rows(TIME, FLUX[::-1] / 2, FLUX, TIME % 1)])
    assert_allclose(lc[0].flux.value, FLUX)
    assert f"time = bjd_tdb [BJD (TDB)]; flux = {name.lower()} [linear]; flux_err = none; trends = fwhm" in repr(lc)


def test_a_close_call_is_a_question(read):
    with pytest.raises(rf.RepublicError, match='"psf_flux", "aper_flux" could be the flux'):
        read(["BJD,psf_flux,aper_flux", *rows(TIME, FLUX, FLUX)])


@pytest.mark.parametrize("column", ["filter", "Observer Code", "setup", "chip"])
@pytest.mark.parametrize("labels", ["gi", "1122"])
def test_flux_that_alternates_with_a_label_is_several_cameras(read, column, labels):
    label = np.resize(list(labels), 60)
    lines = [
        f"BJD,flux,telescope,{column}",
        *rows(TIME, FLUX * np.where(label == label[0], 900, 540), ["n"] * 60, label),
    ]
    by_the_data = pytest.warns(rf.RepublicWarning, match=rf'camera=\["telescope", "{column}"\]')
    with by_the_data if column in ("setup", "chip") else nullcontext():
        assert [len(camera) for camera in read(lines)] == [30, 30]
    assert len(read(lines, camera=False)) == 1


def test_a_label_that_the_flux_ignores_or_that_never_returns_splits_nothing(read):
    with pytest.warns(rf.RepublicWarning, match='"dither" may tell cameras'):
        assert len(read(["BJD,flux,dither,low", *rows(TIME, FLUX, np.arange(60) % 3, FLUX < 0.99)], quality=False)) == 1


def test_blank_cells_do_not_set_a_cadence(read):
    lines = [
        f"{t + j * 1e-4:.6f}," + "," * j + f"{f}" + "," * (1 - j)
        for t, f in zip(TIME, FLUX, strict=True)
        for j in (0, 1)
    ]
    assert [len(camera) for camera in read(["BJD,g_flux,r_flux", *lines])] == [60, 60]


@pytest.mark.parametrize(
    ("header", "values", "error"),
    [
        ("mag,mag_err (mmag)", 12 - 2.5 * np.log10(FLUX), 1.0857),
        ("mag [mmag],mag_err", -2500 * np.log10(FLUX), 1.0857),
        ("flux,flux_err (ppm)", 70 * FLUX, 1000.0),
        ("flux,flux_err_percent", FLUX, 0.1),
        ("flux (Jy),flux_err (mJy)", FLUX, 1.0),
    ],
)
def test_an_error_s_own_unit_is_followed(read, header, values, error):
    camera = read([f"BJD,{header}", *rows(TIME, values, [error] * 60)])[0]
    assert_allclose(camera.flux_err.value / camera.flux.value, 1e-3, rtol=0.025)


def test_aavso_reports(read, tmp_path):
    top = ["#TYPE=EXTENDED", "#DELIM=,", "#DATE=JD"]
    names = "#STARID,DATE,MAGNITUDE,MAGERR,FILTER,TRANS,MTYPE,CNAME,CMAG,KNAME,KMAG,AIRMASS,GROUP,CHART,NOTES"
    for lines in ([*top, names, *AAVSO], [line.replace(",", "!") for line in top + AAVSO]):
        assert_allclose(read(lines)[0].flux_err.value / read(lines)[0].flux.value, 0.921e-3, rtol=1e-3)
    read([line.replace("EXAMPLE", "OTHER") for line in top + AAVSO], name="other.txt")
    with pytest.raises(rf.RepublicError, match="2 different stars"):
        rf.read(tmp_path)
    with pytest.raises(rf.RepublicError, match="line 54 changes #DATE"):
        read([*top, *AAVSO[:50], "#DATE=HJD", *AAVSO[50:]])


def test_a_column_of_times_that_few_rows_fill_is_passed_over(read):
    assert len(read(["JD,flux,HJD", *rows(TIME, FLUX, [""] * 55 + list(TIME[55:]))])[0]) == 60


@pytest.mark.parametrize(
    ("name", "zero", "scale"),
    [("GJD-2450000", 2450000, "utc"), ("Time (UTC)", 0, "utc"), ("time-2460000", 2460000, "tdb")],
)
def test_a_column_s_name_gives_its_offset_and_scale(read, name, zero, scale):
    time = read([f"{name},flux", *rows(TIME - zero, FLUX)])[0].time
    assert time.scale == scale
    assert_allclose(time.jd, TIME, rtol=0, atol=1e-6)


SECONDS = (TIME - TIME[0]) * 86400


@pytest.mark.parametrize(
    ("columns", "cards", "kind"),
    [
        ({"TIME": SECONDS - 60}, {"JDREF": TIME[0], "TIMEPIXR": 0.0, "TIMEDEL": 120.0}, "jd utc"),
        ({"TIME": SECONDS + 60}, {"JDREF": TIME[0], "TIMEPIXR": 1.0, "TIMEDEL": 120.0}, "jd utc"),
        ({"TIME": SECONDS, "MJD": TIME - 2400000.5}, {"MJDREF": 60500.0, "TIMEZERO": 8640.0}, "jd utc"),
        ({"TIME": TIME}, {"JDREF": 0.0, "TIMESYS": "UTC", "TCTYP2": "TDB", "TRPOS2": "BARYCENT"}, "bjd tdb"),
    ],
)
def test_fits_time_keywords(tmp_path, columns, cards, kind):
    hdu = fits.table_to_hdu(Table({"FLUX": FLUX} | columns))
    hdu.header.update(cards)
    hdu.writeto(tmp_path / "a.fits")
    camera = rf.read(tmp_path / "a.fits")[0]
    assert f"{camera.meta['TIME_KIND']} {camera.time.scale}" == kind
    assert_allclose(camera.time.jd, TIME, rtol=0, atol=1e-8)


@pytest.mark.parametrize("ending", ["fits", "ecsv"])
@pytest.mark.parametrize("name", ["time", "HJD"])
def test_astropy_s_times(tmp_path, ending, name):
    Table({name: Time(TIME, format="jd", scale="tt"), "flux": FLUX}).write(tmp_path / f"a.{ending}")
    camera = rf.read(tmp_path / f"a.{ending}")[0]
    assert (camera.time.scale, camera.meta.get("TIME_KIND") == "hjd") == ("tt", name == "HJD")
    assert_allclose(camera.time.jd, TIME, rtol=0, atol=1e-8)


def test_a_votable_s_timesys(read):
    cells = "".join(f"<TR><TD>{t - 2400000.5:.8f}</TD><TD>{f}</TD></TR>" for t, f in zip(TIME, FLUX, strict=True))
    lines = [
        '<?xml version="1.0"?><VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3"><RESOURCE>',
        '<TIMESYS ID="c" refposition="HELIOCENTER" timescale="TT" timeorigin="MJD-origin"/><TABLE>',
        '<FIELD name="time" datatype="double" unit="d" ref="c"/><FIELD name="flux" datatype="double"/>',
        f"<DATA><TABLEDATA>{cells}</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>",
    ]
    camera = read(lines)[0]
    assert (camera.meta["TIME_KIND"], camera.time.scale) == ("hjd", "tt")
    assert_allclose(camera.time.jd, TIME, rtol=0, atol=1e-7)


def test_tables_that_are_not_used_are_named(tmp_path):
    tables = {"lc": {"BJD": TIME, "flux": FLUX}, "gti": {"start": [0.0], "stop": [1.0]}}
    hdus = [fits.BinTableHDU(Table(columns), name=name) for name, columns in tables.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "a.fits")
    with pytest.warns(rf.RepublicWarning, match='not used: "gti"'):
        rf.read(tmp_path / "a.fits")


@needs_data
def test_muscat2_s_pipeline_and_a_column_of_bandpasses():
    path = DATA / "formats" / "toi03629.01_211024_chromatic_k.fits"
    camera = rf.read(path)[3]
    assert_allclose(camera.flux.value, fits.getdata(path, "flux_z_s")["flux_rel"])
    assert_allclose(camera["xshift"], fits.getdata(path, "aux_z_s")["xshift"])
    assert rf.read(DATA / "nights" / "kepler1627-210807").cameras == list("girz")


@pytest.mark.parametrize("names", [["north\ndome", "south"], ["1.1", "1.10"], ["nan", ' "a" '], ["=1", "#,\r#"]])
def test_our_csv_keeps_any_names(tmp_path, names):
    curves = [lk.LightCurve(time=TIME, flux=flux) for flux in (FLUX, FLUX[::-1])]
    rf.MultiCameraLightCurve(curves, names).write(tmp_path / "a.csv")
    assert rf.read(tmp_path / "a.csv").cameras == names


def test_a_star_as_plain_text(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        fit = rf.MultiCameraLightCurve.from_arrays(TIME, [FLUX, FLUX[::-1]], cameras=["é\n1", "b"]).fit()
    fit.write(tmp_path / "star.txt")
    assert_allclose(np.loadtxt(tmp_path / "star.txt")[:, :2].T, [TIME, fit.lightcurve.flux.value], rtol=1e-15)
    assert_allclose(rf.read(tmp_path / "star.txt")[0].flux_err.value, fit.lightcurve.flux_err.value)


def test_comparisons_that_differ_only_in_brackets_are_told_apart(tmp_path):
    time = 2460000.5 + np.arange(60) / 1440
    cloud = 1 + 0.1 * np.sin(np.arange(60) / 5)
    noise = np.random.default_rng(0).normal(1, 1e-3, (3, 60))
    rows = np.column_stack([time, *(1e4 * noise * [cloud, np.ones(60), cloud])])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="bjd_tdb,flux,comp(1),comp(2)", comments="")
    lc = rf.read(tmp_path / "a.csv")
    assert lc.differential(["COMP(2)"])[0].flux.value.std() < 30
    for heading in ("comp", "comp(3)"):
        with pytest.raises(rf.RepublicError, match="Name the comparison stars"):
            lc.differential([heading])


@pytest.mark.parametrize("words", [("Y", "N"), ("True", "False"), ("yes", ""), ("1", "0")])
def test_saturated_frames_are_left_out_however_they_are_marked(words, tmp_path):
    flux = np.random.default_rng(0).normal(1e4, 10, 60)
    rows = [f"{2460000.5 + k / 1440},{flux[k]},{words[k % 6 != 0]}" for k in range(60)]
    (tmp_path / "a.csv").write_text("\n".join(["bjd_tdb,flux,saturated", *rows]))
    with pytest.warns(rf.RepublicWarning, match="saturated in 10 frames"):
        assert np.isfinite(rf.read(tmp_path / "a.csv").correct("mean").flux).sum() == 50
