"""One camera goes wrong, while the others do not."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import doubtful, whole_error

import republic_fw as rf

pytestmark = doubtful
SIZE, NOISE = 1500, 3e-4
CADENCE = np.arange(SIZE)
UPDATES = [400, 1100]


def pulsator(amplitude, cadences=14.3):
    return 1 + amplitude * np.sin(2 * np.pi * CADENCE / cadences)


def corrected(method, n_cameras, fault, star=1.0, *, seed=0, together=True, flagged=True):
    """The errors of the merged curve, and its quoted ones. The ``fault`` is of the first cameras."""
    rng = np.random.default_rng(seed)
    updates = UPDATES + (not together) * rng.integers(-200, 200, (n_cameras, 2))
    flux = 1 + rng.normal(0, 5e-4, (n_cameras, 1)) * np.linspace(-1, 1, SIZE) + rng.normal(0, NOISE, (n_cameras, SIZE))
    flux += (rng.normal(0, 1e-3, (n_cameras, 2, 1)) * (updates[..., None] <= CADENCE)).sum(1)
    flux[: len(np.atleast_2d(fault))] += fault
    columns = ({"mask_update": np.isin(CADENCE, own)} if flagged else None for own in updates)
    found = rf.MultiCameraLightCurve(
        lk.LightCurve(time=CADENCE / 24, flux=star * own, flux_err=np.full(SIZE, NOISE), data=data)
        for own, data in zip(flux, columns, strict=True)
    ).correct(method)
    error = found.flux.value / star
    return error / error.mean() - 1, whole_error(found)


def ramp(start, length):
    return ((CADENCE - start) / length).clip(0, 1)


SUDDEN = {
    "a jump": ramp(700, 1),
    "over three cadences": ramp(700, 3),
    "over six": ramp(700, 6),
    "just after an update": ramp(UPDATES[0], 1),
    "just before one": ramp(UPDATES[0] - 2, 1),
    "near the end": ramp(SIZE - 9, 1),
    "in a short gap": np.where(np.abs(CADENCE - 700) < 5, np.nan, ramp(700, 1)),
    "in a long gap": np.where(np.abs(CADENCE - 700) < 30, np.nan, ramp(700, 1)),
    "there and back": ramp(600, 1) - ramp(800, 2),
}


@pytest.mark.parametrize("kind", SUDDEN)
@pytest.mark.parametrize("n_cameras", [3, 6])
def test_a_sudden_jump_costs_nothing(kind, n_cameras):
    """The plain mean is off by a hundred times as much. Three cameras cannot tell it from their own update's step."""
    error, quoted = corrected("republic", n_cameras, -0.09 * SUDDEN[kind])
    if n_cameras > 3 or not kind.startswith("just"):
        assert error.std() < 4e-4
    assert np.abs(error / quoted).max() < 5.5


@pytest.mark.parametrize("kind", ["a jump", "over six", "in a long gap", "there and back"])
def test_a_sudden_jump_costs_little_where_no_update_is_flagged(kind):
    assert corrected("republic", 6, -0.09 * SUDDEN[kind], flagged=False)[0].std() < 4e-4


@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.parametrize(("n_cameras", "depth", "cadences"), [(4, 0.01, 30), (6, 0.2, 10), (12, 0.05, 100)])
def test_a_camera_that_drops_and_settles_does_not_bend_the_star(method, n_cameras, depth, cadences):
    fault = -depth * ramp(700, 1) * np.exp(-np.abs(CADENCE - 700) / cadences)
    assert corrected(method, n_cameras, fault)[0].std() < 4e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_saturated_camera_does_not_hide_a_transit_and_is_named(seed):
    rng = np.random.default_rng(seed)
    dip = edges(np.arange(400), 150, 100, 15)
    flux = 1 - 0.01 * dip + rng.normal(0, 1e-3, (4 + seed, 400))
    flux[0] = 1 + rng.normal(0, 5e-5, 400)
    with pytest.warns(rf.RepublicWarning, match='"cam1" disagreed'):
        star = rf.MultiCameraLightCurve.from_arrays(np.arange(400) / 1440, flux).correct()
    assert np.polyfit(dip, star.flux.value, 1)[0] == pytest.approx(-0.01, rel=0.05)


