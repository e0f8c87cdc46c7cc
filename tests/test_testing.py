"""Every built-in passes the checks for authors, and the checks can fail."""

import numpy as np
import pytest
from helpers import DATA, needs_data, toy_lc
from scipy.ndimage import gaussian_filter1d

import republic_fw as rf
from republic_fw import testing


@pytest.mark.parametrize("name", ["republic", "republic-map", "pdc-ls", "mean"])
def test_correctors(name):
    testing.check_corrector(name)


@pytest.mark.parametrize(
    "name", ["external", "steps", "pca", "joint"]
)  # the others need files, and are checked beside them
def test_providers(name):
    testing.check_provider(name)


@pytest.mark.parametrize("name", ["plato", "ngts"])
def test_simulators(name):
    testing.check_simulator(name, n_stars=2, n_cadences=30)


@needs_data
@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("table", "muscat4*/*Na_D*"),
        ("superwasp", "superwasp/*"),
        ("psls", "psls/*.dat"),
        ("psls", "psls/*.hdf5"),
        ("mission", "cbv-fits/*llc.fits"),
    ],
)
def test_readers(name, pattern):
    testing.check_reader(name, next(DATA.glob(pattern)))


def test_our_own_reader(tmp_path):
    toy_lc()[0].write(tmp_path / "cameras.fits")
    testing.check_reader("republic-fw", tmp_path / "cameras.fits")


class FaultyProvider(rf.TrendProvider):
    def __init__(self, fault):
        self.fault, self.calls = fault, 0
        self.helper = (lambda: 0) if fault == "cannot be pickled" else None

    def trends(self, data):
        self.calls += self.fault == "second time"
        time = data[0].time.value + 5 * (self.fault == "overlap")
        data[0].flux[0] *= 1 + (self.fault == "changed the data")
        return rf.Trends(time, dict.fromkeys(data.cameras[self.fault == "none for camera" :], time + self.calls))


class FaultyCorrector(rf.Corrector):
    def __init__(self, fault):
        self.fault = fault

    def correct(self, segment):
        if self.fault == "changed the segment":
            segment.flux[0, 0] += 1
        return {
            "weights of shape": rf.Model(weights=np.zeros((4, 4))),
            "NaN": rf.Model(curves=segment.flux * np.nan),
            "not an rf.Model": segment.flux,
        }.get(self.fault, rf.Model())


@pytest.mark.parametrize(
    "fault", ["cannot be pickled", "second time", "overlap", "changed the data", "none for camera"]
)
def test_faulty_providers_fail(fault):
    with pytest.raises(AssertionError, match=fault):
        testing.check_provider(FaultyProvider(fault))


@pytest.mark.parametrize("fault", ["changed the segment", "weights of shape", "NaN", "not an rf.Model"])
def test_faulty_correctors_fail(fault):
    with pytest.raises(AssertionError, match=fault):
        testing.check_corrector(FaultyCorrector(fault))


class Harmful(rf.Corrector):
    """REPUBLIC's model times ``sign``, and a share of the star itself, smoothed over some cadences."""

    def __init__(self, sign=1, share=0, smoothing=0.01, keeps_shared=False):
        self.sign, self.share, self.smoothing, self.keeps_shared = sign, share, smoothing, keeps_shared

    def correct(self, segment):
        model = segment.solve()
        star = gaussian_filter1d(segment.posterior.star - 1, self.smoothing)
        curves = self.sign * model.curves + self.share * star
        return rf.Model(weights=[self.sign * own for own in model.weights], curves=curves)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sign": -1}, "Check the sign"),
        ({"sign": -0.3}, "Check the sign"),
        ({"share": 1}, "of brief transits"),
        ({"share": 0.3}, "of brief transits"),
        ({"share": -1}, "of brief transits"),
        ({"share": 1, "smoothing": 10, "keeps_shared": True}, "sets keeps_shared"),
    ],
)
def test_a_corrector_that_harms_the_star_fails(options, words):
    with pytest.raises(AssertionError, match=words):
        testing.check_corrector(Harmful, **options)


@pytest.mark.parametrize("options", [{"sign": 0.5, "keeps_shared": True}, {"share": 1, "smoothing": 10}])
def test_a_weak_corrector_and_an_honest_filter_pass(options):
    testing.check_corrector(Harmful, **options)


def test_faulty_simulators_and_readers_fail():
    class Mute(rf.Reader):
        def read(self, path):
            return []

    with pytest.raises(AssertionError, match="second time"):
        testing.check_simulator("plato", n_stars=1, seed=None)
    with pytest.raises(AssertionError, match="no flux"):
        testing.check_reader(Mute, __file__)
