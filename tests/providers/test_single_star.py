from functools import cache

import lightkurve as lk
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from helpers import DATA, SIGMA, doubtful, error, needs_data, psls, toy, toy_lc
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import republic_fw as rf
from republic_fw import testing
from republic_fw.toolkit import read_cbv_file

make, provider = rf.MultiCameraLightCurve.from_arrays, rf.trend_provider
CBVS, TESS = DATA / "cbv-fits", DATA / "tess-s1"


def test_external_tables(tmp_path):
    lc, _ = toy_lc(n_cameras=3)
    tables = {c: {"Time": lc[c].time.value, "A": lc.trends[c][:, 0], "b": lc.trends[c][:, 1]} for c in lc.cameras}
    pd.DataFrame(tables["cam1"]).to_csv(tmp_path / "one.csv", index=False)
    tables |= {"cam1": tmp_path / "one.csv", "cam2": Table(tables["cam2"] | {"Time": lc[0].time})}
    assert_allclose(lc.correct(trends=provider("external", tables=tables)).flux.value, lc.correct().flux.value)
    testing.check_provider(provider("external", tables=tables, columns=["a"]), lc)
    with pytest.raises(rf.RepublicError, match='Camera "cam1" has no column "airmass"'):
        lc.correct(trends=provider("external", columns="airmass"))
    with pytest.raises(rf.RepublicError, match='nothing for camera "cam2", "cam3"'):
        lc.correct(trends=provider("external", tables={"cam1": tables["cam1"]}))


def test_a_heading_never_picks_its_neighbour(tmp_path):
    rng = np.random.default_rng(0)
    time = 2460000.5 + np.arange(40) / 1000
    columns = {"flux": rng.normal(1, 1e-3, 40), "x(1)": rng.random(40), "x(2)": rng.random(40)}
    lc = rf.MultiCameraLightCurve([lk.LightCurve(time=time, data=columns)])
    for asked, meant in (("x(1)", "x(1)"), ("x(2)", "x(2)"), ("X(1)", "x(1)"), ("X [2]", "x(2)")):
        assert_allclose(provider("external", columns=asked).trends(lc)["cam1"][:, 0], columns[meant])
    for asked, words in (("x", "more than one column"), ("x(3)", "no column")):
        with pytest.raises(rf.RepublicError, match=words):
            provider("external", columns=asked).trends(lc)
    pd.DataFrame({"BJD": time} | columns).to_csv(tmp_path / "one.csv", index=False)
    lc = rf.read(tmp_path / "one.csv")
    assert_allclose(provider("external", columns="x(2)").trends(lc)["one"][:, 0], columns["x(2)"])


@pytest.mark.parametrize("scalar_first", [False, True])
def test_attitude_removes_pointing_and_jitter(scalar_first):
    rng, fast = np.random.default_rng(0), (np.arange(6000) + 0.5) / 20000
    angles = 1e-4 * (
        np.sin(fast[:, None] * [30, 70, 0]) + rng.normal(size=(6000, 3)) * (1 + np.sin(200 * fast))[:, None]
    )
    quaternions = (Rotation.from_quat(rng.normal(size=4)) * Rotation.from_rotvec(angles)).as_quat(
        scalar_first=scalar_first
    )
    table = {"time": fast} | {f"q{n + 1}": q for n, q in enumerate(quaternions.T * rng.choice([-1, 1], 6000))}
    loss = (20 * angles[:, 0] - 10 * angles[:, 1] + 1e5 * angles[:, 0] ** 2).reshape(300, 20).mean(1)
    lc = make(fast.reshape(300, 20).mean(1), [1 - loss])
    first, second = (error(lc.correct("pdc-ls", provider("attitude", tables=table, order=n)), 1) for n in (1, 2))
    assert second < 1e-6 < 5e-4 < first
    testing.check_provider(provider("attitude", tables=table), lc)


def jumps(lc, **options):
    found = provider("steps", **options).trends(lc)
    return {j: np.argmax(found[j], 0).tolist() for j in range(len(lc)) if found[j].size}


@pytest.mark.parametrize("n_cameras", [2, 3, 12])
@pytest.mark.parametrize("seed", range(3))
def test_jumps_are_detected_and_transits_are_not(n_cameras, seed):
    rng, time = np.random.default_rng(seed), np.arange(2000) / 100
    star = 0.005 * np.sin(time) - 0.02 * (time % 5 > 4.3)
    flux = 1 + np.linspace(0.8, 1, n_cameras)[:, None] * star + rng.normal(0, SIGMA, (n_cameras, 2000))
    flux += rng.normal(0, 2e-4, (n_cameras, 1)) * time
    flux[0, 100] += 0.1
    assert jumps(make(time, flux)) == {}
    flux[0, 700:] += 0.004
    flux[1, 1200:] -= 0.003
    flux[1, 1750:] += 0.01
    assert jumps(make(time, flux)) == {0: pytest.approx([700], abs=3), 1: pytest.approx([1200, 1750], abs=3)}


