"""The command ``correct``, for one star or a survey."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from ..common.errors import RepublicError
from ..common.settings import parse_value
from ..files.atomic import local_path
from . import values
from .values import Overwrite, Scheduler, Text, Workers, parse_duration, parse_trends

SOME_FAILED = 3  # exit status; 1 is an error in the input, and 2 a wrong command line


def correct(
    context: typer.Context,
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="One star's files or folder, or a survey's .zarr store.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .fits, .ecsv, .csv or .txt file; or a .zarr store for a survey.")
    ],
    method: Annotated[
        str, typer.Option(help="republic, republic-map, pdc-ls, mean, or a plugin's, as name:option=value.")
    ] = "republic",
    trends: Annotated[
        list[str] | None,
        typer.Option(
            help="A provider, as in steps or external:columns=airmass,fwhm; a saved .npz; an earlier result's .zarr; "
            "or none. Repeat to combine."
        ),
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Save a picture of the fit, or of a survey's result.")] = None,
    cadence: Annotated[Text, typer.Option(help="Of the common grid: 64s, 10min, or days.")] = None,
    clip: Annotated[str, typer.Option(help="Outlier threshold in sigma, or none.")] = "5",
    prior: Annotated[str, typer.Option(help="auto, none, or the width of the prior on the weights.")] = "auto",
    segments: Annotated[str, typer.Option(help="auto, none, or break times with commas.")] = "auto",
    multiplicative: Annotated[
        bool | None,
        typer.Option("--multiplicative/--additive", help="Fit in log flux, or let the systematics add to the star."),
    ] = None,
    fit_gain: Annotated[bool, typer.Option("--fit-gain", help="Fit each camera's dilution.")] = False,
    differential: Annotated[bool, typer.Option("--differential", help="First divide by comparison stars.")] = False,
    format_: values.Format = None,
    time: values.Column = None,
    flux: values.Flux = None,
    flux_err: values.Column = None,
    camera: values.Column = None,
    quality: values.Column = None,
    flux_unit: values.FluxUnit = None,
    time_format: values.TimeFormat = None,
    coordinates: values.Coordinates = None,
    site: values.Site = None,
    settings: values.Settings = None,
    since: Annotated[Path | None, typer.Option(help="Say how far the stars moved since this earlier result.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Correct one star, or every star of a survey."""
    reading = values.reader_options(context.params)
    options = {
        "method": method,
        "trends": [parse_trends(text) for text in trends] if trends else None,
        "cadence": None if cadence is None else parse_duration(cadence),
        "clip": parse_value(clip),
        "prior": parse_value(prior),
        "segments": parse_value(segments),
        "multiplicative": multiplicative,
        "fit_gain": fit_gain,
    }
    first = local_path(inputs[0])
    stored = first.suffix.lower() == ".zarr" or (first / "zarr.json").exists()
    if not (stored or output.suffix.lower() == ".zarr"):
        if workers or scheduler or since:
            raise RepublicError(
                "--workers, --scheduler and --since are for surveys. Give an output that ends in .zarr, or omit them."
            )
        return _correct_star(inputs, reading, differential, options, output, plot, overwrite)
    if len(inputs) > 1 or output.suffix.lower() != ".zarr" or (stored and reading):
        raise RepublicError(
            "A survey takes one store or folder, and an output that ends in .zarr. A store takes no reader's options."
        )
    return _correct_survey(
        inputs[0],
        None if stored else reading,
        differential,
        options,
        output,
        plot,
        since,
        workers,
        scheduler,
        overwrite,
    )


def _correct_star(
    inputs: list[str],
    reading: dict[str, Any],
    differential: bool,
    options: dict[str, Any],
    output: Path,
    plot: Path | None,
    overwrite: bool,
) -> None:
    from ..files.atomic import check_target
    from ..files.figures import check_figure, save_figure
    from ..files.finding import find_files
    from ..files.result_file import result_kind
    from ..star.reading import read

    result_kind(output)
    targets = [check_target(output, overwrite), *([] if plot is None else [check_figure(plot, overwrite)])]
    if clash := {path.resolve() for path in targets} & {path.resolve() for path in find_files(inputs)}:
        raise RepublicError(f"{clash.pop()} is one of the inputs. Write the result somewhere else.")
    lc = read(inputs, **reading)
    typer.echo(repr(lc))
    if differential:
        lc = lc.differential()
        typer.echo("\n".join(lc.comparisons.pformat(max_lines=-1, max_width=-1)))
    if len(lc) == 1:
        lc.correct(**options)  # it says which methods can correct one camera
    fit = lc.fit(**options)
    fit.write(output, overwrite=overwrite)
    typer.echo("\n".join(fit.diagnostics.cameras.pformat(max_lines=-1, max_width=-1)))
    typer.echo(fit.explain())
    meta = fit.lightcurve.meta
    typer.echo(f"Wrote {output}: {len(fit.lightcurve)} cadences, method {meta['METHOD']}, trends {meta['TRENDS']}.")
    if plot is not None:
        save_figure(fit.plot(), plot, overwrite)
        typer.echo(f"Wrote {plot}.")


def _correct_survey(
    source: str,
    reading: dict[str, Any] | None,
    differential: bool,
    options: dict[str, Any],
    output: Path,
    plot: Path | None,
    since: Path | None,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> None:
    from ..common.lazy_imports import require_stores
    from ..files.figures import check_figure, save_figure
    from ..survey.result import SurveyResult
    from ..survey.stores.tasks import cluster
    from ..survey.survey import Survey

    require_stores()
    from ..survey.stores.store import check_store_target

    target = check_store_target(output, True)
    if since is not None and local_path(since).resolve() == target:
        raise RepublicError(f"--since compares with {since}, so the new result needs another name.")
    earlier = None if since is None else SurveyResult.open(since)
    if plot is not None:
        check_figure(plot, overwrite)
    survey = Survey.open(source) if reading is None else Survey.from_folder(source, **reading)
    survey = survey.differential() if differential else survey
    with cluster(workers, scheduler) as client:
        warnings.filterwarnings("ignore", r"\d+ of \d+ stars corrected")  # printed below
        result = survey.correct(**options, output=output, client=client, overwrite=overwrite)
        typer.echo(f"{result.explain()}\nResults are in {output}.")
        if earlier is not None:
            typer.echo(_movement(result.moved_since(earlier, client=client), since))
    if plot is not None:
        save_figure(result.plot().figure, plot, overwrite)
        typer.echo(f"Wrote {plot}.")
    if (result.status == "failed").any():
        raise typer.Exit(SOME_FAILED)


def _movement(moved: Any, since: Path | None) -> str:
    from ..star.explanation import ppm

    moved = moved[moved["rms"] >= 0]
    if not len(moved):
        return f"No star was corrected both here and in {since}."
    moved.sort("rms", reverse=True)
    most = ", ".join(f'"{row["id"]}" by {ppm(row["rms"])}' for row in moved[:5])
    return f"Since {since}, the median star moved by {ppm(moved['rms'][len(moved) // 2])} rms. Most moved: {most}."
