"""The cost-function method: the release profile that fits best from each cell, by a bounded Newton method.

The cost is F = exp(mean [ln f(m) − ln f(y)]²) + log10(1 + Σx), where f(v) = v²/4 + 1 up to v = 2, and v
above. Predictions m and samples y are in units of their row's floor a, and the amounts x in units of their
upper bound. Everything compiled is in this file, since numba's cache would miss a change in another.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numba import njit

from inversion.data import Progress
from inversion.reconstruction.observations import Observations
from inversion.reconstruction.result import Reconstruction, Source, find_best
from inversion.reconstruction.sensitivities import Sensitivities

# A bin whose greatest allowed release gives no sample this share of its floor is left at the lower bound.
FAINTEST = 1e-6
MOST_STEPS = 200
TOLERANCE = 1e-7
# The cost is concave where a sample is much overpredicted. This share of the Gauss-Newton curvature is kept.
LEAST_CURVATURE = 0.3
# Keeps the Newton system solvable when two bins are collinear.
RIDGE = 1e-10
LARGEST_EXPONENT = 700.0


@njit(cache=True)
def _soften(value: float) -> float:
    return value if value > 2 else value * value / 4 + 1


@njit(cache=True)
def _evaluate(
    block: np.ndarray, targets: np.ndarray, amounts: np.ndarray, predicted: np.ndarray
) -> tuple[float, float]:
    """ln F and the mean square in it. Fills `predicted`."""
    total = square = 0.0
    for row in range(targets.size):
        predicted[row] = 0.0
    for column in range(amounts.size):
        total += amounts[column]
        for row in range(targets.size):
            predicted[row] += block[column, row] * amounts[column]
    for row in range(targets.size):
        # Many rows see nothing of a cell, and the logarithm is most of the work.
        miss = (math.log(_soften(predicted[row])) if predicted[row] > 0 else 0.0) - targets[row]
        square += miss * miss / targets.size
    return square + math.log1p(math.log10(1 + total) * math.exp(-square)), square


@njit(cache=True)
def _row_derivatives(predicted: float, target: float) -> tuple[float, float]:
    """The derivative and a positive curvature of one row's squared miss."""
    soft = _soften(predicted)
    miss = math.log(soft) - target
    derivative = 1 / soft if predicted > 2 else predicted / (2 * soft)
    bend = -derivative * derivative + (0.0 if predicted > 2 else 1 / (2 * soft))
    return 2 * miss * derivative, 2 * max(
        derivative * derivative + miss * bend, LEAST_CURVATURE * derivative * derivative
    )


