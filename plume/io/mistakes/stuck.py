"""Tell an instrument that is stuck from one that is steady."""

import numpy as np

from plume.case import Floats

SHORTEST_STUCK_RUN = 20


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
