"""The paragraph for a paper is true of the fit that wrote it."""

import pickle
import re

import lightkurve as lk
import numpy as np
import pytest
import yaml
from helpers import ROOT, doubtful

import republic_fw as rf
from republic_fw.correctors.republic import Republic

pytestmark = doubtful


def star(starts=(0,), length=0.2, errors=1e-3):
    """Three cameras follow a seeing of their own by 5,000 ppm rms. One has two outliers, and one lacks five points."""
    rng = np.random.default_rng(0)
    time = np.add.outer(starts, np.linspace(0, length, 145)).ravel()
    seeing = rng.normal(size=(3, len(time)))
    flux = 1 + 5e-3 * seeing + rng.normal(0, 1e-3, seeing.shape)
    flux[0, [20, 90]] += 0.2
    flux[1, 40:45] = np.nan
    return rf.MultiCameraLightCurve(
        lk.LightCurve(time=time, flux=own, flux_err=np.full(len(time), errors), data={"fwhm": x}, meta={"OBJECT": "K2"})
        for own, x in zip(flux, seeing, strict=True)
    )


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d,.]*\d)"), text)[1].replace(",", ""))


def test_its_figures_are_those_of_the_scene():
    fit = star(errors=4e-3).fit(cadence_mask=lambda time: time < 0.187)
    text = fit.describe()
    for words in (
        "of K2",
        f"republic-fw {rf.__version__}",
        "3 cameras",
        "145 cadences",
        "one segment",
        "McCormac 2024",
    ):
        assert words in text
    assert "Of the 435 measurements, we rejected 5 as missing or flagged and 2 as outliers" in text
    assert number("masked # measurements", text) == 30
    assert re.search("typically (2 min|120 s) apart", text)
    assert number('# ppm of the trend "fwhm"', text) == pytest.approx(5000, rel=0.1)
    assert number(r"\(flux_err\) has a median of #", text) == pytest.approx(
        1e6 * np.median(fit.lightcurve.flux_err.value), 0.05
    )
    assert number("correlated in time, and has a median of #", text) == pytest.approx(
        1e6 * np.median(fit.lightcurve.slow_err.value), 0.05
    )
    assert number("multiplied by #", text) == pytest.approx(fit.diagnostics["error_scale"].min(), 0.01)
    assert "\n" not in text and pickle.loads(pickle.dumps(fit)).describe() == text


class Impostor(Republic):
    """Removes nothing."""

    def __init__(self, share=1):
        self.share = share

    def correct(self, segment):
        return rf.Model()


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        (
            {},
            ["marginal likelihood", "slow drift", "recoveries", "multiply", "and remain"],
            ["Gaussian process", "mask update", "masked", "Only one"],
        ),
        ({"prior": None}, ["prior=None", "no priors"], ["drift", "less weight", "multiply"]),
        ({"prior": 0.01}, ["prior=0.01", "unless they were given"], []),
        ({"trends": [], "clip": None}, ["clip=None", "drift"], ["trends", "outliers", "less weight"]),
        ({"method": "republic-map"}, ["Gaussian process", "slow stellar signal"], ["and remain", "levels"]),
        ({"method": "pdc-ls", "multiplicative": True}, ["camera alone", "logarithm", "No error was"], ["drift"]),
        ({"method": "mean", "fit_gain": True}, ["No systematics", "dilution"], ["trend", "negligible", "slow_err"]),
        ({"method": Impostor(0.5)}, ['Impostor ("Removes nothing")', "share=0.5"], ["drift", "priors", "fit removed"]),
    ],
)
def test_it_says_only_what_was_done(options, said, unsaid):
    text = star().fit(**options).describe()
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_it_counts_the_cadences_of_one_camera():
    assert "Only one camera contributed at 7 of those" in star()[:2].fit().describe()


def test_one_camera_without_errors():
    text = star(errors=np.nan)[:1].fit().describe()
    assert "could not separate" in text and "errors of 1 camera were estimated" in text
    assert "outliers" not in text and "weighted mean" not in text


@pytest.mark.parametrize(("method", "words"), [("republic", "shrunk"), ("republic-map", "refine those levels")])
def test_quarters_and_mask_updates(method, words):
    lc = star(starts=(0, 92), length=88)
    lc[2]["mask_update"] = np.arange(290) % 145 == 70
    text = lc.fit(method).describe()
    assert "2 separate segments" in text and "mask updates (2 in all)" in text and words in text


def test_a_plugin_is_named_with_its_version():
    lc = star()
    text = lc.fit("sysrem", "fwhm").describe()
    assert re.search(r"used with republic-fw-sysrem \d", text) and "as SysRem does" in text
    assert "sysrem" not in lc.fit("mean").describe()


def test_the_citation_file_cites_this_release_and_the_same_paper():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    (paper,) = cited["references"]
    names = [author["family-names"] for author in paper["authors"]]
    assert cited["version"] == rf.__version__
    assert "{}, {} & {} {year}, {journal}".format(*names, **paper) in star().fit("mean").describe()
