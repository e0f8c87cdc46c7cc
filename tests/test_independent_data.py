"""The accuracy that the manual promises, on samples of data that others made."""

from itertools import combinations

import numpy as np
import pytest
from helpers import DATA, FIELDS, doubtful, needs_data, plato_field, real_nights, wasp43, wasp43_cameras

import republic_fw as rf

pytestmark = [needs_data, doubtful]


def overall(values):
    return np.exp(np.log(values).mean(0))


@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_real_nights(method):
    scatter, depth = np.array(
        [measure(lc.correct(method)) / measure(lc.correct("mean")) for lc, measure in real_nights()]
    ).T
    assert overall(scatter) <= 0.88
    assert scatter.max() <= 1.15
    assert np.abs(depth - 1).max() <= 0.08


def test_no_choice_of_a_night_s_cameras_is_much_worse_than_their_mean():
    for lc, measure in real_nights():
        for chosen in [*combinations(lc, 2), *combinations(lc, 3)]:
            some = rf.MultiCameraLightCurve(chosen)
            assert measure(some.correct())[0] <= 1.15 * measure(some.correct("mean"))[0], some.cameras


def test_an_added_signal_comes_back_from_real_nights():
    for lc, _ in real_nights():
        kept = lc.injection_test("republic", periods=[0.05, 0.2], durations=0.03, plot=False)["kept"]
        assert np.abs(kept - 1).max() < 0.01


@pytest.mark.parametrize(
    ("method", "slow", "most"), [("republic", False, 0.97), ("republic-map", False, 0.2), ("republic-map", True, 0.7)]
)
def test_plato_stars_alone(method, slow, most):
    ratio, z = overall([plato_field(name, lambda lc: lc.correct(method), slow, stars=5) for name in FIELDS])
    assert ratio <= most
    assert 0.6 <= z <= (2 if slow else 1.5)


@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_no_ordinary_trend_spoils_wasp43(method):
    lc = wasp43_cameras(divided=True)
    mean = wasp43("mean", lc, None)[1]
    for size in range(1, 6):
        for columns in combinations(["x", "y", "airmass", "time", "sum"], size):
            assert wasp43(method, lc, columns)[1] <= 1.15 * mean, columns
    assert lc.fit(trends=rf.trend_provider("external", columns="sum")).diagnostics.distrusted_trends == ["sum"]


def test_years_of_sparse_data_keep_their_rows_and_errors():
    lc = rf.read(DATA / "formats" / "j1407.csv", flux_err="eflux")
    fit = lc.fit("mean")
    assert (fit.diagnostics["n_used"] + fit.diagnostics["n_rejected"] == fit.diagnostics["n_points"]).all()
    for before, after in zip(lc, fit.cameras, strict=True):
        assert np.nanmin(after.flux_err / before.flux_err) > 0.1


@needs_data
@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_a_short_wild_night_is_not_amplified(method):
    lc = rf.read(DATA / "superwasp")
    assert np.nanmax(np.abs(lc.correct(method).flux.value - lc.correct("mean").flux.value)) < 0.2
