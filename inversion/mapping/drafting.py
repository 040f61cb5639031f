"""A quick map at a fixed strength, fitted in turn with the background and the rows' weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from inversion.estimator.clean import local_mean
from inversion.estimator.fitting import Fit, fit_record
from inversion.estimator.noise import spike_weights
from inversion.estimator.record import Record
from inversion.least_squares.options import Options
from inversion.mapping import constants
from inversion.mapping.lasso import lasso

DRAFT_STRENGTH = 0.03  # about what held-out data most often chooses
PATCHES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class System:
    """The window's rows, less the background. `columns` is [patch, row], and a strength of 1 fits nothing.

    `peak` is how many standard errors the best single patch fits by.
    """

    columns: np.ndarray
    target: np.ndarray
    weights: np.ndarray
    penalty: np.ndarray
    peak: float

    def solve(self, strength: float, start: np.ndarray, emphasis: np.ndarray | float = 1.0) -> np.ndarray:
        """Each patch's amount, with the rows' weights multiplied by `emphasis`."""
        penalty = strength * np.mean(emphasis) * self.penalty
        return lasso(self.columns, self.target, self.weights * emphasis, penalty, start)

    def signal(self, amounts: np.ndarray) -> np.ndarray:
        return amounts[amounts > 0] @ self.columns[amounts > 0]

    def restore(self, amounts: np.ndarray, emphasis: np.ndarray | float = 1.0) -> np.ndarray:
        """Undo the penalty's shrinking, by the one factor that fits best."""
        signal = self.signal(amounts)
        weighted = self.weights * emphasis * signal
        return amounts * max(weighted @ self.target / max(weighted @ signal, 1e-300), 0.0)


@dataclass(frozen=True, eq=False)
class Draft:
    """`amounts` by patch and `rates` by cell, found with the background and weights of `fit`.

    `systems` have the light hold and the firm one.
    """

    amounts: np.ndarray
    rates: np.ndarray
    fit: Fit
    systems: list[System]


@dataclass(frozen=True, eq=False)
class Canvas:
    """A `record` whose columns are cells with these `areas`, and the map's `patches` [cell, patch]."""

    record: Record
    patches: sparse.csc_array
    areas: np.ndarray
    background: str | float

    @cached_property
    def columns(self) -> np.ndarray:
        """The record's matrix as [patch, row]."""
        return (self.patches.T @ self.record.matrix.T).astype(np.float32) * self.record.inside

    def draft(self, previous: Draft | None = None) -> Draft:
        """Fit the background around the `previous` map, or an even one, and then fit the map again."""
        start = np.zeros(len(self.columns)) if previous is None else previous.amounts
        rates = self.patches @ start if start.any() else self.areas
        fit = fit_record(with_columns(self.record, rates), self.background, Options(), np.ones(1, bool))
        systems = _pose(self.record, self.columns, fit, first=not start.any())
        amounts = systems[0].restore(systems[0].solve(DRAFT_STRENGTH, start))
        return Draft(amounts, self.patches @ amounts, fit, systems)


def with_columns(record: Record, *maps: np.ndarray) -> Record:
    """The record of these maps, each as one source that emits a unit in all."""
    return replace(record, matrix=record.matrix @ np.column_stack([each / each.sum() for each in maps]))


def typical_signal(signal: np.ndarray) -> float:
    """The mean of the signal, weighted by itself, so that clean air does not count."""
    return float(signal @ signal / max(signal.sum(), 1e-300))


def _pose(record: Record, columns: np.ndarray, fit: Fit, first: bool) -> list[System]:
    """Take the background's share out of readings and patches alike, and weigh the rows as `fit` does."""
    target = (fit.residual + fit.distinct @ fit.rates)[record.inside]
    distinct = np.empty((len(columns), record.inside.sum()), np.float32)
    for start in range(0, len(columns), PATCHES_AT_ONCE):
        part = columns[start : start + PATCHES_AT_ONCE].T
        distinct[start : start + PATCHES_AT_ONCE] = (part - fit.smoother(part))[record.inside].T

    weights = row_weights(record, fit, first)[record.inside]
    sizes = np.sqrt(np.einsum("pr,pr,r->p", distinct, distinct, weights.astype(np.float32)), dtype=float)
    holds = (constants.LIGHT_HOLD, constants.FIRM_HOLD)
    penalties = [np.maximum(sizes + hold * np.median(sizes), 1e-100) for hold in holds]
    pull = distinct @ (weights * target).astype(np.float32)
    peak = float(np.max(pull / np.maximum(sizes, 1e-100)))
    return [
        System(distinct, target, weights, each * max(np.max(pull / each), 1.0), peak) for each in penalties
    ]


def row_weights(record: Record, fit: Fit, first: bool = False) -> np.ndarray:
    """Inverse variances. For the `first` map, the readings say where the plumes are, and none is a spike."""
    signal = local_mean(record, fit.residual + fit.enhancement) * record.inside if first else fit.enhancement
    typical = typical_signal(signal)
    growth = typical if first else fit.noise.growth
    variance = fit.noise.instrument(record) ** 2 + growth * (signal + constants.STRAY * typical)
    return (1.0 if first else spike_weights(fit.residual, variance)) / variance
