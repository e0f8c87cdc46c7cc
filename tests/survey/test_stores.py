import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from helpers import doubtful
from numpy.testing import assert_array_equal

import republic_fw as rf
from republic_fw.survey import axes
from republic_fw.survey.stores.store import ChunkWriter
from republic_fw.survey.survey import field_of


@pytest.fixture
def survey(monkeypatch):
    monkeypatch.setattr(axes, "POINTS_A_CHUNK", 3 * 3 * 60)
    options = {"n_quarters": 2, "stagger": True, "mask_updates": 1, "n_trends": 2}
    survey = rf.simulate("plato", n_stars=10, n_cameras=3, n_cadences=30, **options)
    survey.flux[7, 0] = np.nan
    survey.trends = survey.truth.trends
    return survey


@pytest.fixture
def stored(survey, tmp_path):
    survey.write(tmp_path / "field.zarr")
    return rf.Survey.open(tmp_path / "field.zarr")


def size(path):
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


@doubtful
@pytest.mark.slow
def test_a_store_gives_the_same_results(survey, stored, tmp_path):
    assert_array_equal(stored.flux, survey.flux)
    assert_array_equal(stored[[7, 0]].flux, survey.flux[[7, 0]])
    assert_array_equal(stored[4][0]["mask_update"], survey[4][0]["mask_update"])
    assert len(pickle.dumps(field_of(stored).source)) < 1000
    expected = survey.correct(progress=False)
    stored.correct(output=tmp_path / "out.zarr", progress=False)
    found = rf.SurveyResult.open(tmp_path / "out.zarr")
    for name in ("flux", "flux_err", "slow_err", "n_cameras", "weights", "gains", "status", "reason", "time", "trends"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    for key in (
        np.s_[2:9:3, 5],
        np.s_[::-1],
        np.s_[[7, 0, 7]],
        np.s_[-1],
        np.s_[..., 3],
        np.s_[4:4],
        np.arange(10) > 6,
    ):
        assert_array_equal(found.flux[key], expected.flux[key])
    assert_array_equal(found[-1].time.value, expected[-1].time.value)


def test_errors_of_any_form_survive(tmp_path, monkeypatch):
    monkeypatch.setattr(axes, "POINTS_A_CHUNK", 1)
    errors = [None, np.ones((2, 1)), np.arange(1.0, 11).reshape(2, 5), None]
    survey = rf.Survey.from_function(np.arange(5), lambda i: (np.ones((2, 5)), errors[i]), 4, ["a", "b"])
    survey.write(tmp_path / "field.zarr")
    assert_array_equal(rf.Survey.open(tmp_path / "field.zarr").flux_err, survey.load().flux_err)
    assert_array_equal(survey.flux_err[:, 1, 4], [np.nan, 1, 10, np.nan])


def test_cameras_that_do_not_see_a_star_cost_no_space(tmp_path):
    flux = np.random.default_rng(0).normal(1, 1e-3, (40, 24, 1000))
    rf.Survey.from_arrays(np.arange(1000), flux[:, :6], flux[:, :6]).write(tmp_path / "six.zarr")
    flux[:, 6:] = np.nan
    rf.Survey.from_arrays(np.arange(1000), flux, flux).write(tmp_path / "padded.zarr")
    assert size(tmp_path / "padded.zarr") < 1.05 * size(tmp_path / "six.zarr")


@pytest.mark.parametrize("damage", ["flip", "cut", "delete"])
def test_a_damaged_chunk_is_named(stored, tmp_path, damage):
    chunk = tmp_path / "field.zarr/flux/c/1/0/0"
    data = bytearray(chunk.read_bytes())
    data[200] ^= 1
    chunk.unlink() if damage == "delete" else chunk.write_bytes(data if damage == "flip" else data[:100])
    assert len(stored[0])
    with pytest.raises(rf.RepublicError, match="flux/c/1/0/0"):
        stored[[9, 4]].load()
    with pytest.raises(rf.RepublicError, match="flux/c/1/0/0 .from row 3. is corrupt or missing"):
        stored.correct(output=tmp_path / "out.zarr", progress=False)


@doubtful
@pytest.mark.slow
def test_a_run_resumes_only_with_the_same_request(survey, stored, tmp_path, monkeypatch):
    out, written, real = tmp_path / "out.zarr", [], ChunkWriter.write

    def write(path, stars, outcome):
        written.append(stars.start)
        if written == [0, 3, 6]:
            raise KeyboardInterrupt
        real(path, stars, outcome)

    monkeypatch.setattr(ChunkWriter, "write", write)
    with pytest.raises(KeyboardInterrupt):
        stored.correct(output=out, progress=False)
    with pytest.raises(rf.RepublicError, match="unfinished"):
        rf.SurveyResult.open(out)
    for what, other, options in [
        ("method", stored, {"method": "pdc-ls"}),
        ("options", stored, {"clip": 4}),
        ("trends", stored, {"trends": np.asarray(survey.trends) * 2}),
        ("input", stored[:9], {}),
    ]:
        with pytest.raises(rf.RepublicError, match=f"different {what}"):
            other.correct(output=out, progress=False, **options)
    (out / "flux/c/0/0").write_bytes(b"torn by a power cut")
    expected = survey.correct(progress=False).flux
    assert_array_equal(stored.correct(output=out, progress=False, clip=5).flux, expected)
    assert written == [0, 3, 6, 0, 6, 9]
    (out / "flux/c/3/0").write_bytes(b"the last chunk, which is not full")
    assert_array_equal(stored.correct(output=out, progress=False).flux[9], expected[9])
    survey.flux[9, :, 0] += 1e-9
    survey.write(tmp_path / "field.zarr", overwrite=True)
    with pytest.raises(rf.RepublicError, match="different input"):
        rf.Survey.open(tmp_path / "field.zarr").correct(output=out, progress=False)
    with pytest.raises(rf.RepublicError, match="was replaced or removed after it was opened"):
        stored.correct("mean", output=out, overwrite=True, progress=False)
    stored = rf.Survey.open(tmp_path / "field.zarr")
    assert stored.correct("mean", output=out, overwrite=True, progress=False).meta["METHOD"] == "mean"


def test_a_run_stops_if_its_input_is_replaced_midway(survey, stored, tmp_path, monkeypatch):
    real = ChunkWriter.write

    def write(*arguments):
        real(*arguments)
        monkeypatch.setattr(ChunkWriter, "write", real)
        survey[::-1].write(tmp_path / "field.zarr", overwrite=True)

    monkeypatch.setattr(ChunkWriter, "write", write)
    with pytest.raises(rf.RepublicError, match="was replaced"):
        stored.correct("mean", output=tmp_path / "out.zarr", progress=False)


def test_only_our_own_stores_are_replaced(survey, stored, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr" / "thesis.tex").write_text("years of work")
    for action, words in [
        (lambda: survey.write(tmp_path / "mine.zarr", overwrite=True), "never replaced"),
        (lambda: survey.write(tmp_path / "field.zarr"), "overwrite"),
        (lambda: stored.correct(output=tmp_path / "field.zarr", overwrite=True), "holds a survey"),
        (lambda: rf.SurveyResult.open(tmp_path / "field.zarr"), "rf.Survey.open"),
        (lambda: rf.read(tmp_path / "field.zarr"), "rf.Survey.open"),
    ]:
        with pytest.raises(rf.RepublicError, match=words):
            action()
    root = json.loads((tmp_path / "field.zarr/zarr.json").read_text())
    root["attributes"]["republic_fw"]["format_version"] = 99
    (tmp_path / "field.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(rf.RepublicError, match="format version 99"):
        rf.Survey.open(tmp_path / "field.zarr")


def test_without_the_extra_the_install_command_is_given():
    code = "import sys; sys.modules['zarr'] = None; import republic_fw as rf; rf.Survey.open('x.zarr')"
    assert (
        "pip install '.[survey]'" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
