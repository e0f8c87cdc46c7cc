"""Unused columns are judged by what they hold, whatever their names; and what the user states is obeyed or refused."""

import ast
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

TIME = 2460500.5 + np.arange(120) / 512
FLUX, OTHER = np.random.default_rng(0).normal(1, 1e-3, (2, 120)).round(7)


def written(folder, columns, header=True):
    pd.DataFrame(columns).to_csv(folder / "a.csv", index=False, header=header)
    return folder / "a.csv"


def advised(path, option, **options):
    """The file, read with the first value that its warnings advise for an option."""
    with pytest.warns(rf.RepublicWarning) as caught:
        rf.read(path, **options)
    value = re.search(rf'{option}=("[^"]+"|\[.*?\])', " ".join(str(warning.message) for warning in caught))[1]
    return rf.read(path, **options, **{option: ast.literal_eval(value)})


def with_unknown_column(folder, rng, values, flux=FLUX):
    """A file with or without a header, and the options that it needs."""
    header = rng.random() < 0.5
    name = "".join(rng.choice(list("hjkquz"), 5))
    path = written(folder, {"BJD": TIME, "flux": flux, "airmass": 1.2 + (TIME % 1) ** 2, name: values}, header)
    return path, {} if header else {"time": 0, "flux": 1, "flux_unit": "counts"}


