"""A job that is started twice, stopped, or run on a bad day."""

import os
import shutil
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest
from helpers import doubtful
from numpy.testing import assert_array_equal

import republic_fw as rf
from republic_fw.plugin.discovery import Entry, registry
from republic_fw.survey import axes
from republic_fw.survey.building import importing
from republic_fw.survey.stores import cluster
from republic_fw.survey.survey import field_of

pytestmark = doubtful
QUIET = {"progress": False}


@pytest.fixture
def survey(monkeypatch):
    monkeypatch.setattr(axes, "POINTS_A_CHUNK", 2 * 2 * 30)
    return rf.simulate("plato", n_stars=6, n_cameras=2, n_cadences=30)


class Calling(rf.Corrector):
    needs_trends = False

    def __init__(self, function):
        self.function = function

    def correct(self, segment):
        return rf.Model(curves=self.function(segment.flux) * np.linspace(0, 1e-3, 30) * np.ones((2, 1)))


def files(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_a_second_writer_is_refused(survey, tmp_path):
    out, refusals = tmp_path / "out.zarr", []

    def intrude(*_):
        for write in (partial(survey.correct, "mean", output=out, **QUIET), partial(survey.write, out)):
            with pytest.raises(rf.RepublicError, match="another run") as refusal:
                write(overwrite=True)
            refusals.append(refusal)
        return 0

    survey.correct(Calling(intrude), output=out, **QUIET)
    assert len(refusals) == 12


def test_a_run_cannot_write_into_the_store_that_replaced_its_own(survey, tmp_path):
    out, other = tmp_path / "out.zarr", tmp_path / "other.zarr"
    survey.correct("mean", output=other, **QUIET)

    def swap(_):
        shutil.rmtree(out)
        shutil.copytree(other, out)
        return 1

    with pytest.raises(rf.RepublicError, match="removed or replaced"):
        survey.correct(Calling(swap), output=out, **QUIET)
    assert files(out) == files(other)


def test_overwrite_spares_what_is_not_ours(survey, tmp_path):
    survey.correct("mean", output=(out := tmp_path / "out.zarr"), **QUIET)
    survey.write(out / "field.zarr")
    for name in ("notes.txt", "flux/mine.txt"):
        (out / name).write_text("mine")
    stored = rf.Survey.open(out / "field.zarr")
    assert len(stored[:3].correct("mean", output=out, overwrite=True, **QUIET)) == 3
    assert (out / "notes.txt").read_text() == (out / "flux/mine.txt").read_text() == "mine"
    assert not (out / "flux/c/2").exists()
    with pytest.raises(rf.RepublicError, match="where this survey is read from"):
        stored[:3].write(out / "field.zarr", overwrite=True)
    assert_array_equal(stored.flux, survey.flux)


def scaled(factor):
    def scale(flux):
        return factor * flux

    return scale


@pytest.mark.parametrize(
    ("first", "same", "other"),
    [
        (scaled(1), scaled(1), scaled(2)),
        (partial(np.multiply, 1), partial(np.multiply, 1), partial(np.multiply, 2)),
        (np.sin, np.sin, np.cos),
    ],
)
def test_another_function_is_another_request(survey, tmp_path, first, same, other):
    run = partial(survey[:1].correct, output=tmp_path / "out.zarr", **QUIET)
    assert_array_equal(run(Calling(first)).flux, run(Calling(same)).flux)
    with pytest.raises(rf.RepublicError, match="different method"):
        run(Calling(other))


def test_a_scripts_own_corrector_is_the_same_request_in_every_process():
    script = (
        "import republic_fw as rf\n"
        "from republic_fw.plugin.fingerprint import digest\n"
        "class Own(rf.Corrector):\n"
        "    def correct(self, segment):\n"
        "        return rf.Model()\n"
        "for limit in (1, 2):\n"
        "    own = Own()\n"
        "    own.options = {'a', 'b', 'c', 'd', limit}\n"
        "    print(digest(own))\n"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", "\n" * n + script], env=os.environ | {"PYTHONHASHSEED": str(n)})
        for n in (1, 2)
    )
    assert first == second
    assert len(set(first.split())) == 2


def test_a_mask_that_is_a_lambda_is_known_by_its_values(survey, tmp_path):
    run = partial(survey[:1].correct, "mean", output=tmp_path / "out.zarr", **QUIET)
    assert_array_equal(run(cadence_mask=lambda t: t > t[3]).flux, run(cadence_mask=lambda t: t >= t[4]).flux)
    with pytest.raises(rf.RepublicError, match="different options"):
        run(cadence_mask=lambda t: t > t[4])


def test_another_version_of_a_plugin_is_another_request(survey, tmp_path, monkeypatch):
    survey.correct("mean", output=tmp_path / "out.zarr", **QUIET)
    monkeypatch.setitem(registry().commands, "new", Entry(print, "republic-fw-new", "2.0"))
    with pytest.raises(rf.RepublicError, match="different versions of plugins"):
        survey.correct("mean", output=tmp_path / "out.zarr", **QUIET)


def test_a_changed_folder_or_what_cannot_be_compared_is_not_resumed(survey, tmp_path):
    (folder := tmp_path / "tables").mkdir()
    for n, (attribute, words) in enumerate(
        [(str(folder), "different method"), (threading.Lock(), "cannot be compared"), (lambda: 1, "lambda")]
    ):
        (corrector := Calling(np.sin)).attribute = attribute
        survey[:1].correct(corrector, output=tmp_path / f"{n}.zarr", **QUIET)
        (folder / "a.csv").write_text(str(n))
        with pytest.raises(rf.RepublicError, match=words):
            survey[:1].correct(corrector, output=tmp_path / f"{n}.zarr", **QUIET)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:100], lambda data: data[:-4] + bytes(4), lambda data: data[:50] + b"?" + data[51:]]
)
def test_a_restored_chunk_lets_the_run_go_on(survey, tmp_path, damage):
    survey.write(tmp_path / "field.zarr")
    whole = (chunk := tmp_path / "field.zarr/flux/c/2/0/0").read_bytes()
    run = partial(rf.Survey.open(tmp_path / "field.zarr").correct, "mean", output=tmp_path / "out.zarr", **QUIET)
    chunk.write_bytes(damage(whole))
    with pytest.raises(rf.RepublicError, match="Restore it from a copy"):
        run()
    chunk.write_bytes(whole)
    assert_array_equal(run().flux, survey.correct("mean", **QUIET).flux)


