"""The part of a case that is worked on: a window of time and some sensors, taken a block at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from plume.case import Case, Mask, Times
from plume.errors import InputError
from plume.io.times import parse_time
from plume.io.validation import suggest
from plume.progress import track

# The part of a case that the user asked about: a window of time, and some sensors.


Time = str | date | np.datetime64
Names = str | Iterable[str]


@dataclass(frozen=True)
class Selection:
    """`start` and `end` are in UTC, and `sensors` are names. None sets no limit."""

    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    sensors: tuple[str, ...] | None = None


def select(
    case: Case, start: Time | None = None, end: Time | None = None, sensors: Names | None = None
) -> Selection:
    """Resolve the user's words for a window and some sensors. None sets no limit.

    Parameters
    ----------
    case
        Gives the time zone, the weather's intervals and the sensors.
    start, end
        A time without an offset is in the site's zone.
    sensors
        Names of sensors or groups, listed or joined by commas.

    Returns
    -------
    Selection
        Times in UTC, and the names of single sensors.

    Raises
    ------
    InputError
        If a time cannot be read, no interval has its midpoint in the window, or a name is unknown.
    """
    selection = Selection(
        _resolve_time(case, start, "--start"),
        _resolve_time(case, end, "--end"),
        None if sensors is None else _resolve_sensors(case, sensors),
    )
    if selection.start is not None and selection.end is not None and selection.start >= selection.end:
        raise InputError(f"The window starts at {start} and ends at {end}. Give an --end after --start.")
    if not interval_mask(case, selection).any():
        first, last = np.datetime_as_string([case.weather.start[0], case.weather.end[-1]], "s", "UTC")
        raise InputError(
            f"No interval has its midpoint in the window from {start or 'the start'} to {end or 'the end'}. "
            f"The weather runs from {first} to {last}: change --start or --end."
        )
    return selection


def in_window(times: Times, selection: Selection) -> Mask:
    """Which times are at or after the start, and before the end."""
    inside = np.ones(len(times), dtype=bool)
    if selection.start is not None:
        inside &= times >= selection.start
    if selection.end is not None:
        inside &= times < selection.end
    return inside


def interval_mask(case: Case, selection: Selection) -> Mask:
    """Which of the weather's intervals have their midpoint in the window."""
    return in_window(case.weather.middle, selection)


def sensor_mask(case: Case, selection: Selection) -> Mask:
    """Which of the case's sensors are chosen."""
    if selection.sensors is None:
        return np.ones(len(case.sensors), dtype=bool)
    chosen = set(selection.sensors)
    return np.array([sensor.name in chosen for sensor in case.sensors], dtype=bool)


def window(case: Case, selection: Selection) -> tuple[np.datetime64, np.datetime64]:
    """The start of the first chosen interval, and the end of the last."""
    chosen = interval_mask(case, selection)
    return case.weather.start[chosen][0], case.weather.end[chosen][-1]


def _resolve_time(case: Case, time: Time | None, option: str) -> np.datetime64 | None:
    if time is None:
        return None
    try:
        return parse_time(time, case.site.timezone)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _resolve_sensors(case: Case, sensors: Names) -> tuple[str, ...]:
    labels = [(sensor.name, sensor.group) for sensor in case.sensors]
    known = list(dict.fromkeys(label for pair in labels for label in pair if label))
    if isinstance(sensors, str):
        # A name may itself hold a comma.
        sensors = [sensors] if sensors in known else sensors.split(",")
    wanted = [word for word in (str(word).strip() for word in sensors) if word]
    if not wanted:
        raise InputError(f"--sensors names no sensor. {suggest('', known)}")
    for word in wanted:
        if word not in known:
            hint = suggest(word, known) or "The case has no sensors."
            raise InputError(f"--sensors: there is no sensor or group named {word!r}. {hint}")
    return tuple(name for name, group in labels if name in wanted or group in wanted)


# P is filled a block at a time, so that a long record never holds all of it.


BLOCK_ENTRIES = 4_000_000


def block_length(width: int) -> int:
    """How many rows of `width` entries make a block."""
    return max(BLOCK_ENTRIES // max(width, 1), 1)


def in_blocks(count: int, width: int) -> Iterator[slice]:
    """Slices through `count` rows of `width` entries, counted on a progress bar."""
    length = block_length(width)
    blocks = [slice(first, first + length) for first in range(0, count, length)]
    return track(blocks, "Following the plumes", len(blocks))
