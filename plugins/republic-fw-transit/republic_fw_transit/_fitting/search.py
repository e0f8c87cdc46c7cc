"""Find the transit, the nights that hold it, and the assumptions that it contradicts."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtrc

import republic_fw as rf

from .detection import DETECTED, log_trials, significance
from .model import Values, folded
from .posterior import Posterior
from .scan import starts

CONFLICT = 4.0  # sigma
CLIMBS = 5  # from the best starts
CLEAR = 5.0  # sigma, at which a transit needs no ephemeris to vouch for it


class Top:
    """The highest point of a posterior."""

    def __init__(self, posterior: Posterior, values: Values) -> None:
        self.posterior = posterior
        self.point = posterior.point(values)
        self.values = posterior.values(self.point)
        self.height = posterior(self.point)

    @cached_property
    def significance(self) -> float:
        return significance(self.posterior, self.values) if np.isfinite(self.height) else 0.0

    @property
    def detected(self) -> bool:
        return self.significance >= DETECTED


class Found(NamedTuple):
    """What the search leaves to the sampler, and what it learned on the way."""

    top: Top
    blind: Top  # with nothing assumed
    conflicts: list[str]  # the parameters of which something was assumed that the transit contradicts
    others: list[float]  # the middles of stronger dips, which are modelled beside the transit


def find_transit(posterior: Posterior, firm: Collection[str], guides: Collection[str]) -> Found:
    """Search with and without the assumptions, and give up those that are in conflict, unless they are ``firm``.

    ``guides`` have priors from an ephemeris. Those are also given up where the data can time the transit alone.
    """
    alone = {name: _blind(posterior.only([name])) for name in posterior.transit.timed_by}
    others = []
    for name in list(alone):
        if pair := _two_dips(posterior.only([name]), alone[name]):
            posterior = _beside(posterior, pair[1])
            others.append(pair[1].values[name])
            alone[name] = highest(
                _beside(pair[0].posterior, pair[1]).without(posterior.stated), [pair[0].values], False
            )
    names = _with_a_transit(posterior, alone)
    posterior = posterior.only(names)
    blind = alone[names[0]] if len(names) == 1 else _blind(posterior)
    guided = _guided(posterior, blind) if posterior.stated else blind
    if guided.height > blind.height:
        blind = highest(blind.posterior, [blind.values, guided.values], scan=False)
    conflicts = _conflicts(posterior, guided, blind)
    needless = [name for name in guides if name in posterior.priors and _times_itself(blind, guided, name)]
    top = guided
    if released := {*conflicts, *needless} - {*firm}:
        top = highest(posterior.without(released), [blind.values, guided.values], scan=False)
    if not np.isfinite(top.height):
        raise rf.RepublicError("No transit is possible under these priors and fixed values. Loosen them.")
    return Found(_without_idle_period(top), blind, conflicts, others)


def _blind(posterior: Posterior) -> Top:
    return highest(posterior.without(posterior.stated))


def _guided(posterior: Posterior, blind: Top) -> Top:
    """The top under all assumptions. A clear transit that suits them needs no second scan."""
    near = highest(posterior, [blind.values], scan=False)
    if blind.significance >= CLEAR and blind.height - near.height < len(posterior.stated):
        return near
    return highest(posterior, [blind.values, near.values])


def _two_dips(posterior: Posterior, strongest: Top) -> tuple[Top, Top] | None:
    """A transit at one middle's expected time and the strongest dip, if these are two.

    The likelihood takes a dip that the model lacks for noise, which hides the other. So they are fitted in turn.
    """
    name = posterior.transit.middles[0]
    expected = posterior.expected(name)
    if expected is None or not strongest.detected:
        return None
    away = abs(folded(strongest.values[name] - expected[0], strongest.values["period"]))
    if away < max(CONFLICT * expected[1], strongest.values["duration"] / 2):
        return None
    due = highest(_beside(posterior, strongest))
    if not due.detected or overlap(due, strongest, name):
        return None
    return due, highest(_beside(strongest.posterior, due), [strongest.values], scan=False)


def _beside(posterior: Posterior, other: Top) -> Posterior:
    """With another dip held in the model."""
    alone = replace(other.posterior.transit, others={})
    models = {night: alone.by_camera(other.values, n) for n, night in enumerate(alone.nights)}
    return replace(posterior, transit=replace(posterior.transit, others={**posterior.transit.others, **models}))


def highest(posterior: Posterior, hints: Iterable[Values] = (), scan: bool = True) -> Top:
    """Climb from the best of the scan's starts and some others: first in time and size alone, and then in all."""
    tried = [Top(posterior, values) for values in [*hints, *(starts(posterior) if scan else ())]]
    if not scan:
        return _climbed(max(tried, key=_merit))
    top = _climbed(max(map(_roughly_climbed, sorted(tried, key=_merit)[-CLIMBS:]), key=_merit))
    return max(top, _climbed(_near_the_limb(top)), key=_merit)


def _merit(top: Top) -> float:
    """A brief dip must stand higher than a long one, as noise has more chances to make it."""
    return top.height - log_trials(top.posterior, top.values["duration"]) if np.isfinite(top.height) else -np.inf


