"""A third party's corrector meets what the built-in ones meet."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SIGMA, doubtful, toy, whole_error
from numpy.testing import assert_allclose

import republic_fw as rf
from republic_fw.numerics.paper.solve import Factorisation
from republic_fw.numerics.priors import PRIORS

pytestmark = doubtful


class Own(rf.Corrector):
    """Returns whatever a function makes of the segment."""

    min_cameras, trends_optional, keeps_shared = 2, True, True

    def __init__(self, function):
        self.function = function

    def correct(self, segment):
        return self.function(segment)


def drifting(n_cameras=4):
    time, _, flux, trends = toy(n_cameras=n_cameras, n_cadences=300)
    return rf.MultiCameraLightCurve.from_arrays(time, flux, SIGMA, trends=trends[..., :1])


@pytest.mark.parametrize("n_cameras", [1, 4])
def test_a_copy_of_republic_is_republic(n_cameras):
    ours, theirs = (drifting(n_cameras).fit(method) for method in ("republic", Own(rf.Segment.solve)))
    for column in ("flux", "flux_err", "slow_err"):
        assert_allclose(theirs.lightcurve[column].value, ours.lightcurve[column].value, rtol=1e-12)
    assert theirs.diagnostics.warnings == ours.diagnostics.warnings
    assert theirs.log_likelihood(np.ones_like) == ours.log_likelihood(np.ones_like)


def test_a_corrector_is_called_once_and_judged_by_its_result():
    calls = []

    def looks(segment):
        calls.append(segment.solve())
        return rf.Model()

    blind, looked = (drifting().correct(Own(one)).meta["WARNINGS"] for one in (lambda _: rf.Model(), looks))
    assert blind
    assert blind == looked
    assert len(calls) == 1


def test_segments_and_models_hold_read_only_arrays():
    def check(segment):
        model = segment.solve()
        held = [segment.time, segment.flux, segment.ivar, *segment.trends, *model.weights, model.curves, model.offsets]
        for values in [*held, model.covariance_root, model.curves_root, segment.posterior.star]:
            assert type(values) is np.ndarray
            assert not values.flags.writeable
        return replace(model, curves_root=3 * model.curves_root)

    assert np.mean(whole_error(drifting().correct(Own(check))) / whole_error(drifting().correct())) > 1.5


def test_the_root_of_curves_can_be_given_alone():
    star = drifting().correct(Own(lambda segment: rf.Model(curves_root=np.full((len(segment.time), 1), 0.01))))
    assert_allclose(whole_error(star), np.hypot(0.01, star.flux_err.value))


def test_a_search_that_stops_short_is_reported():
    star = drifting().correct(Own(lambda segment: replace(segment.solve(), converged=False)))
    assert "stopped short" in " ".join(star.meta["WARNINGS"])
    assert star.meta["CONVERGED"] is False


def test_errors_name_the_flag_that_would_cure_them():
    class Strict(Own):
        trends_optional = False

    with pytest.raises(rf.RepublicError, match="trends_optional"):
        rf.MultiCameraLightCurve(list(drifting())).correct(Strict(rf.Segment.solve), [])
    with pytest.raises(rf.RepublicError, match="min_cameras"):
        drifting(1).correct(Own(rf.Segment.solve))


def test_the_solver_leaves_its_caller_s_weights():
    ivar, trends = np.ones((3, 20)), np.random.default_rng(0).normal(size=(3, 20, 2))
    trends[1, 4] = np.nan
    assert Factorisation(ivar, trends).ivar[1, 4] == 0 < ivar.min()


def test_the_constants_are_few():
    assert len(vars(PRIORS)) <= 75


@pytest.mark.parametrize("multiplicative", [False, True])
def test_offsets_that_hold_the_stars_level_are_refused(multiplicative):
    with pytest.raises(rf.RepublicError, match="Take 1 from the offsets"):
        drifting().correct(Own(lambda segment: rf.Model(offsets=segment.flux.mean(1))), multiplicative=multiplicative)


def test_a_corrector_may_use_its_arrays_again():
    work = np.full((300, 1), 1e-3)
    fit = drifting().fit(Own(lambda segment: rf.Model(curves_root=work)))
    work[:] = 0
    assert_allclose(fit.covariance_factor, 1e-3)
