"""Benchmarks, as ratios within one run: ``make benchmark``, or ``make benchmark ONLY="solver field"``."""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import republic_fw as rf

QUARTER = 311_040
SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"
BENCHMARKS = {}


def benchmark(function):
    BENCHMARKS[function.__name__] = function


def best(repeats, *functions):
    """The least time of each function, taking turns so that all meet the same load."""
    times = np.empty((repeats, len(functions)))
    for row in times:
        for n, function in enumerate(functions):
            start = time.perf_counter()
            function()
            row[n] = time.perf_counter() - start
    return times.min(0)


def peak(function):
    """The most bytes that the function holds at once, after a first call has loaded what it needs."""
    function()
    tracemalloc.start()
    function()
    found = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return found


def command(*arguments):
    """The seconds and the peak resident bytes of a command."""
    # A child inherits its parent's peak, so a small process stands between.
    between = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True); "
    between += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    start = time.perf_counter()
    line = [sys.executable, "-c", between, sys.executable, "-m", "republic_fw", *map(str, arguments)]
    kilobytes = int(subprocess.check_output(line))
    return time.perf_counter() - start, kilobytes * 1024


def explicit_inverse(flux, trends, errors):
    """The paper's equations as they are written."""
    from scipy.linalg import block_diag

    weighted = trends / errors[..., None] ** 2
    c_inverse, d = np.diag(1 / (errors**-2).sum(0)), np.hstack(weighted)
    s_inverse = np.linalg.inv(block_diag(*(weighted.transpose(0, 2, 1) @ trends)) - d.T @ c_inverse @ d)
    corner = -c_inverse @ d @ s_inverse
    inverse = np.block([[c_inverse - corner @ d.T @ c_inverse, corner], [corner.T, s_inverse]])
    return inverse @ np.append((flux / errors**2).sum(0), np.einsum("jk,jkn->jn", flux, weighted))


def time_solver(size, repeats):
    rng = np.random.default_rng(0)
    arrays = rng.normal(size=(24, size)), rng.normal(size=(24, size, 4)), rng.uniform(1, 2, (24, size))
    matrix = arrays[1].transpose(0, 2, 1).reshape(96, size).copy()
    unit, ours = best(repeats, lambda: matrix @ matrix.T, lambda: rf.solve(*arrays))
    memory = peak(lambda: rf.solve(*arrays)) / sum(array.nbytes for array in arrays)
    print(f"K = {size}: {ours / unit:.1f} units ({1e3 * ours:.1f} ms), extra memory {memory:.2f} of the input")
    if size == 1000:
        np.testing.assert_allclose(explicit_inverse(*arrays)[:size], rf.solve(*arrays, False).signal, atol=1e-9)
        print(f"the paper's explicit inverse: {best(5, lambda: explicit_inverse(*arrays))[0] / unit:.0f} units")


@benchmark
def solver():
    time_solver(1000, 300)
    time_solver(QUARTER, 7)


def one_star(**options):
    survey = rf.simulate("plato", n_stars=1, **options)
    return survey[0], np.asarray(survey.truth.trends)


def time_lightkurve(size):
    lc, trends = one_star(n_cadences=size)
    import lightkurve as lk

    def theirs():
        for camera, vectors in zip(lc, trends, strict=True):
            lk.RegressionCorrector(camera).correct(lk.DesignMatrix(vectors).append_constant())

    regression, ours = best(7, theirs, lambda: lc.correct(trends=trends))
    print(f"K = {size}: {regression / ours:.1f} times as fast as RegressionCorrector ({1e3 * ours:.0f} ms)")


@benchmark
def lightkurve():
    time_lightkurve(1000)
    time_lightkurve(12_960)


@benchmark
def star_prior():
    lc, trends = one_star(n_cadences=QUARTER, shared_trend=True)
    plain, prior = best(2, lambda: lc.correct("republic", trends), lambda: lc.correct("republic-map", trends))
    print(f"K = {QUARTER}: republic-map takes {prior / plain:.1f} times as long as republic ({plain:.1f} s)")


def unit(size):
    matrix = np.random.default_rng(0).normal(size=(96, size))
    return lambda: matrix @ matrix.T


def in_units(repeats, function):
    """The median time of a function, each time over the unit just after it. The first call may have to compile."""
    function()
    return np.median([best(1, function)[0] / best(10, unit(12_960))[0] for _ in range(repeats)])


