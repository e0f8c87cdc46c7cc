"""Compiled loops."""

import os
import subprocess
import sys


def test_a_loop_runs_where_nothing_can_be_kept_on_disk(tmp_path):
    (blocked := tmp_path / "__pycache__").touch()
    (script := tmp_path / "loop.py").write_text(
        "from republic_fw.common.compiled import compiled\n@compiled\ndef half(x):\n    return x / 2\nprint(half(7))"
    )
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert subprocess.check_output([sys.executable, script], env=os.environ | nowhere, text=True) == "3.5\n"
