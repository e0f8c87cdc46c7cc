import numpy as np
import pytest
from astropy.time import Time
from helpers import SIGMA, toy, toy_lc
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf


def by_camera(lc, vectors):
    return dict(zip(lc.cameras, vectors, strict=True))


def test_another_format_and_scale_is_converted():
    time, _, flux, vectors = toy()
    time = Time(2459000 + (time - 100) / 30, format="jd", scale="tdb")  # one a minute, so 69 s matters
    lc = rf.MultiCameraLightCurve.from_arrays(time, flux, SIGMA)
    expected = lc.correct(trends=vectors).flux.value
    with_offline_scale = Time(time.tai.isot, format="isot", scale="tai")
    for other in (
        Time(time.tt.mjd, format="mjd", scale="tt"),
        with_offline_scale,
        Time(time.tai.mjd - 37 / 86400, format="mjd", scale="utc"),
    ):
        assert_allclose(lc.correct(trends=rf.Trends(other, by_camera(lc, vectors))).flux.value, expected, atol=1e-7)


def test_trends_are_interpolated_or_binned_in_any_order():
    time = np.arange(400) / 100
    for axis in (
        np.linspace(-0.02, 4.02, 150),
        np.random.default_rng(0).permutation(np.arange(-50, 4050) / 1000 + 5e-4),
    ):
        jitter = np.cos(2 * np.pi * 100 * axis) * (len(axis) > 400)  # averages to nothing over an exposure
        lc = rf.MultiCameraLightCurve.from_arrays(time, [1 + 0.01 * np.sin(time)])
        fit = lc.fit("pdc-ls", rf.Trends(axis, {"cam1": np.sin(axis) + jitter}))
        assert fit.weights[0] == pytest.approx(0.01, rel=1e-3)
        assert fit.lightcurve.flux.value.std() < 1e-6


def test_poor_overlap_is_an_error_and_a_small_hole_is_flagged():
    lc, _ = toy_lc()
    time, vectors = lc[0].time.value, np.asarray(lc.trends)
    with pytest.raises(rf.RepublicError, match='overlap only 50% of camera "cam1"'):
        lc.correct(trends=rf.Trends(time[:300], by_camera(lc, vectors[:, :300])))
    ends = np.r_[:100, 500:600]
    with pytest.raises(rf.RepublicError, match="no trend values for 39"):
        lc.correct(trends=rf.Trends(time[ends], by_camera(lc, vectors[:, ends])))
    vectors[2, 10:13, 0] = np.nan
    with pytest.warns(rf.RepublicWarning, match='"cam3" has no trend values for 3'):
        fit = lc.fit(trends=vectors)
    assert np.flatnonzero(fit.cameras[2]["flags"] == 4).tolist() == [10, 11, 12]
    assert np.isfinite(fit.lightcurve.flux).all()


def test_trends_combine():
    lc, _ = toy_lc()
    vectors = np.asarray(lc.trends)
    for camera, own in zip(lc, vectors, strict=True):
        camera["FWHM (pix)"] = own[:, 0]
    star = lc.correct(trends=["external", rf.Trends(lc[0].time, by_camera(lc, vectors[..., 1]))])
    assert star.meta["TRENDS"] == "external(FWHM (pix)) + given"
    assert_allclose(star.flux.value, lc.correct().flux.value)


def test_save_and_load(tmp_path):
    time = {"é": Time([1.5, 2.5], format="btjd", scale="tdb"), "b": np.arange(3.0)}
    trends = rf.Trends(
        time, {"é": [[1, 2], [3, np.nan]], "b": np.empty((3, 0))}, cadenceno={"é": [7, 8]}, meta={"a": 1}
    )
    trends.save(path := tmp_path / "trends.npz")
    again = rf.Trends.load(path)
    assert (again.names, again.meta, again["b"].shape) == (trends.names, {"a": 1}, (3, 0))
    assert_array_equal(again["é"], trends["é"])
    assert (again.time["é"].format, again.time["é"].value.tolist()) == ("btjd", [1.5, 2.5])
    np.savez(path, header=np.array([{"pickled": True}]))
    with pytest.raises(rf.RepublicError, match="not a whole file from Trends.save"):
        rf.Trends.load(path)


def test_shapes_are_checked():
    with pytest.raises(rf.RepublicError, match=r'camera "a" must have shape \(3, N\)'):
        rf.Trends(np.arange(3), {"a": np.ones((2, 3))})
    with pytest.raises(rf.RepublicError, match='time has no entry for camera "a"'):
        rf.Trends({"b": np.arange(3)}, {"a": np.ones(3)})
