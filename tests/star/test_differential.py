import lightkurve as lk
import numpy as np
import pytest
from helpers import DATA, doubtful, needs_data, wasp43
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

TIME = np.arange(400) / 1440
STAR = 1 - 0.02 * (np.abs(TIME - 0.14) < 0.04)
COUNTS = np.array([2e6, 1e6, 5e5, 5e5, 2e5, 1e5])


def night(change=None, errors=True):
    rng = np.random.default_rng(0)
    cloud = 1 - 0.03 * np.abs(np.convolve(rng.normal(size=439), np.hanning(40), "valid")) / 2
    stars = rng.poisson(COUNTS[:, None] * cloud).astype(float)
    target = rng.poisson(1e6 * STAR * cloud).astype(float)
    if change:
        change(stars, rng)
    data = {f"comparison_{n + 1}": own for n, own in enumerate(stars)}
    data |= {f"{name}_err": np.sqrt(own) for name, own in data.items() if errors}
    return rf.MultiCameraLightCurve([lk.LightCurve(time=TIME, flux=target, flux_err=np.sqrt(target), data=data)])


@pytest.mark.parametrize("errors", [True, False])
def test_weights_and_errors_are_those_of_photon_statistics(errors):
    raw = night(errors=errors)
    lc = raw.differential()
    assert_allclose(lc.comparisons["weight"], COUNTS / COUNTS.sum(), atol=0.08)
    z = (lc[0].flux.value / STAR - np.mean(lc[0].flux.value / STAR)) / lc[0].flux_err.value
    assert 0.9 < z.std() < 1.1
    assert_array_equal(raw[0].flux, night()[0].flux)


def variable(stars, rng):
    stars[1] *= 1 + 0.01 * np.sin(40 * TIME)


def wild(stars, rng):
    stars[1] *= rng.normal(1, 0.03, 400)


def saturated(stars, rng):
    stars[1] = 4e6 * (stars[1] / 1e6) ** 0.4


def missing(stars, rng):
    stars[1, 20:] = np.nan


@pytest.mark.parametrize("fault", [variable, wild, saturated, missing])
def test_a_bad_comparison_is_left_out_with_its_reason(fault):
    lc = night(fault).differential()
    assert lc.comparisons["reason"].tolist() == ["", fault.__name__, "", "", "", ""]
    assert np.std(lc[0].flux.value / STAR) < 1.2 * np.sqrt(1e6 + 1e12 / 3.3e6)


def test_a_comparison_that_comes_and_goes_makes_no_step():
    def gaps(stars, rng):
        stars[0, 250:330], stars[2, :50], stars[1, 100] = np.nan, 0, 2 * stars[1, 100]

    whole, gapped = (night(change).differential()[0] for change in (None, gaps))
    ratio = gapped.flux.value / whole.flux.value
    assert abs(ratio[250:330].mean() - ratio[330:].mean()) < 2e-4
    assert ratio.std() < 5e-4
    assert gapped.flux_err[300] > 1.03 * whole.flux_err[300]


def test_the_target_has_no_say_and_is_never_divided_twice(tmp_path):
    lc, other = night(), night()
    other[0].flux[100:] *= 2
    assert_array_equal(lc.differential().comparisons["weight"], other.differential().comparisons["weight"])
    lc.differential(["comparison_2", "Comparison_3"]).write(tmp_path / "a.csv")
    with pytest.raises(rf.RepublicError, match="already divided"):
        rf.read(tmp_path / "a.csv").differential()
    for names, words in (("c9", 'no column "c9"'), ("flux", "the target itself")):
        with pytest.raises(rf.RepublicError, match=words):
            lc.differential(names)


@needs_data
@doubtful
def test_real_nights():
    raw = rf.read(DATA / "muscat2-wasp43")
    by_hand = wasp43("republic", raw.differential([f"comparison_{n}" for n in (1, 2, 3)]), None)
    for camera in raw:
        camera["comparison_5"] *= 1 + 0.03 * np.sin(60 * camera.time.value)
    depth, scatter = wasp43("republic", raw.differential(), None)
    assert scatter < 1.1 * by_hand[1] < 1100e-6
    assert depth == pytest.approx(by_hand[0], rel=0.05)

    star = rf.read(DATA / "gtc-wasp80").differential().correct().remove_nans()
    distance = np.abs(star.time.value - 2456855.567)
    assert 0.035 < 1 - star.flux[distance < 0.01].mean() / star.flux[distance > 0.05].mean() < 0.04


