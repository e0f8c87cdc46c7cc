"""Values, options and ephemerides."""

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time
from helpers import needs_data, real_nights
from scipy import stats

import republic_fw as rf

MINUTE = 1 / 1440


@pytest.mark.slow
def test_it_measures_the_planet_and_the_star(made):
    result = made.fit(made.night(), limb_darkening=None, steps=None)
    assert result.warnings == []
    assert made.near(result["middle"], made.middle, 1e-3)
    assert made.near(result["radius_ratio"], 0.1, 0.008)
    assert made.near(result["duration"], made.duration, 0.005)
    assert made.near(result["depth_g"], 1 - made.star(np.array(made.middle)), 0.002)
    assert made.near(result["density"], made.density, 1.5)
    assert made.near(result["axis"], 10, 3)
    assert made.near(result["inclination"], np.degrees(np.arccos(0.03)), 6)
    assert (result.significance > 8, result.upper_limit, "period" in result) == (True, None, False)


def test_options(made):
    lc = made.night(lambda time, band: made.star(time, {"g": 0.1, "r": 0.12}[band]))
    options = {"radius_per_band": True, "fixed": {"impact": 0.3}, "priors": {"middle": (made.middle, 1e-5)}}
    result = made.fit(lc, **options)
    assert made.near(result["radius_ratio_g"], 0.1, 0.01)
    assert made.near(result["radius_ratio_r"], 0.12, 0.01)
    assert result["middle"].error < 2e-5
    assert result["impact"][:2] == (0.3, 0)


def test_one_camera_and_long_exposures(made):
    def exposed(time, band):
        return made.star(time[:, None] + 0.012 * np.linspace(-7, 7, 15) / 15).mean(1)

    lc = made.night(exposed, "g", start=-0.2, step=0.012)
    del lc[0].meta["EXPTIME"]
    result = made.fit(lc, fixed={"impact": 0.3})
    assert made.near(result["duration"], made.duration, 0.012)


@pytest.mark.parametrize("names", [("duration", "middle"), ("impact",), ("radius_ratio",)])
def test_a_narrow_uniform_prior(made, names):
    truth = {"duration": made.duration, "impact": 0.3, "radius_ratio": 0.1, "middle": made.middle}
    result = made.fit(made.night(), priors={name: stats.uniform(truth[name] - 1e-3, 2e-3) for name in names}, steps=10)
    for name in names:
        assert np.abs(result.samples[name] - truth[name]).max() <= 1e-3
    assert abs(result["radius_ratio"].value - 0.1) < 0.005


@pytest.mark.parametrize("error", [0, 0.02])
def test_the_density_gives_the_impact(made, error):
    result = made.fit(made.night(), density=(made.density * u.g / u.cm**3, error), steps=60)
    assert made.near(result["impact"], 0.3, 0.2)
    assert result["density"].error == pytest.approx(error, rel=0.25, abs=1e-9)
    assert not result.said


@pytest.mark.parametrize(("late", "conflict"), [(1.5, False), (-45, True)])
def test_an_epoch_is_carried_and_does_not_pull_a_clear_transit(made, late, conflict):
    lc = made.night(lambda time, band: made.star(time, late=late * MINUTE), start=-0.14)
    result = made.fit(lc, (3.0, 1e-6), epoch=(Time(made.middle - 900, format="jd", scale="tdb"), 20 * u.s))
    assert made.near(result["late"], late * MINUTE, 1.4 * MINUTE)
    assert ("early" in result.said and "conflict" in result.said) if conflict else not result.said


@pytest.mark.parametrize("prior", [lambda at: (at, 1e-3), lambda at: stats.norm(at, 1e-3)])
def test_a_prior_on_another_transit_is_carried(made, prior):
    result = made.fit(made.night(), priors={"middle": prior(made.middle + 300)})
    assert made.near(result["middle"], made.middle, 1e-3)
    assert not result.said


@pytest.mark.slow
def test_nights_share_the_shape_and_give_a_period(made):
    def signal(time, band):
        return made.star(time, period=3.0004)

    nights = [made.night(signal, "g", 3 * n - 0.1, 3 * n + 0.12, seed=n) for n in (7, 0)]
    result = made.fit(nights, epoch=made.middle)
    assert made.near(result["middle"], made.middle, 1e-3)
    assert made.near(result["late_2"], 7 * 4e-4, 1e-3)
    assert made.near(result["period"], 3.0004, 2e-4)
    cycles = round((result["epoch"].value - made.middle) / 3)
    assert made.near(result["epoch"], made.middle + 3.0004 * cycles, 1e-3)
    assert "The 2 transits agree in depth" in result.explain()
    assert not result.said


@pytest.mark.parametrize("empty", [-7.5, 7.5])
def test_a_night_without_a_transit_is_left_out(made, plain, empty):
    """With the same seed, the other night then has the very same samples."""
    both = made.fit([made.night(bands="g"), made.night(bands="r", start=empty, end=empty + 0.2, seed=1)])
    good, bad = ("middle", "middle_2")[:: 1 if empty > 0 else -1]
    assert (both[good], both["radius_ratio"]) == (plain["middle"], plain["radius_ratio"])
    assert np.isnan(both[bad].value)
    assert f"not detected in night {1 + (empty > 0)}" in both.said
    assert len(both.plot().axes) == 8


