"""The Bayesian method: the posterior of one steady release, and of the error in the sensitivity fields."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import ndtr, ndtri

from inversion.data import Progress
from inversion.grid import EARTH_RADIUS, Grid, distance
from inversion.reconstruction.likelihood import NOMINAL_MODEL_ERROR, build_likelihood
from inversion.reconstruction.observations import SECOND, Observations
from inversion.reconstruction.result import Draws, Posterior, Reconstruction, Source, find_best, share_by_cell
from inversion.reconstruction.sensitivities import Sensitivities

# MT-DREAM(ZS): multiple-try Metropolis with jumps drawn from an archive of past states.
#
# Laloy and Vrugt (2012), Water Resour. Res. 48, W01526, with FREAR's settings: no snooker moves and no
# adaptation. It samples the unit cube. The steps are compiled, and the density is any function of a batch
# of points, so that neither has to be compiled into the other.


CHAINS = 3
ITERATIONS = 20_000
BURN_IN = 0.25
TRIES = 5
ARCHIVE_EVERY = 10
PAIRS = 2
FULL_JUMP_CHANCE = 0.2
JUMP_SCATTER = 0.05
JUMP_NOISE = 1e-6
CONVERGED_BELOW = 1.2

LogDensity = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Chains:
    """Every state as [step, chain, parameter], its log density, and the archive that jumps came from."""

    states: np.ndarray
    log_densities: np.ndarray
    archive: np.ndarray

    @property
    def retained(self) -> np.ndarray:
        """The states after burn-in, as [sample, parameter]."""
        return np.concatenate(self.states[int(BURN_IN * len(self.states)) :])

    @property
    def best(self) -> np.ndarray:
        return np.concatenate(self.states)[self.log_densities.argmax()]

    @property
    def r_hat(self) -> np.ndarray:
        return split_r_hat(self.states[len(self.states) // 2 :])


def begin(log_density: LogDensity, parameters: int, random: np.random.Generator) -> Chains:
    """Start three chains at the middle of the unit cube, with an archive of draws from all of it.

    Parameters
    ----------
    log_density
        Takes points as [point, parameter], and gives the log of the density at each, up to a constant.
    parameters
        The number of the cube's axes.
    random
        Draws the archive.

    Returns
    -------
    Chains
        With one state each.
    """
    states = np.full((CHAINS, parameters), 0.5)
    archive = random.random((10 * max(CHAINS, parameters), parameters))
    return Chains(states[None], log_density(states)[None], archive)


def advance(
    chains: Chains,
    log_density: LogDensity,
    length: int,
    random: np.random.Generator,
    progress: Progress | None = None,
) -> Chains:
    """Extend the chains by MT-DREAM(ZS).

    Each step tries five jumps along differences of archived states, wrapped round the unit cube. Every tenth
    state joins the archive.

    Parameters
    ----------
    chains
        From `begin`, or from an earlier call.
    log_density
        As for `begin`.
    length
        The number of states that each chain is to have, with those it has already.
    random
        Draws the jumps and the choices.
    progress
        Called with (states done, `length`).

    Returns
    -------
    Chains
        The old states followed by the new.

    References
    ----------
    .. [1] Laloy and Vrugt (2012), Water Resour. Res. 48, W01526.
    """
    steps = length - len(chains.states)
    current, levels = chains.states[-1].copy(), chains.log_densities[-1].copy()
    states, log_densities = np.empty((steps, *current.shape)), np.empty((steps, len(current)))
    filled = len(chains.archive)
    archive = np.vstack([chains.archive, np.empty((steps // ARCHIVE_EVERY * len(current), current.shape[1]))])
    for step in range(steps):
        _step(current, levels, archive[:filled], log_density, random)
        states[step], log_densities[step] = current, levels
        if (step + 1) % ARCHIVE_EVERY == 0:
            archive[filled : filled + len(current)] = current
            filled += len(current)
        if progress:
            progress(len(chains.states) + step + 1, length)
    return Chains(
        np.concatenate([chains.states, states]),
        np.concatenate([chains.log_densities, log_densities]),
        archive,
    )


def split_r_hat(states: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's convergence statistic, with each chain split in two halves of n states.

        R̂ = √(((n − 1)/n·W + V)/W)

    W is the mean of the halves' variances, and V the variance of their means.

    Parameters
    ----------
    states
        As [step, chain, parameter], with at least four steps.

    Returns
    -------
    np.ndarray
        R̂ of each parameter. It is near 1 at convergence, and infinite if no half moves.
    """
    length = len(states) // 2
    halves = np.concatenate([states[:length], states[-length:]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    pooled = within * (length - 1) / length + halves.mean(axis=0).var(axis=0, ddof=1)
    moved = np.ptp(halves, axis=0).any(axis=0)
    return np.sqrt(np.divide(pooled, within, out=np.full_like(within, np.inf), where=moved))


def _step(
    current: np.ndarray,
    levels: np.ndarray,
    archive: np.ndarray,
    log_density: LogDensity,
    random: np.random.Generator,
) -> None:
    """Move every chain once, in place."""
    chains, size = current.shape
    uniform = random.random((2, chains, TRIES, 3 + 2 * PAIRS + 2 * size))
    normal = random.standard_normal((2, chains, TRIES, size))
    choices = random.random((2, chains))
    tries = _propose(current, archive, TRIES, uniform[0], normal[0])
    try_levels = log_density(tries)
    chosen = _choose(try_levels, choices[0])
    references = _propose(tries[chosen], archive, TRIES - 1, uniform[1], normal[1])
    _accept(current, levels, tries, try_levels, chosen, log_density(references), choices[1])


@njit(cache=True)
def _propose(
    origins: np.ndarray, archive: np.ndarray, count: int, uniform: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """`count` points for each origin, one after another."""
    points = np.empty((len(origins) * count, origins.shape[1]))
    for chain in range(len(origins)):
        for at in range(count):
            _jump(origins[chain], archive, uniform[chain, at], normal[chain, at], points[chain * count + at])
    return points


@njit(cache=True)
def _jump(
    origin: np.ndarray, archive: np.ndarray, uniform: np.ndarray, normal: np.ndarray, point: np.ndarray
) -> None:
    """One symmetric proposal, written to `point`."""
    size = origin.size
    crossover = (1 + int(3 * uniform[0])) / 3
    members, lots, scatter = uniform[3:], uniform[3 + 2 * PAIRS :], uniform[3 + 2 * PAIRS + size :]
    moving = 0
    for axis in range(size):
        moving += lots[axis] < crossover
    forced = -1 if moving else int(size * uniform[1])
    stride = 1.0 if uniform[2] < FULL_JUMP_CHANCE else 2.38 / math.sqrt(2 * PAIRS * max(moving, 1))
    for axis in range(size):
        point[axis] = origin[axis]
        if lots[axis] < crossover or axis == forced:
            difference = 0.0
            for pair in range(PAIRS):
                difference += archive[int(len(archive) * members[2 * pair]), axis]
                difference -= archive[int(len(archive) * members[2 * pair + 1]), axis]
            jump = (1 + JUMP_SCATTER * (2 * scatter[axis] - 1)) * stride * difference
            point[axis] = (origin[axis] + jump + JUMP_NOISE * normal[axis]) % 1.0


@njit(cache=True)
def _log_sum(levels: np.ndarray, extra: float) -> float:
    """ln(Σ exp(levels) + exp(extra))."""
    top = extra
    for level in levels:
        top = max(top, level)
    if top == -math.inf:
        return top
    total = math.exp(extra - top)
    for level in levels:
        total += math.exp(level - top)
    return top + math.log(total)


@njit(cache=True)
def _choose(try_levels: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The index of one try for each chain, in proportion to its density."""
    chosen = np.empty(uniform.size, np.int64)
    for chain in range(uniform.size):
        first = chain * TRIES
        total = _log_sum(try_levels[first : first + TRIES], -math.inf)
        left = uniform[chain] if total > -math.inf else -1.0
        at = first
        while left >= 0 and at < first + TRIES:
            left -= math.exp(try_levels[at] - total)
            at += 1
        chosen[chain] = max(at - 1, first)
    return chosen


@njit(cache=True)
def _accept(
    current: np.ndarray,
    levels: np.ndarray,
    tries: np.ndarray,
    try_levels: np.ndarray,
    chosen: np.ndarray,
    reference_levels: np.ndarray,
    uniform: np.ndarray,
) -> None:
    for chain in range(len(current)):
        forward = _log_sum(try_levels[chain * TRIES : (chain + 1) * TRIES], -math.inf)
        back = _log_sum(reference_levels[chain * (TRIES - 1) : (chain + 1) * (TRIES - 1)], levels[chain])
        if forward >= back or uniform[chain] < math.exp(forward - back):
            levels[chain] = try_levels[chosen[chain]]
            for axis in range(current.shape[1]):
                current[chain, axis] = tries[chosen[chain], axis]


# One steady release: where, how much and when, and what the samples would measure of it.


# The start is at most this far through the period, and the release lasts at least this share of the rest.
LATEST_START = 0.95
# FREAR's least share is 0.1, which would rule out a release of a few hours in a period of a week or more.
SHORTEST_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class ReleaseModel:
    """Maps the first five axes of the unit cube, where the prior is uniform, to releases and predictions."""

    fields: Sensitivities
    total_range: tuple[float, float]
    edges: np.ndarray

    @classmethod
    def of(cls, fields: Sensitivities, total_range: tuple[float, float]) -> "ReleaseModel":
        return cls(
            fields, total_range, (fields.edges - fields.edges[0]) / (fields.edges[-1] - fields.edges[0])
        )

    def releases(self, points: np.ndarray) -> np.ndarray:
        """Rows of: cells north and east of the corner, total, and start and end as shares of the period."""
        return _releases(points, *self.fields.grid.shape, *self.total_range)

    def predict(self, points: np.ndarray) -> np.ndarray:
        """What each sample would measure, as [point, observation]."""
        matrix = self.fields.matrix
        sparse = matrix.indptr, matrix.indices, matrix.data
        return _predict(self.releases(points), *sparse, *self.fields.grid.shape, self.edges, len(self.fields))


@njit(cache=True)
def _releases(points: np.ndarray, rows: int, columns: int, least: float, most: float) -> np.ndarray:
    releases = np.empty((len(points), 5))
    for at in range(len(points)):
        start = LATEST_START * points[at, 3]
        releases[at, 0] = rows * points[at, 0]
        releases[at, 1] = columns * points[at, 1]
        releases[at, 2] = least * (most / least) ** points[at, 2]
        releases[at, 3] = start
        releases[at, 4] = start + (1 - start) * (SHORTEST_SHARE + (1 - SHORTEST_SHARE) * points[at, 4])
    return releases


@njit(cache=True)
def _between(position: float, cells: int) -> tuple[int, float]:
    """The cell centre below a position, and the weight of the next. The outer half cells are level."""
    offset = min(max(position - 0.5, 0.0), cells - 1.0)
    return int(offset), offset - int(offset)


@njit(cache=True)
def _add_cell(
    indices: np.ndarray,
    values: np.ndarray,
    edges: np.ndarray,
    start: float,
    end: float,
    rate: float,
    predicted: np.ndarray,
) -> None:
    """Add what one cell's release gives. Its entries are ordered by bin."""
    count, at = predicted.size, 0
    while at < indices.size:
        period = indices[at] // count
        if edges[period] >= end:
            return
        amount = rate * max(min(end, edges[period + 1]) - max(start, edges[period]), 0.0)
        first = period * count
        while at < indices.size and indices[at] < first + count:
            if amount > 0:
                predicted[indices[at] - first] += amount * values[at]
            at += 1


@njit(cache=True)
def _predict(
    releases: np.ndarray,
    pointers: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: int,
    columns: int,
    edges: np.ndarray,
    count: int,
) -> np.ndarray:
    """Interpolate bilinearly between cell centres, and share the total among bins by overlap."""
    predicted = np.zeros((len(releases), count))
    for at in range(len(releases)):
        row, north = _between(releases[at, 0], rows)
        column, east = _between(releases[at, 1], columns)
        total, start, end = releases[at, 2], releases[at, 3], releases[at, 4]
        for up in range(2):
            for right in range(2):
                weight = (north if up else 1 - north) * (east if right else 1 - east)
                if weight > 0:
                    cell = (row + up) * columns + column + right
                    first, last = pointers[cell], pointers[cell + 1]
                    rate = weight * total / (end - start)
                    _add_cell(indices[first:last], values[first:last], edges, start, end, rate, predicted[at])
    return predicted


# The Bayesian method: the posterior of one steady release, and of the error in the sensitivity fields.


PARAMETERS = ("latitude", "longitude", "total", "start", "end", "model_error")
# Chains that have not converged are doubled in length up to this many iterations.
MOST_ITERATIONS = 8 * ITERATIONS
# The bounds of the relative model error's log-uniform prior: from fields that are right but for their
# resolution, to fields that tell little more than which samples detect.
MODEL_ERROR_RANGE = 0.1, 50.0
# For each unit of model error above the least, the standard deviation that all samples share: in ln(total),
# and in position as a share of the distance to the stations. `python -m validation.twins --fit` gives it.
SHARED_ERROR = 0.35
ASSUMED_ERRORS = (
    "One steady release. The size of the fields' error is inferred from the misfit, and the map and the "
    "total's interval are widened for the part that all samples share, by a rule fitted to simulated errors "
    "in the wind. The times are not widened, and a bias that leaves no misfit is not allowed for."
)


def sample_posterior(
    observations: Observations,
    fields: Sensitivities,
    total_range: tuple[float, float],
    *,
    form: str,
    iterations: int | None,
    seed: int,
    progress: Progress,
) -> Reconstruction:
    """Sample the posterior of one steady release and of the fields' relative error.

    The prior is uniform in latitude, longitude, start and the share of the remaining period that the release
    lasts. It is log-uniform in the total and the model error. The first quarter of each chain is burn-in.

    Parameters
    ----------
    observations, fields
        The samples, and a field for each, with the stations' positions.
    total_range
        The least and greatest total, in the observations' unit of amount.
    form
        Of the likelihood: "log" or "linear".
    iterations
        Over all chains. None is 20,000, doubled up to three times until R̂ is under 1.2.
    seed
        Of the random numbers.
    progress
        Called with (states done, their number).

    Returns
    -------
    Reconstruction
        Its map is the share of the draws in each cell, after `add_shared_errors`.
    """
    model, limits = ReleaseModel.of(fields, total_range), observations.detection_limits
    errors = np.where(fields.spread > 0, fields.spread, NOMINAL_MODEL_ERROR)
    typical = np.median(errors[observations.detected])
    likelihood = build_likelihood(
        observations.values / limits, observations.uncertainties / limits, errors, form
    )

    def log_density(points: np.ndarray) -> np.ndarray:
        return likelihood(model.predict(points) / limits, _model_errors(points) / typical)

    random, grid = np.random.default_rng(seed), fields.grid
    chains = _run(log_density, iterations, random, progress)
    apparent = _draws(chains.retained, model)
    stations = fields.positions[observations.detected]
    draws = add_shared_errors(apparent, stations, grid, total_range, random)
    shares, r_hat = share_by_cell(draws, grid), chains.r_hat
    cell = find_best(shares)
    start, end = _times(fields, np.median(model.releases(chains.retained)[:, 3:], axis=0))
    return Reconstruction(
        method="bayes",
        grid=grid,
        map=shares,
        best_cell=cell,
        source=Source(*grid.centre(*cell), start, end, float(np.median(draws["total"]))),
        edges=fields.edges,
        total_range=total_range,
        modelled=model.predict(chains.best[None])[0],
        posterior=Posterior(
            draws=draws,
            r_hat=dict(zip(PARAMETERS, r_hat.tolist(), strict=True)),
            iterations=CHAINS * len(chains.states),
            converged=bool(r_hat.max() < CONVERGED_BELOW),
            apparent=apparent,
        ),
        assumed=(ASSUMED_ERRORS,),
    )


def add_shared_errors(
    apparent: Draws,
    stations: np.ndarray,
    grid: Grid,
    total_range: tuple[float, float],
    random: np.random.Generator,
    coefficient: float = SHARED_ERROR,
) -> Draws:
    """Draws of the true source, from those of the source that the fields make apparent.

    An error in the wind moves every sample's field alike, so the fit follows it, and more samples do not
    average it away. With r a draw's model error, r₀ the least allowed, which exact fields show, and D [m] the
    draw's mean distance from the stations,

        e² = ln²(1 + r) − ln²(1 + r₀),
        true position ~ N(apparent position, (coefficient × e × D)²), north and east,
        ln(true total) ~ N(ln(apparent total), (coefficient × e)²),

    each truncated to its prior. The displacement is taken as small beside the Earth's radius.

    Parameters
    ----------
    apparent
        Draws of latitude and longitude [degrees], total and model_error. Others are passed on as they are.
    stations
        The latitude and longitude [degrees] of each detection, as rows. Rows of NaN do not count.
    grid, total_range
        The bounds of the prior.
    random
        Draws the errors.
    coefficient
        The shared error for each unit of e.

    Returns
    -------
    Draws
        One for each of `apparent`, with its latitude, longitude and total moved.
    """
    latitudes, longitudes = apparent["latitude"], apparent["longitude"]
    log_variance = np.log1p(apparent["model_error"]) ** 2 - np.log1p(MODEL_ERROR_RANGE[0]) ** 2
    places, width = (
        np.column_stack([latitudes, longitudes]),
        coefficient * np.sqrt(np.maximum(log_variance, 0)),
    )
    stations = np.unique(stations[np.isfinite(stations).all(axis=1)], axis=0)
    reach = sum(distance(station, places) for station in stations) / len(stations)
    north = width * np.degrees(reach / EARTH_RADIUS)
    east = north / np.abs(np.cos(np.radians(latitudes)))
    round_the_globe = grid.east - grid.west > 360 - grid.longitude_step / 2
    sides = (-np.inf, np.inf) if round_the_globe else (grid.west, grid.east)
    least, most = np.log(total_range)
    log_totals = _scatter(np.log(apparent["total"]), width, least, most, random)
    return apparent | {
        "latitude": _scatter(latitudes, north, grid.south, grid.north, random),
        "longitude": grid.unwrap(_scatter(longitudes, east, *sides, random)),
        "total": np.clip(np.exp(log_totals), *total_range),
    }


def _scatter(
    means: np.ndarray, deviations: np.ndarray, least: float, most: float, random: np.random.Generator
) -> np.ndarray:
    """A draw from each truncated normal. Unlike scipy's, it allows equal bounds, which fix a parameter."""
    lower, upper = (ndtr((bound - means) / np.maximum(deviations, 1e-12)) for bound in (least, most))
    return np.clip(means + deviations * ndtri(random.uniform(lower, upper)), least, most)


def _run(
    log_density: LogDensity, iterations: int | None, random: np.random.Generator, progress: Progress
) -> Chains:
    chains = begin(log_density, len(PARAMETERS), random)
    wanted = iterations or ITERATIONS
    while True:
        chains = advance(chains, log_density, math.ceil(wanted / CHAINS), random, progress)
        if iterations or wanted >= MOST_ITERATIONS or chains.r_hat.max() < CONVERGED_BELOW:
            return chains
        wanted *= 2


def _model_errors(points: np.ndarray) -> np.ndarray:
    least, most = MODEL_ERROR_RANGE
    return least * (most / least) ** points[:, -1]


def _draws(points: np.ndarray, model: ReleaseModel) -> Draws:
    grid = model.fields.grid
    north, east, total, start, end = model.releases(points).T
    draws = (
        grid.south + north * grid.latitude_step,
        grid.west + east * grid.longitude_step,
        total,
        _times(model.fields, start),
        _times(model.fields, end),
        _model_errors(points),
    )
    return dict(zip(PARAMETERS, draws, strict=True))


def _times(fields: Sensitivities, shares: np.ndarray) -> np.ndarray:
    period = (fields.edges[-1] - fields.edges[0]) / SECOND
    return fields.edges[0] + np.round(shares * period).astype(np.int64) * SECOND
