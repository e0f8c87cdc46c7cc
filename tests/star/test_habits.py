"""What a user of lightkurve expects to work."""

import lightkurve as lk
import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from helpers import SIGMA, doubtful, toy, toy_lc
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf


@pytest.fixture
def lc():
    return toy_lc(n_cameras=3)[0]


def masked_times(lc, mask):
    return [np.sort(c.time.value[np.asarray(c["flags"]) & 32 > 0]) for c in lc.fit("mean", cadence_mask=mask).cameras]


def test_a_mask_hits_the_times_that_were_meant_or_is_refused(lc):
    def outside(time):
        return np.abs(time - 104) > 0.51

    time = lc[0].time.value
    backwards = rf.MultiCameraLightCurve([camera[::-1] for camera in lc])
    staggered = rf.MultiCameraLightCurve([lc[0][:400], lc[1][100:500], lc[2][50:450]])
    for cameras, mask in [
        (lc, outside(time)),
        (backwards, outside),
        (staggered, outside),
        (staggered, outside(time[:500])),
    ]:
        assert_array_equal(masked_times(cameras, mask), [time[~outside(time)]] * 3)
    for cameras, mask in [(backwards, outside(time)), (staggered, outside(time[:400]))]:
        with pytest.raises(rf.RepublicError, match="function of time"):
            cameras.correct("mean", cadence_mask=mask)


def test_lightkurve_s_objects_and_column_names_as_trends(lc):
    vectors, expected = np.asarray(lc.trends), lc.correct().flux.value
    lc = rf.MultiCameraLightCurve(lk.LightCurveCollection(list(lc)))
    tables = [
        lk.LightCurve(time=c.time, flux=c.flux, flux_err=c.flux_err, data={"a": v[:, 0], "b": v[:, 1]})
        for c, v in zip(lc, vectors, strict=True)
    ]
    for trends in (
        [lk.DesignMatrix(own) for own in vectors],
        [
            lk.DesignMatrixCollection([lk.DesignMatrix(own[:, :1], ["a"]), lk.DesignMatrix(own[:, 1:], ["b"])])
            for own in vectors
        ],
        [
            lk.correctors.CotrendingBasisVectors(Table(own, names=["VECTOR_1", "VECTOR_2"]), time=lc[0].time)
            for own in vectors
        ],
        tables,
        rf.trend_provider("external", tables=dict(zip(lc.cameras, tables, strict=True))),
    ):
        assert_allclose(lc.correct(trends=trends).flux.value, expected, atol=1e-9)
    assert_allclose(rf.MultiCameraLightCurve(tables).correct(trends=["A", "b"]).flux.value, expected, atol=2e-5)


@pytest.mark.parametrize("level", [1, 3e4])
def test_a_design_matrix_brings_its_priors(level):
    time, _, flux, trends = toy(n_cameras=1)
    camera = lk.LightCurve(time=time, flux=level * flux[0], flux_err=np.full(600, level * SIGMA))
    matrix = lk.DesignMatrix(
        trends[0], prior_mu=level * np.array([0.01, 0]), prior_sigma=level * np.array([3e-5, np.inf])
    ).append_constant()
    expected = lk.RegressionCorrector(camera).correct(matrix, sigma=1e9).flux.value
    found = rf.MultiCameraLightCurve([camera]).correct("pdc-ls", matrix).flux.value
    assert np.std(found - expected / np.median(camera.flux.value) ** (level != 1)) < (1e-9 if level == 1 else 1e-5)
    assert found.mean() == pytest.approx(1, abs=5e-3)


def test_the_verbs_are_lightkurve_s_and_keep_the_trends(lc):
    lc[1].flux[7] = np.nan
    lc[1]["mask_update"] = np.arange(600) == 7
    for verb, arguments in [
        ("truncate", (102, 110)),
        ("remove_nans", ()),
        ("normalize", ("ppm",)),
        ("bin", (2 * units.h, lc[0].time[0] - 0.01 * units.day)),
    ]:
        changed = getattr(lc, verb)(*arguments)
        for ours, theirs in zip(changed, (getattr(camera, verb)(*arguments) for camera in lc), strict=True):
            assert_allclose([ours.time.value, ours.flux.value], [theirs.time.value, theirs.flux.value], rtol=1e-9)
            assert ours.flux.unit == theirs.flux.unit
        assert_allclose(changed.fit().weights, lc.fit().weights, atol=3e-4)
    assert_allclose(changed[0].flux_err.value, SIGMA / 2)
    assert np.flatnonzero(lc.remove_nans()[1]["mask_update"]).tolist() == [7]
    assert len(lc[1]) == 600


@pytest.mark.parametrize("ending", ["csv", "ecsv"])
def test_one_long_table(lc, tmp_path, ending):
    lc = rf.MultiCameraLightCurve(list(lc), ["=1+1", "02", "é, b"], trends=np.asarray(lc.trends))
    frame = lc.to_pandas()
    assert_array_equal(frame[frame.camera == "02"][["trend 1", "trend 2"]], lc.trends["02"])
    lc.write(tmp_path / f"a.{ending}")
    again = rf.read(tmp_path)[lc.cameras]
    assert ending == "ecsv" or ",=" not in (tmp_path / "a.csv").read_text()
    assert_allclose(again.correct(trends=["trend 1", "trend 2"]).flux.value, lc.correct().flux.value, atol=1e-12)


def test_plot_takes_lightkurve_s_keywords(lc):
    for camera in lc:
        camera["fwhm"] = np.full(600, 4.0)
    ax = lc.plot(column="fwhm", title="Seeing", xlabel="Day", clip_outliers=True, style="lightkurve", lw=2, offset=1)
    assert (ax.lines[1].get_ydata()[0], ax.get_title(), ax.get_xlabel()) == (5, "Seeing", "Day")
    assert lc.plot(column="fwhm", normalize=True).lines[0].get_ydata()[0] == 1


@doubtful
def test_a_notebook_shows_tables_and_users_text_stays_text():
    survey = rf.Survey.from_arrays(
        np.arange(50) / 99, np.random.default_rng(0).normal(1, 1e-3, (1, 2, 50)), cameras=["<b>", "c"], ids=["<b>"]
    )
    lc = rf.MultiCameraLightCurve(survey[0], trends=np.arange(100.0).reshape(2, 50) % 7)
    for shown in (survey, survey.correct(progress=False), lc, lc.trends, lc.fit(), lc.fit().diagnostics):
        assert "<td>&lt;b&gt;</td>" in shown._repr_html_()


class Shrunk(rf.Corrector):
    def __init__(self, share=0.5, label="a"):
        self.factor = share

    def correct(self, segment):
        return rf.Model(weights=[self.factor * own for own in segment.solve().weights])


@doubtful
def test_provenance_is_enough_to_repeat_a_result(lc, monkeypatch):
    star = lc.correct(Shrunk(0.3), rf.trend_provider("steps", times=[104.5], drift=2))
    assert star.meta["METHOD_OPTIONS"] == {"share": 0.3, "label": "a"}
    trends = rf.trend_provider(star.meta["TRENDS"], **star.meta["TREND_OPTIONS"][0])
    monkeypatch.setattr("republic_fw.plugin.discovery.available", lambda base: {"shrunk": Shrunk})
    assert_array_equal(lc.correct("shrunk:share=0.3", trends).flux, star.flux)
