"""A field that grew by a quarter equals the field that was built at once."""

import pickle
import shutil

import numpy as np
import pytest
from astropy.time import Time
from distributed import get_task_stream
from helpers import doubtful
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf
from republic_fw.providers.joint import Joint
from republic_fw.survey import axes, field_learning
from republic_fw.survey.stores.store import ChunkWriter
from republic_fw.survey.survey import field_of

QUARTER = np.arange(180) // 60
TIME = np.arange(180) * 1.4 + 6 * QUARTER
IDS = np.array([f"s{i}" for i in range(24)])
CAMERAS = np.array(list("abcde"))
LAGS = np.arange(5) / 10


def scene():
    """In the last quarter star 0 and camera a have gone, and star 23 and camera e have come."""
    rng = np.random.default_rng(0)
    updates = np.arange(180) % 60 == rng.integers(20, 40, (24, 5, 1))
    updates[2, :, 120] = True
    trends = np.sin(TIME / rng.uniform(2, 5, (5, 1)))
    flux = 1 + 1e-3 * np.sin(TIME / rng.uniform(5, 20, (24, 1, 1))) + rng.normal(0, 3e-3, (24, 5, 1)) * trends
    flux = (flux + rng.normal(0, 1e-4, flux.shape)) * rng.normal(1, 0.01, (24, 5, 3))[..., QUARTER]
    for absent in (np.s_[0, :, 120:], np.s_[:, 0, 120:], np.s_[23, :, :120], np.s_[:, 4, :120]):
        flux[absent] = np.nan
        updates[absent] = False
    return flux, updates


FLUX, UPDATES = scene()


def piece(rows=slice(None), cameras=slice(None), cadences=slice(None), **changes):
    options = {
        "time": TIME[cadences],
        "flux": FLUX[rows][:, cameras, cadences],
        "flux_err": 1e-4,
        "ids": IDS[rows],
        "cameras": CAMERAS[cameras],
        "segment": QUARTER[cadences],
        "lags": LAGS[cameras],
        "columns": {"mask_update": UPDATES[rows][:, cameras, cadences]},
        "stars": {"magnitude": np.linspace(9, 12, 24)[rows], "gaia": (2**60 + np.arange(24))[rows]},
    }
    return rf.Survey.from_arrays(**options | changes)


def later(**changes):
    """Its stars and cameras are in another order."""
    return piece(np.s_[:0:-1], np.s_[:0:-1], np.s_[120:], **changes)


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(axes, "POINTS_A_CHUNK", 5 * 180 * 4)
    piece(np.s_[:23], np.s_[:4], np.s_[:120]).write(tmp_path / "field.zarr")
    return tmp_path / "field.zarr"


def files(store):
    return {path: (path.stat().st_mtime_ns, path.stat().st_ino) for path in store.rglob("*") if path.is_file()}


def test_the_data_are_those_of_a_field_built_at_once(store):
    before = files(store)
    opened_earlier = rf.Survey.open(store)
    whole = piece()
    for survey in (rf.Survey.open(store).append(later()), rf.Survey.open(store)):
        assert (survey.ids, survey.cameras) == (whole.ids, whole.cameras)
        assert_array_equal(survey.flux, FLUX)
        assert_array_equal(survey[[23, 0, 7]][1:].flux, FLUX[[0, 7]])
        assert_array_equal(survey.flux_err[np.isfinite(FLUX)], 1e-4)
        assert_array_equal(survey.segment, QUARTER)
        assert_array_equal(survey.stars, whole.stars)
        assert_array_equal([camera["mask_update"] for camera in survey[5]], UPDATES[5])
        assert_array_equal(survey[5]["c"].time.value, whole[5]["c"].time.value)
    after = files(store)
    assert [path for path in before if before[path] != after[path]] == [store / "zarr.json"]
    assert_array_equal(opened_earlier.flux, FLUX[:23, :4, :120])
    assert len(pickle.dumps(field_of(survey[:2]).source)) < 3000