@benchmark
def drift():
    lc = rf.read(SHARED / "psls" / "psls_24cam.hdf5")
    methods = ("mean", "republic", "republic-map")
    one, *times = best(7, unit(len(lc[0])), *(partial(lc.correct, method) for method in methods))
    print("the PSLS star, in units:", *(f"{method} {t / one:.0f}" for method, t in zip(methods, times, strict=True)))


@benchmark
def survey_job():
    """Drift, mask updates and learned trends: the job that users run."""
    switches = {"stagger": True, "gaps": 0.02, "cosmic_rays": 1e-3, "drift": 0.002, "mask_updates": 2}
    survey = rf.simulate("plato", n_stars=60, n_cadences=12_960, **switches)
    print(f"find_trends: {in_units(3, lambda: survey[:].find_trends()):.0f} units")  # a slice has learned nothing
    trends = survey.find_trends()
    for method in ("republic", "republic-map"):
        print(f"{method}: {in_units(5, partial(survey[:8].correct, method, trends, progress=False)) / 8:.0f} a star")
    print(f"survey[i], which builds 24 light curves: {in_units(5, lambda: survey[0]):.0f} units")
    data = np.load(SHARED / "plato-fields" / "psls-masks.npz")
    errors = np.broadcast_to(1e-6 * data["noise_ppm"][..., None], data["systematics_ppm"].shape)
    flux = np.random.default_rng(0).normal(1 + 1e-6 * data["systematics_ppm"], errors)
    survey = rf.Survey.from_arrays(data["time"], flux, errors, columns={"mask_update": data["mask_update"]})
    print(f"psls-masks, with learning: {in_units(3, lambda: survey[:].correct(progress=False)) / 48:.0f} units a star")


@benchmark
def building():
    """Against the quickest correction: the trends are known, and not learned."""
    drifting = {"stagger": True, "gaps": 0.02, "drift": 0.002, "mask_updates": 2}
    for label, simulator, options in (
        ("the paper's scene", "plato", {}),
        ("a quarter at 600 s", "plato", drifting | {"n_cadences": 12_960}),
        ("four quarters", "plato", {"n_cameras": 12, "n_quarters": 4, "stagger": True, "partial_coverage": True}),
        ("three nights", "ngts", {}),
    ):
        scene = rf.simulate(simulator, n_stars=8, **options)
        build = partial(rf.Survey.from_lightcurves, list(scene))
        ours, correcting = best(3, build, partial(scene.correct, trends=scene.truth.trends, progress=False))
        print(f"{label}: from_lightcurves takes {ours / correcting:.2f} of the time of correcting its stars")


@benchmark
def first_use():
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
        line = "correct", SHARED / "psls" / "psls_24cam.hdf5", "-o", Path(folder) / "star.fits", "--overwrite"
        first, second = command(*line)[0], command(*line)[0]
    print(f"the first command takes {first / second:.1f} times as long as the next, or {first - second:.0f} s more")


@benchmark
def joining():
    found = {}
    for n in (8, 32):
        lc = one_star(n_cadences=2160, n_quarters=n, weight_range=0, levels=0.01, drift=2e-3, mask_updates=2)[0]
        found[n] = *best(2, lc.correct, partial(lc.correct, "republic-map")), peak(partial(lc.correct, "republic-map"))
        print(f"{n} quarters: republic-map takes {found[n][1] / found[n][0]:.2f} times as long as republic")
    print(
        "32 quarters against 8: {:.1f} times the time, and {:.1f} times the memory".format(
            *np.divide(found[32], found[8])[1:]
        )
    )
    lc = one_star(n_cadences=12_960, n_quarters=8, weight_range=0, levels=0.01, drift=2e-3, mask_updates=2)[0]
    print(f"two years at 600 s: extra memory {peak(partial(lc.correct, 'republic-map')) / 1e6:.0f} MB")


