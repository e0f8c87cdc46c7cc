"""Options as they are written on a command line."""

import json
import re
from typing import Any

from .errors import RepublicError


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
