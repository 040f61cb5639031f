"""`plume.solve`: the inversion alone, on a transfer matrix from any model."""

import os
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inversion import Solution, score
from plume.analysis.solve import fit_table, rates_table, read_section, solve_matrix
from plume.api.result import Result, summarize
from plume.io.matrix import MatrixData, read_matrix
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

    matrix        A CSV, .xlsx or .npz file, a DataFrame, or a dense or sparse array: a row per observation
                  and a column per source. A table or a file may also hold `observed`, `uncertainty` or
                  `weight`, `background`, `sensor` and `time`. Or STILT's footprints: a .nc file, a pattern
                  or a folder.
    observations  Those, in any of the same forms, if the matrix does not hold them.
    rate_unit     The unit of rate that the matrix is per. It labels the results and converts nothing.
    settings      A TOML file with an [inversion] section.
    options       Keys of that section, which override the file's: `background` ("none", "shared",
                  "per_sensor" or a number) and the fields of `inversion.Options`. Bounds and first
                  guesses may be dicts by source name.
    """
    inputs: dict[Path, str] = {}
    section = {} if settings is None else read_section(Path(settings), inputs)
    options = {key: value for key, value in options.items() if value is not None}
    where = "Options" if settings is None else f"{settings} [inversion]{' with the options' * bool(options)}"
    data = read_matrix(matrix, observations, inputs)
    solution, notes = solve_matrix(data, section | options, confidence, where)
    summary = summarize(
        "solve",
        notes,
        inputs=inputs,
        settings={"inversion": section} if section else {},
        options={"confidence": confidence, "rate_unit": rate_unit} | options,
        **_findings(solution, data),
    )
    rates = rates_table(solution, data.names, rate_unit)
    return MatrixEstimate(summary=summary, rates=rates, fit=fit_table(solution, data))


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
