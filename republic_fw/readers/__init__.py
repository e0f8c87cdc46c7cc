"""The built-in readers. Like any plugin, they use only `republic_fw` and `republic_fw.toolkit`."""

from republic_fw import Reader, hookimpl

from .cameras import Cameras
from .mission import Mission
from .platosim import PlatoSim
from .psls import Psls
from .superwasp import SuperWasp
from .table import Table


@hookimpl
def register_readers() -> list[type[Reader]]:
    return [Table, SuperWasp, Psls, PlatoSim, Mission, Cameras]
