import numpy as np
import pytest
from helpers import KEPLER, SIGMA, TESS, doubtful, excess, needs_data, standard_excess, standard_scene, whole_error
from numpy.testing import assert_array_equal

import republic_fw as rf
from republic_fw.survey import sampling

pytestmark = pytest.mark.usefixtures("no_field_prior")


@needs_data
class TestStandardScene:
    @pytest.mark.slow
    def test_pca_of_a_thousand_stars(self):
        survey = standard_scene.__wrapped__(KEPLER, 1000)
        assert excess(survey, trends=survey.find_trends("pca", n_trends=4)) <= 1.3

    @pytest.mark.slow
    def test_joint_with_few_stars_finds_the_number_of_trends(self):
        survey = standard_scene(KEPLER)
        trends = survey.find_trends("joint")
        assert (trends.meta["n_trends"], trends.meta["converged"]) == ([4], True)
        assert excess(survey, trends=trends) <= 1.2 * standard_excess(KEPLER)

    @doubtful
    @pytest.mark.slow
    def test_the_errors_cover_what_pca_of_few_stars_leaves(self):
        survey = standard_scene(KEPLER)
        result = survey[:4].correct(trends=np.asarray(survey.find_trends("pca", n_trends=4)), progress=False)
        errors = (result.flux - survey.truth.flux[:4]).std(1)
        assert np.median(errors) < 8 * SIGMA / np.sqrt(24)
        assert np.all(errors < 2.5 * np.sqrt(np.mean(whole_error(result) ** 2, 1)))

    @pytest.mark.slow
    def test_joint_with_variable_stars(self):
        survey = standard_scene.__wrapped__(KEPLER, 200, 1, variability=10, n_cadences=500)
        assert excess(survey, trends=survey.find_trends("joint", n_trends=4)) <= 1.5

    @doubtful
    @pytest.mark.slow
    def test_joint_with_a_shared_trend(self):
        """PCA fits a part of each star that it learns from, so the two are compared on other stars."""
        field = standard_scene.__wrapped__(TESS, 115, n_cameras=12, n_cadences=500, shared_trend=True)
        learned, others = field[:100], field[100:]
        joint, pca = (learned.find_trends(name, n_trends=4) for name in ("joint", "pca"))
        assert excess(learned, trends=joint) <= 1.8 * excess(learned)
        assert excess(others, trends=joint) <= 1.3 * excess(others, trends=pca)
        assert excess(learned, "republic-map", joint) <= 1.3


@doubtful
@pytest.mark.parametrize(("provider", "limit"), [("joint", 1.25), ("pca", 1.5)])
@pytest.mark.slow
def test_gaps_unequal_noise_cosmic_rays_and_partial_coverage(provider, limit):
    scene = rf.simulate(
        "plato", n_stars=150, n_cameras=18, n_cadences=300, n_trends=2, partial_coverage=True, gaps=0.1,
        brightness=3, cosmic_rays=1e-3, variability=0.3,
    )  # fmt: skip
    scene.flux[np.random.default_rng(0).random(scene.flux.shape) < 0.02] = np.nan
    assert excess(scene, trends=scene.find_trends(provider, n_trends=2)) <= limit


@doubtful
@pytest.mark.parametrize("provider", ["joint", "pca"])
def test_the_same_stars_give_the_same_trends(provider):
    scene = rf.simulate("plato", n_stars=20, n_cameras=3, n_cadences=60, n_trends=2, gaps=0.1)
    assert_array_equal(scene.find_trends(provider, n_trends=2), scene.find_trends(provider, n_trends=2))


def test_no_star_leaks_into_joint_trends():
    scene = rf.simulate("plato", n_stars=30, n_cameras=4, n_cadences=200, n_trends=2)
    wild = rf.Survey.from_arrays(scene.time, scene.flux + 0.03 * np.sin(scene.time / 3), SIGMA)
    np.testing.assert_allclose(wild.find_trends("joint", n_trends=2), scene.find_trends("joint", n_trends=2), atol=1e-6)


@pytest.mark.parametrize("n_trends", [1, 3])
def test_pca_finds_the_number_and_ignores_a_wild_star(n_trends):
    scene = rf.simulate("plato", n_stars=80, n_cameras=2, n_cadences=400, n_trends=n_trends, variability=0.1)
    wild = np.sin(2 * scene.time)
    scene.flux[0] += 0.5 * wild
    assert scene.find_trends("pca").shape == (2, 400, n_trends)
    for trend in scene.find_trends("pca", n_trends=n_trends + 1)[0].T:
        assert abs(np.corrcoef(trend, wild)[0, 1]) < 0.3


@doubtful
@pytest.mark.slow
def test_each_quarter_has_its_own_trends():
    scene = rf.simulate("plato", n_stars=30, n_cameras=4, n_cadences=300, n_trends=2, n_quarters=2)
    some = scene[:8]
    learned, known = (
        some.correct(trends=t, progress=False).flux - some.truth.flux for t in (scene.find_trends(), scene.truth.trends)
    )
    assert np.median(learned.reshape(16, 300).std(1)) < 1.2 * np.median(known.reshape(16, 300).std(1))


@doubtful
@pytest.mark.slow
def test_long_segments_are_learned_from_averages(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_CADENCES", 1000)
    scene = rf.simulate("plato", n_stars=30, n_cameras=4, n_cadences=2999, n_trends=2, weight_range=0.01)
    assert excess(scene, trends=scene.find_trends("joint", n_trends=2), stars=10) < 1.25


def test_limits_are_reported():
    scene = rf.simulate("plato", n_stars=30, n_cameras=3, n_cadences=100)
    with pytest.warns(rf.RepublicWarning, match="still changing"):
        assert not scene.find_trends("joint", n_trends=4, max_rounds=1).meta["converged"]
    for provider in ("pca", "joint"):
        with pytest.raises(rf.RepublicError, match="too few for 40"):
            scene.find_trends(provider, n_trends=40)
    with pytest.raises(rf.RepublicError, match="three cameras"):
        rf.Survey.from_arrays(scene.time, scene.flux[:, :2]).find_trends("joint")
