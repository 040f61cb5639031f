"""The error in the wind's direction as a hidden Markov chain: steady, plus a wander with some memory.

The forward–backward algorithm is that of Rabiner 1989, Proc. IEEE 77, 257. Angles are in radians.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from plume.case import Floats

ANGLES = np.radians(np.arange(-30.0, 31.0, 3.0))
SHIFTS = np.radians([-3.0, -1.5, 0.0, 1.5, 3.0])  # of the steady error, tried around its last estimate
WANDERS = np.radians([1.0, 3.0, 5.0, 8.0, 12.0])
MEMORIES = (0.0, 0.6, 0.9)  # the correlation from one step to the next
# No step's readings rule out an angle by more than this factor: they may hold a passing truck's exhaust.
LEAST_LIKELIHOOD = 1e-4


@dataclass(frozen=True, eq=False)
class Veer:
    """`chances` [step, angle] of each of the `ANGLES`, about a `steady` one with the deviation `wander`."""

    chances: Floats
    steady: float
    wander: float


def bell(centre: Floats | float, deviation: Floats | float) -> Floats:
    """A normal distribution over the `ANGLES`, along the last axis."""
    weights = np.exp(-0.5 * ((ANGLES - centre) / deviation) ** 2) + 1e-9
    return weights / weights.sum(axis=-1, keepdims=True)


def follow_veer(log_likelihood: Floats, steady: float, scale: float) -> Veer:
    """The likeliest chain near `steady`, given each step's `log_likelihood` [step, angle].

    The steady error has a Laplace prior of this `scale`.
    """
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True)) + LEAST_LIKELIHOOD
    centre, wander, memory = np.array(list(product(steady + SHIFTS, WANDERS, MEMORIES))).T[..., None]
    targets = centre + memory * (ANGLES - centre)
    moves = bell(targets[..., None], (wander * np.sqrt(1.0 - memory**2))[..., None])  # [chain, from, to]

    belief, evidence, filtered = bell(centre, wander), -np.abs(centre[:, 0]) / scale, []
    for step in likelihood:
        belief = belief * step
        evidence += np.log(belief.sum(axis=1))
        filtered.append(belief / belief.sum(axis=1, keepdims=True))
        belief = np.einsum("cf,cft->ct", filtered[-1], moves)

    best, later, chances = int(evidence.argmax()), np.ones(len(ANGLES)), np.empty_like(likelihood)
    for index in reversed(range(len(likelihood))):
        chances[index] = filtered[index][best] * later
        later = moves[best] @ (likelihood[index] * later)
        later /= later.sum()
    return Veer(chances / chances.sum(axis=1, keepdims=True), centre[best].item(), wander[best].item())
