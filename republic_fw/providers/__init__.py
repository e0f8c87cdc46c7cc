"""The built-in trend providers. Like any plugin, they use only `republic_fw` and `republic_fw.toolkit`."""

from republic_fw import TrendProvider, hookimpl

from .attitude import Attitude
from .cbv import Cbv
from .external import External
from .joint import Joint
from .pca import Pca
from .steps import Steps


@hookimpl
def register_trend_providers() -> list[type[TrendProvider]]:
    return [External, Cbv, Attitude, Steps, Pca, Joint]
