"""The background Bβ: a level that all sensors share and an offset for each, both random walks.

Each is a linear spline in time. The normal equations are banded, so the work is in proportion to the record.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from inversion.data import Data, renumber

Kind = str | float
"""A background: "smooth", a constant that is "shared" or "per_sensor", or a known level."""

KNOT_SECONDS = 300.0
# Knots are spread further apart if the band of the normal equations would hold more numbers than this.
MOST_BAND_ENTRIES = 4e6
# A random walk's variance is measured from the changes between means over this long [s].
DRIFT_SECONDS = 1800.0
# Noise is measured between readings this far apart [s], as quick ones share the drift between the knots.
NOISE_SECONDS = 60.0
PRIOR_READINGS = 4.0  # the weight of each prior variance
# Noise is at most this many times the range from the readings' 2% to their 15% quantile, which is 1.02σ.
LOWEST_SPREADS = 1.5
LEAST_OFFSET = 0.05  # Calibrations differ by this share of the level, however well sensors seem to agree.
VAGUE = 100.0  # The prior on a free level, in multiples of the readings' range: flat, but regular.


@dataclass(frozen=True, eq=False)
class Variances:
    """Each sensor's white `noise` σ, and the variance per second of the `shared` walk and of its `own`."""

    noise: np.ndarray
    shared: float
    own: np.ndarray

    def deviation(self, data: Data) -> np.ndarray:
        """Each row's standard deviation in clean air: the stated one, where that is larger."""
        return np.where(data.pooled, data.uncertainty, np.maximum(self.noise[data.sensor], data.uncertainty))


@dataclass(frozen=True, eq=False)
class Basis:
    """B. It has `width` coefficients at each of the `knots` [s], the shared one first, and then the pools'.

    β is measured from `level`. `offset` is the prior's spread of the sensors about the shared level, and
    `scale` the range of the readings.
    """

    matrix: sparse.csr_array
    knots: np.ndarray
    width: int
    level: float
    offset: float
    scale: float

    @cached_property
    def products(self) -> sparse.coo_array:
        """Takes the rows' weights W to the lower bands of BᵀWB, laid end to end."""
        matrix = self.matrix.sorted_indices()
        matrix.eliminate_zeros()  # A pooled row has none of the splines, which lie far outside its band.
        count, size = matrix.shape
        lengths = np.diff(matrix.indptr)
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for later in range(lengths.max()):
            rows = np.flatnonzero(lengths > later)
            high = matrix.indptr[rows] + later
            for low in (high - back for back in range(later + 1)):
                band = matrix.indices[high].astype(int) - matrix.indices[low]
                entries.append(
                    (matrix.data[high] * matrix.data[low], band * size + matrix.indices[low], rows)
                )
        values, places, rows = map(np.concatenate, zip(*entries, strict=True))
        return sparse.coo_array((values, (places, rows)), (min(max(2 * self.width, 1), size) * size, count))


