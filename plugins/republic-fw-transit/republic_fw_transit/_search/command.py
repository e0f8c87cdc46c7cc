"""``republic-fw search``."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import republic_fw as rf
from republic_fw.toolkit import parse_settings

from . import run

_SOME_FAILED = 3  # exit status, as for ``republic-fw correct``
_SHOWN = 20  # candidates


def search(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="A survey's .zarr store, or one star's files or folder.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the tables and the figures.")],
    min_period: Annotated[float, typer.Option(help="In days.")] = 0.5,
    max_period: Annotated[float | None, typer.Option(help="In days; by default half the data's span.")] = None,
    method: Annotated[str, typer.Option(help="republic-map, republic, pdc-ls, mean, or a plugin's.")] = "republic-map",
    trends: Annotated[list[str] | None, typer.Option(help="A provider, a column, a saved .npz, or none.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="An option of rf.read.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Run a survey on a local cluster of this size.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run a survey on this Dask cluster.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start again, and do not resume.")] = False,
) -> None:
    """Search a field or a star for transits, vet each signal, and draw each candidate."""
    first = Path(inputs[0]).expanduser()
    stored = first.suffix.lower() == ".zarr" or (first / "zarr.json").exists()
    if stored and (len(inputs) > 1 or settings):
        raise rf.RepublicError("A survey is one store, and takes no reader's options. Give the store alone.")
    data = rf.Survey.open(inputs[0]) if stored else rf.read(inputs, **parse_settings(settings))
    typer.echo(repr(data))
    table = run.search(
        data,
        min_period=min_period,
        max_period=max_period,
        method=method,
        trends=trends or None,
        output=output,
        workers=workers,
        client=scheduler,
        overwrite=overwrite,
    )
    candidates = table[table["verdict"] == "candidate"][table.colnames[:-2]]
    if len(candidates):
        typer.echo("\n".join(candidates[np.argsort(-candidates["snr"])[:_SHOWN]].pformat(max_lines=-1, max_width=-1)))
    counts = (f"{name} {np.sum(table['verdict'] == name)}" for name in ("candidate", "binary", "blend", "noise"))
    typer.echo(f"Verdicts: {', '.join(counts)}. All are in {output / 'signals.csv'}.")
    if table.meta["failed"]:
        raise typer.Exit(_SOME_FAILED)
