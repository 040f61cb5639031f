"""Where, when and how much was released, from a few samples and their sensitivity fields.

These are the methods of FREAR, as extended to deposition by Van Leuven et al.
"""

from inversion.grid import distance
from inversion.reconstruction.methods import reconstruct
from inversion.reconstruction.observations import Observations, read_observations
from inversion.reconstruction.result import Reconstruction, cumulative_score, fit_scores, fraction_excluded
from inversion.reconstruction.sensitivities import Sensitivities, read_sensitivities

__all__ = [
    "Observations",
    "Reconstruction",
    "Sensitivities",
    "cumulative_score",
    "distance",
    "fit_scores",
    "fraction_excluded",
    "read_observations",
    "read_sensitivities",
    "reconstruct",
]
