"""Settings for all tests, the plugin packages' included."""

import os
import socket
from unittest.mock import patch

import pytest

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # idle threads would spin


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


def _judged(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _judged((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _judged((yield), collector.config)


@pytest.fixture(autouse=True, scope="session")
def _offline():
    lookup = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in ("127.0.0.1", "localhost", "::1", None, socket.gethostname()):
            pytest.fail(f"a test tried to reach {host}")
        return lookup(host, *args, **kwargs)

    with patch.object(socket, "getaddrinfo", loopback_only):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def small_field_prior(monkeypatch):
    """Learn a survey's prior from a few stars, where it is not the point: each costs a fit."""
    monkeypatch.setattr("republic_fw.survey.field_learning.MOST_STARS", 8)


@pytest.fixture
def no_field_prior(monkeypatch):
    """Learn a survey's trends alone: one star makes no prior."""
    monkeypatch.setattr("republic_fw.survey.field_learning.MOST_STARS", 1)


@pytest.fixture
def client():
    """A Dask cluster within this process. Its tasks are pickled all the same."""
    from distributed import Client

    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        dashboard_address=None,
        set_as_default=False,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as one:
        yield one
