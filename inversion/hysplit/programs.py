"""c2array, tcsolve and lbfgsb as functions: files in, files out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from inversion.data import Progress
from inversion.errors import ProblemError, shortlist
from inversion.grid import Grid
from inversion.hysplit import parameters
from inversion.hysplit.formats import (
    Cdump,
    Samples,
    Table,
    read_cdump,
    read_datem,
    read_table,
    serial_day,
    write_files,
)
from inversion.hysplit.parameters import MENU, read_namelists
from inversion.least_squares.cost import Cost, assemble, build_cost
from inversion.least_squares.options import Options
from inversion.least_squares.solvers import Minimum, minimise, minimise_cost
from inversion.metrics import score
from inversion.text import find_listed, listed_names

# One model run, sampled at the measurements: a column of the transfer matrix.


@dataclass(frozen=True, eq=False)
class _Column:
    """Per sample: the model's value, and why it may be too low.

    `before` marks samples wholly before the release (after it, in a backward run). `uncovered` marks those
    with time since the release for which the run has no output.
    """

    values: np.ndarray
    off_grid: np.ndarray
    before: np.ndarray
    uncovered: np.ndarray
    longest_period: float


def _sample_run(run: Cdump, samples: Samples, species: int, level: int, bilinear: bool) -> _Column:
    """Average air concentration, or add up deposition, over each sample. Indices count from 0."""
    cells, shares, off_grid = _cells(run.grid, samples, bilinear)
    start, end = samples.timestamps()
    # A sample of no duration reads the period that holds its instant.
    end = np.maximum(end, start + 1)
    values, covered, longest = np.zeros(start.size), np.zeros(start.size), 0.0
    for period in run.periods:
        first, last = sorted((period.start.timestamp(), period.end.timestamp()))
        overlap = np.minimum(end, last) - np.maximum(start, first)
        rows = np.flatnonzero((overlap > 0) & ~off_grid)
        span = last - first if run.levels[level] == 0 else (end - start)[rows]
        here = (period.fields[species][level].at(cells[rows]) * shares[rows]).sum(axis=1)
        values[rows] += here * overlap[rows] / span
        covered += np.maximum(overlap, 0)
        longest = max(longest, last - first)
    if not longest or (covered > end - start).any():
        raise ProblemError("its periods overlap or have no length. Run the model with averaged output.")
    if run.periods[0].start > run.periods[0].end:
        needed = np.minimum(end, max(run.releases).timestamp()) - start
    else:
        needed = end - np.maximum(start, min(run.releases).timestamp())
    return _Column(values, off_grid, (needed <= 0) & (covered == 0), covered < needed, longest)


def _cells(grid: Grid, samples: Samples, bilinear: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells that each sample reads, their shares, and whether the sample is off the grid."""
    # In cells from the first cell's centre.
    x = np.round(samples.longitudes - grid.west, 12) % 360 / grid.longitude_step - 0.5
    y = (samples.latitudes - grid.south) / grid.latitude_step - 0.5
    # Rounding must not decide the side for a sample exactly between two cells.
    x, y = np.round(x, 9), np.round(y, 9)
    wraps = (grid.columns + 0.5) * grid.longitude_step > 360
    off_grid = (y < -0.5) | (y > grid.rows - 0.5) | ((x > grid.columns - 0.5) & (not wraps))
    columns, x_shares = _neighbours(x, grid.columns, bilinear, wraps)
    rows, y_shares = _neighbours(y, grid.rows, bilinear, wraps=False)
    cells = rows[:, :, None] * grid.columns + columns[:, None, :]
    shares = y_shares[:, :, None] * x_shares[:, None, :]
    return cells.reshape(x.size, -1), shares.reshape(x.size, -1), off_grid


def _neighbours(place: np.ndarray, count: int, bilinear: bool, wraps: bool) -> tuple[np.ndarray, np.ndarray]:
    place = np.clip(place, -1, count)
    if bilinear:
        index = np.floor(place)[:, None] + [0, 1]
        shares = 1 - np.abs(index - place[:, None])
    else:
        index, shares = np.floor(place + 0.5)[:, None], np.ones((place.size, 1))
    return (index % count if wraps else np.clip(index, 0, count - 1)).astype(np.int64), shares


# The transfer matrix of a set of unit-rate runs, with what its user should know about it.


DAY = 86400.0


