"""Parts of a problem, with every reading kept as a row of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plume.case import Floats, Mask, Source
from plume.workflows.posing import Posed, pose
from plume.workflows.problem import Problem, responses


def narrowed(problem: Problem, first: int, last: int, margin: int) -> Problem:
    """The problem over the intervals `first` to `last` inclusive, with `margin` more for the background."""
    weather = problem.case.weather
    ends = [weather.start[max(first - margin - 1, 0)], weather.end[min(last + margin, len(weather) - 1)]]
    near = np.searchsorted(problem.observations.time, ends)
    part = slice(*np.searchsorted(problem.rows, near))
    rows = problem.rows[part]
    interval = problem.observations.interval[rows]
    return replace(problem, rows=rows, inside=problem.inside[part] & (interval >= first) & (interval <= last))


def pose_unmerged(problem: Problem) -> Posed:
    return pose(problem, problem.case.sources, most_rows=len(problem.rows))


def responses_where(problem: Problem, sources: Sequence[Source], wanted: Mask) -> Floats:
    """`responses` for the rows inside the window, left at zero in those that are not `wanted`."""
    matrix = np.zeros((len(wanted), len(sources)))
    matrix[wanted] = responses(problem, sources, problem.rows[problem.inside][wanted])
    return matrix
