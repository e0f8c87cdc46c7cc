import sys

import pytest
from distributed import Client

from republic_fw.cli.app import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs ``republic-fw`` in this process and in ``tmp_path``, and returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["republic-fw", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def client():
    """A Dask cluster within this process. Its tasks are pickled all the same."""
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
