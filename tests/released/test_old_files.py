"""Files that each release wrote open whole."""

import shutil
from pathlib import Path

import lightkurve as lk
import numpy as np
import pytest
import zarr
from astropy import units as u
from astropy.table import Table
from helpers import doubtful, whole_error
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf


@pytest.fixture(scope="module", params=["version1", "version2", "version3", "version4"])
def folder(request, tmp_path_factory):
    path = tmp_path_factory.mktemp(request.param)
    shutil.unpack_archive(Path(__file__).with_name(f"{request.param}.zip"), path)
    return path


@pytest.fixture
def held(folder):
    return dict(np.load(folder / "held.npz"))


@doubtful
def test_the_stores(folder, held):
    survey, result = rf.Survey.open(folder / "survey.zarr"), rf.SurveyResult.open(folder / "result.zarr")
    assert_array_equal(survey.flux, held["flux"])
    assert_array_equal([camera["mask_update"] for camera in survey[1]], held["updates"])
    assert_array_equal([survey.trends, result.trends], [held["trends"]] * 2)
    assert_array_equal(result.flux, held["corrected"])
    assert_array_equal(result.weights, held["weights"])
    assert_allclose(result.table["scatter"], held["corrected"].std(1))
    assert_allclose(result.table["slow_error"], np.sqrt(np.mean(result.slow_err[:] ** 2, 1)))
    assert result.plot().lines
    assert "2 of 2 stars corrected" in result.explain()


@doubtful
def test_a_result_is_exported_and_replaced(folder, held, tmp_path):
    result = rf.SurveyResult.open(folder / "result.zarr")
    assert ("mask_updates" in result["1"].colnames) == ("version4" in folder.name)  # unknown is not the same as none
    result.export(tmp_path, progress=False)
    assert_array_equal(lk.read(tmp_path / "1.fits").flux.value, held["corrected"][1])
    assert_allclose(Table.read(tmp_path / "stars.ecsv")["scatter"], held["corrected"].std(1))
    copy = shutil.copytree(folder / "result.zarr", tmp_path / "result.zarr")
    again = rf.Survey.open(folder / "survey.zarr").correct(output=copy, overwrite=True, progress=False)
    assert (again.status != "failed").all()
    assert_array_equal(again["1"]["mask_updates"], held["updates"].sum(0))


def test_the_cameras_and_the_trends(folder, held):
    lc = rf.read(folder / "cameras.fits")
    assert_array_equal([camera.flux.value for camera in lc], held["flux"][1])
    assert_array_equal([lc.trends, rf.Trends.load(folder / "trends.npz")], [held["trends"]] * 2)


@pytest.mark.parametrize("ending", ["fits", "ecsv", "csv"])
def test_the_corrected_star(folder, held, ending):
    star = rf.read(folder / f"star.{ending}")[0]
    assert_allclose(star.flux.value, held["corrected"][1], rtol=1e-9)
    assert_allclose(star.time.value, held["time"], atol=1e-3)


def assert_split(found, whole, white):
    assert_allclose(np.asarray(found.flux_err), white, rtol=1e-9)
    assert_allclose(whole_error(found), whole, rtol=1e-9)


def test_a_result_has_both_parts_of_the_error(folder, tmp_path):
    result = rf.SurveyResult.open(folder / "result.zarr")
    whole, white = (zarr.open_array(folder / "result.zarr" / name)[:] for name in ("flux_err", "white_err"))
    assert (whole > 1.001 * white).any()
    assert_split(result, whole, white)
    assert_array_equal(result.slow_err[..., 3], result.slow_err[:][:, 3])
    result.export(tmp_path, progress=False)
    for star in (result[1], lk.read(tmp_path / "1.fits")):
        assert_split(star, whole[1], white[1])


@pytest.mark.parametrize("ending", ["fits", "ecsv", "csv"])
def test_a_star_has_both_parts_of_the_error(folder, ending):
    written = Table.read(folder / "star.ecsv")
    star = rf.read(folder / f"star.{ending}")[0]
    assert_split(star, written["flux_err"], written["white_err"])
    assert "white_err" not in star.colnames


def test_a_star_that_lightkurve_opened_is_binned_and_flattened(folder):
    star = lk.read(folder / "star.fits")
    white = np.asarray(star["white_err"])
    slow = np.sqrt(star.flux_err.value**2 - white**2)
    assert_allclose(rf.flattened(star, 5).flux_err.value, white, rtol=0.05)
    for curve in (star, star.normalize("ppm")):
        one_bin = rf.binned(curve, 1000)
        assert one_bin.flux_err[0].to_value("") == pytest.approx(np.linalg.norm(white) / len(star), rel=0.02)
        assert one_bin.slow_err[0].to_value("") == pytest.approx(slow.mean(), rel=0.02)


def test_an_older_result_is_not_resumed(folder):
    with pytest.raises(rf.RepublicError, match="version of republic-fw"):
        rf.Survey.open(folder / "survey.zarr").correct(output=folder / "result.zarr", progress=False)


@doubtful
def test_a_quarter_is_appended_to_an_older_store(folder, held, tmp_path):
    survey = rf.Survey.open(shutil.copytree(folder / "survey.zarr", tmp_path / "survey.zarr"))
    survey.append(rf.Survey.from_arrays(survey[0][0].time + 400 * u.day, held["flux"], 5e-4, cameras=survey.cameras))
    assert_array_equal(rf.Survey.open(tmp_path / "survey.zarr").flux, np.tile(held["flux"], 2))
    moved = survey.correct(trends=[], progress=False).moved_since(rf.SurveyResult.open(folder / "result.zarr"))
    assert (moved["rms"] < 0.05).all()
