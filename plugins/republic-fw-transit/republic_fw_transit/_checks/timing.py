"""Does the transit keep to its ephemeris?"""

from collections.abc import Iterator

import numpy as np

from .._fitting.search import CONFLICT, unlikely
from .._nights import time_system
from .._solution import Solution
from .finding import Finding, interval, where


def lateness(solution: Solution) -> Iterator[Finding]:
    if not solution.ephemeris.predicts:
        return
    for name in solution.transit.timed_by:
        late = solution.measured[name.replace("middle", "late")]
        spread = solution.ephemeris.predicted(solution.best.values[name]).error
        text = (
            f"The transit{where(solution, name)} is {interval(late.value)} {'late' if late.value > 0 else 'early'}, "
            f"± {interval(late.error)}, and the ephemeris is good to {interval(spread)} there."
        )
        refused = name in solution.guides and name in solution.found.conflicts
        if refused or abs(late.value) > CONFLICT * np.hypot(late.error, spread):
            yield Finding(f"{text} The two conflict. Check the clock, the time system and the period's error.", True)
        elif name in solution.guides and name in solution.posterior.priors:
            yield Finding(f"{text} The data cannot time it alone, so this uses the ephemeris as a prior.")
        else:
            yield Finding(text)
    if solution.transit.nights[0].kind in ("jd", "hjd"):
        yield Finding(
            f"The times are {time_system(solution.transit.nights)}, and catalogues give epochs in BJD (TDB), which "
            "differs by minutes. Unless your epoch is like the times, convert them with lc.to_bjd().",
            True,
        )


def contacts(solution: Solution) -> Iterator[Finding]:
    """Whether a possible bump on a contact makes most of a mid-transit time's error."""
    for name, widening in solution.widenings.items():
        if widening.middle > np.std([row[name] for row in solution.rows]):
            yield Finding(
                f"A flare or a spot may lie on the ingress or the egress{where(solution, name)}. It can move the "
                f"mid-transit time by {interval(widening.middle)}, which its error includes. "
                "Look at both contacts, and mask any bump (cadence_mask, --mask).",
                True,
            )


def period(solution: Solution) -> Iterator[Finding]:
    """Whether several transits fit the given period, and any one period."""
    if "period" not in solution.measured:
        yield from _one_transit(solution)
        return
    ephemeris = solution.ephemeris
    found = solution.measured["period"]
    text = f"The transits give a period of {found.value:.7f} ± {found.error:.7f} d."
    if solution.guides.keys() & solution.posterior.priors.keys():
        text += " That relies on the given ephemeris, and is no new measurement."
    allowed = CONFLICT * np.hypot(found.error, ephemeris.period.error) + ephemeris.rounding
    if abs(found.value - ephemeris.period.value) > allowed:
        advice = "Check it, and the clocks. If it is rounded, give its error"
        yield Finding(f"{text} They do not fit the given period of {ephemeris.period.value} d. {advice}.", True)
    else:
        yield Finding(text)
    if line := solution.line:
        if np.ptp(line.cycles) * (2 * ephemeris.period.error + ephemeris.rounding) > found.value / 2:
            yield Finding("The given period is too rough to count the orbits between the nights. Improve it.", True)
        if len(line.cycles) > 2 and unlikely(np.sum((line.misfit / line.errors) ** 2), len(line.cycles) - 2):
            worst = np.abs(line.misfit / line.errors).argmax()
            yield Finding(
                f"The nights do not fit any one period: the transit{where(solution, solution.transit.middles[worst])} "
                f"is {interval(line.misfit[worst])} off the best line. Check the clocks. Another planet can do this.",
                True,
            )


def _one_transit(solution: Solution) -> Iterator[Finding]:
    """Nights that are less than half a period apart must have seen the same transit."""
    middles, errors = np.array([solution.measured[name][:2] for name in solution.transit.timed_by]).T
    errors = errors.clip(1e-7)
    deviates = (middles - np.average(middles, weights=errors**-2.0)) / errors
    if len(middles) > 1 and unlikely(np.sum(deviates**2), len(middles) - 1):
        apart = interval(np.ptp(middles))
        yield Finding(
            f"The mid-transit times are {apart} apart, which does not fit the period. Check it, and the clocks.", True
        )
