"""Rates that are constant over the window, at as few of the sources as will explain the readings."""

from dataclasses import dataclass, field, replace

import numpy as np

from inversion.least_squares.options import Options
from inversion.least_squares.solvers import minimise
from inversion.search import (
    MOST_SWEEPS,
    Mode,
    Search,
    Segment,
    State,
    alternatives,
    best_of,
    normal_equations,
    rivals,
    solved,
    steady_start,
    well_determined,
)


def select_sources(search: Search, state: State) -> State:
    """Drop, swap and add steady sources for as long as the posterior rises.

    Parameters
    ----------
    search
        The window's posterior.
    state
        Where to start. Its sources are tried from the faintest up.

    Returns
    -------
    State
        A local mode, unless MOST_SWEEPS ran out first.
    """
    for _ in range(MOST_SWEEPS):
        before, sure = set(state), well_determined(search, state)
        for segment in sorted(state, key=lambda each: state[each] * search.matrix[:, each.source].sum()):
            state = best_of(search, state, rivals(search, state, segment, sure))
        state = best_of(search, state, list(search.additions(state, 0, search.length)))
        if set(state) == before:
            break
    return state


class NoSources:
    """Every rate is zero. It gives the site and the likelihood to a search that has no sources yet."""

    def search(self, search: Search) -> Mode:
        return Mode({}, search)


@dataclass(frozen=True)
class Constant:
    """Constant rates. If the `options` give bounds, a first guess or smoothing, they are the prior."""

    options: Options = field(default_factory=Options)

    def search(self, search: Search) -> Mode:
        if constrains(self.options):
            return self._constrained(search)
        search = search.with_hourly_direction(steady_start(search)).relearned({})
        state = solved(search, select_sources(search, steady_start(search)), self.options)
        return Mode(state, search, alternatives(search, state))

    def _constrained(self, search: Search) -> Mode:
        """Iteratively reweighted least squares, each step solved under the user's options."""
        count, options = search.matrix.shape[1], self.options
        search = search.relearned(state := steady_start(search))
        segments = [Segment(source, 0, search.length) for source in range(count)]
        rates, least = np.array([state.get(each, 0.0) for each in segments]), 1e-6 * search.least_rate
        search = replace(search, matrix=search.matrix * search.seen)
        for _ in range(8):
            held = np.maximum(rates, least)
            fit = search.fit(dict(zip(segments, held.tolist(), strict=True)), rates_held=True)
            scale = np.maximum(held, search.least_rate)
            ratio = scale / held
            matrix, target = normal_equations(
                replace(
                    fit, information=fit.information * np.outer(ratio, ratio), gradient=fit.gradient * ratio
                )
            )
            rates = minimise(matrix / scale, target + matrix @ (held / scale - 1.0), 1.0, options).rates
        kept = search.seen & (rates > least)
        state = {segments[source]: float(rates[source]) for source in np.flatnonzero(kept)}
        precision = (rates / options.prior(count)[1])[kept] ** 2
        return Mode(state, search, prior_precision=precision, bounds=options.bounds(count))


def constrains(options: Options) -> bool:
    """Whether the user has said anything of the rates."""
    return (
        options.penalised or options.lower is not None or options.upper is not None or options.rate_floor > 0
    )
