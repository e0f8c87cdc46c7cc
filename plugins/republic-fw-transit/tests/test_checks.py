"""What the fit says of itself."""

import re

import numpy as np
import pytest

MINUTE = 1 / 1440


def flare(days):
    return np.exp(-days.clip(0) / 0.006) * (days > 0)


def troubles(made):
    star, middle = made.star, made.middle
    return {
        "partial.*ingress": {"start": -0.02},
        "grazing": {"signal": lambda t, band: star(t, 0.12, impact=0.98)},
        "no star": {"signal": lambda t, band: 1 - 0.01 * (abs(t - middle) < 3 * MINUTE), "step": 4e-4},
        "radius_ratio.*limit": {"signal": lambda t, band: star(t, 0.75), "start": -0.15, "end": 0.15},
        "disagree in depth": {"signal": lambda t, band: 1 - (1 - star(t)) * {"g": 0.6, "r": 1.2}[band]},
        'disagree in time.*"r" sees': {"signal": lambda t, band: star(t, late=5 * MINUTE * (band == "r"))},
        'differences of "g".*bump': {
            "signal": lambda t, band: star(t) + 0.012 * (band == "g") * np.exp(-np.abs(t - middle - 0.02) / 0.003)
        },
        "bump": {"signal": lambda t, band: star(t) + 0.004 * np.exp(-(((t - middle - 0.01) / 0.005) ** 2))},
    }


@pytest.mark.parametrize("n", range(8))
def test_trouble_is_a_warning(made, n):
    words, scene = list(troubles(made).items())[n]
    result = made.fit(made.night(**scene))
    assert re.search(words, result.said)
    assert all(f"Warning: {text}" in result.explain() for text in result.warnings)


def test_a_good_night_is_explained_without_a_warning(made):
    result = made.fit(made.night(bands="gri", seed=1))
    assert not result.said
    for words in ("is detected at", "not grazing", "agree in depth", "agree in time", "look like the noise"):
        assert words in result.explain()


@pytest.mark.parametrize("sizes", [(0.65, 1, 1.45), (1.25, 1, 0.8)])
def test_free_limb_darkening_does_not_hide_a_blend(made, sizes):
    lc = made.night(lambda time, band: 1 - (1 - made.star(time)) * sizes["gri".index(band)], "gri", noise=1e-3)
    assert "disagree in depth" in made.fit(lc, limb_darkening=None, steps=30).said


@pytest.mark.slow
def test_radii_of_bands_from_different_nights_are_compared(made):
    nights = [made.night(lambda time, band: made.star(time, 0.07), "g"), made.night(bands="i", start=2.9, end=3.12)]
    assert re.search('disagree in radius.*in "g", and .* in "i"', made.fit(nights, radius_per_band=True).said)


def test_a_short_chain_is_a_warning(plain):
    assert "not converged in its limit of 10 steps" in plain.warnings[0]


@pytest.mark.parametrize("after", [-0.05, 0.04])
def test_a_flare_does_not_move_the_middle_in_silence(made, after):
    result = made.fit(made.night(lambda t, band: made.star(t) + 0.015 * flare(t - made.middle - after)))
    assert "bump" in result.said or made.near(result["middle"], made.middle, 0.01)


def test_the_upper_limit_is_where_a_transit_starts_to_show(made):
    known = {"epoch": (made.middle, 1e-3), "density": made.density}
    nothing = made.fit(made.night(lambda time, band: 1 + 0 * time), **known)
    assert "not detected" in nothing.said
    assert "If you know" not in nothing.said
    assert nothing.significance < 3
    assert 2 * 5e-4 / np.sqrt(55) < nothing.upper_limit < 1e-3
    deeper = made.fit(made.night(lambda time, band: made.star(time, np.sqrt(2 * nothing.upper_limit))), **known)
    assert deeper.significance > 3
    assert deeper.upper_limit is None


def test_no_limit_on_a_transit_that_was_not_observed(made):
    result = made.fit(made.night(start=1.0, end=1.2), epoch=(made.middle, 1e-3))
    assert result.upper_limit == np.inf
    assert "do not cover" in result.said


def test_what_is_known_makes_a_weak_dip_more_significant(made):
    lc = made.night(lambda time, band: made.star(time, 0.028), noise=7e-4)
    blind, known = made.fit(lc), made.fit(lc, fixed={"middle": made.middle, "duration": made.duration})
    assert known.significance > max(3, blind.significance + 0.5)


