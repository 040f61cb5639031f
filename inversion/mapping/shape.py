"""Where the gas comes from: a lasso over patches, its strength chosen on held-out stretches of time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from inversion.estimator.clean import local_mean
from inversion.estimator.fitting import Fit, fit_record
from inversion.estimator.noise import spike_weights
from inversion.estimator.record import Record
from inversion.mapping.lasso import lasso
from inversion.options import Options

BLOCKS = 20  # of time. Errors come in runs, so rows are held out and resampled by the block.
FOLDS = 4
STRENGTHS = 0.5 ** np.arange(1.0, 10.0)  # as shares of the strength that would leave the map empty
PATIENCE = 3  # weaker strengths that must all do worse before the search stops
FIRST_STRENGTH = 0.06
ROUNDS = 2  # of fitting the map and the background in turn
REPLICATES = 20  # for each hold-down
SEED = 0
# A patch pays for the signal it explains, and for its rate at this multiple of the usual patch's price. That
# holds down cells that the sensors barely see, which would otherwise soak up the model's errors.
# It also favours sources near the sensors, which the data often cannot confirm, so the map mixes a light hold
# and a firm one, and their difference goes into its intervals.
HOLD_DOWNS = (0.3, 2.0)
# Every row is doubted as if it held this share of a typical plume, since plumes stray from the logged wind.
STRAY = 0.1
# Each replicate scales each penalty by a random factor with this spread, so that look-alike patches take
# turns (the randomised lasso of Meinshausen and Bühlmann 2010, J. R. Stat. Soc. B 72, 417).
JITTER = 0.2


@dataclass(frozen=True, eq=False)
class Shape:
    """`replicates` [replicate, cell] are maps from resampled data.

    `skill` is the share of the held-out variance that the map explains, and `certainty` how many standard
    errors that is above nothing. `peak` is how many the best single patch fits by.
    """

    replicates: np.ndarray
    strength: float
    skill: float
    certainty: float
    peak: float


@dataclass(frozen=True, eq=False)
class _System:
    """The window's rows, less the background. `columns` is [patch, row], and a strength of 1 fits nothing."""

    columns: np.ndarray
    target: np.ndarray
    weights: np.ndarray
    penalty: np.ndarray
    peak: float

    def solve(self, strength: float, start: np.ndarray, emphasis: np.ndarray | float = 1.0) -> np.ndarray:
        penalty = strength * np.mean(emphasis) * self.penalty
        return lasso(self.columns, self.target, self.weights * emphasis, penalty, start)

    def restore(
        self, amounts: np.ndarray, emphasis: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Undo the penalty's shrinking, by the one factor that fits best. Returns amounts and signal."""
        signal = amounts[amounts > 0] @ self.columns[amounts > 0]
        weighted = self.weights * emphasis * signal
        factor = max(weighted @ self.target / max(weighted @ signal, 1e-300), 0.0)
        return factor * amounts, factor * signal


def with_columns(record: Record, *maps: np.ndarray) -> Record:
    """The record of these maps, each as one source that emits a unit in all."""
    return replace(record, matrix=record.matrix @ np.column_stack([each / each.sum() for each in maps]))


def find_shape(
    record: Record,
    patches: sparse.csc_array,
    even: np.ndarray,
    background: str | float,
    progress: Callable[[int, int], None],
) -> Shape:
    """Fit the `patches` [cell, patch], starting from the map `even`."""
    columns = (patches.T @ record.matrix.T).astype(np.float32)
    columns *= record.inside
    blocks = _blocks(record)
    amounts, steps = np.zeros(len(columns)), ROUNDS + 1 + len(HOLD_DOWNS)
    for turn in range(ROUNDS + 1):
        rates = patches @ amounts if amounts.any() else even
        fit = fit_record(with_columns(record, rates), background, Options(), np.ones(1, bool))
        systems = _pose(record, columns, fit, first=not amounts.any())
        amounts = systems[-1].solve(FIRST_STRENGTH, amounts)
        progress(turn + 1, steps)

    random, replicates, scores = np.random.default_rng(SEED), [], []
    for system in systems:
        scores.append(_cross_validate(system, blocks))
        replicates += _resample(system, scores[-1][0], amounts, blocks, random)
        progress(ROUNDS + 1 + len(scores), steps)
    strength, skill, certainty = np.median(scores, axis=0).tolist()
    return Shape(np.array(replicates) @ patches.T, strength, skill, certainty, systems[0].peak)


def _resample(
    system: _System, strength: float, start: np.ndarray, blocks: np.ndarray, random: np.random.Generator
) -> list[np.ndarray]:
    """Rubin's (1981) Bayesian bootstrap, which never leaves out the only pass through a plume."""
    start, replicates = system.solve(strength, start), []
    for _ in range(REPLICATES):
        emphasis = random.exponential(size=BLOCKS)[blocks]
        jittered = replace(system, penalty=system.penalty * random.lognormal(0.0, JITTER, start.size))
        replicates.append(system.restore(jittered.solve(strength, start, emphasis), emphasis)[0])
    return replicates


def _blocks(record: Record) -> np.ndarray:
    times, index = np.unique(record.seconds[record.inside], return_inverse=True)
    return (
        index * BLOCKS // times.size if times.size >= FOLDS else np.arange(index.size) * BLOCKS // index.size
    )


def _pose(record: Record, columns: np.ndarray, fit: Fit, first: bool) -> list[_System]:
    """Take the background's share out of readings and patches alike, and weigh the rows as `fit` does."""
    excess = fit.residual + fit.enhancement
    target = (fit.residual + fit.distinct @ fit.rates)[record.inside]
    distinct = np.empty((len(columns), record.inside.sum()), np.float32)
    for start in range(0, len(columns), 256):
        part = columns[start : start + 256].T
        distinct[start : start + 256] = (part - fit.smoother(part))[record.inside].T

    instrument = fit.noise.instrument(record)
    # Until there is a map, the readings themselves say where the plumes are, and none is taken for a spike.
    signal = local_mean(record, excess) * record.inside if first else fit.enhancement
    typical = signal @ signal / max(signal.sum(), 1e-300)
    variance = instrument**2 + (typical if first else fit.noise.growth) * (signal + STRAY * typical)
    weights = (spike_weights(fit.residual * (not first), variance) / variance)[record.inside]

    sizes = np.sqrt(np.einsum("pr,pr,r->p", distinct, distinct, weights.astype(np.float32)), dtype=float)
    penalties = [np.maximum(sizes + hold * np.median(sizes), 1e-100) for hold in HOLD_DOWNS]
    pull = distinct @ (weights * target).astype(np.float32)
    peak = float(np.max(pull / np.maximum(sizes, 1e-100)))
    return [
        _System(distinct, target, weights, each * max(np.max(pull / each), 1.0), peak) for each in penalties
    ]


def _cross_validate(system: _System, blocks: np.ndarray) -> tuple[float, float, float]:
    """The strength that best predicts held-out blocks, with its skill and certainty."""
    amounts = np.zeros((FOLDS, len(system.columns)))
    empty = np.bincount(blocks, system.weights * system.target**2)
    losses: list[np.ndarray] = []
    for strength in STRENGTHS:
        predicted = np.zeros(blocks.size)
        for fold in range(FOLDS):
            kept = blocks % FOLDS != fold
            amounts[fold] = system.solve(strength, amounts[fold], kept)
            predicted[~kept] = system.restore(amounts[fold], kept)[1][~kept]
        losses.append(np.bincount(blocks, system.weights * (system.target - predicted) ** 2))
        best = int(np.argmin(np.sum(losses, axis=1)))
        if len(losses) > best + PATIENCE:
            break
    gains = (empty - losses[best])[empty > 0]
    certainty = gains.mean() * np.sqrt(gains.size - 1) / max(gains.std(), 1e-300) if gains.size else 0.0
    return float(STRENGTHS[best]), float(gains.sum() / max(empty.sum(), 1e-300)), float(certainty)
