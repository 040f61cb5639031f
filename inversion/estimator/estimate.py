"""Rates, intervals and statuses from a record."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from inversion.estimator.choosing import choose_sources, look_alikes
from inversion.estimator.evidence import Evidence, weigh_evidence
from inversion.estimator.fitting import Fit
from inversion.estimator.record import Record, sum_by
from inversion.least_squares.intervals import Sum
from inversion.least_squares.options import Options

# The share of the model's bias, by variance, that all sensors have in common. The rest is each sensor's own,
# and averages away over several.
# `python -m validation.rate_constants` shows what changing it does.
COMMON_BIAS = 0.25
# An undetected source is barely seen if the sensors catch under this share as much of it as of the best seen,
BARELY_SEEN = 0.05
# and it could be emitting more than this many times the total without their knowing.
HIDDEN = 3.0
MOST_DISAGREEMENT = 0.7


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each source as a `Sum` of one column, the `groups` that are ambiguous together, and the `total` seen.

    `sensors_reached` is how many equally weighted sensors the total rests on.
    """

    sources: tuple[Sum, ...]
    groups: tuple[Sum, ...]
    total: Sum
    fit: Fit
    sensors_reached: float


def estimate(
    record: Record,
    seen: np.ndarray,
    background: str | float,
    options: Options,
    confidence: float,
    systematic_error: float,
    common_error: float = 0.0,
) -> Estimate:
    """Estimate the rates of the `seen` columns.

    `systematic_error` is the standard deviation of the log of the matrix's bias at any one sensor, and
    `common_error` that of any further bias at all of them.
    """
    fit, evidence, active = choose_sources(record, background, options, seen)
    judge = _Judge(
        record,
        fit,
        weigh_evidence(record, fit, options, wary=True),
        confidence,
        systematic_error,
        common_error,
    )
    alone = np.eye(seen.size, dtype=bool)
    groups = look_alikes(evidence, active, seen, judge.deviations)
    grouped = np.any([np.zeros_like(seen), *groups], axis=0)

    sources = [judge.sum_of(column & seen, active | (grouped & seen), seen) for column in alone]
    caught = record.matrix[record.inside].sum(axis=0)
    hidden = np.array([source.upper > HIDDEN * fit.rates[seen].sum() for source in sources])
    barely = hidden & (caught < BARELY_SEEN * caught.max()) & (fit.rates == 0) & ~grouped
    seen = seen & ~barely
    for column in np.flatnonzero(barely):
        sources[column] = judge.sum_of(alone[column] & seen, active, seen)
    for column in np.flatnonzero(grouped):
        source = sources[column]
        sources[column] = Sum(source.columns, source.rate, source.lower, source.upper, "ambiguous")
    sums = tuple(judge.sum_of(group, active | grouped, seen) for group in groups)
    total = judge.sum_of(seen, active | grouped, seen)
    return Estimate(tuple(sources), sums, total, fit, 1.0 / judge.concentration(seen, record.sensors))


@dataclass(frozen=True, eq=False)
class _Judge:
    record: Record
    fit: Fit
    evidence: Evidence
    confidence: float
    systematic_error: float
    common_error: float

    @property
    def deviations(self) -> float:
        return float(special.ndtri(0.5 + self.confidence / 2.0))

    def concentration(self, members: np.ndarray, labels: np.ndarray) -> float:
        """The sum of the squared shares that each label has in what is known of the members' rates."""
        fit = self.fit
        rates = fit.rates * members if fit.rates[members].any() else members.astype(float)
        shares = sum_by(labels, fit.weights * (fit.distinct @ rates) ** 2)
        return float(np.sum(shares**2) / shares.sum() ** 2) if shares.any() else 1.0

    def bias(self, members: np.ndarray) -> float:
        """The model's bias in log rate. Sensors that disagree by more than is usual raise it."""
        fit, sensors = self.fit, self.record.sensors
        own = (1.0 - COMMON_BIAS) * self.systematic_error**2 * self.concentration(members, sensors)
        signal = fit.distinct @ (fit.rates * members)
        if known := fit.weights @ signal**2:
            disagreement = np.sum(sum_by(sensors, fit.weights * signal * fit.residual) ** 2) / known**2
            # Past this the sensors disagree on whether there is any gas, which is not a matter of scale.
            own = max(own, min(disagreement, MOST_DISAGREEMENT**2))
        return float(np.sqrt(own + COMMON_BIAS * self.systematic_error**2 + self.common_error**2))

    def sum_of(self, members: np.ndarray, called_for: np.ndarray, seen: np.ndarray) -> Sum:
        """At the lower end the sources `called_for` may make up for the members; at the upper, all seen."""
        if not members.any():
            return Sum((), np.nan, np.nan, np.nan, "unseen")
        rate = float(self.fit.rates[members].sum())
        least, most = (float(bound[members].sum()) for bound in self.evidence.options.bounds(members.size))
        # A variance taken from a few blocks of time is itself uncertain.
        freedom = 1.0 / self.concentration(members, self.record.time_blocks) + 1.0
        deviations = float(special.stdtrit(freedom, 0.5 + self.confidence / 2.0))
        lower = min(self.evidence.limit(members, called_for, -deviations), rate)
        upper = max(self.evidence.limit(members, seen, deviations), rate)
        detected = rate != 0 and (lower > 0 or upper < 0)

        bias = self.bias(members)
        if lower > 0:
            lower = rate * np.exp(-np.hypot(np.log(rate / lower), self.deviations * bias))
        upper = rate + np.hypot((upper - rate) * np.exp(bias), rate * np.expm1(self.deviations * bias))
        columns = tuple(np.flatnonzero(members).tolist())
        status = "detected" if detected else "not_detected"
        return Sum(columns, rate, float(max(lower, least)), float(min(upper, most)), status)
