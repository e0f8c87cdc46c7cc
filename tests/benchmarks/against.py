"""This code's speed against a commit's: ``python tests/benchmarks/against.py d2ace45 [JOB ...]``.

Each tree has a process of its own, and the two take turns, so that both meet the same load. A figure is the median
ratio of their CPU times. Needs ../shared/data.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import republic_fw as rf

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
SECONDS, FEWEST_TURNS = 4, 3  # for each job
DRIFTING = {"drift": 2e-3, "mask_updates": 2}
SURVEY = {"n_cadences": 12_960, "stagger": True, "gaps": 0.02}


def psls(method):
    return partial(rf.read(DATA / "psls" / "psls_24cam.hdf5").correct, method)


def star(method="republic", n_trends=4, **options):
    survey = rf.simulate("plato", n_stars=1, **options)
    return partial(survey[0].correct, method, np.asarray(survey.truth.trends)[..., :n_trends] if n_trends else [])


def nights(method):
    sys.path.append(str(DATA.parent))
    from night_scatter import nights

    stars = [lc for _, lc, *_ in nights()]
    return lambda: [lc.correct(method) for lc in stars]


def two_years():
    sys.path.append(str(DATA.parent))
    import platosim_years

    data = platosim_years.load(DATA / "plato-fields" / "platosim-years.npz")
    stars = platosim_years.light_curves(data, platosim_years.field(data)[0])[:4]
    return lambda: [lc.correct("republic-map") for lc in stars]


def learning():
    survey = rf.simulate("plato", n_stars=60, cosmic_rays=1e-3, **SURVEY, **DRIFTING)
    return lambda: survey[:].find_trends()  # a slice has learned nothing


def survey_stars(method):
    survey = rf.simulate("plato", n_stars=60, cosmic_rays=1e-3, **SURVEY, **DRIFTING)
    return partial(survey[:8].correct, method, survey.find_trends(), progress=False)


def field_stars():
    survey = rf.simulate("plato", n_stars=12, partial_coverage=True, cosmic_rays=1e-4, brightness=3, **SURVEY)
    return partial(survey.correct, trends=survey.truth.trends, progress=False)


def psls_field():
    data = np.load(DATA / "plato-fields" / "psls-masks.npz")
    errors = np.broadcast_to(1e-6 * data["noise_ppm"][..., None], data["systematics_ppm"].shape)
    flux = np.random.default_rng(0).normal(1 + 1e-6 * data["systematics_ppm"], errors)
    survey = rf.Survey.from_arrays(data["time"], flux, errors, columns={"mask_update": data["mask_update"]})
    return lambda: survey[:].correct(progress=False)


def likelihood():
    fit = rf.simulate("ngts", n_stars=1, n_cameras=4, n_cadences=500, n_nights=1)[0].fit()
    return lambda: [fit.log_likelihood(np.ones_like) for _ in range(50)]


def solver():
    rng = np.random.default_rng(0)
    return partial(rf.solve, rng.normal(size=(24, 12_960)), rng.normal(size=(24, 12_960, 4)))


many = partial(star, "republic-map", n_cameras=96)
JOBS = {
    "solver": solver,
    **{f"psls-{method}": partial(psls, method) for method in ("mean", "republic", "republic-map")},
    "trends-1000": star,
    "trends-600s": partial(star, n_cadences=12_960),
    "trends-25s": partial(star, n_cadences=311_040, stagger=True, **DRIFTING),
    **{f"nights-{method}": partial(nights, method) for method in ("republic", "republic-map")},
    "two-years": two_years,
    "likelihood": likelihood,
    "learning": learning,
    **{f"survey-{method}": partial(survey_stars, method) for method in ("republic", "republic-map")},
    "field": field_stars,
    "psls-field": psls_field,
    "join": partial(star, "republic-map", 0, n_cadences=2160, n_quarters=8, weight_range=0, levels=0.01, **DRIFTING),
    **{f"cameras-{n}": partial(star, n_cameras=n, n_cadences=4000, drift=2e-3) for n in (6, 12, 48)},
    "96-trends": many,
    "96-drift": partial(many, 0, n_cadences=4000, weight_range=0, **DRIFTING),
    "96-both": partial(many, n_cadences=4000, weight_range=0.05, **DRIFTING),
    "96-seven": partial(many, 7, n_cadences=4000, **DRIFTING),
}


def serve(name):
    """Run a job once for each line of input, and answer with its time."""
    warnings.simplefilter("ignore")
    job = JOBS[name]()
    for _ in sys.stdin:
        start = time.process_time()
        job()
        print(time.process_time() - start, flush=True)


def turn(workers):
    for worker in workers:
        print(file=worker.stdin, flush=True)
        yield float(worker.stdout.readline())


def compare(name, trees):
    line, pipes = [sys.executable, __file__, "--serve", name], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    workers = [subprocess.Popen(line, env=os.environ | {"PYTHONPATH": str(one)}, text=True, **pipes) for one in trees]
    list(turn(workers))  # the first call may have to compile
    times = []
    while len(times) < FEWEST_TURNS or np.sum(times) < SECONDS:
        times.append(list(turn(workers)))
    for worker in workers:
        worker.communicate()
    ours, theirs = np.transpose(times)
    print(f"{name}: {np.median(ours / theirs):.2f} ({1e3 * np.median(ours):.1f} ms)", flush=True)


def main(commit, *names):
    with tempfile.TemporaryDirectory() as folder:
        if not Path(commit).is_dir():  # a folder keeps its compiled loops from run to run
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "republic_fw"])
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name in names or JOBS:
            compare(name, [ROOT, commit if Path(commit).is_dir() else folder])


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1] == "--serve" else main(*sys.argv[1:])
