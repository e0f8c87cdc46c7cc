"""Several small telescopes at one site."""

from dataclasses import dataclass

import numpy as np

from republic_fw import RepublicError, Simulator, Survey, Trends
from republic_fw.toolkit import Array

from ._field import Field, check_counts
from ._stars import draw_star

_NIGHT = 8 / 24
_NAMES = ("airmass", "cloud", "fwhm", "dx", "dy")
_SKY, _SIGNAL, _WEIGHTS, _NOISE = range(4)


@dataclass(kw_only=True)
class Ngts(Simulator):
    """NGTS-like nights: airmass and cloud that all telescopes share, and each one's own seeing and drift.

    The survey has the columns ``airmass``, ``fwhm``, ``dx`` and ``dy``. Cloud is not measured, so it is only
    among the true trends. The systematics multiply the star: their sum is in log flux.

    Parameters
    ----------
    n_stars, n_cameras, n_nights, n_cadences, seed : int
        Cadences are for each eight-hour night.
    noise : float
        White noise at the zenith, in relative flux. It grows with airmass.
    extinction, cloud : float
        What is left after differential photometry: the loss for each airmass, and the rms loss to cloud.
    variability : float
        A factor on the stars' activity.
    transits : bool
    """

    name = "ngts"

    n_stars: int = 100
    n_cameras: int = 6
    n_nights: int = 3
    n_cadences: int = 480
    seed: int | None = 0
    noise: float = 2e-3
    extinction: float = 0.01
    cloud: float = 0.003
    variability: float = 1.0
    transits: bool = True

    def __post_init__(self) -> None:
        check_counts(self, n_stars=1, n_cameras=1, n_nights=1, n_cadences=10)
        if not 0 < self.noise < 1:
            raise RepublicError(f"noise must be between 0 and 1, in relative flux, not {self.noise!r}.")

    def simulate(self) -> Survey:
        field = _NgtsField(self)
        cameras = [f"tel{j + 1}" for j in range(self.n_cameras)]
        columns = {name: field.conditions[..., n] for n, name in enumerate(_NAMES) if name != "cloud"}
        survey = Survey.from_function(
            field.time, field.observe, self.n_stars, cameras, segment=field.night, columns=columns
        )
        vectors = dict(zip(cameras, field.trends, strict=True))
        survey.truth = field.truth(Trends(field.time, vectors, names=_NAMES, meta={"source": "truth"}))
        return survey


class _NgtsField(Field):
    def __init__(self, options: Ngts) -> None:
        super().__init__(options.seed, options.n_stars)
        self.options = o = options
        hours = np.linspace(-0.5, 0.5, o.n_cadences) * _NIGHT
        self.night = np.repeat(np.arange(o.n_nights), o.n_cadences)
        self.time = self.night + np.tile(hours - hours[0], o.n_nights)
        nights = [self._night(hours, self.rng(_SKY, n)) for n in range(o.n_nights)]
        self.conditions = np.concatenate(nights, 1)
        self.trends = np.concatenate([night - night.mean(1, keepdims=True) for night in nights], 1)

    def _night(self, hours: Array, rng: np.random.Generator) -> Array:
        """Conditions (J, K, 5)."""
        from scipy.signal import lfilter

        n_cameras = self.options.n_cameras

        def wander(minutes: float, rows: int) -> Array:
            memory = np.exp(-(hours[1] - hours[0]) * 1440 / minutes)
            kicks = rng.normal(size=(rows, len(hours))) * np.append(1, np.full(len(hours) - 1, np.sqrt(1 - memory**2)))
            return lfilter([1], [1, -memory], kicks)

        latitude, declination = np.radians([-24.6, -35.0])
        hour_angle = 2 * np.pi * (hours + rng.uniform(-0.02, 0.02))
        airmass = 1 / (
            np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
        )
        cloud = np.maximum(wander(20, 1), 0) ** 2
        fwhm = 2 * airmass**0.2 * np.exp(0.05 * wander(30, 1) + 0.08 * wander(45, n_cameras))
        dx, dy = (rng.normal(0, 2, (n_cameras, 1)) * hours + 0.15 * wander(60, n_cameras) for _ in range(2))
        return np.stack(np.broadcast_arrays(airmass, cloud, fwhm, dx, dy), -1)

    def signal(self, i: int) -> Array:
        return draw_star(self.time, self.rng(_SIGNAL, i), self.options.variability, self.options.transits)

    def weights(self, i: int) -> Array:
        o, rng = self.options, self.rng(_WEIGHTS, i)
        colour = rng.uniform(0.5, 1.5)
        mean, spread = (
            [-o.extinction * colour, -o.cloud, -0.01, 0, 0],
            [0.2 * o.extinction, 0.02 * o.cloud, 0.01, 0.01, 0.01],
        )
        return rng.normal(mean, spread, (o.n_nights, o.n_cameras, len(_NAMES)))

    def observe(self, i: int) -> tuple[Array, Array]:
        systematics = np.einsum("jkn,kjn->jk", self.trends, self.weights(i)[self.night])
        errors = self.options.noise * np.sqrt(self.conditions[..., 0])
        return self.signal(i) * np.exp(systematics) + errors * self.rng(_NOISE, i).standard_normal(errors.shape), errors
