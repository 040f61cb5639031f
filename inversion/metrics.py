"""How well modelled values match observed ones.

The scores are those of Chang and Hanna (2004), Meteorol. Atmos. Phys. 87, 167, except that both biases are
of the model against the observations, so that a model that is low scores low. They write the reverse.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from inversion.data import real_numbers
from inversion.errors import ProblemError


@dataclass(frozen=True)
class Scores:
    """Scores over `count` pairs, with o observed and m modelled. One that is undefined is NaN.

    Attributes
    ----------
    fractional_bias
        FB = 2·(mean m − mean o)/(mean m + mean o). It is under 0 when the model is low.
    geometric_bias
        MG = exp(mean ln(m/o)), over positive pairs. It is under 1 when the model is low.
    nmse
        The normalised mean square error, mean (m − o)²/(mean m × mean o).
    correlation
        Pearson's R.
    fac2, fac5, fac10
        FACn, the share of pairs with 1/n ≤ m/o ≤ n. Two zeros count as a match.
    """

    count: int
    fractional_bias: float = np.nan
    geometric_bias: float = np.nan
    nmse: float = np.nan
    correlation: float = np.nan
    fac2: float = np.nan
    fac5: float = np.nan
    fac10: float = np.nan


def score(observed: ArrayLike, modelled: ArrayLike, *, detection_limit: ArrayLike | None = None) -> Scores:
    """Score modelled values against observed ones, over the pairs in which both are finite.

    Parameters
    ----------
    observed, modelled
        Of one shape, and in one unit.
    detection_limit
        One value, or one for each pair. A ratio means nothing below it, so for MG and FACn both values are
        first raised to it.

    Returns
    -------
    Scores
        FB, MG, NMSE, R and FACn, which have no unit. `Scores` gives their equations.

    Raises
    ------
    ProblemError
        If the values are not real numbers, or their shapes differ.

    References
    ----------
    .. [1] Chang and Hanna (2004), Meteorol. Atmos. Phys. 87, 167. Their FB has the other sign, and their MG
       is the reciprocal.

    Examples
    --------
    >>> scores = score([1.0, 2.0, 3.0], [3.0, 6.0, 9.0])
    >>> scores.fractional_bias, scores.fac2, scores.fac5
    (1.0, 0.0, 1.0)
    """
    observed, modelled = real_numbers("observed", observed), real_numbers("modelled", modelled)
    if observed.shape != modelled.shape:
        raise ProblemError(f"observed has shape {observed.shape} and modelled {modelled.shape}: give pairs.")
    limit = real_numbers("detection_limit", -np.inf if detection_limit is None else detection_limit)
    if limit.shape not in ((), observed.shape):
        raise ProblemError(f"detection_limit has shape {limit.shape}: give one value, or one for each pair.")
    paired = np.isfinite(observed) & np.isfinite(modelled)
    if not paired.any():
        return Scores(0)
    raised = np.fmax(observed, limit)[paired], np.fmax(modelled, limit)[paired]
    observed, modelled = observed[paired], modelled[paired]
    return Scores(
        count=observed.size,
        fractional_bias=_ratio(2 * (modelled.mean() - observed.mean()), modelled.mean() + observed.mean()),
        geometric_bias=_geometric_bias(*raised),
        nmse=_ratio(np.mean((modelled - observed) ** 2), modelled.mean() * observed.mean()),
        correlation=_correlation(observed, modelled),
        fac2=_within(2, *raised),
        fac5=_within(5, *raised),
        fac10=_within(10, *raised),
    )


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else np.nan


def _within(factor: float, observed: np.ndarray, modelled: np.ndarray) -> float:
    return float(np.mean((modelled <= factor * observed) & (observed <= factor * modelled)))


def _geometric_bias(observed: np.ndarray, modelled: np.ndarray) -> float:
    positive = (observed > 0) & (modelled > 0)
    if not positive.any():
        return np.nan
    return float(np.exp(np.mean(np.log(modelled[positive]) - np.log(observed[positive]))))


def _correlation(observed: np.ndarray, modelled: np.ndarray) -> float:
    if np.ptp(observed) == 0 or np.ptp(modelled) == 0:
        return np.nan
    return float(np.corrcoef(observed / np.ptp(observed), modelled / np.ptp(modelled))[0, 1])
