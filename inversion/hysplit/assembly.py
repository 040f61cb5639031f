"""The transfer matrix of a set of unit-rate runs, with what its user should know about it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from inversion.errors import ProblemError, shortlist
from inversion.hysplit.cdump import Cdump, read_cdump
from inversion.hysplit.datem import Samples
from inversion.hysplit.sampling import Column, sample_run
from inversion.hysplit.table import Table, serial_day
from inversion.progress import Progress

DAY = 86400.0


def assemble(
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
            parts = [sample_run(run, samples, index, level - 1, bilinear) for index in indices]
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


def _sample_warnings(samples: Samples, columns: list[Column], matrix: np.ndarray) -> list[str]:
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
