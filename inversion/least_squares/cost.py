"""The least-squares problem: its matrices, its checked data, and the cost that every solver minimises."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from inversion.data import real_numbers
from inversion.errors import ProblemError
from inversion.least_squares.options import Options

# The few operations that differ between dense and sparse matrices.


# A numpy array or a scipy CSR array. scipy ships no types for the second.
Matrix: TypeAlias = Any

# Dense blocks of a large matrix are kept to about this many entries (32 MB).
BLOCK_ENTRIES = 4_000_000
# Past this many operations (a second or two), the normal equations replace a QR factorisation.
DIRECT_OPERATIONS = 2e10
# A square of this side takes 0.8 GB, and a few are held at once.
MOST_DENSE_UNKNOWNS = 10_000


def _dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _scale_rows(matrix: Matrix, factors: np.ndarray) -> Matrix:
    return sparse.diags_array(factors) @ matrix if sparse.issparse(matrix) else matrix * factors[:, None]


def scale_columns(matrix: Matrix, factors: np.ndarray) -> Matrix:
    """matrix · diag(factors), as a new matrix that is sparse if `matrix` is."""
    if not sparse.issparse(matrix):
        return matrix * factors
    scaled = matrix.tocsr(copy=True)
    scaled.data *= factors[scaled.indices]
    return scaled


def _beside(left: Matrix, right: Matrix) -> Matrix:
    """Join columns. The result is dense if `left` is."""
    if sparse.issparse(left):
        return sparse.hstack([left, sparse.csr_array(right)], format="csr")
    return np.hstack([left, _dense(right)])


def _stacked(blocks: Sequence[Matrix]) -> Matrix:
    """Join rows. The result is dense if the first block is."""
    if sparse.issparse(blocks[0]):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.vstack([_dense(block) for block in blocks])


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
    """Slices of about BLOCK_ENTRIES entries, but of at least twice as many rows as there are columns."""
    rows, columns = matrix.shape
    step = max(BLOCK_ENTRIES // columns, 2 * columns)
    return [slice(first, first + step) for first in range(0, rows, step)]


def compress(matrix: Matrix, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A dense system of few rows with the same |A·x − b| for every x.

        [A b] = Q·[A′ b′]

    The QR factorisation is built a block of rows at a time, so a tall sparse A is never dense as a whole.

    Parameters
    ----------
    matrix
        A, as [row, unknown], dense or sparse.
    target
        b, as [row].

    Returns
    -------
    tuple[np.ndarray, np.ndarray]
        A′ and b′, with one row more than there are unknowns. A system of up to 2·unknowns + 2 rows is only
        made dense.
    """
    rows, columns = matrix.shape
    if rows <= 2 * columns + 2:
        return _dense(matrix), target
    triangle = np.empty((0, columns + 1))
    for block in row_blocks(matrix):
        joined = np.vstack([triangle, np.column_stack([_dense(matrix[block]), target[block]])])
        triangle = np.asarray(np.linalg.qr(joined, mode="r"))
    return triangle[:, :-1], triangle[:, -1]


def gram(matrix: Matrix) -> np.ndarray:
    """The matrix of the normal equations, Aᵀ·A.

    Parameters
    ----------
    matrix
        A, as [row, unknown]. If it is sparse, the product is formed in blocks to bound the memory.

    Returns
    -------
    np.ndarray
        Dense, as [unknown, unknown].
    """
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
    """The Cholesky factor of a symmetric matrix with a shifted diagonal.

        Uᵀ·U = square + diag(added)

    Parameters
    ----------
    square
        As [unknown, unknown]. It is not changed.
    added
        One number, or one for each unknown.

    Returns
    -------
    np.ndarray | None
        The upper triangle U, or None if the sum is not positive definite.
    """
    shifted = np.array(square.T, order="F")
    shifted[np.diag_indices_from(shifted)] += added
    factor, failed = linalg.lapack.dpotrf(shifted, overwrite_a=True)
    return None if failed else factor


