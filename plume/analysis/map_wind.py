"""The wind-direction error and the meander that a map's readings show, fitted on coarse cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline

from inversion.data import Data, effective_share, sum_by
from inversion.inference import posterior_moments
from inversion.likelihood import CLEAR
from inversion.priors.constant import NoSources
from inversion.priors.gridded import Dictionary, Pilot, basis_functions
from plume.analysis.domain import Cells, cell_parts, ground_at, lay_cells, size_for
from plume.analysis.fitting import model_of
from plume.analysis.operator import Operator, assemble
from plume.analysis.problem import Problem, transfer_of, with_wind_rotated
from plume.analysis.settings import InversionSettings
from plume.case import Floats, Indices, Mask, Notes, Source
from plume.met.surface_layer import epoch_seconds
from plume.met.turbulence import STEERING_TIME
from plume.progress import track

# The readings against coarse cells: small enough to be mapped many times over.


COARSE_CELLS = 500
ROWS = (30, 4000)  # the fewest and the most


@dataclass(frozen=True, eq=False)
class Survey:
    """The `problem` has the survey's rows alone, and the `dictionary` a column for each of the `sources`."""

    problem: Problem
    sources: list[Source]
    dictionary: Dictionary
    moving: bool


def take_survey(problem: Problem, cells: Cells, height: float, settings: InversionSettings) -> Survey | None:
    """Set at most about 4,000 readings against about 500 coarse cells, to fit the wind and the meander.

    Parameters
    ----------
    problem
        Its moving sensors' readings are taken if there are 30 in the window, or else those of all sensors.
    cells
        The map's. Only their area is used.
    height
        Of the release [m] above the ground.
    settings
        The case's.

    Returns
    -------
    Survey | None
        None if the window has under 30 readings.
    """
    rows = _moving_rows(problem)
    if not (moving := len(rows) >= ROWS[0]):
        rows = problem.rows[problem.inside][: ROWS[1]]
    if len(rows) < ROWS[0]:
        return None
    problem = replace(problem, rows=rows, inside=np.ones(len(rows), bool))
    cells = lay_cells(cells.area, size_for(cells.area, COARSE_CELLS))
    sources = cell_parts(cells, height, ground_at(problem.case, *cells.centroids.T).elevation)[0].sources
    operator = Operator(assemble(problem), sources, settings.hyperparameters)
    dictionary = dictionary_of(
        operator, operator.matrix(0.0, 0.0), cells, np.ones(len(cells), bool), settings
    )
    return Survey(problem, sources, dictionary, moving)


def dictionary_of(
    operator: Operator, matrix: Floats, cells: Cells, kept: Mask, settings: InversionSettings
) -> Dictionary:
    """Gather what the gridded prior needs to fit a map.

    Parameters
    ----------
    operator
        Gives the rows, and the model of their background and errors.
    matrix
        P as [row, cell], for 1 kg/h from each of the `cells`.
    cells, kept
        All the cells, and a mask of those to fit.
    settings
        The case's.

    Returns
    -------
    Dictionary
        The kept cells' columns of P, their areas [m²] and the basis functions over them.
    """
    rows, areas = operator.rows, cells.areas[kept]
    functions = basis_functions(np.column_stack([cells.row, cells.column])[kept], areas)
    return Dictionary(
        rows.data, rows.inside, matrix[:, kept], functions, areas, model_of(operator, NoSources(), settings)
    )


def rotated_transfer(problem: Problem, sources: list[Source], angle: float) -> Floats:
    """P for the problem's rows, with `angle` [rad] added to the wind's direction."""
    return transfer_of(with_wind_rotated(problem, angle), sources, problem.rows)