@benchmark
def tenfold():
    """Ten times the data, with republic-map."""
    drifting = {"n_cameras": 12, "weight_range": 0, "drift": 2e-3, "mask_updates": 2}
    makers = {
        "cadences": lambda n: one_star(n_cadences=4000 * n, **drifting)[0],
        "quarters": lambda n: one_star(n_cadences=540, n_quarters=2 * n, levels=0.01, **drifting)[0],
        "nights": lambda n: rf.simulate("ngts", n_stars=1, n_cameras=4, n_cadences=300, n_nights=10 * n)[0],
    }
    for name, make in makers.items():
        few, many = best(2, *(partial(make(n).correct, "republic-map") for n in (1, 10)))
        print(f"ten times the {name} take {many / few:.1f} times as long ({few:.2f} s)")


@benchmark
def many_cameras():
    drifting = {"n_cadences": 4000, "drift": 2e-3, "mask_updates": 2}
    for label, n_trends, options in (
        ("four trends, K = 1000", 4, {}),
        ("four trends, K = 12960", 4, {"n_cadences": 12_960}),
        ("drift alone", 0, drifting | {"weight_range": 0}),
        ("drift and four trends", 4, drifting | {"weight_range": 0.05}),
        ("seven trends", 7, drifting),
    ):
        stars = [one_star(n_cameras=n, **options) for n in (24, 96)]
        jobs = [partial(lc.correct, "republic-map", trends[..., :n_trends] if n_trends else []) for lc, trends in stars]
        few, many = best(3, *jobs)
        print(f"{label}: 96 cameras take {many / few:.0f} times as long as 24")


@benchmark
def small_tables():
    with tempfile.TemporaryDirectory() as folder:
        rows = np.c_[2460000.5 + np.arange(300) / 1440, np.random.default_rng(0).normal(1, 1e-3, (300, 5))]
        for n in range(800):
            (path := Path(folder, "field", f"star{n // 4}", f"cam{n % 4}.csv")).parent.mkdir(
                parents=True, exist_ok=True
            )
            np.savetxt(path, rows, "%.6f", ",", header="BJD,flux,flux_err,airmass,fwhm,sky", comments="")
        one, reading = best(20, unit(12_960), partial(rf.read, path))
        importing = command("import", Path(folder, "field"), "-o", Path(folder, "field.zarr"))[0]
    print(f"a table of 300 rows: {reading / one:.1f} units; importing 800: {importing / 800 / one:.1f} units each")


@benchmark
def reproduce():
    with tempfile.TemporaryDirectory() as folder:
        seconds, one = command("reproduce", "-o", folder)[0], best(30, unit(12_960))[0]
    print(f"{seconds / one:.0f} units ({seconds:.0f} s, with {os.cpu_count()} cores)")


@benchmark
def memory():
    for options in ({}, {"stagger": True, "drift": 2e-3, "mask_updates": 2}):
        lc, trends = one_star(n_cadences=QUARTER, **options)
        lc, trends = rf.MultiCameraLightCurve(list(lc)), trends[..., :4].copy()  # as from files: no survey's grid
        size = trends.nbytes + sum(len(camera.colnames) * camera.flux.nbytes for camera in lc)
        print(f"{options}: extra memory {peak(partial(lc.correct, trends=trends)) / size:.2f} of the input")


@benchmark
def eight_quarters():
    lc, trends = one_star(n_cadences=QUARTER, n_quarters=8, stagger=True, levels=0.01)
    lc = rf.MultiCameraLightCurve(list(lc))  # as from files: no survey's grid
    joined = partial(lc.correct, "republic-map", trends)
    size = trends.nbytes + sum(3 * camera.flux.nbytes for camera in lc)
    seconds, memory = best(1, joined)[0], peak(joined)
    print(
        f"{seconds:.0f} s; extra memory {memory / 1e9:.2f} GB, {memory / size:.2f} of the {size / 1e9:.2f} GB of input"
    )


def write_rows(path, rows):
    import pandas as pd

    cadence, camera = np.divmod(np.arange(rows), 24)
    flux = np.random.default_rng(0).normal(1, 5e-4, rows).round(7)
    pd.DataFrame({"bjd": (2461000 + cadence / 3456).round(7), "flux": flux, "camera": camera}).to_csv(path, index=False)
    return best(2, lambda: rf.read(path))[0], peak(lambda: rf.read(path)), path.stat().st_size


@benchmark
def reading():
    with tempfile.TemporaryDirectory() as folder:
        small, large = (write_rows(Path(folder) / "rows.csv", rows) for rows in (750_000, 7_500_000))
    print(f"7.5 million rows: {large[0]:.1f} s, and {large[1] / large[2]:.1f} times the file's size in memory")
    print(f"ten times the rows: {large[0] / small[0]:.1f} times the time, {large[1] / small[1]:.1f} times the memory")


