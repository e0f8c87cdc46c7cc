"""The figures of docs/validation.md that ``republic-fw reproduce`` does not give. Needs ../shared/data."""

import sys
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from helpers import (
    DATA,
    FIELDS,
    LIBRARIES,
    depth_errors,
    error,
    excess,
    measures,
    plato_field,
    psls,
    real_nights,
    standard_scene,
    wasp43,
    wasp43_cameras,
)

import republic_fw as rf
from republic_fw.paper.measures import measure

scene = standard_scene.__wrapped__


def methods():
    survey = scene("kepler-q10", 300, seed=1)
    joint, sysrem = survey.find_trends("joint"), survey.find_trends("sysrem")
    for method in ("mean", "pdc-ls", "sysrem", "republic", "republic-map"):
        run = measure(survey[:100], method, sysrem if method == "sysrem" else joint)
        print(f"{method}: excess {run.excess:.2f}, kept {run.kept:.2f}")


def seeds():
    for library in LIBRARIES:
        rows = []
        for seed in range(11, 19):
            plain, variable = scene(library, seed=seed), scene(library, 200, seed, variability=10)
            field = scene(library, 300, seed, shared_trend=True)
            shared, others = field[:100], field[100:]
            joint, pca = (shared.find_trends(name, n_trends=4) for name in ("joint", "pca"))
            known, by_joint, by_pca = (excess(shared, trends=trends, stars=100) for trends in (None, joint, pca))
            large = scene(library, 1000, seed)
            rows.append(
                {
                    **{
                        f"known, {n} cameras": excess(scene(library, seed=seed, n_cameras=n), stars=100)
                        for n in (6, 12, 24)
                    },
                    "pca, 1000 stars": excess(large, trends=large.find_trends("pca"), stars=100),
                    "joint, 100 stars": excess(plain, trends=plain.find_trends("joint"), stars=100),
                    "joint, variable": excess(variable, trends=variable.find_trends("joint", n_trends=4), stars=100),
                    "fit_gain": excess(scene(library, 60, seed, variability=10, dilution=0.2), fit_gain=True),
                    "map, shared, known": excess(shared, "republic-map", stars=100),
                    "map, shared, joint": excess(shared, "republic-map", joint, stars=100),
                    "noisy over identical": excess(
                        scene(library, 100, seed, shared_trend=True, shared_noise=5e-5), stars=100
                    )
                    / known,
                    "joint over known": by_joint / known,
                    "joint over pca, same stars": by_joint / by_pca,
                    "known over pca, same stars": known / by_pca,
                    "joint over pca, other stars": excess(others, trends=joint, stars=200)
                    / excess(others, trends=pca, stars=200),
                }
            )
        for name in rows[0]:
            print(library, name, *(f"{row[name]:.2f}" for row in rows), flush=True)


def report(label, rows):
    """Rows of (ratio, other), and their geometric means."""
    ratio, other = np.transpose(rows)
    overall = np.exp(np.log(rows).mean(0))
    print(f"{label}: {ratio.round(2)} overall {overall[0]:.2f}; {other.round(2)} overall {overall[1]:.2f}", flush=True)


def nights():
    """Scatter and depth, over those of the mean."""
    for method in ("pdc-ls", "republic", "republic-map"):
        report(method, [measure(lc.correct(method)) / measure(lc.correct("mean")) for lc, measure in real_nights()])
    lc, names = wasp43_cameras(divided=True), ["x", "y", "airmass", "time", "sum"]
    scatter = [wasp43("republic", lc, columns)[1] for n in range(1, 6) for columns in combinations(names, n)]
    print(f"WASP-43, divided: the worst choice of trends gives {max(scatter) / wasp43('mean', lc, None)[1]:.2f}")
    for method in ("mean", "republic", "republic-map"):
        print("WASP-43, raw, {}: depth {:.2%}, scatter {:.6f}".format(method, *wasp43(method)))


def spoil(flux, errors):
    """Three gaps of two days in all cameras, one in each alone, and cosmic rays of 10 to 100 sigma in 0.1%."""
    rng, flux, width = np.random.default_rng(0), flux.copy(), flux.shape[2] // 45
    flux += errors * (rng.random(flux.shape) < 1e-3) * 10 ** rng.uniform(1, 2, flux.shape)
    for cameras in [slice(None)] * 3 + list(range(flux.shape[1])):
        flux[:, cameras, (start := rng.integers(flux.shape[2])) : start + width] = np.nan
    return flux


