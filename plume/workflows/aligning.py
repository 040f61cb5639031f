"""Estimate how far the logged wind direction is from the one that the plumes follow.

A vane set to magnetic north, or a mast in a wake, is often 10° out. A sensor at a plume's edge then reads
several times more or less than the model says.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from inversion.estimator.fitting import Fit
from plume.case import Floats, Indices
from plume.dispersion.transport import turned
from plume.workflows.problem import Posed, Problem, per_row, responses

ANGLES = np.radians(np.arange(-25.0, 26.0, 5.0))
PRIOR_SPREAD = np.radians(7.0)
LEAST_TURN = np.radians(1.0)
MOST_ROWS = 20_000
# Misfits come in runs, so this many rows count as one.
ROWS_PER_FACT = 5.0


@dataclass(frozen=True)
class Alignment:
    """Add `angle` ± `spread` [rad] to the wind's direction. That doubt moves the rates by the share `rate_error`."""

    angle: float = 0.0
    spread: float = 0.0
    rate_error: float = 0.0


def align_wind(problem: Problem, posed: Posed, fit: Fit) -> Alignment:
    """Weigh each angle by how well the case's sources then explain the enhancement above `fit`'s background."""
    rows = _sample(problem.rows[problem.inside])
    observations = problem.observations
    floor = per_row(problem, posed, fit.noise.instrument(posed.record), rows)
    excess = observations.value[rows] / observations.unit.scale - per_row(
        problem, posed, fit.background, rows
    )
    if np.mean(excess > 5.0 * floor) * len(rows) < ROWS_PER_FACT:
        return Alignment()
    # Square roots even out errors that grow with the signal, and the cap keeps a few spikes from deciding.
    offset = 3.0 * floor
    roots = np.sqrt(np.clip(excess, -offset / 2.0, np.quantile(excess[excess > 5.0 * floor], 0.95)) + offset)

    rates, misfits, facts, caught = [], [], [], []
    for angle in ANGLES:
        matrix = responses(
            replace(problem, transport=turned(problem.transport, angle)), problem.case.sources, rows
        )
        rates.append(_match_roots(matrix, roots, offset))
        squares = (roots - np.sqrt(matrix @ rates[-1] + offset)) ** 2 + 1e-12 * offset
        misfits.append(np.log(squares.sum()))
        facts.append(
            squares.sum() ** 2 / np.sum(squares**2) * 3.0 / ROWS_PER_FACT
        )  # 3 is a normal's kurtosis.
        caught.append(matrix.sum(axis=0))

    best, fine = int(np.argmin(misfits)), np.linspace(ANGLES[0], ANGLES[-1], 501)
    # The misfit is smooth in the angle where its logarithm, near a perfect fit, is not.
    curve = np.maximum(CubicSpline(ANGLES, np.exp(misfits - misfits[best]))(fine), 0.5)
    score = -0.5 * facts[best] * np.log(curve) - 0.5 * (fine / PRIOR_SPREAD) ** 2
    weights = np.exp(score - score.max())
    angle, spread = _moments(fine, weights)
    signal = np.interp(fine, ANGLES, np.log(np.maximum(np.array(caught) @ rates[best], 1e-300)))
    return Alignment(angle if abs(angle) >= LEAST_TURN else 0.0, spread, _moments(signal, weights)[1])


def _sample(rows: Indices) -> Indices:
    """Runs of neighbouring rows, spread over the window, which share their weather and so fill quickly."""
    return rows[np.arange(len(rows)) // 100 % -(-len(rows) // MOST_ROWS) == 0]


def _match_roots(matrix: Floats, roots: Floats, offset: Floats) -> Floats:
    """The non-negative rates that best match `roots` with √(matrix @ rates + offset), by scaling each in turn."""
    totals = np.maximum(matrix.sum(axis=0), 1e-300)
    rates = np.where(totals > 1e-300, np.sum(roots**2) / totals / len(totals), 0.0)
    for _ in range(100):
        rates *= ((roots / np.sqrt(matrix @ rates + offset)) @ matrix / totals) ** 2
    return rates


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
