"""A field's result, handed on."""

import lightkurve as lk
import numpy as np
import pytest
from astropy.table import Table
from helpers import doubtful
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf
from republic_fw.survey import axes, export
from republic_fw.survey.stores.store import Stored

IDS = ["PIC101", "007", "dead", "TIC 5", "HD 1"]


def field(ids=IDS, seed=0):
    """Its third star cannot be corrected."""
    flux = np.random.default_rng(seed).normal(1, 1e-3, (len(ids), 3, 60))
    flux[2] = np.nan
    updates = np.arange(60) == np.array([[20], [20], [45]])
    stars = {"magnitude": 8.0 + np.arange(len(ids)), "ra": [95.0] * len(ids), "dec": [-47.0] * len(ids)}
    return rf.Survey.from_arrays(np.arange(60) / 48, flux, 1e-3, ids=ids, columns={"mask_update": updates}, stars=stars)


def corrected(survey, **options):
    with pytest.warns(rf.RepublicWarning, match="1 failed"):
        return survey.correct("mean", progress=False, **options)


@pytest.fixture
def result(tmp_path, monkeypatch):
    monkeypatch.setattr(axes, "POINTS_A_CHUNK", 3 * 3 * 60)
    return corrected(field(), output=tmp_path / "out.zarr")


def contents(folder):
    return {path.name: (path.stat().st_ino, path.read_bytes()) for path in folder.iterdir()}


def test_a_star_is_found_by_its_id(result):
    assert_array_equal(result["TIC 5"].flux.value, result.flux[3])
    assert result[np.str_("007")].meta["OBJECT"] == result[1].meta["OBJECT"] == result[-4].meta["OBJECT"] == "007"
    assert "HD 1" in result and "HD 2" not in result
    with pytest.raises(KeyError, match='no star "7". The ids are "PIC101", "007"'):
        result["7"]
    with pytest.raises(IndexError, match="An id is text"):
        result[101]
    with pytest.raises(rf.RepublicError, match='"dead" was not corrected'):
        result["dead"]


def test_the_files_hold_what_a_fit_writes(result, tmp_path, capsys):
    result.export(tmp_path / "stars")
    assert "4/4" in capsys.readouterr().err
    table = Table.read(tmp_path / "stars" / "stars.ecsv")
    assert list(table["id"]) == IDS
    assert list(table["status"]) == ["ok", "ok", "failed", "ok", "ok"]
    assert table["reason"][2] == result.reason[2] and table["file"].mask[2]
    assert len(list((tmp_path / "stars").iterdir())) == 5
    for row in table[table["status"] == "ok"]:
        field()[int(row["number"])].fit("mean").write(tmp_path / "alone.fits", overwrite=True)
        star, alone = lk.read(tmp_path / "stars" / row["file"]), lk.read(tmp_path / "alone.fits")
        assert star.colnames == alone.colnames
        assert_allclose(star.to_pandas(), alone.to_pandas())
        assert_array_equal(star.time.jd, alone.time.jd)
        assert all(star.meta[key] == alone.meta[key] for key in ("OBJECT", "RA_OBJ", "DEC_OBJ", "METHOD", "FMTVERS"))
        assert star["mask_updates"][[20, 45]].tolist() == [2, 1]
        assert row["scatter"] == pytest.approx(np.std(star.flux.value))
        assert row["white_noise"] == pytest.approx(1e-3 / np.sqrt(3), rel=0.2)


@pytest.mark.parametrize("seed", range(1))
def test_any_id_has_a_file_of_its_own_inside_the_folder(tmp_path, seed):
    rng = np.random.default_rng(seed)
    ids = ["a", "A", "dead", "../up", "a/b", "a_b", "#1", "NUL", "τ Cet", "ε Cet", "x" * 300, 'it\'s "B"', ".", "=1+1"]
    ids += list({"".join(rng.choice(list("aA./ #,é"), 3)).strip() + "z" for _ in range(6)})
    result = corrected(field(ids))
    result.export(tmp_path / "stars", progress=False)
    table = Table.read(tmp_path / "stars" / "stars.ecsv", encoding="utf-8")
    assert list(table["id"]) == ids
    assert [path.name for path in tmp_path.iterdir()] == ["stars"]
    assert len({name.lower() for name in table["file"].compressed() if name[0] != "."}) == len(ids) - 1
    for row in table[table["status"] != "failed"]:
        assert_array_equal(lk.read(tmp_path / "stars" / row["file"]).flux.value, result.flux[row["number"]])


