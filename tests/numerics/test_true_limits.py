"""What the cameras cannot tell from the star is in slow_err; what they can tell is not."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import DATA, doubtful, measures, needs_data, whole_error
from numpy.polynomial.legendre import legvander

import republic_fw as rf

NIGHT = np.arange(400) * 0.3 / 400
QUARTER = np.arange(500) * 0.174


def drift(rng, n_cameras, time, size):
    shapes = legvander(2 * (time - time[0]) / np.ptp(time) - 1, 3)[:, 1:].T
    return 1 + size * (rng.normal(size=(n_cameras, 3)) / [1, 2, 4]) @ shapes


def dip(time, middle, width):
    return np.clip((width / 2 - np.abs(time - middle)) / (width / 10) + 0.5, 0, 1)


def corrected(rng, time, flux, noise, method="republic", **columns):
    flux = 1e5 * rng.normal(flux, noise)
    data = [{name: values[j] for name, values in columns.items()} for j in range(len(flux))]
    errors = np.full(len(time), 1e5 * noise)
    curves = [
        lk.LightCurve(time=time, flux=f, flux_err=errors, data=d or None) for f, d in zip(flux, data, strict=True)
    ]
    return rf.MultiCameraLightCurve(curves, adopt=True).correct(method)


def error_of(found, star):
    return found.flux.value * star.mean() / found.flux.value.mean() - star


def z_of(found, star):
    return np.sqrt(np.mean(error_of(found, star) ** 2) / np.mean(whole_error(found) ** 2))


@pytest.mark.parametrize("n_cameras", [4, 12])
def test_drift_that_all_cameras_share(n_cameras):
    """It is twice as large as their own."""
    scores = []
    for rng in map(np.random.default_rng, range(6)):
        star = 1 + 1e-3 * np.sin(QUARTER / rng.uniform(0.5, 3))
        flux = star * drift(rng, n_cameras, QUARTER, 1e-3) * drift(rng, 1, QUARTER, 2e-3)
        scores.append(z_of(corrected(rng, QUARTER, flux, 2e-4), star))
    assert np.median(scores) > 0.6 and max(scores) < 2.5


def test_a_roll_at_which_most_cameras_jump_alike():
    rng = np.random.default_rng(0)
    time = np.concatenate([90 * n + QUARTER for n in range(3)])
    star = 1 + 0.02 * np.sin(time / 28)
    levels = 1 + 0.01 * np.array([[-1, 0, -2], [0, -1, 0.3], [0, -1, 0.2], [0.02, -1.02, 1.5]])
    drifts = np.hstack([drift(rng, 4, QUARTER, 5e-4) for _ in range(3)])
    assert z_of(corrected(rng, time, star * drifts * levels.repeat(len(QUARTER), 1), 2e-4), star) < 2.5


@doubtful
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("early", [False, True])
def test_one_of_two_cameras_saturates_in_a_flare(seed, early):
    rng = np.random.default_rng(seed)
    star = 1 + rng.uniform(0.05, 0.3) * (NIGHT > 0.1) * np.exp(-np.abs(NIGHT - 0.1) / rng.uniform(0.004, 0.03))
    flux = star * drift(rng, 2, NIGHT, 1e-3)
    flux[0] = flux[0].clip(max=1.01 if early else 1 + rng.uniform(0.1, 0.6) * (star.max() - 1))
    found = corrected(rng, NIGHT, flux, 1e-3)
    assert z_of(found, star) < 2.5
    assert np.abs(error_of(found, star) / whole_error(found))[star.argmax()] < 3


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_cameras_without_mask_updates_are_not_taken_to_be_steady(method):
    """In this field, a star's cameras share most of their drift, and only some of them change their masks."""
    fields = measures("plato_fields")
    time, *arrays = fields.field(DATA / "plato-fields" / "platosim-gentle.npz")
    *cameras, truth = (values[:5] for values in arrays)
    stars = [lc.correct(method) for lc in fields.light_curves(time, *cameras)]
    assert max(map(z_of, stars, 1 + truth)) < 2.5


@pytest.mark.parametrize("n_cameras", [3, 4])
@pytest.mark.parametrize("seed", range(5))
def test_a_jump_at_the_edge_of_a_transit_is_removed(n_cameras, seed):
    rng = np.random.default_rng(seed)
    star = 1 - 0.015 * dip(NIGHT, 0.15, 0.08)
    flux = star * drift(rng, n_cameras, NIGHT, 2e-4)
    start = rng.choice([0.11, 0.19]) + rng.uniform(-0.012, 0.012)
    flux[0] *= 1 + rng.choice([-1, 1]) * rng.uniform(0.006, 0.014) * (start < NIGHT)
    assert error_of(corrected(rng, NIGHT, flux, 1e-3), star).std() < 1.3 * 1e-3 / np.sqrt(n_cameras)


