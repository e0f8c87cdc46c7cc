"""The figures of docs/validation.md that ``republic-fw reproduce`` does not give. Needs ../shared/data."""

import sys
import warnings
from contextlib import suppress
from functools import partial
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
    scatter_and_depth,
    standard_scene,
    wasp43,
    wasp43_cameras,
    whole_error,
)

import republic_fw as rf
from republic_fw.paper.measures import measure

scene = standard_scene.__wrapped__
ALL = "nights changes scenes long depths planets binaries updates fields surveys years cycles transits comparisons star"
ALL += " rough platosim paper kept methods seeds"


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


def summary(values):
    overall = np.exp(np.log(values).mean())
    return (
        f"median {np.median(values):.2f}, overall {overall:.2f}, worst {np.max(values):.2f}, best {np.min(values):.2f}"
    )


def report(label, rows):
    """Rows of (ratio, z)."""
    ratio, z = np.transpose(rows)
    print(f"{label}: {summary(ratio)}; z {summary(z)}", flush=True)


def nights():
    """Scatter over that of the mean; and how far depths move, as a share of the mean's."""
    for method in ("pdc-ls", "republic", "republic-map"):
        rows, warned = [], 0
        for _, lc, shape, _ in real_nights():
            plain = scatter_and_depth(lc.correct("mean"), shape)
            with suppress(rf.RepublicError):  # pdc-ls needs columns
                rows.append(scatter_and_depth(star := lc.correct(method), shape) / plain)
                warned += bool(star.meta["WARNINGS"])
        scatter, depth = np.transpose(rows)
        others = np.exp(np.log(np.sort(scatter)[1:]).mean())
        print(f"{method}, {len(rows)} nights, {warned} warn: {summary(scatter)}, without the best {others:.2f}", end="")
        print(f"; depths move by {np.median(abs(depth - 1)):.3f}, at most {abs(depth - 1).max():.3f}", flush=True)
    lc, names = wasp43_cameras(divided=True), ["x", "y", "airmass", "time", "sum"]
    scatter = [wasp43("republic", lc, columns)[1] for n in range(1, 6) for columns in combinations(names, n)]
    print(f"WASP-43, divided: the worst choice of trends gives {max(scatter) / wasp43('mean', lc, None)[1]:.2f}")
    for method in ("mean", "republic", "republic-map"):
        print("WASP-43, raw, {}: depth {:.2%}, scatter {:.6f}".format(method, *wasp43(method)))


def fields():
    """Ratio and z, one star at a time."""
    for slow in (False, True):
        for method in ("pdc-ls", "republic", "republic-map"):
            report(
                f"{method}{', slow' * slow}",
                [plato_field(f, lambda lc, m=method: lc.correct(m), slow, 8) for f in FIELDS],
            )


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
                own.append(plato.ratio_and_z(result.flux, whole_error(result), flux, errors, truth))
        for method, own in rows.items():
            report(f"{method}, as a survey{', slow' * slow}{', bare arrays' * bare}", own)


def changes():
    measure = measures("night_changes")
    for method in ("republic", "republic-map"):
        pairs = (pair for _, lc, *_ in real_nights() for pair in measure.pairs(lc).values())
        print(
            method,
            f"moves by at most {max(measure.distance(*(lc.correct(method) for lc in two)) for two in pairs):.2f}",
        )


def depths():
    """The error of a known dip's depth over that of least squares with a line, and its z."""
    measure, peer = measures("night_depths"), measures("night_trial")
    methods = {
        "least squares": measure.usual_fit,
        "a Gaussian process in each camera": partial(peer.gaussian_fit, shared=False),
        "log_likelihood": measure.likelihood_fit,
    }
    found = np.array(
        [[measure.error_and_z(lc, shape, one) for one in methods.values()] for _, lc, shape, _ in real_nights()]
    )
    for name, (errors, z) in zip(methods, found.transpose(1, 2, 0), strict=True):
        print(f"{name}: {summary(errors / found[:, 0, 0])}; rms z {np.sqrt(np.mean(z**2)):.2f}, {sum(z > 2)} over 2")


def scenes(first=30000):
    measure = measures("random_scenes")
    rows = [row for seed in range(first, first + 400) for row in measure.measure(measure.build(measure.draw(seed)))]
    for method in measure.METHODS:
        print(method, summary([row["ratio"] for row in rows if row["method"] == method]))
        print({name: round(float(value), 3) for name, value in measure.summary(rows, method).items()}, flush=True)


