"""The command ``reproduce``."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..files.atomic import atomic_path, check_target
from ..files.figures import save_figure
from ..survey.simulation import simulate
from ..trends.trends import Trends
from . import figures
from .measures import SLOW_PERIOD, Run, example_star, measure

_FILES = (
    "figure1-fiducial.png",
    "figure2-trends.png",
    "figure3-cameras-and-noise.png",
    "figure4-pca.png",
    "figure5-shared-trends.png",
    "figure6-shared.png",
    "figure7-beyond.png",
    "figure8-injections.png",
    "results.md",
)
_HEADER = (
    "| Experiment | Stars | Method | Paper's scatter | Scatter | Scatter of residual | Residual rms | Excess "
    "| Kept | z |",
    "|---|--:|---|--:|--:|--:|--:|--:|--:|--:|",
)
_KEY = (
    "Medians over stars, in ppm. *Scatter* is from point to point, by the median step. *Excess* is the "
    "residual rms over the photon limit. "
    f"*Kept* is the share of an added {SLOW_PERIOD:.0f}-day sinusoid that survives. *z* is the rms of "
    "residual over flux_err."
)
_SOME_STARS = 250  # enough for a median; only the fiducial case corrects them all
_BOTH = ("republic", "pdc-ls")


class _Experiments:
    """Runs scenes, and keeps the table's rows and the pictures."""

    def __init__(self, trends: Path | None, n_stars: int, seed: int, say: Callable[[str], None]) -> None:
        self._scene: dict[str, Any] = {"trends": trends, "n_stars": n_stars, "seed": seed}
        self._say, self.n_stars = say, n_stars
        self.rows: list[str] = []
        self.figures: list[Any] = []

    def scene(self, **changes: Any) -> Any:
        return simulate("plato", **self._scene | changes)

    def run(
        self,
        title: str,
        survey: Any,
        trends: Trends | None = None,
        methods: tuple[str, ...] = ("republic",),
        paper: str = "",
        **options: Any,
    ) -> dict[str, Run]:
        runs = {method: measure(survey, method, trends or survey.truth.trends, **options) for method in methods}
        for method, run in runs.items():
            ppm = " | ".join(f"{1e6 * value:.0f}" for value in (run.scatter, run.white, run.rms))
            self.rows.append(
                f"| {title} | {len(survey)} | {method} | {paper} | {ppm} | {run.excess:.2f} | {run.kept:.2f} "
                f"| {run.z:.2f} |"
            )
            self._say(self.rows[-1])
        return runs

    def from_the_paper(self) -> None:
        survey = self.scene()
        star, time = example_star(survey), survey.time
        truth, some = survey.truth.flux[star], min(self.n_stars, _SOME_STARS)

        def curves(runs: dict[str, Run]) -> dict[str, np.ndarray]:
            return {method: run.flux[star] for method, run in runs.items()}

        def residual(title: str, paper: str, **changes: Any) -> np.ndarray:
            return self.run(title, self.scene(n_stars=some, **changes), paper=paper)["republic"].residual[star]

        known = self.run("Fiducial: 24 cameras, trends known", survey, methods=_BOTH, paper="115")
        cameras = {
            f"{n} cameras": residual(f"{n} cameras", paper, n_cameras=n) for n, paper in ((12, "150"), (6, "220"))
        }
        noise = {
            f"{n} ppt": residual(f"White noise of {n} ppt", paper, noise=n / 1e3)
            for n, paper in ((5, "1100"), (25, "5800"))
        }
        cameras["24 cameras"] = noise["0.5 ppt"] = known["republic"].residual[star]
        pca = survey.find_trends("pca", n_trends=4)
        learned = self.run(f"Trends from PCA of {len(survey)} stars", survey[:some], pca, _BOTH)
        self.figures += [
            figures.overview(time, truth, survey.flux[star], curves(known)),
            figures.trend_panels(time, np.asarray(survey.truth.trends), np.asarray(pca)),
            figures.residual_panels(time, {"Number of cameras": cameras, "White noise": noise}),
            figures.comparison(time, truth, {"Trends from PCA": curves(learned)}),
        ]
        survey = self.scene(shared_trend=True, shared_noise=5e-5)
        known = self.run("One trend shared, known", survey[:some], methods=_BOTH)
        self.run("The same, `prior=None`", survey[:some], prior=None)
        pca = survey.find_trends("pca", n_trends=4)
        learned = self.run("One trend shared, from PCA", survey[:some], pca, _BOTH)
        self.figures += [
            figures.trend_panels(time, np.asarray(survey.truth.trends), np.asarray(pca)),
            figures.comparison(time, truth, {"One trend shared, known": curves(known), "From PCA": curves(learned)}),
        ]

    def beyond_the_paper(self) -> None:
        few, both = min(self.n_stars, 100), ("republic", "republic-map")
        survey = self.scene(n_stars=few)
        self.run("Trends known", survey, methods=both)
        self.run("Few stars, PCA", survey, survey.find_trends("pca", n_trends=4))
        self.run("Few stars, joint", survey, survey.find_trends("joint"), both)
        survey = self.scene(n_stars=2 * few, variability=10)
        for provider in ("pca", "joint"):
            self.run(
                f"{len(survey)} stars ten times as variable, {provider}",
                survey[:few],
                survey.find_trends(provider, n_trends=4),
            )
        survey = self.scene(n_stars=few, variability=10, dilution=0.2)
        self.run("As variable, known, gains 0.8 to 1", survey)
        self.run("The same, `fit_gain=True`", survey, fit_gain=True)
        self.run("3 cameras", self.scene(n_stars=2 * few, n_cameras=3))
        survey = self.scene(n_stars=few, shared_trend=True)
        star = example_star(survey)
        self.run("One trend identical, known", survey, methods=both)
        self.run("The same, PCA", survey, survey.find_trends("pca", n_trends=4))
        runs = self.run("The same, joint", survey, survey.find_trends("joint", n_trends=4), both)
        curves = {method: run.flux[star] for method, run in reversed(runs.items())}
        self.figures.append(
            figures.comparison(survey.time, survey.truth.flux[star], {"One trend shared, joint trends": curves})
        )
        survey = self.scene(n_stars=star + 1)
        injections = survey[star].injection_test((*both, "pdc-ls"), survey.truth.trends, plot=False)
        self.figures.append(injections.plot().figure)


def run_reproduce(
    folder: Path, trends: Path | None, n_stars: int, seed: int, overwrite: bool, say: Callable[[str], None]
) -> None:
    """Run everything, printing the table as it grows, and write it and the figures."""
    *pictures, table = (check_target(folder / name, overwrite) for name in _FILES)
    experiments = _Experiments(trends, n_stars, seed, say)
    lines = [f"Trends: {'simulated' if trends is None else trends.name}. Seed: {seed}.", _KEY]
    say("\n".join(lines))
    for title, part in (
        ("The paper's experiments", experiments.from_the_paper),
        ("Past the paper", experiments.beyond_the_paper),
    ):
        heading = ["", f"## {title}", "", *_HEADER]
        say("\n".join(heading))
        experiments.rows.clear()
        part()
        lines += heading + experiments.rows
    for figure, path in zip(experiments.figures, pictures, strict=True):
        save_figure(figure, path, overwrite)
    with atomic_path(table, overwrite) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    say(f"\nWrote {len(pictures)} figures and {table}")
