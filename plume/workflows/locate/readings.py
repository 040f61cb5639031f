"""The readings that the search matches: enhancements, on a scale that evens out their errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inversion.estimator.background import wander_time
from inversion.estimator.fitting import Fit
from inversion.estimator.record import Record
from plume.case import Floats, Indices
from plume.workflows.gauge_search import bounded_background
from plume.workflows.locate import constants
from plume.workflows.locate.sample import Sample
from plume.workflows.posing import Posed, per_row
from plume.workflows.problem import Problem

HIT = 3.0  # times the noise
# Beyond this many times the usual enhancement errors grow in proportion, so that no spike decides.
KNEE = 2.0
# The model is never trusted to match the evened readings more closely than this share.
CLOSEST_MATCH = 0.03


@dataclass(frozen=True, eq=False)
class Readings:
    """The `excess` of the `sample` over the background, in the observations' unit, with its `noise`.

    `sensor` numbers their sensors from 0, and `doubt` is the root of their backgrounds' covariance.
    `usual` is a typical excess in a plume.
    """

    sample: Sample
    sensor: Indices
    excess: Floats
    noise: Floats
    doubt: Floats
    usual: float

    def even(self, values: Floats) -> tuple[Floats, Floats]:
        """Enhancements, as [..., row], in units of their error; and the slope of that scale.

        It is the integral of 1/σ, where σ² = noise² + growth · enhancement as in the estimator.
        """
        growth = constants.SCATTER**2 * self.usual
        deviation = np.sqrt(self.noise**2 + growth * np.maximum(values, 0.0))
        knee = 2.0 * np.sqrt(KNEE) / constants.SCATTER
        scaled = 2.0 * values / (deviation + self.noise) / knee
        root = np.sqrt(1.0 + scaled**2)
        return knee * np.arcsinh(scaled), 1.0 / (deviation * root)

    @cached_property
    def target(self) -> Floats:
        return self.even(np.maximum(self.excess, -HIT * self.noise))[0]

    @property
    def caught(self) -> float:
        """The sum of the enhancements that stand above the noise."""
        return max(float(np.maximum(self.excess - self.noise, 0.0).sum()), self.usual)

    @cached_property
    def least_misfit(self) -> float:
        return CLOSEST_MATCH**2 * float(self.target @ self.target) + 1e-9

    def independent_errors(self, residual: Floats) -> float:
        """How many independent errors these residuals are worth: a few carry most, and they come in runs."""
        squares = residual**2 + self.least_misfit / len(residual)
        count = min(3.0 * squares.sum() ** 2 / np.sum(squares**2), len(residual))  # A normal's kurtosis is 3.
        order = np.argsort(self.sensor, kind="stable")
        series, same = residual[order], np.diff(self.sensor[order]) == 0
        memory = np.clip(np.sum(series[1:] * series[:-1] * same) / squares.sum(), 0.0, 0.9)
        return float(count * (1.0 - memory) / (1.0 + memory))


def take_readings(problem: Problem, posed: Posed, fit: Fit, sample: Sample) -> Readings:
    """The sample's readings, above the background of `fit`."""
    observations, record = problem.observations, posed.record
    rows, weights = sample.observed.rows, sample.observed.weights
    background = bounded_background(problem, rows, per_row(problem, posed, fit.background, rows))
    excess = weights @ (observations.value[rows] / observations.unit.scale - background)
    merged = posed.merged[np.searchsorted(problem.rows, sample.rows)]
    # The record and the sample each average their own number of observations.
    averaged = np.bincount(posed.merged)[merged] * weights.power(2).sum(axis=1)
    instrument = fit.noise.instrument(record)[merged] * np.sqrt(averaged)
    wander = (fit.wander.shared + fit.wander.own[record.sensors[merged]]) * wander_time(record)
    noise = np.sqrt(instrument**2 + 0.25 * wander * fit.smoother.wanders)
    present, sensor = np.unique(record.sensors[merged], return_inverse=True)
    doubt = _background_doubt(record, fit, present)
    readings = Readings(sample, sensor, excess, noise, doubt, HIT * float(np.median(noise)))
    hits = excess[excess > HIT * noise]
    if not len(hits):
        return readings
    usual = np.quantile(
        hits, 0.5, weights=np.sqrt(np.minimum(hits, np.quantile(hits, 0.9))), method="inverted_cdf"
    )
    return replace(readings, usual=float(usual), noise=np.hypot(noise, constants.FRINGE * usual))


def _background_doubt(record: Record, fit: Fit, sensors: Indices) -> Floats:
    """The root of the covariance of these sensors' mean backgrounds, much of which they share."""
    means = (record.sensors[:, None] == sensors) & record.inside[:, None]
    means = means / means.sum(axis=0)
    # The background is also unsure by as much of the modelled gas as it could have passed for.
    mimicked = fit.smoother(fit.enhancement[:, None])[:, 0] @ means
    values, vectors = np.linalg.eigh(means.T @ fit.smoother.covariance(means) + np.outer(mimicked, mimicked))
    return vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
