"""Options as they are written on a command line."""

import json
import re
from typing import Any

from .errors import RepublicError


def parse_value(text: str) -> Any:
    """A number, true, false, none, a list with commas, or else text."""
    if "," in text:
        return [parse_value(part) for part in text.split(",") if part.strip()]
    text = text.strip()
    try:
        value = json.loads(re.sub(r"^(-?)\.", r"\g<1>0.", text.lower().removeprefix("+")))
    except ValueError:
        return None if text.lower() == "none" else text
    return value if isinstance(value, int | float | None) else text


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """``NAME=VALUE`` pairs."""
    options = {}
    for setting in settings or []:
        name, equals, value = setting.partition("=")
        if not equals:
            raise RepublicError(f'Write the option "{setting}" as NAME=VALUE.')
        options[name.strip().replace("-", "_")] = parse_value(value)
    return options


def split_settings(text: str) -> tuple[str, dict[str, Any]]:
    """The name and the options of ``name:option=value:option=value``."""
    name, *settings = re.split(r":(?=[\w-]+=)", text)
    return name, parse_settings(settings)
