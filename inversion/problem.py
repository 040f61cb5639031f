"""A caller's arrays, checked and cut down to the rows that can be used."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from inversion.arrays import real_numbers
from inversion.errors import ProblemError
from inversion.matrices import Matrix, column_norms, scale_columns
from inversion.options import Options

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


def pose(
    matrix: Any,
    observed: ArrayLike,
    options: Options,
    uncertainty: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    background: Background = None,
    sensors: ArrayLike | None = None,
) -> Problem:
    """Check the arguments of `solve`, and decide which rows are used and which columns are seen."""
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