@doubtful
@pytest.mark.slow
def test_trends_are_used_again_and_the_result_is_that_of_a_field_built_at_once(store, tmp_path, monkeypatch):
    monkeypatch.setattr(field_learning, "MOST_STARS", 10)
    some = [0, 5, 23]
    expected = piece()[some].correct(trends=piece().find_trends("joint"), progress=False)
    survey = rf.Survey.open(store)
    survey.find_trends("joint").save(tmp_path / "old.npz")
    earlier = survey[:1].correct(trends=tmp_path / "old.npz", output=tmp_path / "old.zarr", progress=False)
    survey.append(later())
    for trends in (rf.Trends.load(tmp_path / "old.npz"), earlier.trends):
        assert len(survey.extend_trends(trends).meta["n_trends"]) == 1  # one segment was learned
    monkeypatch.setattr(Joint, "trends", None)
    found = survey[some].correct(trends=survey.extend_trends(earlier.trends), progress=False)
    assert (found.status != "failed").all()
    for name in ("flux", "flux_err", "slow_err"):
        assert_allclose(getattr(found, name)[:2], getattr(expected, name)[:2], rtol=1e-7, atol=1e-9)
    assert_allclose(found.flux[2], expected.flux[2], atol=1e-5)  # only one field knows its lags before it came
    assert_allclose(survey[5].correct(trends=earlier.trends).flux.value, expected.flux[1], rtol=1e-7)


@doubtful
def test_it_runs_on_a_cluster(store, tmp_path, client):
    earlier = rf.Survey.open(store)[:5].correct("mean", progress=False)
    with get_task_stream(client) as appending:
        survey = rf.Survey.open(store).append(later(), client=client)
    assert_array_equal(survey.flux, FLUX)
    found = survey[:5].correct("mean", client=client, output=tmp_path / "out.zarr", progress=False)
    assert_allclose(found.flux, piece()[:5].correct("mean", progress=False).flux, atol=1e-5)
    with get_task_stream(client) as comparing:
        moved = found.moved_since(earlier, client=client)
    assert_array_equal(moved, found.moved_since(earlier))
    assert len(appending.data) > 1 and len(comparing.data) > 1


@pytest.mark.parametrize("moment", ["among the chunks", "before the root"])
def test_a_stop_leaves_the_old_store_whole(store, monkeypatch, moment):
    def stop(*_):
        raise KeyboardInterrupt

    write = ChunkWriter.write
    with monkeypatch.context() as patch:
        if moment == "before the root":
            patch.setattr("republic_fw.survey.stores.appending.atomic_path", stop)
        else:
            patch.setattr(ChunkWriter, "write", lambda *all_: stop() if all_[1].start else write(*all_))
        with pytest.raises(KeyboardInterrupt):
            rf.Survey.open(store).append(later())
    assert_array_equal(rf.Survey.open(store).flux, FLUX[:23, :4, :120])
    replaced = shutil.copytree(store, store.with_name("replaced.zarr"))
    piece().write(replaced, overwrite=True)
    assert not list(replaced.glob("*later*"))
    assert_array_equal(rf.Survey.open(store).append(later()).flux, FLUX)


def test_columns_and_facts_may_come_and_go(store):
    airmass = np.full((4, 60), 1.5)
    survey = rf.Survey.open(store).append(later(columns={"airmass": airmass}, stars={"kind": ["G"] * 23}, lags=None))
    assert_array_equal(survey[5]["b"]["airmass"], np.where(QUARTER == 2, 1.5, np.nan))
    assert_array_equal(survey[5]["b"]["mask_update"], UPDATES[5, 1] & (QUARTER < 2))
    assert survey.stars["gaia"][22:].tolist() == [str(2**60 + 22), ""]
    assert survey.stars["kind"][:2].tolist() == ["", "G"]
    assert np.isnan(survey.stars["magnitude"][23])


def test_attached_trends_are_joined_and_times_converted(tmp_path):
    time = Time(TIME + 6e4, format="mjd", scale="tdb")
    for name, rows, form in (
        ("field", np.s_[:60], "mjd"),
        ("second", np.s_[60:120], "jd"),
        ("third", np.s_[120:], "jd"),
    ):
        part = piece(cadences=rows, time=Time(time[rows], format=form))
        part.trends = rf.Trends(part.time, dict.fromkeys(CAMERAS, TIME[rows] ** 2))
        part.write(tmp_path / f"{name}.zarr")
    survey = rf.Survey.open(tmp_path / "field.zarr")
    survey.append(rf.Survey.open(tmp_path / "second.zarr")).append(rf.Survey.open(tmp_path / "third.zarr"))
    for one in (survey, rf.Survey.open(tmp_path / "field.zarr")):
        assert_allclose([one.time, one.trends.time["c"]], [TIME + 6e4] * 2, rtol=0, atol=1e-8)
        assert_array_equal(one.trends["c"][:, 0], TIME**2)


