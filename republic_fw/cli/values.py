"""Text from the command line as Python values."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ..common.errors import RepublicError
from ..common.settings import parse_settings

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]
_PER_DAY = {"": 1, "d": 1, "h": 24, "min": 1440, "s": 86400}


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
    """A saved file, a store of results, a provider's or a column's name, or ``name:option=value:option=value``."""
    from ..plugin.base import TrendProvider

    if Path(text).suffix.lower() != ".zarr":
        return _plugin(TrendProvider, text)
    from ..survey.result import SurveyResult

    if (trends := SurveyResult.open(text).trends) is None:
        raise RepublicError(f"{text} holds no trends: it used none, or each star had its own. Leave --trends out.")
    return trends


def parse_method(text: str) -> Any:
    """A corrector's name, or ``name:option=value:option=value``."""
    from ..plugin.base import Corrector

    return _plugin(Corrector, text)


def _plugin(base: Any, text: str) -> Any:
    from ..plugin.discovery import create

    name, *settings = re.split(r":(?=[\w-]+=)", text)
    return create(base, name, parse_settings(settings)) if settings else text
