import sys

import pytest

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
