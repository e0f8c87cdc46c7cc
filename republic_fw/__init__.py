"""Remove systematics from multi-camera light curves without erasing the star.

The names in ``__all__`` and the module `republic_fw.testing` are the public API. Each name is imported on
first use, so that ``import republic_fw`` does not pay for lightkurve.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._version import __version__

if _TYPE_CHECKING:
    from .core.errors import RepublicError, RepublicWarning
    from .core.posterior import Model, Posterior
    from .core.segment import Segment
    from .core.solver import Solution, solve
    from .data.correction import Correction
    from .data.diagnostics import Diagnostics
    from .data.injection import InjectionResult
    from .data.multicamera import MultiCameraLightCurve
    from .data.reading import read
    from .data.result import SurveyResult
    from .data.simulation import Truth, simulate
    from .data.survey import Survey
    from .data.trends import Trends
    from .plugin.base import Corrector, Reader, Simulator, TrendProvider
    from .plugin.discovery import trend_provider
    from .plugin.hooks import hookimpl

_HOMES = {
    "core.errors": ("RepublicError", "RepublicWarning"),
    "core.posterior": ("Model", "Posterior"),
    "core.segment": ("Segment",),
    "core.solver": ("Solution", "solve"),
    "data.correction": ("Correction",),
    "data.diagnostics": ("Diagnostics",),
    "data.injection": ("InjectionResult",),
    "data.multicamera": ("MultiCameraLightCurve",),
    "data.reading": ("read",),
    "data.result": ("SurveyResult",),
    "data.simulation": ("Truth", "simulate"),
    "data.survey": ("Survey",),
    "data.trends": ("Trends",),
    "plugin.base": ("Corrector", "Reader", "Simulator", "TrendProvider"),
    "plugin.discovery": ("trend_provider",),
    "plugin.hooks": ("hookimpl",),
}

__all__ = [
    "Correction", "Corrector", "Diagnostics", "InjectionResult", "Model", "MultiCameraLightCurve", "Posterior",
    "Reader", "RepublicError", "RepublicWarning", "Segment", "Simulator", "Solution", "Survey", "SurveyResult",
    "TrendProvider", "Trends", "Truth", "__version__", "hookimpl", "read", "simulate", "solve",
    "trend_provider",
]  # fmt: skip


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
