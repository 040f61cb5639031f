"""The work of filling P, split into blocks of time and handed to the kernel for each kind of pair."""

import numpy as np

from plume.case import Floats, Indices, Mask
from plume.dispersion import loop, packing
from plume.dispersion.atmosphere import pack_air, set_measure
from plume.dispersion.packing import PackedSources
from plume.dispersion.records import BATCH, MEASURES, Record
from plume.dispersion.transport import Transport

MOST_INTERVALS = 1024  # in a block, so that its profiles stay in the processor's cache
BLOCK_COST = 500_000  # pairs of points in a block: long enough to hide Python, short enough to share out
INTEGRAL_COST = 30  # pairs of points that a beam or an area is worth


def cost(integrated: Mask) -> int:
    """What some sources or receptors cost, counted in points, given which are areas or beams."""
    return int(len(integrated) + (INTEGRAL_COST - 1) * np.count_nonzero(integrated))


def split_intervals(transport: Transport, intervals: Indices, cost_of_each: float) -> list[Indices]:
    """Blocks of positions among valid `intervals`, each ordered by how many levels of the profiles they need.

    A block is one stretch of the output, so no two threads wait for the system to zero the same page.
    """
    size = int(min(max(BLOCK_COST / cost_of_each, 1), MOST_INTERVALS))
    values = transport.layer.values
    depths = np.where(values["obukhov_length"][intervals] < 0.0, values["mixing_height"][intervals], 0.0)
    return [first + np.argsort(depths[first : first + size]) for first in range(0, len(intervals), size)]


def fill_block(
    transport: Transport,
    intervals: Indices,
    offsets: Indices | int,
    packed: PackedSources,
    receptors: Record,
    owners: Indices | None,
    out: Floats,
) -> None:
    """Fill the flat `out`, in which each of the valid `intervals` starts at its place in `offsets`.

    `owners`, in rising order, ties each receptor to one of the intervals. None means every one.
    """
    sources, receptors = np.asarray(packed.sources), np.asarray(receptors)
    airs = pack_air(transport, intervals, packing.tallest(sources, receptors))
    airs["offset"] = offsets
    areas, beams = sources["area"] > 0.0, packing.is_beam(receptors)
    batches = np.zeros(2, BATCH)

    def run(kernel: Record, from_sources: Mask, at_receptors: Mask, *more: Floats) -> None:
        if not from_sources.any() or not at_receptors.any():
            return
        if owners is None:
            spans = np.array([[0, len(airs), 0, np.count_nonzero(at_receptors)]])
        else:
            each = np.arange(len(airs) + 1)
            bounds = np.searchsorted(owners[at_receptors], each)
            spans = np.column_stack([each[:-1], each[1:], bounds[:-1], bounds[1:]])
        chosen = (_only(sources, from_sources), _only(receptors, at_receptors))
        kernel(airs, spans, *chosen, batches, transport.switches, out, *more)

    for measure in np.flatnonzero(np.bincount(receptors["measure"])):
        set_measure(airs, MEASURES[measure])
        alike = receptors["measure"] == measure
        run(loop.fill_points, ~areas, alike & ~beams)
        run(loop.fill_beams, ~areas, alike & beams)
        run(loop.fill_areas, areas, alike, packed.edges)


def _only(records: Record, chosen: Mask) -> Record:
    return records if chosen.all() else records[chosen]
