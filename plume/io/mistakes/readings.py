"""The classic mistakes that the tables alone give away. Those certain to spoil the result are errors."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from plume.case import Case, Floats, Observations, Site
from plume.errors import InputError
from plume.io.gases import find_formula
from plume.io.log import Log
from plume.io.observations.reading import Readings
from plume.io.times import find_zone, show_time, standard_zone

AMBIENT = {"CH4": (1.5e-6, 3e-6), "CO2": (350e-6, 550e-6), "N2O": (0.3e-6, 0.4e-6)}
"""Mole fractions that hold the background of outdoor air, with room for a poor calibration."""
FEWEST_TO_BE_SURE = 20
SHORTEST_STUCK_RUN = 20
TALLEST = 420.0  # m: the tallest chimney
LONGEST_ZONE_OFFSET = 3.5  # hours from solar time; the far west of China is at 3


def check_units(parts: Sequence[Readings], names: Sequence[str], gas: str | None, log: Log) -> None:
    """A baseline a thousand times the air's own, or a thousandth of it, is a wrong label."""
    if (formula := find_formula(gas)) not in AMBIENT:
        return
    low, high = AMBIENT[formula]
    fractions = [part for part in parts if part.unit.kind == "mole_fraction"]
    baselines = [
        float(np.quantile(part.values[:: 1 + len(part.values) // 10_000], 0.1)) for part in fractions
    ]
    all_high = all(low < baseline / 1000 < high for baseline in baselines)
    refused: set[str] = set()
    for part, baseline in zip(fractions, baselines, strict=True):
        found = (
            f"{formula} at {names[part.sensor]!r} is about {baseline / part.unit.scale:.4g} {part.unit.text}"
        )
        fix = (
            'Correct the header, or use columns = {{ "its header" = "its name [{}]" }} under [observations].'
        )
        if part.unit.scale == 1e-6 and low < baseline / 1000 < high:
            message = f"{found}, a thousand times outdoor air: the values look like ppb. {fix.format('ppb')}"
            if not all_high and len(part.values) < FEWEST_TO_BE_SURE:
                log.warnings.append(message)
            elif part.origin not in refused:
                refused.add(part.origin)
                log.refuse(InputError(f"{part.origin}: {message}"))
        elif part.unit.scale == 1e-9 and low < baseline * 1000 < high:
            log.warnings.append(
                f"{found}, a thousandth of outdoor air. Unless the background was already taken off, the "
                f"values look like ppm. {fix.format('ppm')}"
            )
        elif baseline < -10 * high:
            log.warnings.append(f"{found}, far below zero. Check its unit, and any code for a missing value.")


def check_case(case: Case, log: Log) -> None:
    _check_zone(case.site, log)
    _check_heights(case, log)
    if (observations := case.observations) is None:
        return
    _check_overlap(case, observations, log)
    order = np.argsort(observations.sensor, kind="stable")
    ends = np.cumsum(np.bincount(observations.sensor, minlength=len(case.sensors)))
    for sensor, rows in zip(case.sensors, np.split(order, ends[:-1]), strict=True):
        values = observations.value[rows]
        if sensor.is_gauge:
            continue
        if not len(rows):
            log.ignored.append(f"sensor {sensor.name!r}, which has no readings")
        elif (run := stuck_run(values)) and values[run[0]] > (sensor.detection_limit or -np.inf):
            first, last = (show_time(observations.time[rows[index]]) for index in run)
            log.warnings.append(
                f"Sensor {sensor.name!r} looks stuck: it reads "
                f"{values[run[0]] / observations.unit.scale:.6g} {observations.unit.text} "
                f"{run[1] - run[0] + 1:,} times in a row, from {first} to {last}. Remove those readings, "
                "or leave the sensor out with --sensors."
            )
    windy = np.flatnonzero(case.weather["wind_speed"] > 1.0)  # a vane rests in a calm
    run = stuck_run(case.weather["wind_direction"][windy])
    if run and run[1] - run[0] + 1 < len(windy):  # a wind that never turns was made up, not measured
        first, last = (show_time(case.weather.start[windy[index]]) for index in run)
        log.warnings.append(f"The wind vane looks stuck from {first} to {last}. Remove those directions.")


def stuck_run(values: Floats) -> tuple[int, int] | None:
    """The first and last index of the longest run of one value, if it is too long to be chance.

    A coarse sensor often repeats itself, so the run must be ten times as long as the next ten are on average.
    """
    if len(values) < SHORTEST_STUCK_RUN:
        return None
    same = np.abs(np.diff(values)) <= 1e-12 * np.abs(values[1:])
    edges = np.concatenate([[0], np.flatnonzero(~same) + 1, [len(values)]])
    lengths = np.diff(edges)
    longest = int(lengths.argmax())
    others = np.delete(lengths, longest)
    usual = float(np.sort(others)[-10:].mean()) if len(others) else 1.0
    if lengths[longest] < max(SHORTEST_STUCK_RUN, 10 * usual):
        return None
    return int(edges[longest]), int(edges[longest + 1]) - 1


def _check_overlap(case: Case, observations: Observations, log: Log) -> None:
    share = float(np.mean(observations.interval >= 0))
    if share >= 0.5:
        return
    spans = (
        f"the weather runs from {show_time(case.weather.start[0])} to {show_time(case.weather.end[-1])}, and "
        f"the observations from {show_time(observations.time[0])} to {show_time(observations.time[-1])}. "
        "Check the files, and each table's timezone and day_first."
    )
    if not share:
        log.refuse(InputError(f"The weather and the observations do not overlap: {spans}"))
        return
    log.warnings.append(
        f"The weather and the observations overlap for only {share:.0%} of the readings: {spans}"
    )


def _check_heights(case: Case, log: Log) -> None:
    heights = np.array([*(s.height for s in case.sources), *(s.height for s in case.sensors)])
    if case.observations and (track := case.observations.track):
        heights = np.append(heights, np.nanmin(track.height))
    if (heights > TALLEST).any():
        log.warnings.append(
            f"A source or sensor is {np.nanmax(heights):,.0f} m high. A height is above the ground, "
            "not the sea."
        )


def _check_zone(site: Site, log: Log) -> None:
    """Coordinates that are swapped everywhere agree with each other, but not with the site's time zone."""
    if site.latitude is None or site.longitude is None or site.timezone is None:
        return
    offset = standard_zone(find_zone(site.timezone), 2020).utcoffset(None) or dt.timedelta()
    if not offset and "/" not in site.timezone.removeprefix("Etc/"):  # loggers keep UTC anywhere
        return

    def misfit(longitude: float) -> float:
        return abs((longitude / 15 - offset.total_seconds() / 3600 + 12) % 24 - 12)

    if misfit(site.longitude) > LONGEST_ZONE_OFFSET:
        swapped = misfit(site.latitude) < 2 and abs(site.longitude) <= 90
        cause = "Latitude and longitude look swapped" if swapped else "Check both, and their signs"
        log.warnings.append(
            f"[site] longitude {site.longitude:g} is far from the time zone {site.timezone}. {cause}."
        )
