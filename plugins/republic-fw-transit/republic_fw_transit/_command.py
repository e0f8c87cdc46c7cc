"""``republic-fw transit``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import republic_fw as rf
from republic_fw.toolkit import parse_settings

from ._fit import fit_transit
from ._result import refuse_existing

Pairs = list[str] | None


def transit(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="A night's files or folder; or a folder a night.")
    ],
    period: Annotated[float, typer.Option(help="The orbital period, in days.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the report.")],
    differential: Annotated[bool, typer.Option("--differential", help="First divide by comparison stars.")] = False,
    prior: Annotated[Pairs, typer.Option(metavar="NAME=MEAN,WIDTH", help="A Gaussian prior.")] = None,
    fix: Annotated[Pairs, typer.Option(metavar="NAME=VALUE", help="Hold a parameter fixed.")] = None,
    radius_per_band: Annotated[bool, typer.Option("--radius-per-band", help="Fit a radius in each band.")] = False,
    steps: Annotated[int | None, typer.Option(min=10, help="Of the sampler; by default, until it converges.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    settings: Annotated[Pairs, typer.Option("--set", metavar="NAME=VALUE", help="An option of rf.read.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a report that exists.")] = False,
) -> None:
    """Fit a transit, and write its figure, its values and the detrended curves."""
    if not overwrite:
        refuse_existing(output)
    groups: list[Any] = list(inputs) if all(Path(name).is_dir() for name in inputs) else [inputs]
    nights = [rf.read(group, **parse_settings(settings)) for group in groups]
    nights = [lc.differential() for lc in nights] if differential else nights
    for lc in nights:
        typer.echo(repr(lc))
    priors, fixed = parse_settings(prior), parse_settings(fix)
    result = fit_transit(
        nights, period, priors=priors, fixed=fixed, radius_per_band=radius_per_band, seed=seed, steps=steps
    )
    result.write(output, overwrite=overwrite)
    typer.echo(f"{result!r}\nWrote {output}.")
