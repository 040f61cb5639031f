"""How far the data leave the unknowns free to move, from the cost's curvature at its minimum."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from inversion import matrices
from inversion.matrices import Matrix

# Added to a curvature of unit diagonal, so that a singular one has an inverse. It is well above rounding,
# and a direction that only the ridge holds is reported as undetermined.
RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Spread:
    """A linear model of the fit, with no bounds. The arrays are for unknowns multiplied by `norms`.

    covariance  for errors of exactly the stated size
    robust      from each row's own residual (HC3; MacKinnon and White 1985); None if too costly
    step        from the minimum within the bounds to the minimum without them
    freedom     rows less the parameters that they determine
    misfit      sum of the squared residuals of the observations, after that step
    """

    norms: np.ndarray
    root: np.ndarray
    covariance: np.ndarray
    robust: np.ndarray | None
    step: np.ndarray
    ridge: float
    freedom: float
    misfit: float

    @property
    def rank(self) -> int:
        return round(self.norms.size - self.ridge * float(np.trace(self.covariance)))

    def deviations(self, variance: float, sums: np.ndarray | None = None) -> np.ndarray:
        """Standard deviations of the unknowns, or of the sums in the rows of `sums`; infinite if unknown.

        `variance` is that of the residuals. The larger of the plain and the robust figure is taken.
        """
        if sums is None:
            roots, coupled, units = self.root, self.covariance, 1 / self.norms
        else:
            roots, units = sums / self.norms @ self.root, np.ones(len(sums))
            coupled = roots @ self.root.T
        plain = np.einsum("ij,ij->i", roots, roots)
        undetermined = self.ridge * np.einsum("ij,ij->i", coupled, coupled) > 0.5 * plain
        spread = plain * variance
        if self.robust is not None:
            spread = np.maximum(spread, np.einsum("ij,ij->i", roots @ self.robust, roots))
        return np.where(undetermined, np.inf, np.sqrt(spread) * units)


def measure_spread(jacobian: Matrix, residuals: np.ndarray, rows: int) -> Spread:
    """The first `rows` residuals are the observations'; the rest belong to the prior and the smoothing."""
    norms = matrices.nonzero(matrices.column_norms(jacobian))
    jacobian = matrices.scale_columns(jacobian, 1 / norms)
    factor, ridge = matrices.ridged_cholesky(matrices.gram(jacobian), RIDGE)
    root = linalg.lapack.dtrtri(factor, overwrite_c=True)[0]
    covariance = linalg.lapack.dlauum(root)[0]
    covariance += np.triu(covariance, 1).T
    step = -root @ (root.T @ (jacobian.T @ residuals))
    left = (residuals + jacobian @ step)[:rows]
    penalty = jacobian[rows:]
    held_by_penalty = float((penalty * (penalty @ covariance)).sum()) if penalty.shape[0] else 0.0
    determined = norms.size - ridge * float(np.trace(covariance)) - held_by_penalty
    affordable = rows * norms.size**2 <= matrices.DIRECT_OPERATIONS
    robust = _robust(jacobian[:rows], left, root) if affordable else None
    return Spread(norms, root, covariance, robust, step / norms, ridge, rows - determined, float(left @ left))


def _robust(jacobian: Matrix, residuals: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The middle of the sandwich, in coordinates where the plain covariance is the identity."""
    middle = np.zeros_like(root)
    for block in matrices.row_blocks(jacobian):
        whitened = jacobian[block] @ root
        slack = 1 - np.einsum("ij,ij->i", whitened, whitened)
        # A row that is fitted exactly says nothing about its own error.
        scaled = whitened * (residuals[block] / np.maximum(slack, 1e-3))[:, None]
        middle += scaled.T @ scaled
    return middle
