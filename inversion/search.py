"""Rates as a set of segments: their posterior, and the moves by which a prior's search climbs it.

Minus the log prior of a segment that emits q is source_penalty + ½ ln(q/q₀), where q₀ is the least rate that
the readings resolve. Large leaks are rarer than small ones, and without that a huge source whose plume only
grazes the sensors could stand in for any other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from inversion.least_squares.options import Options
from inversion.least_squares.solvers import minimise
from inversion.likelihood import GAIN_SECONDS, Columns, Fit, Likelihood, fit_gains, fit_rates

SIZE_EXPONENT = 0.5
MOST_SWEEPS = 4
MOST_RIVALS = 4  # sources tried in place of each that emits
LEAST_ODDS = 0.01  # Less likely alternatives are forgotten.
WELL_DETERMINED = 8.0  # A rate of this many standard errors is not tried at zero.
MANY_ROWS, HOPELESS = 1000, 20.0  # Trials on so many rows are first screened, at this rise in the cost.
LEAST_FALL = 0.05
HOURLY_ROTATIONS = np.linspace(-1.0, 1.0, 5)  # as shares of two standard deviations


class Segment(NamedTuple):
    """A source that emits at one rate, from the time index `start` up to `stop`."""

    source: int
    start: int
    stop: int


State = dict[Segment, float]
"""The rate of each segment."""


class Alternative(NamedTuple):
    """Another account of a `segment`'s gas: a `change` of the rates, with its `odds` against none."""

    segment: Segment
    change: State
    odds: float


@dataclass(frozen=True, eq=False)
class Mode:
    """The most probable `state`, the `search` with the errors learned, and the `alternatives` nearby.

    `timing` is the standard deviation [s] of a segment's length, where that was fitted. `prior_precision`
    is that of the user's prior on the logs of the rates, and `bounds` theirs on each source.
    """

    state: State
    search: "Search"
    alternatives: Sequence[Alternative] = ()
    timing: dict[Segment, float] | None = None
    prior_precision: np.ndarray | None = None
    bounds: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def likelihood(self) -> Likelihood:
        return self.search.likelihood