def _moving_rows(problem: Problem) -> Indices:
    """Thinned evenly if they are many."""
    rows, sensor = problem.rows[problem.inside], problem.observations.sensor
    moving = [index for index, each in enumerate(problem.case.sensors) if each.moving]
    stride = max(-(-np.isin(sensor[rows], moving).sum() // ROWS[1]), 1)
    return np.sort(np.concatenate([rows[:0], *(rows[sensor[rows] == index][::stride] for index in moving)]))


# The error in the wind's direction as a hidden Markov chain: steady, plus a random part with some memory.
#
# The forward–backward algorithm is that of Rabiner 1989, Proc. IEEE 77, 257. Angles are in radians.


ANGLES = np.radians(np.arange(-30.0, 31.0, 3.0))
SHIFTS = np.radians([-3.0, -1.5, 0.0, 1.5, 3.0])  # of the steady error, tried around its last estimate
SIGMAS = np.radians([1.0, 3.0, 5.0, 8.0, 12.0])
MEMORIES = (0.0, 0.6, 0.9)  # the correlation from one step to the next
# No step's readings rule out an angle by more than this factor: they may hold a passing truck's exhaust.
LEAST_LIKELIHOOD = 1e-4


@dataclass(frozen=True, eq=False)
class DirectionError:
    """`chances` [step, angle] of each of the `ANGLES`, about a `steady` one with the deviation `sigma`."""

    chances: Floats
    steady: float
    sigma: float


def _discrete_normal(centre: Floats | float, deviation: Floats | float) -> Floats:
    """A normal distribution over the `ANGLES`, along the last axis."""
    weights = np.exp(-0.5 * ((ANGLES - centre) / deviation) ** 2) + 1e-9
    return weights / weights.sum(axis=-1, keepdims=True)


def fit_direction_error(log_likelihood: Floats, steady: float, scale: float) -> DirectionError:
    """Fit the wind-direction error as a hidden Markov chain on the `ANGLES`.

        θ(t + 1) ~ N(μ + ρ·(θ(t) − μ), σ²·(1 − ρ²))

    The bias μ, the standard deviation σ and the correlation ρ are the most probable on a small grid. The
    forward–backward algorithm then gives each step's posterior.

    Parameters
    ----------
    log_likelihood
        As [step, angle].
    steady
        The last estimate of μ [rad]. The grid reaches 3° to either side of it.
    scale
        Of the Laplace prior on μ [rad].

    Returns
    -------
    DirectionError
        The posterior as [step, angle], with μ and σ [rad].

    References
    ----------
    .. [1] Rabiner (1989), Proc. IEEE 77, 257.
    """
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True)) + LEAST_LIKELIHOOD
    centre, sigma, memory = np.array(list(product(steady + SHIFTS, SIGMAS, MEMORIES))).T[..., None]
    targets = centre + memory * (ANGLES - centre)
    moves = _discrete_normal(
        targets[..., None], (sigma * np.sqrt(1.0 - memory**2))[..., None]
    )  # [chain, from, to]

    belief, log_posterior, filtered = _discrete_normal(centre, sigma), -np.abs(centre[:, 0]) / scale, []
    for step in likelihood:
        belief = belief * step
        log_posterior += np.log(belief.sum(axis=1))
        filtered.append(belief / belief.sum(axis=1, keepdims=True))
        belief = np.einsum("cf,cft->ct", filtered[-1], moves)

    best, later, chances = int(log_posterior.argmax()), np.ones(len(ANGLES)), np.empty_like(likelihood)
    for index in reversed(range(len(likelihood))):
        chances[index] = filtered[index][best] * later
        later = moves[best] @ (likelihood[index] * later)
        later /= later.sum()
    return DirectionError(
        chances / chances.sum(axis=1, keepdims=True), centre[best].item(), sigma[best].item()
    )


# Fit the wind's direction together with a coarse map, from a moving sensor's passes through the plumes.
#
# A plume seldom follows the logged wind to better than 10°, which smears a hot spot or splits it in several.
# But each pass shows where the plumes were just then. Fixed sensors draw no such profile, and give the
# steady error alone.


