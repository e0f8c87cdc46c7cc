"""Is there a transit, and could a planet have made it?"""

from collections.abc import Iterator

import numpy as np

from .._fitting.detection import too_deep
from .._fitting.search import CLEAR, overlap
from .._search.vetting import DETECTED
from .._solution import Solution
from .finding import Finding, interval, share, where

_DENSEST = 200.0  # g/cm3: the smallest red dwarfs have about 100, and heavy brown dwarfs up to twice that
_TAIL = 0.1587  # the share of the samples that lies beyond one end of an error bar


def detection(solution: Solution) -> Iterator[Finding]:
    """A significance, or else an upper limit; and the nights that were left out."""
    if solution.detected:
        yield _detected(solution)
    else:
        best = f"the best has {solution.significance:.1f} sigma"
        yield Finding(f"A transit is not detected: {best}. {_limit(solution)}{_advice(solution)}", True)
    for name in solution.assumed.transit.timed_by:
        if name not in solution.transit.timed_by:
            yield Finding(f"A transit is not detected{where(solution, name)}, so that night is left out.", True)


def _detected(solution: Solution) -> Finding:
    """Where the depth's error and the significance seem to disagree, say why."""
    sigma = solution.significance
    depth = solution.measured["depth"]
    text = f"A transit of {share(depth.value, depth.error)} is detected at {sigma:.1f} sigma."
    if depth.value < 2 * depth.error:
        return Finding(f"{text} Its depth is not measured, as very different transits fit nearly as well.", True)
    if depth.value > (sigma + 1) * depth.error:
        text += " That allows for red noise of the same shape, where the depth's error takes the transit as given."
    if solution.ephemeris.searched and sigma < DETECTED:
        return Finding(f"{text} A search of all periods finds such dips in noise. Add data.", True)
    if sigma < CLEAR and not _timed(solution):
        return Finding(f"{text} Systematics can make such a dip. Give the epoch, or add a night.", True)
    return Finding(text)


def _timed(solution: Solution) -> bool:
    return any(map(solution.posterior.expected, solution.transit.timed_by))


def _limit(solution: Solution) -> str:
    assert solution.limit is not None
    depth, duration = solution.limit
    place = "at the expected time" if _timed(solution) else "inside the data"
    if too_deep(solution.transit):
        return 'But the flux falls by half or more, which is beyond "radius_ratio" at its limit. It may be a binary.'
    if not np.isfinite(depth):
        return f"The data do not cover enough of a transit {place} to limit its depth."
    return f"One of {interval(duration)} {place} is less than {share(depth)} deep, at 3 sigma."


def _advice(solution: Solution) -> str:
    expected = solution.assumed.expected
    given = {
        "the epoch": all(map(expected, solution.transit.timed_by)),
        "the star's density": expected("duration") or expected("density"),
    }
    missing = " and ".join(words for words, known in given.items() if not known)
    return " The fitted values mean little." + f" If you know {missing}, say so to look deeper." * bool(missing)


def conflicts(solution: Solution) -> Iterator[Finding]:
    """Priors and fixed values that the transit contradicts. Those of the ephemeris have checks of their own."""
    blind = solution.found.blind
    alone = {**blind.values, "density": solution.transit.density(blind.values)}
    for name in solution.found.conflicts:
        if name in solution.guides or not (expected := solution.assumed.expected(name)):
            continue
        found = f"the data alone give {alone[name]:.3g}, not {expected[0]:.3g}"
        if name in solution.transit.timed_by:
            late = alone[name] - expected[0]
            found = f"it is {interval(late)} {'late' if late > 0 else 'early'}"
        kind = "fixed value" if name in solution.assumed.fixed else "prior"
        outcome = "Free it, as the other values are biased" if name in solution.posterior.fixed else "It was left out"
        cause = " An eccentric orbit, a blend or another star as the host can cause this." * (name == "density")
        yield Finding(f'A transit is seen that conflicts with the {kind} of "{name}": {found}. {outcome}.{cause}', True)


