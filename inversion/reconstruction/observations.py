"""Air and deposition samples as the rows of one problem: their times, their units and FREAR's file."""

import csv
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inversion.data import real_numbers
from inversion.errors import ProblemError
from inversion.text import fortran_number, read_lines

# Times are numpy's, in UTC and to the second.


SECOND = np.timedelta64(1, "s")
NO_TIME = np.datetime64("NaT", "s")


def to_time(name: str, value: Any) -> np.datetime64:
    """Read a time.

    Parameters
    ----------
    name
        What a message calls it.
    value
        A date, a time, or text in ISO 8601 order. A time without an offset is already UTC.

    Returns
    -------
    np.datetime64
        In UTC, rounded to the second.

    Raises
    ------
    ProblemError
        If it is not a time, or is a bare number.
    """
    try:
        time = pd.to_datetime(str(value), format="ISO8601", utc=True)
    except ValueError:
        time = pd.NaT
    if pd.isna(time) or isinstance(value, int | float | np.number):
        raise ProblemError(f"{name} is {str(value)!r}: give a time such as 2017-09-26 06:00.")
    return np.datetime64(time.tz_localize(None).round("s"), "s")


# The unit of a sample: an amount in a volume of air, or on an area of ground.


# Such as mBq/m3, Bq/m^2, Bq m-2 or ng/L.
_UNIT = re.compile(r"([^\W\d]+) ?(?:/ ?([^\W\d]+)(?:\^|\*\*)?([23])?|[ .·*]([^\W\d]+)(?:\^|\*\*)?-([123]))")
BASE_AMOUNTS = ("Bq", "kg", "mol")


def _parse_unit(text: str) -> tuple[str, int, float]:
    """The amount, the power of length under it (2 or 3), and the factor to amount per m² or m³."""
    match = _UNIT.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-"))
    if match:
        extent = f"{match[2] or match[4]}**{match[3] or match[5] or 1}"
        for power in (2, 3):
            if size := _conversion(extent, f"m**{power}"):
                return match[1].replace("μ", "u"), power, 1 / size
    raise ValueError("write an amount per volume or area, such as mBq/m3 or Bq/m2")


def _common_amount(amounts: list[str]) -> tuple[str, list[float]]:
    """The amount that all rows share, or else their base unit, and each row's factor to it."""
    if len(set(amounts)) == 1:
        return amounts[0], [1.0] * len(amounts)
    for base in BASE_AMOUNTS:
        factors = [_conversion(amount, base) for amount in amounts]
        if all(factors):
            return base, factors
    raise ValueError(f"the amounts {', '.join(sorted(set(amounts)))} cannot be converted to one another")


@cache
def _conversion(unit: str, target: str) -> float:
    """How many of `target` make one `unit`, or 0 if it is unknown or of another kind."""
    import pint

    try:
        return float(_registry().Quantity(1.0, unit).to(target).magnitude)
    except (pint.PintError, ValueError, TypeError):
        return 0.0


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


# The measurements: air and deposition samples as the rows of one problem.


KINDS = ("air", "dry", "wet", "total")


@dataclass(frozen=True, eq=False)
class Observations:
    """One row for each sample. Build it with `from_arrays` or `read_observations`.

    A value of 0 is a non-detection. A row's value, detection limit and uncertainty (one standard deviation)
    share a unit: that of its sensitivity times the amount released. `unit` names that amount, if known.
    """

    values: np.ndarray
    detection_limits: np.ndarray
    uncertainties: np.ndarray
    kinds: tuple[str, ...]
    stations: tuple[str, ...]
    ends: np.ndarray
    unit: str = ""
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_arrays(
        cls,
        values: ArrayLike,
        detection_limits: ArrayLike,
        uncertainties: ArrayLike = 0.0,
        *,
        kinds: str | Sequence[str] = "air",
        stations: str | Sequence[str] = "",
    ) -> "Observations":
        """Check and gather the rows. A single limit, uncertainty, kind or station serves them all.

        Parameters
        ----------
        values
            One for each sample, as an amount per m³ of air or per m² of ground. 0 is a non-detection.
        detection_limits, uncertainties
            In each row's own unit. A limit is above zero, and an uncertainty is one standard deviation.
        kinds
            "air", or "dry", "wet" or "total" deposition.
        stations
            Their names.

        Returns
        -------
        Observations
            With no times and no named unit.

        Raises
        ------
        ProblemError
            If the shapes differ, a number is negative or not finite, a limit is 0, or a kind is unknown.
        """
        count = np.size(values)
        if np.ndim(values) != 1 or not count:
            raise ProblemError(f"values has shape {np.shape(values)}: give one value for each sample.")
        limits = _amounts("detection_limits", detection_limits, count)
        if not limits.all():
            raise ProblemError(f"detection_limits[{limits.argmin()}] is 0: each must be above zero.")
        kinds = tuple(map(str, _each("kinds", kinds, count)))
        if unknown := sorted(set(kinds) - set(KINDS)):
            raise ProblemError(f"kinds holds {unknown[0]!r}: use {', '.join(KINDS)}.")
        return cls(
            values=_amounts("values", values, count),
            detection_limits=limits,
            uncertainties=_amounts("uncertainties", uncertainties, count),
            kinds=kinds,
            stations=tuple(map(str, _each("stations", stations, count))),
            ends=np.full(count, NO_TIME),
        )

    def __len__(self) -> int:
        return self.values.size

    @property
    def detected(self) -> np.ndarray:
        return self.values > 0