@pytest.mark.slow
def test_weak_nights_add_up_under_an_ephemeris(made):
    nights = [made.night(lambda t, band: made.star(t, 0.017), "g", 3 * n - 0.1, 3 * n + 0.1, seed=n) for n in range(4)]
    result = made.fit(nights, epoch=(made.middle, 1e-3), density=made.density, fixed={"impact": 0.3})
    assert "not detected" not in result.said
    assert made.near(result["radius_ratio"], 0.017, 0.012)


def space(made, period, end):
    """Half-hourly data that lose most of a day."""
    lc = made.night(lambda time, band: made.star(time, 0.04, period=period), ["1", "2"], -1.2, end, 1 / 96, 2e-4)
    return rf.MultiCameraLightCurve([curve[np.abs(curve.time.jd - made.middle - 4.5) > 0.4] for curve in lc])


def test_data_from_space_get_one_ephemeris(made):
    result = made.fit(space(made, 3.012, 14), (3.0, 0.01), epoch=(made.middle - 30.1, 0.01), steps=30)
    assert not result.said
    assert "middle_2" not in result
    assert made.near(result["period"], 3.012, 2e-3)
    assert made.near(result["epoch"], made.middle + 2 * 3.012, 3e-3)
    assert made.near(result["radius_ratio"], 0.04, 0.01)


@pytest.mark.parametrize("period", [7.5, 100])
def test_one_transit_from_space_gives_no_period(made, period):
    lc = made.night(lambda t, band: made.star(t, 0.04, period=period, axis=period * 2), "1", -1.2, 7, 1 / 96, 2e-4)
    result = made.fit(lc, period, steps=10)
    assert made.near(result["middle"], made.middle, 0.01)
    assert not {"period", "middle_2"} & set(result)


@pytest.mark.parametrize(
    ("bands", "after", "step", "frames_off"),
    [("g", 0.011, 0.02, -1), ("g", -0.021, 0.01, 1), ("gr", -0.091, 0.03, 0), ("gr", 0.001, -0.02, 1)],
)
def test_a_meridian_flip_is_not_taken_for_an_ingress_or_an_egress(made, bands, after, step, frames_off):
    flip = made.middle + after
    lc = made.night(lambda time, band: made.star(time) + step * (time > flip), bands, start=-0.15, end=0.15)
    result = made.fit(lc, flip=flip + 0.002 * frames_off)
    assert made.near(result["middle"], made.middle, 1.5e-3)
    assert made.near(result["radius_ratio"], 0.1, 0.01)


@pytest.mark.slow
def test_nights_in_different_bands_are_fitted_together(made):
    nights = [made.night(bands="g"), made.night(bands="ri", start=2.9, end=3.12, seed=1)]
    result = made.fit(nights, limb_darkening=None, radius_per_band=True)
    assert made.near(result["middle_2"], made.middle + 3, 1.5e-3)
    assert made.near(result["radius_ratio"], 0.1, 0.012)
    assert not result.said


def test_priors_and_fixed_values_may_have_units(made):
    middle = Time(made.middle, format="jd", scale="tdb")
    known = {"fixed": {"duration": 24 * made.duration * u.h}, "priors": {"middle": (middle, 2 * u.s)}}
    result = made.fit(made.night(), **known)
    assert result["duration"].value == pytest.approx(made.duration)
    assert made.near(result["middle"], made.middle, 10 / 86400)


def test_a_mask_in_julian_dates_is_not_ignored_on_files_in_mjd(made):
    curve = made.night(bands="g")[0].copy()
    curve.time.format = "mjd"
    lc = rf.MultiCameraLightCurve([curve])
    with pytest.raises(rf.RepublicError, match=r"subtract 2400000\.5"):
        made.fit(lc, cadence_mask=lambda time: time < made.middle + 0.1)
    result = made.fit(lc, cadence_mask=lambda time: time < made.middle + 0.1 - 2400000.5)
    assert made.near(result["middle"], made.middle, 1.5e-3)


def test_a_night_that_cannot_be_fitted_is_named(made):
    nights = [made.night(), made.night(start=2.9, end=3.12)]
    with pytest.raises(rf.RepublicError, match=r"night that starts at 2460503\.53"):
        made.fit(nights, cadence_mask=lambda time: time < made.middle + 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"period": -1}, "positive"),
        ({"period": (3, 1, 2)}, "value, error"),
        ({"density": 1 * u.d}, "g/cm3"),
        ({"epoch": 500.63}, "same zero"),
        ({"priors": {"middle": (0.6, 0.01)}}, "middle.*same zero"),
        ({"flip": 2460400.0}, "in no night"),
        ({"density": 1.4, "fixed": {"duration": 0.1}}, "both be fixed"),
        ({"fixed": {"depth": 1}}, "no parameter"),
        ({"fixed": {"middle": 0.6}}, "cannot be"),
        ({"fixed": {"impact": (0.3, 0.1)}}, "cannot be"),
        ({"fixed": {"duration": 2 * u.m}}, "Give a time"),
    ],
)
def test_bad_options(made, options, words):
    with pytest.raises(rf.RepublicError, match=words):
        made.fit(made.night(), **options)


@needs_data
@pytest.mark.slow
def test_two_real_nights_of_gj_1214_give_its_published_ephemeris(made):
    nights = [lc for name, lc, *_ in real_nights() if "gj1214" in name]
    result = made.fit(nights, (1.58040433, 1.3e-7), epoch=(2455701.413328, 6.3e-5), limb_darkening=None, steps=25)
    assert made.near(result["period"], 1.58040433, 4e-4)
    assert max(abs(result["late"].value), abs(result["late_2"].value)) < MINUTE / 2
    assert made.near(result["radius_ratio"], 0.1164, 0.008)