def rough(first=3000):
    measure = measures("rough_scenes")
    made = [measure.scene(seed) for seed in range(first, first + 200)]
    for method in ("republic", "republic-map"):
        rows = np.array([measure.measure(one, method) for one in made])
        report(f"{method}, with {np.sum(rows > 3, 0)} over 3", rows)


def platosim():
    """All stars by their twelve cameras, and eight of them by the means of their four groups."""
    measure = measures("platosim_years")
    data = measure.load(DATA / "plato-fields" / "platosim-years.npz")
    for cycle in (False, True):
        flux, truth, periods = measure.field(data, cycle, seed=5, planet=3e-4)
        for method in ("pdc-ls", "republic", "republic-map"):
            stars = [lc.correct(method) for lc in measure.light_curves(data, flux)]
            found = np.array([star.flux.value for star in stars]), np.array([whole_error(star) for star in stars])
            print(method, "cycle" * cycle, measure.measure(data, *found, flux, truth, periods), flush=True)
        means, errors, updates = (own[:8].reshape(8, 4, 3, -1) for own in (flux, data["flux_err"], data["mask_update"]))
        groups = dict(data) | {"flux_err": np.linalg.norm(errors, axis=2) / 3, "mask_update": updates.any(2)}
        stars = [lc.correct("republic-map") for lc in measure.light_curves(groups, means.mean(2))]
        found = np.array([star.flux.value for star in stars]), np.array([whole_error(star) for star in stars])
        print("groups", measure.measure(groups, *found, means.mean(2), truth[:8], periods[:8]), flush=True)


def paper():
    """Some rows of ``republic-fw reproduce``, on 100 stars."""
    shared = {"shared_trend": True}
    runs = [({}, "republic"), ({}, "pdc-ls"), ({"n_cameras": 6}, "republic"), (shared, "republic")]
    for changes, method in [*runs, (shared, "republic-map"), (shared | {"shared_noise": 5e-5}, "republic")]:
        survey = scene("kepler-q10", 100, seed=1, **changes)
        run = measure(survey, method, survey.truth.trends)
        print(changes, method, f"{1e6 * run.scatter:.0f} {run.excess:.2f} {run.kept:.2f} {run.z:.2f}", flush=True)


def long():
    measure = measures("long_data")
    for name, one in measure.MEASURES.items():
        print(
            name, *(f"{measure.figure(one, method):.3g}" for method in ("mean", "republic", "republic-map")), flush=True
        )


def planets():
    """The error of a PLATO planet's depth in ppm, from `log_likelihood`."""
    measure = measures("plato_planets")
    for name in measure.PLANETS:
        errors, quoted = np.transpose([measure.depth(name, seed) for seed in range(100, 106)])
        print(f"{name}: rms {np.sqrt(np.mean(errors**2)):.1f}, median {np.median(abs(errors)):.1f}", end=", ")
        print(f"worst {abs(errors).max():.0f}; z {np.sqrt(np.mean((errors / quoted) ** 2)):.2f}", flush=True)


def binaries():
    """How many of eight dips `compare_cameras` flags at a chance of 0.001."""
    measure = measures("plato_planets")
    runs = [(24, False, 300), (6, False, 300), *((24, True, size) for size in (300, 150, 100))]
    for n_cameras, background, size in [*runs, *((6, True, size) for size in (1000, 500, 300))]:
        dips = (measure.dip_on_or_off_target(seed, background, 1e-6 * size) for seed in range(100, 108))
        chances = [type(lc)(list(lc)[:n_cameras]).fit().compare_cameras(model).scale_chance for lc, model in dips]
        kind = "binaries" if background else "planets"
        print(f"{n_cameras} cameras, {kind} of {size} ppm: {np.sum(np.array(chances) < 1e-3)}", flush=True)