LEAST_HITS = 30
ROUNDS = 6
STEADY_ERRORS = np.radians(np.arange(-18.0, 19.0, 6.0))
PASS_CHANCES = np.array([0.2, 0.6, 0.2])  # that a whole pass reads low, true or high
# A whole pass can read high or low by this much in the log, as the wind's speed and mixing stray too.
PASS_ERROR = 0.35
LARGEST_CELLS = 12  # of a pilot map, which stand for it when fixed sensors give the steady error
SEED = 0


@dataclass(frozen=True, eq=False)
class Wind:
    """The `error` of each of the weather's intervals. Its steady part is known to ± `spread` [rad].

    A larger source whose plume always just misses the sensor would fit as well. So P is multiplied by
    `scale`, with which the map's summed enhancement is the same as if the errors had been independent.
    """

    error: DirectionError
    spread: float
    scale: float

    def draws(self, problem: Problem, count: int) -> Iterator[Problem]:
        """The problem in `count` winds, which between them span each interval's chances evenly."""
        below = np.cumsum(self.error.chances, axis=1)[:, :-1]
        levels = np.tile((np.arange(count) + 0.5) / count, (len(below), 1))
        for level in np.random.default_rng(SEED).permuted(levels, axis=1).T:
            angles = ANGLES[np.sum(below < level[:, None], axis=1)]
            yield with_wind_rotated(problem, angles)

    def notes(self) -> Notes:
        steady, spread, sigma = np.degrees([self.error.steady, self.spread, self.error.sigma])
        sentence = (
            f"The wind's direction was turned to where the plumes line up: by {round(steady):+d}° "
            f"(±{max(spread, 1):.0f}°) throughout, and by about {sigma:.0f}° either way from time to time. "
            "Set align_wind = false under [model] to use it as logged."
        )
        return Notes(assumed=(sentence,))


@dataclass(frozen=True, eq=False)
class _Passes:
    """`matrices` is the dictionary's P as [angle, row, cell], and `step` numbers the rows by their minute."""

    dictionary: Dictionary
    matrices: Floats
    step: Indices

    def matrix(self, chances: Floats) -> Floats:
        """The mean of P over the `chances` of each angle, which are [step, angle], or the same for all."""
        chances = np.broadcast_to(chances, (self.step.max() + 1, len(ANGLES)))
        return np.einsum("ra,arc->rc", chances[self.step].astype(np.float32), self.matrices)

    def pilot(self, chances: Floats, previous: Pilot | None) -> Pilot:
        return replace(self.dictionary, matrix=self.matrix(chances).astype(float)).pilot(previous)

    def residuals(self, pilot: Pilot, signals: Floats) -> Floats:
        """The likelihood's deviance residuals for `signals` [..., row]."""
        signals = signals.astype(float)
        return np.sign(pilot.likelihood.ratio(signals) - 1.0) * np.sqrt(
            np.abs(pilot.likelihood.cost(signals))
        )

    def effective_size(self, residuals: Floats) -> float:
        """The effective sample size of these errors, given that they come in runs and in bursts."""
        squares = residuals**2 + 1e-100
        even = min(3.0 * squares.sum() ** 2 / np.sum(squares**2), len(squares))  # 3 is a normal's kurtosis.
        return even * effective_share(self.dictionary.data, residuals)

    @property
    def priors(self) -> tuple[float, float]:
        """The usual wind-direction error, and the scale of the prior on the bias [rad]."""
        constants = self.dictionary.model.hyperparameters
        return np.radians(constants.direction_error), np.radians(constants.bias_scale)


