"""The model–data mismatch ε: a shifted gamma likelihood for enhancements, with a gain for each sensor-hour.

An enhancement e with the modelled value m has

    e + c ~ Gamma(mean g m + c, relative error κ),    c = s/κ + ε h,    ln g ~ N(0, τ²).

s is the error of the reading and its background, and h the typical enhancement at that time. So the error is
s in clean air and in proportion to the plume within one, it is skewed upwards, and the fit matches means.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from inversion.data import Data, effective_share, renumber, sum_by
from inversion.hyperparameters import Hyperparameters

CLEAR = 4.0  # An enhancement of this many standard deviations is clear of the noise.
GAIN_SECONDS = 3600.0  # that a sensor's gain lasts, and by which the typical enhancement is measured
FEW_READINGS = 5  # Fewer clear readings than this make for a smaller typical enhancement.
PRIOR_READINGS = 3.0  # the weight of the priors on κ and on the effective sample size
LEAST_RELATIVE_ERROR = 0.02
CORRELATION_SECONDS = 180.0  # the prior's time between independent errors
LOWEST_SHARE = 0.2  # The gamma distribution ends at e = −c, so lower readings are raised to this share of c.
MOST_STEPS, SETTLED = 15, 0.05


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Minus the log likelihood of the `enhancement` [row] in `data`, for any modelled values.

    `deviation` is s, `typical` is h and `relative_error` κ. Rows of one `cell` share a gain.
    Errors come in runs, so a row counts as `weight` of an independent one. In a censored row the enhancement
    is the most that it could be.
    """

    data: Data
    enhancement: np.ndarray
    deviation: np.ndarray
    typical: np.ndarray
    cell: np.ndarray
    relative_error: float
    weight: float
    hyperparameters: Hyperparameters

    @property
    def gain_error(self) -> float:
        """τ."""
        return self.hyperparameters.gain_error * self.relative_error

    @cached_property
    def shift(self) -> np.ndarray:
        """The shift of the gamma distribution in each row, in the observations' unit.

            c = s/κ + ε·h

        s is the `deviation`, h the `typical` enhancement and ε the `misplaced_share`. So the error is s in
        clean air, and κ times the modelled value well within a plume.

        References
        ----------
        .. [1] docs/estimation.md, equation 3.
        """
        return self.deviation / self.relative_error + self.hyperparameters.misplaced_share * self.typical

    @cached_property
    def shifted(self) -> np.ndarray:
        """e + c."""
        return np.maximum(self.enhancement + self.shift, LOWEST_SHARE * self.shift)

    @cached_property
    def clear(self) -> np.ndarray:
        """The rows with gas beyond doubt. A value that is held counts once."""
        return (self.enhancement > CLEAR * self.deviation) & ~self.data.censored & ~self.data.held

    def take(self, rows: np.ndarray | slice) -> "Likelihood":
        """The likelihood of some of the rows."""
        cell = self.cell[rows]
        parts = (self.enhancement[rows], self.deviation[rows], self.typical[rows], cell - cell.min())
        errors = (self.relative_error, self.weight, self.hyperparameters)
        return Likelihood(self.data.take(rows), *parts, *errors)

    def ratio(self, modelled: np.ndarray) -> np.ndarray:
        """The shifted reading over the shifted model.

            a = (e + c)/(m + c)

        Parameters
        ----------
        modelled
            m ≥ 0 in the observations' unit, as [..., row].

        Returns
        -------
        np.ndarray
            a > 0, of the same shape and precision. It is at most 1 in a censored row, which so fits any model
            under its limit.

        References
        ----------
        .. [1] docs/estimation.md, equation 4.
        """
        shifted, shift = (each.astype(modelled.dtype, copy=False) for each in (self.shifted, self.shift))
        ratio = modelled + shift
        np.divide(shifted, ratio, out=ratio)
        if self.data.censored.any():
            np.minimum(ratio, 1.0, out=ratio, where=self.data.censored)
        return ratio

    def cost(self, modelled: np.ndarray) -> np.ndarray:
        """Minus the log likelihood of each row, from that of a perfect fit.

            w·ψ(d),   d = (a − 1 − ln a)/κ²

        ψ(d) = d, but for a high reading with d over the `tail` T it is T·(1 + ln(d/T)).

        Parameters
        ----------
        modelled
            m ≥ 0 in the observations' unit, as [..., row].

        Returns
        -------
        np.ndarray
            Zero or more, of the same shape.

        References
        ----------
        .. [1] docs/estimation.md, equation 4.
        """
        ratio, tail = self.ratio(modelled), self.hyperparameters.tail
        high, cost = np.flatnonzero(ratio > self.highest_ratio), np.log(ratio)
        ratio -= 1.0  # In place, as most of a fit's time is spent here.
        np.subtract(ratio, cost, out=cost)
        cost *= self.weight / self.relative_error**2
        np.put(cost, high, self.weight * tail * (1.0 + np.log(cost.take(high) / (self.weight * tail))))
        return cost

    @cached_property
    def highest_ratio(self) -> float:
        """The ratio above one at which the tail begins."""
        ratio, target = 1.0, self.hyperparameters.tail * self.relative_error**2
        ratio += np.sqrt(2.0 * target) + target
        for _ in range(6):
            ratio -= (ratio - 1.0 - np.log(ratio) - target) / (1.0 - 1.0 / ratio)
        return float(ratio)

    def robust_weights(self, ratio: np.ndarray) -> np.ndarray:
        """The slope of the tail ψ, by which reweighted least squares discounts a spike.

            ψ′(d) = min(T/d, 1)

        Parameters
        ----------
        ratio
            a, from `ratio`.

        Returns
        -------
        np.ndarray
            From 0 to 1, and 1 for any reading under the model.

        References
        ----------
        .. [1] docs/estimation.md, equation 4.
        """
        weights, high = np.ones_like(ratio), ratio > self.highest_ratio
        deviance = (ratio[high] - 1.0 - np.log(ratio[high])) / self.relative_error**2
        weights[high] = self.hyperparameters.tail / deviance
        return weights

    def linearised(self, modelled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least-squares problem that has the cost's slope, and its Fisher information, at a model.

            Ω = w·ψ′(d)/(κ·(m + c))²,   residual = (a − 1)·(m + c)

        Parameters
        ----------
        modelled
            m ≥ 0 in the observations' unit, as [row].

        Returns
        -------
        weights, residual : np.ndarray
            Ω in that unit to the power −2, and the residual in that unit.
        """
        ratio, mean = self.ratio(modelled), modelled + self.shift
        weights = self.weight * self.robust_weights(ratio) / (self.relative_error * mean) ** 2
        # Far under its limit, a censored row says nothing of a small change.
        weights[self.data.censored & (modelled < self.enhancement - self.shift * self.relative_error)] *= 1e-3
        return weights, (ratio - 1.0) * mean

    def relearned(self, modelled: np.ndarray) -> "Likelihood":
        """The likelihood with the κ and w that the residuals in the plumes show.

            κ = κ₀·(√⟨2·κ²·d⟩/κ₀)^(n/(n + 3))

        The mean weighs each row by m/(m + c), and n is the effective sample size of those rows. w is
        `effective_share`, pooled with its prior likewise.

        Parameters
        ----------
        modelled
            The fitted enhancement m, as [row].
        """
        prior, ratio = self.hyperparameters.relative_error, self.ratio(modelled)
        share = modelled / (modelled + self.shift) * ~self.data.censored
        deviance = np.minimum(2.0 * (ratio - 1.0 - np.log(ratio)), 2.0 * self.hyperparameters.tail)
        measured = effective_share(self.data, np.sign(ratio - 1.0) * np.sqrt(np.abs(deviance) * share))
        count = share.sum()
        weight = (count * measured + PRIOR_READINGS * _prior_weight(self.data)) / (count + PRIOR_READINGS)
        spread = max(np.sqrt(abs(deviance @ share) / (count + 1e-300)), LEAST_RELATIVE_ERROR)
        count *= max(weight, 0.1)  # The size of the errors is known better than their mean.
        error = float(prior * (spread / prior) ** (count / (count + PRIOR_READINGS)))
        return replace(self, relative_error=error, weight=float(weight))


def _prior_weight(data: Data) -> float:
    return min(data.step / CORRELATION_SECONDS, 1.0)


def likelihood_of(
    data: Data, enhancement: np.ndarray, deviation: np.ndarray, hyperparameters: Hyperparameters
) -> Likelihood:
    """The likelihood of some enhancements, with κ and the effective sample size at their priors.

    Parameters
    ----------
    data
        The rows' times and sensors, which set the hours that share a gain.
    enhancement
        e = y − Bβ in the observations' unit, as [row].
    deviation
        s > 0, the standard deviation of e in clean air.
    hyperparameters
        They give κ₀.

    References
    ----------
    .. [1] docs/estimation.md, equation 3.
    """
    periods, error = data.periods(GAIN_SECONDS), hyperparameters.relative_error
    cell = renumber(periods * (data.sensor.max() + 1) + data.sensor)
    typical = _typical(data, enhancement, (enhancement > CLEAR * deviation) & ~data.censored & ~data.held)
    errors = (error, _prior_weight(data))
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


@dataclass(frozen=True, eq=False)
class Columns:
    """A matrix of `length` rows. Each column is zero but for its `values`, from its `firsts` row on."""

    length: int
    firsts: Sequence[int] = ()
    values: Sequence[np.ndarray] = ()

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Columns":
        return cls(len(matrix), [0] * matrix.shape[1], list(matrix.T))

    @cached_property
    def spans(self) -> list[slice]:
        return [slice(first, first + len(each)) for first, each in zip(self.firsts, self.values, strict=True)]

    def __matmul__(self, rates: np.ndarray) -> np.ndarray:
        total = np.zeros(self.length)
        for span, values, rate in zip(self.spans, self.values, rates.tolist(), strict=True):
            total[span] += rate * values
        return total

    def dense(self) -> np.ndarray:
        matrix = np.zeros((len(self.values), self.length))
        for row, span, values in zip(matrix, self.spans, self.values, strict=True):
            row[span] = values
        return matrix.T

    def sums(self, factors: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
        """Each column times `factors`, summed over the rows that share a label, as [label, column]."""
        pairs = zip(self.spans, self.values, strict=True)
        return np.reshape(
            [np.bincount(labels[at], factors[at] * each, count) for at, each in pairs], (-1, count)
        ).T

    def normal(self, weights: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """XᵀWX and XᵀW target."""
        square, right = np.zeros((len(self.values),) * 2), np.zeros(len(self.values))
        for one, (span, values) in enumerate(zip(self.spans, self.values, strict=True)):
            weighted = weights[span] * values
            right[one] = weighted @ target[span]
            for other, near in enumerate(self.spans[: one + 1]):
                first, stop = max(span.start, near.start), min(span.stop, near.stop)
                if first < stop:
                    theirs = self.values[other][first - near.start : stop - near.start]
                    square[one, other] = square[other, one] = (
                        weighted[first - span.start : stop - span.start] @ theirs
                    )
        return square, right


def fit_rates(
    likelihood: Likelihood,
    columns: Columns,
    rates: np.ndarray,
    others: np.ndarray | float = 0.0,
    log_gains: np.ndarray | None = None,
    steps: int = MOST_STEPS,
) -> Fit:
    """Fit the positive rates of the `columns` and the gains by Fisher scoring, from a nearby start.

    `others` is the enhancement from sources that are held. The gains are eliminated from each step by their
    Schur complement, which is diagonal.
    """
    cell, precision = likelihood.cell, likelihood.gain_error**-2.0
    count, rates = cell.max() + 1, np.maximum(rates, 1e-100)
    log_gains = np.zeros(count) if log_gains is None else log_gains

    def evaluate(rates: np.ndarray, log_gains: np.ndarray) -> tuple[float, np.ndarray]:
        modelled = np.exp(log_gains)[cell] * (columns @ rates + others)
        return float(likelihood.cost(modelled).sum() + precision * log_gains @ log_gains / 2.0), modelled

    cost, modelled = evaluate(rates, log_gains)
    for step in range(steps + 1):
        (weights, residual), gains = likelihood.linearised(modelled), np.exp(log_gains)[cell]
        weighted = weights * modelled
        diagonal = np.bincount(cell, weighted * modelled) + precision
        cross = columns.sums(weighted * gains, cell, count) * rates
        gain_step = (np.bincount(cell, weighted * residual) - precision * log_gains) / diagonal
        square, right = columns.normal(weights * gains**2, residual / gains)
        information = square * np.outer(rates, rates) - cross.T @ (cross / diagonal[:, None])
        gradient = right * rates - cross.T @ gain_step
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


def fit_gains(likelihood: Likelihood, modelled: np.ndarray, steps: int = MOST_STEPS) -> Fit:
    """Fit each sensor-hour's gain to a fixed enhancement.

    Parameters
    ----------
    likelihood
        Its `gain_error` τ is the prior's standard deviation of ln g.
    modelled
        m before the gains, as [row].
    steps
        The most steps of Fisher scoring.

    Returns
    -------
    Fit
        With no rates.
    """
    return fit_rates(likelihood, Columns(len(modelled)), np.empty(0), modelled, steps=steps)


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
    """How the log of each rate changes with each row's enhancement, with the gains refitted.

        ∂ln q/∂e = Ω·J⊥·C

    J⊥ is the Jacobian of m in ln q, less what the gains absorb, and C the fit's covariance. It carries errors
    of the background, the sensors and the wind into the rates.

    Parameters
    ----------
    likelihood, fit
        At the mode.
    columns
        The segments' columns of P, as [row, rate].

    Returns
    -------
    np.ndarray
        Per unit of the observations, as [row, rate].
    """
    cell, weights = likelihood.cell, likelihood.linearised(fit.modelled)[0]
    jacobian = columns * fit.rates * np.exp(fit.log_gains)[cell, None]
    diagonal = np.bincount(cell, weights * fit.modelled**2) + likelihood.gain_error**-2.0
    absorbed = sum_by(cell, jacobian * (weights * fit.modelled)[:, None]) / diagonal[:, None]
    return (jacobian - fit.modelled[:, None] * absorbed[cell]) * weights[:, None] @ fit.covariance


def block_rates(likelihood: Likelihood, matrix: np.ndarray, block: np.ndarray, steps: int = 15) -> np.ndarray:
    """A pilot estimate: every source's rate in each `block` of rows, with no prior and no gains.

    It is the multiplicative update for the gamma likelihood of Févotte, Bertin and Durrieu (2009), Neural
    Computation 21, 793. The result is [block, source].
    """
    order = np.argsort(block, kind="stable")
    likelihood, sizes, tiny = likelihood.take(order), np.bincount(block), np.float32(1e-30)
    firsts, censored = np.cumsum(sizes) - sizes, likelihood.data.censored
    # As shares of each row's shift and each block's sum, the numbers fit single precision, which is quicker.
    shares = np.ascontiguousarray(matrix[order].T) / likelihood.shift
    sums = np.add.reduceat(shares, firsts, axis=1) + 1e-300
    shares = shares / sums.repeat(sizes, axis=1)
    shares = np.where(shares > 1e-12, shares, 0.0).astype(np.float32)
    target = (likelihood.shifted / likelihood.shift).astype(np.float32)
    gas = np.add.reduceat(np.clip((target - 1.0) * ~censored, 0.0, 3.0), firsts)
    summed = (gas * sums / sums.sum(axis=0)).astype(np.float32)
    for _ in range(steps):
        summed[summed < 1e-12] = 0.0
        inverse = 1.0 / (1.0 + np.einsum("sr,sr->r", shares, summed.repeat(sizes, axis=1)))
        ratio = target * inverse
        weights = likelihood.robust_weights(ratio) * inverse
        under = censored & (ratio >= 1.0)
        ratio[under], weights[under] = 1.0, 1e-3
        above, below = (np.add.reduceat(shares * each, firsts, axis=1) for each in (weights * ratio, weights))
        summed *= (above / (below + tiny)) ** 1.5
    return (summed / sums).T
