"""The built-in correctors. Like any plugin, they use only `republic_fw` and `republic_fw.toolkit`."""

from republic_fw import Corrector, hookimpl

from .mean import Mean
from .pdc_ls import PdcLs
from .republic import Republic
from .republic_map import RepublicMap


@hookimpl
def register_correctors() -> list[type[Corrector]]:
    return [Republic, RepublicMap, PdcLs, Mean]