@dataclass(frozen=True, eq=False)
class Smoother:
    """The posterior of β for rows of these `weights`. Its precision BᵀWB + K has the Cholesky `factor`."""

    basis: sparse.csr_array
    weights: np.ndarray
    factor: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The background that best fits `values` [row, ...]: B (BᵀWB + K)⁻¹ BᵀW values."""
        return self.covariance((self.weights * values.T).T)

    def covariance(self, values: np.ndarray) -> np.ndarray:
        """The covariance of the background's errors, times some values.

            B·(BᵀWB + K)⁻¹·Bᵀ·values

        Parameters
        ----------
        values
            As [row, ...]. The covariance itself is never formed.

        Returns
        -------
        np.ndarray
            Of the same shape. It is zero where the background is given.
        """
        if not self.factor.size:
            return np.zeros_like(values)
        solved = linalg.cho_solve_banded((self.factor, True), self.basis.T @ values, check_finite=False)
        return self.basis @ solved

    def deviation(self, draws: int = 24) -> np.ndarray:
        """The standard deviation of each row's background, in the observations' unit.

        Parameters
        ----------
        draws
            How many posterior draws of β to take it from, with a fixed seed. It is good to 1/√(2·draws).
        """
        if not self.factor.size:
            return np.zeros(len(self.weights))
        normal = np.random.default_rng(0).standard_normal((self.factor.shape[1], draws))
        errors = self.basis @ linalg.lapack.dtbtrs(self.factor, normal, uplo="L", trans="T")[0]
        return np.sqrt(np.einsum("rd,rd->r", errors, errors) / draws)


def lower_envelope(data: Data, kind: Kind) -> np.ndarray:
    """A first guess at the background. Gas only adds, so it is the readings' 10% quantile.

    Parameters
    ----------
    data
        A censored reading counts as half of its limit.
    kind
        The quantile is each sensor's in six hours if "smooth", and else over the whole record. A pool has its
        own.

    Returns
    -------
    np.ndarray
        As [row], in the observations' unit. A known level is returned as it is.
    """
    values = pd.Series(np.where(data.censored, data.limit / 2.0, data.observed))
    periods = data.periods(6 * 3600.0, 24) * (kind == "smooth")
    groups = np.where(
        data.pooled, -1 - data.pool, periods * len(data.by_sensor) + data.sensor * (kind != "shared")
    )
    low = values.groupby(groups).transform("quantile", 0.1).to_numpy()
    return low if isinstance(kind, str) else np.where(data.pooled & (kind != 0), low, kind)


def spline_basis(data: Data, kind: Kind, first: np.ndarray) -> Basis:
    """B, the basis of the background.

        (Bβ)(t, j) = μ(t) + oⱼ(t)

    The shared level μ and sensor j's offset are linear between knots 5 minutes apart, or further apart in a
    record with very many sensors. Each pool has a constant of its own.

    Parameters
    ----------
    data
        The rows.
    kind
        "shared" and "per_sensor" make μ or oⱼ a constant. A known level leaves no coefficient.
    first
        From `lower_envelope`. β is measured from its median.
    """
    count, series = len(data), ~data.pooled
    matrix, knots, width = sparse.csr_array((count, 0)), np.zeros(1), 0
    if kind == "smooth" and series.any():
        width = len(data.by_sensor) + 1
        spacing = max(KNOT_SECONDS, data.step)
        spacing *= np.ceil(2.0 * width**2 * len(np.unique(data.periods(spacing))) / MOST_BAND_ENTRIES)
        cell, share = np.divmod((data.seconds - data.seconds[0]) / spacing, 1.0)
        knots = np.union1d(cell, cell + 1)
        shared = np.searchsorted(knots, cell) * width
        own = shared + 1 + data.sensor
        columns = np.column_stack([shared, own, shared + width, own + width]).ravel()
        values = (np.column_stack([1 - share, 1 - share, share, share]) * series[:, None]).ravel()
        matrix = sparse.csr_array((values, columns, 4 * np.arange(count + 1)), (count, knots.size * width))
        knots = knots * spacing
    elif isinstance(kind, str) and series.any():
        matrix = sparse.csr_array((series * 1.0, (np.arange(count), data.sensor * (kind == "per_sensor"))))
    if data.pooled.any() and kind != 0:
        pools = sparse.csr_array((data.pooled * 1.0, (np.arange(count), np.maximum(data.pool, 0))))
        matrix = sparse.hstack([matrix, pools], format="csr")
    levels = first[series] if series.any() else first
    level = float(np.median(levels)) if isinstance(kind, str) else kind
    scale = float(np.ptp(data.observed) or np.abs(first).max() or 1.0)
    offset = max(2.0 * float(levels.std()), LEAST_OFFSET * abs(level), 1e-3 * scale)
    return Basis(matrix, knots, width, level, offset, max(scale, LEAST_OFFSET * abs(level)))


def smoother(basis: Basis, variances: Variances, weights: np.ndarray) -> Smoother:
    """The posterior of the background's coefficients, by a banded Cholesky factorisation.

        β = (BᵀWB + K)⁻¹·BᵀW·y

    K is the prior precision: of the random walks' steps, and of their starting values.

    Parameters
    ----------
    basis
        B.
    variances
        The walks' variances per second.
    weights
        W ≥ 0, each row's inverse variance.
    """
    width, size = basis.width, basis.matrix.shape[1]
    if not size:
        return Smoother(basis.matrix, weights, np.empty((0, 0)))
    bands, walks = (basis.products @ weights).reshape(-1, size), width * basis.knots.size
    bands[0, 0] += (VAGUE * basis.scale) ** -2.0
    bands[0, walks:] += (VAGUE * basis.scale) ** -2.0
    if walks:
        bands[0, 1:width] += basis.offset**-2.0
        precision = 1.0 / np.outer(np.diff(basis.knots), np.append(variances.shared, variances.own)).ravel()
        bands[0, : walks - width] += precision
        bands[0, width:walks] += precision
        bands[width, : walks - width] -= precision
    # The shared level and the offsets' mean are told apart by the prior alone, which rounding could swamp.
    bands[0] *= 1.0 + 1e-13
    return Smoother(basis.matrix, weights, linalg.cholesky_banded(bands, lower=True, check_finite=False))


def learn_variances(
    data: Data, values: np.ndarray, clean: np.ndarray, prior: float, drifts: bool
) -> Variances:
    """Measure noise and drift from how `values` change in the `clean` rows.

    Each is a winsorised mean absolute change, scaled to a normal's standard deviation, and pooled with a
    `prior` of that size. A sensor's noise also holds its rounding, and the drift that falls between knots.
    """
    clean = clean & ~data.censored & ~data.pooled
    shared, own = _drift(data, values, clean, prior)
    earlier, later = data.pairs(
        max(min(round(NOISE_SECONDS / data.step), len(data) // (10 * len(data.by_sensor))), 1)
    )
    both = clean[earlier] & clean[later]
    steps, sensor = np.abs(values[later] - values[earlier])[both], data.sensor[later][both]
    noise, widest = np.empty(len(data.by_sensor)), 0.0
    for number, rows in enumerate(data.by_sensor):
        changes = steps[sensor == number]
        mean = np.minimum(changes, 4.0 * np.quantile(changes, 0.75) + prior).mean() if changes.size else 0.0
        squares = changes.size * np.pi / 4.0 * mean**2 + PRIOR_READINGS * prior**2
        noise[number] = squares / (changes.size + PRIOR_READINGS) + _rounding(data.observed[rows]) ** 2
        # Gas only adds, so it cannot widen the spread of the lowest readings, and noise and drift would.
        lowest = (
            LOWEST_SPREADS * np.ptp(np.quantile(data.observed[rows], [0.02, 0.15]))
            + prior
            + _rounding(data.observed[rows])
        )
        noise[number], own[number] = (
            min(noise[number], lowest**2),
            min(own[number], 4.0 * lowest**2 / DRIFT_SECONDS),
        )
        widest = max(widest, lowest)
    shared = min(shared, 4.0 * widest**2 / DRIFT_SECONDS)
    return Variances(np.sqrt(noise + drifts * own * KNOT_SECONDS), shared, own)


def _rounding(readings: np.ndarray) -> float:
    """The noise from a coarse last digit, which runs of equal readings would hide."""
    values = np.unique(readings)
    return float(np.diff(values).min() / np.sqrt(12.0)) if 2 < values.size < readings.size / 2 else 0.0


def _drift(data: Data, values: np.ndarray, clean: np.ndarray, prior: float) -> tuple[float, np.ndarray]:
    """Variance per second: of the median change among the sensors, and of each one's departure from it."""
    periods, sensors = data.periods(DRIFT_SECONDS, 3), len(data.by_sensor)
    index = renumber(periods)
    cells, size = (index * sensors + data.sensor)[clean], (index[-1] + 1) * sensors
    counts = np.bincount(cells, minlength=size)
    means = np.where(counts, np.bincount(cells, values[clean], size) / np.maximum(counts, 1), np.nan)
    changes = np.diff(means.reshape(-1, sensors), axis=0)[np.diff(np.unique(periods)) == 1]
    changes = changes[np.isfinite(changes).any(axis=1)]
    known = np.isfinite(changes).sum(axis=1)[:, None]
    common = np.nanmedian(changes, axis=1) if len(changes) else np.empty(0)
    apart = (np.abs(changes - common[:, None]) * np.sqrt(known / np.maximum(known - 1, 1)))[known[:, 0] > 1]

    def mean_size(sizes: np.ndarray, expected: float) -> float:
        capped = np.minimum(sizes, 3.0 * np.median(sizes) + prior) if sizes.size else sizes
        return float((capped.sum() + PRIOR_READINGS * expected) / (sizes.size + PRIOR_READINGS))

    usual, weight = mean_size(apart[np.isfinite(apart)], prior / 2.0), PRIOR_READINGS
    own = np.nansum(np.minimum(apart, 5.0 * usual), axis=0) + weight * usual
    own /= np.isfinite(apart).sum(axis=0) + weight
    # A normal's variance is π/2 times its mean size squared, and a walk's means change by 2/3 of its ends.
    per_second = 1.5 * np.pi / 2.0 / max(DRIFT_SECONDS, 3 * data.step)
    return per_second * mean_size(np.abs(common), prior) ** 2, per_second * own**2
