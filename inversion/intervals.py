"""An interval and a status for each rate, and for sums of rates.

An interval is Student's, about the estimate that ignores the bounds. It is then cut at the bounds and
stretched to hold the bounded estimate, neither of which can lose the true value. One centred on the bounded
estimate would: keeping many absent sources non-negative pushes their total up.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from inversion.solution import Sum
from inversion.spread import Spread

# A rate consistent with zero is ambiguous if the other unknowns widen its interval more than this many
# times: they can mimic all but a tenth of its column. It only chooses between two labels.
AMBIGUOUS_WIDENING = 10.0
# Ambiguous rates whose errors correlate more than this are summed.
GROUP_CORRELATION = 0.5
# A rate under this share of what could explain all the data is rounding, however well the data fit.
ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Intervals:
    """`spread` covers the unknowns listed in `moving`, rates first. The other rates are fixed or unseen."""

    rates: np.ndarray
    least: np.ndarray
    most: np.ndarray
    seen: np.ndarray
    moving: np.ndarray
    spread: Spread | None
    variance: float
    freedom: float
    confidence: float
    log_normal: bool
    signal: float

    def each(self) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
        """The lower end, the upper end and the status of every rate."""
        deviation, step = np.where(self.least < self.most, np.inf, 0.0), np.zeros(self.rates.size)
        widening = np.ones(self.rates.size)
        if self.spread is not None:
            deviation[self.moving] = self.spread.deviations(self.variance)[: self.moving.size]
            step[self.moving] = self.spread.step[: self.moving.size]
            widening[self.moving] = np.sqrt(self.spread.covariance.diagonal()[: self.moving.size])
            deviation[self.moving] = np.maximum(deviation[self.moving], self._rounding())
        lower, upper, detected = self._ends(self.rates, step, deviation, self.least, self.most)
        status = np.select(
            [~self.seen, detected, widening > AMBIGUOUS_WIDENING],
            ["unseen", "detected", "ambiguous"],
            "not_detected",
        )
        return np.where(self.seen, lower, np.nan), np.where(self.seen, upper, np.nan), tuple(status.tolist())

    def sum_of(self, columns: np.ndarray) -> Sum:
        if not columns.size:
            return Sum((), np.nan, np.nan, np.nan, "unseen")
        members = np.isin(self.moving, columns)
        deviation, step = np.inf if members.any() else 0.0, 0.0
        if self.spread is not None and members.any():
            weights = np.pad(members.astype(float), (0, self.spread.norms.size - members.size))
            deviation = self.spread.deviations(self.variance, weights[None])[0]
            deviation, step = max(deviation, self._rounding()[members].max()), weights @ self.spread.step
        rate, least, most = (values[columns].sum() for values in (self.rates, self.least, self.most))
        lower, upper, detected = self._ends(*np.array([[rate], [step], [deviation], [least], [most]]))
        status = "detected" if detected[0] else "not_detected"
        return Sum(tuple(columns.tolist()), float(rate), float(lower[0]), float(upper[0]), status)

    def groups(self, status: tuple[str, ...]) -> list[np.ndarray]:
        """The sets of two or more columns that are ambiguous together."""
        places = np.flatnonzero(np.array(status)[self.moving] == "ambiguous")
        if self.spread is None or places.size < 2:
            return []
        covariance = self.spread.covariance[np.ix_(places, places)]
        deviation = np.sqrt(covariance.diagonal())
        correlation = np.abs(covariance) / np.outer(deviation, deviation)
        np.fill_diagonal(correlation, 0)
        # Among many look-alikes no single pair correlates strongly, so each also joins its closest.
        closest = correlation.max(axis=1, keepdims=True)
        linked = correlation > np.clip(GROUP_CORRELATION * closest, 1 / (2 * places.size), GROUP_CORRELATION)
        count, labels = connected_components(sparse.csr_array(linked), directed=False)
        groups = [self.moving[places[labels == label]] for label in range(count)]
        return [group for group in groups if group.size > 1]

    def _rounding(self) -> np.ndarray:
        assert self.spread is not None
        return ROUNDING * self.signal / self.spread.norms[: self.moving.size]

    def _ends(
        self, rate: np.ndarray, step: np.ndarray, deviation: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        factor = special.stdtrit(self.freedom, 0.5 + self.confidence / 2) if self.freedom else np.inf
        half = np.where(deviation > 0, factor, 0.0) * deviation
        # Clipping the centre keeps an estimate far outside the bounds from giving an interval of no width.
        lower = np.clip(np.minimum(rate + step, most) - half, least, rate)
        upper = np.clip(np.maximum(rate + step, least) + half, rate, most)
        detected = (lower > 0) & ((lower > least) | (least == most)) | (upper < 0)
        if self.log_normal:
            with np.errstate(over="ignore"):
                ratio = np.exp(half / rate)
            lower, upper = np.maximum(rate / ratio, least), np.minimum(rate * ratio, most)
        return lower, upper, detected
