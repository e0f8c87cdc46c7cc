from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import republic_fw as rf
from republic_fw import testing

DATA = Path(__file__).resolve().parents[4] / "shared" / "data" / "tess-s1"
pytestmark = [
    pytest.mark.skipif(not DATA.is_dir(), reason="needs ../shared/data"),
    pytest.mark.filterwarnings("ignore:.*no trend values"),
]


@pytest.fixture
def lc():
    return rf.read(min(DATA.glob("*_lc.fits")))


def test_conforms(lc):
    testing.check_provider(rf.trend_provider("tessvectors", files=DATA), lc)


def test_removes_a_pointing_signal_that_was_joined_on_cadence_number(lc):
    table = pd.read_csv(DATA / "TessVectors_S001_C4_120.xz").set_index("Cadence")
    pointing = table["Quat1_Med"].reindex(np.asarray(lc[0]["cadenceno"], float)).to_numpy()
    lc[0].flux = (1 + 500 * np.nan_to_num(pointing)) * lc[0].flux.unit
    lc[0].flux_err = np.full(len(pointing), np.nan) * lc[0].flux.unit
    fit = lc.fit("pdc-ls", rf.trend_provider("tessvectors", files=DATA), segments=None)
    assert fit.weights[0][0] == pytest.approx(500, rel=0.01)
    assert np.nanstd(fit.lightcurve.flux.value) < 1e-9


def test_full_frame_files_are_matched_by_time(lc):
    provider = rf.trend_provider("tessvectors", files=DATA / "TessVectors_S001_C4_FFI.xz")
    assert np.isfinite(lc.correct("pdc-ls", provider).flux).sum() > 17000


def test_wrong_sector(lc):
    lc[0].meta["SECTOR"] = 2
    with pytest.raises(rf.RepublicError, match="sector 2"):
        lc.correct("pdc-ls", rf.trend_provider("tessvectors", files=DATA))