def _each(name: str, given: ArrayLike, count: int) -> np.ndarray:
    if np.shape(given) not in ((), (count,)):
        raise ProblemError(f"{name} has shape {np.shape(given)}: give one, or one for each of {count} rows.")
    return np.broadcast_to(given, count)


def _amounts(name: str, given: ArrayLike, count: int) -> np.ndarray:
    numbers = _each(name, real_numbers(name, given), count).copy()
    if (bad := np.flatnonzero(~np.isfinite(numbers) | (numbers < 0))).size:
        raise ProblemError(f"{name}[{bad[0]}] is {numbers[bad[0]]:g}: it must be finite and not negative.")
    return numbers


# FREAR's file of observations, with two more columns for the type and unit of each row.


LIMIT = "MDC Value"
_HEADERS = {
    **{name.lower(): name for name in ("Entity", "Metric", "Date", "Value", "Uncertainty", "Type", "Unit")},
    **dict.fromkeys(("mdcvalue", "mdc", "mdq", "detectionlimit"), LIMIT),
    "units": "Unit",
}


@dataclass(frozen=True)
class _Row:
    place: str
    cells: dict[str, str]
    decimal_comma: bool

    def refuse(self, column: str, fix: str) -> ProblemError:
        return ProblemError(f"{self.place}: {column} is {self.cells[column]!r:.60}: {fix}.")

    def number(self, column: str, fix: str) -> float:
        text = self.cells.get(column, "0")
        try:
            value = fortran_number(text.replace(",", ".") if self.decimal_comma else text)
        except ValueError:
            raise self.refuse(column, fix) from None
        if value < 0 or (value == 0 and column == LIMIT):
            raise self.refuse(column, fix)
        return value


def read_observations(path: str | os.PathLike[str]) -> Observations:
    """Read FREAR's file of observations.

    Parameters
    ----------
    path
        A table of `Entity, Metric, Date, Value, Uncertainty, MDC Value`, and `Type` and `Unit` if they are
        there. Only Value and MDC Value are needed. Commas, semicolons, tabs or bars part the columns.

    Returns
    -------
    Observations
        Per m³ or m², in the amount that all rows share, or else in Bq, kg or mol.

    Raises
    ------
    ProblemError
        If there is no header or no row, a cell cannot be read, or the units cannot be reconciled.
    """
    path = Path(path)
    rows, assumed = _read_rows(path)
    numbers = np.array([_numbers(row) for row in rows])
    kinds, unit, factors = _kinds_and_units(path, rows)
    observations = Observations.from_arrays(
        *(numbers.T * factors), kinds=kinds, stations=[row.cells.get("Entity", "") for row in rows]
    )
    columns = rows[0].cells
    if "Uncertainty" not in columns:
        assumed.append(f"{path.name} has no Uncertainty column: the samples' own error is taken as 0.")
    if "Unit" not in columns:
        assumed.append(f"{path.name} has no Unit column: values are one unit of amount per m³, or per m².")
    if "Type" not in columns and set(kinds) != {"air"}:
        assumed.append(f"{path.name} has no Type column: samples per area are total deposition.")
    warnings = []
    if len(metrics := sorted({row.cells.get("Metric", "") for row in rows})) > 1:
        warnings.append(f"{path.name} mixes {', '.join(metrics)}, which are all fitted as one substance.")
    ends = np.array([_end(row) for row in rows])
    return replace(observations, ends=ends, unit=unit, assumed=tuple(assumed), warnings=tuple(warnings))


