"""Text from the command line as Python values."""

import json
import re
from typing import Annotated, Any

import typer

from ..common.errors import RepublicError

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]
_PER_DAY = {"": 1, "d": 1, "h": 24, "min": 1440, "s": 86400}


def parse_value(text: str) -> Any:
    """A number, true, false, none, a list with commas, or else text."""
    if "," in text:
        return [parse_value(part) for part in text.split(",") if part.strip()]
    try:
        return (
            json.loads(text.lower().replace("none", "null")) if not text.lstrip().startswith(('"', "{", "[")) else text
        )
    except ValueError:
        try:
            return float(text) if re.match(r"[-+]?\.", text) else text.strip()
        except ValueError:
            return text.strip()


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """``NAME=VALUE`` pairs."""
    options = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals:
            raise RepublicError(f'Write the option "{setting}" as NAME=VALUE.')
        options[name.strip().replace("-", "_")] = parse_value(value)
    return options


def parse_column(text: str) -> Any:
    """A column's name or number, False for "none", or a list of columns."""
    if "," in text:
        return [parse_column(part.strip()) for part in text.split(",")]
    return int(text) if re.fullmatch(r"-?\d+", text) else False if text.lower() == "none" else text


def parse_duration(text: str) -> float:
    """Days, from a number with an optional unit."""
    match = re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?)\s*(d|h|min|s|)", text.strip().lower())
    if match is None:
        raise RepublicError(f'"{text}" is not a duration. Write it as 64s, 10min, 2h, or a number of days.')
    return float(match[1]) / _PER_DAY[match[2]]


def parse_trends(text: str) -> Any:
    """A saved file, a provider's or a column's name, or ``name:option=value:option=value``."""
    from ..plugin.base import TrendProvider

    return _plugin(TrendProvider, text)


def parse_method(text: str) -> Any:
    """A corrector's name, or ``name:option=value:option=value``."""
    from ..plugin.base import Corrector

    return _plugin(Corrector, text)


def _plugin(base: Any, text: str) -> Any:
    from ..plugin.discovery import create

    name, *settings = re.split(r":(?=[\w-]+=)", text)
    return create(base, name, parse_settings(settings)) if settings else text
