import lightkurve as lk
import numpy as np
import pytest
from astropy.table import Table
from helpers import DATA, cli, needs_data

import republic_fw as rf
from republic_fw.cli.values import parse_duration, parse_trends
from republic_fw.toolkit import parse_settings


@pytest.mark.slow
@pytest.mark.usefixtures("small_field_prior")
def test_demo_keeps_an_earlier_picture(tmp_path, monkeypatch):
    monkeypatch.setattr("republic_fw.paper.measures.STARS_FOR_KEPT", 1)
    (tmp_path / "demo.png").write_text("mine")
    done = cli("demo", "-o", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    errors = {line.split()[0]: int(line.split()[3]) for line in done.stdout.splitlines() if line.endswith("%")}
    assert errors["REPUBLIC"] < 125 < 160 < errors["PDC-LS"] < errors["MEAN"]
    assert (tmp_path / "demo.png").read_text() == "mine"
    assert (tmp_path / "demo-2.png").read_bytes().startswith(b"\x89PNG")


@needs_data
def test_a_real_night_needs_no_flag(tmp_path):
    arguments = ["correct", *(DATA / "muscat4-hip67522").iterdir(), "-o", "star.ecsv", "--plot", "star.png"]
    done = cli(*arguments, cwd=tmp_path)
    assert done.returncode == 0
    assert 'as they do "airmass"' in done.stdout
    assert not done.stderr
    assert Table.read(tmp_path / "star.ecsv").meta["METHOD"] == "republic"
    assert (tmp_path / "star.png").stat().st_size > 10_000
    again = cli(*arguments, cwd=tmp_path)
    assert (again.returncode, again.stderr.count("\n")) == (1, 1)
    assert "--overwrite" in again.stderr


@needs_data
def test_options_reach_the_reader_and_the_fit(tmp_path):
    options = "--time 0 --flux 1 --flux-err 2 --camera 5 --flux-unit mag --time-format bjd --cadence 5min --clip none"
    options += " --trends external:columns=col3 --prior 0.001 --multiplicative --segments none"
    assert cli("correct", DATA / "mearth-k2-25", "-o", tmp_path / "star.fits", *options.split()).returncode == 0
    star = lk.read(tmp_path / "star.fits")
    assert (star.meta["TRENDS"], star.meta["PRIOR"]) == ("external(col3)", 0.001)
    np.testing.assert_allclose(np.diff(star.time.value), 5 / 1440, atol=1e-8)


def test_simulate_to_a_folder(tmp_path):
    assert (
        cli("simulate", "ngts", "--stars", 2, "--cadences", 20, "--set", "n_nights=2", "-o", tmp_path).returncode == 0
    )
    expected = rf.simulate("ngts", n_stars=2, n_cadences=20, n_nights=2)
    np.testing.assert_allclose(rf.Survey.from_folder(tmp_path).flux, expected.flux)


def test_an_input_is_never_overwritten(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,flux\n0.1,1\n0.2,1\n")
    assert "one of the inputs" in cli("correct", path, "-o", path, "--method", "mean", "--overwrite").stderr


def test_values():
    assert parse_settings(["a=1", "b-c=True", "d=x,2", "e=none", "f=Path/One", "g=.5"]) == {
        "a": 1, "b_c": True, "d": ["x", 2], "e": None, "f": "Path/One", "g": 0.5,
    }  # fmt: skip
    assert list(parse_settings(["a=007", "b=1_2", "c=-.5", "d=1E3", "e=nan"]).values()) == [
        "007",
        "1_2",
        -0.5,
        1e3,
        "nan",
    ]
    assert parse_duration("0.5") == parse_duration("12h") == 0.5
    assert parse_trends("steps:drift=2:times=1.5,2").times == [1.5, 2]
    assert parse_duration("64 s") == pytest.approx(64 / 86400, rel=1e-15)
    with pytest.raises(rf.RepublicError):
        parse_duration("soon")


def test_import_takes_the_options_that_messages_advise(tmp_path):
    (tmp_path / "stars").mkdir()
    rows = np.column_stack([2460000 + np.arange(30) / 100, np.random.default_rng(0).normal(1e4, 10, (30, 2))])
    np.savetxt(tmp_path / "stars" / "vega.txt", rows)
    options = "--time 0 --flux 1,2 --flux-err none --camera none --time-format bjd"
    assert cli("import", tmp_path / "stars", "-o", tmp_path / "a.zarr", *options.split()).returncode == 0
    np.testing.assert_allclose(rf.Survey.open(tmp_path / "a.zarr").flux[0], rows[:, 1:].T, rtol=1e-6)
