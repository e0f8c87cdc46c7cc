"""A star's name stays text in every plot, lightkurve's own included."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import doubtful
from matplotlib.text import Text

import republic_fw as rf

NAME = r"$\frac$"
TIME = np.arange(100) / 1000
FLUX = np.random.default_rng(0).normal(1, 1e-3, (1, 2, 100))


def drawn_texts(picture):
    figure = picture.figure
    figure.canvas.draw()
    texts = [text.get_text().replace(r"\$", "$") for text in figure.findobj(Text)]
    plt.close(figure)
    return texts


@doubtful
@pytest.mark.parametrize("origin", ["survey", "file"])
def test_dollar_signs_start_no_mathematics(origin, tmp_path):
    survey = rf.Survey.from_arrays(TIME, FLUX, 1e-3, ids=[NAME])
    survey[0].write(tmp_path / "star.fits")
    lc = survey[0] if origin == "survey" else rf.read(tmp_path / "star.fits")
    fit = lc.fit("mean")
    star = survey.correct("mean", progress=False)[0] if origin == "survey" else fit.lightcurve
    assert star.meta["OBJECT"] == NAME
    for draw in (lc[0].plot, star.plot, star.fold(0.03).scatter, star.to_periodogram().plot, fit.plot):
        assert any(NAME in text for text in drawn_texts(draw()))
