"""The transfer matrix of a case."""

from plume.api.cases import CaseOrPath, as_case
from plume.case import Floats
from plume.dispersion.matrix import case_matrix
from plume.dispersion.transport import prepare


def transfer_matrix(case: CaseOrPath) -> Floats:
    """P [s/m³], the concentration for each unit of emission, indexed [interval, sensor, source].

    The axes follow `case.weather.start`, `case.sensors` and `case.sources`. Calm and missing intervals are
    NaN. A moving sensor's entry is the mean over its positions in that interval, and NaN if it has none.
    """
    case = as_case(case)
    return case_matrix(case, prepare(case))
