"""Real processes, on loopback, killed without warning."""

import os
import resource
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import stalling
from helpers import doubtful

import republic_fw as rf
from republic_fw.survey import axes
from republic_fw.survey.stores.tasks import cluster

pytestmark = doubtful


def files(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def stalled_process(note):
    deadline = time.monotonic() + 180
    while not (note.exists() and note.read_text().endswith("\n")):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return int(note.read_text())


@contextmanager
def started(note, *arguments):
    command = [sys.executable, stalling.__file__, *map(str, arguments)]
    process = subprocess.Popen(command, env=os.environ | {"STALL": str(note)}, start_new_session=True)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Corrects a store of four chunks into a folder. The result of an unbroken run is in whole.zarr."""
    monkeypatch.setattr(axes, "POINTS_A_CHUNK", stalling.POINTS_A_CHUNK)
    flux = np.random.default_rng(0).normal(1, 1e-3, (7, 2, 50))
    flux[5] += 0.05 * np.sin(np.arange(50) / 5)
    rf.Survey.from_arrays(np.arange(50) / 100, flux).write(tmp_path / "field.zarr")

    def correct(name, **options):
        survey = rf.Survey.open(tmp_path / "field.zarr")
        survey.correct(stalling.Stalling(), output=tmp_path / name, progress=False, **options)
        return files(tmp_path / name)

    correct("whole.zarr")
    return correct


@pytest.mark.slow
def test_a_run_holds_its_store_until_it_is_killed_and_then_resumes(run, tmp_path):
    out = tmp_path / "out.zarr"
    with started(tmp_path / "note", tmp_path / "field.zarr", out):
        stalled_process(tmp_path / "note")
        with pytest.raises(rf.RepublicError, match="being written by another run"):
            run("out.zarr", overwrite=True)
    with pytest.raises(rf.RepublicError, match="unfinished"):
        rf.SurveyResult.open(out)
    first = next(out.glob("status/c/[0-9]"))
    written = first.stat().st_mtime_ns
    (out / "flux/c/0/0.1234.partial").parent.mkdir(parents=True, exist_ok=True)
    (out / "flux/c/0/0.1234.partial").write_bytes(b"half a chunk")
    assert run("out.zarr") == files(tmp_path / "whole.zarr")
    assert first.stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_cluster_that_was_joined_survives_a_worker_s_death(run, tmp_path, monkeypatch):
    monkeypatch.setenv("STALL", str(tmp_path / "note"))
    with cluster(1, None) as owner, cluster(None, owner.scheduler.address) as client, ThreadPoolExecutor(1) as pool:
        killed = pool.submit(lambda: os.kill(stalled_process(tmp_path / "note"), signal.SIGKILL))
        assert run("out.zarr", client=client) == files(tmp_path / "whole.zarr")
        killed.result()


def test_a_disk_that_takes_no_more_gives_a_clear_error_and_loses_nothing(run, tmp_path):
    survey = rf.simulate("plato", n_stars=2, n_cameras=2, n_cadences=3000)
    options = {"method": "mean", "progress": False}
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for write in (
        lambda: survey.write(tmp_path / "new.zarr"),
        lambda: survey.correct(output=tmp_path / "out.zarr", **options),
    ):
        resource.setrlimit(resource.RLIMIT_FSIZE, (15_000, usual[1]))
        try:
            with pytest.raises(rf.RepublicError, match="Free some disk space"):
                write()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert not (tmp_path / "new.zarr").exists() and not (tmp_path / ".new.zarr.partial").exists()
    np.testing.assert_array_equal(
        survey.correct(output=tmp_path / "out.zarr", **options).flux, survey.correct(**options).flux
    )


def test_the_exit_status_shows_failed_stars(tmp_path, command, client):
    survey = rf.simulate("plato", n_stars=3, n_cameras=2, n_cadences=50)
    survey.flux[1] = np.nan
    survey.write(tmp_path / "field.zarr")
    status, text = command(
        "correct", "field.zarr", "-o", "out.zarr", "--method", "mean", "--scheduler", client.scheduler.address
    )
    assert status == 3
    assert '1 failed.\nFirst failure, star "1"' in text
