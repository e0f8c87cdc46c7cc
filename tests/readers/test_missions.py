import shutil

import h5py
import lightkurve as lk
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, cli, doubtful, needs_data
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf
from republic_fw import testing

EXPOSURES = np.arange(80)


def seconds(group, quarter):
    return 25.0 * (EXPOSURES + 315_567 * (quarter - 1)) + 6.25 * (group - 1)


def counts(star, group, camera, quarter):
    rng = np.random.default_rng([star, group, camera, quarter])
    return 1000 * (group + camera + quarter) * (1 + 0.01 * np.sin(EXPOSURES / 9 + star) + rng.normal(0, 1e-4, 80))


def write_platosim(folder, kind, stars):
    for star, group, camera, quarter in [
        (s, g + q - 1, c, q) for s in stars for g in (1, 2) for c in (1, 2) for q in (1, 2)
    ]:
        stem = folder / f"run_{star:09d}_Ncam{group}.{camera}_Q{quarter}"
        time, flux = seconds(group, quarter), counts(star, group, camera, quarter)
        if kind == "feather":
            pd.DataFrame({"time": time, "flux": flux}).to_feather(f"{stem}.ftr")
            continue
        with h5py.File(f"{stem}{'_LIGHTCURVE_L1A' * (kind == 'l1a')}.hdf5", "w") as file:
            if kind == "l1a":
                file["FLUX_TS"] = np.rec.fromarrays([time, flux, 0 * EXPOSURES], names="ONBOARD_TIME,FLUX,STATUS")
                continue
            begin = 315_567 * (quarter - 1)
            file["Photometry/Lightcurves/starID1/estimatedFlux"] = flux
            file["Photometry/Masks/exposureNrOfMaskUpdate"] = [begin, begin + 40]
            file.create_group("InputParameters/ObservingParameters").attrs.update(
                BeginExposureNr=begin, NumExposures=80, CycleTime=25
            )
            file.create_group("InputParameters/CCD").attrs["Position"] = str(group)
            file.create_group("InputParameters/CCDPositions").attrs["TimeShift"] = [0, 6.25, 12.5, 18.75]


@pytest.mark.parametrize("kind", ["feather", "l1a", "raw"])
def test_platosim(tmp_path, kind):
    write_platosim(tmp_path, kind, [1])
    testing.check_reader("platosim", next(tmp_path.iterdir()))
    lc = rf.read(tmp_path)
    assert lc.cameras == ["1.1", "1.2", "2.1", "2.2", "3.1", "3.2"]
    assert_allclose(lc["2.1"].time.value * 86400, np.append(seconds(2, 1), seconds(2, 2)), rtol=0, atol=1e-6)
    star = lc.correct("mean")
    assert_array_equal(star["segment"], np.repeat([0, 1], 80))
    assert np.std(star.flux.value - 0.01 * np.tile(np.sin(EXPOSURES / 9 + 1), 2)) < 3e-4
    if kind == "raw":
        assert np.flatnonzero(lc["2.1"]["mask_update"]).tolist() == [40, 120]


def test_a_platosim_folder_streams_into_a_store(tmp_path):
    (folder := tmp_path / "run").mkdir()
    write_platosim(folder, "feather", [1, 2, 3])
    with pytest.raises(rf.RepublicError, match="3 different stars.*from_folder"):
        rf.read(folder)
    assert cli("import", folder, "-o", tmp_path / "field.zarr").returncode == 0
    survey = rf.Survey.open(tmp_path / "field.zarr")
    assert (survey.ids[1], survey.flux.shape) == ("000000002", (3, 6, 160))
    assert_allclose(survey[1]["3.2"].flux.value[80:], counts(2, 3, 2, 2))
    alone, together = rf.read(folder / "*0002_*").correct("mean"), survey.correct("mean", progress=False)[1]
    assert_allclose(together.flux.value, alone.flux.value)
    assert_allclose(together.time.value, alone.time.value, rtol=0, atol=1e-9)


