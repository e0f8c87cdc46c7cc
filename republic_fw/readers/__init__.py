"""The built-in readers."""

from ..plugin.base import Reader
from ..plugin.hooks import hookimpl
from .cameras import Cameras
from .mission import Mission
from .platosim import PlatoSim
from .psls import Psls
from .superwasp import SuperWasp
from .table import Table


@hookimpl
def register_readers() -> list[type[Reader]]:
    return [Table, SuperWasp, Psls, PlatoSim, Mission, Cameras]
