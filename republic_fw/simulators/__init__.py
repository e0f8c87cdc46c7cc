"""The built-in simulators."""

from ..plugin.base import Simulator
from ..plugin.hooks import hookimpl
from .ngts import Ngts
from .plato import Plato


@hookimpl
def register_simulators() -> list[type[Simulator]]:
    return [Plato, Ngts]
