"""How likely the readings are, given the rates at each moment.

The estimator's variance, floor² + growth × enhancement, is that of gas which arrives in a Poisson number of
whiffs. So a reading is taken to be one of two kinds: no whiff came and it is noise, or some did, and it
scatters about their size. Both kinds have Student's tails. A faint plume is then expected to miss often, and
a clean reading counts little against it. A strong one cannot miss, and its error is a share of its size.
Costs are negative log likelihoods.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from inversion.events.paths import Step

# These are empirical: see python -m validation.event_constants.
# The chance of a whiff that no source accounts for.
STRAY_WHIFFS = 0.002
# No modelled plume is trusted to better than this share, however well it fits.
LEAST_ERROR = 0.05
# Errors that last longer than this many rows are left to the penalty. Counting them here would let a missing
# source, whose plume is such an error, discount the very evidence for it.
LAGS = 2
FADED = 0.05  # a correlation too small to count
SCORE_LIMIT = 3.0  # standard deviations, so that a few spikes cannot decide the correlation
LEVEL_RATIO = 1.8  # from one trial rate to the next

MOST_LEVELS = 24
SCORING_ROUNDS = 12
SETTLED = 0.05  # a fall in cost too small to go on for


@dataclass(frozen=True, eq=False)
class Readings:
    """Each row's `excess` over the background, and its `floor` of noise.

    `moments` numbers the rows' times from 0, rising without gaps. Errors come in runs, so a row counts for
    only `worth` of an independent one. The variance is floor² + `growth` × plume + (`share` × plume)².
    """

    matrix: np.ndarray
    excess: np.ndarray
    floor: np.ndarray
    moments: np.ndarray
    growth: float
    worth: float
    share: float = LEAST_ERROR

    @cached_property
    def firsts(self) -> np.ndarray:
        """The first row of each moment, and then the number of rows."""
        return np.searchsorted(self.moments, np.arange(self.moments[-1] + 2))

    @cached_property
    def trial_rates(self) -> list[np.ndarray]:
        """For each source, rates from one lost in the noise to one that would give the highest readings."""
        floor = np.median(self.floor)
        least, most = 0.3 * floor, 3.0 * max(self.excess.max(), floor)
        count = min(int(np.log(most / least) / np.log(LEVEL_RATIO)) + 2, MOST_LEVELS)
        plumes = np.geomspace(least, most, count)
        return [plumes * each.sum() / (each @ each) if each.any() else np.ones(1) for each in self.matrix.T]

    def rows(self, start: int, end: int) -> slice:
        """The rows from moment `start` until just before moment `end`."""
        return slice(self.firsts[start], self.firsts[end])

    def between(self, start: int, end: int) -> "Readings":
        rows = self.rows(start, end)
        columns = (self.matrix[rows], self.excess[rows], self.floor[rows], self.moments[rows] - start)
        return Readings(*columns, self.growth, self.worth, self.share)

    def without(self, rates: np.ndarray, step: Step) -> tuple["Readings", np.ndarray]:
        """The readings during a step, and the enhancement there from all the other sources."""
        part, others = self.between(step.start, step.end), rates[step.start : step.end].copy()
        others[:, step.source] = 0.0
        return part, part.modelled(others)

    def modelled(self, rates: np.ndarray) -> np.ndarray:
        """The enhancement from `rates`, given as [moment, source]."""
        return np.einsum("ij,ij->i", self.matrix, rates[self.moments])

    def variance(self, modelled: np.ndarray) -> np.ndarray:
        return self._floor_squared + modelled * (self.growth + self.share**2 * modelled)

    def _evened(self, plume: np.ndarray) -> np.ndarray:
        """Enhancements of zero or more, on the scale where their errors have a standard deviation of one."""
        rise = np.sqrt(self.variance(plume)) - self.floor + self.share * plume
        return np.log1p(rise * self._steepness) * (1.0 / self.share)

    @cached_property
    def _steepness(self) -> np.ndarray:
        return 1.0 / (self.floor + self.growth / (2.0 * self.share))

    @cached_property
    def _floor_squared(self) -> np.ndarray:
        return self.floor**2

    @cached_property
    def _observed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The evened excess, that scale's slope there, and the density as noise. Both are per floor."""
        plume = np.maximum(self.excess, 0.0)
        evened = self._evened(plume) + (self.excess - plume) / self.floor
        return evened, self.floor / np.sqrt(self.variance(plume)), _student(self.excess / self.floor)

    def costs(self, modelled: np.ndarray) -> np.ndarray:
        """Each row's cost, were this the enhancement."""
        evened, slope, as_noise = self._observed
        whiffs = STRAY_WHIFFS + modelled * (2.0 / self.growth)
        hit = -np.expm1(-whiffs)
        size = np.maximum(whiffs / hit - STRAY_WHIFFS, 0.0) * (self.growth / 2.0)
        as_plume = slope * _student(evened - self._evened(size))
        return -self.worth * np.log((1.0 - hit) * as_noise + hit * as_plume)

    def changes(self, base: np.ndarray, source: int, levels: np.ndarray) -> np.ndarray:
        """What each of a source's `levels` adds to the cost of the enhancement `base`, as [moment, level]."""
        # This is most of the work, so it is in single precision, and in units of the noise to stay in range.
        unit, column = float(self.floor.mean()), self.matrix[:, source]
        excess, floor, base, column = (
            (each / unit).astype(np.float32) for each in (self.excess, self.floor, base, column)
        )
        single = replace(self, excess=excess, floor=floor, growth=self.growth / unit)
        before = single.costs(base)
        rises = [
            np.add.reduceat(single.costs(base + level * column) - before, self.firsts[:-1])
            for level in levels.tolist()
        ]
        return np.column_stack(rises)