@dataclass(frozen=True, eq=False)
class Search:
    """The posterior of a state: the `likelihood` of the window's rows, their `matrix` P, and the prior.

    Only the sources that are `seen` may emit. `time` is each row's time index. `rotated` holds P
    with the wind rotated each way by twice the standard deviation of its hourly error, if that is to be
    fitted.
    """

    likelihood: Likelihood
    matrix: np.ndarray
    seen: np.ndarray
    time: np.ndarray
    rotated: tuple[np.ndarray, np.ndarray] | None = None

    @cached_property
    def first_rows(self) -> np.ndarray:
        """The first row of each time index, and then the number of rows."""
        return np.searchsorted(self.time, np.arange(self.time[-1] + 2))

    @cached_property
    def seconds(self) -> np.ndarray:
        """Of each time index."""
        return self.likelihood.data.seconds[self.first_rows[:-1]]

    @property
    def length(self) -> int:
        return len(self.first_rows) - 1

    @cached_property
    def least_rate(self) -> float:
        """The standard error of a small, steady rate at the best-seen source.

            q₀ = 1/√(max over the sources of Σ w·P²/(κ·c)²)

        It is in the rates' unit, and sets the scale from which their prior falls off.
        """
        likelihood = self.likelihood
        weights = likelihood.weight / (likelihood.relative_error * likelihood.shift) ** 2
        return float((weights @ self.matrix**2)[self.seen].max() ** -0.5)

    def rows(self, start: int, stop: int) -> slice:
        return slice(self.first_rows[start], self.first_rows[stop])

    @cached_property
    def by_source(self) -> np.ndarray:
        """P as [source, row]."""
        return np.ascontiguousarray(self.matrix.T)

    def columns(self, segments: Sequence[Segment], rows: slice | None = None) -> Columns:
        """What a unit rate in each segment adds to these rows, which hold them all."""
        first, stop, _ = (rows or slice(None)).indices(len(self.time))
        spans = [self.rows(*each[1:]) for each in segments]
        values = [self.by_source[each.source, span] for each, span in zip(segments, spans, strict=True)]
        return Columns(stop - first, [span.start - first for span in spans], values)

    def modelled(self, state: State) -> np.ndarray:
        return self.columns(list(state)) @ np.array(list(state.values()))

    def entry_cost(self, rates: np.ndarray) -> np.ndarray:
        """Minus the log prior of one segment.

            λs + ½·ln max(q/q₀, 1)

        Parameters
        ----------
        rates
            q ≥ 0, of any shape.

        References
        ----------
        .. [1] docs/estimation.md, equation 5.
        """
        size = SIZE_EXPONENT * np.log(np.maximum(rates / self.least_rate, 1.0))
        return self.likelihood.hyperparameters.source_penalty + size

    def penalty(self, state: State) -> float:
        """Minus the log prior of a state.

            Σ `entry_cost` + λc·(starts, steps and ends)

        The window's own ends are no changes.

        References
        ----------
        .. [1] docs/estimation.md, equation 5.
        """
        changes = {(each.source, edge) for each in state for edge in each[1:] if 0 < edge < self.length}
        entries = self.entry_cost(np.array(list(state.values()))).sum()
        return float(entries + self.likelihood.hyperparameters.change_penalty * len(changes))

    def fit(self, state: State, rates_held: bool = False) -> Fit:
        """Fit a state's rates and the gains.

        Parameters
        ----------
        state
            Its rates are the start, and must be near enough for Fisher scoring.
        rates_held
            Fit the gains alone, and give the information at the state's own rates.

        Returns
        -------
        Fit
            With the rates in the state's order. Its cost leaves out the prior on them.
        """
        columns, rates = self.columns(list(state)), np.array(list(state.values()))
        if not rates_held:
            return fit_rates(self.likelihood, columns, rates)
        log_gains = fit_gains(self.likelihood, columns @ rates).log_gains
        return fit_rates(self.likelihood, columns, rates, log_gains=log_gains, steps=0)

    def refitted(self, state: State) -> tuple[State, float]:
        """The state with its best rates, and its minus log posterior."""
        fit = self.fit(state)
        state = dict(zip(state, fit.rates.tolist(), strict=True))
        return state, fit.cost + self.penalty(state)

    def relearned(self, state: State) -> "Search":
        """With the errors left when the idle sources are on too, as a missing one would pass for error."""
        rate = max([0.1 * sum(state.values()), self.least_rate])
        state = state | {
            Segment(each, 0, self.length): rate for each in self.idle(state, 0, self.length).tolist()
        }
        search = self
        for _ in range(MOST_SWEEPS + 2):
            fit, before = search.fit(state), search.likelihood.relative_error
            state = dict(zip(state, fit.rates.tolist(), strict=True))
            search = replace(search, likelihood=search.likelihood.relearned(fit.modelled))
            if search.likelihood.relative_error > 0.8 * before:
                break
        return search

    def with_hourly_direction(self, state: State) -> "Search":
        """The search with P averaged, in each hour, over the posterior of that hour's wind-direction error.

        The error has a normal prior, on five nodes within two standard deviations. P is interpolated linearly
        between the `rotated` matrices. It can be done once.

        Parameters
        ----------
        state
            The rates at which each hour's likelihood is found. With none, nothing changes.
        """
        if self.rotated is None or not state:
            return self
        likelihood, hour = self.likelihood, self.likelihood.data.periods(GAIN_SECONDS)
        hour_of_cell = np.zeros(likelihood.cell.max() + 1, int)
        hour_of_cell[likelihood.cell] = hour
        matrices, costs = np.array([self.rotated[0], self.matrix, self.rotated[1]]), []
        modelled = np.array([replace(self, matrix=each).modelled(state) for each in matrices])
        mixtures = np.maximum(1.0 - np.abs(HOURLY_ROTATIONS[:, None] - [-1.0, 0.0, 1.0]), 0.0)
        for mixture in mixtures:
            fit = fit_gains(likelihood, mixture @ modelled, steps=2)
            gains = np.bincount(hour_of_cell, fit.log_gains**2) / (2.0 * likelihood.gain_error**2)
            costs.append(np.bincount(hour, likelihood.cost(fit.modelled)) + gains)
        chances = special.softmax(-np.array(costs) - (HOURLY_ROTATIONS[:, None] * 2.0) ** 2 / 2.0, axis=0)
        return replace(
            self, matrix=np.einsum("ar,ars->rs", (mixtures.T @ chances)[:, hour], matrices), rotated=None
        )

    def compare(self, state: State, trials: Sequence[State]) -> list[tuple[State, float]]:
        """Each trial with its rates refitted, and the rise in minus the log posterior from `state`.

        Only the time in which they differ is fitted, with the segments that lie within it. Trials that are
        hopeless as they stand are left out.
        """
        if not (trials := [trial for trial in trials if not self._hopeless(state, trial)]):
            return []
        differing = [each for trial in trials for each in trial.keys() ^ state.keys()]
        start, stop = min(each.start for each in differing), max(each.stop for each in differing)
        rows = self.rows(start, stop)
        likelihood = self.likelihood.take(rows)
        held = {each: rate for each, rate in state.items() if each.start < start or each.stop > stop}
        others, log_gains, results = self.modelled(held)[rows], None, []
        for trial in (state, *trials):
            free = [each for each in trial if each not in held]
            rates = np.array([trial[each] for each in free])
            fit = fit_rates(likelihood, self.columns(free, rows), rates, others, log_gains)
            log_gains = fit.log_gains if log_gains is None else log_gains
            fitted = held | dict(zip(free, fit.rates.tolist(), strict=True))
            results.append((fitted, fit.cost + self.penalty(fitted)))
        return [(fitted, cost - results[0][1]) for fitted, cost in results[1:]]

    def _hopeless(self, state: State, trial: State) -> bool:
        """Whether a trial loses more than refitting would win back: much of what its segments explain."""
        removed, added = without(state, *trial), without(trial, *state)
        rows = self.rows(
            min(each.start for each in removed | added), max(each.stop for each in removed | added)
        )
        if not (removed and added) or rows.stop - rows.start < MANY_ROWS:
            return False
        likelihood, rest = self.likelihood.take(rows), self.modelled(without(state, *removed))[rows]
        none, before, after = (
            likelihood.cost(rest + self.modelled(each)[rows]).sum() for each in ({}, removed, added)
        )
        return bool(after - before > HOPELESS + 0.3 * max(none - before, 0.0))

    def idle(self, state: State, start: int, stop: int) -> np.ndarray:
        """The seen sources that emit at no time in this span."""
        busy = [each.source for each in state if each.start < stop and each.stop > start]
        return np.setdiff1d(np.flatnonzero(self.seen), busy)

    def replacements(self, state: State, segment: Segment) -> Iterator[State]:
        """Swap moves: the state with one segment's gas given to another source.

        The sources tried are the idle ones whose columns of P make the smallest angles with the segment's.

        Parameters
        ----------
        state, segment
            The segment is one of the state's.

        Returns
        -------
        Iterator[State]
            Up to MOST_RIVALS, each started at the least-squares rate.
        """
        rows, idle = self.rows(*segment[1:]), self.idle(state, *segment[1:])
        scaled = self.matrix[rows] / self.likelihood.shift[rows, None]
        own, squares = scaled[:, segment.source], np.einsum("rs,rs->s", scaled, scaled) + 1e-300
        overlap, rest = own @ scaled, without(state, segment)
        for source in idle[np.argsort(-overlap[idle] / np.sqrt(squares[idle]))[:MOST_RIVALS]].tolist():
            if overlap[source] > 0:
                yield rest | {
                    segment._replace(source=source): state[segment] * overlap[source] / squares[source]
                }

    def additions(self, state: State, start: int, stop: int) -> Iterator[State]:
        """Birth moves: the state with one more source on.

        The sources tried are the idle ones with the highest score statistic,

            PᵀΩ·residual/√(PᵀΩP)

        Parameters
        ----------
        state
            The rates so far.
        start, stop
            The new segment's time indices.

        Returns
        -------
        Iterator[State]
            Up to MOST_RIVALS, each started at no less than one standard error.
        """
        rows, idle = self.rows(start, stop), self.idle(state, start, stop)
        weights, residual = self.likelihood.take(rows).linearised(self.modelled(state)[rows])
        information = weights @ self.matrix[rows] ** 2 + 1e-300
        score = (weights * residual) @ self.matrix[rows] / np.sqrt(information)
        for source in idle[np.argsort(-score[idle])[:MOST_RIVALS]].tolist():
            if information[source] > 1e-200:
                yield state | {
                    Segment(source, start, stop): max(score[source], 1.0) / np.sqrt(information[source])
                }


