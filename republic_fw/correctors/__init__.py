"""The built-in correctors."""

from ..plugin.base import Corrector
from ..plugin.hooks import hookimpl
from .mean import Mean
from .pdc_ls import PdcLs
from .republic import Republic
from .republic_map import RepublicMap


@hookimpl
def register_correctors() -> list[type[Corrector]]:
    return [Republic, RepublicMap, PdcLs, Mean]
