"""How well a reconstruction finds a known source, and how well it fits the samples."""

import numpy as np
from numpy.typing import ArrayLike

from inversion.arrays import real_numbers
from inversion.errors import ProblemError
from inversion.metrics import Scores, score
from inversion.reconstruction.observations import KINDS, Observations
from inversion.reconstruction.result import EXCLUDED_ABOVE


def fraction_excluded(values: ArrayLike, method: str) -> float:
    """FDE: the share of a map's cells with a cost above 2 ("cost") or no probability ("bayes")."""
    return float(np.mean(_merit(values, method) == -np.inf))


def cumulative_score(values: ArrayLike, method: str, true_cell: tuple[int, int]) -> float:
    """CDS: the share of the cells left in that score no better than the true one; 0 if it is excluded."""
    merit = _merit(values, method)
    if np.shape(true_cell) != (merit.ndim,) or not all(
        0 <= index < size for index, size in zip(true_cell, merit.shape, strict=True)
    ):
        raise ProblemError(f"The true cell {true_cell} is not on the map, whose shape is {merit.shape}.")
    true = merit[tuple(true_cell)]
    return float(np.mean(merit[merit > -np.inf] <= true)) if true > -np.inf else 0.0


def fit_scores(observations: Observations, modelled: ArrayLike) -> dict[str, Scores]:
    """`inversion.score` for each kind of sample, with the samples' own detection limits."""
    values, limits = observations.values, observations.detection_limits
    predicted = real_numbers("modelled", modelled)
    if predicted.shape != values.shape:
        raise ProblemError(f"modelled has shape {predicted.shape}: give one value for each of {values.size}.")
    kinds = {kind: np.array(observations.kinds) == kind for kind in KINDS if kind in observations.kinds}
    return {
        kind: score(values[rows], predicted[rows], detection_limit=limits[rows])
        for kind, rows in kinds.items()
    }


def _merit(values: ArrayLike, method: str) -> np.ndarray:
    """Higher for a better cell, and −inf for one that is excluded."""
    values = real_numbers("values", values)
    if method == "cost":
        return np.where(values <= EXCLUDED_ABOVE, -values, -np.inf)
    if method == "bayes":
        return np.where(values > 0, values, -np.inf)
    raise ProblemError(f"method is {method!r}: only the maps of 'bayes' and 'cost' exclude cells.")