def fit_wind(survey: Survey | None) -> Wind | None:
    """Fit the wind-direction error together with a coarse map.

    A moving sensor's passes give the error minute by minute, up to 30° either way. Fixed sensors give only
    its bias and its standard deviation.

    Parameters
    ----------
    survey
        From `take_survey`.

    Returns
    -------
    Wind | None
        None where the wind is to be used as logged: there is no survey, the scheme is not "field", align_wind
        is off, or the plumes are too faint or follow the logged wind.
    """
    if survey is None or (model := survey.problem.case.model).scheme != "field" or not model.align_wind:
        return None
    if not survey.moving:
        return _steady_wind(survey)
    problem = survey.problem
    seconds = epoch_seconds(problem.case.weather.start)
    minutes = (seconds - seconds[0] + 1e-3) // STEERING_TIME
    surveyed, step = np.unique(minutes[problem.observations.interval[problem.rows]], return_inverse=True)
    matrices = np.array([rotated_transfer(problem, survey.sources, angle).astype("f4") for angle in ANGLES])
    if (wind := _fit_passes(_Passes(survey.dictionary, matrices, step))) is None:
        return None
    # Intervals that had no pass keep the chances that any has.
    chances = np.tile(_discrete_normal(wind.error.steady, wind.error.sigma), (len(minutes), 1))
    known = np.isin(minutes, surveyed)
    chances[known] = wind.error.chances[np.searchsorted(surveyed, minutes[known])]
    return replace(wind, error=replace(wind.error, chances=chances))


def _steady_wind(survey: Survey) -> Wind | None:
    """θ as for listed sources, which the largest cells of a pilot map stand in for."""
    dictionary = survey.dictionary
    largest = np.argsort(-dictionary.pilot(dictionary.pilot()).rates * dictionary.matrix.sum(axis=0))[
        :LARGEST_CELLS
    ]
    constants = dictionary.model.hyperparameters
    operator = Operator(assemble(survey.problem), [survey.sources[at] for at in largest], constants)
    found = replace(dictionary.model, operator=operator).learn(dictionary.data).parameters
    if not (found.bias or found.spread_share):
        return None
    sigma = max(np.sqrt(found.spread_share) * np.radians(constants.direction_error), SIGMAS[0])
    chances = np.tile(_discrete_normal(found.bias, sigma), (len(survey.problem.case.weather), 1))
    return Wind(DirectionError(chances, found.bias, sigma), found.bias_error, 1.0)


def _fit_passes(passes: _Passes) -> Wind | None:
    """By step. None if the plumes are too faint, or follow the logged wind."""
    sigma, bias_scale = passes.priors
    usual = _discrete_normal(0.0, sigma)
    pilot = passes.pilot(usual, passes.pilot(usual, None))
    if np.sum(pilot.modelled > CLEAR * pilot.site.noise) < LEAST_HITS:
        return None
    steady, spread = _steady_error(passes, pilot)
    error, scale = DirectionError(_discrete_normal(steady, sigma), steady, sigma), 1.0
    for _ in track(range(ROUNDS), "Fitting the wind", ROUNDS):
        pilot = passes.pilot(scale * error.chances, pilot)
        signals = passes.matrices @ pilot.rates.astype(np.float32)
        if not signals.any():
            return None
        error = fit_direction_error(_log_likelihood(passes, pilot, signals), error.steady, bias_scale)
        summed = np.sum(error.chances[passes.step].T * signals)
        scale = np.sum(_discrete_normal(error.steady, error.sigma) @ signals) / summed
    if error.sigma == SIGMAS[0] and abs(error.steady) < max(spread, SIGMAS[0]):
        return None
    return Wind(error, spread, scale)


def _steady_error(passes: _Passes, pilot: Pilot) -> tuple[float, float]:
    """Its mean and deviation. A map shifts to make up for much of it, so each angle gets a map of its own."""
    residuals = []
    for angle in STEADY_ERRORS:
        chances = _discrete_normal(angle, passes.priors[0])
        residuals.append(passes.residuals(pilot, passes.matrix(chances) @ passes.pilot(chances, pilot).rates))
    misfits = np.sum(np.square(residuals), axis=1)
    fine = np.linspace(STEADY_ERRORS[0], STEADY_ERRORS[-1], 241)
    size = passes.effective_size(residuals[misfits.argmin()])
    # A spline through a nearly perfect fit can dip below zero.
    curve = np.maximum(CubicSpline(STEADY_ERRORS, misfits / misfits.min())(fine), 0.5)
    return posterior_moments(fine, 0.5 * size * np.log(curve) + np.abs(fine) / passes.priors[1])


