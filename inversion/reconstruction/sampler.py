"""MT-DREAM(ZS): multiple-try Metropolis with jumps drawn from an archive of past states.

Laloy and Vrugt (2012), Water Resour. Res. 48, W01526, with FREAR's settings: no snooker moves and no
adaptation. It samples the unit cube. The steps are compiled, and the density is any function of a batch
of points, so that neither has to be compiled into the other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit

from inversion.progress import Progress

CHAINS = 3
ITERATIONS = 20_000
BURN_IN = 0.25
TRIES = 5
ARCHIVE_EVERY = 10
PAIRS = 2
FULL_JUMP_CHANCE = 0.2
JUMP_SCATTER = 0.05
JUMP_NOISE = 1e-6
CONVERGED_BELOW = 1.2

LogDensity = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Chains:
    """Every state as [step, chain, parameter], its log density, and the archive that jumps came from."""

    states: np.ndarray
    log_densities: np.ndarray
    archive: np.ndarray

    @property
    def retained(self) -> np.ndarray:
        """The states after burn-in, as [sample, parameter]."""
        return np.concatenate(self.states[int(BURN_IN * len(self.states)) :])

    @property
    def best(self) -> np.ndarray:
        return np.concatenate(self.states)[self.log_densities.argmax()]

    @property
    def r_hat(self) -> np.ndarray:
        return split_r_hat(self.states[len(self.states) // 2 :])


def begin(log_density: LogDensity, parameters: int, random: np.random.Generator) -> Chains:
    """Chains at the middle of the cube, with an archive of draws from all of it."""
    states = np.full((CHAINS, parameters), 0.5)
    archive = random.random((10 * max(CHAINS, parameters), parameters))
    return Chains(states[None], log_density(states)[None], archive)


def advance(
    chains: Chains,
    log_density: LogDensity,
    length: int,
    random: np.random.Generator,
    progress: Progress | None = None,
) -> Chains:
    """Extend each chain to `length` states."""
    steps = length - len(chains.states)
    current, levels = chains.states[-1].copy(), chains.log_densities[-1].copy()
    states, log_densities = np.empty((steps, *current.shape)), np.empty((steps, len(current)))
    filled = len(chains.archive)
    archive = np.vstack([chains.archive, np.empty((steps // ARCHIVE_EVERY * len(current), current.shape[1]))])
    for step in range(steps):
        _step(current, levels, archive[:filled], log_density, random)
        states[step], log_densities[step] = current, levels
        if (step + 1) % ARCHIVE_EVERY == 0:
            archive[filled : filled + len(current)] = current
            filled += len(current)
        if progress:
            progress(len(chains.states) + step + 1, length)
    return Chains(
        np.concatenate([chains.states, states]),
        np.concatenate([chains.log_densities, log_densities]),
        archive,
    )


def split_r_hat(states: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's statistic on the halves of `states[step, chain, parameter]`; inf if none moves."""
    length = len(states) // 2
    halves = np.concatenate([states[:length], states[-length:]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    pooled = within * (length - 1) / length + halves.mean(axis=0).var(axis=0, ddof=1)
    moved = np.ptp(halves, axis=0).any(axis=0)
    return np.sqrt(np.divide(pooled, within, out=np.full_like(within, np.inf), where=moved))


def _step(
    current: np.ndarray,
    levels: np.ndarray,
    archive: np.ndarray,
    log_density: LogDensity,
    random: np.random.Generator,
) -> None:
    """Move every chain once, in place."""
    chains, size = current.shape
    uniform = random.random((2, chains, TRIES, 3 + 2 * PAIRS + 2 * size))
    normal = random.standard_normal((2, chains, TRIES, size))
    choices = random.random((2, chains))
    tries = _propose(current, archive, TRIES, uniform[0], normal[0])
    try_levels = log_density(tries)
    chosen = _choose(try_levels, choices[0])
    references = _propose(tries[chosen], archive, TRIES - 1, uniform[1], normal[1])
    _accept(current, levels, tries, try_levels, chosen, log_density(references), choices[1])


@njit(cache=True)
def _propose(
    origins: np.ndarray, archive: np.ndarray, count: int, uniform: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """`count` points for each origin, one after another."""
    points = np.empty((len(origins) * count, origins.shape[1]))
    for chain in range(len(origins)):
        for at in range(count):
            _jump(origins[chain], archive, uniform[chain, at], normal[chain, at], points[chain * count + at])
    return points


@njit(cache=True)
def _jump(
    origin: np.ndarray, archive: np.ndarray, uniform: np.ndarray, normal: np.ndarray, point: np.ndarray
) -> None:
    """One symmetric proposal, written to `point`."""
    size = origin.size
    crossover = (1 + int(3 * uniform[0])) / 3
    members, lots, scatter = uniform[3:], uniform[3 + 2 * PAIRS :], uniform[3 + 2 * PAIRS + size :]
    moving = 0
    for axis in range(size):
        moving += lots[axis] < crossover
    forced = -1 if moving else int(size * uniform[1])
    stride = 1.0 if uniform[2] < FULL_JUMP_CHANCE else 2.38 / math.sqrt(2 * PAIRS * max(moving, 1))
    for axis in range(size):
        point[axis] = origin[axis]
        if lots[axis] < crossover or axis == forced:
            difference = 0.0
            for pair in range(PAIRS):
                difference += archive[int(len(archive) * members[2 * pair]), axis]
                difference -= archive[int(len(archive) * members[2 * pair + 1]), axis]
            jump = (1 + JUMP_SCATTER * (2 * scatter[axis] - 1)) * stride * difference
            point[axis] = (origin[axis] + jump + JUMP_NOISE * normal[axis]) % 1.0


@njit(cache=True)
def _log_sum(levels: np.ndarray, extra: float) -> float:
    """ln(Σ exp(levels) + exp(extra))."""
    top = extra
    for level in levels:
        top = max(top, level)
    if top == -math.inf:
        return top
    total = math.exp(extra - top)
    for level in levels:
        total += math.exp(level - top)
    return top + math.log(total)


@njit(cache=True)
def _choose(try_levels: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The index of one try for each chain, in proportion to its density."""
    chosen = np.empty(uniform.size, np.int64)
    for chain in range(uniform.size):
        first = chain * TRIES
        total = _log_sum(try_levels[first : first + TRIES], -math.inf)
        left = uniform[chain] if total > -math.inf else -1.0
        at = first
        while left >= 0 and at < first + TRIES:
            left -= math.exp(try_levels[at] - total)
            at += 1
        chosen[chain] = max(at - 1, first)
    return chosen


@njit(cache=True)
def _accept(
    current: np.ndarray,
    levels: np.ndarray,
    tries: np.ndarray,
    try_levels: np.ndarray,
    chosen: np.ndarray,
    reference_levels: np.ndarray,
    uniform: np.ndarray,
) -> None:
    for chain in range(len(current)):
        forward = _log_sum(try_levels[chain * TRIES : (chain + 1) * TRIES], -math.inf)
        back = _log_sum(reference_levels[chain * (TRIES - 1) : (chain + 1) * (TRIES - 1)], levels[chain])
        if forward >= back or uniform[chain] < math.exp(forward - back):
            levels[chain] = try_levels[chosen[chain]]
            for axis in range(current.shape[1]):
                current[chain, axis] = tries[chosen[chain], axis]
