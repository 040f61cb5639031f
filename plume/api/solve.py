"""The inversion alone, on a transfer matrix from any model."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import inversion
from inversion import Solution, score
from plume.analysis.settings import input_errors, inversion_settings
from plume.api.result import Result, summarize
from plume.case import Dropped, Notes
from plume.errors import InputError
from plume.io.case_file import read_settings_file
from plume.io.matrix import MatrixData, read_matrix
from plume.io.validation import Log
from plume.progress import progress
from plume.report.text import counted, number, table

SHOWN_ROWS = 25


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MatrixEstimate(Result):
    """`rates` has a row per source, per ambiguous group and for the total; `fit` one per observation."""

    rates: pd.DataFrame
    fit: pd.DataFrame

    def _files(self) -> dict[str, Any]:
        from plume.report.charts import rates_picture

        sources = self.rates.iloc[: self.summary["sources"]]
        return super()._files() | {"rates.png": rates_picture(sources, self.summary["confidence"])}

    def _describe(self) -> list[str]:
        summary, scores = self.summary, self.summary["scores"]
        *rows, total = [(name[:60], *rest) for name, *rest in self.rates.to_numpy().tolist()]
        hidden = [(f"... {len(rows) - SHOWN_ROWS:,} more", "", "", "", "")] if len(rows) > SHOWN_ROWS else []
        fit = {"R": "correlation", "FB": "fractional_bias", "NMSE": "nmse"}
        return [
            f"{counted(summary['sources'], 'source')} from {counted(summary['rows_used'], 'observation')}, "
            f"by {summary['solver']}: rank {summary['rank']}, {summary['confidence'] * 100:g}% intervals",
            "",
            *table(list(self.rates.columns), [*rows[:SHOWN_ROWS], *hidden, total]),
            "",
            *([f"The total leaves out {len(left)} unseen."] if (left := summary["total_leaves_out"]) else []),
            "Fit: " + ", ".join(f"{name} {_score(scores[key])}" for name, key in fit.items()),
        ]


def _score(value: float | None) -> str:
    return number(np.nan if value is None else round(value, 6))


def solve(
    matrix: Any,
    observations: Any = None,
    *,
    confidence: float = 0.9,
    rate_unit: str | None = None,
    settings: str | os.PathLike[str] | None = None,
    **options: Any,
) -> MatrixEstimate:
    """Find the rates for which matrix × rates + background best fits the observations.

    No unit is converted. The cost and the solvers are in docs/solve.md.

    Parameters
    ----------
    matrix
        A CSV, .xlsx or .npz file, a DataFrame, or a dense or sparse array: a row per observation and a column
        per source, in the observations' unit per unit of rate. A table or a file may also hold `observed`,
        `uncertainty` or `weight`, `background`, `sensor` and `time`. Or STILT's footprints: a .nc file, a
        pattern or a folder.
    observations
        Those columns, as a file, a table or an array, if the matrix does not hold them.
    confidence
        The probability that an interval holds the true rate, between 0 and 1.
    rate_unit
        The unit of rate that the matrix is per. It only labels the results.
    settings
        A TOML file with an [inversion] section.
    **options
        Keys of that section, which override the file's: `background` ("none", "shared", "per_sensor" or a
        number) and the fields of `inversion.Options`. Bounds and first guesses may be dicts by source name.

    Returns
    -------
    MatrixEstimate
        `rates` has a row for each source, then for each sum of sources that cannot be told apart, and last
        the total. `fit` has one for each observation.

    Examples
    --------
    >>> result = plume.solve([[1, 0], [0, 2], [1, 1]], [3, 2, 4])
    >>> result.rates["rate"].round(6).tolist()
    [3.0, 1.0, 4.0]
    """
    inputs: dict[Path, str] = {}
    section = {} if settings is None else _read_section(Path(settings), inputs)
    options = {key: value for key, value in options.items() if value is not None}
    where = "Options" if settings is None else f"{settings} [inversion]{' with the options' * bool(options)}"
    data = read_matrix(matrix, observations, inputs)
    solution, notes = _solve_matrix(data, section | options, confidence, where)
    summary = summarize(
        "solve",
        notes,
        inputs=inputs,
        settings={"inversion": section} if section else {},
        options={"confidence": confidence, "rate_unit": rate_unit} | options,
        **_findings(solution, data),
    )
    rates = _rates_table(solution, data.names, rate_unit)
    return MatrixEstimate(summary=summary, rates=rates, fit=_fit_table(solution, data))


def _findings(solution: Solution, data: MatrixData) -> dict[str, Any]:
    used, total = solution.used, solution.total
    observed, background = np.atleast_1d(data.columns["observed"])[used], solution.background[used]
    return {
        "solver": solution.options.solver,
        "sources": len(data.names),
        "rows_used": used.sum(),
        "rank": solution.rank,
        "converged": bool(solution.converged),
        "confidence": solution.confidence,
        "statuses": Counter(solution.status),
        "total": {"rate": total.rate, "lower": total.lower, "upper": total.upper, "status": total.status},
        "total_leaves_out": [data.names[column] for column in np.flatnonzero(np.isnan(solution.rates))],
        "mean_background": background.mean(),
        # A large background would make any fit look good.
        "scores": asdict(score(observed - background, solution.modelled[used] - background)),
    }


# A group's row spells out the names of at most this many sources.
LONGEST_GROUP = 50


def _read_section(path: Path, inputs: dict[Path, str]) -> dict[str, Any]:
    """The [inversion] section of a TOML file."""
    section = read_settings_file(path, Log(inputs=inputs)).get("inversion")
    if not isinstance(section, dict):
        raise InputError(f"{path} has no [inversion] section. Put the options under that heading.")
    return section


def _solve_matrix(
    data: MatrixData, section: Mapping[str, Any], confidence: float, where: str
) -> tuple[Solution, Notes]:
    """`section` holds the keys of [inversion], and `where` says in messages where they came from."""
    settings = inversion_settings({"background": "none", **section}, data.names, where=where)
    if settings.background == "smooth" or settings.systematic_error is not None or "calibration" in section:
        raise InputError(
            f"{where}: a smooth background, systematic_error and calibration need a case's times and "
            "weather. Use `plume invert`, or leave them out: here the background is none, shared, "
            "per_sensor or a number."
        )
    background, notes = _background(data, settings.background, "background" in section)
    with input_errors(data.names, data.origin), progress("Solving") as report:
        solution = inversion.solve(
            data.matrix,
            np.atleast_1d(data.columns["observed"]),
            uncertainty=data.columns.get("uncertainty"),
            weights=data.columns.get("weight"),
            background=background,
            sensors=data.columns.get("sensor"),
            confidence=confidence,
            options=settings.options,
            progress=report,
        )
    dropped = tuple(Dropped("rows", count, why) for why, count in solution.dropped.items())
    return solution, data.notes + notes + Notes(solution.assumed, (), dropped, solution.warnings)


def _background(data: MatrixData, choice: str | float, chosen: bool) -> tuple[Any, Notes]:
    if choice == "per_sensor" and np.any(pd.isna(data.columns.get("sensor", np.nan))):
        raise InputError(
            f"{data.origin}: a background per sensor needs a sensor column, filled in every row."
        )
    if "background" not in data.columns:
        return choice, Notes(
            assumed=() if chosen else ("There is no background. Set --background to fit one.",)
        )
    if chosen:
        return choice, Notes(ignored=(f"the background column of {data.origin}, since another was chosen",))
    return data.columns["background"], Notes()


def _rates_table(solution: Solution, names: tuple[str, ...], unit: str | None) -> pd.DataFrame:
    """A row per source, then per ambiguous group, then the total."""
    rows = list(zip(names, solution.rates, solution.lower, solution.upper, solution.status, strict=True))
    labels = [_group_name([names[column] for column in group.columns]) for group in solution.groups]
    for label, total in zip([*labels, "total"], [*solution.groups, solution.total], strict=True):
        rows.append((label, total.rate, total.lower, total.upper, total.status))
    return pd.DataFrame(rows, columns=["source", *_headers(("rate", "lower", "upper"), unit), "status"])


def _group_name(names: list[str]) -> str:
    rest = [f"{len(names) - LONGEST_GROUP} more"] if len(names) > LONGEST_GROUP else []
    return " + ".join(names[:LONGEST_GROUP] + rest)


def _fit_table(solution: Solution, data: MatrixData) -> pd.DataFrame:
    """A row per row of the matrix, counted from 1."""
    labels = {role: data.columns[role] for role in ("time", "sensor") if role in data.columns}
    headers = _headers(("observed", "modelled", "background"), data.unit)
    values = dict(
        zip(headers, (data.columns["observed"], solution.modelled, solution.background), strict=True)
    )
    return pd.DataFrame(
        {"row": np.arange(solution.used.size) + 1} | labels | values | {"used": solution.used}
    )


def _headers(names: tuple[str, ...], unit: str | None) -> list[str]:
    return [f"{name} [{unit}]" if unit else name for name in names]
