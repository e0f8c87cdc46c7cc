"""The paper's simulation, with switches for what the real mission adds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from republic_fw import RepublicError, Simulator, Survey, Trends
from republic_fw.toolkit import Array

from ._field import Field, check_counts
from ._stars import draw_star, spots
from ._trends import from_library, kepler_like, load_library, unit_range

_QUARTER = 90.0  # days of data
_PAUSE = 1.31  # days between quarters
_STAGGER = 6.25 / 86400
_GROUP = 6
_TRENDS, _GAPS, _MASKS, _SIGNAL, _WEIGHTS, _GAINS, _NOISE, _RAYS, _COVER, _BRIGHT, _SHARED, _DRIFT = range(12)
_LEVELS, _SPOTS, _CYCLE = range(12, 15)


@dataclass(kw_only=True)
class Plato(Simulator):
    """PLATO-like fields. The defaults are the paper's scene.

    Parameters
    ----------
    n_stars, n_cameras, n_cadences, n_trends, seed : int
        Cadences are for each 90-day quarter.
    noise : float
        White noise of one exposure, in relative flux.
    weight_range : float
        Weights are uniform within plus and minus this, on trends with a range of 1.
    variability : float
        A factor on the stars' activity.
    transits : bool
    trends : optional
        Real trends in place of made-up ones: an array (channels, cadences, trends), a `Trends`, an ``.npz``
        file with ``trends`` and ``time``, or CBV files. Each channel is stretched to a quarter.
    shared_trend : bool
        Give all cameras the same first trend, with ``shared_noise`` of white noise on each copy.
    stagger : bool
        Delay each group of six cameras by 6.25 s more.
    partial_coverage : bool
        Let one to four of the groups see each star.
    n_quarters : int
        Each quarter has new trends and weights, and the groups move on by one.
    levels : float
        The rms by which each camera's response to a star changes from quarter to quarter.
    spots : float
        The rms of spots that live for one to four turns of a star, whose period is 10 to 90 days.
    cycle : float
        The amplitude of an activity cycle of one to four years.
    gaps : float
        The share of cadences lost: half by all cameras at once, and half by each alone.
    mask_updates : int
        Jumps of up to 0.2% in each camera and quarter. They are flagged, and are among the true trends.
    drift : float
        The flux that a typical camera loses in a quarter as the star slides out of its mask: a smooth curve,
        alike in all cameras, that starts afresh at each mask update. It is the last of the true trends.
    cosmic_rays : float
        The share of points that are hit, by 10 to 100 sigma.
    dilution : float
        Each camera's gain on each star is uniform between 1 less this, and 1.
    brightness : float
        The range of the stars' magnitudes. Fainter stars are noisier, and each camera's noise differs by 10%.
    """

    name = "plato"

    n_stars: int = 100
    n_cameras: int = 24
    n_cadences: int = 1000
    n_trends: int = 4
    seed: int | None = 0
    noise: float = 5e-4
    weight_range: float = 0.05
    variability: float = 1.0
    transits: bool = True
    trends: Any = None
    shared_trend: bool = False
    shared_noise: float = 0.0
    stagger: bool = False
    partial_coverage: bool = False
    n_quarters: int = 1
    gaps: float = 0.0
    mask_updates: int = 0
    drift: float = 0.0
    cosmic_rays: float = 0.0
    dilution: float = 0.0
    brightness: float = 0.0
    levels: float = 0.0
    spots: float = 0.0
    cycle: float = 0.0

    def __post_init__(self) -> None:
        check_counts(self, n_stars=1, n_cameras=1, n_cadences=10, n_trends=1, n_quarters=1, mask_updates=0)
        shares = "gaps", "drift", "cosmic_rays", "dilution", "noise", "weight_range", "shared_noise"
        for name in (*shares, "levels", "spots", "cycle"):
            if not isinstance(value := getattr(self, name), int | float | np.floating) or not 0 <= value < 1:
                raise RepublicError(f"{name} must be a number from 0 to below 1, not {value!r}.")
        if self.mask_updates > 6:
            raise RepublicError("Masks change at most every 14 days, so mask_updates cannot exceed 6.")

    def simulate(self) -> Survey:
        field = _PlatoField(self)
        cameras = [f"{j // _GROUP + 1}.{j % _GROUP + 1}" for j in range(self.n_cameras)]
        survey = Survey.from_function(
            field.time,
            field.observe,
            self.n_stars,
            cameras,
            segment=field.quarter,
            lags=field.lags[field.group] if self.stagger else None,
            columns={"mask_update": field.updates} if self.mask_updates else None,
        )
        names = [f"trend {n + 1}" for n in range(self.n_trends)] + [f"step {n + 1}" for n in range(self.mask_updates)]
        names += ["drift"] * bool(self.drift)
        trends = Trends(
            field.time, dict(zip(cameras, field.trends, strict=True)), names=names, meta={"source": "truth"}
        )
        survey.truth = field.truth(trends)
        return survey


class _PlatoField(Field):
    def __init__(self, options: Plato) -> None:
        super().__init__(options.seed, options.n_stars)
        self.options = o = options
        self.quarter = np.repeat(np.arange(o.n_quarters), o.n_cadences)
        self.time = np.tile(np.arange(o.n_cadences) * _QUARTER / o.n_cadences, o.n_quarters) + self.quarter * (
            _QUARTER + _PAUSE
        )
        self.group = np.arange(o.n_cameras) // _GROUP
        self.lags = (np.arange(self.group[-1] + 1) % 4 - min(self.group[-1], 3) / 2) * _STAGGER * o.stagger
        library = None if o.trends is None else load_library(o.trends)
        self.trends = np.zeros((o.n_cameras, len(self.time), o.n_trends + o.mask_updates + bool(o.drift)))
        self.updates, self.lost = np.zeros((2, o.n_cameras, len(self.time)), bool)
        for q in range(o.n_quarters):
            self._fill_quarter(q, library)

    def _cadences(self, q: int) -> slice:
        return slice(q * self.options.n_cadences, (q + 1) * self.options.n_cadences)

    def _fill_quarter(self, q: int, library: Any) -> None:
        o, part, k = self.options, self._cadences(q), np.arange(self.options.n_cadences)
        shape = (k / k[-1], o.n_cameras, o.n_trends, self.rng(_TRENDS, q))
        trends = unit_range(kepler_like(*shape) if library is None else from_library(library, *shape))
        if o.shared_trend:
            trends[..., 0] = trends[0, :, 0] + self.rng(_SHARED, q).normal(0, o.shared_noise, trends.shape[:2])
        self.trends[:, part, : o.n_trends] = trends
        masks, gaps = self.rng(_MASKS, q), self.rng(_GAPS, q)
        length = round(o.gaps * len(k) / 6)
        for j in range(-1, o.n_cameras):  # -1 stands for all cameras at once
            for start in gaps.integers(0, len(k) - length, 3):
                self.lost[slice(None) if j < 0 else j, part][..., start : start + length] = True
        for j in range(o.n_cameras if o.mask_updates else 0):
            rows = (
                np.sort(masks.choice(np.arange(1, 7), o.mask_updates, replace=False)) * 14 / _QUARTER * len(k)
            ).astype(int)
            self.updates[j, part.start + rows] = True
            steps = k[:, None] >= rows
            self.trends[j, part, o.n_trends : o.n_trends + o.mask_updates] = steps - steps.mean(0)
        if o.drift:
            since = (k - np.maximum.accumulate(k * self.updates[:, part], 1)) / len(k)
            loss = since + self.rng(_DRIFT, 0, q).normal(0.5, 0.2, (o.n_cameras, 1)) * since**2
            self.trends[:, part, -1] = (loss.mean(1, keepdims=True) - loss) / 1.5

    def _at_stamps(self, i: int) -> Array:
        """The star at the survey's times, and then as each group sees it."""
        o = self.options
        lags = np.append(0, self.lags) if o.stagger else np.zeros(1)
        # Drawn on the same span either way, so that staggering does not change the star.
        time = np.append((self.time + lags[:, None]).ravel(), [-2 * _STAGGER, self.time[-1] + 2 * _STAGGER])
        star = draw_star(time, self.rng(_SIGNAL, i), o.variability, o.transits)
        if o.spots:
            star = star + o.spots * spots(time, self.rng(_SPOTS, i))
        if o.cycle:
            period, phase = self.rng(_CYCLE, i).uniform([365, 0], [1460, 1])
            star = star + o.cycle * np.sin(2 * np.pi * (time / period + phase))
        return star[:-2].reshape(len(lags), -1)

    def signal(self, i: int) -> Array:
        return self._at_stamps(i)[0]

    def weights(self, i: int) -> Array:
        o, rng = self.options, self.rng(_WEIGHTS, i)
        kinds = (o.weight_range, o.n_trends), (2e-3, o.mask_updates)
        shape = (o.n_quarters, o.n_cameras)
        drift = o.drift * self.rng(_DRIFT, 1, i).normal(1, 0.7, (*shape, int(o.drift > 0)))
        return np.concatenate([*(rng.uniform(-x, x, (*shape, n)) for x, n in kinds), drift], -1)

    def gains(self, i: int) -> Array:
        return 1 - self.rng(_GAINS, i).uniform(0, self.options.dilution, self.options.n_cameras)

    def observe(self, i: int) -> tuple[Array, Array | None]:
        o, star = self.options, self._at_stamps(i)
        errors = np.full((o.n_cameras, 1), o.noise)
        if o.brightness:
            rng = self.rng(_BRIGHT, i)
            errors = errors * 10 ** (0.2 * rng.uniform(0, o.brightness)) * rng.uniform(0.9, 1.1, errors.shape)
        flux = self.rng(_NOISE, i).standard_normal(self.lost.shape)
        if o.cosmic_rays:
            rng = self.rng(_RAYS, i)
            hits = rng.choice(flux.size, rng.binomial(flux.size, o.cosmic_rays), replace=False)
            flux.flat[hits] += 10 ** rng.uniform(1, 2, len(hits))
        flux *= errors
        flux += 1 + self.gains(i)[:, None] * ((star[1 + self.group] if o.stagger else star) - 1)
        groups = len(self.lags)
        first, count = self.rng(_COVER, i).integers([0, 1], [groups, groups + 1]) if o.partial_coverage else (0, groups)
        for q, weights in enumerate(self.weights(i)):
            flux[:, self._cadences(q)] += (self.trends[:, self._cadences(q)] @ weights[:, :, None])[..., 0]
            flux[(self.group - first - q) % groups >= count, self._cadences(q)] = np.nan
        if o.levels:
            flux *= np.exp(self.rng(_LEVELS, i).normal(0, o.levels, (o.n_cameras, o.n_quarters)))[:, self.quarter]
        flux[self.lost] = np.nan
        return flux, errors if o.noise else None
