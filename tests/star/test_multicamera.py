import copy
import pickle

import lightkurve as lk
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from helpers import DATA, SIGMA, doubtful, needs_data, toy, toy_lc
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

ODD_NAMES = ["_a$\\frac$", "é,=1+1", "x\n#y", "'q\"" + "long" * 30]


@pytest.fixture
def lc():
    return toy_lc()[0]


def test_indexing_keeps_names_and_trends(lc):
    assert isinstance(lc, lk.LightCurveCollection)
    assert lc["cam2"] is lc[1] is lc[-5]
    for key in (np.s_[1:4], [1, 2, 3], ["cam2", "cam3", "cam4"], np.array([0, 1, 1, 1, 0, 0], bool)):
        assert lc[key].cameras == lc[key].correct().meta["CAMERAS"] == ["cam2", "cam3", "cam4"]
    assert_allclose(lc[::-1].correct().flux.value, lc.correct().flux.value)
    with pytest.raises(KeyError, match='The cameras are "cam1"'):
        lc["nope"]
    with pytest.raises(rf.RepublicError, match="twice"):
        lc[[0, 0]]
    assert '1: "cam2", 600 points' in repr(lc)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: x.copy(), lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_are_whole_and_separate(lc, clone):
    other = clone(lc)
    assert_array_equal(other.correct().flux, lc.correct().flux)
    other.append(lc[0], "new")
    assert (len(lc), other.cameras[-1], lc.cameras[0]) == (6, "new", "cam1")
    with pytest.raises(rf.RepublicError, match='none for camera "new"'):
        other.correct()


def test_members_are_checked_and_the_caller_s_are_not_changed(lc):
    mine = lk.LightCurve(time=lc[0].time, flux=lc[0].flux.copy(), meta={"CAMERA": 4})
    both = rf.MultiCameraLightCurve([mine, lc[1]], ["a", "b"])
    both.fit("pdc-ls", np.asarray(lc.trends)[:2])
    assert (mine.meta, mine.colnames) == ({"CAMERA": 4}, ["time", "flux", "flux_err"])
    assert_array_equal(mine.flux, lc[0].flux)
    both["a"] = lc[2]
    assert both.cameras == ["a", "b"]
    for bad in (
        lambda: lc.append("text"),
        lambda: lc.append(lc[0]),
        lambda: rf.MultiCameraLightCurve([mine] * 2, ["a", "a"]),
    ):
        with pytest.raises(rf.RepublicError):
            bad()


def test_the_result_works_in_lightkurve(lc):
    star = lc.correct()
    assert isinstance(star, lk.LightCurve)
    assert (star.meta["METHOD"], star.meta["TRENDS"], star.meta["VERSION"]) == ("republic", "array", rf.__version__)
    assert star.to_periodogram().period_at_max_power.value == pytest.approx(7, rel=0.1)
    assert star.flatten().flux.std() < 3e-4
    assert len(star.fold(7)) == 600
    assert len(star.bin(0.5)) == 25
    assert star.plot().lines


def test_stitch_merges(lc):
    stitched = lc.stitch()
    assert_allclose(stitched.flux.value, np.mean([camera.flux.value for camera in lc], 0))
    assert "CAMERA_NAME" not in stitched.meta


def test_mistakes_list_the_choices(lc):
    with pytest.raises(rf.RepublicError, match='"pdc-ls".*Did you mean "republic"'):
        lc.correct("repulbic")
    with pytest.raises(rf.RepublicError, match='no option "sigma".*"clip"'):
        lc.correct(sigma=3)
    with pytest.raises(rf.RepublicError, match="learns trends from many stars"):
        lc.correct(trends="pca")
    for options in (
        {"cadence": -1},
        {"cadence": 3 * units.m},
        {"clip": "yes"},
        {"prior": "flat"},
        {"trends": np.ones((5, 600, 1))},
    ):
        with pytest.raises(rf.RepublicError):
            lc.correct(**options)
    lc.trends = None
    with pytest.raises(rf.RepublicError, match='"external".*method="mean"'):
        lc.correct("pdc-ls")


@pytest.mark.parametrize("n_cameras", [2, 24])
@doubtful
def test_plots(n_cameras):
    lc, _ = toy_lc(n_cameras=n_cameras)
    assert len({tuple(line.get_color()) for line in lc.plot().lines}) == n_cameras
    assert len(lc.trends.plot().lines) == 2 * n_cameras
    raw, systematics, merged, _, residuals, binning, _ = lc.fit().plot().axes
    assert [len(ax.lines) for ax in (raw, systematics, residuals, binning)] == [2 * n_cameras, n_cameras, n_cameras, 3]
    plain = np.mean([camera.flux.value for camera in lc], 0)
    assert_allclose([line.get_ydata() for line in merged.lines], [plain, lc.correct().flux.value], atol=5e-4)


