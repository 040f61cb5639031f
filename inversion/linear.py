"""Linear least squares, within bounds or by truncated SVD, for dense and sparse systems."""

import numpy as np
from scipy import linalg, optimize

from inversion import matrices
from inversion.errors import ProblemError
from inversion.matrices import Matrix, column_norms, nonzero
from inversion.quadratic import WELL_CONDITIONED, block_pivoting, interior_point

EPSILON = float(np.finfo(float).eps)
# With more unknowns than this, moving many across their bounds at once beats moving them one by one.
FEW_UNKNOWNS = 200


def bounded_least_squares(
    matrix: Matrix, target: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Minimise |matrix x − target| within bounds. Returns x, and whether the minimum was reached.

    An unknown that no row holds is left as near zero as its bounds allow.
    """
    small = matrices.is_small(matrix)
    if small:
        matrix, target = matrices.compress(matrix, target)
    norms = column_norms(matrix)
    solution = np.clip(0.0, lower, upper)
    moving = (norms > 0) & (lower < upper)
    if not moving.any():
        return solution, True
    if not moving.all():
        matrix, target = matrix[:, moving], target - matrix @ np.where(moving, 0.0, solution)
    # Columns and target of length 1 make the solvers' tolerances independent of the units.
    length = float(np.linalg.norm(target)) or 1.0
    unit = length / norms[moving]
    matrix = matrices.scale_columns(matrix, 1 / norms[moving])
    scaled = (matrix, target / length, lower[moving] / unit, upper[moving] / unit)
    found, converged = _one_by_one(*scaled) if small and unit.size <= FEW_UNKNOWNS else _many(*scaled)
    solution[moving] = found * unit
    return np.clip(solution, lower, upper), converged


def _one_by_one(
    matrix: np.ndarray, target: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Lawson and Hanson's NNLS where its answer keeps to the bounds; else Stark and Parker's BVLS."""
    free = np.isinf(lower)
    steps = 30 * lower.size + 100
    # A far-off lower bound would swamp the target when it is shifted to zero.
    if np.abs(lower[~free]).max(initial=0) < 1e3:
        found = np.where(free, 0.0, lower)
        remaining = target - matrix @ found
        if not free.all():
            held, held_target = (
                without(matrix[:, free], matrix[:, ~free], remaining) if free.any() else (matrix, remaining)
            )
            found[~free] += optimize.nnls(held, held_target, maxiter=steps)[0]
        if free.any():
            found[free] = np.linalg.lstsq(matrix[:, free], target - matrix @ found)[0]
        if (found <= upper).all():
            return found, True
    result = optimize.lsq_linear(matrix, target, (lower, upper), method="bvls", tol=1e-14, max_iter=steps)
    return result.x, result.status > 0


def without(free: np.ndarray, matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The system left for `matrix` when the columns `free` take whatever coefficients fit best."""
    span = linalg.orth(free / nonzero(column_norms(free)))
    left = matrix - span @ (span.T @ matrix)
    # What rounding leaves of a column that the free ones explain must not be fitted.
    left[:, column_norms(left) <= 1e4 * EPSILON * column_norms(matrix)] = 0
    return left, target - span @ (span.T @ target)


def _many(
    matrix: Matrix, target: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, bool]:
    if matrices.is_small(matrix) and matrix.shape[0] < matrix.shape[1]:
        return _one_by_one(matrix, target, lower, upper)
    square, right = _normal_equations(matrix, target)
    if (found := block_pivoting(square, right, lower, upper)) is not None:
        return found, True
    return interior_point(square, right, lower, upper)


def _normal_equations(matrix: Matrix, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if matrix.shape[1] > matrices.MOST_DENSE_UNKNOWNS:
        raise ProblemError(
            f"{matrix.shape[1]} unknowns are too many to solve directly (the limit is "
            f"{matrices.MOST_DENSE_UNKNOWNS}). Use the solver lbfgsb."
        )
    return matrices.gram(matrix), matrix.T @ target


def truncated_svd(
    matrix: Matrix, target: np.ndarray, count: int, cutoff: float | None
) -> tuple[np.ndarray, int]:
    """V diag(1/w) Uᵀ target over the singular values w above cutoff × the largest, and their number.

    Only the first `count` columns are truncated. The rest, a background in other units, are fitted in full.
    """
    cutoff = max(cutoff or 0.0, EPSILON * max(matrix.shape))
    if not matrices.is_small(matrix):
        return _svd_by_normal_equations(matrix, target, count, cutoff)
    matrix, target = matrices.compress(matrix, target)
    columns, free = matrix[:, :count], matrix[:, count:]
    left, values, right = np.linalg.svd(
        without(free, columns, target)[0] if free.size else columns, full_matrices=False
    )
    kept = values > cutoff * values[0]
    rates = right[kept].T @ (left[:, kept].T @ target / values[kept])
    rates[~columns.any(axis=0)] = 0
    return np.concatenate([rates, free_coefficients(free, target - columns @ rates)]), int(kept.sum())


def free_coefficients(free: np.ndarray, target: np.ndarray) -> np.ndarray:
    if not free.size:
        return np.zeros(free.shape[1])
    norms = nonzero(column_norms(free))
    return np.linalg.lstsq(free / norms, target)[0] / norms


def _svd_by_normal_equations(
    matrix: Matrix, target: np.ndarray, count: int, cutoff: float
) -> tuple[np.ndarray, int]:
    whole, whole_right = _normal_equations(matrix, target)
    inverse, coupling = np.linalg.pinv(whole[count:, count:], hermitian=True), whole[count:, :count]
    seen = np.flatnonzero(whole.diagonal()[:count] > 0)
    square = whole[np.ix_(seen, seen)] - coupling[:, seen].T @ (inverse @ coupling[:, seen])
    right = whole_right[seen] - coupling[:, seen].T @ (inverse @ whole_right[count:])
    rates, factor = np.zeros(count), matrices.cholesky(square)
    threshold = max(cutoff**2, WELL_CONDITIONED)
    if factor is not None and matrices.reciprocal_condition(square, factor) > threshold:
        # Nothing would be truncated, so the far slower decomposition is not needed.
        rates[seen], rank = linalg.cho_solve((factor, False), right), seen.size
    else:
        values, vectors = _eigenpairs(square, cutoff)
        rates[seen], rank = vectors @ (vectors.T @ right / values), values.size
    return np.concatenate([rates, inverse @ (whole_right[count:] - coupling @ rates)]), rank


def _eigenpairs(square: np.ndarray, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """The squared singular values that stand clear of `cutoff` and of rounding, and their vectors."""
    values, vectors = linalg.eigh(square, driver="evd", check_finite=False)
    kept = values > max(cutoff**2, EPSILON * values.size) * values[-1]
    return values[kept], vectors[:, kept]
