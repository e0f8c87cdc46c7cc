import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf
from republic_fw.files import content

TIME, FLUX = 2459000.5 + np.arange(6) / 1024, np.array([1.0125, 0.9975, 1.5, 1.0, np.nan, 0.75])
ROWS = [f"{t!r},{f!r},0.01,{c}" for t, f, c in zip(TIME.tolist(), FLUX.tolist(), "aéaéaé", strict=True)]
CLEAN = "\n".join(["BJD,Flux,Flux_Err,Camera", *ROWS, ""])

VARIANTS = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark).encode() for mark in ("\t", ";", "|", " ", "   ", ", ")},
    **{f"decimal commas {mark!r}": CLEAN.replace(",", mark).replace(".", ",").encode() for mark in ";\t "},
    **{f"line end {mark!r}": CLEAN.replace("\n", mark).encode() for mark in ("\r\n", "\r", "\n\n", "\n,,,\n", ",\n")},
    "title": f"Night 3, run 2, 2020\n\n{CLEAN}".encode(),
    "padded title": f"My star,,,\n{CLEAN}".encode(),
    "comments": f"# seen by me\n# {CLEAN}# the end, 1, 2".encode(),
    "case": CLEAN.replace("BJD,Flux,Flux_Err", "bjd,FLUX,flux err").encode(),
    "units": CLEAN.replace("Camera\n", "Camera\n[d],[-],[-],[-]\n").encode(),
    "quoted": "\n".join(",".join(f'"{c}"' for c in line.split(",")) for line in CLEAN.splitlines()).encode(),
    "empty cell": CLEAN.replace("nan", "").encode(),
    "N/A": CLEAN.replace("nan", "N/A").encode(),
    "joined": CLEAN.replace(ROWS[3], f"BJD,Flux,Flux_Err,Camera\n{ROWS[3]}").encode(),
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "night.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
        return rf.read(tmp_path / "night.dat", **options)

    return read


def assert_clean(lc, names=("a", "é")):
    assert lc.cameras == list(names)
    for j, camera in enumerate(lc):
        assert camera.colnames == ["time", "flux", "flux_err"]
        assert_array_equal(camera.time.value, TIME[j::2])
        assert_array_equal(camera.flux.value, FLUX[j::2])
        assert_array_equal(camera.flux_err.value, 0.01)


@pytest.mark.parametrize("variant", VARIANTS)
def test_ordinary_files_read_like_clean_ones(read, variant):
    assert_clean(read(VARIANTS[variant]))


@pytest.mark.parametrize("kind", ["fits", "ascii.ecsv", "ascii.ipac"])
@pytest.mark.parametrize("compressed", [False, True])
def test_astropy_s_formats(read, tmp_path, kind, compressed):
    Table({"BJD": TIME, "FLUX": FLUX, "FLUX_ERR": [0.01] * 6, "CAMERA": list("ababab")}).write(
        tmp_path / "t", format=kind
    )
    data = (tmp_path / "t").read_bytes()
    assert_clean(read(gzip.compress(data) if compressed else data), "ab")


