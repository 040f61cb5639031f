"""`plume hysplit`: HYSPLIT's three inversion programs, with their own flags and file names."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import plume
from inversion.text import fortran_number
from plume.cli.terminal import complain, show
from plume.errors import InputError
from plume.progress import progress

if TYPE_CHECKING:
    from inversion.hysplit.programs import Run

command = typer.Typer(
    no_args_is_help=True,
    help="Replace HYSPLIT's c2array, tcsolve and lbfgsb.\n\nValues attach to their flags, as in -iINFILE.",
)


def _number(flag: str, metavar: str, help: str) -> Any:
    """An option that also takes Fortran's 1.0D+12."""

    def parse(text: str | float) -> float:
        try:
            return fortran_number(str(text))
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a number.") from None

    return typer.Option(flag, metavar=metavar, help=help, parser=parse)


def _report(run: "Run") -> None:
    # Scripts read the first line of standard output, so nothing may come before it.
    show(run.summary)
    for warning in run.warnings:
        complain(f"Warning: {warning}")


@command.command(context_settings={"help_option_names": ["--help"]})
def c2array(
    infile: Annotated[Path, typer.Option("-i", metavar="FILE", help="List of cdump files.")] = Path("INFILE"),
    measured: Annotated[Path, typer.Option("-m", metavar="FILE", help="DATEM file.")] = Path("measured.txt"),
    output: Annotated[Path, typer.Option("-o", metavar="FILE", help="Matrix file.")] = Path("c2array.csv"),
    species: Annotated[
        int | None, typer.Option("-p", metavar="N", help="Species, from 1 (the default). 0 sums them.")
    ] = None,
    level: Annotated[int, typer.Option("-z", metavar="N", help="Level, from 1. Deposition counts.")] = 1,
    factor: Annotated[float, _number("-c", "FACTOR", "Multiplies the model's values.")] = 1.0,
    half_life: Annotated[float, _number("-h", "DAYS", "Half-life, or 0 for no decay.")] = 0.0,
    method: Annotated[str, typer.Option("-x", metavar="n|i", help="Nearest cell, or interpolate.")] = "n",
) -> None:
    """Sample unit-rate runs at the measurements, to make a matrix."""
    if method not in ("n", "i"):
        raise InputError(f"-x{method} is not a method. Use -xn for the nearest cell, or -xi to interpolate.")
    with progress("Reading runs") as report:
        run = plume.hysplit.c2array(
            infile,
            measured,
            output,
            species=species,
            level=level,
            factor=factor,
            half_life=half_life,
            bilinear=method == "i",
            progress=report,
        )
    _report(run)


@command.command()
def tcsolve(
    matrix: Annotated[Path, typer.Option("-i", metavar="FILE", help="Matrix file.")] = Path("c2array.csv"),
    output: Annotated[Path, typer.Option("-o", metavar="FILE", help="Result file.")] = Path("source.txt"),
    zero_below: Annotated[float, _number("-z", "VALUE", "Coefficients below this become zero.")] = 0.0,
    drop_weakest: Annotated[float, _number("-p", "PERCENT", "Rows to delete, weakest first.")] = 0.0,
    cutoff: Annotated[
        float, _number("--cutoff", "FRACTION", "Drop singular values under this fraction of the largest.")
    ] = 0.0,
) -> None:
    """Solve a matrix file by singular value decomposition."""
    run = plume.hysplit.tcsolve(
        matrix, output, zero_below=zero_below, drop_weakest=drop_weakest, cutoff=cutoff
    )
    _report(run)


@command.command()
def lbfgsb(
    suffix: Annotated[
        str | None, typer.Argument(metavar="[SUFFIX]", help="Ends every file's name, as in PARAMETER_IN_000.")
    ] = None,
) -> None:
    """Minimise the cost that a parameter file sets out."""
    with progress("Minimising") as report:
        run = plume.hysplit.lbfgsb(suffix, progress=report)
    _report(run)
