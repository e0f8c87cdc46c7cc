"""The search, on injected planets, binaries and blends."""

import csv

import numpy as np
import pytest
from helpers import cli
from republic_fw_transit import search

import republic_fw as rf

TIME = 2460500 + np.arange(0, 27, 1 / 48)
NOISE = 2e-4
LEAKS = np.array([[0.3], [0.8], [1.2], [1.7]])


@pytest.fixture(scope="module")
def dips(made):
    def lost(radius, period=3.0, phase=0.0):
        return 1 - made.star(TIME, radius, late=1 + phase * period, period=period, axis=4.2 * period ** (2 / 3))

    return lost


def fluxes(lost, seed=0):
    """Four drifting cameras that watch a spotted star."""
    rng = np.random.default_rng(seed)
    drift = 1e-3 * rng.normal(size=(4, 1)) * np.linspace(-1, 1, len(TIME))
    return 1 + 2e-3 * np.sin(TIME / 1.5) - lost + drift + rng.normal(0, NOISE, (4, len(TIME)))


def star(lost):
    return rf.MultiCameraLightCurve.from_arrays(TIME, fluxes(lost), NOISE)


def field(dips):
    flux = [fluxes(dips(0.025)), np.full((4, len(TIME)), np.nan), fluxes(0, 1)]
    return rf.Survey.from_arrays(TIME, np.array(flux), NOISE, ids=["=a/$b^$", "blank", "quiet"])


@pytest.mark.slow
def test_two_planets_are_measured_and_fit_transit_takes_a_row(made, dips):
    lc = star(dips(0.03) + dips(0.022, 7.1, 0.2))
    table = search(lc, min_period=2)
    assert list(table["verdict"]) == ["candidate"] * 2
    assert list(table["period"]) == pytest.approx([3.0, 7.1], rel=2e-3)
    assert list(table["n_transits"]) == [9, 4]
    assert table["depth"][0] == pytest.approx(dips(0.03).max(), rel=0.12)
    assert 0.6 < table["snr"][0] / (np.linalg.norm(dips(0.03)) / (NOISE / 2)) < 1.1
    assert abs((table["epoch"][0] - made.middle - 1 + 1.5) % 3 - 1.5) < 0.005
    result = made.fit(lc.truncate(after=TIME[0] + 17), table[0], fixed={"impact": 0.3}, steps=10)
    assert made.near(result["period"], 3.0, 2e-3)
    assert made.near(result["radius_ratio"], 0.03, 0.005)
    assert "late" not in result


@pytest.mark.parametrize(
    ("scene", "verdict"),
    [
        (lambda dips: 0, "noise"),
        (lambda dips: LEAKS * dips(0.03), "blend"),
        (lambda dips: dips(0.04) + dips(0.033, phase=0.5), "binary"),
        (lambda dips: dips(0.04) + dips(0.02, phase=0.5), "binary"),
        (lambda dips: dips(0.04) + dips(0.03, phase=0.3), "binary"),
        (lambda dips: dips(0.38), "binary"),
        (lambda dips: dips(0.1) + dips(0.017, phase=0.5), "candidate"),
    ],
    ids=["nothing", "blend", "odd and even", "secondary", "eccentric", "deep", "hot Jupiter"],
)
@pytest.mark.filterwarnings("ignore::republic_fw.RepublicWarning")  # the fit may notice a blend too
def test_verdicts(dips, scene, verdict):
    assert list(search(star(scene(dips)), min_period=1)["verdict"]) == [verdict]


def test_it_looks_again_after_a_glitch(dips):
    table = search(star(dips(0.018) + 4e-3 * (np.abs(TIME - TIME[600]) < 0.08)), min_period=1)
    assert list(table["verdict"]) == ["noise", "candidate"]
    assert table["period"][1] == pytest.approx(3.0, rel=2e-3)


def test_transits_on_a_gap_or_a_mask_update_are_counted(made, dips):
    lc = star(dips(0.03))
    lc[0]["mask_update"] = np.arange(len(TIME)) == TIME.searchsorted(made.middle + 4)
    lc = rf.MultiCameraLightCurve([curve[np.abs(TIME - made.middle - 10.2) > 0.17] for curve in lc])
    assert search(lc, min_period=2, max_period=4)["n_transits", "n_on_edge"].as_array().tolist() == [(9, 2)]


@pytest.mark.slow
def test_a_field_is_written_and_resumed(dips, tmp_path):
    def run(**options):
        with pytest.warns(rf.RepublicWarning, match='1 of 3 stars were not searched: "blank"'):
            return search(survey, **{"min_period": 2, "output": tmp_path, "progress": False} | options)

    survey = field(dips)
    table = run()
    assert list(table["id", "verdict"].iterrows()) == [("=a/$b^$", "candidate"), ("quiet", "noise")]
    assert table["snr"][0] == pytest.approx(search(survey[0], min_period=2)["snr"][0])
    (figure,) = tmp_path.glob("figures/*")
    assert figure == tmp_path / table["figure"][0]
    with (tmp_path / "signals.csv").open() as stream:
        assert [row["id"] for row in csv.DictReader(stream)] == ["'=a/$b^$", "quiet"]

    journal = tmp_path / "progress.jsonl"
    journal.write_text(journal.read_text()[:-20])  # as if it were killed while it recorded the last star
    figure.write_text("not drawn again")
    assert run().pformat() == table.pformat()
    assert figure.read_text() == "not drawn again"
    with pytest.raises(rf.RepublicError, match="different periods"):
        search(survey, min_period=7, output=tmp_path)
    with pytest.raises(rf.RepublicError, match="exists"):
        search(survey[0], output=tmp_path)
    search(survey[2], min_period=7, output=tmp_path, overwrite=True)
    assert not figure.exists()


@pytest.mark.slow
def test_the_command_on_a_cluster(dips, tmp_path, client):
    field(dips)[[0, 2]].write(tmp_path / "field.zarr")
    options = ["--min-period", "2", "--scheduler", client.scheduler.address]
    cli("search", "field.zarr", "-o", "out", *options, cwd=tmp_path).check_returncode()
    with (tmp_path / "out" / "signals.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert [row["verdict"] for row in rows] == ["candidate", "noise"]
    assert (tmp_path / "out" / rows[0]["figure"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_period": -1}, "min_period must be positive"),
        ({"min_period": 3, "max_period": 2}, "must be longer"),
        ({"min_period": 20}, "too short"),
        ({"workers": 2}, "for surveys"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(rf.RepublicError, match=words):
        search(star(0), **options)


def test_a_night_is_too_short_to_search(made):
    with pytest.raises(rf.RepublicError, match="fit_transit"):
        search(made.night())


@pytest.mark.parametrize("radius", [0.05, 0.2])
def test_a_signal_does_not_count_as_its_own_noise(dips, radius):
    table = search(star(dips(radius, 2.0)), max_period=3)
    assert table["snr"][0] > 0.3 * np.linalg.norm(dips(radius, 2.0)) / (NOISE / 2)
