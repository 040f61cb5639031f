"""What belongs to the site, learned from the whole record: the background, the noise and θ.

An hour cannot tell a sensor's offset or a vane's bias from a leak, but a week can. The rates are nuisance
parameters here, and are left free in every half hour.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from inversion.background import (
    KNOT_SECONDS,
    Basis,
    Kind,
    Smoother,
    Variances,
    learn_variances,
    lower_envelope,
    smoother,
    spline_basis,
)
from inversion.data import Data, renumber, summing
from inversion.hyperparameters import Hyperparameters
from inversion.likelihood import CLEAR, Likelihood, block_rates, likelihood_of

PILOT_SECONDS = 1800.0
FEWEST_ROUNDS, MOST_ROUNDS, REWEIGHTINGS, CONJUGATE_STEPS = 3, 12, 3, 6
SETTLED = 0.02  # the change in the pilot's summed enhancement from one round to the next
DEGREES_OF_FREEDOM = 4.0  # of the Student t for readings above the background and the modelled plume
TAIL_BIAS = 0.127  # σ, by which that one-sided weight would lower the mean of normal noise
FRINGE = 0.1  # A row is out of the plumes if the model gives it under this share of a full hit.
OFF = 0.2  # of a half hour's rate, under which five minutes count as a pause
MANY_READINGS, FEW_CLEAN = 200, 0.01
WIDENING = 1.5  # The plumes' envelope has this many times the wind-direction error.
BIASES = np.radians(np.arange(-30.0, 31.0, 7.5))
MOST_BIAS_ROWS = 8000
# A half hour counts as at most this many independent readings of θ, as its errors are shared.
MOST_PER_BLOCK = 6.0
SPREAD_SHARES = np.array([0.0, 0.5, 1.0])
SPREAD_PRIOR = np.array([2.0, 0.5, 0.0])  # minus its log, for each of those


@dataclass(frozen=True)
class Parameters:
    """θ. Add `bias` ± `bias_error` [rad] to the wind's direction.

    For a `spread_share` of the time a plume also strays from that by the wind-direction error.
    """

    bias: float = 0.0
    bias_error: float = 0.0
    spread_share: float = 1.0


class ForwardOperator(Protocol):
    """All that the inference knows of the air."""

    @property
    def known(self) -> Parameters | None:
        """θ, if it is not to be learned."""

    @property
    def relative_error(self) -> float:
        """The standard deviation of the log of an error in all of P, from inputs that were assumed."""

    @property
    def ambient_factor(self) -> np.ndarray:
        """How many times its usual size the background's error may be, in each row."""

    def matrix(self, bias: float, spread: float) -> np.ndarray:
        """P as a mean over wind directions that are normally distributed.

        Parameters
        ----------
        bias
            Their mean [rad], clockwise from the logged direction.
        spread
            Their standard deviation [rad], which may be zero.

        Returns
        -------
        np.ndarray
            As [row, source], in the observations' unit for a unit rate.
        """

    def exposed(self, matrix: np.ndarray) -> np.ndarray:
        """Which entries of such a P lie in a plume, as opposed to its faint fringe."""


@dataclass(frozen=True, eq=False)
class MatrixOperator:
    """A P that is given, and has no parameters."""

    given: np.ndarray
    ambient_factor: np.ndarray
    relative_error: float = 0.0
    known: Parameters = Parameters(spread_share=0.0)

    def matrix(self, bias: float, spread: float) -> np.ndarray:
        return self.given

    def exposed(self, matrix: np.ndarray) -> np.ndarray:
        return matrix > FRINGE * np.quantile(matrix, 0.95, axis=0)


