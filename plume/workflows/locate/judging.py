"""How well one source fits at other places.

Its rate is fitted at each. All else in the scene is free to make up for the move, to first order.
"""

from dataclasses import dataclass

import numpy as np

from plume.case import Floats
from plume.workflows.locate import constants
from plume.workflows.locate.descent import Trial, jacobian, prior_terms, without_gusts
from plume.workflows.locate.scene import Search, against_wind, misfit, oversize, plumes, sensed
from plume.workflows.locate.veering import veers

TURN_STEP = 0.2  # standard deviations. Points with the same turn share one fill of P.
RATE_STEPS = 4


@dataclass(frozen=True, eq=False)
class Judge:
    """The cost of moving the source in `column` to other points: three shares of the region, and a turn.

    `covariance` is the point's, near the best. The rest is of the parameters that make up for a move.
    """

    search: Search
    best: Trial
    column: int
    covariance: Floats
    slopes: Floats
    stiffness: Floats
    strain: Floats

    def __call__(self, points: Floats) -> Floats:
        """The cost of each point, which is infinite outside the region, and the log rate that fits there."""
        scene, known = self.best.scene, len(self.search.problem.case.sources)
        out = np.array([np.full(len(points), np.inf), np.zeros(len(points))])
        inside = np.all((points[:, :3] >= 0.0) & (points[:, :3] <= 1.0), axis=1)
        turns = np.round((points[:, 3] - scene.air[0]) / TURN_STEP)
        rates = np.exp(scene.log_rates) * (np.arange(scene.log_rates.size) != self.column)
        for turn in np.unique(turns[inside]):
            chosen = inside & (turns == turn)
            air = scene.air + np.array([turn * TURN_STEP, 0.0, 0.0])
            matrix = plumes(self.search, np.vstack([scene.shares, points[chosen, :3]]), air)
            count = known + len(scene.shares)
            out[:, chosen] = self._fit_rates(rates @ matrix[:count], matrix[count:])
            out[0, chosen] += against_wind(self.search, points[chosen, :3], matrix[count:]) ** 2
        return out

    def support(self) -> float:
        """How far the cost rises with the source taken away."""
        rates, own = np.exp(self.best.scene.log_rates), self.best.matrix[self.column]
        rates[self.column] = 0.0
        present, absent = self._fit_rates(rates @ self.best.matrix, np.array([own, 0.0 * own]))[0]
        return float(absent - present)

    def _fit_rates(self, others: Floats, matrix: Floats) -> tuple[Floats, Floats]:
        search, scene, readings = self.search, self.best.scene, self.search.readings
        gain, offset = sensed(search, scene)
        variance = misfit(search, self.best.residual) / search.independent_errors
        inverse = np.linalg.inv(self.slopes @ self.slopes.T + np.diag(self.stiffness))
        caught = np.log(self.best.matrix[self.column].sum() + 1e-300) + scene.log_rates[self.column]
        log_rates = np.minimum(caught - np.log(matrix.sum(axis=1) + 1e-300), np.log(search.usual_rate) + 10.0)
        log_rates[~matrix.any(axis=1)] = np.log(search.usual_rate)
        for step in range(RATE_STEPS + 1):
            plume = gain * np.exp(log_rates)[:, None] * matrix
            evened, slope = readings.even(gain * others + plume + offset)
            residual = search.whiten(readings.target - evened) / np.sqrt(variance)
            pull, strain = residual @ self.slopes.T - self.strain, oversize(search, log_rates)
            if step == RATE_STEPS:
                break
            change = search.whiten(slope * plume) / np.sqrt(variance)
            overlap = change @ self.slopes.T
            push = np.sum(change * residual, axis=1) - np.sum(overlap @ inverse * pull, axis=1)
            curve = np.sum(change**2, axis=1) - np.sum(overlap @ inverse * overlap, axis=1)
            log_rates = log_rates + np.clip(
                (push - strain / constants.RATE_SPREAD) / (curve + constants.RATE_SPREAD**-2), -1.0, 1.0
            )
        shift = pull @ inverse
        squares = np.sum((residual - shift @ self.slopes) ** 2, axis=1) + readings.least_misfit / variance
        prior = shift**2 @ self.stiffness + 2.0 * shift @ self.strain + strain**2
        return search.independent_errors * np.log(squares) + prior, log_rates


def judge_of(search: Search, best: Trial, index: int) -> Judge:
    """The judge of new source `index`."""
    judge = _linearize(search, best, index)
    if best.scene.log_rates.size == 1 and judge.support() < constants.SUPPORT:
        # A plume that reaches one sensor at a time is all gust, and with that discounted any place would do.
        return _linearize(*without_gusts(search, best), index)
    return judge


def _linearize(search: Search, best: Trial, index: int) -> Judge:
    scene = best.scene
    changes = veers(search, best)
    slopes = np.vstack([jacobian(search, best), changes])
    slopes *= np.sqrt(search.independent_errors / misfit(search, best.residual))
    stiffness, strain = prior_terms(search, scene)
    stiffness, strain = np.append(stiffness, np.ones(len(changes))), np.append(strain, np.zeros(len(changes)))
    first_rate, turn = scene.shares.size, scene.shares.size + scene.log_rates.size
    sampled = [3 * index, 3 * index + 1, 3 * index + 2, turn]
    column = len(search.problem.case.sources) + index
    rest = np.setdiff1d(np.arange(len(slopes)), [*sampled, first_rate + column])
    covariance = np.linalg.inv(slopes @ slopes.T + np.diag(stiffness))[np.ix_(sampled, sampled)]
    return Judge(search, best, column, covariance, slopes[rest], stiffness[rest], strain[rest])