@doubtful
@pytest.mark.slow
@pytest.mark.usefixtures("small_field_prior")
def test_a_survey_is_freed_of_cloud_and_warns_until_it_is():
    options = {"n_stars": 40, "n_cameras": 4, "n_nights": 1, "n_cadences": 200, "extinction": 0, "seed": 2}
    clear, cloudy = (rf.simulate("ngts", cloud=cloud, **options) for cloud in (0, 0.005))
    surveys = clear, cloudy, cloudy.differential()
    results = [survey[:7].correct(trends=survey.find_trends(), progress=False) for survey in surveys]
    errors = [np.median(np.nanstd(result.flux - clear.truth.flux[:7], 1)) for result in results]
    assert errors[2] < 1.3 * errors[0] < errors[1]
    assert ["differential()" in result.reason[0] for result in results] == [False, True, False]
    with pytest.raises(rf.RepublicError, match="already divided"):
        cloudy.differential().differential()


def test_no_star_of_a_survey_is_compared_with_itself():
    rng, time = np.random.default_rng(0), np.arange(2000) / 5000
    flux = rng.uniform(0.8, 1, 2000) * rng.normal(1, 1e-3, (4, 3, 2000))
    dip = 1 - 0.001 * (np.arange(2000) % 10 > 4)  # too slight to cost the star its place among the comparisons
    flux[3] *= dip
    divided = rf.Survey.from_arrays(time, flux).differential()
    assert divided.meta["COMPARISONS"]["cam1"][divided.ids[3]] > 0.1
    assert np.polyfit(dip, divided[3].correct("mean").flux.value, 1)[0] == pytest.approx(1, abs=0.07)


def two_comparisons(bright, faint=1.0, **columns):
    """A night of cloud, in which ``bright`` turns the brighter comparison's true counts into those measured."""
    rng = np.random.default_rng(1)
    cloud = 1 - 0.05 * np.sin(25 * TIME) ** 2
    data = {"comparison_2": rng.poisson(bright(4e6 * cloud)), "comparison_3": rng.poisson(6e5 * cloud * faint)}
    curve = lk.LightCurve(time=TIME, flux=1.0 * rng.poisson(1e6 * STAR * cloud), data=data | columns)
    return rf.MultiCameraLightCurve([curve])


SHARP = np.sin(60 * TIME) > 0.5


@pytest.mark.parametrize(
    ("bright", "columns"),
    [
        (lambda counts: counts * (1 - 0.02 * SHARP), {"peak_c2": np.where(SHARP, 65535, 4e4 + TIME)}),
        (lambda counts: counts * (1 - 0.02 * SHARP), {"comparison_2_peak": np.where(SHARP, 58000, 4e4 + TIME)}),
        (lambda counts: 4e6 * (counts / 4e6) ** 0.4, {}),
    ],
)
def test_a_saturated_comparison_of_two_loses_its_weight(bright, columns):
    lc = two_comparisons(bright, **columns).differential()
    assert lc[0].meta["COMPARISONS"] == {"comparison_2": "saturated", "comparison_3": 1.0}
    assert np.std(lc[0].flux.value / STAR) < 1.8e3


def test_a_variable_comparison_does_not_make_the_other_saturated():
    lc = two_comparisons(lambda counts: counts, 1 + 0.1 * np.sin(30 * TIME)).differential()
    assert lc[0].meta["COMPARISONS"]["comparison_2"] > 0.5


def test_saturation_that_cannot_be_avoided_is_named():
    lc = two_comparisons(lambda counts: counts, peak_c2=np.where(SHARP, 65535, 4e4 + TIME))
    with pytest.warns(rf.RepublicWarning, match="Every comparison .* is saturated"):
        lc.differential(["comparison_2"])
    lc[0].meta["DIVIDED"] = True
    with pytest.warns(rf.RepublicWarning, match="divided in its file by a comparison star that is saturated"):
        lc.correct("mean")
