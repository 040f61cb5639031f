"""Intervals and statuses for the rates, from the cost's curvature and its profile."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from scipy import linalg, optimize, sparse, special
from scipy.sparse.csgraph import connected_components

from inversion.least_squares.cost import (
    DIRECT_OPERATIONS,
    MOST_DENSE_UNKNOWNS,
    Cost,
    Matrix,
    column_norms,
    compress,
    gram,
    nonzero,
    ridged_cholesky,
    row_blocks,
    scale_columns,
)
from inversion.least_squares.options import Options
from inversion.least_squares.solvers import Minimum, bounded_least_squares, unknown_bounds

# What `solve` returns.


@dataclass(frozen=True)
class Sum:
    """The sum of the rates in `columns`, with its own interval and status."""

    columns: tuple[int, ...]
    rate: float
    lower: float
    upper: float
    status: str


# How far the data leave the unknowns free to move, from the cost's curvature at its minimum.


# Added to a curvature of unit diagonal, so that a singular one has an inverse. It is well above rounding,
# and a direction that only the ridge holds is reported as undetermined.
RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class _Spread:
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


def _measure_spread(jacobian: Matrix, residuals: np.ndarray, rows: int) -> _Spread:
    """The first `rows` residuals are the observations'; the rest belong to the prior and the smoothing."""
    norms = nonzero(column_norms(jacobian))
    jacobian = scale_columns(jacobian, 1 / norms)
    factor, ridge = ridged_cholesky(gram(jacobian), RIDGE)
    root = linalg.lapack.dtrtri(factor, overwrite_c=True)[0]
    covariance = linalg.lapack.dlauum(root)[0]
    covariance += np.triu(covariance, 1).T
    step = -root @ (root.T @ (jacobian.T @ residuals))
    left = (residuals + jacobian @ step)[:rows]
    penalty = jacobian[rows:]
    held_by_penalty = float((penalty * (penalty @ covariance)).sum()) if penalty.shape[0] else 0.0
    determined = norms.size - ridge * float(np.trace(covariance)) - held_by_penalty
    affordable = rows * norms.size**2 <= DIRECT_OPERATIONS
    robust = _robust(jacobian[:rows], left, root) if affordable else None
    return _Spread(
        norms, root, covariance, robust, step / norms, ridge, rows - determined, float(left @ left)
    )


