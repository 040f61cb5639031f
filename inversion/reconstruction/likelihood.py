"""The heavy-tailed likelihood of a sample, with non-detections, misses and false alarms.

It is that of FREAR (De Meutter and Hoffman 2020, J. Environ. Radioact. 218, 106225). Every amount here is
in units of its row's detection limit, which makes the result independent of the units of measurement.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit
from scipy.special import ndtr

ALPHA = 1 / math.pi
BETA = 1.0
NORMALISER = ALPHA**BETA * math.gamma(BETA + 0.5) / (math.sqrt(2 * math.pi) * math.gamma(BETA))
LOG_OFFSET = 1e-6
# Currie's critical level, above which a detection is declared, and the noise of a blank sample.
CRITICAL_LEVEL = 0.5
BLANK_NOISE = CRITICAL_LEVEL / 1.645
# With both the sample and the prediction above this, a false alarm is ruled out.
CLEAR_DETECTION = 5 * CRITICAL_LEVEL
LEAST_UNDETECTED = 0.01
NOMINAL_MODEL_ERROR = 0.5
# The model's error is a share of the sample, or of this many detection limits if that is more.
ERROR_FLOORS = {"log": 8.0, "linear": 4.0}

# The integrals depend on the prediction m alone, so they are tabulated at m = exp(STRETCH sinh(n STEP)),
# which spans 1e-9 to 1e10 and is finest near 1. They jump at m = 1, so that node appears twice.
STRETCH = 3.0
STEP = 0.01
NODES_BELOW = 264
NODES_ABOVE = 274
_NODES = STRETCH * np.sinh(STEP * np.r_[-NODES_BELOW:1, : NODES_ABOVE + 1])
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Call it with predictions [trial, observation] and factors [trial] for each trial's log-likelihood.

    A factor multiplies the model errors in the density of a detected value. The chances of a miss and of a
    false alarm keep the errors as built: they depend on the floor of the error, so that every blank sample
    far from the plume would otherwise suggest that the fields are good.
    """

    observed: np.ndarray
    uncertainties: np.ndarray
    model_scales: np.ndarray
    false_alarms: np.ndarray
    tables: np.ndarray
    logarithmic: bool

    def __call__(self, predicted: np.ndarray, factors: np.ndarray) -> np.ndarray:
        scales = np.hypot(self.uncertainties, factors[:, None] * self.model_scales)
        return _sum_rows(predicted, self.observed, scales, self.false_alarms, self.tables, self.logarithmic)


def build_likelihood(
    observed: np.ndarray, uncertainties: np.ndarray, model_errors: np.ndarray, form: str
) -> Likelihood:
    """Tabulate the likelihood of a set of samples.

        s² = u² + (r·max(y, floor))²

    s is the scale of `density`. The floor is 8 detection limits in the "log" form, and 4 in the "linear".

    Parameters
    ----------
    observed
        y [detection limits], as [observation]. 0 is a non-detection.
    uncertainties
        u [detection limits], one standard deviation of each.
    model_errors
        r, the relative error of each sample's field.
    form
        "log" or "linear".

    Returns
    -------
    Likelihood
        A function of predictions, in the same units.

    References
    ----------
    .. [1] De Meutter and Hoffman (2020), J. Environ. Radioact. 218, 106225.
    """
    logarithmic = form == "log"
    model_scales = model_errors * np.maximum(observed, ERROR_FLOORS[form])
    scales = np.hypot(uncertainties, model_scales)
    tables = [_table(*row, logarithmic) for row in zip(observed > 0, scales, model_scales, strict=True)]
    blank = ndtr(-observed / BLANK_NOISE)
    false_alarms = (ndtr((CRITICAL_LEVEL - observed) / BLANK_NOISE) - blank) / (1 - blank)
    return Likelihood(observed, uncertainties, model_scales, false_alarms, np.array(tables), logarithmic)


def density(true: np.ndarray, predicted: np.ndarray, scale: float, logarithmic: bool) -> np.ndarray:
    """The density of the true value given the prediction: a Student t in the value or in its logarithm.

        p = N/(w·(α + z²/2)^(β + ½)),   α = 1/π,  β = 1
        linear:       w = s,            z = (c − m)/w
        logarithmic:  w = ln(1 + s/c),  z = ln(c/m)/w

    N normalises the linear form over all c. In the logarithmic form 1e-6 is first added to c and m.

    Parameters
    ----------
    true, predicted
        c and m [detection limits], in shapes that broadcast.
    scale
        s [detection limits].
    logarithmic
        Which form to use.

    Returns
    -------
    np.ndarray
        p.

    References
    ----------
    .. [1] De Meutter and Hoffman (2020), J. Environ. Radioact. 218, 106225.
    """
    if logarithmic:
        width = np.log1p(scale / (true + LOG_OFFSET))
        miss = np.log((true + LOG_OFFSET) / (predicted + LOG_OFFSET)) / width
        return NORMALISER / (width * (ALPHA + miss * miss / 2) ** (BETA + 0.5))
    miss = (true - predicted) / scale
    return NORMALISER / (scale * (ALPHA + miss * miss / 2) ** (BETA + 0.5))


