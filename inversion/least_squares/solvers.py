"""The solvers that minimise the cost: bounded least squares, truncated SVD and L-BFGS-B."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from inversion.data import Progress
from inversion.errors import ProblemError
from inversion.least_squares.cost import (
    MOST_DENSE_UNKNOWNS,
    Cost,
    Matrix,
    Term,
    build_cost,
    cholesky,
    column_norms,
    compress,
    gram,
    is_small,
    nonzero,
    reciprocal_condition,
    ridged_cholesky,
    scale_columns,
)
from inversion.least_squares.options import Options

# Repeated solves with one curvature and a changing diagonal: sparse where it is banded, else dense.
#
# Releases that follow one another are seen by the same samples only if they are close in time. Their
# curvature is then a narrow band, bordered by the background's full rows, and most of a dense factorisation
# is zeros.


Solve = Callable[[np.ndarray], np.ndarray]

# Under this many unknowns a dense factorisation takes hundredths of a second.
FEWEST_UNKNOWNS = 1000
# A sparse factorisation does an operation up to about this many times slower than a dense one.
SPARSE_SLOWNESS = 30
# A column that is linked to more than this share of the others belongs to the border.
CROWDED = 0.25


def factoriser(square: np.ndarray, ridge: float) -> Callable[[np.ndarray], Solve]:
    """Prepare for repeated solves with one matrix and a changing diagonal.

        (square + diag(added + ridge))·x = right

    The factorisation is sparse if `band_order` finds an order for it, and otherwise dense.

    Parameters
    ----------
    square
        Positive semidefinite, as [unknown, unknown], with a unit diagonal.
    ridge
        Above zero. A dense factorisation raises it if it must.

    Returns
    -------
    callable
        Takes `added` as [unknown], factorises, and returns a function from `right` to x.
    """
    order = band_order(square)
    band = None if order is None else sparse.csc_array(square)[order][:, order]

    def factorise(added: np.ndarray) -> Solve:
        if band is not None and order is not None and (solve := _sparse(band, order, added + ridge)):
            return solve
        factor = ridged_cholesky(square, ridge, added)[0]
        return partial(linalg.cho_solve, (factor, False), check_finite=False)

    return factorise


def band_order(square: np.ndarray) -> np.ndarray | None:
    """An order of the unknowns in which a sparse factorisation is the faster, if one is found.

    It is the reverse Cuthill–McKee order, with the columns that are over a quarter full put last as a border.

    Parameters
    ----------
    square
        Symmetric and dense, as [unknown, unknown]. Only its pattern of zeros matters.

    Returns
    -------
    np.ndarray | None
        The unknowns' indices. None under 1,000 unknowns, or if the band is too wide to gain by.
    """
    count = len(square)
    if count < FEWEST_UNKNOWNS:
        return None
    linked = square != 0
    crowded = linked.sum(axis=0) > CROWDED * count
    if crowded.mean() > CROWDED:
        return None
    inner = np.flatnonzero(~crowded)
    inner = inner[reverse_cuthill_mckee(sparse.csr_array(linked[np.ix_(inner, inner)]), symmetric_mode=True)]
    order = np.concatenate([inner, np.flatnonzero(crowded)])
    # Eliminating an unknown touches only the later rows whose first entry has been reached.
    firsts = linked[np.ix_(order, order)].argmax(axis=1)
    touched = np.cumsum(np.bincount(firsts, minlength=count) - 1.0)
    return order if SPARSE_SLOWNESS * touched @ touched < count**3 / 3 else None


def _sparse(band: sparse.csc_array, order: np.ndarray, added: np.ndarray) -> Solve | None:
    """None if rounding has left the matrix short of positive definite."""
    shifted = sparse.csc_array(band + sparse.diags_array(added[order]))
    try:
        # With no exchange of rows this is Cholesky's method, and stays within the band.
        factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    places = np.argsort(order)
    return (lambda right: factors.solve(right[order])[places]) if (factors.U.diagonal() > 0).all() else None


# Minimise ½ xᵀ square x − rightᵀ x within bounds, for thousands of unknowns.
#
# `square` has a unit diagonal, and the least-squares target behind `right` has length 1.


# The normal equations keep about six digits at this reciprocal condition number.
WELL_CONDITIONED = 1e-10
# Block pivoting gives up after this many exchanges that fail to halve the number of misplaced unknowns.
PATIENCE = 3
# Gradients and costs under this are rounding.
ROUNDING = 1e-13
# The interior-point method stops this near the least cost, as a share of it, or after this many steps.
GAP = 1e-9
MOST_STEPS = 40
# It adds this ridge penalty, or it would drift without end along any direction that costs nothing.
RIDGE = 1e-10


def _block_pivoting(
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
            factor = cholesky(face)
            if factor is None or reciprocal_condition(face, factor) < WELL_CONDITIONED:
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


def _interior_point(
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
    factorise = factoriser(square, RIDGE)
    for _ in range(MOST_STEPS):
        gradient = square @ found - right + RIDGE * found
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


# Linear least squares, within bounds or by truncated SVD, for dense and sparse systems.


EPSILON = float(np.finfo(float).eps)
# With more unknowns than this, moving many across their bounds at once beats moving them one by one.
FEW_UNKNOWNS = 200


def bounded_least_squares(
    matrix: Matrix, target: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Minimise |A·x − b| within bounds.

    Small systems go to NNLS or BVLS. Larger ones go to block pivoting on the normal equations, and to an
    interior-point method if that fails. An unknown that no row holds is left as near zero as its bounds
    allow.

    Parameters
    ----------
    matrix
        A, as [row, unknown], dense or sparse. The columns may be in any units.
    target
        b, as [row].
    lower, upper
        As [unknown]. They may be infinite, or equal.

    Returns
    -------
    tuple[np.ndarray, bool]
        x, and whether the minimum was reached.

    Raises
    ------
    ProblemError
        If the normal equations would have over 10,000 unknowns.

    References
    ----------
    .. [1] Júdice and Pires (1994), Comput. Oper. Res. 21, 587, for block pivoting.
    .. [2] Mehrotra (1992), SIAM J. Optim. 2, 575, for the interior-point method.
    """
    small = is_small(matrix)
    if small:
        matrix, target = compress(matrix, target)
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
    matrix = scale_columns(matrix, 1 / norms[moving])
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
                _without(matrix[:, free], matrix[:, ~free], remaining) if free.any() else (matrix, remaining)
            )
            found[~free] += optimize.nnls(held, held_target, maxiter=steps)[0]
        if free.any():
            found[free] = np.linalg.lstsq(matrix[:, free], target - matrix @ found)[0]
        if (found <= upper).all():
            return found, True
    result = optimize.lsq_linear(matrix, target, (lower, upper), method="bvls", tol=1e-14, max_iter=steps)
    return result.x, result.status > 0


