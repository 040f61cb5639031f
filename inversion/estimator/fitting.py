"""Fit the rates, the background and the error model in turn, until they agree.

The background and the rates weigh the rows differently. The background trusts clean air alone, because a
plume's errors persist for many rows and would drag it up. The rates are then fitted to the readings and the
matrix with that background's share taken out of both, so the two are still estimated together.
"""

from dataclasses import dataclass

import numpy as np

from inversion.estimator.background import Curves, Smoother, Wander, build_smoother, lay_curves, learn_wander
from inversion.estimator.clean import find_clean, flicker, local_mean
from inversion.estimator.noise import Noise, learn_growth, spike_weights, working_readings
from inversion.estimator.record import Record
from inversion.least_squares.options import Options
from inversion.least_squares.solvers import minimise

MOST_ROUNDS = 30
LEARNING_ROUNDS = 4  # Noise and wander are then held, as rows that flip in and out of clean air never settle.
TOLERANCE = 1e-3
RESOLUTION = 1e-6  # of the readings' range: the least noise that any sensor is credited with
# For the background, a row in a plume is doubted by this many times the plume's error.
# `python -m validation.rate_constants` shows what changing it does.
DOUBT = 5.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A solution, and the linear system around it.

    `variance` is each row's by the error model, and `trust` is under one for a spike. `distinct` is the
    matrix less what the `smoother` takes for background. `information` and `pull` are the normal equations.
    """

    rates: np.ndarray
    enhancement: np.ndarray
    background: np.ndarray
    residual: np.ndarray
    noise: Noise
    wander: Wander
    curves: Curves
    variance: np.ndarray
    trust: np.ndarray
    weights: np.ndarray
    smoother: Smoother
    distinct: np.ndarray
    information: np.ndarray
    pull: np.ndarray
    converged: bool


def fit_record(
    record: Record, background: str | float, options: Options, active: np.ndarray, start: Fit | None = None
) -> Fit:
    """Fit the `active` columns. `background` is a kind of curve or a known level. `start` is a nearby fit."""
    curves = lay_curves(record, background) if start is None else start.curves
    matrix = record.matrix * record.inside[:, None]
    scale = float(np.ptp(record.observed) or np.abs(record.observed).max() or 1.0)
    if start is None:
        level, enhancement, noise, wander = _first_guess(record, background, RESOLUTION * scale)
    else:
        level, enhancement, noise, wander = start.background, start.enhancement, start.noise, start.wander
    centre = np.median(level) if isinstance(background, str) else background

    for turn in range(MOST_ROUNDS):
        readings, share = working_readings(record, level + enhancement, noise.variance(record, enhancement))
        residual = readings - level - enhancement
        if start is not None or turn > 0:
            floor = noise.floor
            if start is None and turn <= LEARNING_ROUNDS:
                clean, floor = find_clean(record, readings - enhancement, enhancement, RESOLUTION * scale)
                wander = learn_wander(record, readings - enhancement, clean, floor)
            instrument = Noise(floor, 0.0).instrument(record)
            noise = Noise(floor, learn_growth(residual, enhancement * ~record.censored, instrument))
        variance = noise.variance(record, enhancement) / share
        trust = spike_weights(residual, variance)
        weights = trust / variance * record.inside

        clean_weights = share * _clean_weights(record, noise, residual, enhancement)
        smoother = build_smoother(curves, wander, scale, clean_weights)
        columns = np.column_stack([matrix, readings - centre])
        mimicked = smoother(columns)
        distinct = columns - mimicked
        normal = distinct[:, :-1].T @ (weights[:, None] * distinct)
        system = inverse_root(normal[:, :-1]) @ normal
        rates = minimise(system[:, :-1] * active, system[:, -1], 1.0, options).rates

        previous, enhancement = enhancement, matrix @ rates
        level = centre + mimicked[:, -1] - mimicked[:, :-1] @ rates
        allowed = TOLERANCE * (np.abs(enhancement).sum() + np.linalg.norm(noise.instrument(record)))
        settled = bool(np.abs(enhancement - previous).sum() <= allowed)
        if settled and (start is not None or turn >= 2):
            break
    residual = readings - level - enhancement
    linear = (smoother, distinct[:, :-1], normal[:, :-1], normal[:, -1])
    errors = (noise, wander, curves, variance, trust, weights)
    return Fit(rates, enhancement, level, residual, *errors, *linear, settled)


def inverse_root(covariance: np.ndarray) -> np.ndarray:
    """The matrix that whitens a vector with this covariance. It is blind where the covariance is singular."""
    size = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    inverse = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    roots = np.where(values > 1e-10, np.maximum(values, 1e-10) ** -0.5, 0.0)
    return roots[:, None] * vectors.T * inverse


def _clean_weights(record: Record, noise: Noise, residual: np.ndarray, enhancement: np.ndarray) -> np.ndarray:
    """How far each row speaks for the background. Outside the window any excess may be a plume."""
    instrument = noise.instrument(record)
    unexplained = local_mean(record, np.maximum(residual - 2.0 * instrument, 0.0)) * ~record.inside
    plume = noise.plume(enhancement) + flicker(record, residual, instrument) ** 2 + unexplained**2
    # A pooled row has no neighbours in time to judge it by.
    alone = noise.plume(enhancement) + np.maximum(residual - 2.0 * instrument, 0.0) ** 2
    plume = np.where(record.pooled, alone, plume)
    return 1.0 / (instrument**2 + DOUBT**2 * plume)


def _first_guess(
    record: Record, background: str | float, least: float
) -> tuple[np.ndarray, np.ndarray, Noise, Wander]:
    """Start from the readings alone, with errors as large as the plumes, so that none passes for a spike."""
    clean, floor = find_clean(record, record.observed, np.zeros(record.observed.size), least)
    level = np.empty(record.observed.size)
    for rows in record.by_sensor:
        known = rows[clean[rows] | record.censored[rows]] if clean[rows].any() else rows
        level[rows] = np.quantile(record.observed[known], 0.1) if isinstance(background, str) else background
    for rows in record.by_pool if background != 0 else ():
        level[rows] = np.quantile(record.observed[rows], 0.1)
    excess = np.maximum(record.observed - level - 2.0 * floor[record.sensors], 0.0)
    enhancement = local_mean(record, excess) * record.inside
    typical = np.median(enhancement[enhancement > 0]) if enhancement.any() else 0.0
    return (
        level,
        enhancement,
        Noise(floor, float(typical)),
        learn_wander(record, record.observed, clean, floor),
    )