_density: Any = njit(cache=True)(density)  # the same formula, for scalars


@lru_cache(maxsize=256)
def _table(detected: bool, scale: float, model_scale: float, logarithmic: bool) -> np.ndarray:
    """At each node, the log of the chance of no true signal (for a detection) or of a non-detection."""
    predicted = np.exp(_NODES) if detected else np.maximum(np.exp(_NODES), LEAST_UNDETECTED)
    low = np.arange(_NODES.size) <= NODES_BELOW
    reach = 100 * model_scale
    lower = np.where(low, 0, np.maximum(0, predicted - reach))
    upper = np.where(low, 10, np.maximum(10, predicted + np.minimum(10 * predicted, reach)))
    column = predicted[:, None]
    true, weights = _quadrature(column, scale, lower[:, None], upper[:, None])
    whole = (weights * density(true, column, scale, logarithmic)).sum(axis=1)
    if detected:
        true, weights = _quadrature(column, scale, 0.0, CRITICAL_LEVEL)
        part = density(true, column, scale, logarithmic)
    else:
        true, weights = _quadrature(column, model_scale, 0.0, 10.0)
        part = ndtr((CRITICAL_LEVEL - true) / BLANK_NOISE) * density(true, column, model_scale, logarithmic)
    return np.log((weights * part).sum(axis=1) / whole)


def _quadrature(
    peaks: np.ndarray, width: float, lower: np.ndarray | float, upper: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights, on panels that shrink towards each peak and towards zero."""
    near_peak = peaks + width * np.array([-200, -25, -5, -1, 0, 1, 5, 25, 200])
    near_zero = np.array([0, 1e-4, 3e-3, 0.05, 0.4, 1, 2, np.inf]) + np.zeros_like(peaks)
    breaks = np.sort(np.clip(np.hstack([near_peak, peaks * [0.01, 0.2, 5], near_zero]), lower, upper))
    half = np.diff(breaks)[..., None] / 2
    points = breaks[:, :-1, None] + half * (1 + _POINTS)
    return points.reshape(len(peaks), -1), (half * _WEIGHTS).reshape(len(peaks), -1)


@njit(cache=True)
def _look_up(table: np.ndarray, predicted: float) -> float:
    """Interpolate in ln m. Past the last node the integrals follow a power law."""
    position = math.log(predicted) if predicted > 0 else -math.inf
    if position <= _NODES[0]:
        return table[0]
    node = NODES_BELOW + math.floor(math.asinh(position / STRETCH) / STEP)
    node = min(node + 1, table.size - 2) if position >= 0 else min(max(node, 0), NODES_BELOW - 1)
    share = (position - _NODES[node]) / (_NODES[node + 1] - _NODES[node])
    return table[node] + share * (table[node + 1] - table[node])


@njit(cache=True)
def _log_row(
    predicted: float, observed: float, scale: float, false_alarm: float, table: np.ndarray, logarithmic: bool
) -> float:
    if observed == 0:
        return _look_up(table, predicted)
    likelihood = _density(observed, predicted, scale, logarithmic)
    if min(observed, predicted) <= CLEAR_DETECTION:
        no_signal = math.exp(_look_up(table, predicted))
        likelihood = likelihood * max(1 - no_signal, 0) + false_alarm * no_signal
    return math.log(max(likelihood, 1e-300))


@njit(cache=True)
def _sum_rows(
    predicted: np.ndarray,
    observed: np.ndarray,
    scales: np.ndarray,
    false_alarms: np.ndarray,
    tables: np.ndarray,
    logarithmic: bool,
) -> np.ndarray:
    totals = np.zeros(len(predicted))
    for trial in range(len(predicted)):
        for row in range(observed.size):
            totals[trial] += _log_row(
                predicted[trial, row],
                observed[row],
                scales[trial, row],
                false_alarms[row],
                tables[row],
                logarithmic,
            )
    return totals