def _robust(jacobian: Matrix, residuals: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The middle of the sandwich, in coordinates where the plain covariance is the identity."""
    middle = np.zeros_like(root)
    for block in row_blocks(jacobian):
        whitened = jacobian[block] @ root
        slack = 1 - np.einsum("ij,ij->i", whitened, whitened)
        # A row that is fitted exactly says nothing about its own error.
        scaled = whitened * (residuals[block] / np.maximum(slack, 1e-3))[:, None]
        middle += scaled.T @ scaled
    return middle


# How far a sum of rates can move, within the bounds, before the fit becomes too poor.
#
# Two collinear sources each have an endless interval by curvature alone. Yet neither can be negative, so
# neither can exceed what explains the whole signal. The profile of the cost finds such limits.


# Each limit takes some twenty bounded fits, so past this many unknowns it would take longer than seconds.
MOST_UNKNOWNS = 100
# The row that holds a sum at a trial value weighs this much more than any the data could give.
CONSTRAINT_WEIGHT = 100.0
# A sum that can move this many times further than would explain all the data has no limit.
ENDLESS = 1e6


@dataclass(frozen=True, eq=False)
class _Profile:
    """The misfit |matrix x − target|², whose least value within the bounds is `best`, at `estimate`."""

    matrix: np.ndarray
    target: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    estimate: np.ndarray
    best: float

    @classmethod
    def of(cls, matrix: Matrix, target: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> "_Profile":
        matrix, target = compress(matrix, target)
        estimate = bounded_least_squares(matrix, target, lower, upper)[0]
        return cls(matrix, target, lower, upper, estimate, float(np.sum((matrix @ estimate - target) ** 2)))

    def limit(self, members: np.ndarray, allowed: float, outer: float) -> float:
        """The sum of `members` at which the misfit has risen by allowed², on the way out to `outer`."""
        norms = nonzero(column_norms(self.matrix))[members]
        row = CONSTRAINT_WEIGHT * norms.max()
        matrix = np.vstack([self.matrix, row * members])
        centre = float(self.estimate[members].sum())
        direction, room = np.sign(outer - centre), abs(outer - centre)

        def overshoot(distance: float) -> float:
            target = np.append(self.target, row * (centre + direction * distance))
            found = bounded_least_squares(matrix, target, self.lower, self.upper)[0]
            return float(np.sqrt(max(np.sum((matrix @ found - target) ** 2) - self.best, 0.0))) - allowed

        reach = min(room, ENDLESS * (allowed + float(np.linalg.norm(self.target))) / norms.min())
        near, far = 0.0, min(allowed / norms.max(), reach)
        if overshoot(reach) <= 0 or overshoot(near) >= 0:
            return outer
        while overshoot(far) < 0:
            near, far = far, min(10 * far, reach)
        return centre + direction * optimize.brentq(
            overshoot, near, far, xtol=1e-4 * allowed / row, rtol=1e-7
        )


# An interval and a status for each rate, and for sums of rates.
#
# An interval is Student's, about the estimate that ignores the bounds. It is then cut at the bounds and
# stretched to hold the bounded estimate, neither of which can lose the true value. One centred on the bounded
# estimate would: keeping many absent sources non-negative pushes their total up.


# A rate consistent with zero is ambiguous if the other unknowns widen its interval more than this many
# times: they can mimic all but a tenth of its column.
AMBIGUOUS_WIDENING = 10.0
# Ambiguous rates whose errors correlate more than this are summed.
GROUP_CORRELATION = 0.5
# Errors are never taken to be under this share of the data, so that rounding is not a detection.
ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Intervals:
    """`spread` and `profile` cover the rates listed in `moving`, then the background's coefficients.

    The other rates are fixed or unseen. `variance` is that of the residuals, known to `freedom` degrees.
    """

    rates: np.ndarray
    least: np.ndarray
    most: np.ndarray
    seen: np.ndarray
    moving: np.ndarray
    spread: _Spread | None
    profile: Callable[[], _Profile] | None
    variance: float
    freedom: float
    confidence: float
    log_normal: bool

    def each(self) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
        """The lower end, the upper end and the status of every rate."""
        deviation, step = np.where(self.least < self.most, np.inf, 0.0), np.zeros(self.rates.size)
        if self.spread is not None:
            deviation[self.moving] = self.spread.deviations(self.variance)[: self.moving.size]
            step[self.moving] = self.spread.step[: self.moving.size]
        lower, upper = self._ends(self.rates, step, deviation, self.least, self.most)
        for column in np.flatnonzero(self._mimicked & self.seen & ~_detected(lower, upper, self.least)):
            lower[column], upper[column] = self._narrowed(np.array([column]), lower[column], upper[column])
        status = np.select(
            [~self.seen, _detected(lower, upper, self.least), self._mimicked],
            ["unseen", "detected", "ambiguous"],
            "not_detected",
        )
        if self.log_normal:
            lower, upper = self._log_normal_ends(self.rates, deviation, self.least, self.most)
        return np.where(self.seen, lower, np.nan), np.where(self.seen, upper, np.nan), tuple(status.tolist())

    def sum_of(self, columns: np.ndarray) -> Sum:
        """The sum of some rates, with an interval that allows for the covariance between them.

        Parameters
        ----------
        columns
            The indices of the rates.

        Returns
        -------
        Sum
            "detected" or "not_detected". With no columns it is "unseen", and NaN.
        """
        if not columns.size:
            return Sum((), np.nan, np.nan, np.nan, "unseen")
        members = self._members(columns)
        deviation, step = np.array(np.inf if members.any() else 0.0), np.array(0.0)
        if self.spread is not None and members.any():
            deviation = self.spread.deviations(self.variance, members[None].astype(float))[0]
            step = self.spread.step[members].sum()
        rate, least, most = (values[columns].sum() for values in (self.rates, self.least, self.most))
        lower, upper = self._ends(rate, step, deviation, least, most)
        detected = _detected(lower, upper, least)
        if self.log_normal:
            lower, upper = self._log_normal_ends(rate, deviation, least, most)
        elif self._mimicked[columns].any() and not detected:
            lower, upper = np.array(self._narrowed(columns, float(lower), float(upper)))
            detected = _detected(lower, upper, least)
        status = "detected" if detected else "not_detected"
        return Sum(tuple(columns.tolist()), float(rate), float(lower), float(upper), status)

    def groups(self, status: tuple[str, ...]) -> list[np.ndarray]:
        """The sets of two or more columns that are ambiguous together.

        Each is linked to those whose errors correlate with its own over half as strongly as its closest's do,
        and by more than 1/(2n) among n ambiguous rates.

        Parameters
        ----------
        status
            Of every rate, from `each`.

        Returns
        -------
        list[np.ndarray]
            The columns of each connected set.
        """
        places = np.flatnonzero(np.array(status)[self.moving] == "ambiguous")
        if self.spread is None or places.size < 2:
            return []
        covariance = self.spread.covariance[np.ix_(places, places)]
        deviation = np.sqrt(covariance.diagonal())
        correlation = np.abs(covariance) / np.outer(deviation, deviation)
        np.fill_diagonal(correlation, 0)
        # Among collinear sources no single pair correlates strongly, so each also joins its closest.
        closest = correlation.max(axis=1, keepdims=True)
        linked = correlation > np.maximum(GROUP_CORRELATION * closest, 1 / (2 * places.size))
        count, labels = connected_components(sparse.csr_array(linked), directed=False)
        groups = [self.moving[places[labels == label]] for label in range(count)]
        return [group for group in groups if group.size > 1]

    @cached_property
    def _factor(self) -> float:
        return float(special.stdtrit(self.freedom, 0.5 + self.confidence / 2)) if self.freedom else np.inf

    @cached_property
    def _mimicked(self) -> np.ndarray:
        mimicked = np.zeros(self.rates.size, dtype=bool)
        if self.spread is not None:
            mimicked[self.moving] = (
                self.spread.covariance.diagonal()[: self.moving.size] > AMBIGUOUS_WIDENING**2
            )
        return mimicked

    def _members(self, columns: np.ndarray) -> np.ndarray:
        coefficients = 0 if self.spread is None else self.spread.norms.size - self.moving.size
        return np.pad(np.isin(self.moving, columns), (0, coefficients))

    def _half_width(self, deviation: np.ndarray) -> np.ndarray:
        return np.where(deviation > 0, self._factor, 0.0) * deviation

    def _ends(
        self, rate: np.ndarray, step: np.ndarray, deviation: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        half = self._half_width(deviation)
        # Clipping the centre keeps an estimate far outside the bounds from giving an interval of no width.
        lower = np.clip(np.minimum(rate + step, most) - half, least, rate)
        return lower, np.clip(np.maximum(rate + step, least) + half, rate, most)

    def _log_normal_ends(
        self, rate: np.ndarray, deviation: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(over="ignore"):
            ratio = np.exp(self._half_width(deviation) / rate)
            return np.maximum(rate / ratio, least), np.minimum(rate * ratio, most)

    def _narrowed(self, columns: np.ndarray, lower: float, upper: float) -> tuple[float, float]:
        """Use the other rates' bounds, which the curvature knows nothing of."""
        if self.profile is None or self.log_normal or not self.freedom:
            return lower, upper
        profile, members = self.profile(), self._members(columns)
        fixed = self.rates[np.setdiff1d(columns, self.moving)].sum()
        allowed, rate = self._factor * np.sqrt(self.variance), self.rates[columns].sum()
        low, high = (profile.limit(members, allowed, end - fixed) + fixed for end in (lower, upper))
        return float(np.clip(low, lower, rate)), float(np.clip(high, rate, upper))


def _detected(lower: np.ndarray, upper: np.ndarray, least: np.ndarray) -> np.ndarray:
    """A rate that only its lower bound keeps from zero was not detected, unless it is fixed."""
    return (lower > 0) & ((lower > least) | (lower == upper)) | (upper < 0)


def assess(
    cost: Cost, minimum: Minimum, seen: np.ndarray, options: Options, stated: bool, confidence: float
) -> Intervals:
    """Linearise the cost at its minimum, for the rates' intervals and statuses.

        covariance = s²·(Jᵀ·J)⁻¹

    J is the Jacobian of the weighted residuals and s² their variance. The HC3 sandwich covariance is used
    where it is wider. Past 10,000 free unknowns the bounds stand in for intervals, and past 100 the cost is
    not profiled.

    Parameters
    ----------
    cost, minimum, options
        The cost, where it is least, and the options that it was built with.
    seen
        For each rate, whether any row depends on it.
    stated
        Whether the size of the errors is known, and not only their ratios. If so, s² is at least 1.
    confidence
        Of the intervals, between 0 and 1.

    Returns
    -------
    Intervals
        Its `each`, `sum_of` and `groups` give the results.

    References
    ----------
    .. [1] MacKinnon and White (1985), for HC3.
    """
    least, most = unknown_bounds(cost, options)
    moving = least < most
    moving[: cost.count] &= seen | options.penalised
    spread, profile, variance, freedom = None, None, 1.0, np.inf
    if 0 < moving.sum() <= MOST_DENSE_UNKNOWNS:
        jacobian, residuals = cost.linearised(minimum.unknowns)
        jacobian = jacobian if moving.all() else jacobian[:, moving]
        spread = _measure_spread(jacobian, residuals, cost.terms[0].target.size)
        variance, freedom = _noise(spread, stated)
        variance = max(variance, (ROUNDING * (cost.terms[0].signal or 1.0)) ** 2)
        if moving.sum() <= MOST_UNKNOWNS and np.isfinite([least, most]).any():
            target = jacobian @ minimum.unknowns[moving] - residuals
            profile = cache(partial(_Profile.of, jacobian, target, least[moving], most[moving]))
    return Intervals(
        rates=minimum.rates,
        least=least[: cost.count],
        most=most[: cost.count],
        seen=seen,
        moving=np.flatnonzero(moving[: cost.count]),
        spread=spread,
        profile=profile,
        variance=variance,
        freedom=freedom,
        confidence=confidence,
        log_normal=options.log_rates and options.has_prior,
    )


def _noise(spread: _Spread, stated: bool) -> tuple[float, float]:
    """The residuals' variance and its degrees of freedom. Stated errors are widened, but never narrowed."""
    if spread.freedom < 0.5:
        return 1.0, np.inf if stated else 0.0
    variance = spread.misfit / spread.freedom
    return (max(variance, 1.0), np.inf) if stated else (variance, spread.freedom)
