"""The background: a level that all sensors share, and each sensor's offset, both wandering slowly.

Each is piecewise linear in time, with the prior of a random walk. The normal equations are banded, so the
work grows in proportion to the record.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from inversion.estimator.record import Record

# Air masses and instruments change over tens of minutes, and plumes come and go faster. Change over this
# time sets how freely the background wanders.
# `python -m validation.rate_constants` shows what changing it does.
WANDER_SECONDS = 1800.0
KNOTS_PER_WANDER = 3
# Calibrations differ by at least this share of the level, however well the sensors seem to agree.
LEAST_OFFSET = 0.05
# The prior on a free level, in multiples of the readings' range: flat, but it keeps the equations regular.
VAGUE = 100.0


@dataclass(frozen=True, eq=False)
class Wander:
    """Variance gained per second by the `shared` level and by each sensor's `own` offset.

    `offset` is the standard deviation of the offsets about the shared level.
    """

    shared: float
    own: np.ndarray
    offset: float


@dataclass(frozen=True, eq=False)
class Curves:
    """The background is `basis` @ coefficients: `width` of them at each of the `knots` [s], shared first.

    After those come the levels of the record's `pools`.
    """

    basis: sparse.csr_array
    knots: np.ndarray
    width: int
    pools: int = 0

    @cached_property
    def products(self) -> sparse.coo_array:
        """Takes the rows' weights to the lower bands of the normal equations, laid end to end."""
        basis = self.basis.sorted_indices()
        basis.eliminate_zeros()  # A pooled row has none of the curves, which lie far outside its band.
        count, size = basis.shape
        lengths = np.diff(basis.indptr)
        entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        for later in range(lengths.max()):
            rows = np.flatnonzero(lengths > later)
            high = basis.indptr[rows] + later
            for low in (high - back for back in range(later + 1)):
                band = basis.indices[high].astype(int) - basis.indices[low]
                entries.append((basis.data[high] * basis.data[low], band * size + basis.indices[low], rows))
        values, places, rows = map(np.concatenate, zip(*entries, strict=True))
        return sparse.coo_array((values, (places, rows)), (min(max(2 * self.width, 1), size) * size, count))


@dataclass(frozen=True, eq=False)
class Smoother:
    """The linear map from readings, with these `weights`, to the background that best fits them."""

    basis: sparse.csr_array
    weights: np.ndarray
    factor: np.ndarray
    wanders: bool

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        return self.covariance(self.weights[:, None] * columns)

    def covariance(self, columns: np.ndarray) -> np.ndarray:
        """The covariance of the fitted background's errors, times `columns`."""
        if not self.factor.size:
            return np.zeros_like(columns)
        solved = linalg.cho_solve_banded((self.factor, True), self.basis.T @ columns, check_finite=False)
        return self.basis @ solved


def wander_time(record: Record) -> float:
    return max(min(WANDER_SECONDS, np.ptp(record.seconds) / 6.0), 2.0 * KNOTS_PER_WANDER * record.step)


def lay_curves(record: Record, kind: str | float) -> Curves:
    """`kind` is "smooth", a constant that is "shared" or "per_sensor", or a known level."""
    count = record.observed.size
    if record.pools is not None and kind != 0:
        curves = lay_curves(replace(record, pools=None), 0.0 if record.pooled.all() else kind)
        rows, pools = np.flatnonzero(record.pooled), len(record.by_pool)
        levels = sparse.csr_array((np.ones(rows.size), (rows, record.pools[rows])), (count, pools))
        basis = sparse.hstack([curves.basis.multiply(~record.pooled[:, None]), levels], format="csr")
        return replace(curves, basis=basis, pools=pools)
    if not isinstance(kind, str):
        return Curves(sparse.csr_array((count, 0)), np.zeros(1), 0)
    if kind != "smooth":
        column = record.sensors if kind == "per_sensor" else np.zeros(count, int)
        basis = sparse.csr_array((np.ones(count), (np.arange(count), column)))
        return Curves(basis, np.zeros(1), basis.shape[1])
    spacing = wander_time(record) / KNOTS_PER_WANDER
    cell, share = np.divmod((record.seconds - record.seconds[0]) / spacing, 1.0)
    knots = np.union1d(cell, cell + 1)
    width = len(record.by_sensor) + 1
    shared = np.searchsorted(knots, cell) * width
    own = shared + 1 + record.sensors
    columns = np.column_stack([shared, own, shared + width, own + width]).ravel()
    values = np.column_stack([1 - share, 1 - share, share, share]).ravel()
    basis = sparse.csr_array((values, columns, 4 * np.arange(count + 1)), (count, knots.size * width))
    return Curves(basis, knots * spacing, width)


def learn_wander(record: Record, values: np.ndarray, clean: np.ndarray, noise: np.ndarray) -> Wander:
    """Measure the wander from how `values` change in the `clean` rows. `noise` is each sensor's."""
    period, sensors = wander_time(record), len(record.by_sensor)
    periods, index = np.unique((record.seconds - record.seconds[0]) // period, return_inverse=True)
    cells, size = (index * sensors + record.sensors)[clean], periods.size * sensors
    counts = np.bincount(cells, minlength=size)
    means = np.ma.masked_where(counts == 0, np.bincount(cells, values[clean], size) / np.maximum(counts, 1.0))
    means = means.reshape(-1, sensors)
    levels = np.ma.median(means, axis=0).compressed()
    levels = levels if levels.size else np.zeros(1)
    offset = max(2.0 * levels.std(), LEAST_OFFSET * abs(np.median(levels)), noise.max())

    changes = np.diff(means, axis=0)[np.diff(periods) == 1]
    if not changes.count():  # With no change to measure, allow each sensor its noise in one period.
        return Wander(float(np.median(noise) ** 2 / period), noise**2 / period, offset)
    common = np.ma.median(changes, axis=1)
    apart = np.abs(changes - common[:, None])[changes.count(axis=1) > 1]
    pooled = apart.mean() if apart.count() else 0.0
    own = (apart.filled(0.0).sum(axis=0) + pooled) / (apart.count(axis=0) + 1)
    # A normal variable's variance is π/2 times the square of its mean size.
    least = (0.1 * noise) ** 2
    shared = max(np.pi / 2 * np.abs(common).mean() ** 2, least.min())
    return Wander(shared / period, np.maximum(np.pi / 2 * own**2, least) / period, offset)


def build_smoother(curves: Curves, wander: Wander, scale: float, weights: np.ndarray) -> Smoother:
    """`scale` is the range of the readings, and the prior is centred on zero."""
    width, size = curves.width, curves.basis.shape[1]
    if not size:
        return Smoother(curves.basis, weights, np.empty((0, 0)), False)
    bands = (curves.products @ weights).reshape(-1, size)
    bands[0, :width] += (VAGUE * scale) ** -2.0
    free = size - curves.pools
    bands[0, free:] += (VAGUE * scale) ** -2.0
    if curves.knots.size > 1:
        bands[0, 1:width] += wander.offset**-2.0
        stiffness = 1.0 / np.outer(np.diff(curves.knots), np.append(wander.shared, wander.own)).ravel()
        bands[0, : free - width] += stiffness
        bands[0, width:free] += stiffness
        bands[width, : free - width] -= stiffness
    # The shared level and the offsets' mean are told apart by the prior alone, which rounding could swamp.
    bands[0] *= 1.0 + 1e-13
    factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)
    return Smoother(curves.basis, weights, factor, curves.knots.size > 1)
