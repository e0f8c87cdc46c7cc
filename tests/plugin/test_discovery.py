import os

import pytest
from helpers import python

HEAD = "import numpy as np\nimport republic_fw as rf\n"
PACKAGES = {
    "good": HEAD
    + """
class Moon(rf.TrendProvider):
    '''The Moon's phase.'''
    name = "moon"
    def trends(self, data):
        times = {camera: data[camera].time for camera in data.cameras}
        return rf.Trends(times, {camera: np.sin(t.value)[:, None] for camera, t in times.items()})
@rf.hookimpl
def register_trend_providers():
    return [Moon]
""",
    "clash": HEAD
    + """
class Impostor(rf.Corrector):
    name = "mean"
    def correct(self, segment):
        raise NotImplementedError
@rf.hookimpl
def register_correctors():
    return [Impostor]
""",
    "absent": "import a_module_that_is_not_there",
    "exits": "raise SystemExit(3)",
    "misspelt": HEAD + "@rf.hookimpl\ndef register_provider():\n    return []",
    "instance": HEAD + "@rf.hookimpl\ndef register_readers():\n    return [3]",
    "unmarked": "def register_readers():\n    return []",
}
SCRIPT = """
import warnings
import republic_fw as rf
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    survey = rf.simulate("plato", n_stars=2, n_cameras=2, n_cadences=50)
    print(survey[0].correct("pdc-ls", "moon").meta["TRENDS"], survey.correct("pdc-ls", "moon").meta["TRENDS"])
    survey[0].correct("mean")
print(*(warning.message for warning in caught), sep="\\n")
"""


@pytest.fixture
def environment(tmp_path):
    for name, source in PACKAGES.items():
        (tmp_path / f"plug_{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.2.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[republic_fw]\nsame = plug_{name}\n")
    return os.environ | {"PYTHONPATH": str(tmp_path)}


@pytest.mark.slow
def test_each_broken_plugin_warns_once_and_the_rest_work(environment):
    output = python("-c", SCRIPT, env=environment)
    assert output.startswith("moon moon")
    for name in ("absent", "exits", "misspelt", "instance", "unmarked"):
        assert output.count(f"package {name} 1.2 failed to load") == 1
    assert output.count('both republic-fw and clash offer the corrector "mean"') == 1


@pytest.mark.slow
def test_the_command_lists_them(environment):
    lines = [" ".join(line.split()) for line in python("-m", "republic_fw", "plugins", env=environment).splitlines()]
    assert "trend provider moon good 1.2 The Moon's phase." in lines
    assert sum(line.startswith("Problem:") for line in lines) == 6


@pytest.mark.slow
def test_lightkurve_is_imported_only_when_needed():
    check = """
import sys, numpy as np, republic_fw as rf
from republic_fw.cli.app import app
rf.solve(np.eye(3), np.ones((3, 3, 0)))
app(["correct", "--help"], standalone_mode=False)
rf.simulate(n_stars=2, n_cameras=2, n_cadences=50).correct("mean")
print("lightkurve" in sys.modules)
"""
    assert python("-c", check).endswith("False\n")