def _without(free: np.ndarray, matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The system left for `matrix` when the columns `free` take whatever coefficients fit best."""
    span = linalg.orth(free / nonzero(column_norms(free)))
    left = matrix - span @ (span.T @ matrix)
    # What rounding leaves of a column that the free ones explain must not be fitted.
    left[:, column_norms(left) <= 1e4 * EPSILON * column_norms(matrix)] = 0
    return left, target - span @ (span.T @ target)


def _many(
    matrix: Matrix, target: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, bool]:
    if is_small(matrix) and matrix.shape[0] < matrix.shape[1]:
        return _one_by_one(matrix, target, lower, upper)
    square, right = _normal_equations(matrix, target)
    if (found := _block_pivoting(square, right, lower, upper)) is not None:
        return found, True
    return _interior_point(square, right, lower, upper)


def _normal_equations(matrix: Matrix, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if matrix.shape[1] > MOST_DENSE_UNKNOWNS:
        raise ProblemError(
            f"{matrix.shape[1]} unknowns are too many to solve directly (the limit is "
            f"{MOST_DENSE_UNKNOWNS}). Use the solver lbfgsb."
        )
    return gram(matrix), matrix.T @ target


def _truncated_svd(
    matrix: Matrix, target: np.ndarray, count: int, cutoff: float | None
) -> tuple[np.ndarray, int]:
    """V diag(1/w) Uᵀ target over the singular values w above cutoff × the largest, and their number.

    Only the first `count` columns are truncated. The rest, a background in other units, are fitted in full.
    """
    cutoff = max(cutoff or 0.0, EPSILON * max(matrix.shape))
    if not is_small(matrix):
        return _svd_by_normal_equations(matrix, target, count, cutoff)
    matrix, target = compress(matrix, target)
    columns, free = matrix[:, :count], matrix[:, count:]
    left, values, right = np.linalg.svd(
        _without(free, columns, target)[0] if free.size else columns, full_matrices=False
    )
    kept = values > cutoff * values[0]
    rates = right[kept].T @ (left[:, kept].T @ target / values[kept])
    rates[~columns.any(axis=0)] = 0
    return np.concatenate([rates, _free_coefficients(free, target - columns @ rates)]), int(kept.sum())


def _free_coefficients(free: np.ndarray, target: np.ndarray) -> np.ndarray:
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
    rates, factor = np.zeros(count), cholesky(square)
    threshold = max(cutoff**2, WELL_CONDITIONED)
    if factor is not None and reciprocal_condition(square, factor) > threshold:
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


# L-BFGS-B on a cost, in variables scaled so that the units of the problem do not matter.


# The curvature of a logarithmic cost changes as the rates do, so its scaling is renewed this often.
EVALUATIONS_PER_SCALING = 100
# A scaled gradient g promises to lower the cost by a share of about g², so this is as good as a minimum.
FLAT_GRADIENT = 1e-6
# In one run a logarithm moves no further than this, which keeps its exponential finite.
LOG_REACH = 30.0


@dataclass
class _Descent:
    """A search in progress. `history` holds the cost after each evaluation that lowered it."""

    options: Options
    lower: np.ndarray
    upper: np.ndarray
    limit: int
    enough: float = 0.0
    progress: Progress | None = None
    evaluations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)

    def run(self, cost: Cost, unknowns: np.ndarray, limit: int) -> tuple[np.ndarray, bool]:
        """Descend, rescaling and restarting until that gains nothing or `limit` evaluations are spent."""
        self.history.clear()
        value = cost.value_and_gradient(unknowns)[0]
        # Below this, a perfect fit is only chasing rounding.
        exact = 1e-28 * sum(term.signal**2 for term in cost.terms)
        while value > exact and self.evaluations < limit:
            before = value
            unknowns, value, steepness = self._once(cost, unknowns, value, limit - self.evaluations)
            stalled = before - value <= max(self.options.cost_tolerance, 1e-13) * before
            if value <= exact:
                return unknowns, True
            if self.evaluations >= limit:
                return unknowns, steepness <= FLAT_GRADIENT
            if stalled or value <= self.enough or steepness <= self.options.gradient_tolerance:
                if (further := self._along_the_valley(cost, unknowns, value)) is None:
                    return unknowns, True
                unknowns, value = further
        return unknowns, value <= exact

    def _along_the_valley(
        self, cost: Cost, unknowns: np.ndarray, value: float
    ) -> tuple[np.ndarray, float] | None:
        """A lower point, if a Gauss-Newton step finds one: L-BFGS-B can stall in a narrow valley."""
        if unknowns.size > FEW_UNKNOWNS:
            return None
        jacobian, residuals = cost.linearised(unknowns)
        goal = bounded_least_squares(jacobian, jacobian @ unknowns - residuals, self.lower, self.upper)[0]
        for share in (1.0, 0.3, 0.1, 0.01):
            trial = np.clip(unknowns + share * (goal - unknowns), self.lower, self.upper)
            found = cost.value_and_gradient(trial)[0]
            if found < value * (1 - max(self.options.cost_tolerance, 1e-9)):
                return trial, found
        return None

    def _once(
        self, cost: Cost, start: np.ndarray, value: float, budget: int
    ) -> tuple[np.ndarray, float, float]:
        """One run of L-BFGS-B. Returns the best point, its cost and its scaled projected gradient."""
        variables = Variables.around(cost, start, value, self.options.log_rates)
        lower, upper = variables.bounds(self.lower, self.upper)
        best = (start, value, np.inf)
        if not self.options.linear:
            budget = min(budget, EVALUATIONS_PER_SCALING)
        last = self.evaluations + budget

        def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            if self.evaluations >= last:
                raise _Spent
            self.evaluations += 1
            if self.progress:
                self.progress(self.evaluations, self.limit)
            found, gradient = variables.value_and_gradient(cost, steps)
            if found <= best[1] or not steps.any():
                projected = np.clip(steps - gradient / value, lower, upper) - steps
                steepness = float(np.abs(projected).max() * np.sqrt(value / (found or value)))
                best = (np.clip(variables.unknowns(steps), self.lower, self.upper), found, steepness)
                self.history.append((self.evaluations, found))
            return found / value, gradient / value

        with suppress(_Spent):
            optimize.minimize(
                objective,
                np.zeros(start.size),
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(lower, upper),
                options={
                    "maxcor": self.options.stored_corrections,
                    "ftol": self.options.cost_tolerance,
                    "gtol": self.options.gradient_tolerance,
                    "maxfun": budget,
                    "maxiter": budget,
                },
            )
        return best


class _Spent(Exception):
    """The evaluations are used up. scipy's own limit is checked only between line searches."""


@dataclass(frozen=True, eq=False)
class Variables:
    """Steps from `origin` in units of `unit`: added to it, or for a `logged` unknown to its logarithm."""

    origin: np.ndarray
    unit: np.ndarray
    logged: np.ndarray

    @classmethod
    def around(cls, cost: Cost, origin: np.ndarray, value: float, log_rates: bool) -> "Variables":
        """Variables in which cost / value has a Gauss-Newton curvature of 1 along each axis."""
        unit = np.sqrt(value) / nonzero(column_norms(cost.linearised(origin)[0]))
        logged = (np.arange(origin.size) < cost.count) & log_rates
        unit[logged] = np.minimum(unit[logged], 10 * origin[logged]) / origin[logged]
        return cls(origin, unit, logged)

    def unknowns(self, steps: np.ndarray) -> np.ndarray:
        moves = steps * self.unit
        return np.where(self.logged, self.origin * np.exp(moves * self.logged), self.origin + moves)

    def value_and_gradient(self, cost: Cost, steps: np.ndarray) -> tuple[float, np.ndarray]:
        unknowns = self.unknowns(steps)
        value, gradient = cost.value_and_gradient(unknowns)
        return value, gradient * self.unit * np.where(self.logged, unknowns, 1.0)

    def bounds(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moves = np.array([lower, upper]) - self.origin
        ratios = np.array([lower, upper])[:, self.logged] / self.origin[self.logged]
        moves[:, self.logged] = np.log(np.clip(ratios, np.exp(-LOG_REACH), np.exp(LOG_REACH)))
        return moves[0] / self.unit, moves[1] / self.unit


# The best rates for given errors: the one way in to all three solvers.


# With no rate_floor, a logged rate stops at this share of the rate that the data could just resolve.
NEGLIGIBLE = 1e-12
# Unless told otherwise, L-BFGS-B stops once it has passed over this many matrix entries (half a minute),
# with this least and this greatest number of evaluations.
EVALUATED_ENTRIES = 5e9
DEFAULT_EVALUATIONS = (500, 15_000)


@dataclass(frozen=True, eq=False)
class Minimum:
    """`coefficients` weigh the background's basis. `rank` is the number of singular values "svd" kept.

    `history` holds (evaluation, cost) as L-BFGS-B descended.
    """

    rates: np.ndarray
    coefficients: np.ndarray
    cost: float
    converged: bool
    evaluations: int = 0
    rank: int | None = None
    history: tuple[tuple[int, float], ...] = ()

    @property
    def unknowns(self) -> np.ndarray:
        return np.concatenate([self.rates, self.coefficients])


def minimise(
    matrix: Matrix,
    observed: np.ndarray,
    sigma: np.ndarray | float,
    options: Options,
    basis: Matrix | None = None,
) -> Minimum:
    """Fit observed ≈ matrix @ rates + basis @ coefficients.

    The arrays must be finite and `sigma` positive; nothing is checked. A rate that nothing constrains is left
    as near zero as its bounds allow.

    Parameters
    ----------
    matrix
        As [row, source], dense or sparse.
    observed
        As [row].
    sigma
        The standard deviation, in the observations' unit: one, or one for each row.
    options
        Those that edit the matrix or set the observations' errors are the caller's to apply.
    basis
        The background's, as [row, coefficient]. The coefficients are free.

    Returns
    -------
    Minimum
        The rates, in the observations' unit divided by the matrix's, and the coefficients.
    """
    sigma = np.full(observed.shape, sigma, dtype=float)
    return minimise_cost(build_cost(matrix, observed, sigma, options, basis), options)


def minimise_cost(cost: Cost, options: Options, progress: Progress | None = None) -> Minimum:
    """Minimise a cost by bounded least squares, truncated SVD or L-BFGS-B.

    Parameters
    ----------
    cost
        From `build_cost`.
    options
        Those that the cost was built with. They give the solver, the bounds and when to stop.
    progress
        Called with (evaluations done, their limit) while L-BFGS-B runs.

    Returns
    -------
    Minimum
        The best point found. A solver that stops short does not raise, so check `converged`.
    """
    lower, upper = unknown_bounds(cost, options)
    if options.solver == "lbfgsb":
        return _descend(cost, options, lower, upper, progress)
    matrix, target = cost.linear_system()
    rank, converged = None, True
    if options.solver == "svd":
        unknowns, rank = _truncated_svd(matrix, target, cost.count, options.cutoff)
    else:
        unknowns, converged = bounded_least_squares(matrix, target, lower, upper)
    value = 0.5 * float(np.sum((matrix @ unknowns - target) ** 2))
    return Minimum(unknowns[: cost.count], unknowns[cost.count :], value, converged, rank=rank)


def unknown_bounds(cost: Cost, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the rates, followed by infinite ones for the background's coefficients."""
    lower, upper = options.bounds(cost.count)
    free = np.full(cost.terms[0].matrix.shape[1] - cost.count, np.inf)
    return np.concatenate([lower, -free]), np.concatenate([upper, free])


def _descend(
    cost: Cost, options: Options, lower: np.ndarray, upper: np.ndarray, progress: Progress | None
) -> Minimum:
    count = cost.count
    guess = np.clip(np.pad(options.prior(count)[0], (0, lower.size - count)), lower, upper)
    enough = options.stop_fraction * cost.value_and_gradient(guess)[0] if options.stop_fraction else 0.0
    affordable = np.clip(EVALUATED_ENTRIES // max(cost.terms[0].matrix.size, 1), *DEFAULT_EVALUATIONS)
    search = _Descent(options, lower, upper, options.max_evaluations or int(affordable), enough, progress)
    unknowns, converged = (_quadratic if options.linear else _logarithmic)(cost, guess, search)
    value = cost.value_and_gradient(unknowns)[0]
    history = tuple(search.history)
    return Minimum(unknowns[:count], unknowns[count:], value, converged, search.evaluations, history=history)


def _quadratic(cost: Cost, guess: np.ndarray, search: _Descent) -> tuple[np.ndarray, bool]:
    """Where it is cheap, shrink the system and take out the background, which slows the descent most."""
    count, limit = cost.count, search.limit
    if count > FEW_UNKNOWNS or not is_small(cost.terms[0].matrix):
        return search.run(cost, guess, limit)
    matrix, target = compress(*cost.linear_system())
    columns, free = matrix[:, :count], matrix[:, count:]
    system = _without(free, columns, target) if free.size else (columns, target)
    search.lower, search.upper = search.lower[:count], search.upper[:count]
    rates, converged = search.run(Cost((Term(*system, np.ones(target.size)),), count), guess[:count], limit)
    return np.concatenate([rates, _free_coefficients(free, target - columns @ rates)]), converged


def _logarithmic(cost: Cost, guess: np.ndarray, search: _Descent) -> tuple[np.ndarray, bool]:
    """Logarithms make the cost flat in places, so approach it through two costs that are not."""
    options, count = search.options, cost.count
    matrix, target = cost.linear_system()
    if is_small(matrix):
        start = bounded_least_squares(matrix, target, search.lower, search.upper)[0]
    else:
        rough = _Descent(Options("lbfgsb", cost_tolerance=1e-6), search.lower, search.upper, 200)
        start = rough.run(Cost((Term(matrix, target, np.ones(target.size)),), count), guess, rough.limit)[0]
    if options.log_rates:
        resolved = (np.linalg.norm(target) or 1.0) / nonzero(column_norms(matrix)[:count])
        least = np.minimum(NEGLIGIBLE * resolved, search.upper[:count])
        least = np.minimum(least, np.where(guess[:count] > 0, NEGLIGIBLE * guess[:count], np.inf))
        search.lower[:count] = np.maximum(search.lower[:count], least)
        # The gradient by a logarithm vanishes with the rate, so none may start at zero.
        start[:count] = np.where(start[:count] > 0, start[:count], 1e-3 * resolved)
        start = np.clip(start, search.lower, search.upper)
    if options.log_concentrations:
        sloped = replace(cost, terms=(replace(cost.terms[0], sloped=True), *cost.terms[1:]))
        start = search.run(sloped, start, search.limit // 2)[0]
    return search.run(cost, start, search.limit)
