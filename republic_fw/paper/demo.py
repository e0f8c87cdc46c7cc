"""The command ``demo``."""

from collections.abc import Callable
from itertools import count
from pathlib import Path

from ..files.figures import save_figure
from ..survey.simulation import simulate
from .figures import overview
from .measures import SLOW_PERIOD, example_star, measure

_STARS_CORRECTED = 12


def run_demo(folder: Path, overwrite: bool, say: Callable[[str], None]) -> None:
    """Simulate, learn, correct and draw. A picture that exists is kept, and the new one is numbered."""
    survey = simulate("plato", n_stars=100, seed=1)
    say(f"Simulated {len(survey)} stars in {len(survey.cameras)} cameras, with 500 ppm of noise in each.")
    trends = survey.find_trends()
    say(f"Learned {trends.shape[2]} trends a camera from the stars themselves ({trends.meta['source']}).\n")
    survey = survey[:_STARS_CORRECTED]
    assert survey.truth is not None
    star = example_star(survey)
    runs = {method: measure(survey, method, trends) for method in ("republic", "pdc-ls", "mean")}
    headings = (f"rms error, star {star}", f"median of {len(survey)}", f"{SLOW_PERIOD:.0f}-day signal kept")
    say("{:>28}{:>16}{:>22}".format(*headings))
    for method, run in runs.items():
        say(f"{method.upper():10}{1e6 * run.residual[star].std():14.0f} ppm{1e6 * run.rms:12.0f} ppm{run.kept:22.0%}")
    say(f"White noise alone would leave {1e6 * runs['republic'].rms / runs['republic'].excess:.0f} ppm.\n")
    paths = (folder / f"demo{f'-{n}' if n > 1 else ''}.png" for n in count(1))
    path = next(path for path in paths if overwrite or not path.exists())
    curves = {method: run.flux[star] for method, run in runs.items()}
    save_figure(overview(survey.time, survey.truth.flux[star], survey.flux[star], curves), path, overwrite)
    say(f"Wrote {path}")