def fields():
    """Ratio and z, one star at a time."""
    steps = rf.trend_provider("steps", drift=2)
    runs = [("republic", None, False, None), ("republic", "steps", False, None), ("republic", None, False, spoil)]
    runs += [("pdc-ls", steps, slow, None) for slow in (False, True)]
    runs += [("republic-map", None, slow, change) for change in (None, spoil) for slow in (False, True)]
    for method, trends, slow, change in runs:
        rows = [plato_field(f, lambda lc, m=method, t=trends: lc.correct(m, t), slow, spoil=change) for f in FIELDS]
        report(f"{method}{', steps' * bool(trends)}{', slow' * slow}{', gaps and rays' * bool(change)}", rows)


def surveys():
    """Ratio and z of whole fields, with no options."""
    plato = measures("plato_fields")
    for slow, bare in ((False, False), (True, False), (False, True)):
        rows = {"republic": [], "republic-map": []}
        for path in (DATA / "plato-fields" / f"{name}.npz" for name in FIELDS):
            time, flux, errors, updates, truth = plato.field(path, slow, 0)
            known = {"columns": {"mask_update": updates}, "stars": {"magnitude": np.load(path)["magnitude"]}}
            survey = rf.Survey.from_arrays(time, flux, errors, **{} if bare else known)
            for method, own in rows.items():
                result = survey.correct(method, progress=False)
                own.append(plato.ratio_and_z(result.flux, result.flux_err, flux, errors, truth))
        for method, own in rows.items():
            report(f"{method}, as a survey{', slow' * slow}{', bare arrays' * bare}", own)


def transits():
    transit, rows = measures("night_scatter"), []
    for (lc, judge), shape in zip(real_nights(), transit.NIGHTS.values(), strict=True):
        plain = judge(lc.correct("mean"))
        star = lc.fit().given(lambda time, s=shape, d=plain[1]: 1 - 1e-3 * d * transit.transit(time, *s))
        rows.append(judge(star) / plain)
    report("given", rows)
    for level in (0, 2e-4, 4e-4, 8e-4):
        (ours, z), (usual, usual_z) = depth_errors(range(1000, 1400), level=level) * [1e6, 1]
        print(f"red noise {level}: depth off by {ours:.0f} ppm, z {z:.2f}; least squares {usual:.0f}, {usual_z:.2f}")


def comparisons():
    raw = rf.read(DATA / "muscat2-wasp43")
    for label, lc in (("by hand", wasp43_cameras(divided=True)), ("differential", raw.differential())):
        print("WASP-43, {}: depth {:.2%}, scatter {:.6f}".format(label, *wasp43("republic", lc, None)))
    for n_stars, n_cameras in ((60, 6), (24, 3)):
        clear, cloudy = (rf.simulate("ngts", n_stars=n_stars, n_cameras=n_cameras, cloud=c) for c in (0, 0.005))
        results = (survey.correct(progress=False) for survey in (clear, cloudy, cloudy.differential()))
        errors = [np.median(list(map(error, result, clear.truth.flux))) for result in results]
        print(f"ngts, {n_stars} stars, {n_cameras} cameras: cloudy and divided", np.round(errors[1:] / errors[0], 2))


def star():
    lc, truth, systematics = psls()
    print(f"PSLS, true trends: {1e6 * error(lc.correct(trends=systematics), truth):.0f} ppm")
    for method in ("mean", "pdc-ls", "republic", "republic-map"):
        trends = rf.trend_provider("steps", drift=2) if method == "pdc-ls" else None
        kept = lc.injection_test(method, trends, periods=[26, 70], durations=0.2, amplitude=3e-4, plot=False)["kept"]
        print(f"PSLS, {method}: {1e6 * error(lc.correct(method, trends), truth):.0f} ppm, kept", kept.round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rf.RepublicWarning)
    for name in sys.argv[1:] or ("nights", "fields", "surveys", "transits", "comparisons", "star", "methods", "seeds"):
        globals()[name]()
