"""The posterior of the rates, and the intervals, limits and statuses that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from inversion.background import smoother
from inversion.data import effective_share, sum_by
from inversion.inference import SiteFit
from inversion.least_squares.intervals import Sum
from inversion.likelihood import Columns, Fit, Likelihood, fit_rates, influence
from inversion.search import SIZE_EXPONENT, Mode, Search, Segment, without

DRAWS = 2000
# A rate is taken to hold for this long [s] either side of a reading in its plume. Other time counts at the
# mean of the rest, with this standard deviation in the log for each episode that was seen.
PERSISTENCE, UNSEEN_ERROR = 3 * 3600.0, 0.7
LIMIT_INFLATION = 1.5  # of the standard error in an upper limit, for the long tails of real backgrounds
# An undetected source is barely seen if the sensors catch under this share as much of it as of the best seen,
# and it could be emitting more than this many times the total without their knowing.
BARELY_SEEN, HIDDEN = 0.05, 3.0
# The prior puts few sources on at once, so beside a detected one the others' limits count for this share.
ANOTHER_SOURCE = 0.4
PROFILE_READINGS = 10.0
SURELY_ON = 0.95
# In a window of this length [s], a puff that lasts no longer than this and adds under this share of the
# ambient level is no detection. Ginninderra had two in five days with its release off, both at dusk.
LONG_WINDOW, PASSING_SECONDS, PASSING_RISE = 6 * 3600.0, 1800.0, 0.2
LASTING_SHARE = 0.2  # of the noise is an error that follows the wind, and that no length of record removes
# So many readings in a plume at twice the detection threshold show gas, if they are this share of those in
# it.
PEAKS, PEAK_SHARE = 3, 0.05
# A reading is unattributed if it is this many times the widest plume of the fit, and this many times the fit
# itself, whose faint fringe can be plain to see around a large leak.
UNEXPLAINED, BEYOND_FRINGE = 30.0, 3.0
UNSEEN = Sum((), np.nan, np.nan, np.nan, "unseen")


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What the readings say of a small rate at a source that was fitted as off. Each sums over time.

    With W the rows' weights and P the source's column, `size` is PᵀWP, `residual` is PᵀW(e − m) and `gas` is
    PᵀWe. `information` is PᵀWP for the part of P that the background cannot mimic, and `distinct` for the
    part that the fitted sources cannot either.
    """

    size: np.ndarray
    residual: np.ndarray
    gas: np.ndarray
    information: np.ndarray
    distinct: np.ndarray

    def parts(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    def total(self) -> "Sensitivity":
        return Sensitivity(*(part.sum(axis=0) for part in self.parts()))

    def limits(self, confidence: float, bias: float) -> tuple[np.ndarray, np.ndarray]:
        """The largest steady rate that could have gone unnoticed, and how much of it would add to the total.

        A source may also hide under another's plume, but then takes its gas. `bias` is the standard deviation
        of the log of the model's error.
        """
        deviations, size = special.ndtri(0.5 + confidence / 2.0), self.size + 1e-300
        best, most = (np.maximum(each / size, 0.0) for each in (self.residual, self.gas))
        margin, masked = (
            LIMIT_INFLATION * deviations / np.sqrt(each + 1e-12 * size)
            for each in (self.information, self.distinct)
        )
        factor = np.exp(deviations * bias) * (self.size > 0)
        return factor * np.minimum(best + masked, np.maximum(most, best) + margin), factor * (best + margin)


@dataclass(frozen=True, eq=False)
class Posterior:
    """q, θ and β, for the `rows` of a `site`'s record that lie in a window.

    The first `fitted` of the `segments` are the mode's. The rest are the sources that their gas could be from
    instead, and have no rate but in some of the `draws` [draw, segment].

    Attributes
    ----------
    edges
        When [s] each time index begins, and then the window's end.
    significant
        Whether a segment's gas stands clear of the background.
    exposed
        Whether a sensor was in each source's plume, as [time index, source].
    modelled
        The enhancement that the mode gives each row, without the gains.
    unattributed
        The enhancement in each row that no source explains, or zero.
    bias
        The standard deviation of the log of the model's error at one sensor.
    """

    site: SiteFit
    rows: np.ndarray
    mode: Mode
    segments: Sequence[Segment]
    rates: np.ndarray
    draws: np.ndarray
    significant: np.ndarray
    edges: np.ndarray
    exposed: np.ndarray
    sensitivity: Sensitivity
    modelled: np.ndarray
    unattributed: np.ndarray
    bias: float
    sensors_reached: float

    @property
    def fitted(self) -> int:
        return len(self.mode.state)

    @cached_property
    def sources(self) -> np.ndarray:
        """Each segment's source."""
        return np.array([each.source for each in self.segments], int)

    @cached_property
    def gas(self) -> tuple[np.ndarray, np.ndarray]:
        """The gas in each row, and the same where unattributed. Spikes are capped at what is typical."""
        likelihood = self.mode.likelihood
        gas = np.minimum(likelihood.enhancement * likelihood.clear, likelihood.typical)
        return gas, gas * (self.unattributed > 0)

    @property
    def unattributed_share(self) -> float:
        """Of the gas that the sensors saw."""
        return float(self.gas[1].sum() / (self.gas[0].sum() or 1.0))

    @cached_property
    def correlation(self) -> float | None:
        """Of the modelled and observed enhancements' square roots, so that no one peak decides it."""
        pair = np.sqrt(np.maximum([self.modelled, self.mode.likelihood.enhancement], 0.0))
        return float(np.corrcoef(pair)[0, 1]) if np.ptp(pair, axis=1).all() else None

    def rates_by_row(self) -> np.ndarray:
        """The mode's rates, as [row, source]."""
        rates = np.zeros(self.exposed.shape)
        for (source, start, stop), rate in self.mode.state.items():
            rates[start:stop, source] = rate
        return rates[self.mode.search.time]

    def unsteady(self) -> list[int]:
        """The sources that clearly emitted, but not at one rate throughout."""
        fitted = zip(self.mode.state, self.significant, strict=False)
        return sorted({each.source for each, clear in fitted if clear and each[1:] != (0, len(self.exposed))})

    def interval(
        self, weights: np.ndarray, confidence: float, unnoticed: float = 0.0, error: float = 0.0
    ) -> tuple[float, float, float]:
        """The estimate, lower and upper end of a weighted sum of the segments' rates.

        The ends are quantiles of the significant segments' draws. As much as `unnoticed` could have
        escaped them, which adds to the upper margin in quadrature. `error` is a further
        standard deviation in the log of the sum.
        """
        rate, tail = float(self.rates @ weights), (1.0 - confidence) / 2.0
        factors = np.exp(error * _normals(np.random.default_rng(1), 1)[:, 0])
        clear = weights * self.significant
        (lower, upper) = np.quantile(self.draws @ clear * factors, [tail, 1.0 - tail])
        found = self.rates @ clear
        upper = found + np.hypot(max(upper - found, 0.0), max(unnoticed, rate - found))
        return rate, float(min(lower, rate)), float(upper)

    def rivals(self, segment: Segment, confidence: float) -> list[int]:
        """The other sources' segments that could well have had one segment's gas.

        Parameters
        ----------
        segment
            One of the mode's.
        confidence
            A rival's odds must exceed (1 − confidence)/2, and it must take over a tenth of the rate.

        Returns
        -------
        list[int]
            Indices into `segments`.
        """
        found, rate = set(), self.mode.state[segment]
        for _, change, odds in (each for each in self.mode.alternatives if each.segment == segment):
            rival = max(change, key=change.__getitem__)
            if (
                odds > (1.0 - confidence) / 2.0
                and change[rival] > 0.1 * rate
                and rival.source != segment.source
            ):
                found.add(self.segments.index(rival))
        return sorted(found)

    def collinear(self, confidence: float) -> list[np.ndarray]:
        """The sets of sources that cannot be told apart.

        A source is linked to its `rivals` if its gas is significant, and yet its own interval reaches zero.

        Returns
        -------
        list[np.ndarray]
            A mask of the sources for each connected set of two or more.
        """
        count = self.exposed.shape[1]
        links, weights = np.zeros((count, count), bool), self._coverage[0]
        for at, segment in enumerate(self.mode.state):
            if (
                self.significant[at]
                and not self.interval(weights * (self.sources == segment.source), confidence)[1]
            ):
                links[segment.source, self.sources[self.rivals(segment, confidence)]] = True
        labels = csgraph.connected_components(links, directed=False)[1]
        return [labels == label for label in np.unique(labels) if np.sum(labels == label) > 1]

    @cached_property
    def _coverage(self) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's share in its source's mean, and by source the error from the time left out."""
        middles, length = (self.edges[:-1] + self.edges[1:]) / 2.0, self.edges[-1] - self.edges[0]
        seconds = self.mode.search.seconds
        reach = max(PERSISTENCE, self.site.data.step)
        weights, errors = np.zeros(len(self.segments)), np.zeros(self.exposed.shape[1])
        for source in np.unique(self.sources):
            hits = seconds[self.exposed[:, source]] if self.exposed[:, source].any() else middles
            starts = np.clip(
                np.maximum(hits - reach, np.append(-np.inf, hits[:-1] + reach)), *self.edges[[0, -1]]
            )
            ends = np.clip(hits + reach, *self.edges[[0, -1]])
            known = np.interp(self.edges, np.column_stack([starts, ends]).ravel(), _running(ends - starts))
            for at in np.flatnonzero(self.sources == source).tolist():
                weights[at] = (known[self.segments[at].stop] - known[self.segments[at].start]) / known[-1]
            episodes = 1 + np.sum(np.diff(hits) > 2.0 * reach)
            errors[source] = UNSEEN_ERROR * (1.0 - known[-1] / length) / np.sqrt(episodes)
        return weights, errors * (not self.site.data.pooled.any())

    def mean(self, members: np.ndarray, confidence: float) -> Sum:
        """The mean over the window of a sum of rates, with its interval.

            Σ over segments of q·(the segment's seen time/its source's seen time)

        A time is seen within 3 hours of a plume hit. The interval widens for the rest, for uncertain starts
        and ends, and for what could have gone unnoticed while the sources were fitted as off.

        Parameters
        ----------
        members
            A mask of the sources.
        confidence
            The interval's probability, between 0 and 1.

        Returns
        -------
        Sum
            In the rates' unit. It is "detected" if the interval excludes zero, and "unseen" with no members.

        References
        ----------
        .. [1] docs/estimation.md, The interval.
        """
        if not members.any():
            return UNSEEN
        (weights, errors), own = self._coverage, members[self.sources]
        masses = self.rates * weights * own
        on = np.bincount(self.sources, weights * (self.rates > 0) * self.significant, len(members))
        limits = self.sensitivity.total().limits(confidence, self.bias)[int(members.sum() > 1)]
        unnoticed = float(np.max((limits * np.maximum(1.0 - on, 0.0))[members]))
        if on[members].any() and members.sum() > 1:
            unnoticed *= ANOTHER_SOURCE
        lengths = np.array([self.edges[each.stop] - self.edges[each.start] for each in self.segments])
        timing = np.array([(self.mode.timing or {}).get(each, 0.0) for each in self.segments]) / lengths
        error = np.hypot(masses @ errors[self.sources], np.linalg.norm(masses * np.minimum(timing, 1.0)))
        rate, lower, upper = self.interval(
            weights * own, confidence, unnoticed, error / (masses.sum() or 1.0)
        )
        status = "detected" if lower > 0 else "not_detected"
        if self.mode.bounds is not None:
            least, most = (float(bound[members].sum()) for bound in self.mode.bounds)
            rate, lower, upper = (min(max(each, least), most) for each in (rate, lower, upper))
        return Sum(tuple(np.flatnonzero(members).tolist()), rate, lower, upper, status)

    def summary(self, confidence: float) -> tuple[list[Sum], list[Sum], Sum]:
        """The mean rates to report, each with its interval and status.

        Parameters
        ----------
        confidence
            The intervals' probability, between 0 and 1.

        Returns
        -------
        sources : list[Sum]
            One for each source. Those in a collinear set are "ambiguous".
        groups : list[Sum]
            One for each such set.
        total : Sum
            Of all the sources that are not "unseen".
        """
        seen, groups = self.exposed.sum(axis=0) > 0, self.collinear(confidence)
        grouped = np.any([np.zeros_like(seen), *groups], axis=0)
        sources = [self.mean(alone & seen, confidence) for alone in np.eye(seen.size, dtype=bool)]
        summed, total = self.site.matrix[self.rows].sum(axis=0), np.nansum([each.rate for each in sources])
        for at, each in enumerate(sources):
            faint = summed[at] < BARELY_SEEN * summed[seen].max(initial=0.0)
            if grouped[at]:
                sources[at] = Sum(each.columns, each.rate, each.lower, each.upper, "ambiguous")
            elif faint and not each.rate and each.upper > HIDDEN * total:
                sources[at], seen[at] = UNSEEN, False
        return sources, [self.mean(group, confidence) for group in groups], self.mean(seen, confidence)


def _running(lengths: np.ndarray) -> np.ndarray:
    """The running sum before and after each length, in turn."""
    return np.repeat(np.append(0.0, np.cumsum(lengths)), 2)[1:-1]


def _normals(random: np.random.Generator, count: int) -> np.ndarray:
    """A Latin hypercube of standard normal draws, as [draw, variable]."""
    quantiles = special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    return random.permuted(np.tile(quantiles, (count, 1)), axis=1).T


def _correlated(random: np.random.Generator, covariance: np.ndarray) -> np.ndarray:
    """By the symmetric root, which is unique. Rounding can flip an eigenvector, and with it every draw."""
    values, vectors = np.linalg.eigh(covariance)
    return _normals(random, len(values)) @ (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


@dataclass(frozen=True, eq=False)
class Errors:
    """What the operator adds to the likelihood's errors.

    `sensor` and `common` are standard deviations of the log of P's bias, at each sensor and at all together.
    `direction` [rad] is that of the wind-direction bias, and `slope` is dP/dθ for the window's rows.
    `ambient` is the factor on each of the record's background errors.
    """

    sensor: float
    common: float
    direction: float
    slope: np.ndarray
    ambient: np.ndarray


def _draws(
    site: SiteFit,
    rows: np.ndarray,
    search: Search,
    mode: Mode,
    fit: Fit,
    errors: Errors,
    extra: list[Segment],
) -> tuple[np.ndarray, float]:
    """Draws of the rates [draw, segment], and how many equally weighted sensors the total rests on.

    Each rate has a statistical error, drawn as a gamma variable by Wilson and Hilferty's cube, and a
    systematic one that is log-normal. A draw also takes each alternative to the mode with its posterior
    probability.
    """
    segments, random = list(mode.state), np.random.default_rng(0)
    columns, likelihood = search.columns(segments).dense(), mode.likelihood
    jacobian = influence(likelihood, columns, fit)
    padded = np.zeros((len(site.data), len(segments)))
    padded[rows] = jacobian
    statistical = fit.covariance + padded.T @ site.smoother.covariance(padded)
    shares = sum_by(likelihood.data.sensor, jacobian * fit.modelled[:, None])
    by_direction = Search(likelihood, errors.slope, search.seen, search.time).modelled(mode.state) @ jacobian
    systematic = errors.sensor**2 * shares.T @ shares + errors.direction**2 * np.outer(
        by_direction, by_direction
    )
    # However a weak source's rate hangs on a strong one's plume, a gain is no more than a factor.
    most = np.hypot(2.0 * errors.sensor, 4.0 * errors.direction)
    scale = np.minimum(most / np.sqrt(systematic.diagonal() + 1e-300), 1.0)
    systematic = systematic * np.outer(scale, scale) + errors.common**2
    if mode.prior_precision is not None:
        shrink = 1.0 / np.sqrt(1.0 + mode.prior_precision * (statistical + systematic).diagonal())
        statistical, systematic = (each * np.outer(shrink, shrink) for each in (statistical, systematic))
    relative = np.clip(_correlated(random, statistical), -3.0, 6.0)
    factors = (1.0 + relative / 3.0) ** 3 * np.exp(_correlated(random, systematic))

    place = {each: at for at, each in enumerate([*segments, *extra])}
    rates = np.tile(np.append(fit.rates, np.zeros(len(extra))), (DRAWS, 1))
    factors = np.column_stack([factors, np.ones((DRAWS, len(extra)))])
    for segment in segments:
        own = [each for each in mode.alternatives if each.segment == segment]
        odds = np.cumsum([*(each.odds for each in own), 1.0])
        chosen = np.searchsorted(odds / odds[-1], special.ndtr(_normals(random, 1)[:, 0]))
        for number, alternative in enumerate(own):
            for other, change in alternative.change.items():
                rates[chosen == number, place[other]] += change
                if other not in mode.state:
                    factors[:, place[other]] = factors[:, place[segment]]
    overall = shares @ (fit.rates * columns.sum(axis=0))
    return np.maximum(rates, 0.0) * factors, float(overall.sum() ** 2 / max(overall @ overall, 1e-300))


def _significance(
    site: SiteFit, rows: np.ndarray, parts: np.ndarray, ambient: np.ndarray, enough: float
) -> np.ndarray:
    """By how many standard errors each of the `parts` [row, segment] of the fit stands above the background.

    It is the larger of two tests. Wald's takes the background from clean air, and finds a steady plume. The
    score test takes all the window's air as clean, and finds one that comes and goes with the wind.
    """
    noise, own = site.noise * ambient, np.zeros((len(site.data), parts.shape[1]))
    own[rows] = parts
    standard = np.clip((site.enhancement - site.pilot) / site.noise, -3.0, 3.0) * (site.pilot < site.noise)
    inflation = max(np.mean(standard**2) / effective_share(site.data, standard), 1.0)
    readings = np.where(site.data.censored, np.minimum(site.enhancement, site.pilot), site.enhancement)
    left = (readings - own.sum(axis=1))[:, None] + own

    weighted = own / (noise**2 + (site.background_error * ambient) ** 2)[:, None]
    variance = inflation * noise**2 @ weighted**2
    variance += np.sum(
        weighted * ambient[:, None] * site.smoother.covariance(weighted * ambient[:, None]), axis=0
    )
    variance += (LASTING_SHARE * noise @ weighted) ** 2
    wald = np.sum(weighted * left, axis=0) / np.sqrt(variance + 1e-300)
    if wald.min() > enough:
        return wald
    weights, outside = site.smoother.weights.copy(), site.pilot.copy()
    weights[rows], outside[rows] = np.where(site.data.censored, weights, noise**-2.0)[rows], 0.0
    weighted = weights[:, None] * (own - smoother(site.basis, site.variances, weights)(own))
    left += (site.background - site.basis.level - outside)[:, None]
    variance = inflation * np.maximum(np.sum(weighted * own, axis=0), 0.0)
    variance += (LASTING_SHARE * noise @ np.abs(weighted)) ** 2 / 4.0
    return np.maximum(wald, np.sum(weighted * left, axis=0) / np.sqrt(variance + 1e-300))


def _sensitivity(
    site: SiteFit, rows: np.ndarray, search: Search, fitted: dict[Segment, float], ambient: np.ndarray
) -> Sensitivity:
    """For each time index and source. Times within the source's `fitted` segments are left out."""
    likelihood, modelled = search.likelihood, search.modelled(fitted)
    misplaced = likelihood.hyperparameters.misplaced_share * likelihood.typical
    variance = (site.noise * ambient)[rows] ** 2 + (
        likelihood.relative_error * (modelled + misplaced)
    ) ** 2 / likelihood.weight
    limited = np.where(likelihood.data.censored, likelihood.enhancement, 0.0)
    weights, off = 1.0 / (variance + limited**2), np.ones(search.matrix.shape)
    for source, start, stop in fitted:
        off[search.rows(start, stop), source] = 0.0
    # A leak that went unnoticed may have run before and after the window too, and passed for an offset.
    matrix, apart = search.matrix * off, (site.matrix - site.smoother(site.matrix))[rows] * off
    columns, roots = search.columns(list(fitted)).dense(), np.sqrt(weights)[:, None]
    scaled = columns * roots / (np.linalg.norm(columns * roots, axis=0) + 1e-300)
    distinct = (
        apart * roots - scaled @ np.linalg.lstsq(scaled.T @ scaled, scaled.T @ (apart * roots), 1e-10)[0]
    )
    robust = likelihood.robust_weights(likelihood.ratio(modelled))
    gas = np.where(
        likelihood.data.censored, np.minimum(likelihood.enhancement, modelled), likelihood.enhancement
    )
    weighted = matrix * weights[:, None]
    parts = (
        weighted * matrix,
        weighted * (robust * (gas - modelled))[:, None],
        weighted * (robust * gas)[:, None],
        (apart * roots) ** 2,
        distinct**2,
    )
    return Sensitivity(*(sum_by(search.time, part) for part in parts))


def _unattributed(
    likelihood: Likelihood, modelled: np.ndarray, widest: np.ndarray, ambient: np.ndarray
) -> np.ndarray:
    threshold = likelihood.hyperparameters.detection_threshold * likelihood.deviation * ambient
    most = np.max([threshold, UNEXPLAINED * widest, BEYOND_FRINGE * modelled], axis=0)
    enhancement = likelihood.enhancement * likelihood.clear
    return np.where(enhancement > most, enhancement, 0.0)


def without_last_source(posterior: Posterior) -> Posterior:
    """The posterior of the other sources. The readings that were mostly the last one's are unattributed."""
    mode, site, last = posterior.mode, posterior.site, posterior.exposed.shape[1] - 1
    search = replace(mode.search, matrix=mode.search.matrix[:, :last], seen=mode.search.seen[:last])
    kept = posterior.sources < last
    state = {each: rate for each, rate in mode.state.items() if each.source < last}
    alternatives = [each for each in mode.alternatives if all(other.source < last for other in each.change)]
    modelled, likelihood = search.modelled(state), mode.likelihood
    theirs = likelihood.enhancement * likelihood.clear * (posterior.modelled > 2.0 * modelled)
    return replace(
        posterior,
        site=replace(site, matrix=site.matrix[:, :last], envelope=site.envelope[:, :last]),
        mode=replace(mode, state=state, search=search, alternatives=alternatives),
        segments=[each for each in posterior.segments if each.source < last],
        rates=posterior.rates[kept],
        draws=posterior.draws[:, kept],
        significant=posterior.significant[kept],
        exposed=posterior.exposed[:, :last],
        sensitivity=Sensitivity(*(part[:, :last] for part in posterior.sensitivity.parts())),
        modelled=modelled,
        unattributed=np.maximum(posterior.unattributed, theirs),
    )


def with_profile(
    posterior: Posterior, at: int, rows: np.ndarray, rates: np.ndarray, columns: np.ndarray, error: float
) -> Posterior:
    """The posterior for a segment whose column of P depends on its own rate.

    `columns` [row, rate] are for some of the window's `rows`, at each of the rising `rates`. With the column
    for p, the readings call for a rate r(p) at a cost F(p). The posterior of ln q is the prior times the sum
    over p of exp(−F) N(ln(r/q); s) N(ln(p/q); `error`), where s is the standard deviation that the draws
    have.
    """
    search, segment = posterior.mode.search, posterior.segments[at]
    others = search.modelled(without(posterior.mode.state, segment))[rows]
    likelihood = search.likelihood.take(rows)
    summed = posterior.rates[at] * search.matrix[rows, segment.source].sum()
    fits = [
        fit_rates(
            likelihood, Columns.of(column[:, None]), np.array([summed / (column.sum() + 1e-30)]), others
        )
        for column in columns.T
    ]
    draws, logs = posterior.draws.copy(), np.log(rates)
    emitting, fine = draws[:, at] > 0, np.linspace(logs[0] - 2.0, logs[-1], 400)
    deviation = np.diff(np.log(np.quantile(draws[emitting, at], [0.16, 0.84])))[0] / 2.0
    needed = np.interp(fine, logs, [np.log(fit.rates[0]) for fit in fits])
    costs = np.array([fit.cost for fit in fits])
    # How a plume rises is known no better than how it spreads, so its fit counts for only so many readings.
    costs = np.interp(fine, logs, costs) * min(PROFILE_READINGS / (2.0 * costs.min()), 1.0)
    misfits = ((needed - fine[:, None]) / (deviation + 0.02)) ** 2 + ((fine - fine[:, None]) / error) ** 2
    costs = costs + misfits / 2.0 + SIZE_EXPONENT * (fine - needed[0]).clip(0.0)[:, None]
    below = np.cumsum(special.softmax(-costs).sum(axis=1))
    ranks = (np.argsort(np.argsort(draws[emitting, at])) + 0.5) / emitting.sum()
    draws[emitting, at], estimates = np.exp(np.interp(ranks, below, fine)), posterior.rates.copy()
    estimates[at] = np.exp(np.interp(0.5, below, fine))
    return replace(posterior, rates=estimates, draws=draws)


def _passing_air(site: SiteFit, mode: Mode, segment: Segment) -> bool:
    """Whether a segment is so brief and slight that it could be air from beyond the site.

    The background's random walk has no such puffs, but real air does, and a long window will hold a few.
    """
    steps, rows = segment.stop - segment.start, mode.search.rows(*segment[1:])
    if steps * site.data.step > PASSING_SECONDS or mode.search.length * site.data.step < LONG_WINDOW:
        return False
    gas = mode.likelihood.enhancement[rows][mode.likelihood.clear[rows]]
    return bool(gas.size and np.median(gas) < PASSING_RISE * site.basis.level)


def _tested(
    site: SiteFit, rows: np.ndarray, mode: Mode, reached: np.ndarray, ambient: np.ndarray
) -> tuple[Mode, np.ndarray]:
    """The mode without segments that come under half way to significance, and which of the rest reach it."""
    if not mode.state:
        return mode, np.zeros(0, bool)
    parts = mode.search.columns(list(mode.state)).dense() * np.array(list(mode.state.values()))
    threshold = mode.likelihood.hyperparameters.detection_threshold
    scores = _significance(site, rows, parts, ambient, threshold)
    likelihood, total = mode.likelihood, parts.sum(axis=1)
    peaks = likelihood.clear & (
        likelihood.enhancement > 2.0 * threshold * likelihood.deviation * ambient[rows]
    )
    own = (parts > total[:, None] / 2.0) & reached[:, [each.source for each in mode.state]]
    scores[
        peaks @ own.astype(int) >= np.maximum(PEAKS, PEAK_SHARE * (~likelihood.data.held @ own.astype(int)))
    ] = np.inf
    scores[[_passing_air(site, mode, each) for each in mode.state]] = 0.0
    kept = (scores > threshold / 2.0) | (mode.bounds is not None)
    dropped = [each for each, keep in zip(mode.state, kept, strict=True) if not keep]
    alternatives = [
        each._replace(change=without(each.change, *dropped))
        for each in mode.alternatives
        if each.segment not in dropped
    ]
    return replace(mode, state=without(mode.state, *dropped), alternatives=alternatives), scores[
        kept
    ] > threshold


def posterior_of(
    site: SiteFit,
    rows: np.ndarray,
    window: tuple[float, float],
    mode: Mode,
    exposed: np.ndarray,
    reached: np.ndarray,
    errors: Errors,
) -> Posterior:
    """Approximate the posterior around its `mode`.

    `exposed` marks the window's rows that are in each source's plume, and `reached` those in its envelope.
    """
    mode, significant = _tested(site, rows, mode, reached, errors.ambient)
    likelihood, state = mode.likelihood, mode.state
    search = mode.search
    rates = np.array(list(state.values()))
    clear = dict(zip(state, significant, strict=True))
    extra = list(
        dict.fromkeys(each for other in mode.alternatives for each in other.change if each not in state)
    )
    rivals = {each for other in mode.alternatives if clear[other.segment] for each in other.change}
    significant = np.append(significant, [each in rivals for each in extra]).astype(bool)
    draws, reach = np.zeros((DRAWS, 0)), 0.0
    if state:
        draws, reach = _draws(site, rows, search, mode, search.fit(state, rates_held=True), errors, extra)
    # A segment that may well be off counts as off for the upper limits, which then allow for its gas.
    on = significant & (np.mean(draws > 0, axis=0) > SURELY_ON)
    certain = {each: rate for (each, rate), sure in zip(state.items(), on, strict=False) if sure}
    seconds = search.seconds
    envelope = Search(likelihood, site.envelope[rows] * reached, search.seen, search.time).modelled(state)
    return Posterior(
        site,
        rows,
        mode,
        [*state, *extra],
        np.append(rates, np.zeros(len(extra))),
        draws,
        significant,
        np.concatenate(
            [[min(window[0], seconds[0])], (seconds[:-1] + seconds[1:]) / 2.0, [max(window[1], seconds[-1])]]
        ),
        np.logical_or.reduceat(exposed, search.first_rows[:-1]),
        _sensitivity(site, rows, search, certain, errors.ambient),
        search.modelled(state),
        _unattributed(likelihood, search.modelled(state), envelope, errors.ambient[rows]),
        float(np.hypot(errors.sensor, errors.common)),
        reach,
    )
