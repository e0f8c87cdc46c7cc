"""Columns mean what their names say, and a file that is damaged or too new is refused with its cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import republic_fw as rf
from republic_fw.files import result_file

TIME = 2460500.5 + np.arange(60) / 512
MJD = TIME - 2400000.5
FLUX, OTHER = np.random.default_rng(0).normal(1, 1e-3, (2, 60)).round(6)


def written(path, columns, remark=""):
    path.write_text(remark + pd.DataFrame(columns).to_csv(index=False))
    return path


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("JD_helio", TIME, "hjd"),
        ("JDhel", TIME, "hjd"),
        ("JD (heliocentric)", TIME, "hjd"),
        ("Hel.JD", TIME, "hjd"),
        ("JD(bary)", TIME, "bjd"),
        ("bary_mjd", MJD, "bjd"),
        ("MHJD", MJD, "hjd"),
        ("MBJD", MJD, "bjd"),
        ("BJD - 2 457 000", TIME - 2457000, "bjd"),
    ],
)
def test_a_corrected_date_is_known_by_any_spelling_and_preferred(tmp_path, name, values, kind):
    camera = rf.read(written(tmp_path / "a.csv", {"MJD": MJD - 0.003, name: values, "flux": FLUX}))[0]
    assert camera.meta["TIME_KIND"] == kind
    assert_allclose(camera.time.jd, TIME, rtol=0, atol=1e-8)


def test_a_remark_that_denies_a_correction_is_no_cause_to_warn(tmp_path):
    path = written(tmp_path / "a.csv", {"JD": TIME, "flux": FLUX}, "# No heliocentric correction was made.\n")
    assert rf.read(path)[0].meta["TIME_KIND"] == "jd"


@pytest.mark.parametrize("name", ["JD_start", "JD-END"])
def test_times_that_are_not_at_mid_exposure_are_named(tmp_path, name):
    path = written(tmp_path / "a.csv", {name: TIME, "flux": FLUX})
    with pytest.warns(rf.RepublicWarning, match="half an exposure.*time_format="):
        rf.read(path, time=name)
    assert_allclose(rf.read(path, time=name, time_format="jd")[0].time.jd, TIME, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["log_flux", "lnflux", "log10_flux", "flux [dex]"])
def test_a_logarithm_is_not_read_as_flux(tmp_path, name):
    with pytest.raises(rf.RepublicError, match="logarithm"):
        rf.read(written(tmp_path / "a.csv", {"BJD": TIME, name: 4 + np.log10(FLUX)}), flux=1)


def test_a_lone_dmag_is_the_flux_and_not_its_own_error(tmp_path):
    camera = rf.read(written(tmp_path / "a.csv", {"BJD": TIME, "dmag": -2.5 * np.log10(FLUX), "err": 0.01}))[0]
    assert_allclose(camera.flux.value, FLUX / np.median(FLUX), rtol=1e-6)
    assert_allclose(camera.flux_err.value, 0.00921, rtol=0.01)


def test_counts_and_magnitudes_are_not_joined_into_one_camera(tmp_path):
    written(tmp_path / "a.csv", {"BJD": TIME, "flux": 1e4 * FLUX, "camera": "x"})
    written(tmp_path / "b.csv", {"BJD": TIME + 1, "mag": 12 * OTHER, "camera": "x"})
    with pytest.raises(rf.RepublicError, match=r"magnitudes in some files.*camera=False"):
        rf.read(tmp_path)
    assert rf.read(tmp_path, camera=False).cameras == ["a", "b"]


@pytest.mark.parametrize("options", [{}, {"format": "table"}])
@pytest.mark.parametrize("rows", [60, 20_000])
def test_a_nul_byte_is_named_with_its_line(tmp_path, rows, options):
    path = written(tmp_path / "a.csv", {"BJD": TIME[0] + np.arange(rows) / 512, "flux": np.resize(FLUX, rows)})
    lines = path.read_bytes().split(b"\n")
    lines[rows - 5] = lines[rows - 5][:-3] + b"\0\0\0"
    path.write_bytes(b"\n".join(lines))
    with pytest.raises(rf.RepublicError, match=f"line {rows - 4} holds a NUL byte"):
        rf.read(path, **options)


@pytest.mark.parametrize("name", ["star.fits", "star.ecsv", "star.csv", "star.txt", "cameras.csv", "cameras.ecsv"])
def test_a_table_of_a_later_release_is_refused(tmp_path, monkeypatch, name):
    lc = rf.MultiCameraLightCurve.from_arrays(TIME, np.array([FLUX, OTHER]), 1e-3)
    source = lc.fit("mean") if name.startswith("star") else lc
    with monkeypatch.context() as later:
        later.setattr(result_file, "STAR_VERSION", 99)
        later.setattr(result_file, "TABLE_VERSION", 99)
        source.write(tmp_path / name)
    with pytest.raises(rf.RepublicError, match=r"format version 99.*Upgrade"):
        rf.read(tmp_path / name)
