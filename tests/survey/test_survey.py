import pickle

import lightkurve as lk
import numpy as np
import pytest
from helpers import SIGMA, doubtful
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

SMALL = {"n_stars": 6, "n_cameras": 12, "n_cadences": 200, "n_trends": 2}
EVERYTHING = {"stagger": True, "partial_coverage": True, "n_quarters": 2, "gaps": 0.1, "mask_updates": 1}


@doubtful
@pytest.mark.parametrize(
    ("scene", "options"),
    [
        ({}, {}),
        ({}, {"prior": None, "clip": None}),
        ({"shared_trend": True, "dilution": 0.5, "variability": 5}, {}),
        (EVERYTHING | {"cosmic_rays": 2e-4, "brightness": 2}, {}),
        (EVERYTHING, {"method": "republic-map"}),
        (EVERYTHING, {"cadence": 1.0, "multiplicative": True}),
        ({}, {"method": "pdc-ls", "cadence_mask": np.arange(200) % 50 > 3}),
        ({"dilution": 0.2, "variability": 10}, {"fit_gain": True}),
        ({}, {"method": "mean"}),
    ],
)
def test_a_batch_gives_each_star_s_own_answer(scene, options):
    survey = rf.simulate("plato", **SMALL | {"n_cameras": 6} | scene)[:2]
    survey.trends = survey.truth.trends
    result = survey.correct(**options, progress=False)
    for i, lc in enumerate(survey):
        fit = lc.fit(**options)
        for name in fit.lightcurve.colnames[1:]:
            assert_allclose(np.asarray(result[i][name]), np.asarray(fit.lightcurve[name]), rtol=1e-9)
        assert_allclose(result[i].time.value, fit.lightcurve.time.value, rtol=0, atol=1e-10)
        assert result.reason[i] == " ".join(fit.diagnostics.warnings)
        for name, weights in fit.weights.items():
            assert_allclose(
                result.weights[i][..., survey.cameras.index(name), : weights.shape[-1]], weights, atol=1e-10
            )


def test_bad_stars_stop_no_other(capsys):
    scene = rf.simulate("plato", **SMALL)
    flux, errors = scene.flux.copy(), scene.flux_err.copy()
    flux[1], flux[2, 1:], errors[3, 2, 7], errors[4] = np.nan, np.nan, 0, SIGMA / 30
    before = flux.copy()
    survey = rf.Survey.from_arrays(scene.time, flux, errors)
    with pytest.warns(rf.RepublicWarning, match="3 of 6 stars corrected, 1 with warnings; 3 failed"):
        result = survey.correct(trends=np.asarray(scene.truth.trends))
    assert result.status.tolist() == ["ok", "failed", "failed", "failed", "warning", "ok"]
    assert 'Camera "cam3" has 1 points with flux_err <= 0' in result.reason[3]
    assert np.isnan(result.flux).all(1).tolist() == (result.status == "failed").tolist()
    assert "6/6" in capsys.readouterr().err
    assert_array_equal(flux, before)
    with pytest.raises(rf.RepublicError, match='Star "2" was not corrected'):
        result[2]


@doubtful
@pytest.mark.parametrize(("n_stars", "n_cameras", "source"), [(20, 3, "joint"), (20, 2, "pca"), (8, 3, "pca")])
def test_default_trends_are_learned_once_and_never_from_the_truth(n_stars, n_cameras, source, monkeypatch):
    survey = rf.simulate("plato", n_stars=n_stars, n_cameras=n_cameras, n_cadences=60, n_trends=2)
    star = survey[0].correct()
    assert star.meta["TRENDS"] == source
    monkeypatch.setattr(survey, "learn_trends", None)
    assert_allclose(survey.correct(progress=False).flux[0], star.flux.value)


def test_a_tiny_survey_has_no_default_trends():
    lc = rf.simulate("plato", n_stars=2, weight_range=0)[0]
    assert lc.correct().meta["TRENDS"] == "none"
    with pytest.raises(rf.RepublicError, match="No trends were given"):
        lc.correct("pdc-ls")


def test_slices_cameras_and_pickles():
    survey = rf.simulate("plato", **SMALL, partial_coverage=True)
    part = pickle.loads(pickle.dumps(survey[[4, 2]]))
    assert part.ids == ["4", "2"]
    assert_array_equal(part.flux, survey.flux[[4, 2]])
    assert_array_equal(part.truth.flux, survey.truth.flux[[4, 2]])
    assert_array_equal(survey["2.1"].time.value, survey.time)
    assert {len(lc) for lc in survey} == {6, 12}
    with pytest.raises(rf.RepublicError, match="increasing"):
        rf.Survey.from_arrays(survey.time[::-1], survey.flux)
    with pytest.raises(rf.RepublicError, match=r"shape \(stars, cameras, 200\)"):
        rf.Survey.from_arrays(survey.time, survey.flux[0])


def test_from_lightcurves_keeps_flux_stamps_and_segments():
    survey = rf.simulate("plato", **SMALL | EVERYTHING)
    again = rf.Survey.from_lightcurves(survey)
    assert_array_equal(again.segment, survey.segment)
    for one, other in zip(survey, again, strict=True):
        for name in one.cameras:
            good = np.isfinite(one[name].flux)
            assert_allclose(other[name].flux.value, one[name].flux.value)
            assert_allclose(other[name].time.value[good], one[name].time.value[good], rtol=0, atol=1e-9)


@doubtful
@pytest.mark.parametrize("seed", range(3))
def test_from_lightcurves_averages_only_the_rows_that_share_a_cadence(seed):
    rng, stars, expected = np.random.default_rng(seed), [], np.full((3, 4, 2, 30), np.nan)
    for i in range(4):
        curves = []
        for j in range(2):
            rows = rng.permutation(np.append(np.arange(i, 30), rng.integers(i, 30, 5 * (i % 2))))
            flux, errors, sky = rng.uniform(0.9, 1.1, (3, len(rows)))
            curves.append(lk.LightCurve(time=rows / 48, flux=flux, flux_err=errors, data={"sky": sky}))
            for k in range(i, 30):
                own, weights = rows == k, errors[rows == k] ** -2
                expected[:, i, j, k] = np.average(flux[own], weights=weights), weights.sum() ** -0.5, sky[own].mean()
        stars.append(rf.MultiCameraLightCurve(curves))
    survey = rf.Survey.from_lightcurves(stars)
    assert_allclose([survey.flux, survey.flux_err, [[camera["sky"] for camera in lc] for lc in survey]], expected)


@pytest.mark.parametrize("nested", [True, False])
def test_from_folder(tmp_path, nested):
    survey = rf.simulate("plato", n_stars=11, n_cameras=2, n_cadences=400)
    for i, flux in enumerate(survey.flux):
        rows = [
            f"{t!r},{f!r},{c}"
            for c, own in zip("ab", flux.tolist(), strict=True)
            for t, f in zip(survey.time.tolist(), own, strict=True)
        ]
        for name, lines in (
            {f"s{i}/a.csv": rows[:400], f"s{i}/b.csv": rows[400:]} if nested else {f"s{i}.csv": rows}
        ).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text("\n".join(["time,flux,camera", *lines]))
    found = rf.Survey.from_folder(tmp_path)
    assert (found.ids, found.cameras, found.flux_err) == ([f"s{i}" for i in range(11)], ["a", "b"], None)
    assert_array_equal(found.flux, survey.flux)