def ridged_cholesky(
    square: np.ndarray, ridge: float, added: np.ndarray | float = 0.0
) -> tuple[np.ndarray, float]:
    """`cholesky` with a ridge on the diagonal too, raised tenfold at a time until it outweighs rounding.

    Parameters
    ----------
    square
        Positive semidefinite, as [unknown, unknown], with a diagonal of about 1.
    ridge
        The first to try, above zero.
    added
        Also goes on the diagonal: one number, or one for each unknown.

    Returns
    -------
    tuple[np.ndarray, float]
        The upper factor, and the ridge that it took.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the ridge passes 1.
    """
    while (factor := cholesky(square, added + ridge)) is None:
        ridge *= 10
        if ridge > 1:
            raise np.linalg.LinAlgError("the curvature is not finite")
    return factor, ridge


def reciprocal_condition(square: np.ndarray, factor: np.ndarray) -> float:
    """An estimate of the least eigenvalue over the greatest, from the Cholesky factor."""
    return float(linalg.lapack.dpocon(factor, linalg.norm(square, 1, check_finite=False))[0])


# A caller's arrays, checked and cut down to the rows that can be used.


Background = str | ArrayLike | None

# Ratios of numbers within this factor of 1 can be squared without overflow.
LARGEST = 1e70


@dataclass(frozen=True, eq=False)
class Problem:
    """observed ≈ matrix @ rates + basis @ coefficients + offset, with every row given.

    `sigma` is None if the caller stated no errors. `dropped` counts the rows not `used`, by reason.
    """

    matrix: Matrix
    observed: np.ndarray
    sigma: np.ndarray | None
    basis: Matrix | None
    offset: np.ndarray
    used: np.ndarray
    seen: np.ndarray
    dropped: dict[str, int]


def assemble(
    matrix: Any,
    observed: ArrayLike,
    options: Options,
    uncertainty: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    background: Background = None,
    sensors: ArrayLike | None = None,
) -> Problem:
    """Check the arguments of `solve`, and decide which rows are used and which columns are seen.

    A row is dropped if a value in it is missing, its weight is zero, or it is among the weakest that
    `options` drops. A column is unseen, and set to zero, if its norm is lost in the rounding of the largest.

    Parameters
    ----------
    matrix
        As [row, source], dense or sparse.
    observed
        As [row].
    options
        Its observation errors are added in quadrature to those stated.
    uncertainty, weights, background, sensors
        As for `solve`.

    Returns
    -------
    Problem
        With every row, used or not.

    Raises
    ------
    ProblemError
        If the arguments do not fit together, no row is usable, an error is zero, or the sizes are too far
        from 1.
    """
    matrix = _as_matrix(matrix, options.zero_below)
    rows = matrix.shape[0]
    options.check(matrix.shape[1])
    observed = _per_row("observed", observed, rows, one_for_all=False)
    sigma = _sigma(observed, uncertainty, weights, options)
    basis, offset = _background(background, sensors, rows)
    strength = abs(matrix).sum(axis=1)
    used, dropped = np.ones(rows, dtype=bool), {}

    def drop(reason: str, unusable: np.ndarray) -> None:
        if count := int((used & unusable).sum()):
            dropped[reason] = count
        used[unusable] = False

    drop("the observation is missing", ~np.isfinite(observed))
    drop("a coefficient is missing", ~np.isfinite(strength))
    drop("the background is missing", ~np.isfinite(offset))
    if sigma is not None:
        drop("the uncertainty or weight is missing", np.isnan(sigma))
        drop("the weight is zero", np.isinf(sigma))
    drop("among the weakest rows", _weakest(strength, used, options.drop_weakest))
    if not used.any():
        reasons = "; ".join(f"in {count}, {reason}" for reason, count in dropped.items())
        raise ProblemError(f"None of the {rows} rows can be used: {reasons}.")
    if sigma is not None and (exact := used & (sigma == 0)).any():
        raise ProblemError(
            f"Observation {exact.argmax() + 1} has an error of zero. Give every row a positive uncertainty, "
            "or add a constant observation_error."
        )
    _check_range(strength[used], observed[used], None if sigma is None else sigma[used])
    norms = column_norms(matrix[used])
    # A column lost in the rounding of the largest could only turn noise into an enormous rate.
    seen = norms > max(np.finfo(float).eps * norms.max(), 1 / LARGEST)
    if not seen.all():
        with np.errstate(invalid="ignore"):
            matrix = scale_columns(matrix, seen.astype(float))
    return Problem(matrix, observed, sigma, basis, offset, used, seen, dropped)


