"""A star keeps in a survey what its own files say."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import republic_fw as rf

TIME = 2460500.5 + np.arange(120) / 512
FULL = np.arange(120) % 10 == 3


def write_star(folder, seed, exposure=30, **columns):
    folder.mkdir(parents=True)
    for band, flux in zip("gr", np.random.default_rng(seed).normal(1e4, 10, (2, 120)), strict=True):
        rows = pd.DataFrame({"BJD": TIME, "flux": flux, "flux_err": 10.0, **(columns if band == "g" else {})})
        seconds = exposure if band == "g" else 10
        (folder / f"{band}.csv").write_text(f"# FILTER = {band}\n# EXPTIME = {seconds}\n{rows.to_csv(index=False)}")


@pytest.mark.parametrize("columns", [{"saturated": 1 * FULL}, {"peak": np.where(FULL, 65535, 40000)}])
def test_saturated_frames_are_left_out_as_for_one_star(tmp_path, columns):
    write_star(tmp_path / "faint", 0)
    write_star(tmp_path / "bright", 1, **columns)
    with pytest.warns(rf.RepublicWarning, match="saturated in 12 frames"):
        alone = rf.read(tmp_path / "bright").correct("mean")
    with pytest.warns(rf.RepublicWarning, match='saturated in 12 frames of "bright"'):
        survey = rf.Survey.from_folder(tmp_path)
    star = survey.correct("mean", progress=False)["bright"]
    assert list(star["n_cameras"]) == list(2 - FULL)
    assert_allclose(star.flux.value, alone.flux.value)


def test_a_store_keeps_the_filters_and_exposures_that_all_stars_share(tmp_path):
    write_star(tmp_path / "stars" / "a", 0)
    write_star(tmp_path / "stars" / "b", 1, exposure=60)
    rf.Survey.from_folder(tmp_path / "stars").write(tmp_path / "field.zarr")
    star = rf.Survey.open(tmp_path / "field.zarr")[1]
    assert [(camera.meta["FILTER"], camera.meta.get("EXPTIME")) for camera in star] == [("g", None), ("r", 10)]


def test_a_star_whose_folder_holds_one_camera_gets_no_new_camera(tmp_path):
    rng = np.random.default_rng(0)
    for star, camera in ("Pa", "Pb", "Qb"):
        (tmp_path / star).mkdir(exist_ok=True)
        rows = np.column_stack([2460000 + np.arange(50) / 100, rng.normal(1e4, 1, 50)])
        np.savetxt(tmp_path / star / f"{camera}.csv", rows, delimiter=",", header="BJD,flux", comments="")
    assert rf.Survey.from_folder(tmp_path).cameras == ["a", "b"]


def write_files(folder, names, **columns):
    folder.mkdir(exist_ok=True)
    for seed, name in enumerate(names):
        flux = np.random.default_rng(seed).normal(1e4, 10, 120)
        pd.DataFrame({"BJD": TIME, "flux": flux, **columns}).to_csv(folder / name, index=False)


@pytest.mark.parametrize("columns", [{}, {"object": "vega"}])
def test_a_file_for_each_star_in_a_folder_named_after_one(tmp_path, columns):
    write_files(tmp_path / "vega", ["deneb.csv.gz"])
    write_files(tmp_path / "vega", ["target.csv" if columns else "vega.csv.xz"], **columns)
    survey = rf.Survey.from_folder(tmp_path / "vega")
    assert (survey.ids, survey.cameras) == (["deneb", "vega"], ["cam1"])


def test_what_many_files_share_is_said_once(tmp_path):
    write_files(tmp_path, ["a.csv", "b.csv", "c.csv"], flag=1 * (np.arange(120) < 18), cloud=1 * FULL)
    with pytest.warns(rf.RepublicWarning) as caught:
        assert np.isnan(rf.Survey.from_folder(tmp_path).flux).sum() == 3 * 18
    unused, flagged = (str(one.message) for one in caught)
    assert '"cloud" may mark bad rows' in unused and "2 more" in unused
    assert '15% of the measurements of "cam1" of star "a"' in flagged and "2 more" in flagged


def test_pdc_ls_is_the_same_in_a_survey_whose_cameras_come_and_go(tmp_path):
    for seed, (name, start) in enumerate({"a": 0, "b": 0, "late": 60}.items()):
        flux = np.random.default_rng(seed).normal(1e4, 10, 120)
        rows = pd.DataFrame({"BJD": TIME, "flux": flux, "flux_err": 10.0, "mask_update": 1 * (np.arange(120) == 64)})
        (tmp_path / "star").mkdir(exist_ok=True)
        rows[start:].to_csv(tmp_path / "star" / f"{name}.csv", index=False)
    alone = rf.read(tmp_path / "star").correct("pdc-ls")
    assert_allclose(rf.Survey.from_folder(tmp_path)[0].correct("pdc-ls").flux.value, alone.flux.value, rtol=1e-9)


def test_stored_results_compute_like_arrays(tmp_path):
    write_star(tmp_path / "stars" / "a", 0)
    result = rf.Survey.from_folder(tmp_path / "stars").correct("mean", output=tmp_path / "out.zarr", progress=False)
    flux = result.flux[:]
    assert_allclose((1 - result.flux) / result.flux_err, (1 - flux) / result.flux_err[:])
    assert_allclose(result.flux.mean(axis=1), flux.mean(axis=1))
    with pytest.raises(rf.RepublicError, match="copy"):
        result.flux -= 1
