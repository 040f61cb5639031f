"""Solve C = PQ + B on any matrix, and say how sure the answer is."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from inversion.data import Progress
from inversion.errors import ProblemError
from inversion.least_squares.cost import Background, Cost, Problem, assemble, build_cost
from inversion.least_squares.intervals import Intervals, Sum, assess
from inversion.least_squares.options import Options
from inversion.least_squares.solvers import Minimum, minimise_cost


@dataclass(frozen=True, eq=False)
class Solution:
    """Rates in the observations' unit divided by the matrix's, and how far to trust them.

    Attributes
    ----------
    rates, lower, upper
        Per column: the rate and its interval at `confidence`. NaN if unseen.
    status
        Per column: "detected", "not_detected" (consistent with zero), "ambiguous" (cannot be told from other
        columns or the background) or "unseen".
    total
        The sum over the columns seen: its `rate`, `lower`, `upper`, `status` and `columns`.
    groups
        The same for each set of columns that are ambiguous together.
    modelled
        Per row: matrix @ rates + background.
    background, used
        Per row: the background, and whether the row was fitted.
    dropped
        The number of rows that were not, by reason.
    rank
        How many independent combinations of the rates are determined, counting any prior; for "svd", the
        singular values kept.
    converged
        Whether the solver reached the minimum.
    cost
        Half the sum of the squared, weighted residuals there, with any prior and smoothing.
    evaluations
        How often "lbfgsb" evaluated the cost; 0 for the other solvers.
    confidence, options
        As used, with the solver's name filled in.
    assumed, warnings
        Sentences to pass on to whoever relies on the result.
    """

    rates: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    status: tuple[str, ...]
    total: Sum
    groups: tuple[Sum, ...]
    modelled: np.ndarray
    background: np.ndarray
    used: np.ndarray
    dropped: Mapping[str, int]
    rank: int
    converged: bool
    cost: float
    evaluations: int
    confidence: float
    options: Options
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]


# Residuals this many times their stated errors get a warning, as well as wider intervals.
POOR_FIT = 2.0


def solve(
    matrix: Any,
    observed: ArrayLike,
    *,
    uncertainty: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    background: Background = None,
    sensors: ArrayLike | None = None,
    confidence: float = 0.9,
    options: Options | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Solution:
    """Find the rates Q and the background B for which observed ≈ matrix @ Q + B.

    By default it minimises

        ½·Σ ((matrix @ Q + B − observed)/σ)²,   with Q ≥ 0

    `Options` adds a prior, smoothing, logarithms and other bounds. Rows with a missing value are counted and
    passed over.

    Parameters
    ----------
    matrix
        Dense or scipy-sparse: a row per observation and a column per source. Any units will do.
    observed
        One value per row.
    uncertainty
        σ, the observations' standard deviation: one value, or one per row. If no errors are stated here or in
        the options, they are estimated from the residuals.
    weights
        Instead of that, 1/σ². With no prior or smoothing only their ratios matter.
    background
        None or "none"; known values, one or one per row; or "shared" or "per_sensor" to fit it.
    sensors
        The sensor of each row, for "per_sensor".
    confidence
        Of the intervals, between 0 and 1.
    options
        The solver and the terms of the cost.
    progress
        Called with (evaluations done, their limit) while L-BFGS-B runs.
    **settings
        Any field of `Options`, such as solver="svd" or upper=10. They override `options`.

    Returns
    -------
    Solution
        The rates, in the observations' unit divided by the matrix's, each with an interval and a status.

    Raises
    ------
    ProblemError
        If the input is bad. The message says what to change.

    Notes
    -----
    The intervals are Student's, from the cost's curvature. They assume independent, unbiased errors, so they
    leave out any bias of the transport model.

    References
    ----------
    .. [1] Chai, Draxler and Stein (2015), Atmospheric Environment 106, 241, for the form of the cost.

    Examples
    --------
    >>> solve([[1, 0], [0, 1], [1, 1], [0, 0]], [4, 5, 7, 2], background="shared").rates.round(6)
    array([2., 3.])
    """
    options = _with_settings(options, settings)
    if not 0 < confidence < 1:
        raise ProblemError(f"confidence is {confidence}. Give a fraction between 0 and 1, such as 0.9.")
    problem = assemble(matrix, observed, options, uncertainty, weights, background, sensors)
    stated = problem.sigma is not None and (weights is None or options.penalised or not options.plain)
    sigma = _estimated_sigma(problem, options) if problem.sigma is None else problem.sigma[problem.used]
    cost = _cost(problem, sigma, options)
    minimum = minimise_cost(cost, options, progress)
    intervals = assess(cost, minimum, problem.seen, options, stated or options.penalised, confidence)
    lower, upper, status = intervals.each()
    total = intervals.sum_of(np.flatnonzero(problem.seen))
    level = _background(problem, minimum)
    return Solution(
        rates=np.where(problem.seen, minimum.rates, np.nan),
        lower=lower,
        upper=upper,
        status=status,
        total=total,
        groups=tuple(intervals.sum_of(group) for group in intervals.groups(status)),
        modelled=problem.matrix @ minimum.rates + level,
        background=level,
        used=problem.used,
        dropped=problem.dropped,
        rank=_rank(minimum, intervals),
        converged=minimum.converged,
        cost=minimum.cost,
        evaluations=minimum.evaluations,
        confidence=confidence,
        options=options,
        assumed=_assumed(options, stated),
        warnings=_warnings(minimum, intervals, total, options, stated),
    )


def _with_settings(options: Options | None, settings: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in settings:
        if name not in known:
            nearest = get_close_matches(name, known, n=1, cutoff=0.0)[0]
            raise ProblemError(f"There is no option {name!r}. The nearest is {nearest!r}.")
    return Options(**settings) if options is None else replace(options, **settings)


def _used_basis(problem: Problem) -> np.ndarray:
    """Which of the background's coefficients some used row depends on."""
    return np.zeros(0, dtype=bool) if problem.basis is None else problem.basis[problem.used].sum(axis=0) > 0


