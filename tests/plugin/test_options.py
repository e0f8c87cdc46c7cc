"""Options go to a plugin by name, and a result records its package's version."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import doubtful

import republic_fw as rf
from republic_fw.plugin.discovery import Entry, registry

pytestmark = doubtful
TIME = np.arange(50) / 100


class Tilt(rf.Corrector):
    def __init__(self, slope=0.0):
        self.slope = slope

    def correct(self, segment):
        return rf.Model(curves=self.slope * segment.time + 0 * segment.flux)


class Ramp(rf.TrendProvider):
    def trends(self, data):
        return rf.Trends(TIME, dict.fromkeys(data.cameras, TIME))


class Constant(rf.Reader):
    def read(self, path):
        flux = np.random.default_rng(0).normal(1, 1e-6, (2, 50))
        return [lk.LightCurve(time=TIME, flux=own, meta={"CAMERA_NAME": str(j)}) for j, own in enumerate(flux)]


@pytest.fixture
def folder(monkeypatch, tmp_path):
    for n, (base, plugin) in enumerate([(rf.Corrector, Tilt), (rf.TrendProvider, Ramp), (rf.Reader, Constant)]):
        monkeypatch.setitem(registry().entries[base], plugin.name, Entry(plugin, f"{plugin.name}-package", f"1.{n}"))
    (tmp_path / "star.dat").write_text("anything")
    return tmp_path


def test_a_corrector_takes_options_by_name(folder):
    lc = rf.read(folder, format="constant")
    for method in ("tilt:slope=0.01", rf.corrector("tilt", slope=0.01)):
        star = lc.correct(method, "ramp")
        assert np.polyfit(TIME, star.flux.value, 1)[0] == pytest.approx(-0.01, rel=0.01)
        assert star.meta["METHOD_OPTIONS"] == {"slope": 0.01}
    with pytest.raises(rf.RepublicError, match='Its options are "slope"'):
        lc.correct("tilt:slop=1")
    with pytest.raises(rf.RepublicError, match="rf.corrector"):
        lc.correct("tilt", "ramp", slope=1)


def test_a_result_records_the_version_of_each_plugin_that_made_it(folder):
    versions = {"tilt-package": "1.0", "ramp-package": "1.1", "constant-package": "1.2"}
    lc = rf.read(folder, format="constant")
    survey = rf.Survey.from_folder(folder, format="constant")
    assert survey.correct("tilt", "ramp", progress=False)[0].meta["PLUGINS"] == versions
    assert lc.correct("tilt", "ramp").meta["PLUGINS"] == versions
    assert lc.correct("mean").meta["PLUGINS"] == {"constant-package": "1.2"}
