"""Estimate how far the logged wind direction is from the one that the plumes follow.

A vane set to magnetic north, or a mast in a wake, is often 10° out. A sensor at a plume's edge then reads
several times more or less than the model says.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from inversion.estimator.fitting import Fit
from plume.case import Floats, Indices
from plume.workflows.posing import Posed, per_row
from plume.workflows.problem import Problem, responses, with_wind_turned

ANGLES = np.radians(np.arange(-30.0, 31.0, 5.0))
# Most vanes are within a few degrees, and some are far out, so the prior falls exponentially on this scale.
# `python -m validation.rate_constants` shows what changing it does.
PRIOR_SCALE = np.radians(10.0)
LEAST_TURN = np.radians(1.0)
MOST_ROWS = 20_000
CLEAR_HIT = 5.0  # times a sensor's noise
LEAST_HITS = 5


@dataclass(frozen=True)
class Alignment:
    """Add `angle` ± `spread` [rad] to the wind's direction. That doubt is `rate_error` in log rate."""

    angle: float = 0.0
    spread: float = 0.0
    rate_error: float = 0.0


def align_wind(problem: Problem, posed: Posed, fit: Fit) -> Alignment:
    """Weigh each angle by how well the sources then explain the enhancement above `fit`'s background."""
    rows = _sample(problem.rows[problem.inside])
    observations = problem.observations
    floor = per_row(problem, posed, fit.noise.instrument(posed.record), rows)
    excess = observations.value[rows] / observations.unit.scale - per_row(
        problem, posed, fit.background, rows
    )
    hits = excess[excess > CLEAR_HIT * floor]
    if len(hits) < LEAST_HITS:
        return Alignment()
    # Square roots even out errors that grow with the signal.
    offset = 3.0 * floor
    roots = np.sqrt(np.clip(excess, -offset / 2.0, _spike_level(hits, fit)) + offset)

    rates, residuals, caught = [], [], []
    for angle in ANGLES:
        turned_problem = with_wind_turned(problem, angle)
        matrix = responses(turned_problem, problem.case.sources, rows)
        rates.append(_match_roots(matrix, roots, offset))
        residuals.append(roots - np.sqrt(matrix @ rates[-1] + offset))
        caught.append(matrix.sum(axis=0))
    misfits = np.sum(np.square(residuals), axis=1) + 1e-12 * offset.sum()
    best = int(np.argmin(misfits))
    facts = independent_rows(residuals[best][np.argsort(observations.sensor[rows], kind="stable")])
    fine, weights = weigh_angles(ANGLES, misfits, facts)
    angle, spread = moments(fine, weights)
    signal = np.interp(fine, ANGLES, np.log(np.maximum(np.array(caught) @ rates[best], 1e-300)))
    worthwhile = abs(angle) >= max(LEAST_TURN, spread)
    return Alignment(angle if worthwhile else 0.0, spread, moments(signal, weights)[1])


def weigh_angles(angles: Floats, misfits: Floats, facts: float) -> tuple[Floats, Floats]:
    """Finer angles and their posterior weights, from sums of squares worth so many independent `facts`."""
    fine = np.linspace(angles[0], angles[-1], 601)
    # A spline through a nearly perfect fit can dip below zero.
    curve = np.maximum(CubicSpline(angles, misfits / misfits.min())(fine), 0.5)
    score = -0.5 * facts * np.log(curve) - np.abs(fine) / PRIOR_SCALE
    return fine, np.exp(score - score.max())


def _spike_level(hits: Floats, fit: Fit) -> float:
    """Readings are capped here, so that a few spikes cannot decide the angle."""
    return float(max(np.quantile(hits, 0.5), min(np.quantile(hits, 0.95), 2.0 * fit.enhancement.max())))


def independent_rows(residuals: Floats) -> float:
    """How many independent normal errors these are worth, given that they come in runs and in bursts."""
    squares = residuals**2
    if not squares.any():
        return float(len(residuals))
    correlation = np.clip(residuals[1:] @ residuals[:-1] / squares.sum(), 0.0, 0.99)
    even = min(3.0 * squares.sum() ** 2 / np.sum(squares**2), len(residuals))  # 3 is a normal's kurtosis.
    return float(even * (1.0 - correlation) / (1.0 + correlation))


def _sample(rows: Indices) -> Indices:
    """Runs of neighbouring rows, spread over the window, which share their weather and so fill quickly."""
    return rows[np.arange(len(rows)) // 100 % -(-len(rows) // MOST_ROWS) == 0]


def _match_roots(matrix: Floats, roots: Floats, offset: Floats) -> Floats:
    """The non-negative rates that best match `roots` with √(matrix @ rates + offset)."""
    totals = matrix.sum(axis=0)
    reached = totals > 1e-300
    # As shares, the numbers fit single precision, which is several times quicker here.
    size = np.sum(roots**2)
    shares = matrix.T[reached] / totals[reached, None]
    shares = np.where(shares > 1e-15, shares, 0.0).astype(np.float32, order="C")
    target, floor = (roots / np.sqrt(size)).astype(np.float32), (offset / size).astype(np.float32)
    caught = np.full(len(shares), 1.0 / len(totals), np.float32)
    for _ in range(100):
        caught = np.maximum(caught * (shares @ (target / np.sqrt(caught @ shares + floor))) ** 2, 1e-15)
    rates = np.zeros(len(totals))
    rates[reached] = size * caught / totals[reached]
    return rates


def moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
