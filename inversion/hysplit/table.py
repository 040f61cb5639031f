"""The matrix file that c2array writes and the two solvers read."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from inversion.errors import ProblemError
from inversion.hysplit.files import read_rows
from inversion.text import numbers_on

# Day 0 of spreadsheets' serial dates.
EPOCH = datetime(1899, 12, 30, tzinfo=UTC)


@dataclass(frozen=True, eq=False)
class Table:
    """`labels` head the columns of `matrix`: as a rule, the start of each release in serial days."""

    labels: tuple[str, ...]
    matrix: np.ndarray
    observed: np.ndarray

    def text(self) -> str:
        rows = np.column_stack([self.matrix, self.observed]).tolist()
        lines = [",".join(self.labels), *(",".join(f"{value:.8E}" for value in row) for row in rows)]
        return "\n".join(lines) + "\n"

    def rates_text(self, rates: np.ndarray) -> str:
        return "".join(f"{label} {rate: .8E}\n" for label, rate in zip(self.labels, rates, strict=True))

    def fit_text(self, rates: np.ndarray) -> str:
        pairs = enumerate(zip(self.observed, self.matrix @ rates, strict=True), start=1)
        return "".join(f"{row:6d} {observed: .8E} {modelled: .8E}\n" for row, (observed, modelled) in pairs)


def serial_day(time: datetime) -> str:
    return f"{(time - EPOCH) / timedelta(days=1):.6f}"


def read_table(path: Path) -> Table:
    """The rows give the number of releases, since the header may or may not label the last column."""
    lines = read_rows(path)
    if len(lines) < 2 or len(lines[1][1]) < 2:
        raise ProblemError(
            f"{path}: is not a matrix file. It needs a line of release times, then for each sample a line of "
            "coefficients with the measurement last, parted by commas or spaces."
        )
    (header_line, header), (first_line, first) = lines[:2]
    for number, fields in lines[1:]:
        if len(fields) != len(first):
            raise ProblemError(
                f"{path}, line {number}: has {len(fields)} values and line {first_line} has {len(first)}. "
                "Give every sample one coefficient per release, then its measurement."
            )
    count = len(first) - 1
    if len(header) not in (count, count + 1):
        raise ProblemError(
            f"{path}, line {header_line}: has {len(header)} release times, but each row has {count} "
            "coefficients and a measurement. Give one time per coefficient."
        )
    values = np.array([numbers_on(path, *line) for line in lines[1:]])
    labels = tuple("_".join(label.split()) or str(column) for column, label in enumerate(header[:count], 1))
    return Table(labels, values[:, :-1], values[:, -1])
