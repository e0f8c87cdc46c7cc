"""The experiments of ``reproduce``. Each stands alone, so that they can run side by side."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..survey.simulation import simulate
from ..trends.trends import Trends
from . import figures
from .measures import Run, example_star, measure

_SOME_STARS, _FEW_STARS = 120, 100  # enough for a median; only the fiducial case corrects them all
_REPUBLIC, _WITH_PDC, _WITH_MAP = ("republic",), ("republic", "pdc-ls"), ("republic", "republic-map")


class Findings(NamedTuple):
    """An experiment's rows of the table, and a function that draws each of its figures, by file name."""

    rows: list[str]
    figures: dict[str, Callable[[], Any]]


@dataclass(frozen=True)
class Scenes:
    """The settings of all scenes."""

    trends: Path | None
    n_stars: int
    seed: int

    def __call__(self, **changes: Any) -> Any:
        return simulate("plato", **vars(self) | changes)

    @property
    def some(self) -> int:
        return min(self.n_stars, _SOME_STARS)

    @property
    def few(self) -> int:
        return min(self.n_stars, _FEW_STARS)


class _Trial(NamedTuple):
    rows: list[str]
    runs: dict[str, Run]

    def curves(self, star: int) -> dict[str, Array]:
        return {method: run.flux[star] for method, run in self.runs.items()}


def _trial(
    title: str,
    survey: Any,
    trends: Trends | None = None,
    methods: tuple[str, ...] = _REPUBLIC,
    paper: str = "",
    **options: Any,
) -> _Trial:
    runs = {method: measure(survey, method, trends or survey.truth.trends, **options) for method in methods}
    rows = []
    for method, run in runs.items():
        ppm = (f"{1e6 * value:.0f}" for value in (run.scatter, run.white, run.rms))
        ratios = (f"{value:.2f}" for value in (run.excess, run.kept, run.z))
        rows.append(f"| {' | '.join([title, str(len(survey)), method, paper, *ppm, *ratios])} |")
    return _Trial(rows, runs)


def _rows(*trials: _Trial) -> list[str]:
    return [row for trial in trials for row in trial.rows]


def _fiducial(scenes: Scenes) -> Findings:
    survey = scenes()
    star, time = example_star(survey), survey.time
    known = _trial("Fiducial: 24 cameras, trends known", survey, methods=_WITH_PDC, paper="115")
    cameras = {
        f"{n} cameras": _trial(f"{n} cameras", scenes(n_stars=scenes.some, n_cameras=n), paper=paper)
        for n, paper in ((12, "150"), (6, "220"))
    }
    noise = {
        f"{n} ppt": _trial(f"White noise of {n} ppt", scenes(n_stars=scenes.some, noise=n / 1e3), paper=paper)
        for n, paper in ((5, "1100"), (25, "5800"))
    }
    panels = {"Number of cameras": cameras | {"24 cameras": known}, "White noise": noise | {"0.5 ppt": known}}
    residuals = {
        title: {label: trial.runs["republic"].residual[star] for label, trial in trials.items()}
        for title, trials in panels.items()
    }
    overview = partial(figures.overview, time, survey.truth.flux[star], survey.flux[star], known.curves(star))
    return Findings(
        _rows(known, *cameras.values(), *noise.values()),
        {
            "figure1-fiducial.png": overview,
            "figure3-cameras-and-noise.png": partial(figures.residual_panels, time, residuals),
        },
    )


def _learned_trends(scenes: Scenes) -> Findings:
    survey = scenes()
    star, pca = example_star(survey), survey.find_trends("pca", n_trends=4)
    learned = _trial(f"Trends from PCA of {len(survey)} stars", survey[: scenes.some], pca, _WITH_PDC)
    comparison = _comparison(survey, star, {"Trends from PCA": learned.curves(star)})
    return Findings(learned.rows, {"figure2-trends.png": _trend_panels(survey, pca), "figure4-pca.png": comparison})


def _nearly_shared(scenes: Scenes) -> Findings:
    survey = scenes(shared_trend=True, shared_noise=5e-5)
    star, some, pca = example_star(survey), survey[: scenes.some], survey.find_trends("pca", n_trends=4)
    known = _trial("One trend shared, known", some, methods=_WITH_PDC)
    plain = _trial("The same, `prior=None`", some, prior=None)
    learned = _trial("One trend shared, from PCA", some, pca, _WITH_PDC)
    panels = {"One trend shared, known": known.curves(star), "From PCA": learned.curves(star)}
    return Findings(
        _rows(known, plain, learned),
        {
            "figure5-shared-trends.png": _trend_panels(survey, pca),
            "figure6-shared.png": _comparison(survey, star, panels),
        },
    )


def _few_stars(scenes: Scenes) -> Findings:
    survey = scenes(n_stars=scenes.few)
    known = _trial("Trends known", survey, methods=_WITH_MAP)
    pca = _trial("Few stars, PCA", survey, survey.find_trends("pca", n_trends=4))
    joint = _trial("Few stars, joint", survey, survey.find_trends("joint"), _WITH_MAP)
    return Findings(_rows(known, pca, joint), {})


def _variable_stars(scenes: Scenes) -> Findings:
    survey = scenes(n_stars=2 * scenes.few, variability=10)
    title = f"{len(survey)} stars ten times as variable"
    trials = (
        _trial(f"{title}, {provider}", survey[: scenes.few], survey.find_trends(provider, n_trends=4))
        for provider in ("pca", "joint")
    )
    return Findings(_rows(*trials), {})


def _dilution(scenes: Scenes) -> Findings:
    survey = scenes(n_stars=scenes.few, variability=10, dilution=0.2)
    plain = _trial("As variable, known, gains 0.8 to 1", survey)
    return Findings(_rows(plain, _trial("The same, `fit_gain=True`", survey, fit_gain=True)), {})


def _three_cameras(scenes: Scenes) -> Findings:
    return Findings(_trial("3 cameras", scenes(n_stars=2 * scenes.few, n_cameras=3)).rows, {})


def _exactly_shared(scenes: Scenes) -> Findings:
    survey = scenes(n_stars=scenes.few, shared_trend=True)
    star = example_star(survey)
    known = _trial("One trend identical, known", survey, methods=_WITH_MAP)
    pca = _trial("The same, PCA", survey, survey.find_trends("pca", n_trends=4))
    joint = _trial("The same, joint", survey, survey.find_trends("joint", n_trends=4), _WITH_MAP)
    panels = {"One trend shared, joint trends": dict(reversed(joint.curves(star).items()))}
    return Findings(_rows(known, pca, joint), {"figure7-beyond.png": _comparison(survey, star, panels)})


def _injections(scenes: Scenes) -> Findings:
    survey = scenes(n_stars=scenes.few)
    found = survey[example_star(survey)].injection_test((*_WITH_MAP, "pdc-ls"), survey.truth.trends, plot=False)
    return Findings([], {"figure8-injections.png": partial(_figure_of, found)})


def _figure_of(injections: Any) -> Any:
    return injections.plot().figure


def _trend_panels(survey: Any, learned: Trends) -> Callable[[], Any]:
    return partial(figures.trend_panels, survey.time, np.asarray(survey.truth.trends), np.asarray(learned))


def _comparison(survey: Any, star: int, panels: dict[str, dict[str, Array]]) -> Callable[[], Any]:
    return partial(figures.comparison, survey.time, survey.truth.flux[star], panels)


EXPERIMENTS = {
    "The paper's experiments": (_fiducial, _learned_trends, _nearly_shared),
    "Past the paper": (_few_stars, _variable_stars, _dilution, _three_cameras, _exactly_shared, _injections),
}
