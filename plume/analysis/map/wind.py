"""Fit the wind's direction together with a coarse map, from a moving sensor's passes through the plumes.

A plume seldom follows the logged wind to better than 10°, which smears a hot spot or splits it in several.
But each pass shows where the plumes were just then. Fixed sensors draw no such profile, and give the
steady error alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from inversion.data import effective_share, sum_by
from inversion.inference import posterior_moments
from inversion.likelihood import CLEAR
from inversion.priors.gridded import Canvas, Draft
from plume.analysis.map.survey import Survey, turned_responses
from plume.analysis.map.veering import ANGLES, WANDERS, Veer, bell, follow_veer
from plume.analysis.operator import Operator, assemble
from plume.analysis.problem import Problem, with_wind_turned
from plume.case import Floats, Indices, Notes
from plume.met.surface_layer import epoch_seconds
from plume.met.turbulence import STEERING_TIME
from plume.progress import track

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
    """The `veer` of each of the weather's intervals. Its steady part is known to ± `spread` [rad].

    A larger source whose plume always just misses the sensor would fit as well. So P is multiplied by
    `scale`, with which the sensors catch as much of the map's gas as if the wander had been random.
    """

    veer: Veer
    spread: float
    scale: float

    def draws(self, problem: Problem, count: int) -> Iterator[Problem]:
        """The problem in `count` winds, which between them span each interval's chances evenly."""
        below = np.cumsum(self.veer.chances, axis=1)[:, :-1]
        levels = np.tile((np.arange(count) + 0.5) / count, (len(below), 1))
        for level in np.random.default_rng(SEED).permuted(levels, axis=1).T:
            angles = ANGLES[np.sum(below < level[:, None], axis=1)]
            yield with_wind_turned(problem, angles)

    def notes(self) -> Notes:
        steady, spread, wander = np.degrees([self.veer.steady, self.spread, self.veer.wander])
        sentence = (
            f"The wind's direction was turned to where the plumes line up: by {round(steady):+d}° "
            f"(±{max(spread, 1):.0f}°) throughout, and by about {wander:.0f}° either way from time to time. "
            "Set align_wind = false under [model] to use it as logged."
        )
        return Notes(assumed=(sentence,))


@dataclass(frozen=True, eq=False)
class _Passes:
    """`matrices` is the canvas's P as [angle, row, cell], and `step` numbers the rows by their minute."""

    canvas: Canvas
    matrices: Floats
    step: Indices

    def matrix(self, chances: Floats) -> Floats:
        """The mean of P over the `chances` of each angle, which are [step, angle], or the same for all."""
        chances = np.broadcast_to(chances, (self.step.max() + 1, len(ANGLES)))
        return np.einsum("ra,arc->rc", chances[self.step].astype(np.float32), self.matrices)

    def draft(self, chances: Floats, previous: Draft | None) -> Draft:
        return replace(self.canvas, matrix=self.matrix(chances).astype(float)).draft(previous)

    def residuals(self, draft: Draft, signals: Floats) -> Floats:
        """The likelihood's deviance residuals for `signals` [..., row]."""
        signals = signals.astype(float)
        return np.sign(draft.likelihood.ratio(signals) - 1.0) * np.sqrt(
            np.abs(draft.likelihood.cost(signals))
        )

    def effective_size(self, residuals: Floats) -> float:
        """How many independent errors these are worth, given that they come in runs and in bursts."""
        squares = residuals**2 + 1e-100
        even = min(3.0 * squares.sum() ** 2 / np.sum(squares**2), len(squares))  # 3 is a normal's kurtosis.
        return even * effective_share(self.canvas.data, residuals)

    @property
    def priors(self) -> tuple[float, float]:
        """The usual wind-direction error, and the scale of the prior on the bias [rad]."""
        constants = self.canvas.model.hyperparameters
        return np.radians(constants.direction_error), np.radians(constants.bias_scale)