@dataclass(frozen=True, eq=False)
class SiteFit:
    """The site's part of the posterior. Arrays are by row, in the observations' unit.

    `noise` is σ, and `pilot` the enhancement that the pilot rates give. The `background` was fitted by the
    `smoother`, which trusts clean air. `matrix` is P(θ), and `envelope` is P for wider plumes.
    """

    data: Data
    parameters: Parameters
    matrix: np.ndarray
    envelope: np.ndarray
    basis: Basis
    variances: Variances
    smoother: Smoother
    background: np.ndarray
    pilot: np.ndarray

    @cached_property
    def noise(self) -> np.ndarray:
        return self.variances.deviation(self.data)

    @cached_property
    def enhancement(self) -> np.ndarray:
        """y − Bβ. In a censored row it is the most that it could be."""
        return np.maximum(self.data.observed, self.data.limit) - self.background

    @cached_property
    def background_error(self) -> np.ndarray:
        return self.smoother.deviation()

    def likelihood(self, rows: np.ndarray | slice, hyperparameters: Hyperparameters) -> Likelihood:
        """The likelihood of some rows' enhancements over this background.

            s² = σ² + (the background's error)²

        Parameters
        ----------
        rows
            Of the record, in order of time.
        hyperparameters
            They give the prior on κ.
        """
        deviation = np.hypot(self.noise, self.background_error)[rows]
        return likelihood_of(self.data.take(rows), self.enhancement[rows], deviation, hyperparameters)


def transfer(
    operator: ForwardOperator, parameters: Parameters, hyperparameters: Hyperparameters
) -> np.ndarray:
    """The transfer matrix for a wind-direction bias b, and a share ρ of the time with a random error.

        P(θ) = (1 − ρ)·P(φ + b) + ρ·E P(φ + b + δ),   δ ~ N(0, σd²)

    Parameters
    ----------
    operator
        Gives P.
    parameters
        b [rad], and ρ from 0 to 1.
    hyperparameters
        σd is their `direction_error` [degrees].

    Returns
    -------
    np.ndarray
        As [row, source].

    References
    ----------
    .. [1] docs/estimation.md, equation 2.
    """
    spread, share = np.radians(hyperparameters.direction_error), parameters.spread_share
    parts = [(weight, each) for weight, each in ((1.0 - share, 0.0), (share, spread)) if weight]
    return np.sum([weight * operator.matrix(parameters.bias, each) for weight, each in parts], axis=0)


def learn_site(
    data: Data, operator: ForwardOperator, kind: Kind, hyperparameters: Hyperparameters
) -> SiteFit:
    """Learn the background, the noise and θ from a whole record.

    Pilot rates, free in each half hour, and β are fitted in turn until the summed enhancement changes by
    under 2%. θ is fitted after the first round, unless the operator knows it.

    Parameters
    ----------
    data
        The record. One sensor for some minutes will do, and the priors then count for more.
    operator
        Gives P for the same rows.
    kind
        Of background.
    hyperparameters
        The priors.

    References
    ----------
    .. [1] docs/estimation.md, Fitting, steps 1 and 2.
    """
    first, parameters = lower_envelope(data, kind), operator.known or Parameters()
    basis, wide = spline_basis(data, kind, first), WIDENING * np.radians(hyperparameters.direction_error)
    span = float(np.ptp(np.quantile(data.observed, [0.05, 0.95])) or basis.scale)
    prior = max(hyperparameters.ambient_variability * abs(basis.level), 1e-3 * span)
    matrix, envelope = transfer(operator, parameters, hyperparameters), operator.matrix(parameters.bias, wide)

    clean = _least_exposed(data, envelope) & _lowest(data, data.observed - first, 0.8)
    variances = _variances(data, data.observed, data.observed - first, clean, prior, kind)
    fitted = smoother(basis, variances, variances.deviation(data) ** -2.0)
    site = SiteFit(data, parameters, matrix, envelope, basis, variances, fitted, first, np.zeros(len(data)))
    changed = 0
    for iteration in range(MOST_ROUNDS):
        before = site.pilot.sum()
        site, widened = _fit_background(site, hyperparameters)
        if operator.known is None and iteration <= changed + 1 and iteration < MOST_ROUNDS - 1:
            parameters = learn_parameters(site, operator, hyperparameters, first=not iteration)
            if not iteration or parameters.spread_share != site.parameters.spread_share:
                matrix = transfer(operator, parameters, hyperparameters)
                envelope = operator.matrix(parameters.bias, wide)
                site, before = replace(site, parameters=parameters, matrix=matrix, envelope=envelope), 0.0
                changed = iteration
        settled = abs(site.pilot.sum() - before) <= SETTLED * (before + site.noise.sum())
        if settled and iteration + 1 >= FEWEST_ROUNDS:
            break
        quiet = (clean | (widened < 3.0 * site.noise)) & (site.enhancement - site.pilot < 5.0 * site.noise)
        variances = _variances(data, data.observed - site.pilot, data.observed - first, quiet, prior, kind)
        site = replace(site, variances=variances)
    return site


