"""The inversion alone, on a transfer matrix from any model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import inversion
from inversion import Solution
from plume.analysis.inversion_errors import input_errors
from plume.analysis.inversion_settings import inversion_settings
from plume.case import Dropped, Notes
from plume.errors import InputError
from plume.io.case_file import read_settings_file
from plume.io.matrix import MatrixData
from plume.io.validation import Log
from plume.progress import progress

# A group's row spells out the names of at most this many sources.
LONGEST_GROUP = 50


def read_section(path: Path, inputs: dict[Path, str]) -> dict[str, Any]:
    """The [inversion] section of a TOML file."""
    section = read_settings_file(path, Log(inputs=inputs)).get("inversion")
    if not isinstance(section, dict):
        raise InputError(f"{path} has no [inversion] section. Put the options under that heading.")
    return section


def solve_matrix(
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


def rates_table(solution: Solution, names: tuple[str, ...], unit: str | None) -> pd.DataFrame:
    """A row per source, then per ambiguous group, then the total."""
    rows = list(zip(names, solution.rates, solution.lower, solution.upper, solution.status, strict=True))
    labels = [_group_name([names[column] for column in group.columns]) for group in solution.groups]
    for label, total in zip([*labels, "total"], [*solution.groups, solution.total], strict=True):
        rows.append((label, total.rate, total.lower, total.upper, total.status))
    return pd.DataFrame(rows, columns=["source", *_headers(("rate", "lower", "upper"), unit), "status"])


def _group_name(names: list[str]) -> str:
    rest = [f"{len(names) - LONGEST_GROUP} more"] if len(names) > LONGEST_GROUP else []
    return " + ".join(names[:LONGEST_GROUP] + rest)


def fit_table(solution: Solution, data: MatrixData) -> pd.DataFrame:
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
