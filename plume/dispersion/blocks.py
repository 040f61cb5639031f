"""The work of filling P, split into blocks of time and handed to the kernel for each kind of pair."""

from collections.abc import Iterator, Sequence

import numpy as np

from plume.case import Floats, Indices, Mask, Source
from plume.dispersion import loop, packing
from plume.dispersion.atmosphere import pack_air, set_measure
from plume.dispersion.effective import HIGHEST
from plume.dispersion.packing import PackedSources
from plume.dispersion.records import BATCH, MEASURES, MOST_INTERVALS, Record, Switches
from plume.dispersion.rise import rising_groups, set_rise
from plume.dispersion.transport import Transport

BLOCK_COST = 500_000  # pairs of points in a block: long enough to hide Python, short enough to share out
INTEGRAL_COST = 30  # pairs of points that a beam or an area is worth


def cost(integrated: Mask) -> int:
    """What some sources or receptors cost, counted in points, given which are areas or beams."""
    return int(len(integrated) + (INTEGRAL_COST - 1) * np.count_nonzero(integrated))


def pack(transport: Transport, sources: Sequence[Source]) -> PackedSources:
    """The sources as this transport carries them."""
    packed = packing.pack_sources(sources, transport.initial_size)
    return packed._replace(rising=rising_groups(transport, sources))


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
    receptors = np.asarray(receptors)
    tallest = HIGHEST if packed.rising else packing.tallest(np.asarray(packed.sources), receptors)
    airs = pack_air(transport, intervals, tallest)
    airs["offset"] = offsets
    for sources, switches in _by_rise(transport, intervals, packed, airs):
        _run_kernels(airs, sources, packed.edges, receptors, owners, switches, out)


def _by_rise(
    transport: Transport, intervals: Indices, packed: PackedSources, airs: Record
) -> Iterator[tuple[Record, Switches]]:
    """Each group of sources that rises, while `airs` holds its rise, and then all the rest."""
    sources = np.asarray(packed.sources)
    passive = np.ones(len(sources), bool)
    for source, places in packed.rising:
        rates = transport.buoyant_rates.get(source.name)
        set_rise(
            airs, transport, intervals, source, source.buoyant_rate if rates is None else rates[intervals]
        )
        if airs["final_rise"].any():
            group, passive[places] = sources[places], False
            group["ceiling"] = HIGHEST
            yield group, transport.switches._replace(rise=True)
    yield _only(sources, passive), transport.switches


def _run_kernels(
    airs: Record,
    sources: Record,
    edges: Floats,
    receptors: Record,
    owners: Indices | None,
    switches: Switches,
    out: Floats,
) -> None:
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
        kernel(airs, spans, *chosen, batches, switches, out, *more)

    for measure in np.flatnonzero(np.bincount(receptors["measure"])):
        set_measure(airs, MEASURES[measure])
        alike = receptors["measure"] == measure
        run(loop.fill_points, ~areas, alike & ~beams)
        run(loop.fill_beams, ~areas, alike & beams)
        run(loop.fill_areas, areas, alike, edges)


def _only(records: Record, chosen: Mask) -> Record:
    return records if chosen.all() else records[chosen]
