"""Improve a scene by damped Gauss-Newton steps."""

from dataclasses import dataclass, replace

import numpy as np

from plume.case import Floats
from plume.workflows.locate import constants
from plume.workflows.locate.gusts import learn_gusts
from plume.workflows.locate.scene import (
    SHARE_SPREAD,
    Scene,
    Search,
    cost,
    in_air,
    misfit,
    oversize,
    plumes,
    residuals,
    sensed,
)
from plume.workflows.problem import with_wind_turned

# For derivatives, and large enough to rise above the rounding in P.
SHARE_NUDGES = np.array([1e-3, 1e-3, 2e-2])
AIR_NUDGE = 0.05
GUST_ANGLE = np.radians(10.0)
SETTLED = 0.05  # fall in the cost
LONGEST_RATE_STEP = 2.0
POLISH_STEPS = 12


@dataclass(frozen=True, eq=False)
class Trial:
    """A scene with its `plumes`, its `residuals` and its `cost`."""

    scene: Scene
    matrix: Floats
    residual: Floats
    slope: Floats
    cost: float


def attempt(search: Search, scene: Scene) -> Trial:
    matrix = plumes(search, scene.shares, scene.air)
    residual, slope = residuals(search, scene, matrix)
    return Trial(scene, matrix, residual, slope, cost(search, scene, matrix, residual))


def descend(search: Search, scene: Scene, steps: int) -> Trial:
    best, damping = attempt(search, scene), 1e-2
    for _ in range(steps):
        slopes = jacobian(search, best) * np.sqrt(search.independent_errors / misfit(search, best.residual))
        stiffness, strain = prior_terms(search, best.scene)
        normal = slopes @ slopes.T + np.diag(stiffness)
        pull = (
            slopes @ best.residual * np.sqrt(search.independent_errors / misfit(search, best.residual))
            - strain
        )
        shares = best.scene.shares.ravel()
        pinned = np.flatnonzero(np.where(pull[: shares.size] > 0, shares >= 1.0, shares <= 0.0))
        normal[pinned, pinned] *= 1e9
        rates = slice(shares.size, shares.size + scene.log_rates.size)
        for _ in range(5):
            step = np.linalg.solve(normal + damping * np.diag(normal.diagonal()), pull)
            step[rates] = np.clip(step[rates], -LONGEST_RATE_STEP, LONGEST_RATE_STEP)
            trial = attempt(search, best.scene.moved(step))
            if trial.cost < best.cost:
                break
            damping = max(8.0 * damping, 1e-2)
        else:
            break
        fall, best, damping = best.cost - trial.cost, trial, damping / 8.0
        if fall < SETTLED:
            break
    return best


def prior_terms(search: Search, scene: Scene) -> tuple[Floats, Floats]:
    """The curvature and the slope of half the prior's cost. Flat priors get the curvature of their width."""
    errors = np.concatenate([scene.air, scene.gains, scene.offsets])
    widths = np.repeat(
        [SHARE_SPREAD, constants.RATE_SPREAD, 1.0], [scene.shares.size, scene.log_rates.size, errors.size]
    )
    strain = [np.zeros(scene.shares.size), oversize(search, scene.log_rates) / constants.RATE_SPREAD, errors]
    return widths**-2.0, np.concatenate(strain)


def jacobian(search: Search, trial: Trial) -> Floats:
    """The evened model's derivatives, as [parameter, row], in the order of the scene's fields."""
    scene, readings = trial.scene, search.readings
    rates, known = np.exp(scene.log_rates), len(search.problem.case.sources)
    total, gain = rates @ trial.matrix, sensed(search, scene)[0]

    nudges = np.where(scene.shares > 0.5, -SHARE_NUDGES, SHARE_NUDGES)
    nudged = (scene.shares[:, None] + nudges[:, None] * np.eye(3)).reshape(-1, 3)
    owners = known + np.arange(nudges.size) // 3
    by_place = plumes(search, nudged, scene.air)[known:] - trial.matrix[owners]
    by_place *= (rates[owners] / nudges.ravel())[:, None]
    by_air = np.zeros((scene.air.size, total.size))
    for index, nudge in enumerate(AIR_NUDGE * np.eye(scene.air.size)):
        by_air[index] = (rates @ plumes(search, scene.shares, scene.air + nudge) - total) / AIR_NUDGE
    own = readings.sensor == np.arange(scene.gains.size)[:, None]
    plume = np.vstack([by_place, rates[:, None] * trial.matrix, by_air, constants.SENSOR_ERROR * own * total])
    return search.whiten(np.vstack([gain * plume, readings.doubt[readings.sensor].T]) * trial.slope)


def without_gusts(search: Search, trial: Trial) -> tuple[Search, Trial]:
    """The search with no shared errors discounted, and the trial as it then stands."""
    search = replace(search, gusts=search.gusts[:, :0])
    trial = attempt(search, trial.scene)
    search = replace(search, independent_errors=search.readings.independent_errors(trial.residual))
    return search, descend(search, trial.scene, POLISH_STEPS)


def swing(search: Search, scene: Scene, angle: float) -> Floats:
    """How the evened model changes when the wind turns by `angle` [rad], as a mean of both ways."""
    problem, sides = in_air(search.problem, scene.air), []
    for turn in (-angle, angle):
        swung = replace(search, problem=with_wind_turned(problem, turn))
        total = np.exp(scene.log_rates) @ plumes(swung, scene.shares, 0.0 * scene.air)
        sides.append(search.readings.even(total)[0])
    return (sides[1] - sides[0]) / 2.0


def relearn(search: Search, trial: Trial) -> Search:
    """The search, with the errors that this trial's residuals show."""
    scene, readings = trial.scene, search.readings
    plain = replace(search, gusts=search.gusts[:, :0])
    residual, slope = residuals(plain, scene, trial.matrix)
    total = np.exp(scene.log_rates) @ trial.matrix
    patterns = np.column_stack([slope * total, swing(search, scene, GUST_ANGLE)])
    interval = search.problem.observations.interval[readings.sample.rows]
    search = replace(search, gusts=learn_gusts(interval, patterns, residual, readings.least_misfit))
    return replace(search, independent_errors=readings.independent_errors(search.whiten(residual)))
