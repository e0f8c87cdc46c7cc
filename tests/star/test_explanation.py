"""What a fit says, and when it warns."""

import lightkurve as lk
import numpy as np
import pytest
from astropy.table import Table
from helpers import doubtful, error, whole_error
from numpy.testing import assert_allclose

import republic_fw as rf
from republic_fw.toolkit import short_names

TIME = 2460000.6 + np.arange(300) / 1440


def night():
    rng, noise = np.random.default_rng(0), np.array([[1e-3], [2e-3], [2e-3]])
    flux = 1 + noise * rng.normal(size=(3, 300)) + np.outer([0, 0, 0.01], np.sin(40 * (TIME - TIME[0])))
    flux[1, 50] = 2
    columns = {"airmass": 1.1 + 9 * (TIME - TIME[90]) ** 2}
    curves = [
        lk.LightCurve(time=TIME, flux=f, flux_err=e + 0 * f, data=columns) for f, e in zip(flux, noise, strict=True)
    ]
    return rf.MultiCameraLightCurve(curves, [f"run7_{band}_phot" for band in "grz"])


def test_the_explanation_holds_the_facts(tmp_path):
    lc = night()
    fit = lc.fit()  # a shared airmass is no cause for a warning
    text, meta = fit.explain(), fit.lightcurve.meta
    assert_allclose(fit.diagnostics["share"], [2 / 3, 1 / 6, 1 / 6], atol=2e-3)
    assert meta["FROM_MEAN"] == pytest.approx(error(fit.lightcurve, lc.correct("mean").flux.value), rel=0.01)
    assert meta["REMOVED"]["drift"] == pytest.approx(0.01 / np.sqrt(12), rel=0.25)
    for words in ("899 of the 900 points of 3 cameras", "67% for g", "ppm of drift", '"airmass"', "plain mean"):
        assert words in text
    assert "67% for g" in fit._repr_html_()
    fit.write(tmp_path / "star.ecsv")
    assert Table.read(tmp_path / "star.ecsv").meta["REMOVED"] == meta["REMOVED"]


def test_trends_that_cancel_are_not_said_to_be_larger_than_their_sum():
    rng = np.random.default_rng(0)
    wave = np.sin(40 * TIME)
    trends = np.tile(np.column_stack([TIME, TIME + 1e-4 * wave]), (3, 1, 1))
    lc = rf.MultiCameraLightCurve.from_arrays(TIME, rng.normal(1 + 2e-3 * wave, 1e-4, (3, len(TIME))), 1e-4)
    removed = lc.correct("pdc-ls", trends).meta["REMOVED"]
    assert np.linalg.norm(list(removed.values())) == pytest.approx(2e-3 * wave.std(), rel=0.05)


def test_the_picture_shows_the_change_and_has_plain_axes():
    lc = night()
    fit = lc.fit()
    (figure := fit.plot()).canvas.draw()
    (change,) = (ax for ax in figure.axes if ax.get_ylabel().startswith("Result less"))
    expected = 1e6 * (fit.lightcurve.flux.value - lc.correct("mean").flux.value)
    assert_allclose(change.lines[0].get_ydata(), expected, atol=40)  # the noise is 800 ppm
    assert [text.get_text() for text in figure.subfigs[0].legends[0].get_texts()] == ["g", "r", "z"]
    (ax := lc.plot()).figure.canvas.draw()
    assert not any(axis.get_offset_text().get_text() for one in [ax, *figure.axes] for axis in (one.xaxis, one.yaxis))


@pytest.mark.parametrize(("n_parts", "length"), [(1, 80), (3, 80), (6, 0.2)])
@pytest.mark.parametrize("depth", [0, 0.3])
def test_eclipses_get_a_second_panel_for_the_baseline(depth, n_parts, length):
    time = np.add.outer(1.2 * length * np.arange(n_parts) + np.arange(n_parts), np.linspace(0, length, 100)).ravel()
    flux = np.random.default_rng(0).normal(1, 1e-3, (2, len(time))) - depth * (np.arange(len(time)) % 20 == 7)
    figure = rf.MultiCameraLightCurve.from_arrays(time, flux, 1e-3).fit("mean").plot()
    limits = {ax.get_ylabel(): ax.get_ylim() for ax in figure.axes}
    assert limits["Merged flux"][0] < 1 - depth
    assert ("Its baseline" in limits) == bool(depth)
    low, high = limits.get("Its baseline", limits["Merged flux"])
    assert 0.99 < low < 0.999 and 1.001 < high < 1.01


@doubtful
def test_the_injection_plot_shows_the_worst_trial():
    kept = night().injection_test("pdc-ls", periods=[0.2], durations=[], plot=False, clip=None, prior=None)
    assert kept["kept_min"] < kept["kept"] - 0.01
    assert kept["kept_min"][0] in [line.get_ydata()[0] for line in kept.plot().lines]


@pytest.mark.parametrize(
    ("names", "short"),
    [(["cam1", "cam2"], None), (["night_a.1", "night_a.2"], ["a.1", "a.2"]), (["first_one", "first_one_b"], None)],
)
def test_short_names_stay_distinct(names, short):
    assert short_names(names) == (short or names)


def raw_counts(light):
    rng, curves = np.random.default_rng(0), []
    for _ in range(3):
        mean = np.outer([1e6, 2e6, 1e6, 8e5], light)
        target, *others = mean + rng.normal(size=mean.shape) * np.sqrt(mean + 3e5)
        curves.append(
            lk.LightCurve(time=TIME, flux=target, data={f"comparison_{n}": c for n, c in enumerate(others, 1)})
        )
    return rf.MultiCameraLightCurve(curves)


def test_forgotten_comparisons_are_named_and_the_advice_works():
    lc = raw_counts(1 - 0.05 * np.sin(90 * TIME) ** 8)
    with pytest.warns(rf.RepublicWarning, match=r"never divided out.*differential\(\)"):
        assert error(lc.correct(), 1) > 0.01
    assert error(lc.differential().correct(), 1) < 1e-3


@pytest.mark.parametrize("left", [0.03, 0.2])
def test_frames_under_cloud_get_larger_errors(left):
    cloudy = np.abs(np.arange(300) - 200) < 20
    star = raw_counts(np.where(cloudy, left, 1)).differential().correct()
    z = (star.flux.value - np.median(star.flux.value)) / whole_error(star)
    assert_allclose([z[cloudy].std(), z[~cloudy].std()], 1, atol=0.35)


@pytest.mark.parametrize(("peak", "lost"), [(61000, 30), (30000, 0)])
def test_saturated_frames_of_the_target_are_left_out(peak, lost, recwarn):
    lc, full = night(), np.arange(300) < 30
    lc[0]["saturated"], lc[0]["peak_t1"] = 61000 * full, np.where(full, peak, 29000)
    assert np.count_nonzero(lc.fit().cameras[0]["flags"] & 2) == lost
    assert any("saturated in 30 frames" in str(one.message) for one in recwarn) == bool(lost)


def test_the_advice_on_cameras_that_seldom_meet_works():
    rng = np.random.default_rng(0)
    curves = [lk.LightCurve(time=TIME + shift / 86400, flux=rng.normal(1, 1e-3, 300)) for shift in (0, 25)]
    curves[1].time = np.where(np.arange(300) < 20, TIME, curves[1].time.value)
    lc = rf.MultiCameraLightCurve(curves)
    with pytest.warns(rf.RepublicWarning, match="give a longer cadence="):
        lc.correct(cadence=10 / 86400)
    assert np.median(lc.correct(cadence=120 / 86400)["n_cameras"]) == 2
