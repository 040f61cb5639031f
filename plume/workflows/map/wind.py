"""Fit the wind's direction together with a coarse map, from a moving sensor's passes through the plumes.

A plume seldom follows the logged wind to better than 10°, which smears a hot spot or splits it in several.
But each pass shows where the plumes were just then. Fixed sensors draw no such profile, and do not count.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.record import sum_by
from inversion.mapping import constants as solver
from inversion.mapping.drafting import Canvas, Draft, typical_signal
from plume.case import Floats, Indices, Notes
from plume.met.surface_layer import epoch_seconds
from plume.met.turbulence import STEERING_TIME
from plume.progress import track
from plume.workflows.aligning import CLEAR_HIT, independent_rows, moments, weigh_angles
from plume.workflows.map import constants
from plume.workflows.map.survey import Survey, turned_responses
from plume.workflows.map.veering import ANGLES, WANDERS, Veer, bell, follow_veer
from plume.workflows.problem import Problem, with_wind_turned

LEAST_HITS = 30
ROUNDS = 6
STEADY_ERRORS = np.radians(np.arange(-18.0, 19.0, 6.0))
PASS_CHANCES = np.array([0.2, 0.6, 0.2])  # that a whole pass reads low, true or high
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
            f"(±{max(spread, 1):.0f}°) throughout, and by about {wander:.0f}° either way from pass to pass. "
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
        record = replace(self.canvas.record, matrix=self.matrix(chances).astype(float))
        return replace(self.canvas, record=record).draft(previous)

    def residuals(self, draft: Draft, signals: Floats) -> Floats:
        """How far the readings are from `signals` [..., row], as square roots, which even out the errors."""
        fit, noise = draft.fit, draft.fit.noise.instrument(self.canvas.record)
        offset = 3.0 * noise + solver.STRAY * typical_signal(fit.enhancement)
        excess = np.maximum(fit.residual + fit.enhancement, -offset / 2.0)
        return np.sqrt(excess + offset) - np.sqrt(signals + offset)

    def facts(self, residuals: Floats) -> float:
        return independent_rows(residuals[np.argsort(self.canvas.record.sensors, kind="stable")])


def fit_wind(survey: Survey | None) -> Wind | None:
    """None where the wind is to be used as logged."""
    if survey is None or (model := survey.problem.case.model).scheme != "field" or not model.align_wind:
        return None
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


def _fit_passes(passes: _Passes) -> Wind | None:
    """By step. None if the plumes are too faint, or follow the logged wind."""
    usual = bell(0.0, constants.USUAL_WANDER)
    draft = passes.draft(usual, passes.draft(usual, None))
    noise = draft.fit.noise.instrument(passes.canvas.record)
    if np.sum(draft.fit.enhancement > CLEAR_HIT * noise) < LEAST_HITS:
        return None
    steady, spread = _steady_error(passes, draft)
    veer, scale = Veer(bell(steady, constants.USUAL_WANDER), steady, constants.USUAL_WANDER), 1.0
    for _ in track(range(ROUNDS), "Fitting the wind", ROUNDS):
        draft = passes.draft(scale * veer.chances, draft)
        signals = passes.matrices @ draft.rates.astype(np.float32)
        if not signals.any():
            return None
        veer = follow_veer(_log_likelihood(passes, draft, signals), veer.steady)
        caught = np.sum(veer.chances[passes.step].T * signals)
        scale = np.sum(bell(veer.steady, veer.wander) @ signals) / caught
    if veer.wander == WANDERS[0] and abs(veer.steady) < max(spread, WANDERS[0]):
        return None
    return Wind(veer, spread, scale)


def _steady_error(passes: _Passes, draft: Draft) -> tuple[float, float]:
    """Its mean and deviation. A map shifts to make up for much of it, so each angle gets a map of its own."""
    residuals = []
    for angle in STEADY_ERRORS:
        chances = bell(angle, constants.USUAL_WANDER)
        residuals.append(passes.residuals(draft, passes.matrix(chances) @ passes.draft(chances, draft).rates))
    misfits = np.sum(np.square(residuals), axis=1)
    return moments(*weigh_angles(STEADY_ERRORS, misfits, passes.facts(residuals[misfits.argmin()])))


def _log_likelihood(passes: _Passes, draft: Draft, signals: Floats) -> Floats:
    """Of each [step, angle]. The readings' error is what is left with each step at its best angle."""
    gains = np.exp(constants.PASS_ERROR * np.array([-1.0, 0.0, 1.0]))
    residuals = passes.residuals(draft, gains[:, None, None] * signals).reshape(-1, len(passes.step)).T
    misfits = sum_by(passes.step, residuals**2)
    left = residuals[np.arange(len(residuals)), misfits.argmin(axis=1)[passes.step]]
    variance = max(left @ left, 1e-300) / passes.facts(left)
    scores = -0.5 * misfits.reshape(-1, len(gains), len(ANGLES)) / variance + np.log(PASS_CHANCES)[:, None]
    return np.logaddexp.reduce(scores, axis=1)