def _log_likelihood(passes: _Passes, pilot: Pilot, signals: Floats) -> Floats:
    """Of each [step, angle]. The readings' error is what is left with each step at its best angle."""
    gains = np.exp(PASS_ERROR * np.array([-1.0, 0.0, 1.0]))
    residuals = passes.residuals(pilot, gains[:, None, None] * signals).reshape(-1, len(passes.step)).T
    misfits = sum_by(passes.step, residuals**2)
    left = residuals[np.arange(len(residuals)), misfits.argmin(axis=1)[passes.step]]
    variance = max(left @ left, 1e-300) / passes.effective_size(left)
    scores = -0.5 * misfits.reshape(-1, len(gains), len(ANGLES)) / variance + np.log(PASS_CHANCES)[:, None]
    return np.logaddexp.reduce(scores, axis=1)


# Whether a map's cells hold point leaks, whose plumes meander, or areas, whose plumes do not.
#
# Meander sends a tenth to a third of the gas in every direction alike, where it passes for background, so the
# wrong choice puts the total out by as much. It shows as a faint rise near the sources, outside their plumes.


# Before the readings are seen, any share from 0 to 1 is as likely as another.
PRIOR_SHARE, PRIOR_VARIANCE = 0.5, 1.0 / 12.0
# A reading is outside the plumes if, with the wind rotated by each of these, they bring under a share of it.
ROTATIONS = np.radians([-15.0, 0.0, 15.0])
OUTSIDE = 0.2
LEVEL_SECONDS = 600.0  # over which the background is taken as level


def without_meander(problem: Problem) -> Problem:
    switches = problem.transport.switches._replace(meander=False)
    return replace(problem, transport=replace(problem.transport, switches=switches))


def meander_share(survey: Survey | None) -> float:
    """The share of the gas that meanders like a point's.

    It is the least-squares slope of the readings on a pilot map's enhancement outside the plumes, shrunk
    towards a prior of mean ½ and variance 1/12.

    Parameters
    ----------
    survey
        From `take_survey`.

    Returns
    -------
    float
        From 0 to 1. It is ½ with meander off, with under 30 readings outside the plumes, or with only fixed
        sensors, which cannot tell meander from their offsets.
    """
    if survey is None or not survey.moving or not survey.problem.transport.switches.meander:
        return PRIOR_SHARE
    dictionary, data = survey.dictionary, survey.dictionary.data
    rates = dictionary.pilot(dictionary.pilot()).rates
    signal, direct = dictionary.matrix @ rates, without_meander(survey.problem)
    in_plumes = np.max(
        [rotated_transfer(direct, survey.sources, angle) @ rates for angle in ROTATIONS], axis=0
    )
    outside = in_plumes < OUTSIDE * signal
    if outside.sum() < ROWS[0]:
        return PRIOR_SHARE
    periods = data.periods(LEVEL_SECONDS) * len(data.by_sensor) + data.sensor
    groups = np.unique(periods[outside], return_inverse=True)[1]
    expected, observed = (_less_means(values[outside], groups) for values in (signal, data.observed))
    return _shrunken_slope(data.take(outside), expected, observed)


def _less_means(values: Floats, groups: Indices) -> Floats:
    return values - (sum_by(groups, values) / np.bincount(groups))[groups]


def _shrunken_slope(data: Data, expected: Floats, observed: Floats) -> float:
    """The least-squares slope, weighed with the prior by their precisions."""
    if not (size := expected @ expected) > 1e-100:
        return PRIOR_SHARE
    slope = expected @ observed / size
    residual = observed - slope * expected
    variance = residual @ residual / (effective_share(data, residual) * len(data)) / size
    return float(np.clip(PRIOR_SHARE + (slope - PRIOR_SHARE) / (1.0 + variance / PRIOR_VARIANCE), 0.0, 1.0))
