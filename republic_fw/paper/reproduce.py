"""The command ``reproduce``."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from ..files.atomic import atomic_path, check_target
from ..files.figures import save_figure
from .experiments import EXPERIMENTS, Scenes
from .measures import SLOW_PERIOD

_MOST_WORKERS = 4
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
    "residual over the whole error."
)


def run_reproduce(
    folder: Path, scenes: Scenes, overwrite: bool, say: Callable[[str], None], workers: Executor | None = None
) -> None:
    """Run everything, printing the table as it grows, and write it and the figures. The workers are shut down."""
    paths = {name: check_target(folder / name, overwrite) for name in _FILES}
    lines = [f"Trends: {'simulated' if scenes.trends is None else scenes.trends.name}. Seed: {scenes.seed}.", _KEY]
    figures: dict[str, Callable[[], Any]] = {}
    say("\n".join(lines))
    workers = workers or ProcessPoolExecutor(min(os.cpu_count() or 1, _MOST_WORKERS), get_context("spawn"))
    try:
        started = {title: [workers.submit(one, scenes) for one in own] for title, own in EXPERIMENTS.items()}
        for title, futures in started.items():
            lines += (heading := ["", f"## {title}", "", *_HEADER])
            say("\n".join(heading))
            for findings in (future.result() for future in futures):
                lines += findings.rows
                figures |= findings.figures
                for row in findings.rows:
                    say(row)
    finally:
        workers.shutdown(cancel_futures=True)
    for name, draw in figures.items():
        save_figure(draw(), paths[name], overwrite)
    with atomic_path(paths["results.md"], overwrite) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    say(f"\nWrote {len(figures)} figures and {paths['results.md']}")
