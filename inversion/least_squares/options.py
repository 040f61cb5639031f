"""The choice of solver, and the terms of the cost it minimises."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real

import numpy as np

from inversion.errors import ProblemError, RateError

PerUnknown = float | Sequence[float] | np.ndarray

_SPELLINGS = {
    "least-squares": ("leastsquares", "boundedleastsquares", "ls", "lsq", "lstsq", "bvls", "nnls"),
    "lbfgsb": ("lbfgsb", "lbfgs"),
    "svd": ("svd", "tsvd", "truncatedsvd"),
}
_PER_UNKNOWN = ("lower", "upper", "first_guess", "first_guess_fraction", "first_guess_error")
# Each number lies in [least, limit).
_RANGES = {
    "observation_fraction": (0, np.inf),
    "observation_error": (0, np.inf),
    "rate_floor": (0, np.inf),
    "concentration_floor": (0, np.inf),
    "smoothing": (0, np.inf),
    "smoothing_x": (0, np.inf),
    "smoothing_y": (0, np.inf),
    "rate_scale": (0, np.inf),
    "cutoff": (0, 1),
    "zero_below": (0, np.inf),
    "drop_weakest": (0, 100),
    "cost_tolerance": (0, 1),
    "gradient_tolerance": (0, np.inf),
    "stop_fraction": (0, 1),
}


@dataclass(frozen=True)
class Options:
    """How to solve. Rates and concentrations are in the units of the matrix and the observations.

    The bounds, the first guess and its errors are each one number, or one per column. The fields are public;
    the methods serve the solvers, and may change.

    Parameters
    ----------
    solver
        "least-squares", "lbfgsb" or "svd". By default the first, or the one that the logarithms or the cutoff
        need.
    lower, upper
        Bounds on the rates: by default 0 and infinity. "svd" takes none.
    first_guess
        The prior's mean.
    first_guess_fraction, first_guess_error
        Its standard deviation is this fraction of it, plus this rate (infinite for no prior). With neither,
        the fraction is 1.
    observation_fraction, observation_error
        An observation's standard deviation is this fraction of it, plus this concentration.
    log_rates
        Solve for ln(rate), which makes the prior log-normal.
    rate_floor
        Under `log_rates`, the least rate and the least first guess.
    log_concentrations
        Compare ln(modelled) with ln(observed).
    concentration_floor
        Under `log_concentrations`, both are first raised to this.
    smoothing
        Weight on the squared second differences of (rate − first guess)/rate_scale, along the columns in
        order.
    grid
        (nx, ny), when the columns are cells of a grid with x running fastest.
    smoothing_x, smoothing_y
        The same weight along each axis of the grid.
    rate_scale
        The rate that counts as 1 in the smoothing terms.
    cutoff
        "svd" drops singular values under this fraction of the largest.
    zero_below
        Coefficients smaller than this become zero.
    drop_weakest
        Percentage of the rows to delete, those with the least sum first.
    stored_corrections
        How many past steps L-BFGS-B keeps, to learn the curvature from.
    max_evaluations
        L-BFGS-B stops after this many evaluations: by default 15,000, or fewer on a huge matrix.
    cost_tolerance
        It also stops when the cost falls by less than this fraction in a step.
    gradient_tolerance
        It also stops when the scaled projected gradient is under this.
    stop_fraction
        It also stops when the cost is under this fraction of its value at the first guess.

    Raises
    ------
    ProblemError
        If a value is out of range, or two do not go together.

    Examples
    --------
    A first guess of 2 and an observation of 4, with equal errors, meet halfway.

    >>> from inversion import solve
    >>> options = Options(first_guess=2.0, first_guess_error=1.0, observation_error=1.0)
    >>> solve([[1.0]], [4.0], options=options).rates.round(6)
    array([3.])
    """

    solver: str | None = None
    _: KW_ONLY
    lower: PerUnknown | None = None
    upper: PerUnknown | None = None
    first_guess: PerUnknown | None = None
    first_guess_fraction: PerUnknown | None = None
    first_guess_error: PerUnknown | None = None
    observation_fraction: float = 0.0
    observation_error: float = 0.0
    log_rates: bool = False
    rate_floor: float = 0.0
    log_concentrations: bool = False
    concentration_floor: float = 0.0
    smoothing: float = 0.0
    grid: tuple[int, int] | None = None
    smoothing_x: float = 0.0
    smoothing_y: float = 0.0
    rate_scale: float = 1.0
    cutoff: float | None = None
    zero_below: float = 0.0
    drop_weakest: float = 0.0
    stored_corrections: int = 20
    max_evaluations: int | None = None
    cost_tolerance: float = 1e-15
    gradient_tolerance: float = 1e-10
    stop_fraction: float = 0.0

    def __post_init__(self) -> None:
        needed = "svd" if self.cutoff is not None else "least-squares" if self.linear else "lbfgsb"
        object.__setattr__(self, "solver", needed if self.solver is None else _solver_name(self.solver))
        for name in _PER_UNKNOWN:
            object.__setattr__(self, name, _frozen_numbers(name, getattr(self, name)))
        _check_numbers(self)
        _check_grid(self)
        _check_combination(self)

    @property
    def linear(self) -> bool:
        """Whether the whole cost is quadratic in the rates."""
        return not (self.log_rates or self.log_concentrations)

    @property
    def plain(self) -> bool:
        """Whether the data enter as least squares on the matrix, rows and errors that the caller gives."""
        own_errors = self.observation_fraction or self.observation_error
        return not (self.log_concentrations or own_errors or self.zero_below or self.drop_weakest)

    @property
    def has_prior(self) -> bool:
        """Whether a first guess or its error was given."""
        parts = (self.first_guess, self.first_guess_fraction, self.first_guess_error)
        return any(part is not None for part in parts)

    @property
    def penalised(self) -> bool:
        """Whether a prior or smoothing is weighed against the data."""
        return self.has_prior or bool(self.smoothing or self.smoothing_x or self.smoothing_y)

    def bounds(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The bounds on the rates, with the defaults and `rate_floor` applied.

        Parameters
        ----------
        count
            The number of rates.

        Returns
        -------
        tuple[np.ndarray, np.ndarray]
            The lower and the upper bound of each, which may be infinite.

        Raises
        ------
        RateError
            If a rate's bounds allow no value.
        """
        lower = self.each("lower", count, -np.inf if self.solver == "svd" else 0.0)
        upper = self.each("upper", count, np.inf)
        if self.log_rates:
            lower = np.maximum(lower, self.rate_floor)
        crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if self.log_rates:
            crossed |= upper <= 0
        if crossed.any():
            column = int(crossed.argmax())
            raise RateError(
                column,
                f"has the lower bound {lower[column]:g} and the upper bound "
                f"{upper[column]:g}, which allow no value. Widen them.",
            )
        return lower, upper

    def prior(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The prior on the rates.

            σ = first_guess_fraction·|first_guess| + first_guess_error

        Parameters
        ----------
        count
            The number of rates.

        Returns
        -------
        tuple[np.ndarray, np.ndarray]
            The first guess of each, and σ, which is infinite with no prior.

        Raises
        ------
        RateError
            If σ is zero, or under `log_rates` a first guess with a finite σ is not positive.
        """
        guess = self.each("first_guess", count)
        if self.log_rates:
            guess = np.maximum(guess, self.rate_floor)
        if not self.has_prior:
            return guess, np.full(count, np.inf)
        fraction = self.each("first_guess_fraction", count, float(self.first_guess_error is None))
        error = fraction * np.abs(guess) + self.each("first_guess_error", count)
        if (error == 0).any():
            raise RateError(
                int((error == 0).argmax()),
                "has a first guess with an error of zero. Give a positive first_guess_error, or fix the "
                "rate with equal bounds.",
            )
        if self.log_rates and (bad := (guess <= 0) & np.isfinite(error)).any():
            raise RateError(
                int(bad.argmax()),
                "has a first guess that is not positive, so it has no logarithm. "
                "Raise it, or give a positive rate_floor.",
            )
        return guess, error

    def check(self, count: int) -> None:
        """Raise ProblemError unless the options suit a matrix of `count` columns."""
        self.bounds(count)
        self.prior(count)
        if self.grid is not None and self.grid[0] * self.grid[1] != count:
            raise ProblemError(
                f"grid is {self.grid[0]} × {self.grid[1]} and the matrix has {count} columns. "
                "Give one column per cell."
            )

    def each(self, name: str, count: int, default: float = 0.0) -> np.ndarray:
        """An option's value for each of `count` columns."""
        value = getattr(self, name)
        if isinstance(value, tuple) and len(value) != count:
            raise ProblemError(
                f"{name} has {len(value)} values and the matrix has {count} columns. "
                "Give one value, or one per column."
            )
        return np.full(count, default if value is None else value, dtype=float)


def _solver_name(text: str) -> str:
    """The solver that `text` spells."""
    letters = re.sub(r"[^a-z]", "", str(text).lower())
    for name, spellings in _SPELLINGS.items():
        if letters in spellings:
            return name
    raise ProblemError(f"There is no solver {text!r}. Choose one of {', '.join(_SPELLINGS)}.")


def _frozen_numbers(name: str, value: PerUnknown | None) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    try:
        numbers = np.asarray(value)
        numbers = np.array(np.nan) if numbers.dtype.kind not in "iufO" else numbers.astype(float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    must_be_finite = name in ("first_guess", "first_guess_fraction")
    if numbers.ndim > 1 or np.isnan(numbers).any() or (must_be_finite and np.isinf(numbers).any()):
        raise ProblemError(f"{name} is {value!r:.60}. Give one number, or one per column.")
    if name.startswith("first_guess_") and (numbers < 0).any():
        raise ProblemError(f"{name} is {numbers.min():g}. It cannot be negative.")
    return tuple(numbers.tolist()) if numbers.ndim else float(numbers)


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _check_numbers(options: Options) -> None:
    for name, (least, limit) in _RANGES.items():
        value = getattr(options, name)
        if name == "cutoff" and value is None:
            continue
        if not (_is(value, Real) and least <= value < limit):
            rule = f"at least {least}" + (f" and under {limit}" if np.isfinite(limit) else "")
            raise ProblemError(f"{name} is {value!r}. It must be a finite number, {rule}.")
    for name in ("log_rates", "log_concentrations"):
        if not isinstance(value := getattr(options, name), bool | np.bool_):
            raise ProblemError(f"{name} is {value!r}. It must be true or false.")
    if options.rate_scale == 0:
        raise ProblemError("rate_scale is 0. It must be positive.")
    for name, limit in (("stored_corrections", 1000), ("max_evaluations", 10**9)):
        value = getattr(options, name)
        if name == "max_evaluations" and value is None:
            continue
        if not (_is(value, Integral) and 1 <= value <= limit):
            raise ProblemError(f"{name} is {value!r}. It must be a whole number from 1 to {limit}.")


def _check_grid(options: Options) -> None:
    if options.grid is None:
        if options.smoothing_x or options.smoothing_y:
            raise ProblemError("smoothing_x and smoothing_y need the shape of the grid: give grid as nx, ny.")
        return
    sides = list(options.grid) if isinstance(options.grid, Sequence | np.ndarray) else []
    if len(sides) != 2 or not all(_is(side, Integral) and side >= 1 for side in sides):
        raise ProblemError(f"grid is {options.grid!r}. Give two positive whole numbers, nx and ny.")
    object.__setattr__(options, "grid", tuple(map(int, sides)))


def _check_combination(options: Options) -> None:
    if not options.linear and options.solver != "lbfgsb":
        raise ProblemError(f"The solver {options.solver} cannot fit logarithms. Use the solver lbfgsb.")
    if options.cutoff is not None and options.solver != "svd":
        raise ProblemError(f"The solver {options.solver} has no cutoff. Use the solver svd, or remove it.")
    bounds = [bound for bound in (options.lower, options.upper) if bound is not None]
    if options.solver == "svd" and any(np.isfinite(bound).any() for bound in bounds):
        raise ProblemError("The solver svd cannot keep to bounds. Remove them, or use least-squares.")