@pytest.mark.parametrize("name", ["s3://bucket/a.zarr", "s3:/bucket/a.zarr", "memory://a.zarr", "zip::a.zarr"])
def test_a_url_is_refused_unless_it_names_a_file(survey, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    uses = [survey.write, rf.Survey.open, rf.Survey.from_folder, rf.read, rf.Trends.load, survey.truth.trends.save]
    for use in [*uses, lambda path: survey.correct("mean", output=path)]:
        with pytest.raises(rf.RepublicError, match="is a URL"):
            use(name)
    assert not any(tmp_path.iterdir())
    survey.write((tmp_path / "a b.zarr").as_uri())
    assert len(rf.Survey.open(tmp_path / "a b.zarr")) == 6


def interrupted(monkeypatch, owner, name, after):
    """Record the calls of a method, and stop at one of them."""
    calls, real = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(arguments[-1])
        if len(calls) == after:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


def test_simulate_resumes(survey, tmp_path, monkeypatch):
    make = partial(rf.simulate, lazy=True, n_stars=8, n_cameras=2, n_cadences=30)
    make().write(tmp_path / "whole.zarr")
    first, again, other = make(), make(), make(seed=5)
    stars = interrupted(monkeypatch, type(field_of(first).source), "read", 4)
    with pytest.raises(KeyboardInterrupt):
        first.write(out := tmp_path / "out.zarr")
    with pytest.raises(rf.RepublicError, match="unfinished"):
        rf.Survey.open(out)
    with pytest.raises(rf.RepublicError, match="different input"):
        other.write(out)
    again.write(out)
    assert min(np.concatenate(stars[4:])) == 4
    assert files(out) == files(tmp_path / "whole.zarr")


@pytest.mark.parametrize("changed", [False, True])
def test_a_survey_from_a_lambda_resumes_unless_its_flux_has_changed(survey, tmp_path, monkeypatch, changed):
    flux = survey.flux.copy()
    lazy = rf.Survey.from_function(survey.time, lambda i: (flux[i], None), 6, survey.cameras)
    stars = interrupted(monkeypatch, type(field_of(lazy).source), "read", 4)
    with pytest.raises(KeyboardInterrupt):
        lazy.write(tmp_path / "out.zarr")
    flux[1:] += changed
    lazy.write(tmp_path / "out.zarr")
    assert (1 in np.concatenate(stars[4:])) == changed
    assert_array_equal(rf.Survey.open(tmp_path / "out.zarr").flux, flux)
    assert rf.Survey.open(tmp_path / "out.zarr").flux_err is None


def test_import_resumes_inside_its_own_folder(survey, tmp_path, monkeypatch):
    from republic_fw.survey.building.assembly import LoadedStars

    for i, lc in enumerate(survey):
        lc.write(tmp_path / f"{i}.fits")
    stars = interrupted(monkeypatch, LoadedStars, "arrays", 6)
    with pytest.raises(KeyboardInterrupt):
        importing.import_folder(tmp_path, tmp_path / "out.zarr", {}, False)
    monkeypatch.setattr(importing, "files_by_star", None)
    importing.import_folder(tmp_path, tmp_path / "out.zarr", {}, False)
    assert min(stars[6:]) == 2
    np.testing.assert_allclose(rf.Survey.open(tmp_path / "out.zarr").flux, survey.flux, rtol=1e-15)
    assert len(rf.Survey.from_folder(tmp_path)) == 6


def test_a_cluster_that_cannot_work_gives_a_message(survey, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 0.1)
    with cluster.connect(0, None) as client:
        with pytest.raises(rf.RepublicError, match="cannot be sent to a worker"):
            survey.correct(Calling(threading.Lock()), client=client, **QUIET)
        with pytest.raises(rf.RepublicError, match="no workers"):
            survey.correct("mean", client=client, **QUIET)
    with pytest.raises(rf.RepublicError, match="scheduler was lost"):
        survey.correct("mean", client=client, **QUIET)
