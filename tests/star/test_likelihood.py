import pickle

import lightkurve as lk
import numpy as np
import pytest
from helpers import DATA, SIGMA, dense_design, depth_errors, doubtful, measures, needs_data, real_nights, toy
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays
pytestmark = doubtful


def wave(size):
    return lambda time: 1 + size * np.sin(2 * np.pi * time / 7)


def test_with_a_stated_prior_it_is_the_dense_gaussian_likelihood():
    time, _, flux, trends = toy(n_cameras=3, n_cadences=120)
    flux[1, 30:40] = np.nan
    given = rf.Trends(time, {f"cam{j + 1}": own for j, own in enumerate(trends)}, prior_mu=1e-3, prior_sigma=5e-3)
    fit, good = make(time, flux, SIGMA).fit(trends=given, prior=1.0, multiplicative=False), np.isfinite(flux).ravel()
    design, level = dense_design(list(trends), True)[good, 120:], 1.0
    covariance = SIGMA**2 * np.eye(good.sum()) + design * np.tile([25e-6, 25e-6, level], 3) @ design.T
    found = []
    expected = []
    for sizes in ([3e-3] * 3, [0] * 3, [2e-3, 3e-3, 5e-3]):
        stars = np.array([wave(size)(time) for size in sizes]) + 0 * flux
        stars *= (np.nanmean(flux, 1) / np.nanmean(stars, 1))[:, None]
        mean = stars.ravel()[good] + design @ np.tile([1e-3, 1e-3, 0], 3)
        expected.append(multivariate_normal(mean, covariance).logpdf(flux.ravel()[good]))
        found.append(fit.log_likelihood(dict(zip(given.cameras, map(wave, sizes), strict=True))))
    assert_allclose(np.diff(found), np.diff(expected), rtol=0.05)


def box(depth, half=0.03):
    return lambda time: 1 - depth * np.clip((half - np.abs(time)) / 0.01, 0, 1)


@pytest.mark.parametrize("multiplicative", [False, True])
@pytest.mark.parametrize(("n_cameras", "level", "half"), [(3, 0.93, 0.03), (3, 5e4, 0.07), (1, 1.08, 0.03)])
def test_a_model_is_a_share_of_the_star_s_level(multiplicative, n_cameras, level, half):
    rng, time, model = np.random.default_rng(0), np.linspace(-0.1, 0.1, 300), box(0.08, half)
    flux = (
        level * model(time) * (1 + rng.normal(0, 1e-3, (n_cameras, 300)) + rng.normal(0, 0.02, (n_cameras, 1)) * time)
    )
    fit = pickle.loads(pickle.dumps(make(time, flux, 1e-3 * level).fit(multiplicative=multiplicative)))
    best = minimize_scalar(lambda depth: -fit.log_likelihood(box(depth, half)), bounds=(0, 0.2)).x
    assert best == pytest.approx(0.08, rel=0.01)
    star, cameras = fit.given(model), fit.given(model, merge=False)
    for curve in (star, *cameras):
        assert np.std(curve.flux.value - model(time)) < 1.1e-3
        assert np.mean(curve.flux.value - model(time)) == pytest.approx(0, abs=1e-4)
    assert np.std(np.mean([curve.flux.value for curve in cameras], 0) - star.flux.value) < 1e-4


def test_masked_points_do_not_count():
    time = np.linspace(-0.1, 0.1, 300)
    flux, flare = box(0.02)(time) + np.random.default_rng(0).normal(0, 1e-3, (3, 300)), np.abs(time) < 0.005
    plain, flared = (make(time, f, 1e-3).fit(cadence_mask=~flare) for f in (flux, flux + 0.01 * flare))
    assert flared.log_likelihood(box(0.02)) == pytest.approx(plain.log_likelihood(box(0.02)), abs=0.5)
    assert_allclose(flared.given(box(0.02)).flux.value - plain.given(box(0.02)).flux.value, 0.01 * flare, atol=1e-4)


@needs_data
@pytest.mark.slow
def test_a_known_dip_in_real_nights_has_honest_errors():
    depths, nights = measures("night_depths"), real_nights()[::7]
    scores = []
    for _, lc, shape, _ in nights:
        for dip, night in depths.injections(lc, 2):
            found, covariance = depths.likelihood_fit(night, dip, shape)
            scores.append((found[0] - depths.DEPTH) / np.sqrt(covariance[0, 0]))
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_the_model_is_averaged_as_each_camera_s_exposures_were():
    def star(time):
        return 1 + 0.02 * np.sin(time * 900)

    rng, times = np.random.default_rng(0), [np.arange(0, 0.1, step) for step in (1e-3, 1.3e-4)]
    curves = [
        lk.LightCurve(time=t[::-1], flux=star(t[::-1]) + rng.normal(0, 1e-3, len(t)), flux_err=1e-3 + 0 * t)
        for t in times
    ]
    fit = rf.MultiCameraLightCurve(curves).fit("mean", prior=None, clip=None)
    shifts = np.linspace(-2e-5, 2e-5, 5)
    assert np.argmax([fit.log_likelihood(lambda t, s=s: star(t + s)) for s in shifts]) == 2
    assert fit.log_likelihood(lambda t: np.nan * t) == -np.inf
    for model in ({"cam1": star}, lambda t: t[1:], 1.0):
        with pytest.raises(rf.RepublicError, match="The model"):
            fit.log_likelihood(model)


@pytest.mark.parametrize(("level", "memory"), [(4e-4, 0.95)])
@pytest.mark.slow
def test_depths_have_honest_errors_under_shared_trends_and_red_noise(level, memory):
    (ours, ours_z), (usual, usual_z) = depth_errors(range(13), level=level, memory=memory)
    assert 0.7 < ours_z < 1.4 < usual_z
    assert ours <= 1.15 * usual  # the price of allowing for shared red noise, of which these nights have none


@needs_data
@pytest.mark.slow
def test_given_a_transit_real_nights_improve_and_keep_a_bump():
    nights, ratios = measures("night_scatter"), []
    for pattern, shape in nights.NIGHTS.items():
        lc = rf.read(DATA / pattern)
        mean = lc.correct("mean")
        scatter, depth = nights.scatter_and_depth(mean.time.jd, mean.flux.value, shape)

        def model(time, shape=shape, depth=depth):
            return 1 - 1e-3 * depth * nights.transit(time, *shape)

        def bump(time, shape=shape):
            return 2e-3 * (np.abs(time - shape[0]) < shape[1] / 20)

        star = lc.fit().given(model)
        ratios.append(nights.scatter_and_depth(star.time.jd, star.flux.value, shape)[0] / scatter)
        for camera in lc:
            camera["flux"] = camera.flux + bump(camera.time.jd)
        change = np.nan_to_num(lc.fit().given(model).flux.value - star.flux.value)
        assert np.polyfit(bump(star.time.jd), change, 1)[0] > 0.7
    assert np.exp(np.log(ratios).mean()) < 0.7


def test_gains_come_with_honest_errors():
    scores = []
    for seed in range(15):
        time, star, flux, trends = toy(seed, n_cameras=3, n_cadences=300)
        gains = np.array([0.9, 1, 1.1])
        fit = make(time, flux - star + 1 - 0.01 * gains[:, None] * (time % 2 < 0.5), SIGMA).fit(
            trends=trends, fit_gain=True
        )
        scores += list((fit.gains - gains) / fit.gains_err)
    assert 0.7 < np.std(scores) < 1.3
    assert_allclose(fit.diagnostics["gain_err"], fit.gains_err)
