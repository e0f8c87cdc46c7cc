"""The figures of docs/validation-transits.md. Needs ../shared/data.

Name a measure, and if it is simulated, perhaps its first seed and the number of scenes: ``troubles 0 60``.
"""

import json
import sys
import time
import warnings
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import numpy as np
from republic_fw_transit import fit_transit, search

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from helpers import DATA, measures, real_nights

import republic_fw as rf

# Days, for the nights that published.json lacks.
PERIODS = {
    "toi5671": 3.30783,  # the observers' own fit, in jpdeleon/toi5671
    "iras04125": 8.834978,  # Barber et al. 2024, second-hand
    "kepler1627": 7.2028038,  # Bouma et al. 2022, second-hand
    "lspm1112": 41.0326,  # VSX, second-hand
    "toi5634": 2.2035,  # its three nights' middles lie 48 and 176 of these apart
    "v1298tau-230730": 24.1396,  # planet b: David et al. 2019, through the Open Exoplanet Catalogue
    "v1298tau-231202": 8.24958,  # planet c: the same
}


@cache
def planets():
    return json.loads((DATA / "nights" / "published.json").read_text())


def timed(*arguments, **options):
    """A fit, and its seconds of CPU."""
    start = time.process_time()
    return fit_transit(*arguments, progress=False, **options), time.process_time() - start


@cache
def blind_fits():
    """Each night with nothing given but its period."""
    periods = PERIODS | {name: planet["period"][0] for name, planet in planets().items()}
    return {name: timed(lc, periods.get(name) or periods[name.split("-")[0]]) for name, lc, *_ in real_nights()}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def nights():
    """Which nights warn, and how long they take."""
    for name, (result, seconds) in blind_fits().items():
        print(f"{name}: {result.significance:.1f} sigma, {seconds:.1f} s", *result.warnings, sep="\n    ")
    results, seconds = zip(*blind_fits().values(), strict=True)
    warned = sum(bool(result.warnings) for result in results)
    print(f"{warned} of {len(results)} warn; median {np.median(seconds):.1f} s, worst {max(seconds):.1f} s")


def published():
    """Each night less the published values, over both errors. A published value without an error counts as exact."""
    scores = []
    for name, (result, _) in blind_fits().items():
        if not (planet := planets().get(name.split("-")[0])):
            continue
        (epoch, epoch_err), (period, period_err) = planet["epoch"], planet["period"]
        epoch -= 2400000 * (result["middle"].value < 2e6)
        cycles = round((result["middle"].value - epoch) / period)
        middle = epoch + cycles * period, np.hypot(epoch_err or 0, cycles * (period_err or 0))
        known = {"middle": middle, "radius_ratio": planet["radius_ratio"], "duration": planet["duration"]}
        scores.append([(result[n].value - one[0]) / np.hypot(result[n].error, one[1] or 0) for n, one in known.items()])
        late = f"late {86400 * (result['middle'].value - middle[0]):.0f} ± {86400 * result['middle'].error:.0f} s"
        values = (f"{n} {result[n].value:.4f} ± {result[n].error:.4f} ({known[n][0]})" for n in list(known)[1:])
        print(name, late, *values, "z", np.round(scores[-1], 1))
    for name, z in zip(("middle", "radius_ratio", "duration"), np.abs(scores).T, strict=True):
        print(f"{name}, {len(z)} nights: rms z {rms(z):.2f}, median {np.median(z):.2f}, worst {z.max():.1f}")


def troubles(first=0, count=60):
    """Simulated nights under cloud, bad frames, scintillation, rising noise or a flare."""
    measure = measures("random_transits")
    rows = np.array([measure.measure(seed) for seed in range(first, first + count)])
    kinds = np.arange(first, first + count) % len(measure.TROUBLES)
    for name, own in [*((name, rows[kinds == n]) for n, name in enumerate(measure.TROUBLES)), ("all", rows)]:
        found = {key: round(float(value), 2) for key, value in measure.summary(own).items()}
        print(f"{name}: {found}, warned {own[:, 3].mean():.2f}")


def space(first=0, count=6):
    """A planet of a spotted star, in two quarters of 12 cameras at 600 s."""
    measure, rows = measures("plato_planets"), []
    _, _, period, radius, duration, _ = measure.PLANETS["spotted"]
    for seed in range(first, first + count):
        lc, shape, middle = measure.planet("spotted", seed, step=1 / 144)
        result, seconds = timed(lc, (period, 0.01))
        epoch = middle + period * round((result["epoch"].value - middle) / period)
        truth = {"epoch": epoch, "period": period, "radius_ratio": radius, "duration": duration}
        truth["depth"] = 1 - shape(np.array([middle]))[0]
        rows.append([(result[name].value - true) / result[name].error for name, true in truth.items()])
        errors = f"depth ± {1e6 * result['depth'].error:.0f} ppm, radius ± {result['radius_ratio'].error / radius:.1%}"
        print(f"seed {seed}: {seconds:.0f} s, {errors}, z", np.round(rows[-1], 1), *result.warnings, flush=True)
    print("rms z:", {name: round(rms(z), 2) for name, z in zip(truth, np.transpose(rows), strict=True)})


