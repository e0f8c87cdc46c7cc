"""The files, the figure and the command."""

import csv
import re

import numpy as np
import pytest
from helpers import cli
from matplotlib.text import Text

import republic_fw as rf


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


@pytest.fixture
def no_figures(monkeypatch):
    """Where a report's other files are the point."""
    monkeypatch.setattr("republic_fw_transit._report.files.FIGURES", ())


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_report_with_masked_points(made, tmp_path):
    def spoiled(time):
        return np.abs(time - made.middle - 0.081) < 0.01

    lc = made.night(lambda time, band: made.star(time) + 0.02 * spoiled(time), ["=z/", "Ks", "gp", "Rc"])
    result = made.fit(lc, cadence_mask=lambda time: ~spoiled(time))
    assert [name for name in result if name.startswith("depth_")] == ["depth_gp", "depth_Rc", "depth_=z/", "depth_Ks"]
    result.write(tmp_path)
    time, flux, errors = np.loadtxt(tmp_path / "curve_gp.txt").T
    assert (len(time), spoiled(time).any()) == (100, False)
    assert np.allclose([flux[time < made.middle - 0.06].mean(), errors.mean()], [1, 5e-4], atol=2e-4)
    points = rows(tmp_path / "points.csv")
    assert [row["masked"] == "1" for row in points] == [spoiled(float(row["time"])) for row in points]
    assert (len(points), {row["band"] for row in points}) == (440, {"'=z/", "Ks", "gp", "Rc"})
    middle = rows(tmp_path / "results.csv")[0]
    assert (float(middle["value"]), middle["unit"]) == (result["middle"].value, "BJD (TDB)")
    for shown in ("$TOI^1$", "Rp/R* = 0.", "T0 = 24", "a/R* = ", "masked", "Before detrending"):
        assert shown in words(result.plot())
    with pytest.raises(rf.RepublicError, match="exists"):
        result.write(tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_new_report_carries_its_warnings_and_nothing_of_the_old(made, tmp_path):
    (tmp_path / "curve_i.txt").write_text("# band 'i'\n1 1 1\n")
    (tmp_path / "curve_mine.txt").write_text("1 1 1\n")
    result = made.fit(made.night(lambda time, band: 1 + 0 * time))
    result.write(tmp_path, overwrite=True)
    assert sorted(path.stem for path in tmp_path.glob("curve_*")) == ["curve_g", "curve_mine", "curve_r"]
    assert "not detected" in result.warnings[0]
    for name in ("report.txt", "results.csv", "curve_g.txt"):
        assert result.warnings[0] in (tmp_path / name).read_text(encoding="utf-8")
    assert result.warnings[0] in words(result.plot())


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_the_command(made, tmp_path):
    def signal(time, band):
        return made.star(time) + 0.01 * (time > 2460500.651) + 0.05 * (time > 2460500.731)

    made.night(signal).write(tmp_path / "night.fits")
    options = "--period 3,1e-6 --epoch 2460200.628,0.002 --density 2.1,0.2 --flip 2460500.651 --steps 20"
    options += " --mask 2460500.731,2460501 --fix impact=0.3 --limb-darkening 0.4,0.2 --band r=i --target K2-1"
    options += " --aavso obscode=ABC"
    cli("transit", "night.fits", "-o", "report", *options.split(), cwd=tmp_path).check_returncode()
    assert np.loadtxt(tmp_path / "report" / "curve_i.txt").shape == (101, 3)
    values = {row["name"]: float(row["value"]) for row in rows(tmp_path / "report" / "results.csv")}
    assert (values["late"], values["radius_ratio"]) == pytest.approx((0.002, 0.1), rel=0.3)
    assert (tmp_path / "report" / "report.txt").read_text(encoding="utf-8").startswith("K2-1")
    assert "#OBSCODE=ABC\n" in (tmp_path / "report" / "aavso_g.txt").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def sent(made, tmp_path_factory):
    """A night with an airmass and one frame far off, its result, and the folder of its report."""
    lc = made.night(lambda time, band: made.star(time) + 0.03 * (time == time[-4]), ["gp", "Rc"])
    for curve in lc:
        curve["AIRMASS"] = np.linspace(1.1, 1.9, len(curve))
        curve["fwhm"] = 3 + np.sin(np.arange(len(curve)))
    result = made.fit(lc, (3.0, 1e-6), epoch=(made.middle - 30.002, 1e-3))
    folder = tmp_path_factory.mktemp("sent")
    result.write(folder, aavso={"OBSCODE": "ABC", "EXOPLANET_NAME": "b\n#DELIM=;"})
    return lc, result, folder


@pytest.mark.slow
def test_the_report_records_what_a_reader_needs(made, sent):
    text = (sent[2] / "report.txt").read_text(encoding="utf-8")
    for fact in (rf.__version__, "period: 3.0 +- 1e-06", "epoch: 2460470.628", "AIRMASS, fwhm", "1.10 at the start"):
        assert fact in text
    assert "still need: BINNING (" in text
    predicted = re.search(r"Predicted: ingress ([\d.]+), .* egress ([\d.]+)", text).groups()
    contacts = made.middle - 0.002 + made.duration * np.array([-0.5, 0.5])
    assert np.array(predicted, float) == pytest.approx(contacts, abs=1e-3, rel=0)
    points = [row for row in rows(sent[2] / "points.csv") if row["band"] == "gp"]
    rms = np.sqrt(np.mean([(float(row["flux"]) - float(row["model"])) ** 2 for row in points]))
    value, unit = re.search(r"Scatter of gp: ([\d.]+) (pp.)", text).groups()
    assert float(value) * {"ppm": 1e-6, "ppt": 1e-3}[unit] == pytest.approx(rms, rel=0.05)


@pytest.mark.parametrize(("band", "code"), [("gp", "SG"), ("Rc", "R")])
def test_the_aavso_file_is_read_back(sent, band, code):
    lc, result, folder = sent
    path = folder / f"aavso_{band}.txt"
    assert {"#OBSCODE=ABC", f"#FILTER={code}", "#EXPOSURE_TIME=30"} <= set(path.read_text("utf-8").splitlines())
    camera = rf.read(path)[0]
    assert (camera.meta["TIME_KIND"], camera.time.scale) == ("bjd", "tdb")
    given = lc[band][np.abs(lc[band].time.jd[:, None] - camera.time.jd).min(1) < 1e-7]
    assert len(lc[band]) - 2 <= len(given) == len(camera)
    assert np.ptp(camera.flux.value / given.flux.value * 3e4) < 1e-6
    assert np.allclose([camera["airmass"], camera["fwhm"]], [given["AIRMASS"], given["fwhm"]])
    with pytest.raises(rf.RepublicError, match="DELIM"):
        result.write(folder / "other", aavso={"DELIM": ";"})


def test_no_point_is_cut_off_and_no_label_covers_any(sent):
    figure = sent[1].plot()
    figure.canvas.draw()
    assert "O-C = " in words(figure)
    labels = [*figure.texts, *figure.legends, *(text for ax in figure.axes for text in ax.texts)]
    for ax in figure.axes:
        low, high = ax.get_ylim()
        points = np.concatenate([line.get_ydata() for line in ax.lines if line.get_marker() in ".ox"]).astype(float)
        assert low < points.min() < points.max() < high
        assert not any(label.get_window_extent().overlaps(ax.bbox) for label in labels)
