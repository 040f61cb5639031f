"""Let the sensors correct a source's height a little.

A listed height is seldom that of the plume: gas leaves as a jet, or is lifted in a wake. A sensor a few
metres away then reads several times more or less than the model says, all the time. That misfit hides a
second source in the noise, or passes for one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from inversion.events.detecting import Detection
from inversion.events.variants import best_variant
from plume.case import Notes, Source
from plume.workflows.monitor.parts import responses_where
from plume.workflows.problem import Problem

# How far [m] a plume may start from its listed height. Empirical: see python -m validation.event_constants.
MOST_LIFT = 1.0
TRIALS = (-1.0, -0.5, 0.5, 1.0)  # as shares of that


def fit_heights(problem: Problem, detection: Detection) -> dict[str, float]:
    """The height [m] of each source whose steps clearly fit another better than the listed one."""
    readings, rates, heights = detection.readings, detection.rates, {}
    for number, source in enumerate(problem.case.sources):
        if (on := rates[readings.moments, number] > 0).any():
            trials = [replace(source, height=max(source.height + each * MOST_LIFT, 0.0)) for each in TRIALS]
            variants = np.hsplit(responses_where(problem, trials, on), len(trials))
            if (best := best_variant(readings, rates, [number], variants)) is not None:
                heights[source.name] = round(trials[best].height, 3)
    return heights


def with_heights(problem: Problem, heights: Mapping[str, float]) -> Problem:
    sources = tuple(
        replace(each, height=heights.get(each.name, each.height)) for each in problem.case.sources
    )
    return replace(problem, case=replace(problem.case, sources=sources))


def height_notes(sources: Sequence[Source], stretches: Sequence[Mapping[str, float]]) -> Notes:
    """`stretches` holds the heights that were fitted in each."""
    sentences = []
    for source in sources:
        if heights := sorted({each[source.name] for each in stretches if source.name in each}):
            sentences.append(
                f"The plume of {source.name} fits best from a height of "
                f"{' or '.join(f'{height:g}' for height in heights)} m, which was used in place of the "
                f"listed {source.height:g} m. Other commands use the listed height."
            )
    return Notes(assumed=tuple(sentences))
