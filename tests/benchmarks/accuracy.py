"""The figures of docs/validation.md that ``republic-fw reproduce`` does not give. Needs ../shared/data."""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from helpers import LIBRARIES, error, excess, psls, standard_scene, wasp43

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


def real():
    for method in ("mean", "republic", "republic-map"):
        print("WASP-43, {}: depth {:.2%}, scatter {:.6f}".format(method, *wasp43(method)))
    lc, truth, systematics = psls()
    print(
        f"PSLS: mean {1e6 * error(lc.correct('mean'), truth):.0f}, true trends "
        f"{1e6 * error(lc.correct(trends=systematics), truth):.0f} ppm"
    )
    for drift in range(4):
        steps = rf.trend_provider("steps", drift=drift)
        for method in ("republic", "republic-map", "pdc-ls"):
            kept = lc.injection_test(method, steps, periods=[26, 70], durations=0.2, amplitude=3e-4, plot=False)["kept"]
            print(
                f"PSLS, drift={drift}, {method}: {1e6 * error(lc.correct(method, steps), truth):.0f} ppm, kept",
                np.round(kept, 2),
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rf.RepublicWarning)
    for name in sys.argv[1:] or ("methods", "seeds", "real"):
        {"methods": methods, "seeds": seeds, "real": real}[name]()
