"""The best rates for given errors: the one way in to all three solvers."""

from dataclasses import dataclass, replace

import numpy as np

from inversion import linear, matrices
from inversion.cost import Cost, Term, build_cost
from inversion.descent import Descent
from inversion.matrices import Matrix
from inversion.options import Options
from inversion.progress import Progress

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
    """Fit observed ≈ matrix @ rates + basis @ coefficients, with standard deviation `sigma` in each row.

    The arrays must be finite and `sigma` positive; nothing is checked. The coefficients are free. Of the
    options, those that edit the matrix or set the observations' errors are the caller's to apply. A rate
    that nothing constrains is left as near zero as its bounds allow.
    """
    sigma = np.full(observed.shape, sigma, dtype=float)
    return minimise_cost(build_cost(matrix, observed, sigma, options, basis), options)


def minimise_cost(cost: Cost, options: Options, progress: Progress | None = None) -> Minimum:
    lower, upper = unknown_bounds(cost, options)
    if options.solver == "lbfgsb":
        return _descend(cost, options, lower, upper, progress)
    matrix, target = cost.linear_system()
    rank, converged = None, True
    if options.solver == "svd":
        unknowns, rank = linear.truncated_svd(matrix, target, cost.count, options.cutoff)
    else:
        unknowns, converged = linear.bounded_least_squares(matrix, target, lower, upper)
    value = 0.5 * float(np.sum((matrix @ unknowns - target) ** 2))
    return Minimum(unknowns[: cost.count], unknowns[cost.count :], value, converged, rank=rank)


def unknown_bounds(cost: Cost, options: Options) -> tuple[np.ndarray, np.ndarray]:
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
    search = Descent(options, lower, upper, options.max_evaluations or int(affordable), enough, progress)
    unknowns, converged = (_quadratic if options.linear else _logarithmic)(cost, guess, search)
    value = cost.value_and_gradient(unknowns)[0]
    history = tuple(search.history)
    return Minimum(unknowns[:count], unknowns[count:], value, converged, search.evaluations, history=history)


def _quadratic(cost: Cost, guess: np.ndarray, search: Descent) -> tuple[np.ndarray, bool]:
    """Where it is cheap, shrink the system and take out the background, which slows the descent most."""
    count, limit = cost.count, search.limit
    if count > linear.FEW_UNKNOWNS or not matrices.is_small(cost.terms[0].matrix):
        return search.run(cost, guess, limit)
    matrix, target = matrices.compress(*cost.linear_system())
    columns, free = matrix[:, :count], matrix[:, count:]
    system = linear.without(free, columns, target) if free.size else (columns, target)
    search.lower, search.upper = search.lower[:count], search.upper[:count]
    rates, converged = search.run(Cost((Term(*system, np.ones(target.size)),), count), guess[:count], limit)
    return np.concatenate([rates, linear.free_coefficients(free, target - columns @ rates)]), converged


def _logarithmic(cost: Cost, guess: np.ndarray, search: Descent) -> tuple[np.ndarray, bool]:
    """Logarithms make the cost flat in places, so approach it through two costs that are not."""
    options, count = search.options, cost.count
    matrix, target = cost.linear_system()
    if matrices.is_small(matrix):
        start = linear.bounded_least_squares(matrix, target, search.lower, search.upper)[0]
    else:
        rough = Descent(Options("lbfgsb", cost_tolerance=1e-6), search.lower, search.upper, 200)
        start = rough.run(Cost((Term(matrix, target, np.ones(target.size)),), count), guess, rough.limit)[0]
    if options.log_rates:
        resolved = (np.linalg.norm(target) or 1.0) / matrices.nonzero(matrices.column_norms(matrix)[:count])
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
