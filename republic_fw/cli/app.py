"""The commands, and how their errors and warnings reach the terminal."""

import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from .._version import __version__
from ..common.errors import RepublicError, RepublicWarning
from ..common.settings import parse_settings
from . import values
from .correct import correct
from .values import Overwrite, Scheduler, Workers

app = typer.Typer(
    help="Remove systematics from multi-camera light curves without erasing the star.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Folder = Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")]


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"republic-fw {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(output: Folder = Path("republic-demo"), overwrite: Overwrite = False) -> None:
    """Simulate a field, learn its trends, and compare REPUBLIC with PDC-LS on one star."""
    from ..paper.demo import run_demo

    run_demo(output, overwrite, typer.echo)


app.command()(correct)


@app.command()
def simulate(
    simulator: Annotated[str, typer.Argument(help="plato, ngts, or a plugin's.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .zarr store, or a folder for a FITS file a star.")],
    stars: Annotated[int | None, typer.Option(help="How many stars.")] = None,
    cameras: Annotated[int | None, typer.Option(help="How many cameras.")] = None,
    cadences: Annotated[int | None, typer.Option(help="Cadences in each quarter or night.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same field.")] = None,
    trends: Annotated[Path | None, typer.Option(help="Real trends: an .npz or CBV file.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Any other option, as in --set stagger=true."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a field and write it, a few stars at a time."""
    from ..files.atomic import check_target
    from ..survey.simulation import simulate as make

    named = {"n_stars": stars, "n_cameras": cameras, "n_cadences": cadences, "seed": seed, "trends": trends}
    survey = make(simulator, lazy=True, **{k: v for k, v in named.items() if v is not None} | parse_settings(settings))
    if output.suffix.lower() == ".zarr":
        survey.write(output, overwrite=overwrite, progress=True)
    elif output.suffix.lower() in (".fits", ".fit", ".csv", ".ecsv", ".npz", ".h5", ".hdf5"):
        raise RepublicError(f"A field cannot go into {output}. Give a name that ends in .zarr, or a folder.")
    else:
        files = [check_target(output / f"star{i}.fits", overwrite) for i in range(len(survey))]
        for star, file in zip(survey, files, strict=True):
            star.write(file, overwrite=overwrite)
    typer.echo(f"Wrote {output}: {survey!r}")


@app.command("import")
def import_(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(help="A folder of many stars' files, such as PlatoSim's.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .zarr store to write.")],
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
    append: Annotated[bool, typer.Option("--append", help="Add these later data to the store.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Stream a folder of many stars into a Zarr store. An unfinished import is resumed."""
    from ..common.lazy_imports import require_stores

    require_stores()
    from ..survey.building.importing import append_folder, import_folder
    from ..survey.stores.tasks import cluster
    from ..survey.survey import Survey

    if append and overwrite:
        raise RepublicError("Give either --append, to add to the store, or --overwrite, to replace it.")
    reading = values.reader_options(context.params)
    with cluster(workers, scheduler) as client:
        if append:
            append_folder(folder, output, reading, client)
        else:
            import_folder(folder, output, reading, overwrite, client)
    typer.echo(f"Wrote {output}: {Survey.open(output)!r}")


@app.command()
def export(
    store: Annotated[Path, typer.Argument(help="The .zarr store of a survey's results.")],
    output: Folder,
    overwrite: Overwrite = False,
) -> None:
    """Write a FITS file for each corrected star, and a table of all stars. An unfinished export is resumed."""
    from ..survey.export import TABLE
    from ..survey.result import SurveyResult

    result = SurveyResult.open(store)
    result.export(output, overwrite=overwrite)
    typer.echo(f"{result.summary()}\nWrote {output}: a FITS file for each corrected star, and the table {TABLE}.")


@app.command()
def reproduce(
    output: Folder = Path("republic-paper"),
    trends: Annotated[
        Path | None, typer.Option(help="Real trends, as an .npz or CBV file, in place of simulated ones.")
    ] = None,
    stars: Annotated[int, typer.Option(min=30, help="Stars in the fiducial case and in its PCA.")] = 1000,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Run the paper's experiments and ours, and write the figures and a table."""
    from ..paper.experiments import Scenes
    from ..paper.reproduce import run_reproduce

    run_reproduce(output, Scenes(trends, stars, seed), overwrite, typer.echo)


@app.command()
def plugins() -> None:
    """List the plugins, and any that failed to load."""
    from ..plugin.discovery import KINDS, registry

    found = registry()
    rows = [("KIND", "NAME", "PACKAGE", "VERSION", "SUMMARY")]
    for base, (kind, _) in KINDS.items():
        rows += [(kind, name, e.package, e.version, e.summary) for name, e in sorted(found.entries[base].items())]
    rows += [("command", name, e.package, e.version, e.summary) for name, e in sorted(found.commands.items())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    for problem in found.problems:
        typer.echo(f"Problem: {problem}")


def _add_plugin_commands(arguments: list[str]) -> None:
    """Loading plugins takes time, so it waits until a command is asked for that is not ours."""
    ours = {command.name or getattr(command.callback, "__name__", "") for command in app.registered_commands}
    if arguments[:1] and arguments[0] in {*ours, "--version"}:
        return
    from ..plugin.discovery import registry

    for name, entry in registry().commands.items():
        if name not in ours:
            app.command(name)(entry.plugin)


def main() -> None:
    """Run a command. A mistake in the input is one message and exit status 1, not a traceback."""
    os.environ.setdefault("MPLBACKEND", "agg")
    usual = warnings.formatwarning

    def brief(message: Any, category: type[Warning], *rest: Any) -> str:
        return f"Warning: {message}\n" if issubclass(category, RepublicWarning) else usual(message, category, *rest)

    warnings.formatwarning = brief  # type: ignore[assignment]
    try:
        _add_plugin_commands(sys.argv[1:])
        app(prog_name="republic-fw")
    except RepublicError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
    except MemoryError as error:
        typer.echo(f"Error: out of memory ({error}). Free some, or use fewer workers or cadences.", err=True)
        sys.exit(1)
    finally:
        warnings.formatwarning = usual
