"""The commands that invert the output of another dispersion model."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import plume
from inversion.text import fortran_number
from plume.cli.terminal import DEFAULT_OUT, Confidence, Out, complain, finish, option, show
from plume.errors import InputError
from plume.progress import progress

if TYPE_CHECKING:
    from inversion.hysplit.programs import Run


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


def solve(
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


hysplit = typer.Typer(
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


@hysplit.command("c2array", context_settings={"help_option_names": ["--help"]})
def _c2array(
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


@hysplit.command("tcsolve")
def _tcsolve(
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


@hysplit.command("lbfgsb")
def _lbfgsb(
    suffix: Annotated[
        str | None, typer.Argument(metavar="[SUFFIX]", help="Ends every file's name, as in PARAMETER_IN_000.")
    ] = None,
) -> None:
    """Minimise the cost that a parameter file sets out."""
    with progress("Minimising") as report:
        run = plume.hysplit.lbfgsb(suffix, progress=report)
    _report(run)


def reconstruct(
    observations: Annotated[
        Path,
        typer.Argument(metavar="OBSERVATIONS", help="The samples, in FREAR's format. 0 is a non-detection."),
    ],
    srs_list: Annotated[
        Path,
        typer.Argument(
            metavar="SRS_LIST", help="A list of SRS files in the samples' order, or a NetCDF file."
        ),
    ],
    method: Annotated[str, option("NAME", "bayes, cost, correlation or overlap.")] = "bayes",
    domain: Annotated[str | None, option("S,N,W,E", "Search only this box, in degrees.")] = None,
    start: Annotated[
        str | None, option("TIME", "The earliest time of release. UTC without an offset.")
    ] = None,
    end: Annotated[str | None, option("TIME", "The latest time of release.")] = None,
    min_total: Annotated[float | None, option("AMOUNT", "The least total (for cost, in each bin).")] = None,
    max_total: Annotated[
        float | None, option("AMOUNT", "The greatest total (for cost, in each bin).")
    ] = None,
    half_life: Annotated[
        str | None, option("DURATION", "Add decay to SRS files that lack it: 8.02d.")
    ] = None,
    likelihood: Annotated[str, option("FORM", "For bayes: log or linear.")] = "log",
    iterations: Annotated[
        int | None, option("N", "For bayes. By default 20000, and more if it has not converged.")
    ] = None,
    seed: Annotated[int, option("N", "For bayes: the sampler's seed.")] = 0,
    step: Annotated[str | None, option("DURATION", "For cost: the profile's bins, such as 1d.")] = None,
    correlation: Annotated[str, option("NAME", "For correlation: spearman or pearson.")] = "spearman",
    confidence: Confidence = 0.9,
    out: Out = DEFAULT_OUT,
) -> None:
    """Find where, when and how much was released, from sensitivity fields."""
    result = plume.reconstruct(
        observations,
        srs_list,
        method=method,
        domain=domain,
        start=start,
        end=end,
        min_total=min_total,
        max_total=max_total,
        half_life=half_life,
        likelihood=likelihood,
        iterations=iterations,
        seed=seed,
        step=step,
        correlation=correlation,
        confidence=confidence,
    )
    finish(result, out)
