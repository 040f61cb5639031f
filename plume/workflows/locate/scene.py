"""A guess at the sources and at the model's own errors, and the misfit that judges it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from plume.case import Floats
from plume.dispersion.atmosphere import rotate_wind
from plume.workflows.aligning import PRIOR_SCALE
from plume.workflows.locate import constants
from plume.workflows.locate.readings import Readings
from plume.workflows.locate.region import Region
from plume.workflows.problem import Problem

# Meander sends a little gas every way, so a huge source downwind of the sensors could pass for a broad plume.
# A source is doubted, on the second scale, if under this share of its gas comes with the wind.
WITH_THE_WIND, WITH_THE_WIND_SPREAD = 0.5, 0.1
# The prior is even over the shares of the region. This is the standard deviation of such a share.
SHARE_SPREAD = 12.0**-0.5


@dataclass(frozen=True, eq=False)
class Search:
    """What stays fixed while guesses are compared. The readings are worth so many `independent_errors`."""

    problem: Problem
    region: Region
    readings: Readings
    usual_rate: float
    independent_errors: float
    gusts: sparse.csr_array

    def whiten(self, values: Floats) -> Floats:
        """Discount the errors that sensors share, in evened values given as [..., row]."""
        return values - (self.gusts @ (self.gusts.T @ values.T)).T


@dataclass(frozen=True, eq=False)
class Scene:
    """New sources at `shares` [source, axis] of the region, and `log_rates` [kg/h] of the known and new.

    The rest are in standard deviations of their priors: the errors of the `air` (its direction, σv and σw),
    and each sensor's `gains` and `offsets`.
    """

    shares: Floats
    log_rates: Floats
    air: Floats
    gains: Floats
    offsets: Floats

    def moved(self, step: Floats) -> "Scene":
        """`step` has the order of the fields."""
        parts = (self.shares, self.log_rates, self.air, self.gains, self.offsets)
        steps = np.split(step, np.cumsum([part.size for part in parts])[:-1])
        shares, *rest = (part + each.reshape(part.shape) for part, each in zip(parts, steps, strict=True))
        return Scene(np.clip(shares, 0.0, 1.0), *rest)


def turn_of(problem: Problem, air: Floats) -> float:
    """The angle [rad] added to the wind's direction.

    `air[0]` has a normal prior. It is mapped, quantile for quantile, onto the two-sided exponential prior
    that `invert` has for a vane's error.
    """
    size = -PRIOR_SCALE * (np.log(2.0) + special.log_ndtr(-abs(air[0])))
    return float(np.sign(air[0]) * size * problem.case.model.align_wind)


def in_air(problem: Problem, air: Floats) -> Problem:
    transport = rotate_wind(problem.transport, turn_of(problem, air))
    values = dict(transport.layer.values)
    for name, error in zip(("sigma_v", "sigma_w"), air[1:], strict=True):
        values[name] = values[name] * np.exp(constants.TURBULENCE_ERROR * error)
    return replace(problem, transport=replace(transport, layer=replace(transport.layer, values=values)))


def plumes(search: Search, shares: Floats, air: Floats) -> Floats:
    """What 1 kg/h adds to the readings, as [source, row], from the known sources and then from `shares`."""
    sources = [*search.problem.case.sources, *search.region.sources(search.region.at(shares))]
    return search.readings.sample.responses(in_air(search.problem, air), sources)


def sensed(search: Search, scene: Scene) -> tuple[Floats, Floats]:
    """Each reading's gain, and its offset."""
    gains, offsets = np.exp(constants.SENSOR_ERROR * scene.gains), search.readings.doubt @ scene.offsets
    return gains[search.readings.sensor], offsets[search.readings.sensor]


def residuals(search: Search, scene: Scene, matrix: Floats) -> tuple[Floats, Floats]:
    """The evened readings less the model, and the slope of the scale. `matrix` is the scene's `plumes`."""
    gain, offset = sensed(search, scene)
    modelled, slope = search.readings.even(gain * (np.exp(scene.log_rates) @ matrix) + offset)
    return search.whiten(search.readings.target - modelled), slope


def oversize(search: Search, log_rates: Floats) -> Floats:
    """How far these rates are above the usual one, in standard deviations."""
    return np.maximum(log_rates - np.log(search.usual_rate), 0.0) / constants.RATE_SPREAD


def against_wind(search: Search, shares: Floats, matrix: Floats) -> Floats:
    """In standard deviations, for new sources at these `shares`, whose plumes are `matrix`."""
    share = search.readings.sample.share_with_the_wind(search.region.at(shares), matrix)
    return np.maximum(WITH_THE_WIND - share, 0.0) / WITH_THE_WIND_SPREAD


def misfit(search: Search, residual: Floats) -> float:
    return float(residual @ residual) + search.readings.least_misfit


def cost(search: Search, scene: Scene, matrix: Floats, residual: Floats) -> float:
    """Minus twice the log of the posterior, with the size of the errors unknown. Differences are like χ²."""
    doubted = against_wind(search, scene.shares, matrix[len(search.problem.case.sources) :])
    priors = np.concatenate(
        [oversize(search, scene.log_rates), doubted, scene.air, scene.gains, scene.offsets]
    )
    return float(search.independent_errors * np.log(misfit(search, residual)) + priors @ priors)
