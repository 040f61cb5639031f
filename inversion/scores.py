"""How well modelled values match observed ones (Chang and Hanna 2004, Meteorol. Atmos. Phys. 87, 167)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from inversion.errors import ProblemError


@dataclass(frozen=True)
class Scores:
    """Scores over `count` pairs, with o observed and m modelled. One that is undefined is NaN.

    fractional_bias   FB = 2 (mean o − mean m) / (mean o + mean m); positive when the model is low
    geometric_bias    MG = exp(mean ln(o / m)), over positive pairs; above 1 when the model is low
    nmse              mean (o − m)² / (mean o × mean m)
    correlation       Pearson's R
    within_factor     FACn, the share of pairs with 1/n ≤ m / o ≤ n; two zeros count as a match
    """

    count: int
    fractional_bias: float
    geometric_bias: float
    nmse: float
    correlation: float
    within_factor: float


def score(
    observed: ArrayLike, modelled: ArrayLike, *, factor: float = 2.0, floor: float | None = None
) -> Scores:
    """Score the pairs in which both values are finite, after raising both to `floor` if it is given."""
    observed, modelled = np.asarray(observed, dtype=float), np.asarray(modelled, dtype=float)
    if observed.shape != modelled.shape:
        raise ProblemError(f"observed has shape {observed.shape} and modelled {modelled.shape}: give pairs.")
    if not factor >= 1:
        raise ProblemError(f"factor is {factor}: it must be at least 1.")
    paired = np.isfinite(observed) & np.isfinite(modelled)
    observed, modelled = observed[paired], modelled[paired]
    if not observed.size:
        return Scores(0, np.nan, np.nan, np.nan, np.nan, np.nan)
    if floor is not None:
        observed, modelled = np.maximum(observed, floor), np.maximum(modelled, floor)
    return Scores(
        count=observed.size,
        fractional_bias=_ratio(2 * (observed.mean() - modelled.mean()), observed.mean() + modelled.mean()),
        geometric_bias=_geometric_bias(observed, modelled),
        nmse=_ratio(np.mean((observed - modelled) ** 2), observed.mean() * modelled.mean()),
        correlation=_correlation(observed, modelled),
        within_factor=float(np.mean((modelled <= factor * observed) & (observed <= factor * modelled))),
    )


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else np.nan


def _geometric_bias(observed: np.ndarray, modelled: np.ndarray) -> float:
    positive = (observed > 0) & (modelled > 0)
    if not positive.any():
        return np.nan
    return float(np.exp(np.mean(np.log(observed[positive]) - np.log(modelled[positive]))))


def _correlation(observed: np.ndarray, modelled: np.ndarray) -> float:
    if np.ptp(observed) == 0 or np.ptp(modelled) == 0:
        return np.nan
    return float(np.corrcoef(observed / np.ptp(observed), modelled / np.ptp(modelled))[0, 1])
