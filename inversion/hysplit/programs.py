"""c2array, tcsolve and lbfgsb as functions: files in, files out."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inversion.cost import Cost, build_cost
from inversion.errors import ProblemError, shortlist
from inversion.hysplit import parameters
from inversion.hysplit.assembly import assemble
from inversion.hysplit.datem import read_datem
from inversion.hysplit.files import write_files
from inversion.hysplit.namelist import MENU, read_namelists
from inversion.hysplit.table import Table, read_table
from inversion.minimum import Minimum, minimise, minimise_cost
from inversion.options import Options
from inversion.problem import pose
from inversion.progress import Progress
from inversion.scores import score
from inversion.text import find_listed, listed_names

OLD_PARAMETER_FILE = Path("Parameters_in.dat")


@dataclass(frozen=True, eq=False)
class Run:
    """What a program returns, beside the files that it writes.

    matrix, observed   [sample, release] and [sample], as in the matrix file
    rates              one for each release; None from c2array
    summary, warnings  what the command prints
    """

    matrix: np.ndarray
    observed: np.ndarray
    rates: np.ndarray | None
    summary: str
    warnings: tuple[str, ...]


def c2array(
    infile: str | Path = "INFILE",
    measured: str | Path = "measured.txt",
    output: str | Path = "c2array.csv",
    *,
    species: int | None = None,
    level: int = 1,
    factor: float = 1.0,
    half_life: float = 0.0,
    bilinear: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Sample the cdump files listed in `infile` at the DATEM measurements, and write the matrix.

    `species` and `level` count from 1. Species 0 is the sum of all; the default is the first, with a
    warning if there are several. `factor` multiplies the model's values. `half_life` [days], unless it is 0,
    corrects the measurements back to the first release.
    """
    if not 0 < factor < np.inf:
        raise ProblemError(f"The unit factor -c is {factor:g}. It must be positive.")
    if not 0 <= half_life < np.inf:
        raise ProblemError(f"The half-life -h is {half_life:g}. Give days, or 0 for no decay.")
    infile, measured = Path(infile), Path(measured)
    paths = [_listed(infile, *line) for line in listed_names(infile)]
    if not paths:
        raise ProblemError(f"{infile}: is empty. List the cdump files in it, one per line.")
    samples = read_datem(measured)
    table, warnings = assemble(paths, samples, species, level, factor, half_life, bilinear, progress)
    write_files({Path(output): table.text()}, (infile, measured, *paths))
    summary = f"Matrix of samples by releases: {table.observed.size} {len(paths)}"
    return Run(table.matrix, table.observed, None, summary, (*samples.warnings, *warnings))


def _listed(listing: Path, line: int, name: str) -> Path:
    """As in HYSPLIT, a name is relative to the working directory. Failing that, it is beside the list."""
    if path := find_listed(name, Path(), listing.parent):
        return path
    raise ProblemError(
        f"{listing}, line {line}: there is no file {name!r:.200}. List one cdump on each line."
    )


def tcsolve(
    matrix: str | Path = "c2array.csv",
    output: str | Path = "source.txt",
    *,
    zero_below: float = 0.0,
    drop_weakest: float = 0.0,
    cutoff: float | None = None,
) -> Run:
    """Solve the matrix file by truncated SVD, and write the rates. The keywords are as in `Options`."""
    try:
        options = Options("svd", zero_below=zero_below, drop_weakest=drop_weakest, cutoff=cutoff)
    except ProblemError as error:
        raise ProblemError(parameters.in_hysplit_terms(str(error))) from None
    table = read_table(Path(matrix))
    problem = pose(table.matrix, table.observed, options)
    minimum = minimise(problem.matrix[problem.used], table.observed[problem.used], 1.0, options)
    write_files({Path(output): table.rates_text(minimum.rates)}, (Path(matrix),))
    count = len(table.labels)
    warnings = _rate_warnings(table, minimum.rates, problem.seen, "0")
    if (minimum.rank or 0) < problem.seen.sum():
        warnings.append(
            f"The rank is {minimum.rank}, so the samples cannot tell the {problem.seen.sum()} releases "
            "apart. Of the solutions that fit, this is the smallest."
        )
    summary = (
        f"Solved for {count} releases from {problem.used.sum()} of {problem.used.size} samples: "
        f"rank {minimum.rank} of {count}\n{_fit(table, minimum.rates)}\nWrote {output}"
    )
    return Run(table.matrix, table.observed, minimum.rates, summary, tuple(warnings))


