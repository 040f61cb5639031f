"""The non-negative lasso, for wide matrices whose solutions use few columns."""

import numpy as np
from scipy import linalg, optimize

NEWCOMERS = 60  # columns that join the working set in a round
MOST_ROUNDS = 12
TOLERANCE = 0.02  # of a column's penalty: a smaller pull would barely change the fit
RIDGE = 1e-5  # of the diagonal, to keep look-alike columns solvable in single precision


def lasso(
    columns: np.ndarray, target: np.ndarray, weights: np.ndarray, penalty: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Minimise ½ Σ weights (target − x @ columns)² + penalty · x, for x ≥ 0, from a nearby `start`.

    `columns` is [column, row]. Only the few that the residual pulls on are ever factorised.
    """
    found, working = start.copy(), np.flatnonzero(start)
    roots = np.sqrt(weights)
    for turn in range(MOST_ROUNDS):
        residual = target
        if working.size:
            part = columns[working] * roots
            solved = _solve(part, target * roots, penalty[working])
            found[working] = solved
            working = working[solved > 0]
            residual = target - found[working] @ columns[working]
        pull = columns @ (weights * residual).astype(columns.dtype) / penalty - 1.0
        pull[working] = 0.0
        wanted = np.flatnonzero(pull > TOLERANCE)
        if not wanted.size or turn == MOST_ROUNDS - 1:
            break
        # The strongest pulls come from neighbours that all say the same, so weaker ones are taken too.
        ranks = np.unique(np.geomspace(1, wanted.size, NEWCOMERS).astype(int)) - 1
        working = np.append(working, wanted[np.argsort(-pull[wanted], kind="stable")[ranks]])
    return found


def _solve(part: np.ndarray, target: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    square = part @ part.T
    size = np.sqrt(np.maximum(square.diagonal(), 1e-200))
    square = square / np.outer(size, size) + RIDGE * np.eye(size.size)
    factor = linalg.cholesky(square, check_finite=False)
    right = np.maximum((part @ target - penalty) / size, -1e3 * np.linalg.norm(target))
    right = linalg.solve_triangular(factor, right, trans="T", check_finite=False)
    return optimize.nnls(factor, right, maxiter=50 * size.size)[0] / size
