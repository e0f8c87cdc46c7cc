"""The hooks that a plugin package may implement. Each returns a list."""

from collections.abc import Callable

import pluggy

from .base import Corrector, Reader, Simulator, TrendProvider

PROJECT = "republic_fw"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def register_trend_providers() -> list[type[TrendProvider]]:
    """Classes for ``trends=``."""
    raise NotImplementedError


@hookspec
def register_correctors() -> list[type[Corrector]]:
    """Classes for ``method=``."""
    raise NotImplementedError


@hookspec
def register_simulators() -> list[type[Simulator]]:
    """Classes for `simulate`."""
    raise NotImplementedError


@hookspec
def register_readers() -> list[type[Reader]]:
    """Classes for `read`."""
    raise NotImplementedError


@hookspec
def register_commands() -> list[Callable[..., None]]:
    """Functions for ``republic-fw <name>``. Their arguments and docstrings are read by Typer."""
    raise NotImplementedError
