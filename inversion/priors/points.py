"""Point sources at unknown places: how many there are, and the posterior of each one's place.

A place is three shares, from 0 to 1, of its prior along x, y and height, so the prior is even over the unit
cube. It is sampled by adaptive importance sampling (Cornuet et al. 2012, Scand. J. Stat. 39, 798), with the
other sources held at their best places. The wind-direction bias is summed out, and so is a lasting error in
the bearing of each sensor, which flow around equipment brings.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from inversion.data import renumber, summing
from inversion.likelihood import Likelihood
from inversion.search import SIZE_EXPONENT

DRAWS, KERNELS = 48, 24  # in each round
# Rounds go on until so many samples count: few while sources are counted, and more for their posterior.
FEWEST_ROUNDS, MOST_ROUNDS, ROUGH, ENOUGH = 3, 14, 10.0, 60.0
LEAST_EFFECTIVE = 8.0  # A round aims at a posterior flattened until this many of the samples so far count.
MOST_SOURCES = 6
RATE_STEPS = 5
# A source with under this share of the rate may only be mending the errors in another's plume, so its gain
# is discounted in proportion.
MINOR_SHARE = 0.25
# Gas seen on one bearing counts as so many readings. Another bearing needs this share of as many hits.
WIDTH_READINGS, OTHER_BEARING = 3.0, 0.05


@dataclass(frozen=True, eq=False)
class PointSearch:
    """What stays fixed while places are compared.

    `columns` gives P for places [place, 3], as [rotation, place, row], with the wind rotated by each of the
    evenly spaced `rotations` [rad]. `known` is the same for sources whose places are given. `bias_prior` is
    minus the log prior of each rotation, and rows of one `group` share a bearing error with the deviation
    `bearing_error` [rad].
    """

    likelihood: Likelihood
    columns: Callable[[np.ndarray], np.ndarray]
    known: np.ndarray
    rotations: np.ndarray
    bias_prior: np.ndarray
    group: np.ndarray
    bearing_error: float
    steady_wind: bool

    @cached_property
    def biases(self) -> np.ndarray:
        """The biases that are summed over: the rotations, and finer ones between."""
        return np.linspace(self.rotations[0], self.rotations[-1], 3 * len(self.rotations) - 2)

    @cached_property
    def tempering(self) -> float:
        """The factor on the cost. One bearing leaves the distance to the plume's width, a rough guide."""
        likelihood = self.likelihood
        hits = np.bincount(self.group, likelihood.clear)
        if not self.steady_wind or np.sum(hits > OTHER_BEARING * hits.max()) != 1:
            return 1.0
        return float(min(WIDTH_READINGS / (likelihood.weight * hits.max()), 1.0))

    @cached_property
    def _interpolation(self) -> np.ndarray:
        """Takes values at the rotations to the finer biases."""
        if len(self.rotations) == 1:
            return np.ones((1, 1))
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.rotations, np.eye(len(self.rotations)))(self.biases)

    def profile(self, columns: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit each of the `columns` [rotation, place, row] beside the `others` [rotation, source, row].

        Returns minus the log posterior as [bias, place], the rates as [rotation, place, source] with the new
        source's last, and the fit's own cost at the best rotation.
        """
        likelihood, cells = self.likelihood, summing(self.likelihood.cell).astype(np.float32)
        costs, rates = [], []
        groups = summing(renumber(self.group)).astype(np.float32)
        group_of_cell = np.zeros(cells.shape[0], int)
        group_of_cell[likelihood.cell] = renumber(self.group)
        for new, old in zip(columns, others, strict=True):
            fitted, modelled = _fit_each(likelihood, new, old)
            log_gains = _log_gains(likelihood, modelled, cells)
            cost = groups @ likelihood.cost(modelled * np.exp(log_gains)[:, likelihood.cell]).T
            np.add.at(cost, group_of_cell, log_gains.T**2 / (2.0 * likelihood.gain_error**2))
            costs.append(cost)
            rates.append(fitted)
        by_group, rate = self.tempering * np.array(costs, float), np.array(rates, float)
        fine = np.tensordot(self._interpolation, by_group, 1)
        fine = np.maximum(fine, by_group.min(axis=0) - np.ptp(np.sort(by_group, axis=0)[:2], axis=0) - 1.0)
        kernel = special.softmax(
            -(((self.biases - self.biases[:, None]) / self.bearing_error) ** 2) / 2.0, axis=1
        )
        least = fine.min(axis=0)
        summed = (least - np.log(np.tensordot(kernel, np.exp(least - fine), 1) + 1e-300)).sum(axis=1)
        sizes = SIZE_EXPONENT * self._interpolation @ np.log(np.maximum(rate[..., -1], 1e-30))
        prior = np.interp(self.biases, self.rotations, self.bias_prior)[:, None]
        return summed + sizes + prior, rate, by_group.sum(axis=1).min(axis=0) / self.tempering


def _fit_each(likelihood: Likelihood, new: np.ndarray, old: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each `new` column [place, row], the rates of the `old` ones and its own, and the enhancement.

    They come from the multiplicative update for the gamma likelihood, in single precision.
    """
    shift, tiny = likelihood.shift.astype(np.float32), np.float32(1e-12)
    gas = np.float32(
        np.clip(likelihood.enhancement, 0.0, 5.0 * likelihood.shift).sum() / (len(old) + 1) + tiny
    )
    rates = np.tile(gas / (old.sum(axis=1) + tiny), (len(new), 1))
    own = gas / (new.sum(axis=1, keepdims=True) + tiny)
    least = 1e-4 * own, 1e-4 * rates
    for _ in range(RATE_STEPS + 3 * len(old[:2])):
        modelled = own * new + rates @ old
        ratio = likelihood.ratio(modelled)
        below = 1.0 / (modelled + shift)
        above = below * np.minimum(ratio, np.float32(2.0 * likelihood.highest_ratio))
        own *= (np.einsum("pr,pr->p", above, new) / (np.einsum("pr,pr->p", below, new) + tiny))[
            :, None
        ] ** 1.5
        rates *= (above @ old.T / (below @ old.T + tiny)) ** 1.5
        own, rates = np.maximum(own, least[0]), np.maximum(rates, least[1])
    return np.hstack([rates, own]), own * new + rates @ old


def _log_gains(likelihood: Likelihood, modelled: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """One step of Fisher scoring from gains of one, as [place, cell]."""
    share = modelled / (modelled + likelihood.shift.astype(np.float32))
    residual = np.minimum(likelihood.ratio(modelled), np.float32(likelihood.highest_ratio)) - 1.0
    prior = (likelihood.relative_error / likelihood.gain_error) ** 2 / likelihood.weight
    return np.clip((cells @ (share * residual).T / (cells @ (share**2).T + prior)).T, -1.0, 1.0).astype(
        np.float32
    )


@dataclass(frozen=True, eq=False)
class Samples:
    """Samples of one source's `places` [sample, 3] and `rates`, with `weights` that sum to one.

    `bias` [rad] and `bias_error` are the posterior's mean and deviation. At the `best` sample, `column` is P
    as [rotation, row], `modelled` the enhancement from all the sources, and `cost` that of the fit alone.
    """

    places: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    bias: float
    bias_error: float
    best: int
    column: np.ndarray
    modelled: np.ndarray
    cost: float


@dataclass(frozen=True, eq=False)
class Candidates:
    """The first `places` [place, 3] that are tried for every source, with their `columns`."""

    places: np.ndarray
    columns: np.ndarray


def _effective(weights: np.ndarray) -> float:
    """The effective sample size of these weights."""
    return 1.0 / float(weights @ weights)


def sample_place(
    point_search: PointSearch,
    candidates: Candidates,
    others: np.ndarray,
    near: Samples | None = None,
    enough: float = ROUGH,
) -> Samples:
    """The posterior of one more source's place, by adaptive importance sampling.

    Each round draws from normal kernels on the samples so far. Every sample is then weighted against the
    mixture of all the rounds' proposals.

    Parameters
    ----------
    point_search, candidates
        What stays fixed, and the first places.
    others
        P for the sources that are held, as [rotation, source, row].
    near
        Earlier samples of this source, for the first round to start from.
    enough
        The effective sample size at which to stop.

    References
    ----------
    .. [1] Cornuet et al. (2012), Scand. J. Stat. 39, 798.
    """
    random, places = np.random.default_rng(0), candidates.places
    costs, rates, fits = point_search.profile(candidates.columns, others)
    density, proposals = np.full(len(places), len(places) / DRAWS), []
    for done in range(MOST_ROUNDS + 1):
        marginal = -special.logsumexp(-costs, axis=0)
        weights = special.softmax(-marginal - np.log(density))
        if done == MOST_ROUNDS or (done >= FEWEST_ROUNDS and _effective(weights) >= enough):
            break
        for exponent in 0.5 ** np.arange(16):
            flattened = special.softmax(-exponent * marginal - np.log(density))
            if _effective(flattened) >= LEAST_EFFECTIVE:
                break
        earlier = near if near is not None and not done else None
        pool, chances = (earlier.places, earlier.weights) if earlier else (places, flattened)
        centres = pool[random.choice(len(pool), KERNELS, p=chances)]
        # Each kernel is as wide as its centre is far from the nearest others, so that separate peaks stay
        # sharp.
        widths = np.abs(centres[:, None] - pool[np.argsort(cdist(centres, pool), axis=1)[:, 1:9]]).mean(
            axis=1
        )
        widths = (
            np.maximum(widths, 0.25 * np.median(np.abs(centres - np.median(centres, axis=0)), axis=0)) + 1e-4
        )
        fresh = np.tile(centres, (DRAWS // KERNELS, 1)) + np.tile(
            widths, (DRAWS // KERNELS, 1)
        ) * random.standard_normal((DRAWS, 3))
        fresh = np.abs(1.0 - np.abs(1.0 - fresh)).clip(0.0, 1.0)
        proposals.append((centres, widths))
        density = np.append(
            density + _mixture(places, centres, widths),
            len(candidates.places) / DRAWS + sum(_mixture(fresh, *each) for each in proposals),
        )
        profiled, places = (
            point_search.profile(point_search.columns(fresh), others),
            np.vstack([places, fresh]),
        )
        costs = np.hstack([costs, profiled[0]])
        rates = np.hstack([rates, profiled[1]])
        fits = np.append(fits, profiled[2])

    joint = special.softmax(-costs - np.log(density))
    bias = float(joint.sum(axis=1) @ point_search.biases)
    rotation = np.abs(point_search.biases[costs.argmin(axis=0), None] - point_search.rotations).argmin(axis=1)
    best, error = (
        int(marginal.argmin()),
        float(np.sqrt(joint.sum(axis=1) @ (point_search.biases - bias) ** 2)),
    )
    column = point_search.columns(places[best : best + 1])[:, 0]
    modelled = rates[rotation[best], best] @ np.vstack([others[rotation[best]], column[rotation[best]]])
    return Samples(
        places,
        rates[rotation, np.arange(len(places)), -1],
        weights,
        bias,
        error,
        best,
        column,
        modelled,
        float(fits[best]),
    )


def _mixture(places: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The density of an even mixture of normal kernels, which are reflected at the cube's faces."""
    images = np.stack([places, -places, 2.0 - places])[:, :, None]
    along = (np.exp(-0.5 * ((images - centres) / widths) ** 2) / (np.sqrt(2.0 * np.pi) * widths)).sum(axis=0)
    return along.prod(axis=-1).mean(axis=-1)


@dataclass(frozen=True, eq=False)
class Points:
    """The sources found, the share by which each cut the cost, and that of the one turned down."""

    point_search: PointSearch
    sampled: Sequence[Samples]
    reductions: Sequence[float]
    next_reduction: float | None


def beside(point_search: PointSearch, sampled: Sequence[Samples]) -> np.ndarray:
    """P for the known sources and these, as [rotation, source, row]."""
    return np.concatenate([point_search.known, *(each.column[:, None] for each in sampled)], axis=1)


def resample(
    point_search: PointSearch, candidates: Candidates, sampled: Sequence[Samples], enough: float = ENOUGH
) -> list[Samples]:
    """Sample each source's place again, with the others at their best places.

    Parameters
    ----------
    point_search, candidates, enough
        As for `sample_place`.
    sampled
        The sources so far. Each is held at its new place while the later ones are sampled.
    """
    sampled = list(sampled)
    for at, source_samples in enumerate(sampled):
        sampled[at] = sample_place(
            point_search,
            candidates,
            beside(point_search, sampled[:at] + sampled[at + 1 :]),
            source_samples,
            enough,
        )
    return sampled


def cost_of(point_search: PointSearch, sources: np.ndarray) -> float:
    """The cost of the best fit of these sources [rotation, source, row] alone."""
    nothing = np.zeros((len(sources), 1, sources.shape[2]), np.float32)
    last, rest = (sources[:, -1:], sources[:, :-1]) if sources.shape[1] else (nothing, sources)
    return float(point_search.profile(last, rest)[2][0])


def add_source(
    point_search: PointSearch, candidates: Candidates, sampled: Sequence[Samples]
) -> tuple[list[Samples], float]:
    """Try one more source, which may move the others.

    Parameters
    ----------
    point_search, candidates
        As for `sample_place`.
    sampled
        The sources so far.

    Returns
    -------
    sources : list[Samples]
        With the new one last.
    share : float
        By which the cost fell. It is discounted if a source has under a quarter of the total rate.
    """
    before = cost_of(point_search, beside(point_search, sampled))
    more = [*sampled, sample_place(point_search, candidates, beside(point_search, sampled))]
    hopeful = before - more[-1].cost > point_search.likelihood.hyperparameters.new_source_share * before / 1.5
    more = resample(point_search, candidates, more, ROUGH) if sampled and hopeful else more
    rates = [each.rates[each.best] for each in more]
    return more, (1.0 - more[-1].cost / before) * min(min(rates) / sum(rates) / MINOR_SHARE, 1.0)


def count_sources(
    point_search: PointSearch, candidates: Candidates, report: Callable[[int, int], None]
) -> Points:
    """Add sources for as long as each explains enough of what the others leave.

    The errors in one plume never quite average away, and a second source can always mend some of them. So
    beside another it must remove `new_source_share` of the cost. The first is tested later, against the
    background.
    """
    sampled: list[Samples] = []
    reductions: list[float] = []
    while len(sampled) < MOST_SOURCES:
        report(len(sampled), len(sampled) + 2)
        more, share = add_source(point_search, candidates, sampled)
        if (
            sampled or point_search.known.shape[1]
        ) and share < point_search.likelihood.hyperparameters.new_source_share:
            return Points(point_search, sampled, reductions, share)
        sampled, point_search = (
            more,
            replace(point_search, likelihood=point_search.likelihood.relearned(more[-1].modelled)),
        )
        reductions.append(share)
    return Points(point_search, sampled, reductions, None)
