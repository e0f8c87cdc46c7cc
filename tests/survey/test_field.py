"""What a survey keeps of each star, and what the stars teach about one another."""

import numpy as np
import pytest
from helpers import DATA, doubtful, measures, needs_data, whole_error
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf
from republic_fw.providers import joint
from republic_fw.survey import field_learning
from republic_fw.survey.survey import field_of
from republic_fw.toolkit import fit_joint

TIME = np.linspace(0, 90, 150)
pytestmark = doubtful


def scene(n_stars=30, fall=2e-3, variability=1e-4):
    """Stars that lose flux alike in all cameras, the faint ones more, and jump at their own mask updates."""
    rng, magnitude = np.random.default_rng(0), np.linspace(9, 12, n_stars)
    truth = variability * np.sin(TIME / rng.uniform(3, 20, (n_stars, 1)) + rng.uniform(0, 7, (n_stars, 1)))
    updates = np.arange(150) == rng.integers(20, 130, (n_stars, 4, 1))
    slope = fall * (magnitude[:, None, None] - 8) + rng.normal(0, 3e-4, (n_stars, 4, 1))
    flux = 1 + truth[:, None] - slope * TIME / 90 + rng.normal(0, 3e-4, (n_stars, 4, 1)) * updates.cumsum(2)
    flux += rng.normal(0, 1e-4, flux.shape)
    return flux, {"columns": {"mask_update": updates}, "stars": {"Mag": magnitude, "kind": ["é"] * n_stars}}, truth


def rms(flux, truth):
    return np.median(np.std(flux - truth, 1))


@pytest.mark.slow
def test_the_field_removes_what_all_cameras_share_and_keeps_a_star_s_own_signal(tmp_path):
    flux, extras, truth = scene()
    survey = rf.Survey.from_arrays(TIME, flux, 1e-4, **extras)
    result = survey.correct(progress=False)
    assert rms(result.flux, truth) < 0.15 * rms(flux.mean(1), truth)
    assert 0.5 < rms(result.flux, truth) / np.median(whole_error(result)) < 2

    survey.find_trends().save(tmp_path / "trends.npz")
    for lc, trends in ((survey[3], None), (rf.MultiCameraLightCurve(list(survey[3])), tmp_path / "trends.npz")):
        star = lc.correct(trends=trends)
        assert_allclose([star.flux.value, star.flux_err.value], [result.flux[3], result.flux_err[3]], rtol=1e-8)

    added = 3e-3 * (TIME / 90) ** 2
    flux[3] += added
    assert_allclose(
        rf.Survey.from_arrays(TIME, flux, 1e-4, **extras)[3].correct().flux.value - result.flux[3], added, atol=5e-5
    )


@pytest.mark.parametrize(("n_stars", "variability"), [(9, 1e-3), (20, 3e-2)])
def test_few_stars_or_wild_ones_do_no_harm(n_stars, variability):
    flux, extras, truth = scene(n_stars, 0, variability)
    result = rf.Survey.from_arrays(TIME, flux, 1e-4, **extras).correct(progress=False)
    assert rms(result.flux, truth) < 1.15 * rms(flux.mean(1), truth)


@needs_data
@pytest.mark.slow
def test_platosim_s_gentle_field():
    fields = measures("plato_fields")
    time, flux, errors, updates, truth = fields.field(DATA / "plato-fields" / "platosim-gentle.npz", slow=True)
    survey = rf.Survey.from_arrays(time, flux, errors, columns={"mask_update": updates})[:24]
    result = survey[:8].correct(trends=survey.find_trends(), progress=False)
    ratio, z = fields.ratio_and_z(result.flux, whole_error(result), flux[:8], errors[:8], truth[:8])
    assert ratio < 0.5
    assert 0.5 < z < 2


def test_every_constructor_and_the_store_keep_each_star_s_columns(tmp_path):
    flux, extras, _ = scene(3)
    own = extras["columns"] | {"dx": np.random.default_rng(1).normal(size=flux.shape)}
    first = rf.Survey.from_arrays(TIME, flux, 1e-4, columns=own, stars=extras["stars"])
    first.write(tmp_path / "field.zarr")
    for i, lc in enumerate(first):
        lc.write(tmp_path / "files" / f"{i}.fits")
    lazy = rf.Survey.from_function(
        TIME, lambda i: (flux[i], None, {name: own[name][i] for name in own}), 3, first.cameras, stars=extras["stars"]
    )
    stored = rf.Survey.open(tmp_path / "field.zarr")
    for survey in (stored, lazy, rf.Survey.from_lightcurves(first), rf.Survey.from_folder(tmp_path / "files")):
        assert_array_equal(survey[1:].stars["magnitude"], [10.5, 12])
        for name, values in own.items():
            assert_array_equal([camera[name] for camera in survey[1:][1]], values[2])
    assert stored.stars["kind"].tolist() == ["é"] * 3
    flags, fluxes = (
        sum(f.stat().st_size for f in (field_of(stored).source.path / n / "c").rglob("0") if f.is_file())
        for n in ("own0", "flux")
    )
    assert flags < fluxes / 50


