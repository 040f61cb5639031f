"""L-BFGS-B on a cost, in variables scaled so that the units of the problem do not matter."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from inversion.cost import Cost
from inversion.linear import FEW_UNKNOWNS, bounded_least_squares
from inversion.matrices import column_norms, nonzero
from inversion.options import Options
from inversion.progress import Progress

# The curvature of a logarithmic cost changes as the rates do, so its scaling is renewed this often.
EVALUATIONS_PER_SCALING = 100
# A scaled gradient g promises to lower the cost by a share of about g², so this is as good as a minimum.
FLAT_GRADIENT = 1e-6
# In one run a logarithm moves no further than this, which keeps its exponential finite.
LOG_REACH = 30.0


@dataclass
class Descent:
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
