"""The model–data mismatch ε: a shifted gamma likelihood for enhancements, with a gain for each sensor-hour.

An enhancement e with the modelled value m has

    e + c ~ Gamma(mean g m + c, relative error κ),    c = s/κ + ε h,    ln g ~ N(0, τ²).

s is the error of the reading and its background, and h the typical enhancement at that time. So the error is
s in clean air and in proportion to the plume within one, it is skewed upwards, and the fit matches means.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from inversion.data import Data, effective_share, renumber, sum_by, summing
from inversion.hyperparameters import Hyperparameters

CLEAR = 4.0  # An enhancement of this many standard deviations is clear of the noise.
GAIN_SECONDS = 3600.0  # that a sensor's gain lasts, and by which the typical enhancement is measured
FEW_READINGS = 5  # Fewer clear readings than this make for a smaller typical enhancement.
PRIOR_READINGS = 3.0  # the weight of the priors on κ and on the effective sample size
LEAST_RELATIVE_ERROR = 0.02
CORRELATION_SECONDS = 180.0  # the prior's time between independent errors
LOWEST_SHARE = 0.2  # The gamma distribution ends at e = −c, so lower readings are raised to this share of c.
MOST_STEPS, SETTLED = 15, 0.003


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Minus the log likelihood of the `enhancement` [row] in `data`, for any modelled values.

    `deviation` is s, `typical` is h, `relative_error` κ and `gain_error` τ. Rows of one `cell` share a gain.
    Errors come in runs, so a row counts as `weight` of an independent one. In a censored row the enhancement
    is the most that it could be.
    """

    data: Data
    enhancement: np.ndarray
    deviation: np.ndarray
    typical: np.ndarray
    cell: np.ndarray
    relative_error: float
    gain_error: float
    weight: float
    hyperparameters: Hyperparameters

    @cached_property
    def shift(self) -> np.ndarray:
        """c."""
        return self.deviation / self.relative_error + self.hyperparameters.stray_share * self.typical

    @cached_property
    def shifted(self) -> np.ndarray:
        """e + c."""
        return np.maximum(self.enhancement + self.shift, LOWEST_SHARE * self.shift)

    @cached_property
    def clear(self) -> np.ndarray:
        """The rows with gas beyond doubt."""
        return (self.enhancement > CLEAR * self.deviation) & ~self.data.censored

    def take(self, rows: np.ndarray | slice) -> "Likelihood":
        """The likelihood of some of the rows."""
        cell = self.cell[rows]
        parts = (self.enhancement[rows], self.deviation[rows], self.typical[rows], cell - cell.min())
        errors = (self.relative_error, self.gain_error, self.weight, self.hyperparameters)
        return Likelihood(self.data.take(rows), *parts, *errors)

    def ratio(self, modelled: np.ndarray) -> np.ndarray:
        """a = (e + c)/(m + c), for `modelled` [..., row]. A censored row fits any model under its limit."""
        ratio = self.shifted.astype(modelled.dtype) / (modelled + self.shift.astype(modelled.dtype))
        return (
            np.where(self.data.censored, np.minimum(ratio, 1.0), ratio) if self.data.censored.any() else ratio
        )

    def cost(self, modelled: np.ndarray) -> np.ndarray:
        """Each row's weighted half-deviance, (a − 1 − ln a)/κ², which for a high reading tails off."""
        ratio, tail = self.ratio(modelled), self.hyperparameters.tail
        cost = (ratio - 1.0 - np.log(ratio)) / self.relative_error**2
        high = ratio > self._highest
        cost[high] = tail * (1.0 + np.log(cost[high] / tail))
        return self.weight * cost

    @cached_property
    def _highest(self) -> float:
        """The ratio above one at which the tail begins."""
        ratio, target = 1.0, self.hyperparameters.tail * self.relative_error**2
        ratio += np.sqrt(2.0 * target) + target
        for _ in range(6):
            ratio -= (ratio - 1.0 - np.log(ratio) - target) / (1.0 - 1.0 / ratio)
        return float(ratio)

    def robust_weights(self, ratio: np.ndarray) -> np.ndarray:
        """One, or less for a reading in the tail."""
        weights, high = np.ones_like(ratio), ratio > self._highest
        deviance = (ratio[high] - 1.0 - np.log(ratio[high])) / self.relative_error**2
        weights[high] = self.hyperparameters.tail / deviance
        return weights

    def linearised(self, modelled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights and residuals of the least-squares problem that has the cost's slope at `modelled`."""
        ratio, mean = self.ratio(modelled), modelled + self.shift
        weights = self.weight * self.robust_weights(ratio) / (self.relative_error * mean) ** 2
        # Far under its limit, a censored row says nothing of a small change.
        weights[self.data.censored & (modelled < self.enhancement - self.shift * self.relative_error)] *= 1e-3
        return weights, (ratio - 1.0) * mean

    def relearned(self, modelled: np.ndarray) -> "Likelihood":
        """With the κ and the effective sample size that the residuals in the plumes show."""
        prior, ratio = self.hyperparameters.relative_error, self.ratio(modelled)
        share = modelled / (modelled + self.shift) * ~self.data.censored
        deviance = np.minimum(2.0 * (ratio - 1.0 - np.log(ratio)), 2.0 * self.hyperparameters.tail)
        measured = effective_share(self.data, np.sign(ratio - 1.0) * np.sqrt(np.abs(deviance) * share))
        count = share.sum()
        weight = (count * measured + PRIOR_READINGS * _prior_weight(self.data)) / (count + PRIOR_READINGS)
        spread = max(np.sqrt(abs(deviance @ share) / (count + 1e-300)), LEAST_RELATIVE_ERROR)
        error = float(prior * (spread / prior) ** (weight * count / (weight * count + PRIOR_READINGS)))
        gain_error = self.gain_error * error / self.relative_error
        return replace(self, relative_error=error, gain_error=gain_error, weight=float(weight))


def _prior_weight(data: Data) -> float:
    return min(data.step / CORRELATION_SECONDS, 1.0)


def likelihood_of(
    data: Data, enhancement: np.ndarray, deviation: np.ndarray, hyperparameters: Hyperparameters
) -> Likelihood:
    """The likelihood with κ and the effective sample size at their priors."""
    periods, error = data.periods(GAIN_SECONDS), hyperparameters.relative_error
    cell = renumber(periods * (data.sensor.max() + 1) + data.sensor)
    typical = _typical(data, enhancement, (enhancement > CLEAR * deviation) & ~data.censored)
    errors = (error, hyperparameters.gain_error * error, _prior_weight(data))
    return Likelihood(data, enhancement, deviation, typical, cell, *errors, hyperparameters)


def _typical(data: Data, enhancement: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """h: the upper quartile of the clear enhancements in each hour and its neighbours, or among the pools."""
    periods = np.where(data.pooled, 0, data.periods(GAIN_SECONDS, 3) + 3)
    near = np.concatenate([periods[clear] + step for step in (-1, 0, 1)])
    groups = pd.Series(np.tile(enhancement[clear], 3)).groupby(near)
    sizes = groups.quantile(0.75) * np.minimum(groups.size() / FEW_READINGS, 1.0)
    return sizes.reindex(np.arange(periods.max() + 1), fill_value=0.0).to_numpy()[periods]


@dataclass(frozen=True, eq=False)
class Fit:
    """The `rates` and `log_gains` [cell] of least `cost`, and what they give for each row.

    `information` is the rates' Fisher information with the gains free, and `gradient` the slope of the log
    likelihood. Both are for relative changes of the rates.
    """

    rates: np.ndarray
    log_gains: np.ndarray
    cost: float
    modelled: np.ndarray
    information: np.ndarray
    gradient: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the logs of the rates."""
        return _inverse(self.information)


def _inverse(information: np.ndarray) -> np.ndarray:
    return np.linalg.inv(information + np.diag(1e-6 * information.diagonal() + 1e-9))


def fit_rates(
    likelihood: Likelihood,
    columns: np.ndarray,
    rates: np.ndarray,
    others: np.ndarray | float = 0.0,
    log_gains: np.ndarray | None = None,
    steps: int = MOST_STEPS,
) -> Fit:
    """Fit the positive rates of `columns` [row, rate] and the gains by Fisher scoring, from a nearby start.

    `others` is the enhancement from sources that are held. The gains are eliminated from each step by their
    Schur complement, which is diagonal.
    """
    cell, precision = likelihood.cell, max(likelihood.gain_error, 1e-4) ** -2.0
    by_cell, rates = summing(cell), np.maximum(rates, 1e-200)
    log_gains = np.zeros(by_cell.shape[0]) if log_gains is None else log_gains

    def evaluate(rates: np.ndarray, log_gains: np.ndarray) -> tuple[float, np.ndarray]:
        modelled = np.exp(log_gains)[cell] * (columns @ rates + others)
        return float(likelihood.cost(modelled).sum() + precision * log_gains @ log_gains / 2.0), modelled

    cost, modelled = evaluate(rates, log_gains)
    for step in range(steps + 1):
        weights, residual = likelihood.linearised(modelled)
        jacobian = columns * rates * np.exp(log_gains)[cell, None]
        weighted = jacobian * weights[:, None]
        diagonal = by_cell @ (weights * modelled**2) + precision
        cross = by_cell @ (weighted * modelled[:, None])
        gain_step = (by_cell @ (weights * modelled * residual) - precision * log_gains) / diagonal
        information = weighted.T @ jacobian - cross.T @ (cross / diagonal[:, None])
        gradient = weighted.T @ residual - cross.T @ gain_step
        if step == steps:
            break
        change = _bounded_step(information, gradient)
        gain_change = np.clip(gain_step - cross @ change / diagonal, -1.0, 1.0)
        for length in (1.0, 0.4, 0.1):
            trial = (rates * (1.0 + length * change), log_gains + length * gain_change)
            trial_cost, trial_modelled = evaluate(*trial)
            if trial_cost < cost:
                break
        else:
            break
        fall, (rates, log_gains), cost, modelled = cost - trial_cost, trial, trial_cost, trial_modelled
        if fall < SETTLED:
            break
    return Fit(rates, log_gains, cost, modelled, information, gradient)


def _bounded_step(information: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Newton's step in relative rates. One that would fall by over nine tenths stops there."""
    change, free = np.zeros(len(gradient)), np.ones(len(gradient), bool)
    while free.any():
        change[free] = (
            _inverse(information[np.ix_(free, free)]) @ (gradient - information @ (change * ~free))[free]
        )
        if not (falling := change < -0.9).any():
            break
        change[falling], free = -0.9, free & ~falling
    return np.minimum(change, 4.0)


def influence(likelihood: Likelihood, columns: np.ndarray, fit: Fit) -> np.ndarray:
    """How the log of each rate changes with each row's enhancement, as [row, rate]."""
    cell, weights = likelihood.cell, likelihood.linearised(fit.modelled)[0]
    jacobian = columns * fit.rates * np.exp(fit.log_gains)[cell, None]
    diagonal = np.bincount(cell, weights * fit.modelled**2) + max(likelihood.gain_error, 1e-4) ** -2.0
    absorbed = sum_by(cell, jacobian * (weights * fit.modelled)[:, None]) / diagonal[:, None]
    return (jacobian - fit.modelled[:, None] * absorbed[cell]) * weights[:, None] @ fit.covariance


def block_rates(likelihood: Likelihood, matrix: np.ndarray, block: np.ndarray, steps: int = 15) -> np.ndarray:
    """A pilot estimate: every source's rate in each `block` of rows, with no prior and no gains.

    It is the multiplicative update for the gamma likelihood of Févotte, Bertin and Durrieu (2009), Neural
    Computation 21, 793. The result is [block, source].
    """
    by_block, tiny = summing(block), 1e-300
    gas = np.clip(likelihood.enhancement * ~likelihood.data.censored, 0.0, 3.0 * likelihood.shift)
    rates = np.tile((by_block @ gas / (by_block @ matrix.sum(axis=1) + tiny))[:, None], matrix.shape[1])
    for _ in range(steps):
        modelled = np.einsum("rs,rs->r", matrix, rates[block])
        ratio = likelihood.ratio(modelled)
        weights = likelihood.robust_weights(ratio) / (modelled + likelihood.shift)
        weights[likelihood.data.censored & (ratio >= 1.0)] *= 1e-3
        above, below = (
            type(by_block)((each, by_block.indices, by_block.indptr), by_block.shape) @ matrix
            for each in (weights * ratio, weights)
        )
        rates = rates * (above / (below + tiny)) ** 1.5
    return rates