class RunningSum(rf.TrendProvider):
    """Needs the star's own flux."""

    def trends(self, data):
        times = {camera: data[camera].time for camera in data.cameras}
        return rf.Trends(times, {camera: np.cumsum(data[camera].flux.value) for camera in data.cameras})


@pytest.mark.parametrize(
    ("trends", "columns"),
    [("steps", True), ("steps", False), (None, True), (["external", "steps"], True), (RunningSum(), False)],
)
def test_a_provider_for_one_star_works_on_a_survey(trends, columns):
    flux, extras, _ = scene(3)
    own = extras["columns"] | {"dx": np.random.default_rng(1).normal(size=flux.shape)}
    survey = rf.Survey.from_arrays(
        TIME, flux + 1e-2 * own["mask_update"].cumsum(2) + 2e-4 * own["dx"], 1e-4, columns=own if columns else None
    )
    result = survey.correct("pdc-ls", trends, progress=False)
    for i, lc in enumerate(survey):
        fit = lc.fit("pdc-ls", trends)
        assert_allclose(result.flux[i], fit.lightcurve.flux.value, rtol=1e-9)
        assert_allclose(result.weights[i, 0, : len(fit.weights[0])], fit.weights[0], atol=1e-9)
    with pytest.raises(rf.RepublicError, match='no column "seeing"'):
        survey.correct(trends=rf.trend_provider("external", columns="seeing"))


def test_nights_are_found_and_keep_their_levels():
    nights = rf.simulate("ngts", n_stars=3, n_cameras=3, n_cadences=60)
    counts = 1e4 * nights.flux * (1 + 0.05 * nights.segment)
    stars = [rf.MultiCameraLightCurve.from_arrays(nights.time, own) for own in counts]
    for survey in (rf.Survey.from_arrays(nights.time, counts), rf.Survey.from_lightcurves(stars)):
        assert_array_equal(survey.segment, nights.segment)
        for found in (survey.correct(progress=False)[1], survey[1].correct()):
            assert_allclose(found.flux.value, stars[1].correct().flux.value)


@pytest.mark.parametrize(("pays", "segments_learned"), [(False, 1), (True, 4)])
def test_trends_are_learned_only_if_a_trial_on_one_segment_does_no_harm(monkeypatch, pays, segments_learned):
    """Each star drifts in its own way, which no trend describes; or the cameras have a fast trend each."""
    rng = np.random.default_rng(0)
    time = np.arange(450) * 0.6
    drift = np.polynomial.legendre.legval(time % 90 / 45 - 1, rng.normal(0, 1e-3, (4, 20, 4)))
    trends = rng.normal(0, 3e-3, (20, 4, 1)) * np.sin(time * rng.uniform(1, 2, (4, 1)))
    flux = 1 + (trends if pays else drift) + rng.normal(0, 1e-4, drift.shape)
    survey = rf.Survey.from_arrays(time, flux, 1e-4, segment=time // 90)
    monkeypatch.setattr(field_learning, "MOST_STARS", 10)
    calls = []
    monkeypatch.setattr(joint, "fit_joint", lambda *all_: calls.append(1) or fit_joint(*all_))
    star = survey[3].correct()
    assert (len(calls), star.meta["TRENDS"]) == (segments_learned, "joint" if pays else "field")
    assert star.flux.value.std() < 1.05 * survey[3].correct(trends=[]).flux.value.std()
    assert survey.find_trends().shape[2] > 0  # asked for, they are learned all the same
    assert_allclose(survey[3].correct(trends=survey.find_trends()).flux.value, star.flux.value)
    if not pays:  # and joined quarters are those of the star alone
        alone = survey[3].correct("republic-map", []).flux.value
        for given in (None, survey.find_trends()):
            assert_array_equal(survey[3].correct("republic-map", given).flux.value, alone)