def stronger_dip(solution: Solution) -> Iterator[Finding]:
    """A dip that the priors kept the fit away from."""
    for middle in solution.found.others:
        yield Finding(
            f"Another dip, at {middle:.4f}, is off the ephemeris. It is modelled beside the transit, as if it were a "
            "second planet's. Look at it, or mask it.",
            True,
        )
    top = solution.found.top
    blind = solution.found.blind
    apart = [name for name in solution.transit.timed_by if not overlap(top, blind, name)]
    if apart and blind.detected and blind.height > top.height and not solution.found.conflicts:
        yield Finding(f"A stronger dip, at {blind.values[apart[0]]:.4f}, was not fitted. Look at it, or mask it.", True)


def coverage(solution: Solution) -> Iterator[Finding]:
    """A contact without data is only noted, if the data surely hold some of the slope beside it."""
    transit = solution.transit
    for name in transit.timed_by:
        missed = ~np.array(transit.coverage(solution.best.values, name))
        if not missed.any():
            continue
        unseen = missed & (np.mean([transit.slopes(row, name) for row in solution.rows[::20]], 0) < 1 - _TAIL)
        ends = " or ".join(np.array(["ingress", "egress"])[unseen if unseen.any() else missed])
        if not unseen.any():
            yield Finding(f"The data{where(solution, name)} hold only part of the {ends}, and no baseline beside it.")
            continue
        helped = any(map(solution.posterior.expected, (name, "duration")))
        advice = "They rely on what you gave" if helped else "Give the epoch or the duration, or add a full night"
        yield Finding(
            f"The transit is partial{where(solution, name)}: the data do not cover its {ends}. The mid-transit time, "
            f"duration and depth then depend on one another. {advice}.",
            True,
        )


def shape(solution: Solution) -> Iterator[Finding]:
    """A grazing transit, and a density that no star has."""
    samples = solution.samples
    density = solution.measured["density"].value
    grazing = np.mean(samples["impact"] + samples["radius_ratio"] > 1)
    if grazing > _TAIL:
        advice = "" if solution.posterior.expected("density") else " The star's density may settle it."
        yield Finding(
            f"The transit may be grazing ({grazing:.0%} of the samples are), so the radius ratio has hardly an upper "
            f"bound. An eclipsing binary looks the same.{advice}",
            True,
        )
    else:
        yield Finding("The transit is not grazing.")
    if density > _DENSEST:
        yield Finding(
            f"A transit of {interval(solution.measured['duration'].value)} at this period needs a density of "
            f"{density:.0f} g/cm3, which no star but a white dwarf has. Look for a glitch, and check the period.",
            True,
        )
    elif not solution.posterior.expected("density"):
        yield Finding(f"On a circular orbit, it implies a star of {density:.2g} g/cm3. The Sun has 1.4.")


def limits(solution: Solution) -> Iterator[Finding]:
    """The impact and the limb darkening end where nature does; the other limits are the fit's own."""
    for name in solution.posterior.names:
        if name == "impact" or name.startswith("q"):
            continue
        value, _, lower, upper = solution.measured.get(name) or (np.nan,) * 4
        low, high = solution.posterior.limits[name]
        for limit, error in ((low, value - lower), (high, upper - value)):
            if abs(limit - value) < 2 * error:
                yield Finding(
                    f'"{name}" lies against its limit of {limit:.8g}, so its value and error are not measured. Check '
                    "the period, and that the dip is a planet's.",
                    True,
                )


def convergence(solution: Solution) -> Iterator[Finding]:
    if not solution.chain.converged:
        yield Finding(
            f"The chain has not converged in its limit of {solution.chain.steps} steps: it is only "
            f"{solution.chain.length:.0f} autocorrelation times long, so the errors are rough. Ask for more (steps="
            f"{4 * solution.chain.steps}, --steps), or give the star's density.",
            True,
        )