def _check_range(strength: np.ndarray, observed: np.ndarray, sigma: np.ndarray | None) -> None:
    sizes = {"The largest coefficient": strength.max(), "The largest observation": np.abs(observed).max()}
    if sigma is not None:
        sizes["The least uncertainty"] = sigma.min()
    for name, size in sizes.items():
        if size > LARGEST or (0 < size < 1 / LARGEST and "coefficient" not in name):
            raise ProblemError(f"{name} is {size:.3g}, too far from 1 to compute with. Change the units.")


def _as_matrix(values: Any, zero_below: float) -> Matrix:
    if sparse.issparse(values):
        matrix = sparse.csr_array(values)
        matrix.data = real_numbers("matrix", matrix.data)
    else:
        matrix = real_numbers("matrix", values)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ProblemError(
            f"The matrix has shape {matrix.shape}. It needs a row per observation and a column per source."
        )
    if zero_below:
        matrix = matrix.copy()
        entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
        entries[np.abs(entries) < zero_below] = 0
    return matrix


def _per_row(name: str, values: ArrayLike, rows: int, one_for_all: bool = True) -> np.ndarray:
    numbers = real_numbers(name, values)
    if numbers.shape not in ((rows,), (rows, 1)) and not (one_for_all and numbers.ndim == 0):
        raise ProblemError(
            f"{name} has shape {numbers.shape} and the matrix has {rows} rows. Give one value per row."
        )
    return np.full(rows, numbers.ravel())


def _sigma(
    observed: np.ndarray, uncertainty: ArrayLike | None, weights: ArrayLike | None, options: Options
) -> np.ndarray | None:
    if uncertainty is not None and weights is not None:
        raise ProblemError("Give uncertainty or weights, not both: a weight is 1 / uncertainty².")
    name, values = ("uncertainty", uncertainty) if weights is None else ("weights", weights)
    stated = None if values is None else _per_row(name, values, observed.size)
    if stated is not None and (stated < 0).any():
        row = (stated < 0).argmax()
        raise ProblemError(f"{name} is {stated[row]:g} in row {row + 1}. It cannot be negative.")
    if stated is not None and weights is not None:
        with np.errstate(divide="ignore"):
            stated = stated**-0.5
    if not (options.observation_fraction or options.observation_error):
        return stated
    size = np.where(np.isfinite(observed), observed, 0.0)
    size = np.maximum(size, options.concentration_floor) if options.log_concentrations else np.abs(size)
    sigma = options.observation_fraction * size + options.observation_error
    return sigma if stated is None else np.hypot(sigma, stated)


def _background(choice: Background, sensors: ArrayLike | None, rows: int) -> tuple[Matrix | None, np.ndarray]:
    """The basis of the background that is fitted, and the part of it that is known."""
    if choice is not None and not isinstance(choice, str):
        return None, _per_row("background", choice, rows)
    kind = (choice or "none").lower().replace("-", "_").replace(" ", "_")
    if kind == "none":
        return None, np.zeros(rows)
    if kind == "shared":
        index = np.zeros(rows, dtype=int)
    elif kind == "per_sensor":
        if sensors is None or np.shape(sensors) != (rows,):
            raise ProblemError(f"A background per sensor needs the sensor of each of the {rows} rows.")
        index = np.unique(np.asarray(sensors).astype(str), return_inverse=True)[1]
    else:
        raise ProblemError(f"There is no background {choice!r}. Choose none, shared, per_sensor or a number.")
    return sparse.csr_array((np.ones(rows), (np.arange(rows), index))), np.zeros(rows)