def test_steps_from_flags_and_times():
    time, star, flux, trends = toy()
    flux[2, 300:] += 0.01
    lc = make(time, flux, SIGMA, trends=trends)
    assert jumps(lc, times={"cam3": [time[300]]}) == {2: [300]}
    for j, camera in enumerate(lc):
        camera["mask_update"] = np.isin(np.arange(600), [0, 300] if j == 2 else [0])
    assert jumps(lc) == {2: [300]}
    assert error(lc.correct(trends=[lc.trends, "steps"]), star) < 1.1 * SIGMA / np.sqrt(6)
    with pytest.raises(rf.RepublicError, match="outside the data"):
        jumps(lc, times=[2459000.5])


@needs_data
def test_every_jump_detected_in_psls_is_a_mask_update():
    lc = psls()[0]
    flagged = jumps(lc)
    for camera in lc:
        camera.remove_column("mask_update")
    distances = [np.abs(np.subtract(flagged[j], k)).min() for j, found in jumps(lc).items() for k in found]
    assert len(distances) >= 20  # of 65; the rest are lost in the noise
    assert max(distances) < 15


@pytest.fixture(scope="module")
def kepler():
    return rf.read(CBVS / "*llc.fits")


read_once = cache(read_cbv_file)


@needs_data
class TestCbv:
    KEPLER = CBVS / "kplr2011073133259-q08-d25_lcbv.fits"

    @pytest.fixture
    def lc(self, kepler, monkeypatch):
        monkeypatch.setattr("republic_fw.providers.cbv.read_cbv_file", read_once)  # a quarter's file has 84 tables
        return rf.MultiCameraLightCurve([kepler[0][:100]]).copy()

    @pytest.mark.slow
    def test_vectors_are_chosen_and_matched_by_time_if_need_be(self, lc):
        chosen = provider("cbv", files=self.KEPLER, vectors=[1, 3])
        testing.check_provider(chosen, lc)
        by_number = lc.fit("pdc-ls", chosen)
        assert by_number.trend_names == {"channel 84": ["CBV 1", "CBV 3"]}
        lc[0].remove_column("cadenceno")
        assert_allclose(lc.correct("pdc-ls", chosen).flux.value, by_number.lightcurve.flux.value, atol=1e-4)

    @pytest.mark.parametrize(
        ("meta", "options", "words"),
        [
            ({"QUARTER": 9}, {}, 'quarter 9, but the CBVs are of "quarter 8"'),
            ({}, {"files": CBVS / "ktwo-c15-d22_lcbv.fits"}, "campaign 15"),
            ({}, {"channel": 5}, "dead"),
            ({"CHANNEL": None}, {}, "which detector"),
            ({}, {"vectors": 17}, "has 16 CBVs"),
        ],
    )
    def test_the_wrong_vectors_are_refused(self, lc, meta, options, words):
        lc[0].meta.update(meta)
        with pytest.raises(rf.RepublicError, match=words):
            lc.correct("pdc-ls", provider("cbv", **{"files": self.KEPLER} | options))

    def test_a_cut_file_does_not_cover_the_quarter(self, kepler):
        with pytest.raises(rf.RepublicError, match="overlap only"):
            kepler.correct("pdc-ls", provider("cbv", files=self.KEPLER))

    def test_downloads_happen_only_when_asked(self, lc, monkeypatch):
        asked, load = [], lk.correctors.load_kepler_cbvs
        monkeypatch.setattr(
            lk.correctors, "load_kepler_cbvs", lambda **k: asked.append(k) or load(cbv_dir=str(CBVS), **k)
        )
        with pytest.raises(rf.RepublicError, match="download=True"):
            lc.correct("pdc-ls", "cbv")
        assert provider("cbv", download=True).trends(lc).shape == (1, 100, 8)
        assert asked == [{"mission": "Kepler", "channel": 84, "quarter": 8}]

    def test_tess_kinds(self):
        lc, file = make(np.arange(3.0), np.ones((1, 3))), next(CBVS.glob("tess*"))
        expected = lk.correctors.load_tess_cbvs(
            cbv_dir=str(CBVS), sector=10, camera=2, ccd=4, cbv_type="MultiScale", band=2
        )
        found = provider("cbv", files=file, kind="multiscale-band-2", vectors=1).trends(lc)
        assert_allclose(found[0][:, 0], expected["VECTOR_1"])
        assert_allclose(found.time["cam1"].value, expected.time.value)
        with pytest.raises(rf.RepublicError, match="constant"):
            provider("cbv", files=file).trends(lc)

    @doubtful
    def test_plain_vectors_and_quaternion_files(self):
        lc, file = rf.read(min(TESS.glob("*_lc.fits"))), next(TESS.glob("*.txt"))
        with pytest.raises(rf.RepublicError, match="1282 rows"):
            lc.correct("pdc-ls", provider("cbv", files=file))
        time = pd.read_csv(TESS / "TessVectors_S001_C4_FFI.xz")["MidTime"].to_numpy()
        both = [
            provider("cbv", files=file, time=time, vectors=3),
            provider("attitude", tables=TESS / "TessVectors_S001_C4_120.xz"),
        ]
        fit = lc.fit("pdc-ls", both, segments=None)
        assert len(fit.weights[0]) == 6
        assert error(fit.lightcurve, 1) < error(lc.correct("mean"), 1)