@pytest.mark.parametrize("name", ["middle", "duration", "radius_ratio", "density"])
def test_a_prior_in_conflict_is_named_and_left_out(made, name):
    wrong = {"middle": made.middle - 0.03, "duration": 0.05, "radius_ratio": 0.03, "density": 12}[name]
    priors = {"impact": (0.3, 0.1), name: (wrong, 1e-3)}
    result = made.fit(made.night(), density=priors.pop("density", None), priors=priors)
    assert re.findall(r'conflicts with the prior of "(\w+)"', result.said) == [name]
    assert made.near(result["middle"], made.middle, 1e-3)
    assert made.near(result["radius_ratio"], 0.1, 0.008)


def test_a_fixed_value_in_conflict_is_named_and_kept(made):
    result = made.fit(made.night(), fixed={"middle": made.middle - 0.03})
    assert re.search(r'fixed value of "middle": it is 4\d.\d min late', result.said)
    assert result["middle"].value == made.middle - 0.03


@pytest.mark.parametrize(
    ("days", "words"), [((0, 4), "do not fit the given period"), ((0, 1), "does not fit"), ((0, 3.01, 6), "any one")]
)
@pytest.mark.slow
def test_nights_that_do_not_fit_the_period(made, days, words):
    nights = [made.night(lambda t, band, day=day: made.star(t - day), "g", day - 0.1, day + 0.1) for day in days]
    assert words in made.fit(nights, steps=10).said


@pytest.mark.parametrize(
    ("period", "wobble", "words"), [(1.5, 0, "differ in depth"), (6, 0, "second dip"), (3, 0.01, "any one")]
)
@pytest.mark.slow
def test_transits_from_space_that_do_not_fit_the_period(made, period, wobble, words):
    def signal(time, band):
        return made.star(time - wobble * np.cos((time - made.middle) / 2), 0.04)

    lc = made.night(signal, "1", -1.2, 13, 1 / 48, 1.4e-4)
    assert re.search(words, made.fit(lc, period, fixed={"impact": 0.3}, steps=10).said)


@pytest.mark.slow
def test_a_flare_on_a_contact_widens_the_error_of_the_middle(made):
    clean = made.fit(made.night())["middle"]
    for start in (made.middle - 0.05, made.middle + 0.041):
        found = made.fit(made.night(lambda t, band, start=start: made.star(t) + 0.005 * flare(t - start)))["middle"]
        assert found.error > 1.5 * clean.error
        assert made.near(found, made.middle, 0.01)


def test_a_poor_band_spoils_neither_the_depth_nor_its_significance(made):
    noise = np.random.default_rng(1).normal(0, 0.03, 110)
    lc = made.night(lambda t, band: made.star(t, 0.28) + noise * (band == "B"), "Bz", noise=3e-3)
    result = made.fit(lc, radius_per_band=True, steps=60)
    assert result["depth"].error < 1.1 * result["depth_z"].error < result["depth_B"].error / 2
    assert result["radius_ratio"].error < 1.1 * result["radius_ratio_z"].error
    assert result.significance >= result["depth"].value / result["depth"].error > 20


def test_the_transit_on_the_ephemeris_is_fitted_and_not_a_deeper_one(made):
    lc = made.night(lambda t, band: made.star(t) * made.star(t, 0.14, late=0.2, axis=14), end=0.3, noise=1e-3)
    result = made.fit(lc, epoch=(made.middle - 30, 1e-3))
    assert made.near(result["middle"], made.middle, 2e-3)
    assert made.near(result["radius_ratio"], 0.1, 0.01)
    assert float(re.search(r"Another dip, at ([\d.]+),", result.said)[1]) == pytest.approx(made.middle + 0.2, abs=2e-3)


@pytest.mark.slow
def test_each_transit_has_its_own_depth(made):
    radii = {0: 0.1, 1: 0.1, 3: 0.112}
    nights = [
        made.night(lambda t, band, r=radius: made.star(t, r), "g", 3 * n - 0.12, 3 * n + 0.12, seed=n)
        for n, radius in radii.items()
    ]
    result = made.fit(nights, fixed={"impact": 0.3}, steps=10)
    table = result.transits
    truth = [1 - made.star(np.array(made.middle), radius) for radius in radii.values()]
    assert list(table["number"]) == list(radii)
    assert np.abs(table["depth"] - truth).max() < 3.5 * table["depth_err"].max() < 2e-3
    assert "transits differ in depth" in result.said
