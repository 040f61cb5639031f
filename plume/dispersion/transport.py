"""A case's weather and scheme, made ready for the kernels."""

from dataclasses import dataclass

import numpy as np

from plume.case import Case, Gas, Notes
from plume.dispersion.records import Switches
from plume.met.layer import BoundaryLayer, derive_layer

AERMOD = Switches(skewed=True, meander=True, convective_blocking=False, least_sigma_v=np.float32(0.2))
SWITCHES = {
    "aermod": AERMOD,
    "simplified": AERMOD._replace(skewed=False, meander=False, convective_blocking=True),
    "field": AERMOD,
}


@dataclass(frozen=True, eq=False)
class Transport:
    """How the air carries gas in each of a case's intervals."""

    layer: BoundaryLayer
    switches: Switches
    gradual_inversion: bool
    notes: Notes
    gas: Gas


def prepare(case: Case) -> Transport:
    layer = derive_layer(case)
    scheme = case.model.scheme
    return Transport(layer, SWITCHES[scheme], scheme == "simplified", layer.notes, case.gas)
