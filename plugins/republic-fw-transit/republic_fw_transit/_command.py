"""``republic-fw transit``."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import republic_fw as rf
from republic_fw.toolkit import Array, parse_settings

from ._fit import fit_transit
from ._nights import stamps, zero_of
from ._report.aavso import checked_header
from ._report.files import refuse_existing

Texts = list[str] | None
_KNOWN = "VALUE[,ERROR]"


def transit(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="A night's files or folder; or a folder a night.")
    ],
    period: Annotated[str, typer.Option(metavar=_KNOWN, help="The orbital period, in days.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the report.")],
    differential: Annotated[bool, typer.Option("--differential", help="First divide by comparison stars.")] = False,
    prior: Annotated[Texts, typer.Option(metavar="NAME=MEAN,WIDTH", help="A Gaussian prior.")] = None,
    fix: Annotated[Texts, typer.Option(metavar="NAME=VALUE", help="Hold a parameter fixed.")] = None,
    radius_per_band: Annotated[bool, typer.Option("--radius-per-band", help="Fit a radius in each band.")] = False,
    steps: Annotated[
        int | None,
        typer.Option(min=10, help="Of the sampler; by default until it converges, up to 2000, or 360 from space."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    settings: Annotated[Texts, typer.Option("--set", metavar="NAME=VALUE", help="An option of rf.read.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a report that exists.")] = False,
    epoch: Annotated[str | None, typer.Option(metavar=_KNOWN, help="Any mid-transit time, as a JD.")] = None,
    density: Annotated[str | None, typer.Option(metavar=_KNOWN, help="The star's density, in g/cm3.")] = None,
    mask: Annotated[Texts, typer.Option(metavar="START,END", help="Julian dates to leave out of the fit.")] = None,
    flip: Annotated[list[float] | None, typer.Option(metavar="JD", help="The time of a meridian flip.")] = None,
    limb_darkening: Annotated[
        Texts, typer.Option(metavar="[BAND=]U1,U2", help="Hold the limb darkening fixed, in a band or in all.")
    ] = None,
    band: Annotated[Texts, typer.Option(metavar="CAMERA=BAND", help="A camera's band.")] = None,
    trends: Annotated[str | None, typer.Option(metavar="COLUMN,...", help='To detrend with, or "none".')] = None,
    target: Annotated[str | None, typer.Option(help="The star's name, for the report.")] = None,
    aavso: Annotated[Texts, typer.Option(metavar="KEY=VALUE", help="For the AAVSO files, as in OBSCODE=ABC.")] = None,
) -> None:
    """Fit a transit, check the fit, and write its figure, its values and the detrended curves."""
    if not overwrite:
        refuse_existing(output)
    header = checked_header(_pairs("--aavso", aavso or []))
    groups: list[Any] = list(inputs) if all(Path(name).is_dir() for name in inputs) else [inputs]
    nights = [rf.read(group, **parse_settings(settings)) for group in groups]
    nights = [lc.differential() for lc in nights] if differential else nights
    for lc in nights:
        lc[0].meta.update({"OBJECT": target} if target else {})
        typer.echo(repr(lc))
    result = fit_transit(
        nights,
        _numbers("--period", str(period), 1, 2),
        epoch=None if epoch is None else _numbers("--epoch", epoch, 1, 2),
        density=None if density is None else _numbers("--density", density, 1, 2),
        priors=parse_settings(prior),
        fixed=parse_settings(fix),
        radius_per_band=radius_per_band,
        limb_darkening=_darkening(limb_darkening or []),
        bands=_pairs("--band", band or []),
        flip=flip,
        seed=seed,
        steps=steps,
        cadence_mask=_outside(mask, nights) if mask else None,
        trends=trends.split(",") if trends and "," in trends else trends,
    )
    result.write(output, overwrite=overwrite, aavso=header)
    notes = [line for line in result.explain().splitlines() if not line.startswith("Warning")]
    typer.echo("\n".join([*notes, repr(result), f"Wrote {output}."]))


def _numbers(option: str, text: str, *counts: int) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        wanted = "a number, or two with a comma" if 1 in counts else "two numbers with a comma"
        raise rf.RepublicError(f'{option} takes {wanted}, not "{text}".')
    return numbers


def _pairs(option: str, texts: Sequence[str]) -> dict[str, str]:
    """Names are kept as they were typed."""
    if bare := [text for text in texts if "=" not in text]:
        raise rf.RepublicError(f'Write {option} "{bare[0]}" as NAME=VALUE.')
    return {name: value for name, _, value in (text.rpartition("=") for text in texts)}


def _darkening(texts: Sequence[str]) -> Any:
    option = "--limb-darkening"
    if len(texts) == 1 and "=" not in texts[0]:
        return _numbers(option, texts[0], 2)
    return {band: _numbers(option, text, 2) for band, text in _pairs(option, texts).items()}


def _outside(masks: Sequence[str], nights: Sequence[Any]) -> Callable[[Array], Array]:
    """A ``cadence_mask`` for some ranges, each in Julian dates or in the files' own days."""
    ranges = []
    for text in masks:
        ends = np.sort(_numbers("--mask", text, 2))
        readings = [(ends - zero, stamps(lc)) for lc in nights for zero in (0.0, zero_of(lc))]
        inside = [own for own, time in readings if ((time >= own[0]) & (time <= own[1])).any()]
        if not inside:
            first = stamps(nights[0])[0] + zero_of(nights[0])
            raise rf.RepublicError(f"--mask {text} covers no frame. Give Julian dates: the data start at {first:.4f}.")
        ranges += inside
    return lambda time: np.all([(time < start) | (time > end) for start, end in ranges], axis=0)
