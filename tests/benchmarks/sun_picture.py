"""Draw the manual's picture of the Sun: ``python tests/benchmarks/sun_picture.py``. Needs ../shared/data."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import republic_fw as rf

ROOT = Path(__file__).resolve().parents[2]
SUN = ROOT.parent / "shared" / "data" / "long" / "sun"
DOTS = {"marker": ".", "markersize": 1, "linestyle": "", "alpha": 0.6}


def year(jd):
    return 2000 + (jd - 2451545) / 365.25


def less_the_composite(time, flux):
    """In ppm, as means over 81 days."""
    known = pd.read_csv(SUN / "references.csv", index_col="jd")["cpmdf"].dropna()
    left = pd.Series(flux - np.interp(time, known.index, known) / known.mean(), time)
    left = left[known.index[0] : known.index[-1]]
    return 1e6 * left.groupby(left.index // 81 * 81).mean()


def main():
    warnings.simplefilter("ignore")
    lc, figure = rf.read(sorted(SUN.glob("*.txt")), flux="Value"), Figure((9.5, 6.5), layout="constrained")
    raw, merged, left = figure.subplots(3, sharex=True)
    for camera in lc:
        raw.plot(year(camera.time.jd), camera.flux.value, label=camera.meta["CAMERA_NAME"].replace("_", " "), **DOTS)
    for method, colour in {"mean": "grey", "republic": "C0", "republic-map": "C3"}.items():
        star = lc.correct(method).remove_nans()
        time, flux = star.time.jd, np.asarray(star.flux.value / star.flux.value.mean())
        means = less_the_composite(time, flux)
        left.plot(year(means.index), means - means.mean(), color=colour, label=f"{method}: {means.std():.0f} ppm rms")
    merged.plot(year(time), 1e6 * (flux - 1), color=colour, label=method, **DOTS)
    raw.set(ylabel="Irradiance [W/m²]")
    merged.set(ylabel="Merged [ppm]")
    left.set(xlabel="Year", ylabel="Minus the composite [ppm]")
    for ax in figure.axes:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1.04), markerscale=10, fontsize="small")
    figure.savefig(ROOT / "docs" / "images" / "sun.png", dpi=90)


if __name__ == "__main__":
    main()