def updates():
    """The share that is kept of a transit of 1,000 ppm and 13 hours, which starts at a mask update of six cameras."""
    measure, made_up, rows = measures("plato_planets"), measures("made_up"), []
    for seed in range(24):
        seen = measure.instrument(seed, 6, 1)
        if not seen.update.any():
            continue
        middle = seen.time[seen.update.sum(0).argmax()] + 0.25

        def lost(time, middle=middle):
            return 1e-3 * np.clip((0.27 - np.abs(time - middle)) / 0.02, 0, 1)

        star, dip = measure.sun(seen.time, np.random.default_rng(seed)), lost(seen.time)
        plain, lc = measure.observe(seen, star), measure.observe(seen, star - dip)
        kept = []
        for mask in (None, lambda time, middle=middle: np.abs(time - middle) > 0.3):
            before, after = (one.correct("republic-map", cadence_mask=mask).flux.value for one in (plain, lc))
            near = np.isfinite(before - after) & (np.abs(seen.time - middle) < 1.5)
            kept.append(np.polyfit(dip[near], (before - after)[near], 1)[0])
        size, width = made_up.scale_of(lc.fit(), lost)
        rows.append([*kept, size, (size - 1) / width])
    *shares, z = np.transpose(rows)
    for label, kept in zip(("republic-map", "with cadence_mask", "log_likelihood"), shares, strict=True):
        print(f"{label}, {len(rows)} stars: median {np.median(kept):.2f}, from {kept.min():.2f} to {kept.max():.2f}")
    print(f"z of log_likelihood: {np.sqrt(np.mean(z**2)):.2f}")


def years():
    measure = measures("two_years")
    for cycle in (False, True):
        time, quarter, flux, errors, updates, truth, periods = measure.field(DATA / "plato-fields/two-years.npz", cycle)
        curves, plain = measure.light_curves(time, quarter, flux, errors, updates), measure.plain(quarter, flux, errors)
        for method in ("pdc-ls", "republic", "republic-map"):
            stars = [lc.correct(method) for lc in curves]
            found = np.array([star.flux.value for star in stars])
            found_err = np.array([whole_error(star) for star in stars])
            result = measure.measure(found, found_err, time, quarter, flux, errors, truth, periods)
            worst = np.max((found - truth).std(1) / (plain - truth).std(1))
            print(
                method,
                "cycle" * cycle,
                *(f"{name} {value:.2f}" for name, value in result.items()),
                f"worst {worst:.2f}",
                flush=True,
            )


def kept():
    """The share of a signal that survives two years of PSLS."""
    measure = measures("two_years")
    curves = measure.light_curves(*measure.field(DATA / "plato-fields/two-years.npz", True)[:5])
    tests = (
        lc.injection_test(("republic", "republic-map"), periods=[25, 50, 90, 180, 365], durations=1, plot=False)
        for lc in curves[:6]
    )
    kept = np.array([test["kept"] for test in tests])
    print(
        "kept at 25, 50, 90, 180 and 365 d, and of transits:",
        np.median(kept, 0).round(2),
        "worst",
        kept.min(0).round(2),
    )


def cycles():
    """The share of the changes from quarter to quarter that is kept, with and without a field's prior."""
    scene = {"n_stars": 40, "n_cameras": 12, "n_quarters": 8, "n_cadences": 270, "noise": 1e-4, "weight_range": 0}
    scene |= {"variability": 0, "transits": False, "levels": 0.01, "spots": 5e-4, "cycle": 1e-3}
    for drift, updates in ((1e-3, 0), (3e-3, 2)):
        survey = rf.simulate("plato", drift=drift, mask_updates=updates, **scene)
        truth = survey.truth.flux.reshape(40, 8, -1).mean(2)
        truth -= truth.mean(1, keepdims=True)
        for label, trends in (("alone", []), ("as a survey", None)):
            flux = survey.correct("republic-map", trends, progress=False).flux
            kept = np.vecdot(flux.reshape(40, 8, -1).mean(2) - 1, truth) / np.vecdot(truth, truth)
            errors = 1e6 * (flux - survey.truth.flux).std(1)
            print(f"{updates} updates, {label}: kept {np.median(kept):.2f}, at worst {kept.min():.2f}", end="; ")
            print(f"error {np.median(errors):.0f} ppm, at worst {errors.max():.0f}", flush=True)


def transits():
    for level in (0, 2e-4, 4e-4, 8e-4):
        (ours, z), (usual, usual_z) = depth_errors(range(1000, 1100), level=level) * [1e6, 1]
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
    for name in sys.argv[1:] or ALL.split():
        globals()[name]()
