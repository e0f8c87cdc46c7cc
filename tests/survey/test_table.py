"""The table and the picture by which a user judges a field's stars."""

import numpy as np
import pytest
from astropy.table import Table
from helpers import doubtful
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

TIME = np.linspace(0, 90, 600)
AMPLITUDES = np.array([0, 1, 2, 4, 8, 16, 32, 0]) * 1e-3
pytestmark = doubtful


def field(**known):
    """Star 1 has a camera that drifts, star 2 wrong errors, star 3 two cameras, and the last star no flux."""
    flux = np.random.default_rng(0).normal(1, 2e-4, (8, 4, 600)) + AMPLITUDES[:, None, None] * np.sin(TIME)
    flux[1, 0] += 0.02 * (TIME / 90 - 0.5) ** 2
    flux[3, 2:] = flux[7] = np.nan
    errors = np.where(np.arange(8) == 2, 1e-5, 2e-4)[:, None, None]
    return rf.Survey.from_arrays(TIME, flux, errors, ids=[f"$s{i}" for i in range(8)], **known)


@pytest.fixture(scope="module")
def result():
    return field(stars={"magnitude": 9.0 + np.arange(8)}).correct(trends=[], progress=False)


def test_the_table_holds_what_was_put_in(result):
    table = result.table
    assert table["n_cameras"].tolist() == [4, 4, 4, 2, 4, 4, 4, 0]
    assert_allclose(table["white_noise"][:7], 2e-4 / np.sqrt(table["n_cameras"][:7]), rtol=0.15)
    assert_allclose(table["amplitude"][:7], AMPLITUDES[:7], rtol=0.05, atol=3e-4)
    assert_allclose(table["slow_error"], np.sqrt(np.mean(result.slow_err**2, 1)))
    assert np.nanargmax(table["from_mean"]) == 1
    assert table["from_mean"][1] == pytest.approx(field()[1].correct(trends=[]).meta["FROM_MEAN"])


def test_a_curve_is_suspect_only_as_far_as_it_both_varies_and_is_in_doubt(result):
    table = result.table
    assert np.nanargmax(table["suspect_amplitude"]) == 1
    assert table["suspect_amplitude"][0] <= table["amplitude"][0] < 1e-4
    assert table["suspect_amplitude"][6] < 0.01 * table["amplitude"][6]


def test_a_warning_has_a_short_reason_and_a_failure_its_whole_one(result):
    reasons = result.table["reason"]
    assert_array_equal(reasons != "", result.status != "ok")
    assert "error" in reasons[2].lower() and len(reasons[2]) <= 100 < len(result.reason[2])
    assert reasons[7] == result.reason[7]


def test_the_exported_table_is_the_same(result, tmp_path):
    result.export(tmp_path, progress=False)
    written = Table.read(tmp_path / "stars.ecsv")
    assert [name for name in written.colnames if name not in ("number", "file")] == result.table.colnames
    for name in ("white_noise", "slow_error", "from_mean", "amplitude", "n_cameras"):
        assert_array_equal(written[name], result.table[name])


def test_the_picture_shows_the_table_and_names_the_worst_stars(result):
    ax = result.plot()
    ax.figure.canvas.draw()
    lines = {line.get_label(): line for line in ax.lines}
    assert_allclose(lines["change from the plain mean"].get_ydata()[1], 1e6 * result.table["from_mean"][1])
    warned = 9 + np.flatnonzero(result.status == "warning")
    assert 11 in warned and lines[f"warned ({len(warned)})"].get_xdata().tolist() == warned.tolist()
    assert ax.get_ylim()[0] > 1e-3
    assert lines["white noise of stars\nseen by 2 cameras"].get_xdata().tolist() == [12]
    assert ax.texts[0].get_text() == r"\$s1"


@pytest.mark.parametrize("stars", [slice(None), [7]])
def test_a_picture_without_magnitudes_slow_errors_or_stars(stars):
    ax = field()[stars].correct("mean", progress=False).plot()
    ax.figure.canvas.draw()
    assert "1 failed" in ax.get_title()


class Renamed(rf.Corrector):
    keeps_shared = True
    needs_trends = False

    def correct(self, segment):
        return rf.Model(offsets=np.zeros(len(segment.flux)))


def test_any_method_that_keeps_what_cameras_share_says_so():
    survey = field()[:1]
    assert "What all cameras share" in survey.correct(Renamed(), progress=False).explain()
    assert "What all cameras share" not in survey.correct("mean", progress=False).explain()


def test_pdc_ls_fits_a_step_and_a_parabola_between_mask_updates():
    rng = np.random.default_rng(0)
    updates = np.arange(600) == rng.integers(100, 500, (10, 3, 1))
    after = updates.cumsum(2)
    curves = np.polynomial.polynomial.polyval(TIME / 90, rng.normal(0, 3e-3, (3, 2, 10, 3)))
    flux = 1 + np.where(after, *curves) + rng.normal(0, 1e-4, after.shape)
    flux[0] = np.nan
    survey = rf.Survey.from_arrays(TIME, flux, 1e-4, columns={"mask_update": updates, "dx": rng.random(after.shape)})
    result = survey.correct("pdc-ls", progress=False)
    alone = rf.MultiCameraLightCurve(list(survey[4])).correct("pdc-ls")
    assert (alone.meta["TRENDS"], result.meta["TRENDS"]) == ("steps", "steps")
    assert_allclose(alone.flux.value, result.flux[4])
    assert_allclose(result.flux[1:].std(1), 1e-4 / np.sqrt(3), rtol=0.1)
    assert survey[4].correct("pdc-ls", "dx").meta["TRENDS"] == "external(dx)"


def test_a_long_list_of_cameras_does_not_crowd_out_the_cause():
    flux = np.random.default_rng(0).normal(1, 1e-3, (1, 24, 100))
    result = rf.Survey.from_arrays(TIME[:100], flux, 1e-5).correct("mean", progress=False)
    assert "scatter" in result.table["reason"][0]
