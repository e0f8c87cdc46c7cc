"""Cases in which a fit could make a curve worse than the plain mean, or its errors wrong."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import doubtful, error, whole_error, wiggles
from numpy.testing import assert_allclose

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays
pytestmark = doubtful


def over_the_mean(lc, truth, method="republic"):
    found, plain = (lc.correct(name) for name in (method, "mean"))
    return error(found, truth(found.time.value)) / error(plain, truth(plain.time.value))


def overall(ratios):
    return np.exp(np.log(list(ratios)).mean())


@pytest.mark.parametrize("seed", range(20))
def test_the_curve_never_moves_by_more_than_the_cameras_disagree(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(2, 7), int(10 ** rng.uniform(1.2, 2.7)))
    time, column = np.linspace(0, 0.3, shape[1]), (shape[0], 1)
    errors = 10 ** rng.uniform(-3.5, -2.5, column)
    flux = 1 - 0.02 * rng.uniform(0.8, 1.2, column) * (np.abs(time - 0.15) < 0.04) + errors * rng.standard_t(4, shape)
    flux += np.cumsum(rng.standard_t(3, shape), 1) * 10 ** rng.uniform(-5, -2.7, column)
    flux += 10 ** rng.uniform(-4, -2, column) * np.sin(time * rng.uniform(5, 200, column))
    flux[1, (start := rng.integers(shape[1])) : start + rng.integers(shape[1] // 2)] = np.nan
    lc = make(time, flux, errors)
    plain = lc.fit("mean")
    cameras = np.array([camera.flux.value for camera in plain.cameras])
    moved = np.nanmax(np.abs(lc.correct().flux.value - plain.lightcurve.flux.value))
    assert moved <= np.nanmax(np.nanmax(cameras, 0) - np.nanmin(cameras, 0))


@pytest.mark.parametrize("n_cameras", [2, 4, 6])
def test_equal_drifts_cost_little_beside_the_mean(n_cameras):
    """The mean is the best that can be done here. Giving less weight to a camera that strays has a price."""
    rng, time = np.random.default_rng(n_cameras), np.arange(300) / 960
    drifts = 3e-3 * np.sin(40 * time + rng.uniform(0, 7, (6, n_cameras, 1)))
    stars = (make(time, 1 + drift + rng.normal(0, 5e-4, drift.shape), 5e-4) for drift in drifts)
    assert overall(over_the_mean(lc, np.ones_like) for lc in stars) < (1.2 if n_cameras == 2 else 1.7)


def test_drift_fades_in_the_hours_that_one_camera_saw_alone():
    rng, time = np.random.default_rng(0), np.arange(600) / 2000
    flux = 1 + rng.normal(0, 5e-4, (2, 600)) + np.outer([0, 1], 0.1 * (time - 0.06) + 2 * (time - 0.06) ** 2)
    flux[1, 240:] = np.nan
    lc = make(time, flux, 5e-4)
    change = lc.correct().flux.value - lc.correct("mean").flux.value
    assert np.ptp(change[480:]) < 1e-4 < np.ptp(change[:300])


@pytest.mark.parametrize("method", ["mean", "republic"])
@pytest.mark.parametrize("cloud", [0, 0.01])
def test_wrong_errors_are_rescaled_whatever_their_size(method, cloud):
    rng, time = np.random.default_rng(0), np.arange(1500) / 8640
    flux = 1 + 3e-3 * rng.standard_t(4, (2, 1500)) + np.outer([0.01, -0.01], time) + cloud * np.sin(300 * time) ** 9
    few, many = (make(time, flux, 3e-3 / factor).correct(method) for factor in (5, 70))
    assert_allclose(few.flux.value, many.flux.value, atol=3e-5)
    assert np.median(many.flux_err.value) == pytest.approx(3e-3, rel=0.2)


def test_an_opening_ramp_is_not_enlarged():
    rng, time = np.random.default_rng(0), np.arange(140) / 720
    ramps, noise = np.array([[0.03], [0.015], [0.005], [0]]), np.array([[6e-3], [3e-3], [2e-3], [3e-3]])
    stars = (make(time, 1 + ramps * np.exp(-time / 0.01) + noise * rng.normal(size=(4, 140))) for _ in range(8))
    assert overall(over_the_mean(lc, np.ones_like, "republic-map") for lc in stars) < 1.05


@pytest.mark.parametrize("period", [0.31, 0.57])
def test_a_pulsator_loses_the_shared_drift(period):
    rng, time = np.random.default_rng(0), np.arange(60 * 144) / 144
    star, slow = 1 + 0.25 * np.sin(2 * np.pi * time / period), np.vander(time / 30 - 1, 3)[:, :2].T
    flux = star * (1 + 6e-4 * slow[1] + 2e-3 * rng.normal(size=(8, 2)) @ slow) + rng.normal(0, 3e-4, (8, len(time)))
    lc = make(time, flux, 3e-4)
    found = lc.correct("republic-map")
    assert not found.meta["WARNINGS"]
    assert (found.flux.value / star).reshape(60, -1).mean(1).std() < 5e-5


def with_seeing(holes=()):
    rng, curves = np.random.default_rng(0), []
    for _ in range(3):
        fwhm = rng.normal(4, 0.2, 300)
        flux = 1 + 0.02 * (fwhm - 4) + rng.normal(0, 1e-3, 300)
        fwhm[list(holes)] = np.nan
        curves.append(lk.LightCurve(time=np.arange(300) / 1440, flux=flux, data={"fwhm": fwhm}))
    return rf.MultiCameraLightCurve(curves, adopt=True)


@pytest.mark.parametrize("nothing", [[], "none", "None", False])
def test_trends_can_be_turned_off(nothing):
    lc = with_seeing()
    assert error(lc.correct(), 1) < 7e-4 < 2e-3 < error(lc.correct(trends=nothing), 1)
    with pytest.raises(rf.RepublicError, match="needs trends"):
        lc.correct("pdc-ls", nothing)


@pytest.mark.parametrize("holes", [range(25, 300, 50), range(200, 300)])
def test_holes_in_a_column_that_was_not_named_cost_no_flux(holes):
    assert np.isfinite(with_seeing(holes).correct().flux.value).all()


@pytest.mark.slow
@pytest.mark.usefixtures("small_field_prior")
def test_errors_cover_a_shared_trend_that_was_learned_from_few_stars():
    survey = rf.simulate("plato", n_stars=30, n_cameras=6, shared_trend=True, seed=1)
    stars = [survey[i].correct() for i in range(3)]
    scores = [
        error(star, truth) / np.median(whole_error(star)) for star, truth in zip(stars, survey.truth.flux, strict=False)
    ]
    assert np.median(scores) < 3


def test_noisy_twilight_is_no_jump():
    rng, time = np.random.default_rng(0), np.arange(250) / 1440
    noise = 1e-3 * (1 + 8 * np.exp(-time / 0.005)) * np.array([[2], [1]])
    stars = (make(time, 1 + np.outer([0.03, 0], time) + noise * rng.normal(size=(2, 250))) for _ in range(20))
    assert max(over_the_mean(lc, np.ones_like) for lc in stars) < 1.3


@pytest.mark.parametrize(("n_cameras", "size", "period"), [(3, 300, 6), (4, 1000, 20), (6, 1000, 20)])
def test_a_fast_wave_in_one_camera_is_not_taken_for_a_gain(n_cameras, size, period):
    rng, time = np.random.default_rng(0), np.linspace(0, 0.25, size)
    star = 1 - 0.02 * np.clip((0.035 - np.abs(time - 0.1)) / 0.01, 0, 1)
    flux = star + 7e-4 * rng.normal(size=(n_cameras, size)) + 1e-3 * wiggles(rng, time, (n_cameras,))
    flux[0] += 3e-3 * np.sin(2 * np.pi * np.arange(size) / period)
    lc = rf.MultiCameraLightCurve.from_arrays(time, flux, 7e-4)
    assert error(lc.correct(), star) < 1.1 * error(lc.correct("mean"), star)


@pytest.mark.parametrize(("n_cameras", "size", "length"), [(24, 200, 10), (6, 1000, 60), (12, 600, 300)])
def test_a_long_accident_in_one_camera_does_no_harm_where_mask_updates_are_flagged(n_cameras, size, length):
    rng, time, first = np.random.default_rng(size), np.linspace(0, 88, size), size // 3
    updates = rng.integers(10, size - 10, (n_cameras, 1))
    updates[1:3, 0] = first, first + length  # the masks of other cameras change just then
    flux = 1 + 2e-3 * rng.normal(size=(n_cameras, 1)) * (time / 44 - 1) + rng.normal(0, 2e-4, (n_cameras, size))
    flux += 2e-3 * rng.normal(size=(n_cameras, 1)) * (np.arange(size) >= updates)
    flux[0, first : first + length] -= 0.2
    star = rf.MultiCameraLightCurve(
        lk.LightCurve(time=time, flux=own, flux_err=2e-4 + 0 * time, data={"mask_update": np.arange(size) == update})
        for own, update in zip(flux, updates, strict=True)
    ).correct()
    assert error(star, 1) < min(6e-4, 2 * whole_error(star).mean())


@pytest.mark.parametrize(("n_cameras", "together"), [(12, 2), (24, 2), (40, 3)])
def test_outliers_that_fall_together_on_a_fast_star_are_left_out(n_cameras, together):
    rng, cadence = np.random.default_rng(0), np.arange(500)
    truth = 1 + 0.05 * np.sin(cadence / 1.6)
    flux = truth + rng.normal(0, 2e-4, (n_cameras, 500))
    for k in cadence[20::24]:
        flux[rng.choice(n_cameras, together, replace=False), k] += 6e-3
    star = make(cadence / 48, flux, 2e-4).correct()
    assert star.meta["N_REJECTED"] == together * len(cadence[20::24])
    assert np.abs((star.flux.value - truth) / whole_error(star)).max() < 4.5