def _read_rows(path: Path) -> tuple[list[_Row], list[str]]:
    lines = [
        (number, line)
        for number, line in read_lines(path)
        if line.strip(' \t,;"\xa0') and not line.lstrip().startswith("#")
    ]
    at, delimiter, headers = _find_header(path, lines)
    names = [_known(header) for header in headers]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise ProblemError(f"{path}, line {lines[at][0]}: two columns are {repeated[0]}. Keep one.")
    rows = []
    for number, line in lines[at + 1 :]:
        cells = _split(line, delimiter)
        if any(names[len(cells) :]) or any(cells[len(names) :]):
            raise ProblemError(
                f"{path}, line {number}: has {len(cells)} fields, but the header has {len(names)}. "
                "Complete the row, and write numbers with a decimal point."
            )
        known = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        rows.append(_Row(f"{path}, line {number}", known, delimiter == ";"))
    if not rows:
        raise ProblemError(f"{path}: has no rows under its header. Add one for each sample.")
    unknown = [header for header, name in zip(headers, names, strict=True) if header and not name]
    notes = [f"{path.name}: the columns {', '.join(unknown)} are not used."] if unknown else []
    return rows, notes + ([f"{path.name}: the lines above the header are a title."] if at else [])


def _find_header(path: Path, lines: list[tuple[int, str]]) -> tuple[int, str, list[str]]:
    for at, (_, line) in enumerate(lines[:20]):
        for delimiter in ",;\t|":
            headers = _split(line[:10_000], delimiter)
            if {"Value", LIMIT} <= set(map(_known, headers)):
                return at, delimiter, headers
    raise ProblemError(
        f"{path}: has no header with the columns Value and {LIMIT}. "
        f"Begin it with: Entity,Metric,Date,Value,Uncertainty,{LIMIT}"
    )


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _known(header: str) -> str | None:
    return _HEADERS.get(re.sub(r"[\s_.-]", "", header.lower()))


def _numbers(row: _Row) -> tuple[float, float, float]:
    return (
        row.number("Value", "write a positive number, or 0 for a non-detection"),
        row.number(LIMIT, "write the detection limit, which is above zero"),
        row.number("Uncertainty", "write one standard deviation, or 0"),
    )


def _end(row: _Row) -> np.datetime64:
    if "Date" not in row.cells:
        return NO_TIME
    return to_time(f"{row.place}: Date", row.cells["Date"].removesuffix("UTC").strip())


def _kinds_and_units(path: Path, rows: list[_Row]) -> tuple[list[str], str, np.ndarray]:
    """Each row's kind, the unit of amount, and each row's factor to that amount per m³ or m²."""
    if "Unit" not in rows[0].cells:
        return [_kind(row, None) for row in rows], "", np.ones(len(rows))
    amounts, powers, per_extent = zip(*map(_unit, rows), strict=True)
    try:
        unit, per_amount = _common_amount(list(amounts))
    except ValueError as error:
        raise ProblemError(f"{path}: {error}. Give every row in activity, or every row in mass.") from None
    return list(map(_kind, rows, powers)), unit, np.multiply(per_extent, per_amount)


def _unit(row: _Row) -> tuple[str, int, float]:
    try:
        return _parse_unit(row.cells["Unit"])
    except ValueError as error:
        raise row.refuse("Unit", str(error)) from None


def _kind(row: _Row, power: int | None) -> str:
    if "Type" not in row.cells:
        return "total" if power == 2 else "air"
    kind = re.sub(r"[ _-]?(deposition|concentration)$", "", row.cells["Type"].lower())
    if kind not in KINDS:
        raise row.refuse("Type", f"write one of {', '.join(KINDS)}")
    if kind == "air" and power == 2:
        raise row.refuse("Unit", "an air sample is an amount per volume, such as Bq/m3")
    if kind != "air" and power == 3:
        raise row.refuse("Unit", "deposition is per area, such as Bq/m2 (Bq/L times the rain in mm)")
    return kind