@doubtful
@pytest.mark.parametrize("lost", [0.05, 1])
@pytest.mark.parametrize("n_cameras", [4, 12])
def test_an_eclipse_excuses_no_lapse(n_cameras, lost):
    rng = np.random.default_rng(n_cameras)
    time = np.arange(1000) / 12
    star = 1 - 0.35 * np.clip(1 - np.abs(time % 9 - 4.5) / 0.35, 0, 1)
    flux = star * drift(rng, n_cameras, time, 2e-4)
    flux[0] *= 1 - lost * (np.abs(time - 40.5) < 1.1)
    assert np.abs(error_of(corrected(rng, time, flux, 2e-4), star)).max() < 1e-3


def test_the_errors_around_a_transit_are_those_of_any_other_time():
    rng = np.random.default_rng(0)
    star = 1 - 0.01 * dip(QUARTER % 10, 5, 0.6)
    errors = corrected(rng, QUARTER, np.tile(star, (6, 1)), 2e-4).flux_err.value
    assert np.mean(errors > 1.05 * np.median(errors)) < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_dilution_and_common_steps_give_no_warning(seed):
    """The gains are measured on a star that still has those steps."""
    rng = np.random.default_rng(seed)
    updates = np.tile(np.isin(np.arange(len(QUARTER)), [160, 330]), (8, 1))
    star = 1 + 5e-3 * np.sin(QUARTER / 3) * rng.uniform(0.8, 1.2, (8, 1))
    flux = star * (1 + rng.normal(0.02, 0.01, (8, 3))[:, updates[0].cumsum()])
    assert not corrected(rng, QUARTER, flux, 5e-5, mask_update=updates).meta["WARNINGS"]


@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.parametrize("size", [0.5, -0.3])
def test_a_large_event_is_not_taken_for_the_shape_of_a_trend(method, size):
    airmass = np.tile(1.1 + 20 * (NIGHT - 0.12) ** 2, (4, 1))
    for rng in map(np.random.default_rng, range(4)):
        star = 1 + size * dip(NIGHT, rng.uniform(0.08, 0.22), 0.06)
        found = corrected(rng, NIGHT, np.tile(star, (4, 1)), 1.5e-3, method, airmass=airmass)
        assert error_of(found, star).std() < 1e-3
        assert found.slow_err.value.max() < 1e-3


@doubtful
@pytest.mark.parametrize("seed", range(6))
def test_a_camera_that_drifts_where_it_is_alone(seed):
    """Steady cameras check a few of its points, at its start or its end. That says little of the rest."""
    rng = np.random.default_rng(seed)
    time = np.arange(400) * rng.choice([7e-4, 0.1])
    flux = np.ones((rng.integers(3, 6), 400))
    flux[0] += rng.uniform(-0.03, 0.03) * time / time[-1]
    flux[0, :200] = flux[1:, 200 + rng.integers(5, 40) :] = np.nan
    flux = rng.normal(flux, 3e-4)[:, :: (-1) ** seed]
    assert z_of(rf.MultiCameraLightCurve.from_arrays(time, 1e5 * flux, 30.0).correct(), np.ones(400)) < 3


@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.parametrize(("length", "n_cameras", "flagged"), [(0.3, 3, 150), (30, 6, 150), (30, 2, 149)])
def test_a_step_that_all_cameras_make_at_a_mask_update_in_a_gap(method, length, n_cameras, flagged):
    """The flag is on the first row after the gap, or on one before it that has no flux."""
    rows = np.arange(300)
    time = length * rows / 150 + (rows >= 150)
    flux = np.tile(np.where(rows == 149, np.nan, 1 + 4e-3 * (rows >= 150)), (n_cameras, 1))
    updates = np.tile(rows == flagged, (n_cameras, 1))
    found = corrected(np.random.default_rng(0), time, flux, 3e-4, method, mask_update=updates).remove_nans()
    assert z_of(found, np.ones(len(found))) < 1.5


@pytest.mark.parametrize("seed", range(8))
def test_no_camera_is_blind_to_a_star_that_does_not_vary(seed):
    """A step keeps one camera from being the median, whose noise then passes for the star. A warning fails this."""
    flux = np.ones((3, len(QUARTER)))
    flux[0, 250:] += 4e-3
    updates = np.diff(flux, prepend=1) > 0
    found = corrected(np.random.default_rng(seed), QUARTER, flux, 3e-4, mask_update=updates)
    assert np.median(found.flux_err.value) == pytest.approx(3e-4 / np.sqrt(3), rel=0.02)