@pytest.mark.parametrize("seed", range(24))
def test_labels_under_any_name_may_be_cameras(tmp_path, seed):
    rng = np.random.default_rng(seed)
    names = np.array([["east", "west", "hill"], [3, 7, 12], [0, 1, 2], [0.45, 0.62, 0.85]][seed % 4])
    which = [np.arange(120) % 3, np.arange(120) // 40, rng.permutation(120) % 3][seed % 3]
    path, options = with_unknown_column(tmp_path, rng, names[which], FLUX * (1 + seed % 5 * which / 20))
    lc = advised(path, "camera", **options)
    for n, name in enumerate(names):
        assert_array_equal(lc[f"{name}"].time.jd, TIME[which == n])


@pytest.mark.parametrize("seed", range(12))
def test_marks_under_any_name_may_be_flags(tmp_path, seed):
    rng = np.random.default_rng(seed)
    bad = rng.permutation(120) < rng.integers(1, 35)
    marks = [1 * bad, 1 * ~bad, bad, ~bad, bad * rng.choice([2, 8, 64], 120), np.where(bad, "dome", "fine")][seed % 6]
    path, options = with_unknown_column(tmp_path, rng, marks)
    assert_array_equal(advised(path, "quality", **options)[0]["quality"] != 0, bad)


@pytest.mark.parametrize("seed", range(6))
def test_a_column_as_large_as_the_scatter_may_be_the_error(tmp_path, seed):
    rng = np.random.default_rng(seed)
    errors = 10.0**seed * rng.uniform(8e-4, 1.5e-3, 120)
    path, options = with_unknown_column(tmp_path, rng, errors, 10.0**seed * FLUX)
    assert_allclose(advised(path, "flux_err", **options)[0].flux_err.value, errors)


@pytest.mark.parametrize("seed", range(5))
def test_measurements_and_counters_are_no_labels(tmp_path, seed):
    rng = np.random.default_rng(seed)
    columns = {"BJD": TIME, "flux": FLUX, "pixels": rng.normal(300, 2, 120).round(), "run": np.arange(120) // 20}
    columns |= {"cooler": rng.choice([-80.0, -79.9], 120), "day": np.repeat(["2024-07-08", "2024-07-09"], 60)}
    assert len(rf.read(written(tmp_path, columns | {"frame": np.arange(120), "gain": 2}))) == 1


@pytest.mark.parametrize("between", ["", "# next\n", "\n"])
@pytest.mark.parametrize("step", [0, 0.05])
def test_blocks_in_which_time_starts_again_may_be_cameras(tmp_path, between, step):
    blocks = ("".join(f"{t} {f + n * step}\n" for t, f in zip(TIME[n::3], FLUX[n::3], strict=True)) for n in range(3))
    (path := tmp_path / "a.txt").write_text(between.join(blocks))
    lc = advised(path, "camera", time=0, flux=1)
    assert_array_equal([camera.time.jd for camera in lc], TIME.reshape(-1, 3).T)


@pytest.mark.parametrize("order", [np.arange(120)[::-1], np.roll(np.arange(120), 50), np.argsort(OTHER)])
def test_rows_out_of_order_are_no_blocks(tmp_path, order):
    assert len(rf.read(written(tmp_path, {"BJD": TIME[order], "flux": FLUX[order]}))) == 1


def test_a_measurement_is_refused_as_a_camera(tmp_path):
    with pytest.raises(rf.RepublicError, match="120 different values in 120 rows"):
        rf.read(written(tmp_path, {"BJD": TIME, "flux": FLUX, "airmass": OTHER}), camera="airmass")


def test_flags_that_remove_over_a_tenth_are_reported(tmp_path):
    rf.read(written(tmp_path, {"BJD": TIME, "flux": FLUX, "flag": np.arange(120) < 12}))
    path = written(tmp_path, {"BJD": TIME, "flux": FLUX, "flag": np.arange(120) < 18})
    with pytest.warns(rf.RepublicWarning, match="15% of the measurements.*quality=False"):
        rf.read(path)
    assert advised(path, "quality")[0]["quality"].sum() == 18


def test_an_exact_heading_wins(tmp_path):
    columns = {"BJD": TIME, "flux(8)": FLUX, "err(8)": 0.008, "flux(13)": OTHER, "err(13)": 0.013}
    path = written(tmp_path, columns | {"f": 2 * FLUX, "F": 2 * OTHER})
    for heading in ("flux(13)", "Flux (13)"):
        camera = rf.read(path, flux=heading)[0]
        assert_array_equal([camera.flux.value, camera.flux_err.value], [OTHER, [0.013] * 120])
    assert rf.read(path, flux="flux(13)", flux_err="err(8)")[0].flux_err[0] == 0.008
    assert_array_equal(rf.read(path, flux="F", flux_err=False, flux_unit="counts")[0].flux.value, 2 * OTHER)
    for options in ({}, {"flux": "flux"}, {"flux": "flux(99)"}):
        with pytest.raises(rf.RepublicError, match=re.escape('"flux(13)"')):
            rf.read(path, **options)


@pytest.mark.parametrize("scale", ["utc", "tt", "tdb"])
@pytest.mark.parametrize(("date", "zero"), [("btjd", 2457000), ("bkjd", 2454833), ("bmjd", 2400000.5), ("bjd", 0)])
def test_a_stated_scale_is_obeyed(tmp_path, date, zero, scale):
    written(tmp_path, {"time": TIME - zero, "flux": FLUX})
    Table({"time": Time(TIME, format="jd", scale="tdb"), "flux": FLUX}).write(tmp_path / "a.ecsv")
    for path in tmp_path.iterdir():
        time = rf.read(path, time_format=f"{date}_{scale}")[0].time
        assert np.abs((time - Time(TIME, format="jd", scale=scale)).sec).max() < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"time_format": "bjd_utc_tdb"},
        {"time_format": "bjd-245"},
        {"time_format": "seconds_utc"},
        {"table": "night 2"},
        {"site": (0, 0, 0)},
        {"coordinates": "14.34 -20:30:00"},
        {"coordinates": "215:07:30 -20:30:00"},
    ],
)
def test_what_cannot_be_obeyed_is_refused(tmp_path, options):
    with warnings.catch_warnings(action="ignore"), pytest.raises(rf.RepublicError):
        rf.read(written(tmp_path, {"JD": TIME, "flux": FLUX}), **options)


def test_a_position_in_any_spelling(tmp_path):
    path = written(tmp_path, {"JD": TIME[:3], "flux": FLUX[:3]})
    expected = rf.read(path, coordinates=(215.125, -20.5))[0].time.jd
    spellings = ["215.125 -20:30:00", "215.125, -20 30 00", "14:20:30 -20.5", "14 20 30 -20 30 00", "215.125 -20.5"]
    for position in [*spellings, (215.125, "-20:30"), ("14h20m30s", -20.5), "215d07m30s -20d30m"]:
        assert_allclose(rf.read(path, coordinates=position)[0].time.jd, expected, rtol=0, atol=1e-8)