@pytest.mark.parametrize("n_cameras", [3, 4])
def test_two_good_cameras_mostly_outvote_one_that_drifts(n_cameras):
    """Where they do not, the errors say so. The plain mean is off by about ten times the noise."""
    phase = np.linspace(0, 1, 400)
    errors = []
    for rng in map(np.random.default_rng, range(8)):
        flux = 1 + rng.normal(0, 1.5e-3, (n_cameras, 400))
        flux[0] *= 1 + rng.uniform(0.03, 0.1) * phase ** rng.uniform(1, 3)
        star = rf.MultiCameraLightCurve.from_arrays(0.3 * phase, flux, 1.5e-3).correct()
        errors.append(star.flux.value.std())
        assert errors[-1] < 2.5 * np.median(whole_error(star))
    assert np.median(errors) < 1.3 * 1.5e-3 / np.sqrt(n_cameras - 1)


@pytest.mark.parametrize("later", [0, 4, 8])
def test_a_step_that_a_transit_hides_is_in_the_errors(later):
    transit = 1 - 1e-3 * edges(CADENCE, UPDATES[0] + later - 1, 6, 1)
    error, quoted = corrected("republic", 6, np.tile(1e-3 * (UPDATES[0] <= CADENCE), (6, 1)), transit)
    assert np.sqrt(np.mean((error / quoted) ** 2)) < 2


@pytest.mark.parametrize("offset", [1e-3, 5e-3, 1e-2])
def test_a_camera_on_another_level_keeps_its_weight(offset):
    flux = 1 + np.c_[[offset, 0, 0, 0]] + np.random.default_rng(0).normal(0, 3e-5, (4, 300))
    fit = rf.MultiCameraLightCurve.from_arrays(np.arange(300) / 1440, flux, 3e-5).fit()
    assert fit.diagnostics["share"].min() > 0.24


@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_a_step_that_all_cameras_make_at_an_update_goes_and_a_transit_there_stays(method):
    step = np.tile(2e-3 * (UPDATES[0] <= CADENCE), (6, 1))
    assert corrected(method, 6, step)[0].std() < 2e-4
    transit = 1 - 4e-3 * edges(CADENCE, UPDATES[0] - 1, 12, 1)
    error, _ = corrected(method, 6, 0 * CADENCE, transit)
    assert abs(error[UPDATES[0] : UPDATES[0] + 11].mean() - error[UPDATES[0] + 13 : UPDATES[0] + 40].mean()) < 4e-4


@pytest.mark.parametrize("star", [0.2 + 0 * CADENCE, 30 * ramp(300, 900)], ids=["faint", "from zero"])
def test_flux_within_its_noise_of_zero_is_merged(star):
    flux = 100 * (star + np.random.default_rng(0).normal(0, 0.3, (4, SIZE)))
    found = rf.MultiCameraLightCurve.from_arrays(CADENCE / 24, flux, 30).correct().flux.value
    assert np.std(found * star.mean() / found.mean() - star) < 0.165


@pytest.mark.parametrize(("n_cameras", "length"), [(3, 150), (4, 150), (6, 150), (12, 25)])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_misfit_in_one_camera_is_not_taken_for_a_star_that_only_it_sees(n_cameras, length, seed):
    errors = [
        corrected(method, n_cameras, -0.3 * ramp(700, length), seed=seed, together=False)[0].std()
        for method in ("republic", "mean")
    ]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("n_cameras", [3, 6])
@pytest.mark.parametrize("amplitude", [0.003, 0.01])
def test_a_pulsation_does_not_excuse_outliers(n_cameras, amplitude):
    error, quoted = corrected("republic-map", n_cameras, 0.01 * (CADENCE % 37 == 20), pulsator(amplitude))
    assert np.abs(error / quoted).max() < 5


@pytest.mark.parametrize(("n_cameras", "depth", "length"), [(3, 0.3, 20), (4, 0.1, 5), (4, 0.03, 20), (24, 0.03, 20)])
def test_a_pulsation_does_not_excuse_a_lapse(n_cameras, depth, length):
    fault = -depth * (ramp(700, 1) - ramp(700 + length, 1))
    error, quoted = corrected("republic-map", n_cameras, fault, pulsator(0.01, 7.2))
    assert np.abs(error / quoted).max() < 5


