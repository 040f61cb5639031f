"""What the analyses that estimate rates return."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inversion.least_squares.intervals import Sum
from plume.analysis.gauges import RowUnits
from plume.analysis.problem import KG_PER_HOUR, Problem
from plume.case import Floats, Indices, Mask, Notes, Times


@dataclass(frozen=True)
class Rate:
    """In kg/s, and NaN if unseen."""

    name: str
    rate: float
    lower: float
    upper: float
    status: str


@dataclass(frozen=True, eq=False)
class Fitted:
    """The window's observations, and the model with its background, in the SI form of their unit.

    Where some rows are gauges' samples, `units` says how to report each row.
    """

    time: Times
    sensor: Indices
    interval: Indices
    observed: Floats
    modelled: Floats
    background: Floats
    used: Mask
    units: RowUnits | None = None


@dataclass(frozen=True, eq=False)
class Inversion:
    """`rates` are the sources', the sums of ambiguous ones, and the total of those not `left_out`.

    `cause` says why they are unreliable, if they are.
    """

    start: np.datetime64
    end: np.datetime64
    rates: tuple[Rate, ...]
    left_out: tuple[str, ...]
    fit: Fitted
    diagnostics: Mapping[str, Any]
    notes: Notes
    cause: str | None = None


def as_rate(name: str, found: Sum) -> Rate:
    """From the estimator's kg/h."""
    rate, lower, upper = (KG_PER_HOUR * end for end in (found.rate, found.lower, found.upper))
    return Rate(name, rate, lower, upper, found.status)


def beside_readings(problem: Problem, modelled: Floats, background: Floats, used: Mask) -> Fitted:
    """Set the model's values for the problem's `shown` rows beside those observations."""
    readings = problem.observations
    # A slice shares the memory of a long record, where indices would copy it.
    rows = slice(None) if len(problem.shown) == len(readings) else problem.shown
    where = (readings.time[rows], readings.sensor[rows], readings.interval[rows])
    units = problem.gauges.labels(problem.shown) if problem.gauges else None
    return Fitted(*where, readings.value[rows], modelled, background, used, units)


def fitted_readings(problem: Problem, background: Floats, enhancement: Floats) -> Fitted:
    """The same from values in the observations' unit. A row whose `enhancement` is NaN was not used."""
    scale = problem.observations.unit.scale
    return beside_readings(
        problem, (background + enhancement) * scale, background * scale, np.isfinite(enhancement)
    )
