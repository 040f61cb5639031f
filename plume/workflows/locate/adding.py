"""Scan the region for the source that would most improve a scene."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from plume.case import Floats, Indices
from plume.workflows.exposure import in_plume
from plume.workflows.locate.descent import Trial, descend
from plume.workflows.locate.readings import Readings
from plume.workflows.locate.region import Region
from plume.workflows.locate.scene import Scene, Search
from plume.workflows.problem import Problem, responses

CANDIDATES = 1024
# The shares of the gas caught that a new source is tried with.
PORTIONS = (0.05, 0.2, 0.5, 1.0)
STARTS = 6
APART = 0.08  # of the region's shares, between starts
FIRST_STEPS, MOST_STEPS = 4, 25


@dataclass(frozen=True, eq=False)
class Scan:
    """The candidates whose plume reached these `rows`: their `shares`, and their `matrix` [place, row]."""

    rows: Indices
    shares: Floats
    matrix: Floats

    def usual_rate(self, readings: Readings) -> float:
        """The rate [kg/h] at which a typical candidate would account for the gas caught."""
        return readings.caught / float(np.median(self.matrix.sum(axis=1)))


def scan_region(problem: Problem, region: Region, rows: Indices) -> Scan:
    shares = qmc.Sobol(3, scramble=False).random(CANDIDATES) + 0.5 / CANDIDATES
    sources = region.sources(region.at(shares))
    matrix = responses(problem, sources, rows)
    transfer = matrix / problem.gain[problem.observations.interval[rows], None]
    seen = in_plume(problem.case, problem.transport, sources, rows, transfer).any(axis=0)
    return Scan(rows, shares[seen], np.ascontiguousarray(matrix.T[seen]))


def add_source(search: Search, scan: Scan, current: Trial) -> Trial:
    """The best scene found with one more source, in which the others may have moved."""
    trials = [descend(search, scene, FIRST_STEPS, free_air=False) for scene in _starts(search, scan, current)]
    trials.sort(key=lambda trial: trial.cost)
    return min(
        (descend(search, trial.scene, MOST_STEPS) for trial in trials[:2]), key=lambda trial: trial.cost
    )


def _starts(search: Search, scan: Scan, current: Trial) -> list[Scene]:
    readings, scene = search.readings, current.scene
    modelled, whole = np.exp(scene.log_rates) @ current.matrix, readings.caught / scan.matrix.sum(axis=1)
    kept = 1.0 - 0.7 * np.array(PORTIONS)
    misfits = np.empty((len(PORTIONS), len(whole)))
    for index, (portion, keep) in enumerate(zip(PORTIONS, kept, strict=True)):
        evened = readings.even(keep * modelled + portion * whole[:, None] * scan.matrix)[0]
        misfits[index] = np.sum(search.whiten(readings.target - evened) ** 2, axis=1)
    choice, score = misfits.argmin(axis=0), misfits.min(axis=0)
    starts: list[Scene] = []
    while len(starts) < STARTS and np.isfinite(score.min()):
        best = int(score.argmin())
        rates = np.append(np.exp(scene.log_rates) * kept[choice[best]], PORTIONS[choice[best]] * whole[best])
        starts.append(
            replace(scene, shares=np.vstack([scene.shares, scan.shares[best]]), log_rates=np.log(rates))
        )
        score[np.linalg.norm(scan.shares[:, :2] - scan.shares[best, :2], axis=1) < APART] = np.inf
    return starts
