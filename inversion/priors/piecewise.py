"""Rates that are piecewise constant in time: each source starts, steps and stops on its own.

Each segment has the prior of a constant source, and each start, step or end costs `change_penalty` more.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy import special

from inversion.data import EPISODE_GAP, renumber, runs
from inversion.least_squares.options import Options
from inversion.search import (
    MOST_SWEEPS,
    Mode,
    Search,
    Segment,
    State,
    alternatives,
    best_of,
    rivals,
    solved,
    steady_start,
    well_determined,
    without,
)

BLOCK_SECONDS = 300.0  # Viterbi's algorithm works on blocks of this length, and edges are then refined.
MOST_BLOCKS = 500
LEVELS = 24
FEWEST_CLEAR = 3
EAGER = 2.0


@dataclass(frozen=True)
class Piecewise:
    """Piecewise constant rates. Of the `options` only the solver applies."""

    options: Options = field(default_factory=Options)

    def search(self, search: Search) -> Mode:
        """Find the segments, from the better of two starts: one source at a time, and all sources steady.

        Each source in turn gets its best path by `viterbi`. Segments are then dropped, swapped and merged,
        and their edges moved to the medians of their posteriors.

        Returns
        -------
        Mode
            With the standard deviation [s] of each segment's length.

        References
        ----------
        .. [1] docs/estimation.md, equation 5.
        """
        # A change that was missed would pass for correlated error, and so never be found. The errors are
        # therefore learned from a first fit that trusts the readings more.
        eager = replace(
            search, likelihood=replace(search.likelihood, weight=EAGER * search.likelihood.weight)
        )
        starts = [_one_at_a_time(eager)]
        if search.seen.sum() > 1:
            starts.append(steady_start(eager))
        state = min((_sweep(eager, each) for each in starts), key=lambda each: each[1])[0]
        state = _cover_gas(eager, _simplify(eager, state))
        search = search.with_hourly_direction(state).relearned(state)
        state = _simplify(search, _refine_edges(search, _sweep(search, state)[0])[0])
        state, timing = _refine_edges(search, _cover_gas(search, state))
        state = solved(search, _close_handovers(search, state), self.options)
        return Mode(state, search, alternatives(search, state), timing)


def viterbi(costs: np.ndarray, entry: np.ndarray, change: float) -> np.ndarray:
    """The path of least cost through a table of levels.

    Parameters
    ----------
    costs
        Of each level in each block of time, as [block, level].
    entry
        The cost of taking up each level.
    change
        What that costs besides, after the first block.

    Returns
    -------
    np.ndarray
        The level's index in each block.

    References
    ----------
    .. [1] Viterbi (1967), IEEE Trans. Inf. Theory 13, 260.
    """
    best, origins, moved = costs[0] + entry, np.zeros(len(costs), int), np.zeros(costs.shape, bool)
    entry = entry + change
    for block in range(1, len(costs)):
        origins[block] = origin = best.argmin()
        jump = best[origin] + entry
        np.less(jump, best, out=moved[block])
        best = np.minimum(jump, best) + costs[block]
    path, level = np.empty(len(costs), int), best.argmin()
    for block in range(len(costs) - 1, -1, -1):
        path[block] = level
        level = origins[block] if moved[block, level] else level
    return path


def _block_edges(search: Search, state: State) -> np.ndarray:
    """The time indices at which a rate may change: an even grid, and the state's own."""
    periods = renumber(search.likelihood.data.periods(BLOCK_SECONDS))[search.first_rows[:-1]]
    grid = np.flatnonzero(np.diff(periods // -(-(periods[-1] + 1) // MOST_BLOCKS), prepend=-1))
    return np.union1d(grid, [search.length, *(edge for each in state for edge in each[1:])])


def _levels(search: Search) -> np.ndarray:
    """Zero, and rates from the least resolved to far above what the highest reading needs."""
    highest = 30.0 * search.likelihood.shifted.max() / search.matrix[:, search.seen].max()
    return np.append(0.0, np.geomspace(search.least_rate, max(highest, 10.0 * search.least_rate), LEVELS))


def _table(
    search: Search, source: int, levels: np.ndarray, others: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """The cost of each level of a source in each block, as [block, level]."""
    modelled = np.outer(levels.astype(np.float32), search.by_source[source].astype(np.float32))
    modelled += others.astype(np.float32)
    return np.add.reduceat(search.likelihood.cost(modelled), search.first_rows[edges[:-1]], axis=1).T.astype(
        float
    )


def _path(
    search: Search, costs: np.ndarray, sources: np.ndarray, levels: np.ndarray, edges: np.ndarray
) -> State:
    """The best path through columns of `costs` that each stand for one of `sources` at one of `levels`."""
    entry = np.where(levels > 0, search.entry_cost(levels), 0.0)
    path = viterbi(costs, entry, search.likelihood.hyperparameters.change_penalty)
    cuts = [0, *(np.flatnonzero(np.diff(path)) + 1), len(path)]
    return {
        Segment(int(sources[path[first]]), int(edges[first]), int(edges[stop])): float(levels[path[first]])
        for first, stop in pairwise(cuts)
        if levels[path[first]] > 0
    }


def _one_at_a_time(search: Search) -> State:
    levels, edges, sources = _levels(search), _block_edges(search, {}), np.flatnonzero(search.seen)
    costs = np.hstack(
        [_table(search, int(each), levels, np.zeros(len(search.time)), edges) for each in sources]
    )
    state = _path(search, costs, sources.repeat(len(levels)), np.tile(levels, len(sources)), edges)
    return search.refitted(state)[0]


def _sweep(search: Search, state: State) -> tuple[State, float]:
    """Give each source in turn its best path, with the others held."""
    grid = _levels(search)
    for source in np.flatnonzero(search.seen).tolist():
        own, edges = [each for each in state if each.source == source], _block_edges(search, state)
        levels, state = np.append(grid, [state[each] for each in own]), without(state, *own)
        costs = _table(search, source, levels, search.modelled(state), edges)
        state |= _path(search, costs, np.full(len(levels), source), levels, edges)
    return search.refitted(state)


def _simplify(search: Search, state: State) -> State:
    """Drop, swap, merge and extend segments while the posterior rises. Viterbi's paths ignore the gains."""
    settled: set[Segment] = set()
    for _ in range(MOST_SWEEPS):
        sure = well_determined(search, state)
        for segment in sorted(state.keys() - settled, key=lambda each: (each.stop - each.start, each)):
            if segment in state:
                state = best_of(search, state, rivals(search, state, segment, sure))
            for trial in list(_merges(search, state, segment)) if segment in state else ():
                if (better := best_of(search, state, [trial])) is not state:
                    state = better
                    break
            settled.add(segment)
        if state.keys() <= settled:
            break
    state = search.refitted(state)[0]
    return best_of(search, state, list(search.additions(state, 0, search.length)))


def _merges(search: Search, state: State, segment: Segment) -> Iterator[State]:
    """A segment joined to its source's next or last, to the window's end, or to a neighbour."""
    own = sorted(each for each in state if each.source == segment.source)
    at, rate = own.index(segment), state[segment]
    first, last = Segment(segment.source, 0, 0), Segment(segment.source, search.length, search.length)
    before, after = [first, *own][at], [*own, last][at + 1]
    touching = [
        each
        for each in state
        if each.source != segment.source
        and before.stop <= each.start
        and each.stop <= after.start
        and 0.0 <= _gap(search, segment, each) <= EPISODE_GAP
    ]
    for other in (before, after, *touching):
        joined = Segment(segment.source, min(segment.start, other.start), max(segment.stop, other.stop))
        if joined != segment:
            mean = np.sqrt(rate * state.get(other, rate)) if other.source == segment.source else rate
            yield without(state, segment, other) | {joined: float(mean)}


def _gap(search: Search, one: Segment, other: Segment) -> float:
    """The time [s] between two segments, or −1 if they overlap."""
    stop, start = min(one.stop, other.stop), max(one.start, other.start)
    return float(search.seconds[start] - search.seconds[stop]) if stop <= start else -1.0


def _close_handovers(search: Search, state: State) -> State:
    """Where one source stops and another starts, let them meet unless the readings show a pause.

    It is likelier one leak that the fit passes from source to source than two, and the total must not dip.
    """
    covered = np.zeros(search.length, bool)
    for segment in state:
        covered[segment.start : segment.stop] = True
    for first, stop in runs(~covered):
        before = max((each for each in state if each.stop == first), key=state.__getitem__, default=None)
        after = max((each for each in state if each.start == stop), key=state.__getitem__, default=None)
        if (
            before
            and after
            and before.source != after.source
            and _gap(search, before, after) <= 2.0 * EPISODE_GAP
        ):
            met = [
                without(state, before, after)
                | {before._replace(stop=at): state[before], after._replace(start=at): state[after]}
                for at in {first, (first + stop) // 2, stop}
            ]
            state = best_of(search, state, met, search.likelihood.hyperparameters.source_penalty)
    return state


def _cover_gas(search: Search, state: State) -> State:
    """Give each episode of clear gas with no source on to the source that best explains it, if any does.

    Gas that is there has some source, and a listed one is likelier than another, so the prior does not
    count against it. With no segment at all, one is kept for the whole window, to be tested later.
    """
    likelihood, covered = search.likelihood, np.zeros(search.length, bool)
    for segment in state:
        covered[segment.start : segment.stop] = True
    for first, stop in runs(~covered):
        times = search.time[likelihood.clear & (search.time >= first) & (search.time < stop)]
        for episode in likelihood.data.episodes(times, search.seconds):
            if len(episode) >= FEWEST_CLEAR:
                span = (int(episode[0]), int(episode[-1]) + 1)
                spans = [span, (0, search.length)] if not covered.any() and not state else [span]
                trials = [trial for each in spans for trial in search.additions(state, *each)]
                better = best_of(search, state, trials, np.inf)
                gain = (
                    likelihood.cost(search.modelled(state)).sum()
                    - likelihood.cost(search.modelled(better)).sum()
                )
                state = better if gain > 1.0 else state
    return state or best_of(search, state, list(search.additions(state, 0, search.length)), np.inf)


def _refine_edges(search: Search, state: State) -> tuple[State, dict[Segment, float]]:
    """Move each start, step and end to the median of its posterior time.

    Also return the standard deviation [s] of each segment's length. An edge that fell while no sensor was
    downwind lands within that time.
    """
    seconds = search.seconds
    variances: dict[tuple[int, int], float] = {}
    for source, edge in sorted({(each.source, edge) for each in state for edge in each[1:]}):
        if not 0 < edge < search.length:
            continue
        own = [each for each in state if each.source == source]
        edges = [0, search.length, *(other for each in own for other in each[1:])]
        first, stop = max(each for each in edges if each < edge), min(each for each in edges if each > edge)
        left, right = Segment(source, first, edge), Segment(source, edge, stop)
        rows, rest = search.rows(first, stop), without(state, left, right)
        rates = np.array([state.get(left, 0.0), state.get(right, 0.0)])
        costs = search.likelihood.take(rows).cost(
            search.modelled(rest)[rows] + np.outer(rates, search.matrix[rows, source])
        )
        rise = np.cumsum(np.bincount(search.time[rows] - first, costs[0] - costs[1]))[:-1]
        # The prior is even in time, so a gap in the readings holds as many chances as its length.
        chances = special.softmax(np.log(np.diff(seconds[first:stop])) - rise)
        moved = first + 1 + int(np.searchsorted(np.cumsum(chances), 0.5))
        variances[source, moved] = float(chances @ (seconds[first + 1 : stop] - seconds[moved]) ** 2)
        parts = zip((left._replace(stop=moved), right._replace(start=moved)), rates.tolist(), strict=True)
        state = rest | {each: rate for each, rate in parts if rate}
    state = search.refitted(state)[0]
    return state, {
        each: float(np.sqrt(sum(variances.get((each.source, edge), 0.0) for edge in each[1:])))
        for each in state
    }
