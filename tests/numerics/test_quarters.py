"""Several quarters as one light curve."""

from dataclasses import replace

import lightkurve as lk
import numpy as np
import pytest
from helpers import DATA, doubtful, error, measures, needs_data, whole_error
from numpy.testing import assert_allclose

import republic_fw as rf


def years(n_quarters=8, seed=0, n_cameras=4):
    """Time, quarter, a star with a cycle, and its flux near 1, with a new level in each camera and quarter."""
    rng = np.random.default_rng(seed)
    time = (90 * np.arange(n_quarters)[:, None] + np.arange(3, 90, 0.25)).ravel()
    quarter, star = (time // 90).astype(int), 1 + 1e-3 * np.sin(time / 6.5) + 2e-3 * np.sin(time / 80)
    levels = 1 + 0.01 * rng.normal(size=(n_cameras, n_quarters))
    return time, quarter, star, star * levels[:, quarter] + rng.normal(0, 6e-5, (n_cameras, len(time)))


def cameras(time, flux, **columns):
    own = {name: np.broadcast_to(values, flux.shape) for name, values in columns.items()}
    curves = (
        lk.LightCurve(time=time, flux=row, data={name: values[j] for name, values in own.items()})
        for j, row in enumerate(flux)
    )
    return rf.MultiCameraLightCurve(curve.remove_nans() for curve in curves)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_the_join_keeps_a_cycle_and_carries_its_errors(multiplicative):
    time, quarter, star, flux = years()
    star = star - 2e-3 * (np.abs(time - 200) < 0.3)
    flux[:, np.abs(time - 200) < 0.3] -= 2e-3
    fit = cameras(time, 1e5 * flux, segment=quarter).fit("republic-map", multiplicative=multiplicative)
    found, factor = fit.lightcurve, fit.covariance_factor
    assert error(found, star) < min(5e-4, 3 * np.median(whole_error(found)))
    assert np.abs(np.diff(found.flux.value - star)[np.diff(quarter) == 0]).max() < 2.5e-4  # nothing is smoothed
    assert_allclose(found.flux_err.value**2 + np.sum(factor**2, 1), whole_error(found) ** 2, rtol=1e-3)
    assert_allclose(np.mean([camera.flux.value for camera in fit.cameras], 0), found.flux.value, atol=3e-5)
    assert "8 quarters were joined" in fit.explain()
    assert len(fit.plot().subfigs[0].axes[2].containers[0][0].get_xdata()) == 8


@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.parametrize("update", [None, -3, 0])
def test_units_do_not_matter(method, update):
    time, _, _, flux = years(3)
    updates = np.zeros(flux.shape, bool)
    if update is not None:
        updates[:, 348 + update] = True
        flux = flux * (1 + np.outer([2e-3, -1e-3, 1e-3, 0], updates[0].cumsum()))
    relative, counts = (cameras(time, factor * flux, mask_update=updates).correct(method) for factor in (1, 1e5))
    assert error(relative, counts.flux.value) < 0.2 * np.median(whole_error(counts))


def test_republic_draws_labelled_quarters_to_one_mean_and_says_so():
    time, quarter, _, flux = years(2)
    updates = time == 150
    flux *= 1 + np.outer([0.01, 0.004, 0.007, 0.002], updates.cumsum())
    fit = cameras(time, 1e5 * flux, segment=quarter, mask_update=updates).fit()
    assert_allclose(fit.lightcurve.flux.value.reshape(2, -1).mean(1), 1, atol=2e-3)
    assert 'method="republic-map" joins them' in fit.explain()


@pytest.mark.parametrize("method", ["republic", "republic-map"])
@pytest.mark.parametrize("labelled", [False, True])
def test_a_change_that_all_cameras_see_across_a_gap_is_kept(method, labelled):
    time, quarter, star, _ = years(2)
    star = star + 0.01 * quarter
    flux = star + np.random.default_rng(0).normal(0, 6e-5, (4, len(time)))
    assert error(cameras(time, flux, **{"segment": quarter} if labelled else {}).correct(method), star) < 6e-5


@pytest.mark.parametrize("case", ["missing", "short", "three points", "new cameras", "many"])
def test_awkward_quarters_are_joined(case):
    time, quarter, star, flux = years(12 if case == "many" else 6)
    if case == "new cameras":
        flux[:2, quarter == 2] = flux[2:, quarter == 3] = np.nan
    elif case != "many":
        flux[:, (quarter == 2) & (time > {"missing": 0, "short": 187, "three points": 183.6}[case])] = np.nan
    lc, truth = cameras(time, 1e5 * flux), star[np.isfinite(flux).any(0)]
    found = lc.correct("republic-map")
    assert error(found, truth) < min(0.7 * error(lc.correct(), truth), 3 * np.sqrt(np.mean(whole_error(found) ** 2)))


@pytest.mark.slow
def test_the_injection_test_shows_what_levels_lose():
    time, quarter, _, flux = years(4, n_cameras=2)
    lc = cameras(time, 1e5 * flux, segment=quarter)
    kept = lc.injection_test(["republic", "republic-map"], periods=[20, 365], durations=[], plot=False)["kept"]
    assert kept[1] < 0.35 < 0.7 < kept[3]
    assert kept[[0, 2]].min() > 0.95


def test_a_survey_joins_as_its_stars_do(tmp_path):
    scene = {"n_quarters": 3, "n_cadences": 300, "weight_range": 0, "noise": 1e-4, "variability": 0, "transits": False}
    survey = rf.simulate("plato", n_stars=2, n_cameras=4, levels=0.01, spots=5e-4, cycle=2e-3, **scene)
    assert np.ptp(survey.flux[0].reshape(4, 3, -1).mean(2) - survey.truth.flux[0].reshape(3, -1).mean(1)) > 0.01
    result = survey.correct("republic-map", output=tmp_path / "out.zarr", progress=False)
    assert_allclose(result.flux[1], survey[1].correct("republic-map").flux.value, atol=1e-9)
    assert "3 quarters were joined" in result.explain()


@needs_data
@pytest.mark.parametrize("cycle", [False, True])
@pytest.mark.slow
def test_two_years_of_psls(cycle):
    measure = measures("two_years")
    time, quarter, *arrays = measure.field(DATA / "plato-fields" / "two-years.npz", cycle, seed=1)
    flux, errors, updates, truth, periods = (values[4 * cycle :: 12] for values in arrays)
    stars = [lc.correct("republic-map") for lc in measure.light_curves(time, quarter, flux, errors, updates, False)]
    columns = np.array([star.flux.value for star in stars]), np.array([whole_error(star) for star in stars])
    found = measure.measure(*columns, time, quarter, flux, errors, truth, periods)
    assert found["ratio"] < 0.9  # of only two stars
    assert 0.4 < found["z"] < 3


@needs_data
@doubtful
@pytest.mark.slow
def test_two_years_of_platosim():
    measure = measures("platosim_years")
    data = dict(measure.load(DATA / "plato-fields" / "platosim-years.npz"))
    some = [1, 8, 20]
    flux, truth, periods = (values[some] for values in measure.field(data, False, seed=5))
    data |= {name: data[name][some] for name in ("flux_err", "mask_update")}
    stars = [lc.correct("republic-map") for lc in measure.light_curves(data, flux)]
    columns = np.array([star.flux.value for star in stars]), np.array([whole_error(star) for star in stars])
    found = measure.measure(data, *columns, flux, truth, periods)
    assert found["ratio"] < 0.3
    assert found["z"] < 1.5
    assert found["periods"] == 1  # a wave of a quarter's length would win in these three quiet stars


@pytest.mark.parametrize("joins", [False, True])
def test_a_corrector_may_give_the_root_of_its_curves_as_a_plain_array(joins):
    class Usual(rf.Corrector):
        name, trends_optional, joins_segments = "usual", True, joins

        def correct(self, segment):
            return segment.solve()

    class Plain(Usual):
        def correct(self, segment):
            model = segment.solve()
            assert model.curves_root is not None
            return replace(model, curves_root=np.asarray(model.curves_root))

    scene = {"n_cameras": 6, "n_cadences": 1100, "n_quarters": 2, "weight_range": 0, "levels": 0.01, "drift": 2e-3}
    lc = rf.simulate("plato", n_stars=1, **scene)[0]
    usual, plain = (lc.fit(method(), []).lightcurve for method in (Usual, Plain))
    for column in ("flux", "flux_err", "slow_err"):
        assert_allclose(plain[column].value, usual[column].value, rtol=1e-6)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("n_cadences", [300, 1000])
def test_levels_that_change_under_large_trends_are_joined(n_cadences, labelled):
    """A trend that starts with a recovery hides the jump at the gap."""
    options = {"variability": 0, "transits": False, "n_cameras": 6, "n_quarters": 3, "levels": 0.01}
    scene = rf.simulate("plato", n_stars=1, n_cadences=n_cadences, **options)
    lc = scene[0] if labelled else rf.MultiCameraLightCurve.from_arrays(scene.time, scene.flux[0], 5e-4)
    assert lc.correct("republic-map", np.asarray(scene.truth.trends)).flux.value.std() < 1.2 * 5e-4 / np.sqrt(6)