def _variances(
    data: Data, values: np.ndarray, enhancement: np.ndarray, clean: np.ndarray, prior: float, kind: Kind
) -> Variances:
    """From the `clean` rows. With a source upwind of nearly all readings, the lowest show the noise."""
    variances = learn_variances(data, values, clean, prior, kind == "smooth")
    if clean.mean() >= FEW_CLEAN or len(data) < MANY_READINGS:
        return variances
    lowest = learn_variances(data, data.observed, _lowest(data, enhancement, 0.25), prior, False)
    return replace(variances, noise=lowest.noise)


def _least_exposed(data: Data, envelope: np.ndarray) -> np.ndarray:
    """The rows that no source reaches."""
    return np.all(envelope <= FRINGE * np.quantile(envelope[:: 1 + len(data) // 5000], 0.95, axis=0), axis=1)


def _lowest(data: Data, enhancement: np.ndarray, share: float) -> np.ndarray:
    """This share of each sensor's rows."""
    low = np.zeros(len(data), bool)
    for rows in data.by_sensor:
        low[rows] = enhancement[rows] <= np.quantile(enhancement[rows], share)
    return low


def _pilot_likelihood(site: SiteFit, hyperparameters: Hyperparameters) -> tuple[Likelihood, np.ndarray]:
    """The likelihood of the whole record, and the blocks within which the pilot's rates are constant."""
    data = site.data
    block = renumber(np.where(data.pooled, -1, data.periods(PILOT_SECONDS, 3)))
    return likelihood_of(data, site.enhancement, site.noise, hyperparameters), block


def _fit_background(site: SiteFit, hyperparameters: Hyperparameters) -> tuple[SiteFit, np.ndarray]:
    """Fit the pilot rates, and then β by reweighted least squares. Also return the plumes' envelope.

    A row has the variance σ² + (plume_weight × κ × envelope)², and a long upper tail for gas that the pilot
    missed. Gas only adds, so a reading under the background pulls it down with its full weight.
    """
    data, noise, level = site.data, site.noise, site.basis.level
    likelihood, block = _pilot_likelihood(site, hyperparameters)
    rates = block_rates(likelihood, site.matrix, block)[block]
    # A source may be off for part of a half hour, and those minutes are the background's best evidence.
    minutes = renumber(np.where(data.pooled, -1, data.periods(KNOT_SECONDS, 3)))
    factors = block_rates(likelihood, np.einsum("rs,rs->r", site.matrix, rates)[:, None], minutes)[minutes]
    rates *= np.where(factors < OFF, factors, 1.0)
    parts = site.matrix * rates
    pilot = parts.sum(axis=1)
    widened = np.maximum(np.einsum("rs,rs->r", site.envelope, rates), pilot)
    error = likelihood.relearned(pilot).relative_error
    variance = noise**2 + (hyperparameters.plume_weight * error * widened) ** 2
    background, fitted, subtracted = site.background, site.smoother, pilot
    for iteration in range(REWEIGHTINGS):
        # A censored reading is taken to be what the model expects, as far as its limit allows.
        observed = np.where(data.censored, np.clip(background + subtracted, 0.0, data.limit), data.observed)
        residual = observed - background - subtracted
        weights = 1.0 / (variance + np.maximum(residual, 0.0) ** 2 / DEGREES_OF_FREEDOM)
        weights[data.censored] = 1.0 / (variance + data.limit**2)[data.censored] / data.censored.sum()
        floor = (observed < background - noise) * (subtracted > noise) / noise**2
        target = (weights * (observed - subtracted) + floor * (observed + noise)) / (weights + floor) - level
        target += TAIL_BIAS * noise * (noise**2 / variance) * ~(data.censored | data.pooled)
        fitted = smoother(site.basis, site.variances, weights + floor)
        if iteration == REWEIGHTINGS - 1:
            target -= _pilot_correction(fitted, parts * (floor == 0)[:, None], block, target)
        background = level + fitted(target)
    return replace(site, smoother=fitted, background=background, pilot=pilot), widened


def _pilot_correction(
    fitted: Smoother, parts: np.ndarray, block: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """The change of the pilot's enhancement if its rates are fitted jointly with the background.

    Each rate may change by about its own size. Where a sensor is never in clean air, fitting the two in turn
    would take very long to get there. The normal equations are solved by conjugate gradients.
    """
    by_block, weights = summing(block), fitted.weights

    def spread(change: np.ndarray) -> np.ndarray:
        return np.einsum("rs,rs->r", parts, change[block])

    def gather(values: np.ndarray) -> np.ndarray:
        return by_block @ (parts * (weights * (values - fitted(values)))[:, None])

    diagonal = by_block @ (parts**2 * weights[:, None]) + 1.0
    change, residual = np.zeros_like(diagonal), gather(target)
    direction = residual / diagonal
    for _ in range(CONJUGATE_STEPS):
        size = np.sum(residual**2 / diagonal)
        if size < 1e-12:
            break
        image = gather(spread(direction)) + direction
        length = size / np.sum(direction * image)
        change, residual = change + length * direction, residual - length * image
        direction = residual / diagonal + np.sum(residual**2 / diagonal) / size * direction
    return spread(np.maximum(change, -1.0))


def learn_parameters(
    site: SiteFit, operator: ForwardOperator, hyperparameters: Hyperparameters, first: bool
) -> Parameters:
    """θ from the half hours with most gas, each with its own rates and its own unknown size of error.

    A half hour with the deviance D, of effective size n, adds (n/2) ln D to minus the log posterior. The bias
    is scanned only the `first` time, and refined if the plumes turn out to follow the vane closely.
    """
    likelihood, block = _pilot_likelihood(site, hyperparameters)
    clear = (site.enhancement > CLEAR * np.hypot(site.noise, site.background_error)) & likelihood.clear
    hits, spread = np.bincount(block, clear), np.radians(hyperparameters.direction_error)
    order = np.argsort(-hits, kind="stable")
    sizes = np.bincount(block)[order]
    chosen = np.sort(order[(hits[order] >= 2) & (np.cumsum(sizes) - sizes < MOST_BIAS_ROWS)])
    scale = np.radians(hyperparameters.bias_scale)
    if not chosen.size:
        return Parameters(bias_error=scale)
    rows = np.flatnonzero(np.isin(block, chosen))
    likelihood, block = likelihood.take(rows), renumber(block[rows])
    effective_size = np.minimum(
        hits[chosen] / 2.0, MOST_PER_BLOCK * np.maximum(np.bincount(block) / 250.0, 1.0)
    )

    def cost(matrix: np.ndarray, steps: int = 12) -> float:
        modelled = np.einsum("rs,rs->r", matrix, block_rates(likelihood, matrix, block, steps)[block])
        return float(effective_size @ np.log(np.bincount(block, likelihood.cost(modelled)) + 1e-9) / 2.0)

    def best_bias(biases: np.ndarray, spread: float) -> tuple[float, float]:
        fine = np.linspace(biases[0], biases[-1], 241)
        costs = CubicSpline(biases, [cost(operator.matrix(bias, spread)[rows]) for bias in biases])(fine)
        bias, error = posterior_moments(fine, costs + np.abs(fine) / scale)
        return (
            (bias, error) if abs(bias) > max(error, np.radians(1.0)) else (0.0, float(np.hypot(bias, error)))
        )

    bias, error = best_bias(BIASES, spread) if first else (site.parameters.bias, site.parameters.bias_error)
    sharp, blurred = (operator.matrix(bias, each)[rows] for each in (0.0, spread))
    # Blurred plumes call for a lower background, which would then confirm them, so it may rise again.
    offset = np.full((len(rows), 1), blurred.mean())
    shares = [
        cost(np.hstack([sharp + each * (blurred - sharp), offset]), 40) for each in SPREAD_SHARES
    ] + SPREAD_PRIOR
    share = float(SPREAD_SHARES[np.argmin(shares)])
    if share < min(site.parameters.spread_share, 0.5) and bias:
        bias, error = best_bias(bias + BIASES[::2] / 6.0, 0.0)
    return Parameters(bias, error, share)


def posterior_moments(values: np.ndarray, costs: np.ndarray) -> tuple[float, float]:
    """The mean and standard deviation of a parameter, from its posterior on a grid.

    Parameters
    ----------
    values
        Evenly spaced, and spanning the posterior.
    costs
        Minus the log posterior at each, up to a constant.
    """
    weights = np.exp(costs.min() - costs)
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
