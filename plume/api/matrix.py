"""The transfer matrix of a case."""

import math

from plume.api.cases import CaseOrPath, as_case
from plume.case import Floats
from plume.dispersion.atmosphere import prepare
from plume.dispersion.matrix import case_matrix
from plume.errors import InputError
from plume.io.validation import MAX_MATRIX_ENTRIES


def transfer_matrix(case: CaseOrPath) -> Floats:
    """P [s/m³], the concentration for each unit of emission, indexed [interval, sensor, source].

    The axes follow `case.weather.start`, `case.sensors` and `case.sources`. Calm and missing intervals are
    NaN. A moving sensor's entry is the mean over its positions in that interval, and NaN if it has none.
    A gauge's is the flux onto the ground, in 1/m². A matrix of over 10⁹ entries is refused.
    """
    case = as_case(case)
    shape = (len(case.weather), len(case.sensors), len(case.sources))
    if math.prod(shape) > MAX_MATRIX_ENTRIES:
        raise InputError(
            "{:,} intervals, {:,} sensors and {:,} sources make a matrix".format(*shape)
            + f" of {math.prod(shape):,} entries; the limit is {MAX_MATRIX_ENTRIES:,}. Set a longer "
            "[model] interval, or split the case. plume.forward and plume.invert never hold the whole matrix."
        )
    return case_matrix(case, prepare(case))
