"""Minimise ½ xᵀ square x − rightᵀ x within bounds, for thousands of unknowns.

`square` has a unit diagonal, and the least-squares target behind `right` has length 1.
"""

import numpy as np
from scipy import linalg

from inversion import matrices
from inversion.banded import factoriser

# The normal equations keep about six digits at this reciprocal condition number.
WELL_CONDITIONED = 1e-10
# Block pivoting gives up after this many exchanges that fail to halve the number of misplaced unknowns.
PATIENCE = 3
# Gradients and costs under this are rounding.
ROUNDING = 1e-13
# The interior-point method stops this near the least cost, as a share of it, or after this many steps.
GAP = 1e-9
MOST_STEPS = 40
# It adds this pull towards zero, or it would drift without end along any direction that costs nothing.
PULL = 1e-10


def block_pivoting(
    square: np.ndarray, right: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray | None:
    """Júdice and Pires (1994), Comput. Oper. Res. 21, 587. None if it is ill-conditioned or slow."""
    side = np.zeros(right.size, dtype=int)
    fewest, patience = np.inf, PATIENCE
    while patience:
        free = side == 0
        found = np.select([side < 0, side > 0], [lower, upper], 0.0)
        if free.any():
            face = square if free.all() else square[np.ix_(free, free)]
            factor = matrices.cholesky(face)
            if factor is None or matrices.reciprocal_condition(face, factor) < WELL_CONDITIONED:
                return None
            found[free] = linalg.cho_solve(
                (factor, False), (right - square @ found)[free], check_finite=False
            )
        released = side * (square @ found - right) > ROUNDING
        below, above = found < lower, found > upper
        misplaced = int((released | below | above).sum())
        if not misplaced:
            return found
        fewest, patience = (misplaced, patience) if misplaced <= fewest / 2 else (fewest, patience - 1)
        side[released], side[below], side[above] = 0, -1, 1
    return None


def interior_point(
    square: np.ndarray, right: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Mehrotra (1992), SIAM J. Optim. 2, 575: some twenty factorisations, however ill-conditioned."""
    count = right.size
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    # One entry per finite bound, whose slack is sign × (x − bound).
    index, bound = np.concatenate([below, above]), np.concatenate([lower[below], upper[above]])
    sign = np.concatenate([np.ones(below.size), -np.ones(above.size)])
    margin = np.minimum((upper - lower) / 2, 1 / np.sqrt(np.abs(square).sum()))
    found = np.clip(0.0, lower + margin, upper - margin)
    slack = sign * (found[index] - bound)
    force = np.abs(square @ found - right).mean() * margin[index] / slack + ROUNDING / slack
    factorise = factoriser(square, PULL)
    for _ in range(MOST_STEPS):
        gradient = square @ found - right + PULL * found
        cost = max(0.5 * (1 + found @ (gradient - right)), 0.0)
        imbalance = np.abs(gradient - np.bincount(index, sign * force, count)).max()
        if converged := max(slack @ force, imbalance / 1e3) < GAP * cost + ROUNDING:
            break
        solve = factorise(np.bincount(index, force / slack, count))
        # The first pass aims at the bounds; the second holds back by as much as the first fell short.
        aim = np.zeros(index.size)
        for _ in range(2):
            move = solve(np.bincount(index, sign * aim / slack, count) - gradient)
            slack_move = sign * move[index]
            force_move = (aim - force * slack_move) / slack - force
            length = 1 / np.max([-slack_move / slack / 0.995, -force_move / force / 0.995], initial=1.0)
            if index.size:
                shrinking = (slack + length * slack_move) @ (force + length * force_move) / (slack @ force)
                aim = shrinking**3 * np.mean(slack * force) - slack_move * force_move
        found, slack, force = found + length * move, slack + length * slack_move, force + length * force_move
    held = (force > slack) & (slack < np.sqrt(ROUNDING / count))
    found[index[held]] = bound[held]
    return found, bool(converged)
