"""Where the gas comes from: a lasso over patches, its strength chosen on held-out stretches of time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.record import Record
from inversion.mapping import constants
from inversion.mapping.drafting import Canvas, System

BLOCKS = 20  # of time. Errors come in runs, so rows are held out and resampled by the block.
FOLDS = 4
STRENGTHS = 0.5 ** np.arange(1.0, 10.0)  # as shares of the strength that would leave the map empty
PATIENCE = 3  # weaker strengths that must all do worse before the search stops
DRAFTS = 3
REPLICATES = 20  # for each hold
SEED = 0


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


def find_shape(canvas: Canvas, progress: Callable[[int, int], None]) -> Shape:
    draft = canvas.draft()
    steps = DRAFTS + len(draft.systems)
    for done in range(1, DRAFTS):
        progress(done, steps)
        draft = canvas.draft(draft)

    blocks, random = _blocks(canvas.record), np.random.default_rng(SEED)
    replicates, scores = [], []
    for system in draft.systems:
        scores.append(_cross_validate(system, blocks))
        replicates += _resample(system, scores[-1][0], draft.amounts, blocks, random)
        progress(DRAFTS + len(scores), steps)
    strength, skill, certainty = np.median(scores, axis=0).tolist()
    return Shape(np.array(replicates) @ canvas.patches.T, strength, skill, certainty, draft.systems[0].peak)


def _blocks(record: Record) -> np.ndarray:
    """The window's rows, numbered by blocks of time, or of rows if the times are too few."""
    times, index = np.unique(record.seconds[record.inside], return_inverse=True)
    if times.size < FOLDS:
        return np.arange(index.size) * BLOCKS // index.size
    return index * BLOCKS // times.size


def _cross_validate(system: System, blocks: np.ndarray) -> tuple[float, float, float]:
    """The greatest strength that predicts held-out blocks within a standard error of the best.

    That is the rule of Breiman et al. 1984, Classification and Regression Trees, §3.4.3. It is returned with
    the best one's skill and certainty.
    """
    amounts = np.zeros((FOLDS, len(system.columns)))
    empty = np.bincount(blocks, system.weights * system.target**2)
    losses: list[np.ndarray] = []
    for strength in STRENGTHS:
        predicted = np.zeros(blocks.size)
        for fold in range(FOLDS):
            kept = blocks % FOLDS != fold
            amounts[fold] = system.solve(strength, amounts[fold], kept)
            predicted[~kept] = system.signal(system.restore(amounts[fold], kept))[~kept]
        losses.append(np.bincount(blocks, system.weights * (system.target - predicted) ** 2))
        best = int(np.argmin(np.sum(losses, axis=1)))
        if len(losses) > best + PATIENCE:
            break
    gains = (empty - losses[best])[empty > 0]
    as_good = [_standard_errors((loss - losses[best])[empty > 0]) <= 1.0 for loss in losses]
    skill = float(gains.sum() / max(empty.sum(), 1e-300))
    return float(STRENGTHS[as_good.index(True)]), skill, _standard_errors(gains)


def _standard_errors(values: np.ndarray) -> float:
    """How many of them the mean is above zero."""
    return float(values.mean() * np.sqrt(values.size - 1) / max(values.std(), 1e-300)) if values.size else 0.0


def _resample(
    system: System, strength: float, start: np.ndarray, blocks: np.ndarray, random: np.random.Generator
) -> list[np.ndarray]:
    """Rubin's (1981) Bayesian bootstrap, which never leaves out the only pass through a plume."""
    start, replicates = system.solve(strength, start), []
    for _ in range(REPLICATES):
        emphasis = random.exponential(size=BLOCKS)[blocks]
        penalty = system.penalty * random.lognormal(0.0, constants.JITTER, start.size)
        amounts = _solve_twice(replace(system, penalty=penalty), strength, start, emphasis)
        replicates.append(system.restore(amounts, emphasis))
    return replicates


def _solve_twice(system: System, strength: float, start: np.ndarray, emphasis: np.ndarray) -> np.ndarray:
    """The second time, patches that did little pay more (the adaptive lasso of Zou 2006, JASA 101, 1418).

    A rate cannot be negative, so faint patches that fit the model's errors only ever add to the total.
    """
    amounts = system.solve(strength, start, emphasis)
    if not amounts.any():
        return amounts
    paid = amounts * system.penalty
    surcharge = 1.0 / (paid / paid.max() + constants.FAINT)
    penalty = system.penalty * surcharge / np.average(surcharge, weights=paid)
    return replace(system, penalty=penalty).solve(strength, amounts, emphasis)
