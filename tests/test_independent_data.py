"""The accuracy that the manual promises, on samples of data that others made."""

from itertools import combinations

import numpy as np
import pytest
from helpers import (
    DATA,
    FIELDS,
    doubtful,
    measures,
    needs_data,
    plato_field,
    real_nights,
    scatter_and_depth,
    superwasp,
    wasp43,
    wasp43_cameras,
    whole_error,
)

import republic_fw as rf

pytestmark = [needs_data, doubtful]


def overall(values):
    return np.exp(np.log(values).mean(0))


@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.slow
def test_real_nights(method):
    ratios = {}
    warned = []
    for name, lc, shape, (plain, expected) in real_nights():
        star = lc.correct(method)
        warned.append(bool(star.meta["WARNINGS"]))
        scatter, depth = scatter_and_depth(star, shape)
        ratios[name] = scatter / plain
        assert abs(depth - expected) <= max((0.07 if method == "republic" else 0.15) * expected, 2e-3 * plain), name
    assert overall(list(ratios.values())) <= 1
    assert max(ratios.values()) <= 1.4
    assert ratios["wasp80-130813"] <= 0.5
    assert np.mean(warned) <= 0.4


@pytest.mark.slow
def test_what_should_not_matter_does_not():
    changes = measures("night_changes")
    for name, lc, *_ in real_nights()[1::5]:
        for change, pair in changes.pairs(lc).items():
            assert changes.distance(*(one.correct() for one in pair)) <= 0.2, (name, change)


def test_no_choice_of_a_night_s_cameras_is_much_worse_than_their_mean():
    for _, lc, shape, _ in real_nights()[:2]:
        for chosen in [*combinations(lc, 2), *combinations(lc, 3)]:
            some = rf.MultiCameraLightCurve(chosen)
            found, plain = (scatter_and_depth(some.correct(method), shape)[0] for method in ("republic", "mean"))
            assert found <= 1.15 * plain, some.cameras


def test_an_added_signal_comes_back_from_real_nights():
    for _, lc, *_ in real_nights()[:4:2]:
        kept = lc.injection_test("republic", periods=[0.05, 0.2], durations=0.03, plot=False)["kept"]
        assert np.abs(kept - 1).max() < 0.03


@pytest.mark.parametrize(
    ("method", "slow", "most"), [("republic", False, 0.97), ("republic-map", False, 0.2), ("republic-map", True, 0.7)]
)
@pytest.mark.slow
def test_plato_stars_alone(method, slow, most):
    ratio, z = overall([plato_field(name, lambda lc: lc.correct(method), slow, stars=2) for name in FIELDS])
    assert ratio <= most
    assert 0.2 <= z <= (2.5 if slow or method == "republic" else 1.5)


@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_no_ordinary_trend_spoils_wasp43(method):
    lc = wasp43_cameras(divided=True)
    mean = wasp43("mean", lc, None)[1]
    for size in (1, 4):
        for columns in combinations(["x", "y", "airmass", "time"], size):
            assert wasp43(method, lc, columns)[1] <= 1.15 * mean, columns


@pytest.mark.parametrize("divided", [False, True])
def test_the_cloud_that_comparison_stars_leave_as_a_trend_is_in_the_errors(divided):
    lc = wasp43_cameras(divided)
    star = lc.correct(trends=rf.trend_provider("external", columns="sum"), cadence=64 / 86400)
    assert 0.5 < wasp43("republic", lc)[1] / np.median(star.slow_err.value) < 1.5


def test_years_of_sparse_data_keep_their_rows_and_errors():
    lc = rf.read(DATA / "formats" / "j1407.csv", flux_err="eflux")
    fit = lc.fit("mean")
    assert (fit.diagnostics["n_used"] + fit.diagnostics["n_rejected"] == fit.diagnostics["n_points"]).all()
    for before, after in zip(lc, fit.cameras, strict=True):
        assert np.nanmin(after.flux_err / before.flux_err) > 0.1


@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.slow
def test_a_short_wild_night_is_not_amplified(method):
    found = superwasp(method)
    further = np.abs(found.flux.value - 1) - np.abs(superwasp("mean").flux.value - 1)
    assert np.nanmax(further - 3 * whole_error(found)) < 0.05
