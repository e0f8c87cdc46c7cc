"""Oracles and scenes that do not depend on the code under test."""

import io
import subprocess
import sys
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import lightkurve as lk
import numpy as np
import pytest

import republic_fw as rf
from republic_fw.cli.app import app, main

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
SIGMA = 5e-4
FIELDS = ["platosim-gentle", "platosim-strong", "psls-masks", "psls-masks-aged", "psls-psf"]
KEPLER = "kepler-q10"
TESS = "tess-s1"
LIBRARIES = [KEPLER, TESS]

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs ../shared/data")
doubtful = pytest.mark.filterwarnings("ignore::republic_fw.RepublicWarning")


def cli(*arguments, cwd="."):
    """Run our command in this process, as a new one spends seconds on imports."""
    line = ["republic-fw", *map(str, arguments)]
    with (
        chdir(cwd),
        patch.object(sys, "argv", line),
        patch.object(app, "registered_commands", list(app.registered_commands)),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
        warnings.catch_warnings(action="default", category=rf.RepublicWarning),
    ):
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = lambda *warning: stderr.write(warnings.formatwarning(*warning[:4]))
        with pytest.raises(SystemExit) as ended:
            main()
    return subprocess.CompletedProcess(line, ended.value.code, stdout.getvalue(), stderr.getvalue())


def python(*arguments, **options):
    """The output of a new interpreter, which must succeed."""
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def dense_design(trends, offsets):
    """The whole model as one matrix: a row for each point, and columns for the star and then each camera."""
    from scipy.linalg import block_diag

    blocks = [np.column_stack([t, np.ones(len(t))]) if offsets else t for t in trends]
    return np.hstack([np.tile(np.eye(len(trends[0])), (len(trends), 1)), block_diag(*blocks)])


def dense_solve(flux, trends, errors, offsets):
    """The star, and each camera's weights, by plain least squares."""
    good = np.isfinite(flux).ravel()
    root = 1 / np.broadcast_to(errors, flux.shape).ravel()[good]
    found = np.linalg.lstsq(dense_design(trends, offsets)[good] * root[:, None], flux.ravel()[good] * root)[0]
    signal, *weights = np.split(found, np.cumsum([flux.shape[1]] + [t.shape[1] + offsets for t in trends])[:-1])
    return signal, [w[: t.shape[1]] for w, t in zip(weights, trends, strict=True)]


def wiggles(rng, time, shape):
    """Smooth random curves (..., K) of about unit variance."""
    phase = (time - time[0]) / np.ptp(time)
    waves = np.sin(np.arange(1, 13)[:, None] * np.pi * phase + rng.uniform(0, 7, (*shape, 12, 1)))
    curves = (rng.normal(size=(*shape, 12, 1)) * waves).sum(-2) / 2.5
    return curves - curves.mean(-1, keepdims=True)


def toy(seed=0, n_cameras=6, n_cadences=600, n_trends=2):
    """Time, the true star, flux (J, K) and trends (J, K, N)."""
    rng = np.random.default_rng(seed)
    time = 100 + np.arange(n_cadences) / 48
    star = 1 + 3e-3 * np.sin(2 * np.pi * time / 7)
    trends = wiggles(rng, time, (n_cameras, n_trends)).transpose(0, 2, 1)
    systematics = np.einsum("jkn,jn->jk", trends, rng.normal(0, 5e-3, (n_cameras, n_trends)))
    return time, star, star + systematics + rng.normal(0, SIGMA, systematics.shape), trends


def toy_lc(**options):
    time, star, flux, trends = toy(**options)
    return rf.MultiCameraLightCurve.from_arrays(time, flux, SIGMA, trends=trends), star


def error(lightcurve, truth):
    return np.nanstd(lightcurve.flux.value - truth)


@cache
def standard_scene(library, n_stars=100, seed=7, **changes):
    return rf.simulate("plato", trends=DATA / "trends" / f"{library}.npz", n_stars=n_stars, seed=seed, **changes)


def excess(survey, method="republic", trends=None, stars=8, **options):
    """The median error over the photon limit."""
    some = survey[:stars]
    result = some.correct(method, trends or survey.truth.trends, progress=False, **options)
    truth = (some.truth.flux - 1) * some.truth.gains.mean(1, keepdims=True)
    limit = np.sqrt(
        np.nanmean(
            1 / np.where(np.isfinite(some.flux), some.flux_err**-2, 1e-99).sum(1).clip(1), 1, where=result.n_cameras > 0
        )
    )
    return np.median(np.nanstd(result.flux - truth, 1) / limit)


@cache
def standard_excess(library, method="republic", **changes):
    """That of the standard scene with its true trends."""
    return excess(standard_scene(library, **changes), method)


def measures(name):
    """A module of measures that goes with the data."""
    if str(DATA.parent) not in sys.path:
        sys.path.append(str(DATA.parent))
    return import_module(name)


@cache
def real_nights():
    """Each night's name, cameras, transit shape, and the scatter and depth of the released mean. Do not change them."""
    return list(measures("night_scatter").nights())


@cache
def superwasp(method):
    """The merged curve of a star's three SuperWASP cameras. Do not change it."""
    return rf.read(DATA / "superwasp").correct(method)


def whole_error(star):
    """Both parts of the error of a merged curve, or of a survey's result."""
    return np.hypot(*(np.asarray(getattr(part, "value", part)) for part in (star.flux_err, star.slow_err)))


def scatter_and_depth(star, shape):
    return np.array(measures("night_scatter").scatter_and_depth(star.time.jd, star.flux.value, shape))


