"""Checks that a plugin's author can run: ``republic_fw.testing.check_provider(Moon())``.

Each takes a plugin's name, class or instance, and any options. It raises ``AssertionError`` with the reason. All
check shapes, time axes, that the input is left unchanged, that a second call gives the same, and that the plugin
still gives the same after pickling, which Dask's workers need.
"""

import pickle
import warnings
from collections.abc import Callable, Iterable
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from .common.arrays import Array, as_float
from .common.errors import RepublicError, RepublicWarning
from .common.units import TimeSystem
from .files.atomic import PathLike
from .numerics.solving.model import Model
from .numerics.solving.segment import Segment
from .plugin.base import Corrector, Plugin, Reader, Simulator, TrendProvider
from .plugin.discovery import create
from .star.correction import Correction
from .star.multicamera import MultiCameraLightCurve
from .survey.simulation import simulate
from .survey.survey import Survey
from .trends.matching import trends_at
from .trends.trends import Trends

__all__ = ["check_corrector", "check_provider", "check_reader", "check_simulator"]

_TIME = np.arange(200) / 10  # days
_TRANSITS = np.where(np.arange(200) % 40 // 3 == 6, -3e-3, 0)
_WAVE = 3e-3 * np.sin(_TIME / 2)
_NOISE = 5e-4
_TOLERANCE = 0.2  # the share by which a signal may change, or the systematics may grow


def check_provider(provider: Any, data: MultiCameraLightCurve | Survey | None = None, **options: Any) -> None:
    """Check a trend provider on ``data``; by default on a simulated night, or a survey if it learns from one."""
    plugin = create(TrendProvider, provider, options)
    if data is None:
        survey = simulate("ngts", n_stars=30, n_cameras=4, n_nights=1, n_cadences=120)
        data = survey if plugin.ensemble else survey[0]

    def run(one: TrendProvider) -> list[Array]:
        before = _data_arrays(data)
        trends = one.trends(data)
        _require(_same(before, _data_arrays(data)), one, "changed the data that it was given")
        _require(isinstance(trends, Trends), one, f"returned {type(trends).__name__}, not rf.Trends")
        values = []
        for camera in data.cameras:
            system = TimeSystem.of(data[camera].time)
            time = system.values(data[camera].time)
            try:
                values.append(trends_at([trends], camera, system, [time], np.isfinite(time))[0].copy())
            except RepublicError as error:
                raise AssertionError(f'"{one.name}" gave trends that cannot be used: {error}') from None
            _require(np.isfinite(values[-1]).all(1).any(), one, f'gave no finite trends for camera "{camera}"')
        return values

    _check_repeatable(plugin, run)


def check_corrector(corrector: Any, **options: Any) -> None:
    """Check a corrector on a simulated star with gaps, and a different number of trends in each camera.

    It must leave neither the cameras nor the merged curve further from the star than ``"mean"`` does, and must keep
    brief transits. If it sets ``keeps_shared``, it must also keep a slow wave that all cameras see.
    """
    plugin = create(Corrector, corrector, options)
    n_cameras = max(plugin.min_cameras, 4)

    def run(one: Corrector) -> list[Array]:
        star = _fitted(_Watched(one), n_cameras, _TRANSITS).lightcurve
        return [as_float(star[name]) for name in ("flux", "flux_err", "slow_err")]

    _check_repeatable(plugin, run)
    quiet = _fitted(plugin, n_cameras, 0 * _TIME)
    signals = {"brief transits": _TRANSITS} | (
        {"a wave, and yet sets keeps_shared": _WAVE} if plugin.keeps_shared else {}
    )
    for name, signal in signals.items():
        change = as_float(_fitted(plugin, n_cameras, signal).lightcurve.flux - quiet.lightcurve.flux)
        kept = np.polyfit(signal, change, 1)[0]
        _require(abs(kept - 1) < _TOLERANCE, plugin, f"does not keep the star: it leaves {kept:.0%} of {name}")
    worse = np.max(_scatters(quiet) / _scatters(_fitted(create(Corrector, "mean"), n_cameras, 0 * _TIME)))
    failing = f"makes the systematics {worse:.1f} times larger. Check the sign: a Model is subtracted"
    _require(worse < 1 + _TOLERANCE, plugin, failing)


class _Watched(Corrector):
    """Passes each segment on, and sees that it comes back as it was."""

    def __init__(self, inner: Corrector) -> None:
        self.inner = inner
        for name in ("name", "needs_trends", "trends_optional", "min_cameras", "keeps_shared", "joins_segments"):
            setattr(self, name, getattr(inner, name))

    def correct(self, segment: Segment) -> Model:
        given = [segment.time, segment.flux, segment.ivar, *segment.trends]
        before = [values.copy() for values in given]
        model = self.inner.correct(segment)
        _require(_same(before, given), self.inner, "changed the segment that it was given")
        return model


def _fitted(corrector: Corrector, n_cameras: int, signal: Array) -> Correction:
    """The fit of a star whose cameras have the same slow systematics, noise and gaps at every call."""
    rng = np.random.default_rng(0)
    trends = [np.sin(np.outer(_TIME, rng.uniform(0.1, 1, 4 - j % 2)) + rng.uniform(0, 7)) for j in range(n_cameras)]
    systematics = np.array([own @ rng.normal(0, 3e-3, own.shape[1]) for own in trends])
    flux = 1 + signal + systematics + rng.normal(0, _NOISE, systematics.shape)
    flux[1:][rng.random(flux[1:].shape) < 0.1] = np.nan
    try:
        with warnings.catch_warnings(action="ignore", category=RepublicWarning):
            return MultiCameraLightCurve.from_arrays(_TIME, flux, _NOISE).fit(corrector, trends)
    except RepublicError as error:
        raise AssertionError(str(error)) from None


def _scatters(fit: Correction) -> Array:
    """The rms of a constant star's merged curve, and of its corrected cameras."""
    cameras = np.nanvar([as_float(camera.flux) for camera in fit.cameras], axis=1)
    return np.sqrt([np.nanvar(as_float(fit.lightcurve.flux)), cameras.mean()])


def check_simulator(simulator: Any, **options: Any) -> None:
    """Check a simulator. Pass options that make its survey small."""

    def run(one: Simulator) -> list[Array]:
        survey = one.simulate()
        _require(isinstance(survey, Survey), one, f"returned {type(survey).__name__}, not rf.Survey")
        shape, truth = (len(survey), len(survey.cameras), len(survey.time)), survey.truth
        _require(survey.flux.shape == shape, one, f"made flux of shape {survey.flux.shape}, not {shape}")
        if truth is None:
            raise AssertionError(f'"{one.name}" did not set survey.truth.')
        _require(truth.flux.shape == shape[::2], one, f"has true flux of shape {truth.flux.shape}, not {shape[::2]}")
        _require(truth.trends.cameras == survey.cameras, one, "has true trends for other cameras than the survey's")
        weights = truth.weights.shape
        _require((weights[0], weights[-2]) == shape[:2], one, f"has true weights of shape {weights}")
        return [*_data_arrays(survey), truth.flux, truth.weights]

    _check_repeatable(create(Simulator, simulator, options), run)


def check_reader(reader: Any, path: PathLike, **options: Any) -> None:
    """Check a reader on a sample file."""
    file = Path(path)

    def run(one: Reader) -> list[Array]:
        before = sha256(file.read_bytes()).digest()
        curves = one.read(file)
        _require(before == sha256(file.read_bytes()).digest(), one, "changed the file")
        try:
            lc = MultiCameraLightCurve(curves)
        except RepublicError as error:
            raise AssertionError(f'"{one.name}" did not return a light curve for each camera: {error}') from None
        _require(len(lc) > 0 and all(np.isfinite(as_float(c.flux)).any() for c in lc), one, "returned no flux")
        if "recognises" in vars(type(one)):
            _require(one.recognises(file), one, "does not recognise the sample")
            _require(one.fallback or not one.recognises(Path(__file__)), one, "claims a file of another kind")
        return _data_arrays(lc)

    _check_repeatable(create(Reader, reader, options), run)


def _check_repeatable(plugin: Any, run: Callable[[Any], list[Array]]) -> None:
    first = run(plugin)
    _require(_same(first, run(plugin)), plugin, "gave another result the second time")
    try:
        twin = pickle.loads(pickle.dumps(plugin))  # our own bytes, never a file's
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise AssertionError(f'"{plugin.name}" cannot be pickled, so it cannot go to a worker: {error}') from None
    _require(_same(first, run(twin)), plugin, "gave another result after pickling")


def _data_arrays(data: MultiCameraLightCurve | Survey) -> list[Array]:
    if isinstance(data, Survey):
        return [np.array(values) for values in (data.time, data.flux, data.flux_err) if values is not None]
    return [np.array(c.time.value if name == "time" else c[name]) for c in data for name in c.colnames]


def _same(one: Iterable[Array], other: Iterable[Array]) -> bool:
    first, second = list(one), list(other)
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(np.array_equal(a, b, equal_nan=a.dtype.kind == "f") for a, b in pairs)


def _require(condition: object, plugin: Plugin, failing: str) -> None:
    if not condition:
        raise AssertionError(f'"{plugin.name}" {failing}.')
