"""The built-in simulators. Like any plugin, they use only `republic_fw` and `republic_fw.toolkit`."""

from republic_fw import Simulator, hookimpl

from .ngts import Ngts
from .plato import Plato


@hookimpl
def register_simulators() -> list[type[Simulator]]:
    return [Plato, Ngts]
