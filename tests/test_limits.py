"""Input past a limit is refused by name, before anything is fitted."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import ROOT

import republic_fw as rf
from republic_fw.toolkit import limits


def star(n_cameras=2, size=50, **columns):
    flux = np.random.default_rng(0).normal(1, 1e-3, (n_cameras, size))
    time = columns.pop("time", np.arange(size) / 1000)
    return rf.MultiCameraLightCurve([lk.LightCurve(time=time, flux=own, data=columns) for own in flux])


def survey(time, n_cameras=2, **options):
    return rf.Survey.from_arrays(time, np.ones((1, n_cameras, len(time))), 1e-3, **options)


STRAY = np.append(0, 2460000 + np.arange(49) / 1000)
NIGHTS = (np.arange(5001)[:, None] + np.arange(20) / 1000).ravel()
CASES = {
    "transposed flux": (limits.CAMERAS, lambda: rf.MultiCameraLightCurve.from_arrays([0, 1], np.ones((10**6, 2)))),
    "a list of cameras": (limits.CAMERAS, lambda: rf.MultiCameraLightCurve([star()[0]] * 1001)),
    "a survey's cameras": (limits.CAMERAS, lambda: survey([0, 1], 1001)),
    "cameras at once": (limits.CAMERAS_AT_ONCE, lambda: star(201).correct()),
    "trends": (limits.TRENDS, lambda: star().correct(trends=np.ones((2, 50, 2001)))),
    "a survey's trends": (limits.TRENDS, lambda: survey([0, 1]).correct(trends=np.ones((2, 2, 2001)))),
    "steps": (limits.TRENDS, lambda: star(size=10**5).correct(trends=rf.trend_provider("steps", times=NIGHTS / 60))),
    "mask updates": (limits.MASK_UPDATES, lambda: star(size=2100, mask_update=np.arange(2100) % 2).correct()),
    "break times": (limits.SEGMENTS, lambda: star().correct(segments=np.linspace(0, 1, 5000))),
    "labels": (limits.SEGMENTS, lambda: star(size=5001, segment=np.arange(5001)).correct()),
    "nights": (limits.SEGMENTS, lambda: star(size=len(NIGHTS), time=NIGHTS).correct()),
    "a survey's labels": (limits.SEGMENTS, lambda: survey(np.arange(70000), segment=np.arange(70000))),
    "a survey's nights": (limits.SEGMENTS, lambda: survey(NIGHTS)),
    "a stray time": (limits.SPAN, lambda: star(time=STRAY).correct("republic-map")),
    "one in a survey": (limits.SPAN, lambda: survey(STRAY)),
    "one in its stars": (limits.SPAN, lambda: rf.Survey.from_lightcurves([star(time=STRAY)])),
}


@pytest.mark.parametrize("case", CASES)
def test_a_refusal_names_its_limit(case):
    limit, action = CASES[case]
    with pytest.raises(rf.RepublicError, match=f"{limit.unit}, and the limit is {limit.most:,}"):
        action()


def test_a_limit_itself_is_accepted():
    assert len(star().correct("mean", segments=np.linspace(1, 2, limits.SEGMENTS.most - 1))) == 50


def test_the_manual_states_every_limit():
    table = (ROOT / "docs/limits.md").read_text()
    stated = [limit for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    assert stated and all(f"| {limit.most:,} " in table for limit in stated)