def lbfgsb(suffix: str | None = None, *, progress: Progress | None = None) -> Run:
    """Minimise the cost set by PARAMETER_IN_<suffix> or Parameters_in.dat, in the working directory.

    Writes SOURCE_OUT, CONC_OUT, Iterate and RPT_OUT, each ending in _<suffix>, by default _000.
    """
    path, warnings = _parameter_file(suffix)
    given, unknown = read_namelists(path)
    values = MENU | {"lbfgs_nbd": given.get("lbfgs_nbd_c", 0)} | given
    matrix_path, guess_path = Path(values["CSV_IN"]), Path(values["APRIORI"])
    table = read_table(matrix_path)
    parameters.check_sizes(path, given, table, matrix_path)
    rows, count = table.matrix.shape
    values |= {"N_obs": rows, "N_ctrl": count, "Nx_ctrl": count // values["Ny_ctrl"]}
    guess = np.full(count, values["bckg_const"])
    if values["bckg_const"] < 0:
        guess = parameters.read_first_guess(guess_path, count)
    try:
        options = parameters.to_options(values, guess)
        problem = pose(table.matrix, table.observed, options)
        assert problem.sigma is not None
        cost = build_cost(table.matrix, table.observed, problem.sigma, options)
        minimum = minimise_cost(cost, options, progress)
    except ProblemError as error:
        raise ProblemError(f"{path}: {parameters.in_hysplit_terms(str(error))}") from None
    warnings += unknown + parameters.cautions(options, guess, table.observed)
    warnings += _rate_warnings(table, minimum.rates, problem.seen, "from the first guess and smoothing alone")
    warnings += _descent_warnings(cost, minimum)
    summary = _descent_summary(table, cost, minimum)
    texts = {
        "SOURCE_OUT": table.rates_text(minimum.rates),
        "CONC_OUT": table.fit_text(minimum.rates),
        "Iterate": _iterations(minimum),
        "RPT_OUT": _report(path, values, given, summary, warnings),
    }
    files = {Path(f"{name}_{suffix or '000'}"): text for name, text in texts.items()}
    write_files(files, (path, matrix_path, guess_path))
    summary += f"\nWrote {', '.join(map(str, files))}"
    return Run(table.matrix, table.observed, minimum.rates, summary, tuple(warnings))


def _parameter_file(suffix: str | None) -> tuple[Path, list[str]]:
    if suffix is not None and not re.fullmatch(r"[\w.+-]{1,100}", suffix):
        raise ProblemError(f"The suffix {suffix!r} cannot end a file's name. Give one such as 000.")
    named = Path(f"PARAMETER_IN_{suffix or '000'}")
    choices = [named, OLD_PARAMETER_FILE] if suffix else [OLD_PARAMETER_FILE, named]
    found = [path for path in choices if path.exists()]
    if not found:
        raise ProblemError(
            f"There is no {named} or {OLD_PARAMETER_FILE} here. Run lbfgsb in the folder that holds it, "
            "and give only the suffix, as in: lbfgsb 000"
        )
    surprising = found[0] == OLD_PARAMETER_FILE and bool(suffix or len(found) > 1)
    return found[0], [f"Read {OLD_PARAMETER_FILE}, not {named}."] if surprising else []


def _rate_warnings(table: Table, rates: np.ndarray, seen: np.ndarray, fallback: str) -> list[str]:
    warnings = []
    if unseen := [label for label, saw in zip(table.labels, seen, strict=True) if not saw]:
        warnings.append(
            f"No sample sees {len(unseen)} of the {seen.size} releases ({shortlist(unseen)}). Their rates "
            f"are unknown; what is written is {fallback}."
        )
    if negative := int((rates < 0).sum()):
        warnings.append(f"{negative} of the {rates.size} rates are negative, since nothing bounds them at 0.")
    return warnings


def _fit(table: Table, rates: np.ndarray) -> str:
    scores = score(table.observed, table.matrix @ rates)
    return (
        f"Fit to all samples: R {scores.correlation:.3f}, FB {scores.fractional_bias:.3f}, "
        f"NMSE {scores.nmse:.3g}"
    )


def _descent_summary(table: Table, cost: Cost, minimum: Minimum) -> str:
    shares = ", ".join(f"{name} {value:.6g}" for name, value in cost.parts(minimum.rates).items())
    return (
        f"Solved for {cost.count} releases from {table.observed.size} samples: "
        f"{'converged' if minimum.converged else 'NOT converged'} after {minimum.evaluations} evaluations\n"
        f"Cost {minimum.cost:.6g}: {shares}\n{_fit(table, minimum.rates)}"
    )


def _descent_warnings(cost: Cost, minimum: Minimum) -> list[str]:
    warnings = []
    if not minimum.converged:
        warnings.append(
            "L-BFGS-B stopped short of the minimum, so the rates may be wrong. Raise Max_iterations."
        )
    parts = cost.parts(minimum.rates)
    # Rates that are as rough, or as far from the first guess, as the settings expect cost ½ each.
    for name, fix in (
        ("smoothing", "Lower its weight, or raise X_Scaling"),
        ("first guess", "Raise Unc_b_f"),
    ):
        if parts.get(name, 0.0) > cost.count:
            warnings.append(f"The {name} pulls hard against the measurements. {fix}, unless that is meant.")
    return warnings


def _iterations(minimum: Minimum) -> str:
    history = minimum.history or ((minimum.evaluations, minimum.cost),)
    return "evaluation cost\n" + "".join(f"{number:10d} {value:.10E}\n" for number, value in history)


def _report(
    path: Path, values: dict[str, Any], given: dict[str, Any], summary: str, warnings: list[str]
) -> str:
    settings = [f"  {key} = {value}{'' if key in given else ' (not given)'}" for key, value in values.items()]
    notes = [f"Warning: {warning}" for warning in warnings]
    return "\n".join([summary, *notes, "", f"Parameters from {path}:", *settings, ""])