def _weakest(strength: np.ndarray, used: np.ndarray, percent: float) -> np.ndarray:
    candidates = np.flatnonzero(used)
    order = candidates[np.argsort(strength[candidates], kind="stable")]
    weakest = np.zeros(used.size, dtype=bool)
    weakest[order[: int(order.size * percent / 100)]] = True
    return weakest


# The cost that every solver minimises: half the sum of squares of three sets of residuals.
#
#     observations   (modelled − observed) / σ,  or  ln(modelled / observed) / ln(1 + σ / observed)
#     first guess    (rate − guess) / σ,         or  ln(rate / guess) / ln(1 + σ / guess)
#     smoothing      √weight × the second differences of (rate − guess) / rate_scale
#
# The form follows Chai, Draxler and Stein (2015), Atmospheric Environment 106, 241. The unknowns are the
# rates, followed by the background's coefficients.


# With no floor under the logarithms, a modelled zero is raised to this share of the least observation.
IMPLIED_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Term:
    """Residuals weight × (value − target), or weight × ln(value / target) if there is a `floor`.

    value = matrix @ unknowns + offset. Under the floor the logarithm is flat, which gives no gradient on a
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
        active = (value >= self.floor) | (self.sloped & (self.target > self.floor))
        difference = np.log(raised / self.target) + active * (value - raised) / raised
        return self.weight * difference, self.weight * active / raised

    def linear_system(self) -> tuple[Matrix, np.ndarray]:
        """Rows A and b with residuals A x − b: exact, or for logarithms right near the target."""
        return _scale_rows(self.matrix, self._slope), self._slope * (self.target - self.offset)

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
            residuals, derivatives = term.residuals(unknowns)
            value += 0.5 * float(residuals @ residuals)
            gradient += term.matrix.T @ (derivatives * residuals)
        return value, gradient

    def parts(self, unknowns: np.ndarray) -> dict[str, float]:
        """The cost of each kind of term."""
        parts = dict.fromkeys((term.name for term in self.terms), 0.0)
        for term in self.terms:
            parts[term.name] += 0.5 * float(np.sum(term.residuals(unknowns)[0] ** 2))
        return parts

    def linearised(self, unknowns: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """The Jacobian of all the residuals at `unknowns`, and the residuals."""
        residuals, derivatives = zip(*(term.residuals(unknowns) for term in self.terms), strict=True)
        blocks = [
            _scale_rows(term.matrix, derivative)
            for term, derivative in zip(self.terms, derivatives, strict=True)
        ]
        return _stacked(blocks), np.concatenate(residuals)

    def linear_system(self) -> tuple[Matrix, np.ndarray]:
        blocks, targets = zip(*(term.linear_system() for term in self.terms), strict=True)
        return _stacked(blocks), np.concatenate(targets)


def build_cost(
    matrix: Matrix,
    observed: np.ndarray,
    sigma: np.ndarray,
    options: Options,
    basis: Matrix | None = None,
    offset: np.ndarray | float = 0.0,
) -> Cost:
    """The cost for modelled = matrix @ rates + basis @ coefficients + offset.

        J = ½·Σ ((modelled − observed)/σ)² + ½·Σ ((rate − guess)/σ_guess)² + smoothing

    Under logarithms a residual is ln(value/target)/ln(1 + σ/target) instead.

    Parameters
    ----------
    matrix
        As [row, source], with only the rows to fit.
    observed, sigma
        The observations and their standard deviations σ, as [row], in one unit.
    options
        Sets the first guess, the smoothing and the logarithms.
    basis, offset
        The background's basis as [row, coefficient], and its known part.

    Returns
    -------
    Cost
        A function of the rates followed by the coefficients.

    Raises
    ------
    ProblemError
        If an observation has no logarithm and there is no concentration_floor.

    References
    ----------
    .. [1] Chai, Draxler and Stein (2015), Atmospheric Environment 106, 241.
    """
    count = matrix.shape[1]
    design = matrix if basis is None else _beside(matrix, basis)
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