def test_zip_and_time_columns(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    assert_clean(rf.read(tmp_path / "a.zip"))
    Table({"time": Time(TIME - 2400000.5, format="mjd", scale="tai"), "flux": FLUX}).write(tmp_path / "t.ecsv")
    time = rf.read(tmp_path / "t.ecsv")[0].time
    assert (time.format, time.scale, time.jd.tolist()) == ("mjd", "tai", TIME.tolist())


@pytest.mark.parametrize(
    ("name", "first", "options", "expected"),
    [
        ("BJD_TDB", 2459000, {}, ("jd", "tdb", 2459000)),
        ("BJD_UTC", 2459000, {}, ("jd", "utc", 2459000)),
        ("HJD", 2459000, {}, ("jd", "utc", 2459000)),
        ("MJD-OBS", 59000, {}, ("mjd", "utc", 59000)),
        ("BTJD", 1325, {}, ("btjd", "tdb", 1325)),
        ("Time (BJD - 2454833)", 900, {}, ("bkjd", "tdb", 900)),
        ("BJD-2450000", 9000, {}, ("jd", "tdb", 2459000)),
        ("time [s]", 43200, {}, ("jd", "tdb", 0.5)),
        ("time", 43200, {"time_format": "seconds"}, ("jd", "tdb", 0.5)),
        ("time", 900, {"time_format": "BKJD"}, ("bkjd", "tdb", 900)),
    ],
)
def test_times(read, name, first, options, expected):
    time = read(f"{name},flux\n{first},1.0\n{first + 25},1.0\n", **options)[0].time
    assert (time.format, time.scale, time.value[0]) == expected


@pytest.mark.parametrize(
    ("header", "values", "options"),
    [
        ("flux [ppm],err", ("0,100", "-10000,100"), {}),
        ("flux_ppt,flux_ppt_err", ("0,0.1", "-10,0.1"), {}),
        ("mag,mag_err", ("12,1.0857e-4", "12.010912,1.0857e-4"), {}),
        ("y,dy", ("0,0.10857", "10.912,0.10857"), {"flux": "y", "flux_unit": "mmag"}),
        ("rel_flux_T1,rel_flux_err_T1", ("1,1e-4", "0.99,1e-4"), {}),
    ],
)
def test_flux_units(read, header, values, options):
    camera = read(f"bjd,{header}\n2459000.1,{values[0]}\n2459000.2,{values[0]}\n2459000.3,{values[1]}", **options)[0]
    assert_allclose(camera.flux.value, [1, 1, 0.99], atol=1e-6)
    assert_allclose(camera.flux_err.value, 1e-4, rtol=0.02)


def test_ngts(read):
    rows = [
        f"{action} {2459000.5 + k / 1e4} 1.2 0.99 0.002 5000 70 12 2.1 2.2 2.3"
        for action in (301, 302)
        for k in range(3)
    ]
    lc = read(
        "\n".join(["#ActionID BJD Airmass FluxNorm FluxNormErr Flux FluxErr SkyBg FWHM_SEP FWHM_TL FWHM_RGW", *rows])
    )
    assert (lc.cameras, lc[0].flux[0], lc[0].flux_err[0]) == (["301", "302"], 0.99, 0.002)
    assert rf.trend_provider("external").trends(lc).names["301"] == [
        "airmass",
        "skybg",
        "fwhm_sep",
        "fwhm_tl",
        "fwhm_rgw",
    ]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", {}, "empty"),
        ("bjd,flux\n", {}, "no rows"),
        ("1.1 1.0\n1.2 1.0\n", {}, "time=0, flux=1"),
        ("1.1 12.0\n1.2 12.1\n", {"time": 0, "flux": 1}, "could be magnitudes.*flux_unit"),
        ("1.1 1.0\n1.2 1.0\n", {"time": 0, "flux": 2}, "no column 2"),
        ("time,flux\n0,1\n25,1\n", {}, "seconds or days.*time_format"),
        ("time,flux\n0.1,-50\n0.2,60\n", {}, "around zero.*flux_unit"),
        ("time,flux1,flux2\n0.1,1,1\n0.2,1,1\n", {}, '"flux1", "flux2".*flux='),
        ("time,flux,flux\n0.1,1,2\n0.2,1,2\n", {}, "could be the flux"),
        ("time,flux,flag\n0.1,1,32\n0.2,1,32\n", {}, "quality=False"),
        ("time,flux,unit\n0.1,1,a\n0.1,1,b\n0.2,1,a\n0.2,1,b\n", {}, "camera="),
        ("time,flux,star\n0.1,1,a\n0.2,1,b\n0.3,1,a\n0.4,1,b\n0.5,1,b\n", {}, "several stars"),
        ("time;flux\n0.1;1,234\n0.2;1,250\n", {}, "decimals or thousands"),
        ("time;flux\n0,1;12.345,6\n0,2;12.346,7\n", {}, '"12.345,6" on line 2 has thousands'),
        (CLEAN.replace("2459000.5,", "#DIV/0!,").replace(",", ";"), {}, '"#DIV/0!" in data row 1'),
        (CLEAN.replace("1.5", "1.5x"), {}, '"1.5x" in data row 3'),
        (CLEAN.replace("1.0125", "1.0x"), {}, '"1.0x" in data row 1'),
        (CLEAN.replace(",1.5", "").replace(",", " "), {}, "line 4 has 3 values"),
        (CLEAN.replace(",1.0125", "").replace(",", " "), {}, "line 2 has 3 values"),
        (CLEAN.replace("1.5", "1,5"), {}, "line 4 has 5 values"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], {}, "Cannot read"),
        (bytes(range(256)) * 9, {}, "no reader recognises"),
        (CLEAN, {"format": "tabel"}, 'Did you mean "table"'),
        (CLEAN, {"colour": 1}, "Its options are"),
    ],
)
def test_doubt_stops_the_reading(read, text, options, words):
    with pytest.raises(rf.RepublicError, match=words):
        read(text, **options)


