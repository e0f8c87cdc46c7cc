"""The fit checks itself. Each check says what it found, and whether that needs action."""

from .._solution import Solution
from . import agreement, repeats, signal, timing
from .finding import Finding

__all__ = ["Finding", "findings"]


def findings(solution: Solution) -> list[Finding]:
    """The shape and the timing of a transit are checked only if there is one."""
    checks = [signal.detection, signal.conflicts, signal.stronger_dip]
    if solution.detected:
        checks += [signal.coverage, timing.lateness, timing.contacts, timing.period, signal.shape, signal.limits]
        checks += [
            repeats.depths,
            repeats.second_dip,
            repeats.times,
            agreement.cameras,
            agreement.radii,
            agreement.residuals,
            agreement.brief_colours,
            signal.convergence,
        ]
    return [finding for check in checks for finding in check(solution)]
