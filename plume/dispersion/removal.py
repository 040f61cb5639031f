"""What a plume loses on its way: to first-order decay, to the ground, and to rain.

Deposition depletes the source (Chamberlain 1953): the plume keeps its shape and carries less. That suits
gases and fine particles, which do not settle.
"""

import numpy as np

from plume.compiled import formula, step
from plume.dispersion.effective import lift_off_distance
from plume.dispersion.elementary import LOG2_E, exp, exp2, log2
from plume.dispersion.gaussians import fill_sections
from plume.dispersion.lanes import WIDTH, Lanes, read, where, write
from plume.dispersion.records import Record, Switches

_nodes, _weights = np.polynomial.legendre.leggauss(10)
NODES, WEIGHTS = (_nodes + 1.0) / 2.0, _weights / 2.0


@formula
def _panel(air: Record, batch: Record, first: int, panel: int) -> tuple[Lanes, Lanes]:
    """The start and length, in log₂ x, of one of the two panels from a metre to `distance`."""
    end = log2(read(batch.distance, first, batch.count))
    jump = log2(np.maximum(lift_off_distance(air, read(batch.source_height, first, batch.count)), 1.0))
    middle = where((jump > 0.0) & (jump < end), jump, 0.6 * end)
    return panel * middle, where(panel > 0, end - middle, middle)


@step
def sum_deposits(air: Record, batch: Record, switches: Switches) -> None:
    """Set `deposited` to ∫(vd·Fz(0) + Λ)/U dx over level ground, up to each `distance`.

    The integrand is what a gauge on the ground reads, so what the plume loses is what the gauges gain.
    """
    count = batch.count
    for i in range(count):
        batch.deposited[i] = 0.0
    for panel in range(2 if air.deposition_velocity > 0.0 or air.washout > 0.0 else 0):
        for node in range(len(NODES)):
            for first in range(0, count, WIDTH):
                start, length = _panel(air, batch, first, panel)
                along = exp2(start + length * NODES[node])
                write(batch.along, first, count, along)
                write(batch.step, first, count, along * length * (WEIGHTS[node] / LOG2_E))
            fill_sections(air, batch, batch.along, True, switches, switches.rise)
            for i in range(count):
                batch.deposited[i] += batch.step[i] * batch.vertical[i]


@formula
def deplete(air: Record, batch: Record) -> None:
    """Scale `vertical` by the share of the release that has neither decayed nor been `deposited`."""
    count = batch.count
    for first in range(0, count, WIDTH):
        time = read(batch.distance, first, count) / read(batch.wind_speed, first, count)
        left = exp(-(air.decay * time + read(batch.deposited, first, count)))
        write(batch.vertical, first, count, left * read(batch.vertical, first, count))
