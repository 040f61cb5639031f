"""Measurements in the DATEM format."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from inversion.errors import ProblemError
from inversion.hysplit.files import full_year
from inversion.text import numbers_on, read_lines

_LAYOUT = "year month day start(HHMM) duration(HHMM) latitude longitude value station"
_HEADER_LINES = 2


@dataclass(frozen=True, eq=False)
class Samples:
    """One entry for each sample. Times are in UTC, and `lines` are the samples' places in their file."""

    starts: np.ndarray
    ends: np.ndarray
    latitudes: np.ndarray
    longitudes: np.ndarray
    values: np.ndarray
    stations: tuple[str, ...]
    lines: np.ndarray
    warnings: tuple[str, ...] = ()

    def timestamps(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the ends, in seconds since 1970."""
        return self.starts.astype(float), self.ends.astype(float)


def read_datem(path: str | Path) -> Samples:
    """Read two header lines, then one sample per line. Bad input raises ProblemError."""
    path = Path(path)
    lines = [(number, line.split()) for number, line in read_lines(path)]
    # A sample is never mistaken for a header, so a file that lacks one loses nothing.
    headers = 0
    while headers < min(_HEADER_LINES, len(lines)) and not _looks_like_a_sample(lines[headers][1]):
        headers += 1
    lines = lines[headers:]
    if not lines:
        raise ProblemError(f"{path}: holds no samples. After two header lines, give one per line: {_LAYOUT}.")
    *times, latitudes, longitudes, values = np.array([_sample(path, *line) for line in lines]).T
    starts, ends = np.array(times, dtype=np.int64).astype("datetime64[s]")
    warnings = []
    if negative := int((values < 0).sum()):
        warnings.append(
            f"{path}: {negative} measurements are negative (the least is {values.min():g}) and are used as "
            "they are. Remove any that stand for missing values."
        )
    if any(len(fields) > 9 for _, fields in lines):
        warnings.append(f"{path}: heights after the station are not used. All samples are at the level -z.")
    stations = tuple("".join(fields[8:9]) for _, fields in lines)
    numbers = np.array([number for number, _ in lines])
    return Samples(starts, ends, latitudes, longitudes, values, stations, numbers, tuple(warnings))


def _looks_like_a_sample(fields: list[str]) -> bool:
    return len(fields) >= 8 and all(field.isdecimal() for field in fields[:4])


def _sample(path: Path, line: int, fields: list[str]) -> tuple[float, ...]:
    place = f"{path}, line {line}"
    if len(fields) < 8:
        raise ProblemError(f"{place}: has {len(fields)} fields. A sample has, parted by spaces: {_LAYOUT}.")
    *whole, latitude, longitude, value = numbers_on(path, line, fields[:8])
    year, month, day, clock, duration = (int(number) for number in whole)
    try:
        midnight = datetime(full_year(year), month, day, tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        midnight = None
    if midnight is None or whole[:3] != [year, month, day]:
        raise ProblemError(f"{place}: {' '.join(fields[:3])!r} is not a date. Write year month day.")
    for name, number, text, most in (
        ("start", whole[3], fields[3], 2400),
        ("duration", whole[4], fields[4], 1e9),
    ):
        if not (number.is_integer() and 0 <= number <= most and number % 100 < 60):
            raise ProblemError(
                f"{place}: the {name} is {text!r}. Write hours and minutes as HHMM, as in 0130."
            )
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise ProblemError(
            f"{place}: {latitude:g}, {longitude:g} is not a position. Write latitude, then longitude."
        )
    start = midnight + _seconds(clock)
    return start, start + _seconds(duration), latitude, longitude, value


def _seconds(hours_and_minutes: int) -> int:
    return hours_and_minutes // 100 * 3600 + hours_and_minutes % 100 * 60