@doubtful
@pytest.mark.parametrize(("nights", "panels"), [(3, 5 * 3), (7, 2 + 7)])
def test_nights_get_panels_and_warnings_are_shown(nights, panels):
    fit = rf.simulate("ngts", n_stars=1, n_cameras=3, n_nights=nights, n_cadences=40)[0].fit()
    *drawn, _, notes = fit.plot().axes
    assert len(drawn) == panels
    assert np.ptp(drawn[-1].get_xlim()) < 0.5
    assert [*fit.diagnostics.warnings, fit.explain()][0][:30] in notes.texts[0].get_text()


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
@pytest.mark.parametrize(("form", "scale"), [("jd", "tdb"), ("mjd", "utc"), ("btjd", "tdb"), ("bkjd", "tdb")])
def test_results_are_written_exactly(tmp_path, suffix, form, scale):
    time, _, flux, trends = toy(n_cameras=4)
    time = Time(time + {"jd": 2459000, "mjd": 59000}.get(form, 0), format=form, scale=scale)
    fit = rf.MultiCameraLightCurve.from_arrays(time, flux, SIGMA, cameras=ODD_NAMES).fit(trends=trends)
    fit.write(path := tmp_path / f"star.{suffix}")
    if suffix == "fits":
        table = lk.read(path)
        assert (table.time.format, table.time.scale, table.meta["METHOD"], table.meta["FMTVERS"]) == (
            form,
            scale,
            "republic",
            3,
        )
        assert_allclose(table.time.value, time.value, rtol=0, atol=1e-9)
    elif suffix == "ecsv":
        table = Table.read(path)
        assert (table.meta["CAMERAS"], table.meta["FORMAT_VERSION"]) == ([n.replace("\n", "\\n") for n in ODD_NAMES], 3)
    else:
        table = Table.read(path, comment="#")
        assert "FORMAT_VERSION: 3" in table.meta["comments"]
        assert ",=" not in path.read_text()
    assert_array_equal(np.asarray(table["flux"]), fit.lightcurve.flux.value)
    again = rf.read(path)[0]
    assert (again.time.format, again.time.scale) == (form, scale)
    assert_array_equal(again.flux.value, fit.lightcurve.flux.value)


def test_odd_names_can_be_drawn():
    time, _, flux, trends = toy(n_cameras=4)
    lc = rf.MultiCameraLightCurve.from_arrays(time, flux, SIGMA, cameras=[*ODD_NAMES[:3], "d"], trends=trends)
    for figure in (lc.plot().figure, lc.fit().plot()):
        figure.canvas.draw()
    assert len(lc.plot().get_legend().get_texts()) == 4


def test_nothing_is_overwritten_unasked_or_half_written(lc, tmp_path, monkeypatch):
    (path := tmp_path / "star.fits").write_text("mine")
    fit = lc.fit()
    with pytest.raises(rf.RepublicError, match="overwrite"):
        fit.write(path)

    def full(self, target, **options):
        target.write_text("half")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(fits.HDUList, "writeto", full)
        with pytest.raises(rf.RepublicError, match="No space left"):
            fit.write(path, overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "mine")
    fit.write(path, overwrite=True)
    assert len(lk.read(path)) == 600


def assert_same_cameras(one, other):
    assert one.cameras == other.cameras
    for a, b in zip(one, other, strict=True):
        assert a.colnames == b.colnames
        assert (a.time.format, a.time.scale) == (b.time.format, b.time.scale)
        assert (a.time == b.time).all()
        for name in a.colnames[1:]:
            assert (a[name].unit, a[name].dtype.kind) == (b[name].unit, b[name].dtype.kind)
            assert_array_equal(np.asarray(a[name]), np.asarray(b[name]))
            assert_array_equal(getattr(a[name], "mask", False), getattr(b[name], "mask", False))


def test_cameras_come_back_unchanged(tmp_path):
    time, _, flux, trends = toy(n_cameras=4)
    lc = rf.MultiCameraLightCurve.from_arrays(time, flux * 1e6 * lk.units.ppm, cameras=ODD_NAMES, trends=trends)
    lc[0]["Note é"] = ["ñ ", ""] * 300
    lc[1]["count"] = MaskedColumn(np.arange(600, dtype=np.uint16), mask=time > 110)
    lc[1]["ok"], lc[2]["small"] = time > 105, np.ones(600, np.float32) * units.electron / units.s
    lc[2].meta["OBSERVER NOTE"] = {"wind": [1, 2.5, None]}
    lc.write(tmp_path / "cameras.fits")
    again = rf.read(tmp_path / "cameras.fits")
    assert_same_cameras(lc, again)
    assert again[2].meta == lc[2].meta
    assert_allclose(again.correct().flux, lc.correct().flux, rtol=1e-12)
    fits.setval(tmp_path / "cameras.fits", "FMTVERS", value=99)
    with pytest.raises(rf.RepublicError, match="format version 99"):
        rf.read(tmp_path / "cameras.fits")


@needs_data
@doubtful
@pytest.mark.parametrize("name", ["superwasp", "muscat4-hip67522", "cbv-fits/*llc.fits"])
def test_real_cameras_come_back_unchanged(tmp_path, name):
    lc = rf.read(DATA / name)
    for n, cameras in enumerate([lc, lc.fit("mean").cameras]):
        cameras.write(tmp_path / f"{n}.fits")
        assert_same_cameras(cameras, rf.read(tmp_path / f"{n}.fits"))


@pytest.mark.slow
def test_injection_test(lc):
    result = lc.injection_test(["republic", "pdc-ls"], periods=[0.3, 12], durations=6 * units.h)
    kept = {(row["method"], row["signal"], row["timescale"]): row["kept"] for row in result.table}
    assert_allclose(result["kept"][result["method"] == "republic"], 1, atol=2e-3)
    assert kept["pdc-ls", "sinusoid", 12] < 0.95 < 0.99 < kept["pdc-ls", "sinusoid", 0.3]
    assert len(result.plot().get_legend().get_texts()) == 4
    counts = rf.MultiCameraLightCurve.from_arrays(
        lc[0].time, [3e4 * camera.flux.value for camera in lc], trends=lc.trends
    )
    assert_allclose(
        counts.injection_test("republic", periods=[1, 12], durations=[0.2], plot=False)["kept"], 1, atol=0.01
    )
