"""Find plugins through their entry points, on first use."""

import inspect
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

import pluggy

from ..common.errors import RepublicError, listing, warn
from ..common.settings import split_settings
from . import hooks
from .base import Corrector, Plugin, Reader, Simulator, TrendProvider

P = TypeVar("P", bound=Plugin)

KINDS: dict[type, tuple[str, str]] = {
    Corrector: ("corrector", "register_correctors"),
    TrendProvider: ("trend provider", "register_trend_providers"),
    Simulator: ("simulator", "register_simulators"),
    Reader: ("reader", "register_readers"),
}
_OURS = "republic-fw"


@dataclass(frozen=True)
class Entry:
    """A plugin class, or a command, and where it came from."""

    plugin: Any
    package: str
    version: str

    @property
    def summary(self) -> str:
        return (self.plugin.__doc__ or "").strip().partition("\n")[0]


@dataclass
class Registry:
    """The plugins by base class and name, and what went wrong in finding them."""

    entries: dict[type, dict[str, Entry]] = field(default_factory=lambda: {base: {} for base in KINDS})
    commands: dict[str, Entry] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    announced: bool = False


@cache
def registry() -> Registry:
    """Load every entry point on its own, because pluggy's loader stops at the first broken one."""
    found = Registry()
    points = sorted(entry_points(group=hooks.PROJECT), key=lambda p: (_origin(p)[0] != _OURS, _origin(p), p.name))
    for point in points:
        package, version = _origin(point)
        try:
            offered = _offered(point)
        except (Exception, SystemExit) as error:
            found.problems.append(
                f'Plugin "{point.name}" of package {package} {version} failed to load '
                f"({type(error).__name__}: {error}). Repair or uninstall it."
            )
            continue
        for base, plugin in offered:
            known, name, kind = (
                (found.commands, plugin.__name__.strip("_").replace("_", "-"), "command")
                if base is None
                else (found.entries[base], plugin.name, KINDS[base][0])
            )
            first = known.setdefault(name, Entry(plugin, package, version))
            if first.plugin is not plugin:
                found.problems.append(
                    f'Name clash: both {first.package} and {package} offer the {kind} "{name}". '
                    f"The one from {first.package} is used; rename or uninstall the other."
                )
    return found


def _origin(point: EntryPoint) -> tuple[str, str]:
    return (point.dist.name, point.dist.version) if point.dist else ("unknown", "")


def _offered(point: EntryPoint) -> list[tuple[type | None, Any]]:
    """Each plugin with its base class; a command has none."""
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    module = point.load()
    manager.register(module)
    manager.check_pending()
    if not manager.get_hookcallers(module):
        raise TypeError("it has no function marked with @rf.hookimpl")
    offered: list[tuple[type | None, Any]] = [(None, one) for own in manager.hook.register_commands() for one in own]
    if not all(inspect.isfunction(command) for _, command in offered):
        raise TypeError("register_commands must return functions")
    for base, (_, hook) in KINDS.items():
        for plugin in (item for result in getattr(manager.hook, hook)() for item in result):
            if not (isinstance(plugin, type) and issubclass(plugin, base)):
                raise TypeError(f"{hook} must return subclasses of rf.{base.__name__}, not {plugin!r}")
            if inspect.isabstract(plugin) or not isinstance(getattr(plugin, "name", None), str):
                raise TypeError(f"{plugin.__name__} needs a name and the abstract method of rf.{base.__name__}")
            offered.append((base, plugin))
    return offered


def available(base: type[P]) -> dict[str, type[P]]:
    """The plugin classes of one kind, by name. The first call warns of any that are broken."""
    found = registry()
    if not found.announced:
        found.announced = True
        for problem in found.problems:
            warn(problem)
    return {name: entry.plugin for name, entry in found.entries[base].items()}


def installed_versions() -> dict[str, str]:
    """The version of each other package that offers a plugin or a command."""
    found = registry()
    entries = [entry for own in (*found.entries.values(), found.commands) for entry in own.values()]
    return dict(sorted((entry.package, entry.version) for entry in entries if entry.package != _OURS))


def version_of(plugin: Plugin) -> dict[str, str]:
    """The other packages that offer a plugin's class, or one that it derives from, with their versions."""
    entries = (entry for own in registry().entries.values() for entry in own.values() if entry.package != _OURS)
    return {entry.package: entry.version for entry in entries if isinstance(plugin, entry.plugin)}


def create(base: type[P], choice: object, options: dict[str, Any] | None = None) -> P:
    """A plugin from its class, an instance, or its name, which options may follow as ``name:option=value``."""
    kind, options = KINDS[base][0], options or {}
    if isinstance(choice, str):
        choice, written = split_settings(choice)
        options = written | options
    if isinstance(choice, base):
        if options:
            raise RepublicError(f"Options ({listing(options)}) go with a name. Give them when you make the {kind}.")
        return choice
    if isinstance(choice, type) and issubclass(choice, base):
        plugin = choice
    else:
        plugins = available(base)
        if not isinstance(choice, str) or choice not in plugins:
            close = get_close_matches(str(choice).lower(), plugins, 1)
            raise RepublicError(
                f"There is no {kind} {choice!r}. The choices are {listing(sorted(plugins), 99)}."
                + (f' Did you mean "{close[0]}"?' if close else "")
            )
        plugin = plugins[choice]
    signature = (
        inspect.Signature() if plugin.__init__ is object.__init__ else inspect.signature(partial(plugin.__init__, None))
    )
    try:
        signature.bind(**options)
    except TypeError as error:
        raise RepublicError(
            f'The {kind} "{plugin.name}": {error}. Its options are {listing(signature.parameters, 99)}.'
        ) from None
    return plugin(**options)


def corrector(name: str, /, **options: Any) -> Corrector:
    """A corrector with options, for ``method=``: ``corrector("mine", share=0.5)``, or just ``"mine:share=0.5"``."""
    return create(Corrector, name, options)


def trend_provider(name: str, /, **options: Any) -> TrendProvider:
    """A trend provider with options, for ``trends=``: ``trend_provider("external", columns=["airmass"])``."""
    return create(TrendProvider, name, options)