def test_files_are_joined_by_heading_and_not_by_position(tmp_path):
    columns = {"flux(10)": FLUX, "flux(13)": OTHER, "sky(10)": 10.5 * OTHER, "sky(13)": 13.5 * FLUX}
    columns |= {"r": 3 * OTHER, "R": 4 * FLUX}
    pd.DataFrame({"BJD": TIME} | columns).to_csv(tmp_path / "1.csv", index=False)
    later = {"BJD": TIME + 1, "flux(8)": FLUX / 2} | dict(reversed(columns.items()))
    pd.DataFrame(later).to_csv(tmp_path / "2.csv", index=False)
    lc = rf.read(tmp_path, flux=["flux(10)", "flux(13)"], flux_err=False)
    assert lc.cameras == ["flux(10)", "flux(13)"]
    for name, values in columns.items():
        assert_allclose(lc[name].flux.value if name in lc.cameras else lc[0][name], np.tile(values, 2))


@pytest.mark.parametrize("others", [{}, {"FWHM(10)": FLUX}])
def test_a_trend_is_chosen_by_its_heading(tmp_path, others):
    lc = rf.read(written(tmp_path, {"BJD": TIME, "flux": 1 + 2 * OTHER} | others | {"FWHM(13)": OTHER}))
    assert np.std(lc.correct("pdc-ls", "fwhm(13)", clip=None).flux.value) < 1e-5
    for heading in ["fwhm(99)", "flux(8)"] + ["fwhm"] * len(others):
        with pytest.raises(rf.RepublicError, match=re.escape('"fwhm(13)"')):
            lc.correct("pdc-ls", heading)


@pytest.mark.parametrize("options", [{}, {"camera": "block"}])
@pytest.mark.parametrize("starts", [(0, 0, 1, 1), (0, 0, 0, 1, 1, 1), (0, 0, 1), (0, 0, 120 / 512, 120 / 512)])
def test_blocks_that_go_night_by_night_are_refused(tmp_path, starts, options):
    time = np.add.outer(starts, TIME).ravel()
    path = written(tmp_path, {"BJD": time, "flux": np.random.default_rng(0).normal(1, 1e-3, len(time))})
    with pytest.raises(rf.RepublicError, match=f"time runs on at data row {120 * starts.count(0) + 1} "):
        rf.read(path, **options)


def test_blocks_that_each_cover_several_nights_are_cameras(tmp_path):
    time = TIME + np.arange(120) // 60
    path = written(tmp_path, {"BJD": np.tile(time, 2), "flux": np.append(FLUX, OTHER)})
    assert_array_equal([camera.flux.value for camera in rf.read(path, camera="block")], [FLUX, OTHER])


@pytest.mark.parametrize("words", [("Y", "N"), ("f", "t"), ("fine", "dome")])
@pytest.mark.parametrize("bad", [np.arange(120) % 11 == 3, OTHER > 1.001])
def test_marks_that_the_flux_follows_are_no_cameras(tmp_path, words, bad):
    path = written(tmp_path, {"BJD": TIME, "flux": FLUX - 0.1 * bad, "hk": np.where(bad, words[1], words[0])})
    with pytest.warns(rf.RepublicWarning):
        assert len(rf.read(path)) == 1
    assert_array_equal(advised(path, "quality", camera=False)[0]["quality"] != 0, bad)


def test_labels_in_spells_of_any_length_are_no_cameras(tmp_path):
    bad = np.repeat(np.arange(12) % 2, [9, 14, 5, 11, 16, 4, 12, 7, 8, 13, 15, 6])
    path = written(tmp_path, {"BJD": TIME, "flux": FLUX - 0.1 * bad, "hk": np.where(bad, "cloud", "clear")})
    with pytest.warns(rf.RepublicWarning, match='camera="hk".*quality='):
        assert len(rf.read(path)) == 1


def test_a_flag_of_good_rows_by_its_number(tmp_path):
    path = written(tmp_path, {"BJD": TIME, "flux": FLUX, "good": 1 * (OTHER < 1.001)}, header=False)
    assert_array_equal(rf.read(path, time=0, flux=1, quality="~2")[0]["quality"], OTHER >= 1.001)


def test_errors_may_be_whole_numbers(tmp_path):
    path = written(tmp_path, {"BJD": TIME, "flux": 1e3 * FLUX, "Fehler": 1})
    assert_array_equal(advised(path, "flux_err")[0].flux_err.value, 1)


def test_a_zip_file_of_several_tables_says_so(tmp_path):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.write(written(tmp_path, {"BJD": TIME, "flux": FLUX}), name)
    with pytest.raises(rf.RepublicError, match="Unpack it"):
        rf.read(tmp_path / "two.zip")
