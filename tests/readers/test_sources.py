"""Files mean what the programs and archives that write them say."""

import h5py
import lightkurve as lk
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

ROWS = np.arange(60)
FLUX, OTHER = np.random.default_rng(0).normal(1, 1e-3, (2, 60))


def tess(path, sector=1, seconds=120, crowding=1.0, **columns):
    rows = np.arange(60 * 120 // seconds)
    own = {
        "TIME": 1300 + 27 * sector + rows * seconds / 86400,
        "SAP_FLUX": np.resize(FLUX, len(rows)),
        "QUALITY": 0 * rows,
    }
    primary, curve = fits.PrimaryHDU(), fits.table_to_hdu(Table(own | columns))
    primary.header.update(TELESCOP="TESS", ORIGIN="NASA/Ames", CREATOR="LightCurveExporterPipelineModule")
    primary.header.update(SECTOR=sector, CAMERA=4, CCD=2)
    curve.header.update(BJDREFI=2457000, TIMESYS="TDB", TIMEUNIT="d", TIMEDEL=seconds / 86400, CROWDSAP=crowding)
    fits.HDUList([primary, curve]).writeto(path)
    return path


def test_a_mission_s_flux_is_the_one_asked_for(tmp_path):
    path = tess(tmp_path / "a.fits", FLUX=OTHER, FLUX_ERR=OTHER / 10, SAP_FLUX_ERR=FLUX / 100)
    for name, expected in (("sap_flux", [FLUX, FLUX / 100]), ("FLUX", [OTHER, OTHER / 10])):
        camera = rf.read(path, flux=name)[0]
        assert_array_equal([camera.flux.value, camera.flux_err.value], expected)
    with pytest.raises(rf.RepublicError, match='no column "pdcsap_flux"'):
        rf.read(path, flux="pdcsap_flux")


def test_harmless_bits_cost_no_row_in_any_reader(tmp_path):
    bits = np.where(ROWS == 7, 32, 64 * (ROWS % 3 > 0))
    path = tess(tmp_path / "a.fits", QUALITY=bits, CADENCENO=ROWS, PDCSAP_FLUX=OTHER)
    rf.read(path).write(tmp_path / "cameras.csv")
    kepler = {"BKJD": 800 + ROWS / 48, "SAP_FLUX": FLUX, "SAP_QUALITY": np.where(bits == 64, 8192, bits)}
    pd.DataFrame(kepler).to_csv(tmp_path / "kepler.csv", index=False)
    for lc in (rf.read(path), *(rf.read(file, format="table") for file in tmp_path.iterdir())):
        assert_array_equal(lc.fit("mean", clip=None).cameras[0]["used"], ROWS != 7)


def test_each_sector_keeps_its_dilution(tmp_path):
    tess(tmp_path / "a.fits", 1, crowding=0.9)
    tess(tmp_path / "b.fits", 2, crowding=0.7)
    with pytest.warns(rf.RepublicWarning, match='70.0%.*"crowdsap"'):
        assert_array_equal(rf.read(tmp_path)[0]["crowdsap"], np.repeat([0.9, 0.7], 60))


def test_a_sector_at_two_cadences_counts_once(tmp_path):
    for name, sector, seconds in (("slow", 1, 120), ("fast", 1, 20), ("next", 2, 120)):
        tess(tmp_path / f"{name}.fits", sector, seconds)
    with pytest.warns(rf.RepublicWarning, match="slow.fits.* at another cadence"):
        assert [len(camera) for camera in rf.read(tmp_path)] == [360 + 60]


@pytest.mark.parametrize("seconds", [20, 120])
def test_cbvs_are_of_the_camera_s_cadence(tmp_path, monkeypatch, seconds):
    lc = rf.read(tess(tmp_path / "a.fits", seconds=seconds))
    for step in (20, 120):
        rows = np.arange(7200 // step)
        table = fits.table_to_hdu(Table({"TIME": 1327 + rows * step / 86400, "CADENCENO": rows, "VECTOR_1": rows}))
        table.header.update(EXTNAME="CBV.single-scale.4.2", SECTOR=1, CAMERA=4, CCD=2)
        table.writeto(tmp_path / f"{step}-cbv.fits")
    assert len(rf.trend_provider("cbv", files=tmp_path).trends(lc).vectors["4.2"]) == 7200 // seconds

    def load(*, fast_cadence, **_):
        return tmp_path / f"{20 if fast_cadence else 120}-cbv.fits"

    monkeypatch.setattr("lightkurve.correctors.load_tess_cbvs", load)
    assert len(rf.trend_provider("cbv", download=True).trends(lc).vectors["4.2"]) == 7200 // seconds


def test_gaia_s_three_bands_in_one_row(tmp_path):
    bands = {"G": ("g_transit", "g_transit_time"), "BP": ("bp", "bp_obs_time"), "RP": ("rp", "rp_obs_time")}
    columns = {"transit_id": ROWS, "rejected_by_photometry": False, "g_other_flags": ROWS % 2}
    for n, (band, (stem, time)) in enumerate(bands.items()):
        seen = np.where(20 + n == ROWS, np.nan, 1)
        columns |= {time: seen * (1700 + 9 * ROWS + n / 1e3), f"{stem}_flux": seen * (FLUX + n)}
        columns |= {f"{stem}_flux_error": n + 0.5, f"variability_flag_{band.lower()}_reject": n == ROWS}
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    lc = rf.read(tmp_path)
    for n, band in enumerate(bands):
        camera, rows = lc[band], 20 + n != ROWS
        assert (camera.meta["FILTER"], camera.time.scale, camera.flux_err[0]) == (band, "tcb", n + 0.5)
        assert_allclose(camera.time.jd - 2455197.5, (1700 + 9 * ROWS + n / 1e3)[rows], rtol=0, atol=1e-8)
        assert_array_equal([camera.flux.value, camera["quality"]], [(FLUX + n)[rows], (n == ROWS)[rows]])


def test_each_of_asas_3_s_data_sets_is_a_camera(tmp_path):
    text = "# The All Sky Automated Survey Data\n"
    for n, rows in enumerate([ROWS[:20], ROWS[20:58:2], ROWS[21:58:2]]):
        text += f"#ndata= {len(rows)}\n#dataset= {n + 1} ; 1 F{n}\n#     HJD      MAG_0  MER_0 GRADE FRAME\n"
        text += "".join(f"   {2140.5 + row:.5f}  {8 + n / 10 + FLUX[row]:.3f}  0.030  A {row}\n" for row in rows)
    (tmp_path / "a.txt").write_text(text)
    assert [len(camera) for camera in rf.read(tmp_path)] == [20, 19, 19]


def test_an_aavso_check_star_is_not_another_band(tmp_path):
    columns = {"JD": 2460100.5 + ROWS / 500, "MAG": 10 + FLUX, "CNAME": "C", "CMAG": 9 + OTHER, "KNAME": "K"}
    pd.DataFrame(columns | {"KMAG": 11 + OTHER}).to_csv(tmp_path / "a.csv", index=False)
    assert_array_equal(rf.read(tmp_path)[0]["input_flux"], 10 + FLUX)


def test_platosim_s_positions_by_exposure_and_its_dilution(tmp_path):
    with h5py.File(path := tmp_path / "000000001_Ncam1.1_Q1.hdf5", "w") as file:
        file["Photometry/Lightcurves/starID5/estimatedFlux"] = FLUX
        file["Photometry/Masks/starID5/maskSPR"] = [0.2]
        file.create_group("InputParameters/ObservingParameters").attrs.update(BeginExposureNr=100, CycleTime=25)
        file.create_group("InputParameters/CCD").attrs.update(Position="Custom", TimeShift=0)
        for row in ROWS[1:]:
            stars = np.array([2, 5] if row % 2 else [5])
            group = file.create_group(f"StarPositions/Exposure{100 + row:07d}")
            group.update(starID=stars, colPix=stars + row, rowPix=stars - row)
    with pytest.warns(rf.RepublicWarning, match="only 80.0% of the flux"):
        camera = rf.read(path)[0]
    assert_array_equal(camera["centroid_col"], np.append(np.nan, 5 + ROWS[1:]))
    assert_array_equal(camera["centroid_row"][1:], 5 - ROWS[1:])
    pd.DataFrame({"SPR": [0.3]}).to_feather(path.with_suffix(".table"))
    with pytest.warns(rf.RepublicWarning, match="only 70.0% of the flux"):
        assert rf.read(tmp_path)[0].meta["CROWDSAP"] == pytest.approx(0.7)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyUserWarning")
@pytest.mark.parametrize(("form", "scale"), [("btjd", "tdb"), ("btjd", "utc"), ("bkjd", "tdb"), ("mjd", "utc")])
def test_other_programs_read_the_times_of_our_fits_files(tmp_path, form, scale):
    time = Time(2459000 + ROWS / 48, format="jd", scale=scale)
    time.format = form
    rf.MultiCameraLightCurve.from_arrays(time, [FLUX, OTHER]).fit("mean").write(path := tmp_path / "star.fits")
    for read in (Table.read(path, hdu=1, astropy_native=True)["TIME"], lk.read(path).time, rf.read(path)[0].time):
        assert np.abs((read - time).sec).max() < 1e-3
