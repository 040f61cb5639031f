"""One source-receptor sensitivity (SRS) text file.

header: latitude longitude start-date hour end-date hour mass hours-back step average dx dy "station"
rows:   latitude longitude k value [spread], at the south-west corners of cells
"""

import bisect
import datetime as dt
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from inversion.errors import ProblemError
from inversion.grid import distance
from inversion.text import numbers_on, read_text

HEADER = 'lat lon startdate hour enddate hour mass hours_back step average dx dy "station"'
_HEADER = re.compile(r"^[ \t]*(\S+[ \t]+){2}(\d{8}[ \t]+\S+[ \t]+){2}.*$", re.MULTILINE)
# Some producers add the grid's corner and its counts of columns and rows.
_GRID_LINE = re.compile(r"\s*\n[ \t]*(?:\S+[ \t]+){2}(\d+)[ \t]+\d+[ \t]*$", re.MULTILINE)
_EXPONENT = re.compile(r"[eEdD][-+]\d\d+\s*$")
_HOUR = re.compile(r"(\d\d?)(?::?(\d\d))?(?::?00|\.0*)?")


@dataclass(frozen=True, eq=False)
class Coded:
    """A column with few distinct values, as those values and each row's index among them."""

    distinct: np.ndarray
    codes: np.ndarray


@dataclass(frozen=True, eq=False)
class SrsFile:
    """`values[n]` is the sensitivity to a release in the `step` seconds up to `end − steps[n] × step`."""

    path: Path
    station: str
    position: tuple[float, float]
    end: np.datetime64
    step: int
    steps_back: float
    cell: tuple[float, float]
    latitudes: Coded
    longitudes: Coded
    steps: np.ndarray
    values: np.ndarray
    spread: float
    assumed: tuple[str, ...]


def read_srs(path: Path) -> SrsFile:
    text = read_text(path)
    header = _HEADER.search(text, endpos=10_000)
    if not header:
        raise ProblemError(f"{path}: does not begin with an SRS header, which is: {HEADER}")
    line = text.count("\n", 0, header.start()) + 1
    numbers, end, station = _parse_header(path, line, header[0])
    first, second, mass, hours_back, step, width, height = numbers
    assumed = ["Lines above an SRS header are comments."] if text[: header.start()].strip() else []
    body = header.end()
    if (extra := _GRID_LINE.match(text, body)) and int(extra[1]) * step > hours_back:
        assumed.append("A line of four numbers under an SRS header describes the grid, and is not a row.")
        body = extra.end()
    rows = _parse_rows(path, text[body:], text.count("\n", 0, body) + 1)
    if np.any(np.abs(rows[:, 0]) > 90):
        assumed.append("SRS rows whose first number passes 90 give the longitude first.")
        rows[:, :2] = rows[:, 1::-1].copy()
    if _longitude_first(first, second, rows):
        assumed.append("Some SRS headers give the station's longitude first.")
        first, second = second, first
    return SrsFile(
        path=path,
        station=station,
        position=(first, second),
        end=end,
        step=round(step * 3600),
        steps_back=hours_back / step,
        cell=(height, width),
        latitudes=_coded(rows[:, 0]),
        longitudes=_coded(rows[:, 1]),
        steps=rows[:, 2].astype(np.int32),
        values=rows[:, 3] / mass,
        spread=_relative_spread(rows),
        assumed=tuple(assumed),
    )


def _parse_header(path: Path, line: int, header: str) -> tuple[list[float], np.datetime64, str]:
    words = header.split(maxsplit=12)
    if len(words) < 12:
        raise ProblemError(f"{path}, line {line}: the header has {len(words)} fields. It should be: {HEADER}")
    first, second, mass, back, step, _, width, height = numbers_on(path, line, words[:2] + words[6:12])
    for name, value, least in [
        ("mass", mass, 0),
        ("step", abs(step), 1 / 3600),
        ("dx", width, 0),
        ("dy", height, 0),
    ]:
        if value <= least:
            raise ProblemError(f"{path}, line {line}: {name} is {value:g}, but it must be above zero.")
    try:
        clock = _HOUR.fullmatch(words[5])
        if not clock or int(clock[1]) > 24:
            raise ValueError
        time_of_day = dt.timedelta(hours=int(clock[1]), minutes=int(clock[2] or 0))
        end = dt.datetime.strptime(words[4], "%Y%m%d") + time_of_day
    except (ValueError, OverflowError):
        raise ProblemError(
            f"{path}, line {line}: the end of collection is '{words[4]} {words[5]}'. Write it as YYYYMMDD HH."
        ) from None
    station = words[12].strip().strip("\"'").strip() if len(words) > 12 else ""
    return [first, second, mass, abs(back), abs(step), width, height], np.datetime64(end, "s"), station


