"""The few operations that differ between dense and sparse matrices."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse

# A numpy array or a scipy CSR array. scipy ships no types for the second.
Matrix: TypeAlias = Any

# Dense blocks of a large matrix are kept to about this many entries (32 MB).
BLOCK_ENTRIES = 4_000_000
# Past this many operations (a second or two), the normal equations replace a QR factorisation.
DIRECT_OPERATIONS = 2e10
# A square of this side takes 0.8 GB, and a few are held at once.
MOST_DENSE_UNKNOWNS = 10_000


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def scale_rows(matrix: Matrix, factors: np.ndarray) -> Matrix:
    return sparse.diags_array(factors) @ matrix if sparse.issparse(matrix) else matrix * factors[:, None]


def scale_columns(matrix: Matrix, factors: np.ndarray) -> Matrix:
    if not sparse.issparse(matrix):
        return matrix * factors
    scaled = matrix.tocsr(copy=True)
    scaled.data *= factors[scaled.indices]
    return scaled


def beside(left: Matrix, right: Matrix) -> Matrix:
    """Join columns. The result is dense if `left` is."""
    if sparse.issparse(left):
        return sparse.hstack([left, sparse.csr_array(right)], format="csr")
    return np.hstack([left, dense(right)])


def stacked(blocks: Sequence[Matrix]) -> Matrix:
    """Join rows. The result is dense if the first block is."""
    if sparse.issparse(blocks[0]):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.vstack([dense(block) for block in blocks])


def column_norms(matrix: Matrix) -> np.ndarray:
    return np.sqrt((matrix * matrix).sum(axis=0))


def nonzero(norms: np.ndarray) -> np.ndarray:
    """Norms that are safe to divide by."""
    return np.where(norms > 0, norms, 1.0)


def is_small(matrix: Matrix) -> bool:
    """Whether the matrix can be factorised directly."""
    rows, columns = matrix.shape
    return rows * columns * min(rows, columns) <= DIRECT_OPERATIONS


def row_blocks(matrix: Matrix) -> list[slice]:
    rows, columns = matrix.shape
    step = max(BLOCK_ENTRIES // columns, 2 * columns)
    return [slice(first, first + step) for first in range(0, rows, step)]


def compress(matrix: Matrix, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A dense system of few rows with the same |matrix x − target| for every x."""
    rows, columns = matrix.shape
    if rows <= 2 * columns + 2:
        return dense(matrix), target
    triangle = np.empty((0, columns + 1))
    for block in row_blocks(matrix):
        joined = np.vstack([triangle, np.column_stack([dense(matrix[block]), target[block]])])
        triangle = np.asarray(np.linalg.qr(joined, mode="r"))
    return triangle[:, :-1], triangle[:, -1]


def gram(matrix: Matrix) -> np.ndarray:
    """matrixᵀ matrix, dense."""
    if not sparse.issparse(matrix):
        return matrix.T @ matrix
    columns = matrix.shape[1]
    product = np.empty((columns, columns))
    transposed = matrix.T.tocsr()
    step = max(BLOCK_ENTRIES // columns, 1)
    for first in range(0, columns, step):
        product[first : first + step] = (transposed[first : first + step] @ matrix).toarray()
    return product


def cholesky(square: np.ndarray, added: np.ndarray | float = 0.0) -> np.ndarray | None:
    """The upper factor of `square` with `added` on its diagonal, or None if that is not positive definite."""
    shifted = np.array(square.T, order="F")
    shifted[np.diag_indices_from(shifted)] += added
    factor, failed = linalg.lapack.dpotrf(shifted, overwrite_a=True)
    return None if failed else factor


def ridged_cholesky(
    square: np.ndarray, ridge: float, added: np.ndarray | float = 0.0
) -> tuple[np.ndarray, float]:
    """That factor with a ridge on the diagonal too, raised until it outweighs rounding; and the ridge."""
    while (factor := cholesky(square, added + ridge)) is None:
        ridge *= 10
        if ridge > 1:
            raise np.linalg.LinAlgError("the curvature is not finite")
    return factor, ridge


def reciprocal_condition(square: np.ndarray, factor: np.ndarray) -> float:
    """An estimate of the least eigenvalue over the greatest, from the Cholesky factor."""
    return float(linalg.lapack.dpocon(factor, linalg.norm(square, 1, check_finite=False))[0])