def test_what_cannot_be_appended_is_refused(store):
    survey = rf.Survey.open(store)
    before = files(store)
    for action, words in [
        (lambda: survey.append(piece(cadences=np.s_[119:])), "Only later data"),
        (lambda: survey.append(later(time=Time(TIME[120:], format="btjd"))), "of no stated kind"),
        (lambda: survey.append(later().differential()), "divided"),
        (lambda: survey[:5].append(later()), "sliced"),
        (lambda: piece().append(later()), "survey.write"),
        (lambda: survey.append("q5/"), "from_folder"),
    ]:
        with pytest.raises(rf.RepublicError, match=words):
            action()
    assert files(store) == before
    with pytest.warns(rf.RepublicWarning, match="all count as new stars"):
        survey.append(later(ids=None))
    shutil.rmtree(store / "later1")
    with pytest.raises(rf.RepublicError, match="later1, which was appended, is missing"):
        rf.Survey.open(store)


def test_a_name_that_went_to_another_star_is_warned_of(tmp_path):
    sky = {"ra": np.full(24, 359.999), "dec": np.zeros(24)}
    piece(cadences=np.s_[:60], stars=sky).write(tmp_path / "field.zarr")
    with pytest.warns(rf.RepublicWarning, match='The stars "s3" lie over an arcminute'):
        moved = {"ra": np.full(24, 0.001), "dec": 1.0 * (IDS == "s3")}
        rf.Survey.open(tmp_path / "field.zarr").append(piece(cadences=np.s_[60:], stars=moved))


@doubtful
def test_a_result_says_how_far_each_star_moved():
    flux = np.random.default_rng(1).normal(1e4, 1, (4, 5, 180))
    earlier = piece(np.s_[2::-1], cadences=np.s_[:120], flux=flux[2::-1, :, :120], flux_err=1, lags=None)
    earlier = earlier.correct("mean", progress=False)
    flux[1, :, 10] *= 1.002
    moved = piece(np.s_[:4], flux=flux, flux_err=1, lags=None).correct("mean", progress=False).moved_since(earlier)
    assert moved["id"].tolist() == ["s0", "s1", "s2", "s3"]
    assert_allclose(moved["largest"], [0, 0.002, 0, np.nan], atol=1e-4)
    assert_allclose(moved["rms"], [0, 0.002 / np.sqrt(120), 0, np.nan], atol=2e-5)
    with pytest.raises(rf.RepublicError, match="share no star or no cadence"):
        piece(np.s_[1:3], cadences=np.s_[120:]).correct("mean", progress=False).moved_since(earlier)


@doubtful
@pytest.mark.slow
def test_the_commands(tmp_path, command, client):
    for name, cadences in (("old", np.s_[:120]), ("new", np.s_[120:])):
        for star in piece(np.s_[1:4], cadences=cadences):
            star.write(tmp_path / name / f"{star[0].meta['OBJECT']}.fits")
    rf.Survey.from_folder(tmp_path / "old").write(tmp_path / "field.zarr")
    rf.Survey.open(tmp_path / "field.zarr").correct("mean", output=tmp_path / "old.zarr", progress=False)
    append = ["import", "new", "-o", "field.zarr", "--append"]
    assert (
        "3 stars, 5 cameras, 180 cadences, 3 segments" in command(*append, "--scheduler", client.scheduler.address)[1]
    )
    assert "not appended already" in command(*append)[1]
    assert_array_equal(rf.Survey.open(tmp_path / "field.zarr").flux, FLUX[1:4])
    assert_array_equal([camera["mask_update"] for camera in rf.Survey.open(tmp_path / "field.zarr")[1]], UPDATES[2])
    _, text = command("correct", "field.zarr", "-o", "new.zarr", "--method", "mean", "--since", "old.zarr")
    assert "Since old.zarr, the median star moved by" in text
