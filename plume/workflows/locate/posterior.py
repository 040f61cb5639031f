"""Where one source may lie, by adaptive importance sampling (Cornuet et al. 2012, Scand. J. Stat. 39, 798).

The source's place and the wind's turn are sampled, since a steady wind stretches them into a bent ridge.
Its rate is fitted at each sample. All else in the scene is free to make up for it, to first order.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

from plume.case import Floats
from plume.met.sun import epoch_seconds
from plume.workflows.locate import constants
from plume.workflows.locate.descent import Trial, jacobian, prior_terms, swing, without_gusts
from plume.workflows.locate.scene import Search, against_wind, misfit, oversize, plumes, sensed

DRAWS = 250
# Rounds of draws go on until this many samples count.
FEWEST_ROUNDS, MOST_ROUNDS, ENOUGH = 3, 10, 300.0
KERNELS = 40
# A round aims at a posterior flattened until this many of the samples so far count.
LEAST_EFFECTIVE = 20.0
TURN_STEP = 0.2  # standard deviations. Samples with the same turn share one fill of P.
RATE_STEPS = 4
LEAST_ALLOWANCE = 4.0  # A place within this of the best one's cost is never ruled out.
# The wind's error lasts about this long [s]. In the longer spells of a long record it partly cancels.
SPELL, MOST_SPELLS = 600.0, 40


@dataclass(frozen=True, eq=False)
class Cloud:
    """Samples of a source's x, y and height [m], and of its log rate, with `weights` that sum to one.

    `fit` gives the cost, over the least, and the log rate of the source at other places, in the best wind.
    """

    places: Floats
    log_rates: Floats
    weights: Floats
    fit: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class _Proposal:
    """An even mixture of normal kernels, whose covariance has the Cholesky factor `root`."""

    centres: Floats
    root: Floats

    def draw(self, random: np.random.Generator) -> Floats:
        centres = self.centres[np.arange(DRAWS) % len(self.centres)]
        return centres + random.standard_normal(centres.shape) @ self.root.T

    def density(self, points: Floats) -> Floats:
        whiten = np.linalg.inv(self.root).T
        squares = cdist(points @ whiten, self.centres @ whiten, "sqeuclidean")
        return np.exp(-0.5 * squares).mean(axis=1) / np.prod(np.sqrt(2.0 * np.pi) * self.root.diagonal())


def sample_source(search: Search, best: Trial, index: int) -> Cloud:
    """The posterior of new source `index`. A point is its three shares of the region, and the turn."""
    judge = _judge_of(search, best, index)
    if judge.support() < constants.SUPPORT and best.scene.log_rates.size == 1:
        # A plume that reaches one sensor at a time is all gust, and with that discounted any place would do.
        search, best = without_gusts(search, best)
        judge = _judge_of(search, best, index)
    random, scene = np.random.default_rng(0), best.scene
    covariance = judge.covariance
    centre = np.append(scene.shares[index], scene.air[0])[None]
    proposals = [_Proposal(centre, width * np.linalg.cholesky(covariance)) for width in (1.2, 3.0)]
    column = np.tile(centre, (KERNELS, 1))  # The same place at all heights.
    column[:, 2] = (np.arange(KERNELS) + 0.5) / KERNELS
    proposals.append(_Proposal(column, proposals[-1].root))
    # The first round is from the prior, so that a second place which fits as well is not missed.
    points = np.column_stack([random.random((DRAWS, 3)), random.standard_normal(DRAWS)])
    points = np.vstack([centre, points, *(proposal.draw(random) for proposal in proposals)])
    costs, log_rates = judge(points)
    # The source is taken to be there, so a place where it would explain little of the gas is not its place.
    limit = costs[0] + max((judge.support()) / 2.0, LEAST_ALLOWANCE)
    for done in range(MOST_ROUNDS + 1):
        costs[costs > limit] = np.inf
        prior = stats.norm.pdf(points[:, 3]) + 1e-300
        odds = np.log(prior / (prior + sum(proposal.density(points) for proposal in proposals)))
        weights = special.softmax(odds - 0.5 * costs)
        if done == MOST_ROUNDS or (done >= FEWEST_ROUNDS and _effective(weights) >= ENOUGH):
            break
        proposals.append(_adapt(points, costs, odds, covariance, random))
        fresh = proposals[-1].draw(random)
        points = np.vstack([points, fresh])
        costs, log_rates = np.hstack([[costs, log_rates], judge(fresh)])
    inside = np.isfinite(costs)

    def fit(places: Floats) -> Floats:
        shares = np.clip(search.region.shares(places), 0.0, 1.0)
        return judge(np.column_stack([shares, np.full(len(places), scene.air[0])])) - [[costs[0]], [0.0]]

    return Cloud(search.region.at(points[inside, :3]), log_rates[inside], weights[inside], fit)


def _judge_of(search: Search, best: Trial, index: int) -> "_Judge":
    scene = best.scene
    veers = _veers(search, best)
    slopes = np.vstack([jacobian(search, best), veers])
    slopes *= np.sqrt(search.independent_errors / misfit(search, best.residual))
    stiffness, strain = prior_terms(search, scene)
    stiffness, strain = np.append(stiffness, np.ones(len(veers))), np.append(strain, np.zeros(len(veers)))
    first_rate, turn = scene.shares.size, scene.shares.size + scene.log_rates.size
    sampled = [3 * index, 3 * index + 1, 3 * index + 2, turn]
    column = len(search.problem.case.sources) + index
    rest = np.setdiff1d(np.arange(len(slopes)), [*sampled, first_rate + column])
    covariance = np.linalg.inv(slopes @ slopes.T + np.diag(stiffness))[np.ix_(sampled, sampled)]
    return _Judge(search, best, column, covariance, slopes[rest], stiffness[rest], strain[rest])


def _veers(search: Search, best: Trial) -> Floats:
    """The evened model's changes, as [spell, row], if the wind was out by `VEER` in one spell at a time.

    A sensor that met the plume in only a few spells then gives no better a bearing than that.
    """
    if search.problem.gauges is not None:  # Their samples span a great many spells.
        return np.empty((0, len(best.residual)))
    seconds = epoch_seconds(search.problem.observations.time[search.readings.sample.rows])
    length = max(SPELL, np.ptp(seconds) / MOST_SPELLS)
    spell = (seconds - seconds.min()) // length
    change = swing(search, best.scene, np.radians(constants.VEER)) * np.sqrt(SPELL / length)
    return search.whiten((np.unique(spell)[:, None] == spell) * change)


def _effective(weights: Floats) -> float:
    """How many samples of equal weight these are worth."""
    return 1.0 / float(weights @ weights)


def _adapt(
    points: Floats, costs: Floats, odds: Floats, local: Floats, random: np.random.Generator
) -> _Proposal:
    for heat in 0.5 ** np.arange(12):
        weights = special.softmax(odds - 0.5 * heat * costs)
        if _effective(weights) >= LEAST_EFFECTIVE:
            break
    centres = points[random.choice(len(points), KERNELS, p=weights)]
    return _Proposal(centres, np.linalg.cholesky(0.3 * np.cov(centres.T) + 0.05 * local))


@dataclass(frozen=True, eq=False)
class _Judge:
    """The cost of moving the source in `column`. The rest is of the parameters that make up for it."""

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