def noise(first=0, count=100):
    """How often white noise passes for a transit."""
    made = measures("made_up")
    scenes = (
        made.night(lambda time, band: 1 + 0 * time, bands="gr", seed=seed) for seed in range(first, first + count)
    )
    found = np.array([timed(lc, 3.0, steps=10)[0].significance for lc in scenes])
    print(f"{np.sum(found >= 3)} of {count} are detections; {np.mean(found > 1):.0%} are over 1 sigma")


def contacts(first=0, count=40):
    """A flare or a spot crossing, of 0.2 to 0.8 depths, on the ingress or the egress."""
    made = measures("made_up")
    rows = []
    for seed in range(first, first + count):
        rng = np.random.default_rng(seed)
        at = made.MID + rng.choice([-1, 1]) * rng.uniform(0.028, 0.042)
        height = rng.uniform(0.002, 0.008)
        length = rng.uniform(0.002, 0.008)

        def signal(time, band, at=at, height=height, length=length, flare=seed % 2):
            age = (time - at) / length
            return made.transit(time) + height * (np.exp(-np.abs(age)) * (age > 0) if flare else np.exp(-2 * age**2))

        lc = made.night(signal, rng.uniform(7e-4, 2e-3), seed=seed)
        result, _ = timed(lc, 3.0, limb_darkening=(0.4, 0.2), steps=150)
        warned = any("converged" not in text for text in result.warnings)
        rows.append((abs(result["middle"].value - made.MID) / result["middle"].error, warned))
    for kind, parity in (("spots", 0), ("flares", 1)):
        z, warned = np.transpose(rows[(first + parity) % 2 :: 2])
        wrong = f"{np.sum(z > 4)} over 4, {np.sum((z > 4) & (warned == 0))} in silence"
        print(f"{len(z)} {kind}: median z {np.median(z):.1f}, worst {z.max():.1f}; {wrong}; {warned.sum():.0f} warn")


def second(first=0, count=20):
    """A transit on its ephemeris, and another planet's, 1.1 to 2 times as large, 2.5 to 5 hours away."""
    made = measures("made_up")
    scores = []
    for seed in range(first, first + count):
        rng = np.random.default_rng(seed)
        radius = rng.uniform(0.06, 0.12)
        away = rng.choice([-1, 1]) * rng.uniform(0.11, 0.2)
        other = (radius * rng.uniform(1.1, 2), made.MID + away, rng.uniform(0.05, 0.1))

        def signal(time, band, radius=radius, other=other):
            return made.transit(time, radius) * made.transit(time, *other)

        lc = made.night(signal, bands="gr", seed=seed, start=made.MID + away / 2 - 0.2, n=200, step=0.002)
        result, _ = timed(lc, (3.0, 1e-5), epoch=(made.MID - 300, 1e-3), steps=120)
        truth = {"middle": made.MID, "radius_ratio": radius}
        scores.append(max(abs(result[name].value - true) / result[name].error for name, true in truth.items()))
    print(f"The larger z of mid-time and radius: median {np.median(scores):.1f}, worst {max(scores):.1f}")


def unequal(first=0, count=12):
    """Three nights of one camera, whose last transit is as deep as the others, or 25% deeper."""
    made = measures("made_up")
    for deeper in (1, 1.25):
        said = Counter()
        scores = []
        for seed in range(first, first + count):
            radii = 0.1 * np.sqrt([1, 1, deeper])
            nights = [
                made.night(lambda t, band, r=r: made.transit(t, r), 1e-3, "r", 3 * seed + n, 2460500.5 + 3 * n)
                for n, r in enumerate(radii)
            ]
            result, _ = timed(nights, 3.0, limb_darkening=(0.4, 0.2), steps=60)
            said.update(words for words in ("agree", "may differ", "differ") if f"transits {words}" in result.explain())
            truth = [1 - made.transit(np.array([made.MID]), radius)[0] for radius in radii]
            scores.extend((result.transits["depth"] - truth) / result.transits["depth_err"])
        print(f"{deeper}: {dict(said)}; each depth's z: rms {rms(scores):.2f}, worst {np.abs(scores).max():.1f}")