def test_a_line_break_in_an_id_does_not_break_the_table(tmp_path):
    corrected(field(["a\n#b", "c", "dead"])).export(tmp_path, progress=False)
    assert list(Table.read(tmp_path / "stars.ecsv")["id"]) == ["a #b", "c", "dead"]


def test_a_stopped_export_goes_on(result, tmp_path, monkeypatch):
    folder, real = tmp_path / "stars", export.write_result

    def write(star, *rest):
        if star.meta["OBJECT"] == "TIC 5":
            raise KeyboardInterrupt
        real(star, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(export, "write_result", write)
        corrected(field()).export(folder, progress=False)
    first = contents(folder)
    assert first.keys() == {"PIC101.fits", "007.fits"}
    (folder / f".{'0' * 32}.fits").write_bytes(b"left by a kill")
    for _ in range(2):
        result.export(folder, progress=False)
        assert first.items() < contents(folder).items()
        assert contents(folder).keys() - first.keys() == {"TIC_5.fits", "HD_1.fits", "stars.ecsv"}


@pytest.mark.parametrize("name", ["HD_1.fits", "dead.fits", "stars.ecsv"])
def test_the_users_file_is_replaced_only_when_asked(result, tmp_path, name):
    (folder := tmp_path / "stars").mkdir()
    (folder / name).write_text("mine")
    with pytest.raises(rf.RepublicError, match=f"{name}.*overwrite"):
        result.export(folder, progress=False)
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]
    result.export(folder, overwrite=True, progress=False)
    assert b"mine" not in [path.read_bytes() for path in folder.iterdir()]


def test_damage_and_other_results_are_noticed(result, tmp_path):
    result.export(folder := tmp_path / "stars", progress=False)
    whole = (folder / "007.fits").read_bytes()
    for damaged in (
        whole[:-3000],
        whole[:100],
        b"",
        whole.replace(result.flux[1][9:10].astype(">f8").tobytes(), bytes(8)),
    ):
        (folder / "007.fits").write_bytes(damaged)
        with pytest.raises(rf.RepublicError, match='damaged.*: "007.fits"'):
            result.export(folder, progress=False)
    other = corrected(field(IDS[:4], seed=1))
    with pytest.raises(rf.RepublicError, match="not of this result"):
        other.export(folder, progress=False)
    with pytest.warns(rf.RepublicWarning, match='also holds.*"HD_1.fits"'):
        other.export(folder, overwrite=True, progress=False)
    assert_array_equal(lk.read(folder / "007.fits").flux.value, other.flux[1])
    with pytest.raises(rf.RepublicError, match="is a file"):
        other.export(folder / "007.fits")


def test_each_chunk_is_read_once(result, tmp_path, monkeypatch):
    read, real = [], Stored.read_rows
    monkeypatch.setattr(Stored, "read_rows", lambda one, rows: read.append((one.folder.name, rows)) or real(one, rows))
    result.export(tmp_path / "stars", progress=False)
    assert [rows.tolist() for name, rows in read if name == "flux"] == [[0, 1, 2], [3, 4]]


@doubtful
def test_the_command(result, tmp_path, command):
    assert command("export", "out.zarr", "-o", "stars")[0] == 0
    assert_array_equal(lk.read(tmp_path / "stars" / "HD_1.fits").flux.value, result.flux[4])


def test_a_file_that_was_edited_is_not_taken_for_its_star(result, tmp_path):
    from astropy.io import fits

    result.export(tmp_path / "stars", progress=False)
    with fits.open(tmp_path / "stars/007.fits", mode="update") as hdus:
        hdus[1].data["flux"] *= 2
    with pytest.raises(rf.RepublicError, match=r"007\.fits"):
        result.export(tmp_path / "stars", progress=False)
    result.export(tmp_path / "stars", overwrite=True, progress=False)
    assert_array_equal(lk.read(tmp_path / "stars/007.fits").flux.value, result["007"].flux.value)


def test_an_open_result_never_serves_another_runs_flux(result, tmp_path):
    before = result["007"].flux.value
    corrected(field(), output=tmp_path / "out.zarr", overwrite=True)
    assert_array_equal(result["007"].flux.value, before)
    corrected(field(seed=1), output=tmp_path / "out.zarr", overwrite=True)
    for read in (lambda: result["007"], lambda: result.flux[0], lambda: result.export(tmp_path / "stars")):
        with pytest.raises(rf.RepublicError, match="was replaced"):
            read()


def test_ids_in_bytes_are_text():
    assert corrected(field(np.array(IDS, "S"))).ids == IDS