def _sample_runs(
    paths: Sequence[Path],
    samples: Samples,
    species: int | None,
    level: int,
    factor: float,
    half_life: float,
    bilinear: bool,
    progress: Progress | None,
) -> tuple[Table, list[str]]:
    """One column per file, and warnings. `species` and `level` count from 1; `half_life` is in days.

    Species 0 is the sum of them all, and None is the first, with a warning if there are others.
    """
    columns, releases, chosen, offered = [], [], set(), ""
    unstated, species = species is None, 1 if species is None else species
    for path in paths:
        run = read_cdump(path)
        try:
            chosen.add(_choice(run, species, level))
            indices = [species - 1] if species else range(len(run.species))
            parts = [_sample_run(run, samples, index, level - 1, bilinear) for index in indices]
        except ProblemError as error:
            raise ProblemError(f"{path}: {error}") from None
        columns.append(replace(parts[0], values=np.sum([part.values for part in parts], axis=0)))
        if unstated and len(run.species) > 1 and not offered:
            offered = (
                f"{path} holds {len(run.species)} species, and only the first was used. Choose from "
                f"{_choices('p', run.species)}, or -p0 for their sum."
            )
        releases.append(min(run.releases))
        if progress:
            progress(len(columns), len(paths))
    matrix = factor * np.column_stack([column.values for column in columns])
    observed = _undecayed(samples, min(releases).timestamp(), half_life)
    warnings = [offered] * bool(offered) + _sample_warnings(samples, columns, matrix)
    if len(chosen) > 1:
        listed = "; ".join(f"{name} at {height} m" for name, height in sorted(chosen))
        warnings.append(f"-p{species} -z{level} does not pick the same thing in every file: {listed}.")
    if any(height == 0 for _, height in chosen):
        warnings.append(f"Level {level} holds deposition. For air concentration choose another with -z.")
    if blank := [str(path) for path, values in zip(paths, matrix.T, strict=True) if not values.any()]:
        warnings.append(f"No sample sees {len(blank)} of the {len(paths)} releases: {shortlist(blank)}.")
    return Table(tuple(serial_day(release) for release in releases), matrix, observed), warnings


def _choice(run: Cdump, species: int, level: int) -> tuple[str, int]:
    heights = [f"{height} m" for height in run.levels]
    for flag, what, index, names in (("p", "species", species, run.species), ("z", "level", level, heights)):
        if not (0 if flag == "p" else 1) <= index <= len(names):
            raise ProblemError(f"has no {what} {index}. Choose from {_choices(flag, names)}.")
    return run.species[species - 1] if species else " + ".join(run.species), run.levels[level - 1]


def _choices(flag: str, names: Sequence[str]) -> str:
    return ", ".join(f"-{flag}{number} ({name})" for number, name in enumerate(names, start=1))


def _undecayed(samples: Samples, release: float, half_life: float) -> np.ndarray:
    """The measurements, corrected from their midpoints back to the time of the first release."""
    if not half_life:
        return samples.values
    half_lives = (np.mean(samples.timestamps(), axis=0) - release) / (half_life * DAY)
    with np.errstate(over="ignore", invalid="ignore"):
        corrected = np.where(samples.values == 0, 0.0, samples.values * np.exp2(half_lives))
    if not np.isfinite(corrected).all():
        raise ProblemError(
            f"With a half-life of {half_life:g} days the last sample is {half_lives.max():.0f} half-lives "
            "after the release, too many to correct for. Check that -h is in days."
        )
    return corrected


def _sample_warnings(samples: Samples, columns: list[_Column], matrix: np.ndarray) -> list[str]:
    off_grid = np.any([column.off_grid for column in columns], axis=0)
    before = np.all([column.before for column in columns], axis=0)
    uncovered = np.any([column.uncovered for column in columns], axis=0)
    start, end = samples.timestamps()
    brief = end - start < max(column.longest_period for column in columns)
    unexplained = ~matrix.any(axis=1) & (samples.values > 0)
    findings = (
        (off_grid, "are off the grid of one or more runs, whose coefficients there are zero"),
        (before, "are outside every run, before the first release, so their coefficients are zero"),
        (uncovered, "are partly or wholly outside the output of one or more runs; that time counts as zero"),
        (brief, "are shorter than the model's periods, which cannot resolve them"),
        (unexplained, "measured something where every coefficient is zero, which no rate can explain"),
    )
    return [
        f"{rows.sum()} of {rows.size} samples {text} (kept; lines {shortlist(samples.lines[rows].tolist())})."
        for rows, text in findings
        if rows.any()
    ]


