"""How far a sum of rates can move, within the bounds, before the fit becomes too poor.

Two look-alike sources each have an endless interval by curvature alone. Yet neither can be negative, so
neither can exceed what explains the whole signal. The profile of the cost finds such limits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from inversion import matrices
from inversion.linear import bounded_least_squares
from inversion.matrices import Matrix

# Each limit takes some twenty bounded fits, so past this many unknowns it would take longer than seconds.
MOST_UNKNOWNS = 100
# The row that holds a sum at a trial value is this much stiffer than any the data could give.
STIFFNESS = 100.0
# A sum that can move this many times further than would explain all the data has no limit.
ENDLESS = 1e6


@dataclass(frozen=True, eq=False)
class Profile:
    """The misfit |matrix x − target|², whose least value within the bounds is `best`, at `estimate`."""

    matrix: np.ndarray
    target: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    estimate: np.ndarray
    best: float

    @classmethod
    def of(cls, matrix: Matrix, target: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> "Profile":
        matrix, target = matrices.compress(matrix, target)
        estimate = bounded_least_squares(matrix, target, lower, upper)[0]
        return cls(matrix, target, lower, upper, estimate, float(np.sum((matrix @ estimate - target) ** 2)))

    def limit(self, members: np.ndarray, allowed: float, outer: float) -> float:
        """The sum of `members` at which the misfit has risen by allowed², on the way out to `outer`."""
        norms = matrices.nonzero(matrices.column_norms(self.matrix))[members]
        row = STIFFNESS * norms.max()
        matrix = np.vstack([self.matrix, row * members])
        centre = float(self.estimate[members].sum())
        direction, room = np.sign(outer - centre), abs(outer - centre)

        def excess(distance: float) -> float:
            target = np.append(self.target, row * (centre + direction * distance))
            found = bounded_least_squares(matrix, target, self.lower, self.upper)[0]
            return float(np.sqrt(max(np.sum((matrix @ found - target) ** 2) - self.best, 0.0))) - allowed

        reach = min(room, ENDLESS * (allowed + float(np.linalg.norm(self.target))) / norms.min())
        near, far = 0.0, min(allowed / norms.max(), reach)
        if excess(reach) <= 0 or excess(near) >= 0:
            return outer
        while excess(far) < 0:
            near, far = far, min(10 * far, reach)
        return centre + direction * optimize.brentq(excess, near, far, xtol=1e-4 * allowed / row, rtol=1e-7)
