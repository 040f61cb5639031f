"""The cost that every solver minimises: half the sum of squares of three sets of residuals.

    observations   (modelled − observed) / σ,  or  ln(modelled / observed) / ln(1 + σ / observed)
    first guess    (rate − guess) / σ,         or  ln(rate / guess) / ln(1 + σ / guess)
    smoothing      √weight × the second differences of (rate − guess) / rate_scale

The form follows Chai, Draxler and Stein (2015), Atmospheric Environment 106, 241. The unknowns are the
rates, followed by the background's coefficients.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from inversion.errors import ProblemError
from inversion.matrices import Matrix, beside, scale_rows, stacked
from inversion.options import Options

# With no floor under the logarithms, a modelled zero is raised to this share of the least observation.
IMPLIED_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Term:
    """Residuals weight × (value − target), or weight × ln(value / target) if there is a `floor`.

    value = matrix @ unknowns + offset. Under the floor the logarithm is flat, which gives no pull on a
    value that ought to be above it; `sloped` continues such a logarithm along its tangent instead.
    """

    matrix: Matrix
    target: np.ndarray
    weight: np.ndarray
    offset: np.ndarray | float = 0.0
    floor: float | None = None
    sloped: bool = False
    name: str = "observations"

    def residuals(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and the derivative of each by its value."""
        value = self.matrix @ unknowns + self.offset
        if self.floor is None:
            return self.weight * (value - self.target), self.weight
        raised = np.maximum(value, self.floor)
        pulled = (value >= self.floor) | (self.sloped & (self.target > self.floor))
        difference = np.log(raised / self.target) + pulled * (value - raised) / raised
        return self.weight * difference, self.weight * pulled / raised

    def linear_system(self) -> tuple[Matrix, np.ndarray]:
        """Rows A and b with residuals A x − b: exact, or for logarithms right near the target."""
        return scale_rows(self.matrix, self._slope), self._slope * (self.target - self.offset)

    @property
    def signal(self) -> float:
        """The length of that b."""
        return float(np.linalg.norm(self._slope * (self.target - self.offset)))

    @property
    def _slope(self) -> np.ndarray:
        return self.weight if self.floor is None else self.weight / self.target


@dataclass(frozen=True, eq=False)
class Cost:
    """The observations' term comes first. The first `count` unknowns are rates."""

    terms: tuple[Term, ...]
    count: int

    def value_and_gradient(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = 0.0, np.zeros(unknowns.size)
        for term in self.terms:
            residuals, slopes = term.residuals(unknowns)
            value += 0.5 * float(residuals @ residuals)
            gradient += term.matrix.T @ (slopes * residuals)
        return value, gradient

    def parts(self, unknowns: np.ndarray) -> dict[str, float]:
        """The cost of each kind of term."""
        parts = dict.fromkeys((term.name for term in self.terms), 0.0)
        for term in self.terms:
            parts[term.name] += 0.5 * float(np.sum(term.residuals(unknowns)[0] ** 2))
        return parts

    def linearised(self, unknowns: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """The Jacobian of all the residuals at `unknowns`, and the residuals."""
        residuals, slopes = zip(*(term.residuals(unknowns) for term in self.terms), strict=True)
        blocks = [scale_rows(term.matrix, slope) for term, slope in zip(self.terms, slopes, strict=True)]
        return stacked(blocks), np.concatenate(residuals)

    def linear_system(self) -> tuple[Matrix, np.ndarray]:
        blocks, targets = zip(*(term.linear_system() for term in self.terms), strict=True)
        return stacked(blocks), np.concatenate(targets)


def build_cost(
    matrix: Matrix,
    observed: np.ndarray,
    sigma: np.ndarray,
    options: Options,
    basis: Matrix | None = None,
    offset: np.ndarray | float = 0.0,
) -> Cost:
    """The cost for modelled = matrix @ rates + basis @ coefficients + offset."""
    count = matrix.shape[1]
    design = matrix if basis is None else beside(matrix, basis)
    if options.log_concentrations:
        floor = _concentration_floor(observed, options)
        terms = [_logarithmic(design, np.maximum(observed, floor), sigma, floor, offset)]
    else:
        terms = [Term(design, observed, 1 / sigma, offset)]
    if options.penalised:
        guess, error = options.prior(count)
        terms += _prior(guess, error, options, design) + _smoothing(guess, options, design)
    return Cost(tuple(terms), count)


def _concentration_floor(observed: np.ndarray, options: Options) -> float:
    if options.concentration_floor:
        return options.concentration_floor
    if (observed <= 0).any():
        raise ProblemError(
            f"{(observed <= 0).sum()} observations are zero or negative, so they have no logarithm. "
            "Give a positive concentration_floor, such as the detection limit."
        )
    return IMPLIED_FLOOR * float(observed.min())


def _logarithmic(
    matrix: Matrix, target: np.ndarray, sigma: np.ndarray, floor: float, offset: np.ndarray | float = 0.0
) -> Term:
    return Term(matrix, target, 1 / np.log1p(sigma / target), offset, floor)


def _rate_rows(count: int, design: Matrix) -> Matrix:
    """Rows that pick the rates out of the unknowns. Sparse arrays are slow when they are tiny."""
    shape = (count, design.shape[1])
    return np.eye(*shape) if count <= 100 else sparse.eye_array(*shape, format="csr")


def _prior(guess: np.ndarray, error: np.ndarray, options: Options, design: Matrix) -> list[Term]:
    held = np.flatnonzero(np.isfinite(error))
    if not held.size:
        return []
    rows = _rate_rows(guess.size, design)[held]
    if options.log_rates:
        term = _logarithmic(rows, guess[held], error[held], float(np.finfo(float).tiny))
    else:
        term = Term(rows, guess[held], 1 / error[held])
    return [replace(term, name="first guess")]


def _smoothing(guess: np.ndarray, options: Options, design: Matrix) -> list[Term]:
    rows = _rate_rows(guess.size, design)
    columns = np.arange(guess.size)
    cells = columns.reshape(options.grid[::-1]) if options.grid else columns[None]
    axes = ((options.smoothing, columns[None]), (options.smoothing_x, cells), (options.smoothing_y, cells.T))
    terms = []
    for weight, lines in axes:
        if weight and lines.shape[1] > 2:
            before, middle, after = lines[:, :-2].ravel(), lines[:, 1:-1].ravel(), lines[:, 2:].ravel()
            differences = rows[before] - 2 * rows[middle] + rows[after]
            weights = np.full(middle.size, np.sqrt(weight) / options.rate_scale)
            terms.append(Term(differences, differences[:, : guess.size] @ guess, weights, name="smoothing"))
    return terms
