"""Where one source may lie, by adaptive importance sampling (Cornuet et al. 2012, Scand. J. Stat. 39, 798).

The source's place and the wind's turn are sampled, since a steady wind stretches them into a bent ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

from plume.case import Floats
from plume.workflows.locate.descent import Trial
from plume.workflows.locate.judging import judge_of
from plume.workflows.locate.scene import Search

DRAWS = 250
# Rounds of draws go on until this many samples count.
FEWEST_ROUNDS, MOST_ROUNDS, ENOUGH = 3, 10, 300.0
KERNELS = 40
# A round aims at a posterior flattened until this many of the samples so far count.
LEAST_EFFECTIVE = 20.0
LEAST_ALLOWANCE = 4.0  # A place within this of the best one's cost is never ruled out.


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
    judge, random = judge_of(search, best, index), np.random.default_rng(0)
    scene = judge.best.scene
    centre = np.append(scene.shares[index], scene.air[0])[None]
    proposals = _first_proposals(centre, judge.covariance)
    # The first round is from the prior, so that a second place which fits as well is not missed.
    points = np.column_stack([random.random((DRAWS, 3)), random.standard_normal(DRAWS)])
    points = np.vstack([centre, points, *(proposal.draw(random) for proposal in proposals)])
    costs, log_rates = judge(points)
    # The source is taken to be there, so a place where it would explain little of the gas is not its place.
    limit = costs[0] + max(judge.support() / 2.0, LEAST_ALLOWANCE)
    for done in range(MOST_ROUNDS + 1):
        costs[costs > limit] = np.inf
        prior = stats.norm.pdf(points[:, 3]) + 1e-300
        odds = np.log(prior / (prior + sum(proposal.density(points) for proposal in proposals)))
        weights = special.softmax(odds - 0.5 * costs)
        if done == MOST_ROUNDS or (done >= FEWEST_ROUNDS and _effective(weights) >= ENOUGH):
            break
        proposals.append(_adapt(points, costs, odds, judge.covariance, random))
        fresh = proposals[-1].draw(random)
        points = np.vstack([points, fresh])
        costs, log_rates = np.hstack([[costs, log_rates], judge(fresh)])
    inside = np.isfinite(costs)

    def fit(places: Floats) -> Floats:
        shares = np.clip(search.region.shares(places), 0.0, 1.0)
        return judge(np.column_stack([shares, np.full(len(places), scene.air[0])])) - [[costs[0]], [0.0]]

    return Cloud(search.region.at(points[inside, :3]), log_rates[inside], weights[inside], fit)


def _first_proposals(centre: Floats, covariance: Floats) -> list[_Proposal]:
    """Close around the best point, widely around it, and through all heights at its place."""
    root, stack = np.linalg.cholesky(covariance), np.tile(centre, (KERNELS, 1))
    stack[:, 2] = (np.arange(KERNELS) + 0.5) / KERNELS
    return [_Proposal(centre, 1.2 * root), _Proposal(centre, 3.0 * root), _Proposal(stack, 3.0 * root)]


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