def _student(deviations: np.ndarray) -> np.ndarray:
    """Student's density with three degrees of freedom, but for its constant."""
    return 9.0 / np.square(3.0 + np.square(deviations))


def fit_levels(
    readings: Readings, base: np.ndarray, columns: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, float]:
    """The non-negative multiples of `columns` that cost least on top of `base`, by Fisher scoring."""
    levels, modelled = start, base + columns @ start
    costs = readings.costs(modelled)
    for _ in range(SCORING_ROUNDS if start.size else 0):
        move = _scoring_target(readings, columns, modelled, costs, levels) - levels
        for share in (1.0, 0.4, 0.1):
            trial = base + columns @ (levels + share * move)
            trial_costs = readings.costs(trial)
            if (gain := costs.sum() - trial_costs.sum()) > 0:
                levels, modelled, costs = levels + share * move, trial, trial_costs
                break
        if gain < SETTLED:
            break
    return levels, float(costs.sum())


def _scoring_target(
    readings: Readings, columns: np.ndarray, modelled: np.ndarray, costs: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """The non-negative levels that minimise a quadratic model of the `costs` about `modelled`."""
    variance = readings.variance(modelled)
    nudge = 1e-4 * (modelled + min(STRAY_WHIFFS * readings.growth, readings.floor.min()))
    pull = (costs - readings.costs(modelled + nudge)) / nudge
    # A row far out in the tail has little curvature, unless it pulls hard, which it soon stops doing.
    expected = 3.0 * readings.worth / (3.0 * variance + (readings.excess - modelled) ** 2)
    information = np.maximum(expected, np.maximum(pull, 0.0) ** 2 / (4.0 * readings.worth))
    normal = columns.T @ (information[:, None] * columns)
    size = np.sqrt(np.maximum(normal.diagonal(), 1e-200))
    root = np.linalg.cholesky(normal / np.outer(size, size) + 1e-9 * np.eye(size.size))
    target = root.T @ (levels * size) + np.linalg.solve(root, columns.T @ pull / size)
    return optimize.nnls(root.T, target, maxiter=100 * size.size)[0] / size


def learn_errors(readings: Readings, modelled: np.ndarray, by_sensor: list[np.ndarray]) -> Readings:
    """The same readings, with the `growth`, `share` and `worth` that their misfit to `modelled` shows."""
    lit = modelled > readings.floor
    if lit.any():
        own, plume = replace(readings, excess=readings.excess[lit], floor=readings.floor[lit]), modelled[lit]
        bounds = np.log([[LEAST_ERROR**2 * np.median(plume), 10.0 * plume.max()], [LEAST_ERROR, 1.0]])
        best = optimize.minimize(
            lambda logs: replace(own, growth=np.exp(logs[0]), share=np.exp(logs[1])).costs(plume).sum(),
            bounds.mean(axis=1),
            bounds=bounds,
            options={"ftol": 1e-4},
        )
        growth, share = np.exp(best.x).tolist()
        readings = replace(readings, growth=growth, share=share)
    scores = (readings.excess - modelled) / np.sqrt(readings.variance(modelled))
    scores = np.clip(scores, -SCORE_LIMIT, SCORE_LIMIT)
    runs = [_run_length([(scores * chosen)[rows] for rows in by_sensor]) for chosen in (lit, ~lit)]
    return replace(readings, worth=1.0 / float(max(runs)))


def _run_length(series: list[np.ndarray]) -> float:
    """The integrated autocorrelation, summed until it fades: how many rows count as one."""
    power, length = sum(each @ each for each in series), 1.0
    for lag in range(1, LAGS + 1 if power else 0):
        correlation = sum(each[lag:] @ each[:-lag] for each in series) / power
        if correlation < FADED:
            break
        length += 2.0 * correlation
    return length
