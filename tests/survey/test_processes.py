"""Real processes, on loopback, killed without warning."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest
from helpers import COMMAND, cli
from numpy.testing import assert_array_equal

import republic_fw as rf

N_CHUNKS = 3
# A third-party plugin, and slow enough to interrupt.
METHOD = ("--method", "sysrem", "--prior", "none", "--clip", "none")


def files(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def chunks_done(out):
    return len(list(out.glob("status/c/[0-9]")))


@contextmanager
def started(*command):
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """A store, and the files that an unbroken run makes of it."""
    folder = tmp_path_factory.mktemp("field")
    options = ["--stars", 256 * N_CHUNKS, "--cameras", 3, "--cadences", 100, "--seed", 1]
    assert cli("simulate", "plato", *options, "-o", folder / "field.zarr").returncode == 0
    done = cli("correct", folder / "field.zarr", "-o", folder / "out.zarr", *METHOD)
    assert done.returncode == 0
    assert done.stdout.startswith(f"{256 * N_CHUNKS} of {256 * N_CHUNKS} stars corrected")
    return folder / "field.zarr", files(folder / "out.zarr")


@pytest.mark.parametrize("workers", [(), ("--workers", 2)])
def test_kill_and_resume(field, tmp_path, workers):
    out = tmp_path / "out.zarr"
    arguments = ["correct", field[0], "-o", out, *METHOD, *workers]
    for moment in (lambda: any(tmp_path.iterdir()), lambda: chunks_done(out) >= 1):
        with started(*COMMAND, *arguments):
            wait_for(moment)
        with pytest.raises(rf.RepublicError):
            rf.SurveyResult.open(out)
    kept = (first := next(out.glob("status/c/[0-9]"))).stat().st_mtime_ns
    assert cli(*arguments).returncode == 0
    assert files(out) == field[1]
    assert (first.stat().st_mtime_ns, list(tmp_path.iterdir())) == (kept, [out])


def test_dask_s_own_cluster_survives_a_worker_s_death(field, tmp_path):
    from distributed import Client

    dask, address_file, out = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json", tmp_path / "out.zarr"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        stack.enter_context(started(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", address_file))
        wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        workers = [
            stack.enter_context(started(*dask, "worker", address, *local, "--nthreads", 1, "--no-nanny"))
            for _ in range(2)
        ]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        run = stack.enter_context(started(*COMMAND, "correct", field[0], "-o", out, *METHOD, "--scheduler", address))
        wait_for(lambda: chunks_done(out) >= 1)
        workers[0].kill()
        assert run.wait(300) == 0
        assert files(out) == field[1]

        survey = rf.simulate("plato", n_stars=5, n_cameras=4, n_cadences=100)
        there, here = (survey.correct(trends=survey.truth.trends, client=c, progress=False) for c in (client, None))
        assert_array_equal(there.flux, here.flux)


def test_a_disk_that_takes_no_more_gives_a_clear_error_and_loses_nothing(field, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    arguments = ["correct", field[0], "-o", tmp_path / "out.zarr", *METHOD]
    for command in (["simulate", "plato", "-o", tmp_path / "new.zarr"], arguments):
        done = cli(*command, preexec_fn=limit)
        assert done.returncode == 1
        assert "Free some disk space" in done.stderr
        assert "Traceback" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"]
    assert cli(*arguments).returncode == 0
    assert files(tmp_path / "out.zarr") == field[1]


def test_the_exit_status_shows_failed_stars(tmp_path):
    survey = rf.simulate("plato", n_stars=3, n_cameras=2, n_cadences=50)
    survey.flux[1] = np.nan
    survey.write(tmp_path / "field.zarr")
    done = cli("correct", tmp_path / "field.zarr", "-o", tmp_path / "out.zarr", "--method", "mean")
    assert done.returncode == 3
    assert '1 failed.\nFirst failure, star "1"' in done.stdout