def without(state: State, *segments: Segment) -> State:
    return {each: rate for each, rate in state.items() if each not in segments}


def best_of(search: Search, state: State, trials: Sequence[State], allowed: float = -LEAST_FALL) -> State:
    """Take the best of some moves, if it is good enough.

    Parameters
    ----------
    search, state
        The posterior, and where the search stands.
    trials
        Other states. Their rates are refitted.
    allowed
        The rise in minus the log posterior must be under this. By default it has to fall.

    Returns
    -------
    State
        That trial, or else `state` itself.
    """
    trial, rise = min(search.compare(state, trials), key=lambda each: each[1], default=(state, np.inf))
    return trial if rise < allowed else state


def rivals(search: Search, state: State, segment: Segment, sure: set[Segment]) -> list[State]:
    """Other accounts of a segment's gas: another source, or none if it is not `sure` and not the only one."""
    dropped = [] if segment in sure or len(state) == 1 else [without(state, segment)]
    return [*dropped, *search.replacements(state, segment)]


def well_determined(search: Search, state: State) -> set[Segment]:
    """The segments whose rates are far too many standard errors from zero for the prior to drop them."""
    variances = search.fit(state).covariance.diagonal()
    return {each for each, variance in zip(state, variances, strict=True) if variance < WELL_DETERMINED**-2}


