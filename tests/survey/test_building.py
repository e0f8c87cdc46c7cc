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
