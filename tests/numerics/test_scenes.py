"""Whole scenes with known truth: the fit stays near it, and its errors are honest."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import doubtful, error, measures, needs_data, relative_error, whole_error

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays
pytestmark = doubtful


def test_a_new_draw_of_white_noise_hardly_moves_the_curve():
    time = np.arange(0, 30, 0.08)
    drift = np.random.default_rng(1).normal(0, 0.03, (6, 1)) * (time / 30 - 0.2 * np.exp(-time / 0.5))
    noises = (np.random.default_rng(seed).normal(0, 1e-4, drift.shape) for seed in range(4))
    assert np.std([make(time, 1 + drift + noise).correct().flux.value for noise in noises], 0).mean() < 2e-4


def test_the_covariance_factor_has_a_limit(monkeypatch):
    monkeypatch.setattr("republic_fw.star.correction._LARGEST_FACTOR", 1e4)
    time = (np.arange(5)[:, None] + np.arange(60) / 300).ravel()
    fit = make(time, 1 + np.random.default_rng(0).normal(0, 1e-3, (3, 300))).fit()
    with pytest.raises(rf.RepublicError, match="5 segments.*Fit fewer nights"):
        _ = fit.covariance_factor


def random_scene(seed):
    """Cameras that differ in span, cadence, noise, scale and drift; and the star."""
    rng = np.random.default_rng(seed)
    length, n_runs = rng.choice([0.3, 88]), rng.integers(1, 4)
    size, period = 10 ** rng.uniform(-3.5, -0.7), length * rng.uniform(0.1, 0.6)

    def star(time):
        return 1 + size * np.sin(2 * np.pi * time / period)

    curves = []
    for j in range(rng.integers(3, 10)):
        phase = np.arange(rng.random(), 200, rng.uniform(0.6, 1)) / 200
        phase = phase[phase > rng.choice([0, 0, 0.3]) * bool(j)]
        time = (np.arange(n_runs)[:, None] * (1 if length < 1 else 90) + length * phase).ravel()
        drift = (rng.normal(0, 2e-3, (n_runs, 2)) @ [phase - 0.5, np.cos(9 * phase) / 3]).ravel()
        flux = star(time) * (1 + drift + rng.uniform(3e-4, 1e-3) * rng.normal(size=len(time)))
        curves.append(lk.LightCurve(time=time, flux=flux * 10 ** rng.uniform(2, 5)))
    return rf.MultiCameraLightCurve(curves, adopt=True), star


@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.slow
def test_random_layouts_are_no_worse_than_the_mean_and_have_honest_errors(method):
    rows = []
    for lc, star in map(random_scene, range(7)):
        found, plain = lc.correct(method), lc.correct("mean")
        missed = relative_error(found, star)
        rows.append((missed / relative_error(plain, star), missed / np.sqrt(np.nanmean(whole_error(found) ** 2))))
    ratio, z = np.transpose(rows)
    assert np.exp(np.log(ratio).mean()) < 1.05
    assert ratio.max() < 4
    assert 0.5 < np.median(z) < 1.3
    assert z.max() < 4


@needs_data
@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.parametrize(
    ("name", "most"), [("Sun, all ten", 200), ("Sun, since 1996", 80), ("Fairall 9", 2.8), ("MOA-310", 1.3)]
)
def test_real_long_data(method, name, most):
    long = measures("long_data")
    assert long.figure(long.MEASURES[name], method) <= most


@needs_data
@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_scenes_of_a_bad_day(method):
    rough = measures("rough_scenes")
    ratio, z = np.transpose([rough.measure(rough.scene(seed), method) for seed in range(6)])
    assert np.exp(np.log(ratio).mean()) < 1.3
    assert ratio.max() < 5
    assert z.max() < 3


def test_the_errors_of_two_drifting_cameras_allow_for_their_agreeing_by_chance():
    time, scores = np.linspace(0, 0.3, 150), []
    for rng in map(np.random.default_rng, range(60)):
        drift = 0.01 * np.polynomial.legendre.legval(
            np.linspace(-1, 1, 150), (rng.normal(size=(2, 4)) * [0, 1, 0.5, 0.25]).T
        )
        lc = rf.MultiCameraLightCurve.from_arrays(time, 1 + drift + rng.normal(0, 1e-3, drift.shape), 1e-3)
        star = lc.correct()
        scores.append(np.mean(((star.flux.value - star.flux.value.mean()) / whole_error(star)) ** 2))
    assert 0.8 < np.sqrt(np.mean(scores)) < 1.3


@needs_data
@pytest.mark.parametrize(("seed", "method"), [(7325, "republic"), (2093, "republic"), (7578, "republic-map")])
def test_sizes_do_not_run_away_to_fit_what_no_term_describes(seed, method):
    """A distrusted column, misplaced jumps, and a roll that two cameras made alike."""
    measure = measures("random_scenes")
    (row,) = measure.measure(measure.build(measure.draw(seed)), [method])
    assert row["ratio"] < 3
    assert row["z"] < 2


@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_a_shared_trend_is_in_the_errors_though_the_cameras_hardly_overlap(method):
    rng, time = np.random.default_rng(0), np.arange(800) * 0.11
    trend = np.sin(time / 5) + 0.5 * np.sin(1.3 * time)
    flux = 1 + 5e-3 * trend + rng.normal(0, 3e-4, (4, 800))
    flux[:2, 416:] = flux[2:, :384] = np.nan
    star = make(time, flux, 3e-4).correct(method, trends=np.tile(trend[:, None], (4, 1, 1)))
    assert np.std(star.flux.value) < 2 * np.sqrt(np.mean(whole_error(star) ** 2))


def test_a_slow_star_that_passes_for_drift_is_not_lost_with_tiny_errors():
    time, scores = np.linspace(0, 0.3, 150), []
    for rng in map(np.random.default_rng, range(10)):
        star = 1 + 2e-3 * np.sin(2 * np.pi * time / 0.55 + rng.uniform(0, 6))
        drift = 8e-3 * np.polynomial.legendre.legval(time / 0.15 - 1, (rng.normal(size=(20, 4)) * [0, 1, 0.5, 0.25]).T)
        found = make(time, star + drift + rng.normal(0, 3e-4, drift.shape), 3e-4).correct("republic-map")
        scores.append(np.std(found.flux.value - star) / np.sqrt(np.mean(whole_error(found) ** 2)))
    assert max(scores) < 10


def test_drift_cannot_bend_a_diluted_pulsator_in_cameras_of_many_spans():
    rng, time = np.random.default_rng(0), np.arange(220) / 700
    star = 0.06 * (np.sin(50 * time) + np.sin(100 * time) / 3)
    gains = rng.uniform(0.92, 1.08, (20, 1))
    flux = 1 + gains / gains.mean() * star + rng.normal(0, 1e-4, (20, 220))
    for row, cut in zip(flux[1::2], rng.integers(20, 130, 10), strict=True):
        row[slice(cut) if cut % 2 else slice(-cut, None)] = np.nan
    assert error(make(time, flux, 1e-4).correct(), star) < 3e-4