@needs_data
@pytest.mark.parametrize("pattern", ["cbv-fits/*llc.fits", "tess-s1/*31508244*"])
def test_kepler_and_tess_use_the_sap_flux_that_lightkurve_would(pattern):
    path = next(DATA.glob(pattern))
    lc, expected = rf.read(path), lk.read(path, flux_column="sap_flux").remove_nans()
    used = lc.fit("mean").cameras[0]["used"]
    assert len(lc[0]) > len(expected)
    assert_array_equal(lc[0].flux[used], expected.flux)
    assert rf.read(path, flux="pdcsap_flux")[0].meta["FLUX_ORIGIN"] == "pdcsap_flux"


@needs_data
def test_other_mission_files_are_refused():
    with pytest.raises(rf.RepublicError, match="not a light curve"):
        rf.read(DATA / "cbv-fits" / "ktwo*")


@needs_data
@doubtful
class TestPlatoSimsOwnFiles:
    FILES = DATA / "platosim-files"

    @pytest.mark.parametrize(
        ("folder", "shape"),
        [
            ("raw", (2, 3, 600)),
            ("feather_clip", (1, 3, 300)),
            ("feather_detrend", (1, 2, 300)),
            ("compressed", (1, 2, 300)),
            ("fcam", (1, 1, 300)),
            ("bexp_raw", (1, 1, 300)),
            ("three-stars", (3, 1, 200)),
            ("direct", (2, 1, 200)),
        ],
    )
    def test_a_survey_loses_no_star_and_no_exposure(self, folder, shape):
        survey = rf.Survey.from_folder(self.FILES / folder)
        assert survey.flux.shape[:2] == shape[:2]
        assert 0 <= survey.flux.shape[2] - shape[2] <= len(set(survey.segment))  # a late group is nearer the next round
        assert np.isfinite(survey.stars["magnitude"]).all()
        if folder not in ("three-stars", "direct"):
            for own, found in zip(rf.read(self.FILES / folder / "000000001"), survey[0], strict=True):
                found, own = found.remove_nans(), own.remove_nans()
                assert_allclose(found.flux.value, own.flux.value)
                assert_allclose(found.time.value, own.time.value, rtol=0, atol=1e-9)

    def test_raw_and_feather_files_agree(self):
        for raw, feather in (("raw/*1/*1.1_Q1*", "feather_clip/*/*1.1_Q1*"), ("bexp_raw", "bexp_feather")):
            one, other = (rf.read(self.FILES / name)[0] for name in (raw, feather))
            assert one.flux.unit == other.flux.unit == "electron / s"
            assert np.nanmedian(one.flux.value / other.flux.value) == pytest.approx(1, abs=1e-6)
            assert_allclose(one.time.value, other.time.value)

    def test_only_updates_that_change_the_pixels_are_flagged(self, tmp_path):
        path = shutil.copyfile(self.FILES / "raw/000000001/000000001_Ncam1.1_Q1.hdf5", tmp_path / "a.hdf5")
        assert not rf.read(path)[0]["mask_update"].any()
        with h5py.File(path, "r+") as file:
            file["Photometry/Masks/starID1/Exposure0000208/maskRowIndices"][0] = 7
            positions = file["StarPositions/starID0000001/colPix"][:]
        assert np.flatnonzero(rf.read(path)[0]["mask_update"]).tolist() == [208]
        assert_array_equal(rf.read(path)[0]["centroid_col"], positions)

    def test_one_of_several_stars_must_be_chosen(self):
        for folder in ("three-stars", "direct"):
            with pytest.raises(rf.RepublicError, match="different stars"):
                rf.read(self.FILES / folder)
        assert_array_equal(
            rf.read(self.FILES / "three-stars", star=2)[0].flux, rf.read(self.FILES / "direct/only*")[0].flux
        )


@doubtful
def test_psls_marks_its_quarters(tmp_path):
    days = np.array([day for day in np.arange(0, 150, 0.25) if not (day < 3 or 60 <= day < 63)])
    curves = np.zeros((len(days), 1, 2, 4))
    curves[..., 0], curves[..., 1], curves[..., 2] = np.random.default_rng(0).normal(size=(len(days), 1, 2)), 1, [1, 2]
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["INDIVIDUAL_LC"], file["TIME"] = curves, days[:, None] * 86400
        file.attrs["Setup"] = "Observation:\n  QuarterDuration:\n  - 60.0\n  - 90.0\nOscillations:\n  DPI: 80\n"
    assert_array_equal(rf.read(tmp_path).correct()["segment"], days > 60)
