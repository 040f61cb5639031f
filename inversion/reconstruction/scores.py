"""How well a reconstruction finds a known source, and how well it fits the samples."""

import numpy as np
from numpy.typing import ArrayLike

from inversion.errors import ProblemError
from inversion.reconstruction.observations import KINDS, Observations
from inversion.reconstruction.result import EXCLUDED_ABOVE
from inversion.scores import score

EARTH_RADIUS = 6_371_008.8
FACTORS = (2, 5, 10)


def distance(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The great-circle distance [m] between two points, each a latitude and longitude in degrees."""
    north, east = np.radians(np.subtract(second, first))
    parallels = np.cos(np.radians(first[0])) * np.cos(np.radians(second[0]))
    haversine = np.sin(north / 2) ** 2 + parallels * np.sin(east / 2) ** 2
    return float(2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))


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


def fit_scores(observations: Observations, modelled: ArrayLike) -> dict[str, dict[str, float]]:
    """For each kind of sample: count, FB, R, FAC2, FAC5 and FAC10.

    FB is negative when the model is low, as is usual in this field; `inversion.score` has the other sign.
    For FACn both values are first raised to the detection limit.
    """
    predicted, limits = np.asarray(modelled, dtype=float), observations.detection_limits
    if predicted.shape != limits.shape:
        raise ProblemError(f"modelled has shape {predicted.shape}: give one value for each of {limits.size}.")
    scores = {}
    for kind in sorted(set(observations.kinds), key=KINDS.index):
        rows = np.array(observations.kinds) == kind
        pairs = np.array([observations.values[rows], predicted[rows]])
        plain = score(*pairs)
        within = {
            f"FAC{factor}": score(*np.maximum(pairs, limits[rows]), factor=factor).within_factor
            for factor in FACTORS
        }
        scores[kind] = {"count": plain.count, "FB": -plain.fractional_bias, "R": plain.correlation, **within}
    return scores


def _merit(values: ArrayLike, method: str) -> np.ndarray:
    """Higher for a better cell, and −inf for one that is excluded."""
    values = np.asarray(values, dtype=float)
    if method == "cost":
        return np.where(values <= EXCLUDED_ABOVE, -values, -np.inf)
    if method == "bayes":
        return np.where(values > 0, values, -np.inf)
    raise ProblemError(f"method is {method!r}: only the maps of 'bayes' and 'cost' exclude cells.")
