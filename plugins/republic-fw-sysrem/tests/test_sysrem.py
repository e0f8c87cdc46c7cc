import numpy as np
import pytest

import republic_fw as rf
from republic_fw import testing

pytestmark = pytest.mark.filterwarnings("ignore:The trends explain")


def test_conforms():
    testing.check_provider("sysrem")
    testing.check_corrector("sysrem")


def test_with_equal_errors_the_effects_are_singular_vectors():
    rng = np.random.default_rng(0)
    time = np.linspace(0, 1, 400)
    shapes = np.array([time, np.sin(9 * time)])
    flux = 1 + rng.normal(size=(60, 2)) * [0.01, 0.002] @ shapes + rng.normal(0, 1e-3, (60, 400))
    effects = rf.Survey.from_arrays(time, flux[:, None]).find_trends("sysrem", n_trends=2)[0]
    expected = np.linalg.svd(flux - flux.mean(1, keepdims=True))[2][:2]
    assert abs(np.corrcoef(effects[:, 0], expected[0])[0, 1]) > 0.999
    assert abs(np.corrcoef(effects[:, 1], expected[1])[0, 1]) > 0.99


@pytest.mark.usefixtures("small_field_prior")
def test_corrector_finds_its_own_trends_and_copes_with_gaps():
    survey = rf.simulate("plato", n_stars=60, n_cameras=3, n_cadences=300, variability=0.05, transits=False, gaps=0.1)
    star, plain = survey[0].correct("sysrem"), survey[0].correct("pdc-ls", survey.truth.trends)
    assert star.meta["TRENDS"] == "sysrem"
    assert np.nanstd(star.flux.value - plain.flux.value) < 3e-4


def test_too_few_stars():
    with pytest.raises(rf.RepublicError, match="too few for 4 effects"):
        rf.simulate("plato", n_stars=4, n_cameras=2, n_cadences=50).find_trends("sysrem")
