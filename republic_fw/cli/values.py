"""Text from the command line as Python values."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ..common.errors import RepublicError
from ..common.settings import parse_settings, parse_value, split_settings

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Run a survey on a local cluster of this size.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run a survey on this Dask cluster.")]

Text = str | None
Format = Annotated[Text, typer.Option("--format", help="The reader, if the content does not decide.")]
Column = Annotated[Text, typer.Option(metavar="COLUMN", help="The column's name, or its number from 0.")]
Flux = Annotated[
    Text, typer.Option(metavar="COLUMN", help="The column's name or number; or one for each camera, with commas.")
]
FluxUnit = Annotated[Text, typer.Option(help="counts, relative, ppm, ppt, percent, mag or mmag.")]
TimeFormat = Annotated[Text, typer.Option(help="jd, mjd, bjd, hjd, btjd, bkjd, days or seconds; or as bjd-2450000.")]
Coordinates = Annotated[
    Text, typer.Option(help='Make times BJD for this star: "154.908 -9.806" or "10:19:38 -09:48:23".')
]
Site = Annotated[Text, typer.Option(metavar="LON,LAT,HEIGHT", help="The observatory, in degrees and metres.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Any other option of the reader.")
]


def reader_options(given: dict[str, Any]) -> dict[str, Any]:
    """The options of `read`, from a command's parameters."""
    parsers: dict[str, Any] = dict.fromkeys(("time", "flux", "flux_err", "camera", "quality"), parse_column)
    parsers |= dict.fromkeys(("format_", "flux_unit", "time_format", "coordinates"), str) | {"site": parse_value}
    options = {name.rstrip("_"): parse(given[name]) for name, parse in parsers.items() if given[name] is not None}
    return options | parse_settings(given["settings"])


def parse_column(text: str) -> Any:
    """A column's name or number, False for "none", or a list of columns."""
    if "," in text:
        return [parse_column(part.strip()) for part in text.split(",")]
    return int(text) if re.fullmatch(r"-?\d+", text) else False if text.lower() == "none" else text


def parse_duration(text: str) -> float:
    """Days, from a number with an optional unit."""
    from astropy.units import Quantity

    try:
        duration = Quantity(text.lower())
        return float(duration.to_value("d") if duration.unit != "" else duration.value)
    except (TypeError, ValueError):
        raise RepublicError(f'"{text}" is not a duration. Write it as 64s, 10min, 2h, or a number of days.') from None


def parse_trends(text: str) -> Any:
    """A saved file, a store of results, a provider's or a column's name, or ``name:option=value:option=value``."""
    from ..plugin.base import TrendProvider
    from ..plugin.discovery import create

    if Path(text).suffix.lower() != ".zarr":
        return create(TrendProvider, text) if split_settings(text)[1] else text
    from ..survey.result import SurveyResult

    if (trends := SurveyResult.open(text).trends) is None:
        raise RepublicError(f"{text} holds no trends: it used none, or each star had its own. Leave --trends out.")
    return trends