def test_rows_without_a_time_are_reported(read):
    with pytest.warns(rf.RepublicWarning, match="1 rows have no time"):
        assert len(read("time,flux\n0.1,1\n,1\n0.3,1\n")[0]) == 2


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_size_limit(read, monkeypatch, pack):
    monkeypatch.setattr(content, "SIZE_LIMIT" if pack is bytes else "UNPACKED_LIMIT", 5000)
    with pytest.raises(rf.RepublicError, match="more than the limit"):
        read(pack(("time,flux\n" + "0.1,1\n" * 1000).encode()))


@pytest.mark.parametrize("separator", ", \t")
def test_a_wide_table_is_read_or_refused_for_its_width(read, separator):
    def table(width, cell):
        rows = [["BJD", "flux", *(f"c{n}" for n in range(width))], *([str(t), "1.5", *[cell] * width] for t in TIME)]
        return "".join(separator.join(row) + "\n" for row in rows)

    assert read(table(20, "0." + "1" * 20_000))[0].flux.value.tolist() == [1.5] * 6
    with pytest.raises(rf.RepublicError, match="70,002 columns, and the limit is 20,000"):
        read(table(70_000, "1"))


@pytest.mark.parametrize("seed", range(8))
def test_any_text_in_any_encoding_leaves_the_numbers(read, seed):
    rng = np.random.default_rng(seed)
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1250", "cp1251", "cp1252", "mac-roman", "gbk"):
        letters = list("aeiou nrst-=#°µ±éöñŁźťПривет星光" if seed % 2 else "aeiou nrst.é")
        remark = "".join(rng.choice(letters, rng.integers(1, 200)))
        lc = read(f"# {remark}\n{CLEAN.replace('é', 'b')}".encode(encoding, "ignore"))
        assert_clean(lc, "ab")


def test_files_become_cameras_and_nights_are_joined(tmp_path):
    def write(name, start, column="bjd"):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(f"{column},flux\n{start}.1,1\n{start}.2,1\n")
        return tmp_path / name

    for night in (1, 2):
        for camera in (10, 2):
            write(f"run/night{night}/cam{camera}.csv", 2459000 + night)
    (tmp_path / "run" / "README.md").write_text("Notes")
    lc = rf.read(tmp_path / "run")
    assert (lc.cameras, len(lc[0])) == (["cam2", "cam10"], 4)
    assert rf.read([write("a/lc.csv", 2459000), write("b/lc.csv", 2459000)]).cameras == ["a/lc.csv", "b/lc.csv"]
    with pytest.raises(rf.RepublicError, match="mix kinds of date"):
        rf.read([write("one.csv", 2459000), write("two.csv", 2459000, "jd")])
    with pytest.raises(rf.RepublicError, match="No file matches"):
        rf.read(tmp_path / "*.fits")


def test_nights_in_magnitudes_keep_their_levels_and_a_filter_is_not_a_camera(tmp_path):
    for night, mag in ((1, 12.0), (2, 12.5)):
        (tmp_path / str(night)).mkdir()
        for name in "ab":
            (tmp_path / str(night) / f"{name}.csv").write_text(
                f"mjd,mag,filter\n5900{night}.1,{mag},V\n5900{night}.2,{mag},V"
            )
    lc = rf.read(tmp_path)
    assert lc.cameras == ["a", "b"]
    assert float(lc[0].flux[2] / lc[0].flux[0]) == pytest.approx(10**-0.2)


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_a_result_left_among_the_cameras_is_not_read_as_one(read, tmp_path, suffix):
    read("time,flux\n0.1,1.0\n0.2,1.1\n0.3,1.0\n").fit("mean").write(tmp_path / f"star.{suffix}")
    with pytest.raises(rf.RepublicError, match="is a result of republic-fw"):
        rf.read(tmp_path)