def field(first=0, count=120, method="republic-map"):
    """The search on PLATO stars that hold a planet, a binary, a blend or nothing."""
    measure = measures("plato_search")
    trends = rf.trend_provider("steps", drift=2) if method == "pdc-ls" else None
    passed = defaultdict(list)
    seconds = []
    for seed in range(first, first + count):
        lc, kind, period = measure.scene(seed)
        start = time.process_time()
        table = search(lc, method=method, trends=trends)
        seconds.append(time.process_time() - start)
        periods = table["period"][table["verdict"] == "candidate"]
        passed[kind].append(any(abs(periods / period - 1) < 0.01) if kind == "planet" else len(periods) > 0)
        passed["any other period"].append(any(abs(periods / period - 1) >= 0.01))
        if passed[kind][-1] != (kind == "planet") or passed["any other period"][-1]:
            print(f"seed {seed}: {kind} at {period:.3f} d", *table.pformat(max_width=-1), sep="\n", flush=True)
    print(method, {kind: f"{sum(own)} of {len(own)}" for kind, own in passed.items()})
    print(f"CPU seconds: median {np.median(seconds):.1f}, mean {np.mean(seconds):.1f}, worst {max(seconds):.1f}")


def _system(kind, time, rng):
    """The flux less 1 that some companions or pulsations give, and the periods of the planets."""
    period = np.exp(rng.uniform(np.log(1.5), np.log(12)))
    epoch = rng.uniform(0, period)
    depth = np.exp(rng.uniform(np.log(3e-4), np.log(1e-2)))

    def dips(depth, period=period, phase=0.0):
        duration = 0.07 * period ** (1 / 3)
        return measures("made_up").transit(time, np.sqrt(depth), epoch + phase * period, duration, 0.3, period) - 1

    if kind == "two planets":
        other = period * rng.uniform(1.3, 2.6)
        return dips(depth) + dips(rng.uniform(3e-4, 1e-3), other, rng.random()), [period, other]
    if kind == "hot Jupiter":
        return dips(0.01) + dips(rng.uniform(1e-4, 6e-4), phase=0.5), [period]
    if kind == "eccentric binary":
        return dips(3 * depth) + dips(depth * rng.uniform(1, 2.5), phase=rng.uniform(0.25, 0.45)), []
    if kind == "deep binary":
        return dips(0.15) + dips(rng.uniform(0.01, 0.1), phase=0.5) - 0.003 * np.cos(
            4 * np.pi * (time - epoch) / period
        ), []
    if kind == "glitches":
        starts = rng.uniform(time[0], time[-1], (4, 1))
        return -(depth * rng.uniform(0.3, 1, (4, 1)) * (abs(time - starts) < rng.uniform(0.02, 0.15, (4, 1)))).sum(
            0
        ), []
    phase = 2 * np.pi * time / np.exp(rng.uniform(np.log(0.1), np.log(5)))
    return sum(depth * rng.uniform(0.3, 1) ** n / n**2 * np.sin(n * phase + rng.uniform(0, 6)) for n in (1, 2, 3)), []


def systems(first=0, count=60):
    """The search on one quarter of six cameras, for stars that hold more than one planet or nothing."""
    measure = measures("plato_planets")
    kinds = ("two planets", "hot Jupiter", "eccentric binary", "deep binary", "glitches", "pulsator")
    right = defaultdict(list)
    for seed in range(first, first + count):
        rng = np.random.default_rng([seed, 9])
        kind = kinds[seed % len(kinds)]
        seen = measure.instrument(seed, 6, 1)
        flux, periods = _system(kind, seen.time, rng)
        table = search(measure.observe(seen, measure.sun(seen.time, rng) + flux))
        found = np.sort(table["period"][table["verdict"] == "candidate"])
        right[kind].append(len(found) == len(periods) and np.allclose(found, periods, rtol=0.01))
        if not right[kind][-1]:
            print(f"seed {seed}: {kind} {np.round(periods, 3)}", *table.pformat(max_width=-1), sep="\n", flush=True)
    print("Just the planets are candidates:", {kind: f"{sum(own)} of {len(own)}" for kind, own in right.items()})


def platosim(first=0, count=12):
    """The search on two years from PlatoSim, with nothing, a planet, or a binary on the star's own neighbour."""
    measure = measures("platosim_years")
    data = measure.load(DATA / "plato-fields" / "platosim-years.npz")
    stars = measure.possible(data, 5e-4)[first : first + count]
    for kind, depths in {"nothing": {}, "planet": {"planet": 5e-4}, "blend": {"binary": 5e-4}}.items():
        curves = list(measure.light_curves(data, measure.field(data, **depths)[0]))
        verdicts = Counter()
        for i in stars:
            table = search(curves[i], min_period=5)
            period = np.random.default_rng(i).uniform(15, 25)
            own = (abs(table["period"] / period - 1) < 0.01) & bool(depths)
            verdicts.update(table["verdict"][own].tolist())
            verdicts["false candidates"] += int(np.sum(table["verdict"][~own] == "candidate"))
            if any(table["verdict"][~own] == "candidate") or (depths and not own.any()):
                print(f"star {i}: {kind} at {period:.3f} d", *table.pformat(max_width=-1), sep="\n", flush=True)
        print(f"{len(stars)} stars with {kind}: {dict(verdicts)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rf.RepublicWarning)
    globals()[sys.argv[1]](*(int(word) if word.isdigit() else word for word in sys.argv[2:]))