@cache
def _first_stars(name, slow, stars, seed):
    time, *arrays = measures("plato_fields").field(DATA / "plato-fields" / f"{name}.npz", slow, seed)
    return time, *(values[:stars].copy() for values in arrays)


def plato_field(name, correct, slow=False, stars=48, seed=0):
    """Ratio and z of ``correct(lc)`` on the stars of a PLATO field, one at a time."""
    fields = measures("plato_fields")
    time, flux, errors, updates, truth = _first_stars(name, slow, stars, seed)
    found = [correct(lc) for lc in fields.light_curves(time, flux, errors, updates)]
    found_err = np.array([whole_error(star) for star in found])
    found = np.array([star.flux.value for star in found])
    kept = np.isfinite(found).all(0)
    return fields.ratio_and_z(*(values[..., kept] for values in (found, found_err, flux, errors, truth)))


def wasp43_cameras(divided=False):
    """WASP-43, raw or divided by the sum of three comparison stars."""
    import lightkurve as lk
    from astropy.time import Time
    from scipy.io import netcdf_file

    curves = []
    for path in sorted((DATA / "muscat2-wasp43").iterdir()):
        with netcdf_file(path, mmap=False) as file:
            mjd, flux, centroid, aux = (
                np.array(file.variables[n][:], float) for n in ("mjd", "flux", "centroid", "aux")
            )
        total = flux[:, 1:4, 2].sum(1)
        columns = {"sum": total, "x": centroid[:, 0, 0], "y": centroid[:, 0, 1], "airmass": aux[:, 0]}
        curves.append(lk.LightCurve(time=Time(mjd, format="mjd"), flux=flux[:, 0, 2] / total**divided, data=columns))
    return rf.MultiCameraLightCurve(curves, adopt=True)


def wasp43(method, lc=None, columns=("sum",), **options):
    """Depth and scatter of WASP-43 b's transit; by default of the raw flux, with the comparison stars as the trend."""
    trends = rf.trend_provider("external", columns=columns) if columns else None
    star = (lc or wasp43_cameras()).correct(method, trends, cadence=64 / 86400, **options)
    phase, flux = star.time.value - 58168.086, star.flux.value
    outside = np.abs(phase) > 0.027
    residual = flux - np.polyval(np.polyfit(phase[outside], flux[outside], 1), phase)
    return -residual[np.abs(phase) < 0.01].mean(), residual[outside].std()


def psls():
    """The light curve, the true star, and the true systematics as trends."""
    import h5py

    path = DATA / "psls" / "psls_24cam.hdf5"
    with h5py.File(path) as file:
        return rf.read(path), file["STELLAR_LC"][:].mean(1), file["SYSTEMATICS_LC"][:].reshape(-1, 24).T[..., None]


def depth_errors(seeds, n_cameras=4, size=300, level=4e-4, memory=0.95):
    """The rms error and rms z of a transit's depth, from `log_likelihood` and from the usual joint least squares.

    The cameras share their airmass and seeing, with weights that are alike, and each has red noise of its own.
    """
    import lightkurve as lk
    from scipy.linalg import block_diag
    from scipy.signal import lfilter
    from scipy.special import softmax

    time, found = np.arange(size) / 1440, []
    dip = np.clip((0.04 - np.abs(time - 0.11)) / 0.01, 0, 1)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        seeing, *red = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(n_cameras + 1, size + 99)))[
            :, 99:
        ]
        columns = {"airmass": 1.1 + 25 * (time - rng.uniform(0.03, 0.17)) ** 2, "fwhm": 4 + 0.3 * seeing}
        weights = rng.normal([-8e-3, -3e-3], [3e-3, 1e-3], (n_cameras, 2))
        flux = 1 - 0.01 * dip + weights @ [own - own.mean() for own in columns.values()] + level * np.array(red)
        flux += rng.normal(0, 1e-3, flux.shape)
        fit = rf.MultiCameraLightCurve(
            [lk.LightCurve(time=time, flux=f, flux_err=1e-3 + 0 * f, data=columns) for f in flux]
        ).fit()
        depths = np.linspace(0.008, 0.012, 41)
        posterior = softmax([fit.log_likelihood(lambda _, d=d: 1 - d * dip) for d in depths])
        ours = posterior @ depths
        baselines = block_diag(*[np.column_stack([*columns.values(), time, time**0])] * n_cameras)
        design = np.column_stack([-np.tile(dip, n_cameras), baselines])
        usual, (squares,), *_ = np.linalg.lstsq(design, flux.ravel())
        spread = np.sqrt(np.linalg.inv(design.T @ design)[0, 0] * squares / flux.size)
        miss = np.array([ours, usual[0]]) - 0.01
        found.append(np.column_stack([miss, miss / [np.sqrt(posterior @ (depths - ours) ** 2), spread]]))
    return np.sqrt(np.mean(np.square(found), 0))


def observed(star, times, noise, scales=None, seed=0, unit=None):
    rng, curves = np.random.default_rng(seed), []
    for time, sigma, scale in zip(times, np.broadcast_to(noise, len(times)), scales or [1] * len(times), strict=True):
        flux = scale * star(time) * (1 + sigma * rng.normal(size=len(time)))
        curves.append(lk.LightCurve(time=time, flux=-2.5 * np.log10(flux) * unit if unit else flux))
    return rf.MultiCameraLightCurve(curves, adopt=True)


def relative_error(curve, star):
    """About one free factor."""
    ratio = curve.flux.value / star(curve.time.value)
    return np.nanstd(ratio) / np.nanmean(ratio)


def eclipse(time):
    return 1 - 0.2 * (1 - np.tanh((np.abs(time - 0.2) - 0.06) / 0.01))
