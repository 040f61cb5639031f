"""Tell an instrument that is stuck from one that is steady."""

import numpy as np

from plume.case import Case, Floats, Indices, Mask
from plume.io.timing.intervals import group_rows

SHORTEST_STUCK_RUN = 20
MOST_STUCK_RUNS = 10  # A sensor with more long runs than this reports coarsely.


def stuck_runs(values: Floats) -> list[tuple[int, int]]:
    """The first and last index of each run of one value that is too long to be chance, longest first.

    A coarse sensor often repeats itself, so a run must be ten times as long as the next ten are on average.
    """
    if len(values) < SHORTEST_STUCK_RUN:
        return []
    same = np.abs(np.diff(values)) <= 1e-12 * np.abs(values[1:])
    edges = np.concatenate([[0], np.flatnonzero(~same) + 1, [len(values)]])
    lengths = np.diff(edges)
    order = np.argsort(-lengths, kind="stable")[: MOST_STUCK_RUNS + 10]
    for count in range(min(MOST_STUCK_RUNS, max(len(order) - 1, 1)), 0, -1):
        usual = lengths[order[count : count + 10]].mean() if count < len(order) else 1.0
        if lengths[order[count - 1]] >= max(SHORTEST_STUCK_RUN, 10 * usual):
            return [(int(edges[run]), int(edges[run + 1]) - 1) for run in order[:count]]
    return []


def stuck_run(values: Floats) -> tuple[int, int] | None:
    """The longest of the `stuck_runs`, if there is one."""
    return next(iter(stuck_runs(values)), None)


def stuck_readings(case: Case) -> dict[int, list[Indices]]:
    """The rows of each stuck run in the observations, by sensor.

    A reading under its detection limit is not stuck, nor is a zero from a sensor that reads down to zero.
    Several sensors that all give one and the same value throughout were not measured but made up.
    """
    observations, found = case.observations, {}
    if observations is None or (np.ptp(observations.sensor) and not np.ptp(observations.value)):
        return {}
    for number, rows in enumerate(group_rows(observations.sensor, len(case.sensors))):
        values, limit = observations.value[rows], case.sensors[number].detection_limit or -np.inf
        spans = [rows[first : last + 1] for first, last in stuck_runs(values) if values[first] > limit]
        if spans and _reads_to_zero(observations.value):
            spans = [span for span in spans if observations.value[span[0]] != 0]
        if spans:
            found[number] = spans
    return found


def _reads_to_zero(values: Floats) -> bool:
    """Whether there is no ambient level under these readings, so that zero is clean air."""
    others = values[values != 0]
    return not len(others) or bool(np.quantile(others, 0.05) < 0.25 * np.quantile(others, 0.75))


def stuck_rows(case: Case) -> Mask:
    """Which of the case's observations were made while their sensor was stuck."""
    stuck = np.zeros(len(case.observations or ()), bool)
    for spans in stuck_readings(case).values():
        stuck[np.concatenate(spans)] = True
    return stuck