def _cost(problem: Problem, sigma: np.ndarray, options: Options) -> Cost:
    used = problem.used
    basis = None if problem.basis is None else problem.basis[used][:, _used_basis(problem)]
    return build_cost(
        problem.matrix[used], problem.observed[used], sigma, options, basis, problem.offset[used]
    )


def _background(problem: Problem, minimum: Minimum) -> np.ndarray:
    if problem.basis is None:
        return problem.offset
    coefficients = np.full(problem.basis.shape[1], np.nan)
    coefficients[_used_basis(problem)] = minimum.coefficients
    return problem.basis @ coefficients


def _estimated_sigma(problem: Problem, options: Options) -> np.ndarray:
    """Equal errors, or under logarithms equal relative ones. Their size matters only against a penalty."""
    observed = problem.observed[problem.used]
    size = float(np.sqrt(np.mean((observed - problem.offset[problem.used]) ** 2))) or 1.0

    def sigma(share: float) -> np.ndarray:
        if options.log_concentrations:
            return np.expm1(share) * np.maximum(observed, options.concentration_floor)
        return np.full(observed.size, share * size)

    if not options.penalised:
        return sigma(1.0)
    unpenalised = Options(
        options.solver,
        lower=options.lower,
        upper=options.upper,
        log_concentrations=options.log_concentrations,
        concentration_floor=options.concentration_floor,
    )
    cost = _cost(problem, sigma(1.0), unpenalised)
    freedom = observed.size - problem.seen.sum() - _used_basis(problem).sum()
    if freedom < 1:
        raise ProblemError(
            f"{observed.size} observations are too few to estimate their error, which is needed to weigh "
            "them against the first guess or the smoothing. Give an uncertainty or an observation_error."
        )
    return sigma(max(np.sqrt(2 * minimise_cost(cost, unpenalised).cost / freedom), 1e-8))


def _rank(minimum: Minimum, intervals: Intervals) -> int:
    if minimum.rank is not None:
        return minimum.rank
    return 0 if intervals.spread is None else max(intervals.spread.rank - minimum.coefficients.size, 0)


def _assumed(options: Options, stated: bool) -> tuple[str, ...]:
    sentences = ["The intervals take the errors of different rows to be independent and unbiased."]
    if not stated:
        sentences.append("The size of the observations' errors was estimated from the residuals.")
    if options.has_prior and options.first_guess_fraction is None and options.first_guess_error is None:
        sentences.append("The first guess has an error of 100%, since none was given.")
    if options.has_prior and options.first_guess is None:
        sentences.append("The first guess is zero, since only its error was given.")
    return tuple(sentences)


def _warnings(
    minimum: Minimum, intervals: Intervals, total: Sum, options: Options, stated: bool
) -> tuple[str, ...]:
    sentences = []
    if not minimum.converged:
        fix = " Raise max_evaluations." if options.solver == "lbfgsb" else ""
        sentences.append(f"The solver stopped short of the minimum, so the rates may be wrong.{fix}")
    if not intervals.seen.any():
        sentences.append("Every coefficient in the rows used is zero: no source was seen.")
    elif intervals.spread is None and intervals.moving.size:
        sentences.append("There are too many unknowns to work out intervals or a rank: the bounds stand in.")
    elif not intervals.freedom:
        sentences.append("No observation is left over to show the errors. Give an uncertainty for intervals.")
    elif total.upper == np.inf:
        sentences.append(
            "The data set no limit on the total, so its value means little: some sources look like the "
            "background or like each other. Give a known background, bounds or a first guess."
        )
    if stated and intervals.variance > POOR_FIT**2:
        sentences.append(
            f"The residuals are {np.sqrt(intervals.variance):.3g} times the stated errors. "
            "The intervals were widened to match."
        )
    if options.solver == "svd" and (negative := int((minimum.rates < 0).sum())):
        sentences.append(f"The solver svd has no bounds, and {negative} of the rates came out negative.")
    return tuple(sentences)
