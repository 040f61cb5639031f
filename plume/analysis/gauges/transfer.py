"""A gauge's row of P: the mean, over the weather's intervals in its sample, of P in each."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from plume.analysis.blocks import block_length
from plume.case import Case, Floats, Indices, Source
from plume.dispersion.atmosphere import Transport
from plume.dispersion.matrix import transfer


def mean_transfer(
    case: Case,
    transport: Transport,
    sources: Sequence[Source],
    sensor: Indices,
    weights: sparse.csr_array,
    rates: Floats | None = None,
) -> Floats:
    """P [1/m²] as [sample, source], for samples by these gauges with these rows of a cover's weights.

    With `rates` [kg/s] by interval and source, it is the flux that they cause.
    """
    gauges, gauge = np.unique(sensor, return_inverse=True)
    entries = weights.tocoo()
    wet = np.array([case.sensors[at].measures == "wet_deposition" for at in gauges], bool)[gauge]
    keep = ~wet[entries.row] | (transport.layer.values["precipitation"][entries.col] > 0)
    intervals, interval = np.unique(entries.col[keep], return_inverse=True)
    rows, width = entries.row[keep], len(gauges)
    shape = (len(sensor), len(intervals) * width)
    means = sparse.csc_array((entries.data[keep], (rows, interval * width + gauge[rows])), shape)
    out = np.zeros((len(sensor), len(sources)))
    size = block_length(width * len(sources))
    for first in range(0, len(intervals) if len(sources) else 0, size):
        some = intervals[first : first + size]
        block = transfer(transport, sources, [case.sensors[at] for at in gauges], some)
        if rates is not None:
            block *= rates[some, None, :]
        out += means[:, first * width : (first + size) * width] @ block.reshape(-1, len(sources))
    return out
