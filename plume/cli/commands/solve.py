"""`plume solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import plume
from plume.cli.options import DEFAULT_OUT, Confidence, Out, option
from plume.cli.terminal import finish


def _rates(help: str) -> Any:
    """One rate for every source, or a list with one for each."""

    def parse(text: str) -> float | list[float]:
        try:
            values = [float(part) for part in text.split(",")]
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a number, or a list such as 1,2,3.") from None
        return values if len(values) > 1 else values[0]

    return typer.Option(metavar="X[,X...]", help=help, parser=parse)


def _grid(text: str) -> list[int]:
    sides = text.lower().replace("x", ",").split(",")
    if len(sides) != 2 or not all(side.strip().isdecimal() for side in sides):
        raise typer.BadParameter(f"{text!r} is not two whole numbers, such as 20,30.")
    return [int(side) for side in sides]


Number = float | None


def command(
    matrix: Annotated[
        Path,
        typer.Argument(
            metavar="MATRIX",
            help="A CSV, .xlsx or .npz file: a column per source, and `observed`. Or STILT footprints.",
        ),
    ],
    observations: Annotated[Path | None, option("FILE", "The observations, if MATRIX lacks them.")] = None,
    solver: Annotated[str | None, option("NAME", "least-squares (the default), lbfgsb or svd.")] = None,
    background: Annotated[
        str | None, option("KIND", "none (the default), shared, per_sensor, or a known level.")
    ] = None,
    lower: Annotated[Any, _rates("The least rate: 0 by default. Give one value, or one per source.")] = None,
    upper: Annotated[Any, _rates("The greatest rate.")] = None,
    first_guess: Annotated[Any, _rates("The rate expected beforehand.")] = None,
    first_guess_fraction: Annotated[Any, _rates("Its error is this fraction of it,")] = None,
    first_guess_error: Annotated[Any, _rates("plus this rate.")] = None,
    observation_fraction: Annotated[Number, option("X", "An observation's error is this fraction,")] = None,
    observation_error: Annotated[Number, option("X", "plus this concentration.")] = None,
    log_rates: Annotated[bool | None, typer.Option("--log-rates", help="Solve for ln(rate).")] = None,
    rate_floor: Annotated[Number, option("X", "The least rate under --log-rates.")] = None,
    log_concentrations: Annotated[
        bool | None, typer.Option("--log-concentrations", help="Compare logarithms of concentrations.")
    ] = None,
    concentration_floor: Annotated[Number, option("X", "They are first raised to this.")] = None,
    smoothing: Annotated[Number, option("WEIGHT", "Penalise roughness along the columns.")] = None,
    grid: Annotated[
        Any, typer.Option(metavar="NX,NY", help="The columns are cells of a grid, x fastest.", parser=_grid)
    ] = None,
    smoothing_x: Annotated[Number, option("WEIGHT", "Penalise roughness along the grid's x.")] = None,
    smoothing_y: Annotated[Number, option("WEIGHT", "Penalise roughness along the grid's y.")] = None,
    rate_scale: Annotated[Number, option("RATE", "The rate that counts as 1 in the smoothing.")] = None,
    cutoff: Annotated[Number, option("FRACTION", "svd drops singular values under this share.")] = None,
    zero_below: Annotated[Number, option("X", "Smaller coefficients become zero.")] = None,
    drop_weakest: Annotated[Number, option("PERCENT", "Delete the rows with the least sum.")] = None,
    max_evaluations: Annotated[int | None, option("N", "The limit for lbfgsb.")] = None,
    settings: Annotated[Path | None, option("FILE", "A TOML file with these under [inversion].")] = None,
    rate_unit: Annotated[str | None, option("UNIT", "Labels the rates. Nothing is converted.")] = None,
    confidence: Confidence = 0.9,
    out: Out = DEFAULT_OUT,
) -> None:
    """Estimate rates from a transfer matrix made by any model."""
    # Every argument but `out` is a keyword of plume.solve.
    arguments = {name: value for name, value in locals().items() if name != "out"}
    finish(plume.solve(**arguments), out)