def run_field(folder, n_stars, *runs, **options):
    field, out = Path(folder) / "field.zarr", Path(folder) / "out.zarr"
    rf.simulate("plato", lazy=True, n_stars=n_stars, **options).write(field, overwrite=True)
    return [command("correct", field, "-o", out, "--overwrite", *run) for run in runs]


@benchmark
def scaling():
    with tempfile.TemporaryDirectory() as folder:
        (small,), (large,) = (run_field(folder, n_stars, ()) for n_stars in (1000, 10_000))
    print(f"10,000 stars against 1,000: {large[0] / small[0]:.1f} times the time ({large[0]:.0f} s), ", end="")
    print(f"{large[1] / small[1]:.2f} times the peak memory ({large[1] / 1e6:.0f} MB)")


@benchmark
def workers():
    with tempfile.TemporaryDirectory() as folder:
        one, two = run_field(folder, 4000, ("--workers", 1), ("--workers", 2), cosmic_rays=2e-4)
    print(f"4,000 stars: two workers are {one[0] / two[0]:.2f} times as fast as one ({one[0]:.0f} s)")


def store_to_store(survey, trends):
    """Seconds a star, and the seconds that learning took."""
    with tempfile.TemporaryDirectory() as folder:
        survey.write(Path(folder) / "field.zarr")
        stored, start = rf.Survey.open(Path(folder) / "field.zarr"), time.perf_counter()
        trends, learned = trends or stored.find_trends(), time.perf_counter()
        stored.correct(trends=trends, output=Path(folder) / "out.zarr", progress=False)
    return (time.perf_counter() - learned) / len(survey), learned - start


@benchmark
def field():
    """With staggered groups, partial coverage, gaps, cosmic rays and unequal noise."""
    switches = {"stagger": True, "partial_coverage": True, "gaps": 0.02, "cosmic_rays": 1e-4, "brightness": 3}
    survey = rf.simulate("plato", n_stars=24, n_cadences=12_960, **switches)
    ours = in_units(9, lambda: survey.correct(trends=survey.truth.trends, progress=False))
    print(f"in memory, K = 12960: {ours / len(survey):.1f} units a star")
    for label, more in (("trends known", {}), ("mask updates, trends learned", {"mask_updates": 2})):
        hours = 0
        for n_cadences, n_stars, in_field in ((12_960, 120, 158_000), (QUARTER, 12, 11_000)):
            survey = rf.simulate("plato", lazy=True, n_stars=n_stars, n_cadences=n_cadences, **switches, **more)
            each, learning = store_to_store(survey, None if more else survey.truth.trends)
            hours += (each * in_field + learning) / 3600
            print(f"K = {n_cadences}: {each:.3f} s a star, after {learning:.0f} s of learning", flush=True)
        print(f"{label}: estimate for one quarter of one field, {hours:.1f} core-hours")


@benchmark
def cameras():
    stars = [one_star(n_cameras=n, n_cadences=4000, drift=2e-3) for n in (6, 12, 24, 48)]
    times = best(5, *(partial(lc.correct, trends=trends) for lc, trends in stars))
    print(f"12, 24 and 48 cameras take {np.round(times[1:] / times[0], 1)} times as long as 6 ({times[0]:.3f} s)")


@benchmark
def likelihood():
    stars = [rf.simulate("ngts", n_stars=1, n_cameras=4, n_cadences=500, n_nights=n)[0] for n in (1, 20, 200)]
    one, few, many = best(30, *(partial(lc.fit().log_likelihood, np.ones_like) for lc in stars))
    print(f"one night: {1e3 * one:.2f} ms a call; 200 nights take {many / few:.1f} times as long as 20")


@benchmark
def locking():
    from republic_fw.survey.stores.holding import held

    def hold(path):
        with held(path):
            pass

    with tempfile.TemporaryDirectory() as folder:
        ((run, _),) = run_field(folder, 1000, ())
        print(f"holding a store: {best(5, partial(hold, Path(folder) / 'out.zarr'))[0] / run:.4%} of 1,000 stars' run")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rf.RepublicWarning)
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"--- {name}", flush=True)
        BENCHMARKS[name]()