def _roughly_climbed(start: Top) -> Top:
    posterior = start.posterior
    shape = [name for name in posterior.names if name.startswith("q")]
    shape += ["impact"] * ("impact" in posterior.names and not posterior.expected("density"))
    held = replace(posterior, fixed={**posterior.fixed, **{name: start.values[name] for name in shape}})
    return Top(posterior, _climbed(Top(held, start.values), rounds=15).values)


def _near_the_limb(top: Top) -> Top:
    """A like dip from a high impact, for which a climb from a low one can mistake strong limb darkening."""
    transit = top.posterior.transit
    plain = transit.usual(1.25 * transit.mean_radius(top.values), 1.1 * top.values["duration"])
    return Top(top.posterior, {**top.values, **plain, "period": top.values["period"], "impact": 0.85})


def _climbed(start: Top, rounds: int = 40) -> Top:
    posterior = start.posterior
    if not (np.isfinite(start.height) and posterior.names):
        return start
    scale = _widths(start)

    def cost(x: np.ndarray) -> float:
        height = posterior((start.point + scale * x).clip(*posterior.bounds))
        return min(start.height - height, 1e3 + abs(start.height))

    bounds = ((posterior.bounds - start.point) / scale).T
    options = {"eps": 1e-3, "maxfun": rounds * (len(scale) + 1), "gtol": 0.05, "ftol": 1e-4}
    found = minimize(cost, np.zeros(len(scale)), method="L-BFGS-B", bounds=bounds, options=options)
    return Top(posterior, posterior.values((start.point + scale * found.x).clip(*posterior.bounds)))


def _widths(top: Top) -> np.ndarray:
    """In each parameter, the posterior's width by its curvature; or a modest step, if that is less."""
    posterior = top.posterior
    steps = top.posterior.steps(top.point)
    sides = np.array([[posterior(top.point + sign * step / 5) for sign in (-1, 1)] for step in np.diag(steps)])
    curvature = 25 * np.abs(sides.sum(1) - 2 * top.height)
    return steps / np.sqrt(1 + np.where(np.isfinite(curvature), curvature, 0))


def _with_a_transit(posterior: Posterior, alone: Mapping[str, Top]) -> list[str]:
    """The middles of the nights that show the transit; or all, if it is too weak for any one night to show."""
    names = list(posterior.transit.timed_by)
    if len(names) == 1:
        return names
    clearest = max(alone.values(), key=lambda top: top.significance)
    if not clearest.detected:
        return names
    return [name for name in names if alone[name].detected or _shows(posterior.only([name]), clearest)]


def _shows(night: Posterior, clearest: Top) -> bool:
    """Whether a transit of known shape is detected in a night; or if its time is known too, is not ruled out.

    To drop the nights that only fail to show a weak transit would make it too deep.
    """
    transit = night.transit
    name = night.transit.middles[0]
    shape = transit.usual(clearest.posterior.transit.mean_radius(clearest.values), clearest.values["duration"])
    shape["impact"] = clearest.values["impact"]
    timing = night.without(set(night.stated) - {name})
    top = highest(replace(timing, fixed=shape | dict(timing.fixed)))
    due = night.expected(name) is not None and len(transit.cycles(top.values, name)) > 0
    return top.detected or (due and top.height > -(DETECTED**2) / 2)


def _conflicts(posterior: Posterior, guided: Top, blind: Top) -> list[str]:
    """Take up the assumptions one by one, and name those that cost more than chance explains."""
    stated = posterior.stated
    if not (stated and blind.detected and _too_costly(blind, guided, len(stated))):
        return []
    if guided.detected and not any(overlap(guided, blind, name) for name in posterior.transit.timed_by):
        return []
    refused: list[str] = []
    last = blind
    for n, name in enumerate(stated):
        top = highest(posterior.without([*refused, *stated[n + 1 :]]), [last.values], scan=False)
        if _too_costly(last, top, 1):
            refused.append(name)
        else:
            last = top
    return refused


def _too_costly(free: Top, bound: Top, assumptions: int) -> bool:
    return unlikely(2 * (free.height - bound.height), assumptions)


def unlikely(chi_square: float, degrees: int) -> bool:
    """Whether a misfit is as rare as the deviate that counts as a conflict."""
    return bool(chdtrc(degrees, chi_square) < chdtrc(1, CONFLICT**2))


def overlap(one: Top, other: Top, name: str) -> bool:
    """Whether two fits are of the same dip."""
    apart = abs(folded(one.values[name] - other.values[name], one.values["period"]))
    return bool(apart < (one.values["duration"] + other.values["duration"]) / 2)


def _times_itself(blind: Top, guided: Top, name: str) -> bool:
    """Whether the transit is clear and whole, so that its time owes nothing to an ephemeris."""
    middle = "middle" if name == "period" else name
    night = blind.posterior.only([middle])
    whole = all(night.transit.coverage(blind.values, middle))
    return whole and overlap(blind, guided, middle) and significance(night, blind.values) >= CLEAR


def _without_idle_period(top: Top) -> Top:
    """One transit cannot measure a period."""
    posterior = top.posterior
    transit = top.posterior.transit
    if "period" not in posterior.names or len(transit.cycles(top.values, "middle")) > 1:
        return top
    return Top(replace(posterior.without(["period"]), transit=replace(transit, periods=None)), top.values)