@njit(cache=True, fastmath={"reassoc"})
def _quadratic(
    block: np.ndarray, derivatives: np.ndarray, curvatures: np.ndarray, prior_gradient: float
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian in the amounts, from those in the predictions."""
    size, count = block.shape
    gradient, hessian = np.empty(size), np.empty((size, size))
    for column in range(size):
        total = 0.0
        for row in range(count):
            total += block[column, row] * derivatives[row]
        gradient[column] = total / count + prior_gradient
        for other in range(column + 1):
            total = 0.0
            for row in range(count):
                total += block[column, row] * curvatures[row] * block[other, row]
            hessian[column, other] = hessian[other, column] = total / count
        hessian[column, column] = hessian[column, column] * (1 + RIDGE) + 1e-100
    return gradient, hessian


@njit(cache=True)
def _newton_step(
    hessian: np.ndarray, gradient: np.ndarray, free: np.ndarray, factor: np.ndarray, step: np.ndarray
) -> None:
    """Solve for the step in the `free` amounts by Cholesky's method."""
    for at in range(free.size):
        for other in range(at + 1):
            rest = hessian[free[at], free[other]]
            for inner in range(other):
                rest -= factor[at, inner] * factor[other, inner]
            if other < at:
                factor[at, other] = rest / factor[other, other]
            else:
                factor[at, at] = math.sqrt(max(rest, RIDGE * hessian[free[at], free[at]]))
        rest = -gradient[free[at]]
        for inner in range(at):
            rest -= factor[at, inner] * step[inner]
        step[at] = rest / factor[at, at]
    for at in range(free.size - 1, -1, -1):
        for inner in range(at + 1, free.size):
            step[at] -= factor[inner, at] * step[inner]
        step[at] /= factor[at, at]


@njit(cache=True)
def _best_to_free(hessian: np.ndarray, gradient: np.ndarray, amounts: np.ndarray, least: float) -> int:
    """The amount on a bound that gains most from leaving it, or −1."""
    best, most = -1, 1e-3 * TOLERANCE
    for column in range(amounts.size):
        derivative = gradient[column]
        if (amounts[column] <= least and derivative < 0) or (amounts[column] >= 1 and derivative > 0):
            gain = min(derivative * derivative / hessian[column, column], abs(derivative))
            if gain > most:
                best, most = column, gain
    return best


@njit(cache=True)
def _bounded_minimum(
    hessian: np.ndarray, gradient: np.ndarray, start: np.ndarray, least: float
) -> np.ndarray:
    """Minimise a quadratic about `start` within [least, 1] by an active set. Overwrites `gradient`."""
    size = start.size
    amounts, step, factor = start.copy(), np.empty(size), np.empty((size, size))
    free, freed = np.empty(size, np.int64), -1
    for _ in range(4 * size + 4):
        count = 0
        for column in range(size):
            if least < amounts[column] < 1 or column == freed:
                free[count] = column
                count += 1
        _newton_step(hessian, gradient, free[:count], factor, step)
        length, blocked = 1.0, -1
        for at in range(count):
            room = (1.0 if step[at] > 0 else least) - amounts[free[at]]
            if abs(room) < length * abs(step[at]):
                length, blocked = room / step[at], at
        for at in range(count):
            moved = min(max(amounts[free[at]] + length * step[at], least), 1.0)
            if at == blocked:
                moved = 1.0 if step[at] > 0 else least
            for column in range(size):
                gradient[column] += hessian[free[at], column] * (moved - amounts[free[at]])
            amounts[free[at]] = moved
        freed = -1 if blocked >= 0 else _best_to_free(hessian, gradient, amounts, least)
        if blocked < 0 and freed < 0:
            break
    return amounts


@njit(cache=True)
def _descend(block: np.ndarray, targets: np.ndarray, amounts: np.ndarray, least: float) -> float:
    """Move `amounts` to a local minimum, and return ln F there."""
    predicted, derivatives, curvatures = (
        np.empty(targets.size),
        np.empty(targets.size),
        np.empty(targets.size),
    )
    trial = np.empty(amounts.size)
    level, square = _evaluate(block, targets, amounts, predicted)
    for _ in range(MOST_STEPS):
        for row in range(targets.size):
            derivatives[row] = curvatures[row] = 0.0
            if predicted[row] > 0:
                derivatives[row], curvatures[row] = _row_derivatives(predicted[row], targets[row])
        total = 1.0
        for amount in amounts:
            total += amount
        gradient, hessian = _quadratic(
            block, derivatives, curvatures, math.exp(-square) / (total * math.log(10))
        )
        goal = _bounded_minimum(hessian, gradient, amounts, least)
        length, trial_level = 1.0, math.inf
        while length > 1e-12:
            for column in range(amounts.size):
                trial[column] = max((1 - length) * amounts[column] + length * goal[column], least)
            trial_level, square = _evaluate(block, targets, trial, predicted)
            if trial_level <= level + 1e-14:
                break
            length /= 3
        if not trial_level < level:
            break
        for column in range(amounts.size):
            amounts[column] = trial[column]
        gain, level = level - trial_level, trial_level
        if gain < TOLERANCE * (0.01 + level):
            break
    return level


@njit(cache=True)
def _linear_start(block: np.ndarray, observed: np.ndarray, least: float) -> np.ndarray:
    """The least-squares fit of relative misses, which is near the minimum wherever the fit is good."""
    derivatives, curvatures = np.empty(observed.size), np.empty(observed.size)
    for row in range(observed.size):
        curvatures[row] = 1 / _soften(observed[row]) ** 2
        derivatives[row] = -observed[row] * curvatures[row]
    gradient, hessian = _quadratic(block, derivatives, curvatures, 0.0)
    return _bounded_minimum(hessian, gradient, np.full(len(block), least), least)


@njit(cache=True)
def _generous_start(block: np.ndarray, observed: np.ndarray, least: float) -> np.ndarray:
    """Enough in each bin to explain the detections it reaches, on geometric average.

    The cost is level where a prediction is near zero, so a descent from below can miss detections.
    """
    amounts = np.full(len(block), least)
    for column in range(len(block)):
        total = count = 0.0
        for row in range(observed.size):
            if observed[row] > 0 and block[column, row] > observed[row] * FAINTEST:
                total += math.log(observed[row] / block[column, row])
                count += 1
        if count:
            amounts[column] = min(max(math.exp(total / count), least), 1.0)
    return amounts


@njit(cache=True)
def _fit(
    block: np.ndarray, observed: np.ndarray, targets: np.ndarray, least: float
) -> tuple[float, np.ndarray]:
    """The better of two descents, since the cost can have several minima."""
    first, second = _linear_start(block, observed, least), _generous_start(block, observed, least)
    first_level = _descend(block, targets, first, least)
    second_level = _descend(block, targets, second, least)
    return (first_level, first) if first_level <= second_level + TOLERANCE else (second_level, second)


@njit(cache=True, nogil=True)
def _fit_cells(
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    observed: np.ndarray,
    least: float,
    costs: np.ndarray,
    profiles: np.ndarray,
) -> None:
    """Fill `costs[cell]` and `profiles[cell, bin]` from sparse rows. A bin that no sample sees is NaN.

    `scales` turns each observation's sensitivities into floors per upper bound.
    """
    count, bins = observed.size, profiles.shape[1]
    targets, seen = np.empty(count), np.empty(bins, np.int64)
    for row in range(count):
        targets[row] = math.log(_soften(observed[row]))
    for cell in range(costs.size):
        block, size = np.zeros((bins, count)), 0
        for at in range(pointers[cell], pointers[cell + 1]):
            period, row = divmod(indices[at], count)
            if values[at] * scales[row] > FAINTEST:
                if size == 0 or seen[size - 1] != period:
                    seen[size] = period
                    size += 1
                block[size - 1, row] = values[at] * scales[row]
        level, amounts = _fit(block[:size], observed, targets, least)
        costs[cell] = math.exp(min(level, LARGEST_EXPONENT))
        for period in range(bins):
            profiles[cell, period] = math.nan
        for at in range(size):
            profiles[cell, seen[at]] = amounts[at]


# Every cell in turn, as a reconstruction.


CELLS_PER_JOB = 250
# The start and end are those of the bins that hold all but this share of the total on either side.
OUTER_SHARE = 0.05


def fit_profiles(
    observations: Observations,
    fields: Sensitivities,
    total_range: tuple[float, float],
    progress: Progress,
) -> Reconstruction:
    """Fit a release profile from every cell, by minimising the cost F of this module.

    Each cell gets two descents from different starts, since F can have several minima.

    Parameters
    ----------
    observations
        A row's floor is its detection limit plus its uncertainty.
    fields
        A field for each sample. The profile has one amount for each of their bins.
    total_range
        The least and greatest amount in one bin, in the observations' unit of amount.
    progress
        Called with (cells done, their number).

    Returns
    -------
    Reconstruction
        Its map is each cell's least cost. The source's start and end are those of the bins that hold the
        middle 90% of the total.
    """
    costs, profiles = _fit_all(observations, fields, total_range, progress)
    grid = fields.grid
    cell = find_best(-costs)
    amounts = np.nan_to_num(profiles[cell])
    return Reconstruction(
        method="cost",
        grid=grid,
        map=costs,
        best_cell=cell,
        source=Source(*grid.centre(*cell), *_span(amounts, fields.edges), float(amounts.sum())),
        edges=fields.edges,
        total_range=total_range,
        modelled=fields.at(*cell) @ amounts,
        profiles=profiles,
    )


def _fit_all(
    observations: Observations,
    fields: Sensitivities,
    total_range: tuple[float, float],
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    (least, most), matrix, cells = total_range, fields.matrix, fields.grid.size
    floors = observations.detection_limits + observations.uncertainties
    problem = matrix.indices, matrix.data, most / floors, observations.values / floors, least / most
    costs, profiles = np.empty(cells), np.empty((cells, fields.bins))

    def fit(first: int) -> int:
        last = min(first + CELLS_PER_JOB, cells)
        _fit_cells(matrix.indptr[first : last + 1], *problem, costs[first:last], profiles[first:last])
        return last

    # The compiled loop releases the interpreter's lock, so plain threads run it side by side.
    pool = ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    try:
        for done in pool.map(fit, range(0, cells, CELLS_PER_JOB)):
            progress(done, cells)
    finally:
        pool.shutdown(cancel_futures=True)
    return costs.reshape(fields.grid.shape), (most * profiles).reshape(*fields.grid.shape, -1)


def _span(amounts: np.ndarray, edges: np.ndarray) -> tuple[np.datetime64, np.datetime64]:
    released = np.cumsum(amounts)
    first, last = np.searchsorted(released, released[-1] * np.array([OUTER_SHARE, 1 - OUTER_SHARE]))
    return edges[first], edges[last + 1]