def alternatives(search: Search, state: State) -> list[Alternative]:
    """The rivals of each segment that the posterior does not rule out.

    Gas has some source, so a segment with no other beside it can change its source but cannot vanish.
    """
    found, sure = [], well_determined(search, state)
    sure |= {
        one for one in state if sum(each.start < one.stop and each.stop > one.start for each in state) == 1
    }
    for segment in state:
        for trial, rise in search.compare(state, rivals(search, state, segment, sure)):
            if (odds := float(np.exp(-max(rise, 0.0)))) > LEAST_ODDS:
                change = {each: trial.get(each, 0.0) - state.get(each, 0.0) for each in state | trial}
                found.append(Alternative(segment, change, odds))
    return found


def steady_start(search: Search) -> State:
    """A first state: every seen source on throughout, at its fitted rate.

    Returns
    -------
    State
        Without the sources whose summed enhancement is under a thousandth of the largest.
    """
    sources = np.flatnonzero(search.seen)
    gas = np.clip(search.likelihood.enhancement, 0.0, 3.0 * search.likelihood.shift).sum()
    rate = max(gas / search.matrix[:, sources].sum(), search.least_rate)
    state = search.refitted({Segment(source, 0, search.length): rate for source in sources.tolist()})[0]
    summed = {each: rate * search.matrix[:, each.source].sum() for each, rate in state.items()}
    return {each: rate for each, rate in state.items() if summed[each] >= 1e-3 * max(summed.values())}


def solved(search: Search, state: State, options: Options) -> State:
    """Finish the rates with the user's solver, by one step of reweighted least squares.

    Parameters
    ----------
    search, state
        The state is at or near the mode.
    options
        Only their solver counts.

    Returns
    -------
    State
        The same segments. No rate changes by more than a factor of two.
    """
    fit = search.fit(state)
    matrix, target = normal_equations(fit)
    factors = minimise(matrix, target, 1.0, Options(options.solver)).rates
    return dict(zip(state, (fit.rates * np.clip(factors, 0.5, 2.0)).tolist(), strict=True))


def normal_equations(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """A square least-squares problem with a fit's curvature and slope.

        AᵀA = information,   Aᵀ(b − A·1) = gradient

    Returns
    -------
    matrix, target : np.ndarray
        A and b. The unknowns are multiples of the fit's rates.
    """
    values, vectors = np.linalg.eigh(fit.information)
    roots = np.sqrt(np.maximum(values, 1e-12 * values.max() + 1e-300))
    matrix = roots[:, None] * vectors.T
    return matrix, matrix.sum(axis=1) + vectors.T @ fit.gradient / roots