def test_a_large_outlier_does_not_hide_a_small_one():
    """The large one moves the mean of six cameras just to the small one."""
    error, quoted = corrected("republic-map", 6, np.outer([0.05, 0.01], CADENCE % 150 == 20))
    assert np.abs(error / quoted).max() < 5


def edges(cadence, start, length=20, rise=1.5):
    return ((cadence - start) / rise).clip(0, 1) - ((cadence - start - length) / rise).clip(0, 1)


def seen(stars, phases, seed):
    """Cameras with no fault, which expose at some ``phases`` of the cadence."""
    rng, cadences = np.random.default_rng(seed), np.add.outer(phases, np.arange(500))
    flux = stars(cadences) + rng.normal(0, 1e-3, cadences.shape)
    return rf.MultiCameraLightCurve(
        lk.LightCurve(time=own / 720, flux=values, flux_err=np.full(500, 1e-3))
        for own, values in zip(cadences, flux, strict=True)
    )


@pytest.mark.parametrize("n_cameras", [2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_edges_of_a_coloured_eclipse_are_no_jumps(n_cameras, seed):
    depths, phases = np.geomspace(0.2, 0.1, n_cameras), np.random.default_rng(seed).random(n_cameras)
    star = seen(lambda cadences: 1 - depths[:, None] * edges(cadences, 250, rise=1), phases, seed).correct()
    inside = np.abs(720 * star.time.value - 260) < 7
    assert abs(1 - star.flux.value[inside].mean() / np.median(star.flux.value) - depths.mean()) < 0.003


@pytest.mark.parametrize("n_cameras", [3, 4])
@pytest.mark.parametrize("start", range(240, 255, 3))
def test_a_coloured_flare_on_a_pulsator_keeps_its_peak(n_cameras, start):
    def stars(cadences):
        flare = (cadences >= start) * np.exp(-np.abs(cadences - start) / 2)
        return 1 + 0.01 * np.sin(cadences / 2.4) + np.geomspace(0.1, 0.0125, n_cameras)[:, None] * flare

    star = seen(stars, np.zeros(n_cameras), start).correct()
    assert np.abs(star.flux.value - stars(np.arange(500)).mean(0)).max() < 0.004


@pytest.mark.parametrize(
    ("late", "shares", "chance"), [([0, 0, 0, 1], [1, 1, 1, 1], "lag_chance"), ([0] * 4, [1, 0, 0, 0], "scale_chance")]
)
def test_the_comparison_uses_the_points_that_the_fit_set_aside(late, shares, chance):
    def model(time):
        return 1 - 0.1 * edges(720 * time, 250, 4)

    lc = seen(lambda at: 1 + np.c_[shares] * (model((at - np.c_[late]) / 720) - 1), np.zeros(4), 0)
    assert getattr(lc.fit().compare_cameras(model), chance) < 1e-6


@pytest.mark.parametrize("n_cameras", [2, 12])
def test_a_camera_that_is_clipped_gains_no_weight_by_its_small_scatter(n_cameras):
    flux = np.random.default_rng(0).normal(1, 1e-3, (n_cameras, 300))
    flux[0] = np.minimum(flux[0], np.quantile(flux[0], 0.4))
    fit = rf.MultiCameraLightCurve.from_arrays(np.arange(300) / 1440, flux, 1e-3).fit()
    assert fit.diagnostics["share"][0] < 1.05 / n_cameras


@pytest.mark.slow
def test_the_errors_cover_three_quarters_whose_four_cameras_jump_apart():
    time = (90 * np.arange(3)[:, None] + np.arange(0, 88, 0.5)).ravel()
    z = []
    for rng in map(np.random.default_rng, range(20)):
        flux = rng.normal(1, 0.01, (4, 3)).repeat(176, 1) + rng.normal(0, 2e-4, (4, len(time)))
        star = rf.MultiCameraLightCurve.from_arrays(time, 1e4 * flux, 2.0).correct("mean")
        z.append(star.flux.value.std() / np.sqrt(np.mean(whole_error(star) ** 2)))
    assert max(z) < 5