# The three programs.


OLD_PARAMETER_FILE = Path("Parameters_in.dat")


@dataclass(frozen=True, eq=False)
class Run:
    """What a program returns, beside the files that it writes.

    Attributes
    ----------
    matrix, observed
        [sample, release] and [sample], as in the matrix file.
    rates
        One for each release. None from `c2array`.
    summary, warnings
        What the command prints.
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
    """Sample unit-rate runs of HYSPLIT at the measurements, and write the transfer matrix.

    Air concentrations are averaged over each sample's period, and deposition is summed.

    Parameters
    ----------
    infile
        Lists the cdump files, one per line. Each is a column.
    measured
        The measurements, in the DATEM format. Each is a row.
    output
        The matrix file to write.
    species
        Counts from 1, and 0 is the sum of all. The default is the first, with a warning if there are several.
    level
        Counts from 1.
    factor
        Multiplies the model's values, to give the measurements' unit.
    half_life
        In days. Unless it is 0, the measurements are corrected back to the first release.
    bilinear
        Interpolate between cells, where the default takes the nearest.
    progress
        Called with (runs done, their number).

    Returns
    -------
    Run
        The matrix and the measurements.

    Raises
    ------
    ProblemError
        If a file or a setting cannot be used.

    Examples
    --------
    >>> run = c2array("INFILE", "measured.txt")
    >>> run.matrix.tolist(), run.observed.tolist()
    ([[1.0], [6.0]], [2.0, 12.0])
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
    table, warnings = _sample_runs(paths, samples, species, level, factor, half_life, bilinear, progress)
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
    """Solve a matrix file by truncated singular value decomposition, and write the rates.

        rates = V·S⁺·Uᵀ·observed,   where matrix = U·S·Vᵀ

    S⁺ inverts the singular values that are kept. There are no bounds, so a rate may be negative.

    Parameters
    ----------
    matrix
        A file that `c2array` wrote.
    output
        The file of rates to write.
    zero_below
        Coefficients smaller than this become zero.
    drop_weakest
        Percentage of the rows to delete, those with the least sum first.
    cutoff
        Singular values under this fraction of the largest are dropped.

    Returns
    -------
    Run
        The rates, as multiples of the rate in the model's runs.

    Raises
    ------
    ProblemError
        If the file or a setting cannot be used.

    Examples
    --------
    >>> _ = c2array("INFILE", "measured.txt", "c2array.csv")
    >>> tcsolve("c2array.csv").rates.round(6)
    array([2.])
    """
    try:
        options = Options("svd", zero_below=zero_below, drop_weakest=drop_weakest, cutoff=cutoff)
    except ProblemError as error:
        raise ProblemError(parameters.in_hysplit_terms(str(error))) from None
    table = read_table(Path(matrix))
    problem = assemble(table.matrix, table.observed, options)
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
    """Minimise the cost that a parameter file in the working directory sets, by L-BFGS-B.

    The cost is half the sum of the squared, weighted departures from the measurements and from the first
    guess, or of their logarithms, plus any smoothing. It writes SOURCE_OUT, CONC_OUT, Iterate and RPT_OUT.

    Parameters
    ----------
    suffix
        Ends the names of PARAMETER_IN_<suffix> and of the four results, and is 000 by default.
        Parameters_in.dat is read if there is no such file, and comes first if no suffix is given.
    progress
        Called with (evaluations done, their limit).

    Returns
    -------
    Run
        The rates, as multiples of the rate in the model's runs.

    Raises
    ------
    ProblemError
        If a file or a parameter cannot be used.

    References
    ----------
    .. [1] Chai, Draxler and Stein (2015), Atmospheric Environment 106, 241.

    Examples
    --------
    >>> _ = c2array("INFILE", "measured.txt", "c2array.csv")
    >>> _ = Path("PARAMETER_IN_000").write_text("&RUN_CONTRL LN_Y=F, Unc_b_a=1d9 /")  # a weak prior
    >>> lbfgsb().rates.round(3)
    array([2.])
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
        problem = assemble(table.matrix, table.observed, options)
        assert problem.sigma is not None
        cost = build_cost(table.matrix, table.observed, problem.sigma, options)
        minimum = minimise_cost(cost, options, progress)
    except ProblemError as error:
        raise ProblemError(f"{path}: {parameters.in_hysplit_terms(str(error))}") from None
    warnings += unknown + parameters.setting_warnings(options, guess, table.observed)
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
