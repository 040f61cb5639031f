"""Fit the wind's direction together with a coarse map, from a moving sensor's passes through the plumes.

A plume seldom follows the logged wind to better than 10°, which smears a hot spot or splits it in several.
But each pass shows where the plumes were just then. Fixed sensors draw no such profile, and do not count.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from inversion.estimator.record import Record, sum_by
from inversion.mapping import constants as solver
from inversion.mapping.drafting import Canvas, Draft, typical_signal
from inversion.mapping.patches import lay_patches
from plume.case import Floats, Indices, Notes
from plume.dispersion.transport import turned
from plume.met.sun import epoch_seconds
from plume.met.turbulence import STEERING_TIME
from plume.progress import track
from plume.workflows.aligning import CLEAR_HIT, PRIOR_SCALE, _independent_rows, _moments
from plume.workflows.cells import Cells, cell_parts, lay_cells, size_for
from plume.workflows.ground import ground_at
from plume.workflows.map import constants
from plume.workflows.map.veering import ANGLES, WANDERS, Veer, bell, follow_veer
from plume.workflows.problem import Problem, pose, responses

COARSE_CELLS = 500
MOST_ROWS = 4000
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
            yield replace(problem, transport=turned(problem.transport, angles))

    def notes(self) -> Notes:
        steady, spread, wander = np.degrees([self.veer.steady, self.spread, self.veer.wander])
        sentence = (
            f"The wind's direction was turned to where the plumes line up: by {round(steady):+d}° "
            f"(±{max(spread, 1):.0f}°) throughout, and by about {wander:.0f}° either way from pass to pass. "
            "Set align_wind = false under [model] to use it as logged."
        )
        return Notes(assumed=(sentence,))


@dataclass(frozen=True, eq=False)
class _Survey:
    """`matrices` is P as [angle, row, cell], and `step` numbers the rows by the wind that they share."""

    record: Record
    matrices: Floats
    step: Indices
    patches: sparse.csc_array
    areas: Floats
    background: str | float

    def matrix(self, chances: Floats) -> Floats:
        """The mean of P over the `chances` of each angle, which are [step, angle], or the same for all."""
        chances = np.broadcast_to(chances, (self.step.max() + 1, len(ANGLES)))
        return np.einsum("ra,arc->rc", chances[self.step].astype(np.float32), self.matrices)

    def draft(self, chances: Floats, previous: Draft | None) -> Draft:
        record = replace(self.record, matrix=self.matrix(chances).astype(float))
        return Canvas(record, self.patches, self.areas, self.background).draft(previous)

    def residuals(self, draft: Draft, signals: Floats) -> Floats:
        """How far the readings are from `signals` [..., row], as square roots, which even out the errors."""
        fit = draft.fit
        offset = 3.0 * fit.noise.instrument(self.record) + solver.STRAY * typical_signal(fit.enhancement)
        excess = np.maximum(fit.residual + fit.enhancement, -offset / 2.0)
        return np.sqrt(excess + offset) - np.sqrt(signals + offset)

    def facts(self, residuals: Floats) -> float:
        return _independent_rows(residuals[np.argsort(self.record.sensors, kind="stable")])


def fit_wind(problem: Problem, cells: Cells, height: float, background: str | float) -> Wind | None:
    """None where the wind is to be used as logged."""
    model, rows = problem.case.model, _moving_rows(problem)
    if model.scheme != "field" or not model.align_wind or len(rows) < LEAST_HITS:
        return None
    seconds = epoch_seconds(problem.case.weather.start)
    minutes = (seconds - seconds[0] + 1e-3) // STEERING_TIME
    surveyed, step = np.unique(minutes[problem.observations.interval[rows]], return_inverse=True)
    survey = _survey(replace(problem, rows=rows, inside=rows >= 0), cells, height, step, background)

    usual = bell(0.0, constants.USUAL_WANDER)
    draft = survey.draft(usual, survey.draft(usual, None))
    if np.sum(draft.fit.enhancement > CLEAR_HIT * draft.fit.noise.instrument(survey.record)) < LEAST_HITS:
        return None
    steady, spread = _steady_error(survey, draft)
    veer, scale = Veer(bell(steady, constants.USUAL_WANDER), steady, constants.USUAL_WANDER), 1.0
    for _ in track(range(ROUNDS), "Fitting the wind", ROUNDS):
        draft = survey.draft(scale * veer.chances, draft)
        signals = survey.matrices @ draft.rates.astype(np.float32)
        if not signals.any():
            return None
        veer = follow_veer(_log_likelihood(survey, draft, signals), veer.steady)
        scale = np.sum(bell(veer.steady, veer.wander) @ signals) / np.sum(veer.chances[step].T * signals)
    if veer.wander == WANDERS[0] and abs(veer.steady) < max(spread, WANDERS[0]):
        return None
    chances = np.tile(bell(veer.steady, veer.wander), (len(minutes), 1))
    known = np.isin(minutes, surveyed)
    chances[known] = veer.chances[np.searchsorted(surveyed, minutes[known])]
    return Wind(replace(veer, chances=chances), spread, scale)


def _moving_rows(problem: Problem) -> Indices:
    """The moving sensors' readings in the window, thinned evenly if they are many."""
    rows, sensor = problem.rows[problem.inside], problem.observations.sensor
    moving = [index for index, each in enumerate(problem.case.sensors) if each.moving]
    stride = max(-(-np.isin(sensor[rows], moving).sum() // MOST_ROWS), 1)
    return np.sort(np.concatenate([rows[:0], *(rows[sensor[rows] == index][::stride] for index in moving)]))


def _survey(problem: Problem, cells: Cells, height: float, step: Indices, background: str | float) -> _Survey:
    cells = lay_cells(cells.area, size_for(cells.area, COARSE_CELLS))
    sources = cell_parts(cells, height, ground_at(problem.case, *cells.centroids.T).elevation)[0].sources
    matrices = np.empty((len(ANGLES), len(problem.rows), len(cells)), np.float32)
    for matrix, angle in zip(matrices, ANGLES, strict=True):
        matrix[:] = responses(
            replace(problem, transport=turned(problem.transport, angle)), sources, problem.rows
        )
    patches = lay_patches(np.column_stack([cells.row, cells.column]), cells.areas)
    return _Survey(pose(problem, []).record, matrices, step, patches, cells.areas, background)


def _steady_error(survey: _Survey, draft: Draft) -> tuple[float, float]:
    """Its mean and deviation. A map shifts to make up for much of it, so each angle gets a map of its own."""
    residuals = []
    for angle in STEADY_ERRORS:
        chances = bell(angle, constants.USUAL_WANDER)
        residuals.append(survey.residuals(draft, survey.matrix(chances) @ survey.draft(chances, draft).rates))
    misfits, fine = np.sum(np.square(residuals), axis=1), np.linspace(*STEADY_ERRORS[[0, -1]], 101)
    curve = np.maximum(CubicSpline(STEADY_ERRORS, misfits / misfits.min())(fine), 0.5)
    score = -0.5 * survey.facts(residuals[misfits.argmin()]) * np.log(curve) - np.abs(fine) / PRIOR_SCALE
    return _moments(fine, np.exp(score - score.max()))


def _log_likelihood(survey: _Survey, draft: Draft, signals: Floats) -> Floats:
    """Of each [step, angle]. The readings' error is what is left with each step at its best angle."""
    gains = np.exp(constants.PASS_ERROR * np.array([-1.0, 0.0, 1.0]))
    residuals = survey.residuals(draft, gains[:, None, None] * signals).reshape(-1, len(survey.step)).T
    misfits = sum_by(survey.step, residuals**2)
    left = residuals[np.arange(len(residuals)), misfits.argmin(axis=1)[survey.step]]
    variance = max(left @ left, 1e-300) / survey.facts(left)
    scores = -0.5 * misfits.reshape(-1, len(gains), len(ANGLES)) / variance + np.log(PASS_CHANCES)[:, None]
    return np.logaddexp.reduce(scores, axis=1)
