"""The compiled loops that fill P.

Each takes `spans`, rows of (first interval, last, first receptor, last) that say which receptors to compute
in which intervals. A result is added to `out` at the sum of its interval's, receptor's and source's offsets.
"""

import numpy as np

from plume.case import Floats, Indices
from plume.compiled import kernel, routine
from plume.dispersion.areas import add_area, turn_outline
from plume.dispersion.concentration import add_plumes, add_points, place
from plume.dispersion.paths import cut_beam
from plume.dispersion.quadrature import NODES, WEIGHTS, begin_cuts
from plume.dispersion.records import CAPACITY, Record, Switches


@kernel
def fill_points(
    airs: Record,
    spans: Indices,
    sources: Record,
    receptors: Record,
    batches: Record,
    switches: Switches,
    out: Floats,
) -> None:
    """Point sources at point receptors. A batch of pairs is laid out once, and reused for every interval."""
    pairs, plumes = batches[0], batches[1]
    for span in range(len(spans)):
        left = (spans[span, 3] - spans[span, 2]) * len(sources)
        for index in range(spans[span, 2], spans[span, 3]):
            receptor = receptors[index]
            for source in sources:
                i = place(pairs, source, receptor, receptor.height, 1.0, receptor.offset + source.offset)
                pairs.east[i], pairs.north[i] = receptor.x - source.x, receptor.y - source.y
                left -= 1
                if pairs.count == CAPACITY or left == 0:
                    for interval in range(spans[span, 0], spans[span, 1]):
                        add_points(airs[interval], pairs, plumes, switches, out)
                    pairs.count = 0


@routine
def _beam_in_wind(air: Record, source: Record, receptor: Record) -> tuple[float, float, float, float, float]:
    east, north = receptor.x - source.x, receptor.y - source.y
    further_east, further_north = receptor.x2 - receptor.x, receptor.y2 - receptor.y
    return (
        east * air.toward_east + north * air.toward_north,
        north * air.toward_east - east * air.toward_north,
        further_east * air.toward_east + further_north * air.toward_north,
        further_north * air.toward_east - further_east * air.toward_north,
        receptor.height2 - receptor.height,
    )


@kernel
def fill_integrals(
    airs: Record,
    spans: Indices,
    sources: Record,
    receptors: Record,
    batches: Record,
    switches: Switches,
    out: Floats,
    edges: Floats,
) -> None:
    """Pairs in which the source is an area, or the receptor a beam, or both."""
    pairs, plumes, strips = batches[0], batches[1], batches[2]
    turned = np.empty_like(edges)
    beam_cuts, area_cuts, crossings = np.empty(512), np.empty(512 + 7 * len(edges)), np.empty(4 + len(edges))
    for span in range(len(spans)):
        for interval in range(spans[span, 0], spans[span, 1]):
            air = airs[interval]
            for source in sources:
                extent = turn_outline(air, source, edges, turned)
                for index in range(spans[span, 2], spans[span, 3]):
                    receptor = receptors[index]
                    beam = x, y, along, across, rise = _beam_in_wind(air, source, receptor)
                    is_beam = along != 0.0 or across != 0.0 or rise != 0.0
                    begin_cuts(beam_cuts, 0.0, 1.0)
                    if is_beam:
                        cut_beam(air, source, beam, extent, switches, beam_cuts)
                    for panel in range(1, int(beam_cuts[0])):
                        length = beam_cuts[panel + 1] - beam_cuts[panel]
                        for node in range(0 if length < 1e-12 else len(NODES) if is_beam else 1):
                            share = beam_cuts[panel] + length * NODES[node]
                            weight = length * WEIGHTS[node] if is_beam else 1.0
                            height = receptor.height + share * rise
                            if source.area > 0.0:
                                point = (x + share * along, y + share * across, height, weight)
                                scratch = (strips, area_cuts, crossings)
                                add_area(
                                    air, source, receptor, point, (turned, extent), scratch, switches, out
                                )
                                continue
                            i = place(
                                pairs, source, receptor, height, weight, receptor.offset + source.offset
                            )
                            pairs.east[i] = receptor.x + share * (receptor.x2 - receptor.x) - source.x
                            pairs.north[i] = receptor.y + share * (receptor.y2 - receptor.y) - source.y
                            if pairs.count == CAPACITY:
                                add_points(air, pairs, plumes, switches, out)
                                pairs.count = 0
            add_points(air, pairs, plumes, switches, out)
            pairs.count = 0
            add_plumes(air, strips, switches, out)
