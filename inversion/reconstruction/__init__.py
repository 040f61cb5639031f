"""Where, when and how much was released, from a few samples and their sensitivity fields.

These are the methods of FREAR, as extended to deposition by Van Leuven et al.
"""

from inversion.grid import distance
from inversion.reconstruction.observation_file import read_observations
from inversion.reconstruction.observations import Observations
from inversion.reconstruction.result import Reconstruction
from inversion.reconstruction.scores import cumulative_score, fit_scores, fraction_excluded
from inversion.reconstruction.sensitivities import Sensitivities
from inversion.reconstruction.solving import reconstruct
from inversion.reconstruction.srs_list import read_sensitivities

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