def _parse_rows(path: Path, body: str, first_line: int) -> np.ndarray:
    if not body or body.isspace():
        return np.empty((0, 4))
    try:
        table = pd.read_csv(io.BytesIO(body.encode()), sep=r"\s+", header=None, dtype=float, na_filter=False)
        rows = table.to_numpy(copy=True)
    except ValueError:
        rows = np.empty((0, 0))
    if rows.shape[1] not in (4, 5) or not _usable(rows):
        rows = _parse_slowly(path, body, first_line)
    # Cutting 1.5E-04 to 1.5 leaves a valid row that is wrong by orders of magnitude.
    *others, last = body[-2000:].split("\n")[1:] or [""]
    if last.strip() and others and all(map(_EXPONENT.search, others)) and not _EXPONENT.search(last):
        raise ProblemError(f"{path}: ends in the middle of a number ({last.split()[-1]}). Copy it again.")
    if np.any(np.abs(rows[:, 0]) > 90) and np.any(np.abs(rows[:, 1]) > 90):
        worst = rows[np.abs(rows[:, 0]).argmax(), 0]
        raise ProblemError(f"{path}: a row has the latitude {worst:g}. Rows are: latitude longitude k value.")
    return rows


def _usable(rows: np.ndarray) -> bool:
    steps = rows[:, 2]
    return bool(
        np.isfinite(rows).all()
        and rows[:, 2:].min() >= 0
        and np.abs(rows[:, :2]).max() <= 360
        and np.all((steps == np.floor(steps)) & (steps < 1e6))
    )


def _parse_slowly(path: Path, body: str, first_line: int) -> np.ndarray:
    """Read Fortran's other ways of writing numbers, or find the line at fault."""
    rows: list[list[float]] = []
    lines = []
    for line, text in enumerate(body.split("\n"), start=first_line):
        if not (words := text.partition("#")[0].split()):
            continue
        if len(words) not in ((len(rows[0]),) if rows else (4, 5)):
            raise ProblemError(
                f"{path}, line {line}: has {len(words)} fields, but rows are: latitude longitude k value, "
                "with or without a spread. If the file is cut short, copy it again."
            )
        rows.append(numbers_on(path, line, words))
        lines.append(line)
    table = np.array(rows) if rows else np.empty((0, 4))
    if rows and not _usable(table):
        at = bisect.bisect(range(len(table)), False, key=lambda last: not _usable(table[: last + 1]))
        shown = " ".join(f"{value:g}" for value in table[at])
        raise ProblemError(
            f"{path}, line {lines[at]}: the row is {shown}, but it needs "
            "a position in degrees, a whole k from 0, and values that are not negative."
        )
    return table


def _longitude_first(first: float, second: float, rows: np.ndarray) -> bool:
    """A field's first step lies around its station, which tells the order where the ranges do not."""
    if max(abs(first), abs(second)) > 90 or not len(rows):
        return abs(first) > 90
    latest = rows[rows[:, 2] == rows[:, 2].min()]
    peak = tuple(latest[latest[:, 3].argmax(), :2])
    return distance((second, first), peak) < distance((first, second), peak) / 5


def _coded(column: np.ndarray) -> Coded:
    codes, distinct = pd.factorize(column)
    return Coded(distinct, codes.astype(np.int32))


def _relative_spread(rows: np.ndarray) -> float:
    """Summed spread over summed sensitivity, averaged over the steps. NaN without a spread column."""
    if rows.shape[1] < 5 or not rows[:, 3].any():
        return np.nan
    values, spreads = (np.bincount(rows[:, 2].astype(int), rows[:, column]) for column in (3, 4))
    return float(np.mean(spreads[values > 0] / values[values > 0]))
