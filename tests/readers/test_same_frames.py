"""The same frames count once, and independent ones are never taken for the same."""

import lightkurve as lk
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

TIME = 2460500.5 + np.arange(600) / 4096
FLUX, OTHER = np.random.default_rng(0).normal(1, 1e-3, (2, 600))


def write(path, time, flux, error=1e-3):
    pd.DataFrame({"BJD": time, "flux": flux, "flux_err": error}).to_csv(path, index=False)


def means(values, count):
    return values.reshape(-1, count).mean(1)


@pytest.mark.parametrize("rows", [np.r_[:400, 250:600], np.r_[:600, :600], np.repeat(np.arange(600), 3)])
def test_repeated_rows(tmp_path, rows):
    write(tmp_path / "a.csv", TIME[rows], FLUX[rows])
    with pytest.warns(rf.RepublicWarning, match=f"{len(rows) - 600} rows repeat"):
        assert_array_equal(rf.read(tmp_path)[0].flux.value, FLUX)


def test_repeated_rows_in_memory():
    def errors(rows):
        curves = [lk.LightCurve(time=TIME[rows], flux=flux[rows], flux_err=1e-3 + 0 * rows) for flux in (FLUX, OTHER)]
        return rf.MultiCameraLightCurve(curves).correct("mean").flux_err.value

    with pytest.warns(rf.RepublicWarning, match="50 rows that repeat"):
        assert_allclose(errors(np.r_[:150, 100:200]), errors(np.r_[:200]))


def test_rounded_numbers_that_agree_by_chance_are_kept(tmp_path):
    write(tmp_path / "a.csv", TIME.round(3), FLUX.round(3))
    assert len(rf.read(tmp_path, camera=False)[0]) == 600


def test_downloads_that_overlap_are_joined(tmp_path):
    for name, rows in (("first", slice(400)), ("second", slice(250, None))):
        (tmp_path / name).mkdir()
        write(tmp_path / name / "a.csv", TIME[rows], FLUX[rows])
    with pytest.warns(rf.RepublicWarning, match="150 rows of .* are left out"):
        (camera,) = rf.read(tmp_path)
    assert_array_equal(camera.flux.value, FLUX)


@pytest.mark.parametrize("count", [3, 6, 15])
def test_a_binned_copy_is_left_out(tmp_path, count):
    write(tmp_path / "fast.csv", TIME, FLUX)
    write(tmp_path / "binned.csv", means(TIME, count), 70 * means(FLUX, count))
    with pytest.warns(rf.RepublicWarning, match="read only one"):
        rf.read(tmp_path)
    write(tmp_path / "other.csv", TIME, OTHER)
    with pytest.warns(rf.RepublicWarning, match="binned.csv are of frames that .*fast.csv holds"):
        assert rf.read(tmp_path).cameras == ["fast", "other"]


@pytest.mark.parametrize("seed", range(20))
def test_independent_cameras_of_a_variable_star_are_all_kept(tmp_path, seed):
    rng = np.random.default_rng(seed)
    star = 1 + 10 ** rng.uniform(-4, -1) * np.sin(np.arange(600) / rng.uniform(5, 50))
    for name, count in (("a", 1), ("b", rng.choice([2, 5, 10])), ("c", 20)):
        noise = 10 ** rng.uniform(-4.5, -3)
        write(tmp_path / f"{name}.csv", means(TIME, count), rng.normal(means(star, count), noise), 5 * noise)
    assert [len(camera) > 29 for camera in rf.read(tmp_path)] == [True] * 3


@pytest.mark.parametrize("camera", ["block", "camera"])
def test_a_copied_block_of_one_file_is_left_out(tmp_path, camera):
    rows = {"BJD": np.tile(TIME, 3), "flux": np.r_[FLUX, FLUX, OTHER], "camera": np.repeat([1, 2, 3], 600)}
    pd.DataFrame(rows).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(rf.RepublicWarning, match='600 rows of "2"'):
        assert_allclose([curve.flux.value for curve in rf.read(tmp_path, camera=camera)], [FLUX, OTHER])
