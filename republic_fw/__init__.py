"""Remove systematics from multi-camera light curves without erasing the star.

The names in ``__all__`` and the modules `toolkit` and `testing` are the public API. Each name is imported on
first use, so that ``import republic_fw`` does not pay for lightkurve.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._version import __version__

if _TYPE_CHECKING:
    from .common.errors import RepublicError, RepublicWarning
    from .numerics.paper.solve import Solution, solve
    from .numerics.solving.model import Model
    from .numerics.solving.posterior import Posterior
    from .numerics.solving.segment import Segment
    from .plugin.base import Corrector, Reader, Simulator, TrendProvider
    from .plugin.discovery import corrector, trend_provider
    from .plugin.hooks import hookimpl
    from .star.correction import Correction
    from .star.diagnostics import Diagnostics
    from .star.injection import InjectionResult
    from .star.merged import MergedLightCurve, binned, flattened
    from .star.multicamera import MultiCameraLightCurve
    from .star.reading import read
    from .survey.result import SurveyResult
    from .survey.simulation import Truth, simulate
    from .survey.survey import Survey
    from .trends.trends import Trends

_HOMES = {
    "common.errors": ("RepublicError", "RepublicWarning"),
    "numerics.solving.model": ("Model",),
    "numerics.solving.posterior": ("Posterior",),
    "numerics.solving.segment": ("Segment",),
    "numerics.paper.solve": ("Solution", "solve"),
    "star.correction": ("Correction",),
    "star.diagnostics": ("Diagnostics",),
    "star.injection": ("InjectionResult",),
    "star.multicamera": ("MultiCameraLightCurve",),
    "star.reading": ("read",),
    "star.merged": ("MergedLightCurve", "binned", "flattened"),
    "survey.result": ("SurveyResult",),
    "survey.simulation": ("Truth", "simulate"),
    "survey.survey": ("Survey",),
    "trends.trends": ("Trends",),
    "plugin.base": ("Corrector", "Reader", "Simulator", "TrendProvider"),
    "plugin.discovery": ("corrector", "trend_provider"),
    "plugin.hooks": ("hookimpl",),
}

__all__ = [
    "Correction", "Corrector", "Diagnostics", "InjectionResult", "MergedLightCurve", "Model", "MultiCameraLightCurve",
    "Posterior", "Reader", "RepublicError", "RepublicWarning", "Segment", "Simulator", "Solution", "Survey",
    "SurveyResult", "TrendProvider", "Trends", "Truth", "__version__", "binned", "corrector", "flattened", "hookimpl",
    "read", "simulate", "solve", "trend_provider",
]  # fmt: skip


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
