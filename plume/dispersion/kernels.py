"""The compiled loops that fill P.

Each takes `spans`, rows of (first interval, last, first receptor, last) that say which receptors to compute
in which intervals. A result goes to `out` at the sum of its interval's, receptor's and source's offsets.
`out` starts as zeros, and `batches` is working space.
"""

import numpy as np

from plume._jit import formula, kernel, routine
from plume.case import Floats, Indices
from plume.dispersion.gaussian import deliver, place, point_terms, set_distances
from plume.dispersion.integrals import (
    NODES,
    SPARE_CUTS,
    WEIGHTS,
    Sketch,
    View,
    Workspace,
    add_area,
    beam_in_wind,
    blank_sketch,
    cut_beam,
    empty_strips,
    sketch_for,
    turn_outline,
)
from plume.dispersion.records import CAPACITY, Record, Switches


@formula
def _store(pairs: Record, out: Floats) -> None:
    for i in range(pairs.count):
        out[pairs.target[i]] = pairs.value[i]


@kernel
def fill_points(
    mets: Record,
    spans: Indices,
    sources: Record,
    receptors: Record,
    batches: Record,
    switches: Switches,
    out: Floats,
) -> None:
    """P for point sources at point receptors. A batch of pairs is laid out once, for every interval.

    Parameters
    ----------
    mets
        The intervals, from `pack_met`.
    spans
        Rows of (first interval, last, first receptor, last), each last one excluded.
    sources, receptors
        SOURCE and RECEPTOR records.
    batches
        Two BATCH records, for working space.
    switches
        The scheme's.
    out
        Takes P [s/m³], at the sum of the interval's, the receptor's and the source's `offset`.
    """
    pairs, plumes = batches[0], batches[1]
    pairs.count = 0
    for span in range(len(spans)):
        left = (spans[span, 3] - spans[span, 2]) * len(sources)
        for source in sources:
            for index in range(spans[span, 2], spans[span, 3]):
                receptor = receptors[index]
                i = place(pairs, source, receptor, receptor.height, 1.0, receptor.offset + source.offset)
                pairs.east[i], pairs.north[i] = receptor.x - source.x, receptor.y - source.y
                left -= 1
                if pairs.count == CAPACITY or left == 0:
                    set_distances(pairs)
                    for interval in range(spans[span, 0], spans[span, 1]):
                        point_terms(mets[interval], pairs, plumes, switches)
                        _store(pairs, out[mets[interval].offset :])
                    pairs.count = 0


@routine
def _empty_nodes(met: Record, batches: Record, switches: Switches, out: Floats) -> None:
    set_distances(batches[0])
    point_terms(met, batches[0], batches[1], switches)
    deliver(batches[0], out)


@formula
def _add_beam(
    met: Record,
    source: Record,
    receptor: Record,
    cuts: Floats,
    batches: Record,
    switches: Switches,
    out: Floats,
) -> None:
    pairs, x, y = batches[0], receptor.x - source.x, receptor.y - source.y
    east, north, rise = receptor.x2 - receptor.x, receptor.y2 - receptor.y, receptor.height2 - receptor.height
    for panel in range(1, int(cuts[0])):
        if pairs.count + len(NODES) > CAPACITY:
            _empty_nodes(met, batches, switches, out)
        length = cuts[panel + 1] - cuts[panel]
        for node in range(len(NODES) if length > 1e-12 else 0):
            share = cuts[panel] + length * NODES[node]
            height, target = receptor.height + share * rise, receptor.offset + source.offset
            i = place(pairs, source, receptor, height, length * WEIGHTS[node], target)
            pairs.east[i], pairs.north[i] = x + share * east, y + share * north


@kernel
def fill_beams(
    mets: Record,
    spans: Indices,
    sources: Record,
    receptors: Record,
    batches: Record,
    switches: Switches,
    out: Floats,
) -> None:
    """P for point sources along open paths, by the quadrature of `cut_beam`.

    Parameters
    ----------
    mets, spans, sources, receptors, batches, switches
        As for `fill_points`.
    out
        The path's mean [s/m³] is added to it, so it must start as zeros.
    """
    cuts = np.empty(SPARE_CUTS)
    batches[0].count = 0
    for span in range(len(spans)):
        for interval in range(spans[span, 0], spans[span, 1]):
            met, sketch, results = mets[interval], blank_sketch(), out[mets[interval].offset :]
            for source in sources:
                for index in range(spans[span, 2], spans[span, 3]):
                    receptor = receptors[index]
                    sketch = sketch_for(met, source, receptor, sketch, switches)
                    beam = beam_in_wind(met, source, receptor)
                    cut_beam(met, (source, receptor, sketch), beam, (0.0, 0.0, 0.0, 0.0), cuts)
                    _add_beam(met, source, receptor, cuts, batches, switches, results)
            _empty_nodes(met, batches, switches, results)


@formula
def _add_area_pair(
    met: Record,
    pair: tuple[Record, Record, Sketch],
    cuts: Floats,
    strips: Record,
    work: Workspace,
    switches: Switches,
) -> None:
    source, receptor, _ = pair
    beam = beam_in_wind(met, source, receptor)
    if beam.along == 0.0 and beam.across == 0.0 and beam.rise == 0.0:
        add_area(met, pair, View(beam.x, beam.y, receptor.height, 1.0), strips, work, switches)
        return
    cut_beam(met, pair, beam, turn_outline(met, source, work), cuts)
    for panel in range(1, int(cuts[0])):
        length = cuts[panel + 1] - cuts[panel]
        for node in range(len(NODES) if length > 1e-12 else 0):
            share = cuts[panel] + length * NODES[node]
            x, y = beam.x + share * beam.along, beam.y + share * beam.across
            view = View(x, y, receptor.height + share * beam.rise, length * WEIGHTS[node])
            add_area(met, pair, view, strips, work, switches)


@kernel
def fill_areas(
    mets: Record,
    spans: Indices,
    sources: Record,
    receptors: Record,
    batches: Record,
    switches: Switches,
    out: Floats,
    edges: Floats,
) -> None:
    """P for area sources, at points and along open paths, by the quadrature of `add_area`.

    Parameters
    ----------
    mets, spans, sources, receptors, batches, switches, out
        As for `fill_beams`.
    edges
        From `pack_sources`, as rows of (x, y, x2, y2) [m] from each area's centroid.
    """
    strips, most = batches[0], 0
    for source in sources:
        most = max(most, source.last_edge - source.first_edge)
    turned, area_cuts, crossings = np.empty((most, 4)), np.empty(SPARE_CUTS + 5 * most), np.empty(4 + most)
    cuts = np.empty(SPARE_CUTS)
    strips.count = 0
    for span in range(len(spans)):
        for interval in range(spans[span, 0], spans[span, 1]):
            met, sketch = mets[interval], blank_sketch()
            work = Workspace(edges, turned, area_cuts, crossings, out[met.offset :])
            for source in sources:
                for index in range(spans[span, 2], spans[span, 3]):
                    receptor = receptors[index]
                    sketch = sketch_for(met, source, receptor, sketch, switches)
                    _add_area_pair(met, (source, receptor, sketch), cuts, strips, work, switches)
            empty_strips(met, strips, switches, work.out)
