"""Scan the region for the source that would most improve a scene."""

from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
from scipy.stats import qmc

from plume.case import Floats
from plume.workflows.exposure import in_plume
from plume.workflows.locate.descent import Trial, descend
from plume.workflows.locate.readings import Readings
from plume.workflows.locate.region import Region, peak_rows
from plume.workflows.locate.sample import Sample
from plume.workflows.locate.scene import WITH_THE_WIND, Scene, Search, plumes
from plume.workflows.problem import Problem, responses

CANDIDATES = 1024
# Those lie too far apart along a long track, so this many more go between these distances [m] from its peaks.
NEAR_TRACK, NEAREST, FARTHEST = 256, 10.0, 1000.0
# The shares of the gas caught that a new source is tried with.
PORTIONS = (0.05, 0.2, 0.5, 1.0)
STARTS = 6
APART = 0.08  # of the region's shares, between starts
LOW, HIGH = 0.1, 0.7  # shares of the heights
FIRST_STEPS, MOST_STEPS = 4, 25


@dataclass(frozen=True, eq=False)
class Scan:
    """The candidates whose plume reached the `sample`: their `shares` and `matrix` [place, reading]."""

    sample: Sample
    shares: Floats
    matrix: Floats

    def usual_rate(self, readings: Readings) -> float:
        """The rate [kg/h] at which a typical candidate would account for the gas caught."""
        return readings.caught / float(np.median(self.matrix.sum(axis=1)))


def scan_region(problem: Problem, region: Region, sample: Sample) -> Scan:
    shares = qmc.Sobol(3, scramble=False).random(CANDIDATES) + 0.5 / CANDIDATES
    shares = np.vstack([shares, _upwind_of_peaks(problem, region, shares[:NEAR_TRACK])])
    sources, rows = region.sources(region.at(shares)), sample.modelled.rows
    matrix = responses(problem, sources, rows)
    transfer = matrix / problem.gain[problem.observations.interval[rows], None]
    seen = in_plume(problem.case, problem.transport, sources, rows, transfer).any(axis=0)
    means = (sample.modelled.weights @ matrix).T
    seen &= sample.share_with_the_wind(region.at(shares), means) >= WITH_THE_WIND
    return Scan(sample, shares[seen], np.ascontiguousarray(means[seen]))


def _upwind_of_peaks(problem: Problem, region: Region, draws: Floats) -> Floats:
    """As shares of the region. `draws`, even from 0 to 1, choose the peak, the distance and the height."""
    track, peaks = problem.observations.track, peak_rows(problem)
    if track is None or not len(peaks):
        return np.empty((0, 3))
    rows, distance = (
        peaks[(draws[:, 0] * len(peaks)).astype(int)],
        NEAREST * (FARTHEST / NEAREST) ** draws[:, 1],
    )
    wind = problem.transport.layer.values["wind_direction"][problem.observations.interval[rows]]
    x, y = track.x[rows] + distance * np.sin(wind), track.y[rows] + distance * np.cos(wind)
    shares = region.shares(np.column_stack([x, y, region.at(draws)[:, 2]]))
    return shares[np.all((shares >= 0.0) & (shares <= 1.0), axis=1)]


def add_source(search: Search, scan: Scan, current: Trial) -> Trial:
    """The best scene found with one more source, in which the others may have moved."""
    trials = [descend(search, scene, FIRST_STEPS) for scene in _starts(search, scan, current)]
    trials.sort(key=attrgetter("cost"))
    best = min((descend(search, each.scene, MOST_STEPS) for each in trials[:2]), key=attrgetter("cost"))
    return min(best, descend(search, _at_other_height(search, best), MOST_STEPS), key=attrgetter("cost"))


def _at_other_height(search: Search, trial: Trial) -> Scene:
    """The newest source raised or lowered, since one below the sensors looks much like one above them."""
    shares = trial.scene.shares.copy()
    shares[-1, 2] = LOW if shares[-1, 2] > (LOW + HIGH) / 2.0 else HIGH
    caught, before = plumes(search, shares, trial.scene.air)[-1].sum(), trial.matrix[-1].sum()
    log_rates = trial.scene.log_rates.copy()
    log_rates[-1] += np.log(before / caught) if before and caught else 0.0
    return replace(trial.scene, shares=shares, log_rates=log_rates)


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
