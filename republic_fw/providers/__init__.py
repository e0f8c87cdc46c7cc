"""The built-in trend providers."""

from ..plugin.base import TrendProvider
from ..plugin.hooks import hookimpl
from .attitude import Attitude
from .cbv import Cbv
from .external import External
from .joint import Joint
from .pca import Pca
from .steps import Steps


@hookimpl
def register_trend_providers() -> list[type[TrendProvider]]:
    return [External, Cbv, Attitude, Steps, Pca, Joint]