def fit_wind(survey: Survey | None) -> Wind | None:
    """None where the wind is to be used as logged."""
    if survey is None or (model := survey.problem.case.model).scheme != "field" or not model.align_wind:
        return None
    if not survey.moving:
        return _steady_wind(survey)
    problem = survey.problem
    seconds = epoch_seconds(problem.case.weather.start)
    minutes = (seconds - seconds[0] + 1e-3) // STEERING_TIME
    surveyed, step = np.unique(minutes[problem.observations.interval[problem.rows]], return_inverse=True)
    matrices = np.array([turned_responses(problem, survey.sources, angle).astype("f4") for angle in ANGLES])
    if (wind := _fit_passes(_Passes(survey.canvas, matrices, step))) is None:
        return None
    # Intervals that had no pass keep the chances that any has.
    chances = np.tile(bell(wind.veer.steady, wind.veer.wander), (len(minutes), 1))
    known = np.isin(minutes, surveyed)
    chances[known] = wind.veer.chances[np.searchsorted(surveyed, minutes[known])]
    return replace(wind, veer=replace(wind.veer, chances=chances))


def _steady_wind(survey: Survey) -> Wind | None:
    """θ as for listed sources, which the largest cells of a pilot map stand in for."""
    canvas = survey.canvas
    largest = np.argsort(-canvas.draft(canvas.draft()).rates * canvas.matrix.sum(axis=0))[:LARGEST_CELLS]
    constants = canvas.model.hyperparameters
    operator = Operator(assemble(survey.problem), [survey.sources[at] for at in largest], constants)
    found = replace(canvas.model, operator=operator).learn(canvas.data).parameters
    if not (found.bias or found.spread_share):
        return None
    wander = max(np.sqrt(found.spread_share) * np.radians(constants.direction_error), WANDERS[0])
    chances = np.tile(bell(found.bias, wander), (len(survey.problem.case.weather), 1))
    return Wind(Veer(chances, found.bias, wander), found.bias_error, 1.0)


def _fit_passes(passes: _Passes) -> Wind | None:
    """By step. None if the plumes are too faint, or follow the logged wind."""
    wander, bias_scale = passes.priors
    usual = bell(0.0, wander)
    draft = passes.draft(usual, passes.draft(usual, None))
    if np.sum(draft.modelled > CLEAR * draft.site.noise) < LEAST_HITS:
        return None
    steady, spread = _steady_error(passes, draft)
    veer, scale = Veer(bell(steady, wander), steady, wander), 1.0
    for _ in track(range(ROUNDS), "Fitting the wind", ROUNDS):
        draft = passes.draft(scale * veer.chances, draft)
        signals = passes.matrices @ draft.rates.astype(np.float32)
        if not signals.any():
            return None
        veer = follow_veer(_log_likelihood(passes, draft, signals), veer.steady, bias_scale)
        caught = np.sum(veer.chances[passes.step].T * signals)
        scale = np.sum(bell(veer.steady, veer.wander) @ signals) / caught
    if veer.wander == WANDERS[0] and abs(veer.steady) < max(spread, WANDERS[0]):
        return None
    return Wind(veer, spread, scale)


def _steady_error(passes: _Passes, draft: Draft) -> tuple[float, float]:
    """Its mean and deviation. A map shifts to make up for much of it, so each angle gets a map of its own."""
    residuals = []
    for angle in STEADY_ERRORS:
        chances = bell(angle, passes.priors[0])
        residuals.append(passes.residuals(draft, passes.matrix(chances) @ passes.draft(chances, draft).rates))
    misfits = np.sum(np.square(residuals), axis=1)
    fine = np.linspace(STEADY_ERRORS[0], STEADY_ERRORS[-1], 241)
    size = passes.effective_size(residuals[misfits.argmin()])
    # A spline through a nearly perfect fit can dip below zero.
    curve = np.maximum(CubicSpline(STEADY_ERRORS, misfits / misfits.min())(fine), 0.5)
    return posterior_moments(fine, 0.5 * size * np.log(curve) + np.abs(fine) / passes.priors[1])


def _log_likelihood(passes: _Passes, draft: Draft, signals: Floats) -> Floats:
    """Of each [step, angle]. The readings' error is what is left with each step at its best angle."""
    gains = np.exp(PASS_ERROR * np.array([-1.0, 0.0, 1.0]))
    residuals = passes.residuals(draft, gains[:, None, None] * signals).reshape(-1, len(passes.step)).T
    misfits = sum_by(passes.step, residuals**2)
    left = residuals[np.arange(len(residuals)), misfits.argmin(axis=1)[passes.step]]
    variance = max(left @ left, 1e-300) / passes.effective_size(left)
    scores = -0.5 * misfits.reshape(-1, len(gains), len(ANGLES)) / variance + np.log(PASS_CHANCES)[:, None]
    return np.logaddexp.reduce(scores, axis=1)
