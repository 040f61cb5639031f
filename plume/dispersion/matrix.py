"""The transfer matrix P, filled in blocks of time on all cores. Calms and gaps are NaN."""

from collections.abc import Iterator, Sequence

import numpy as np

from plume._jit import run_in_parallel
from plume.case import Case, Floats, Indices, Mask, Source
from plume.dispersion import kernels
from plume.dispersion.atmosphere import Transport
from plume.dispersion.effective import HIGHEST, pack_met, set_measure
from plume.dispersion.receptors import (
    Receptors,
    at_readings,
    at_sensors,
    check_gauges,
    greatest_height,
    is_beam,
)
from plume.dispersion.records import (
    BATCH,
    MEASURES,
    MOST_INTERVALS,
    PackedSources,
    Record,
    Switches,
    pack_sources,
)
from plume.dispersion.rise import rising_groups, set_rise

# The work of filling P, split into blocks of time and handed to the kernel for each kind of pair.


BLOCK_COST = 500_000  # pairs of points in a block: long enough to hide Python, short enough to share out
LEAST_COST = 100_000  # Less work than fills many blocks is shared evenly, down to this.
INTEGRAL_COST = 30  # of a beam or a near area, in pairs of points
AREA_COST = 5  # of the usual area, which no plume joins to most receptors


def cost(integrated: Mask, each: int = INTEGRAL_COST) -> int:
    """What some sources or receptors cost, counted in points, given which are areas or beams."""
    return int(len(integrated) + (each - 1) * np.count_nonzero(integrated))


def _pack(transport: Transport, sources: Sequence[Source]) -> PackedSources:
    """The sources as this transport carries them."""
    packed = pack_sources(sources, transport.initial_size)
    return packed._replace(rising=rising_groups(transport, sources))


def _split_intervals(transport: Transport, intervals: Indices, cost_of_each: float) -> list[Indices]:
    """Blocks of positions among valid `intervals`, each ordered by how many levels of the profiles they need.

    A block is one stretch of the output, so no two threads wait for the system to zero the same page.
    """
    shares = 2 ** int(np.log2(np.clip(len(intervals) * cost_of_each / LEAST_COST, 1, 8)))
    size = int(np.clip(min(BLOCK_COST / cost_of_each, -(-len(intervals) // shares)), 1, MOST_INTERVALS))
    values = transport.layer.values
    depths = np.where(values["obukhov_length"][intervals] < 0.0, values["mixing_height"][intervals], 0.0)
    return [first + np.argsort(depths[first : first + size]) for first in range(0, len(intervals), size)]


def _fill_block(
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
    tallest = HIGHEST if packed.rising else greatest_height(np.asarray(packed.sources), receptors)
    mets = pack_met(transport, intervals, tallest)
    mets["offset"] = offsets
    for sources, switches in _by_rise(transport, intervals, packed, mets):
        _run_kernels(mets, sources, packed.edges, receptors, owners, switches, out)


def _by_rise(
    transport: Transport, intervals: Indices, packed: PackedSources, mets: Record
) -> Iterator[tuple[Record, Switches]]:
    """Each group of sources that rises, while `mets` holds its rise, and then all the rest."""
    sources = np.asarray(packed.sources)
    passive = np.ones(len(sources), bool)
    for source, places in packed.rising:
        rates = transport.buoyant_rates.get(source.name)
        set_rise(
            mets, transport, intervals, source, source.buoyant_rate if rates is None else rates[intervals]
        )
        if mets["final_rise"].any():
            group, passive[places] = sources[places], False
            group["ceiling"] = HIGHEST
            yield group, transport.switches._replace(rise=True)
    # The lanes of a SIMD vector share the most work if their sources are at like heights.
    sources = sources[passive]
    yield sources[np.argsort(sources["height"], kind="stable")], transport.switches


def _run_kernels(
    mets: Record,
    sources: Record,
    edges: Floats,
    receptors: Record,
    owners: Indices | None,
    switches: Switches,
    out: Floats,
) -> None:
    areas, beams = sources["area"] > 0.0, is_beam(receptors)
    batches = np.zeros(2, BATCH)

    def run(kernel: Record, from_sources: Mask, at_receptors: Mask, *more: Floats) -> None:
        if not from_sources.any() or not at_receptors.any():
            return
        if owners is None:
            spans = np.array([[0, len(mets), 0, np.count_nonzero(at_receptors)]])
        else:
            each = np.arange(len(mets) + 1)
            bounds = np.searchsorted(owners[at_receptors], each)
            spans = np.column_stack([each[:-1], each[1:], bounds[:-1], bounds[1:]])
        chosen = (_only(sources, from_sources), _only(receptors, at_receptors))
        kernel(mets, spans, *chosen, batches, switches, out, *more)

    for measure in np.flatnonzero(np.bincount(receptors["measure"])):
        set_measure(mets, MEASURES[measure])
        measuring = receptors["measure"] == measure
        run(kernels.fill_points, ~areas, measuring & ~beams)
        run(kernels.fill_beams, ~areas, measuring & beams)
        run(kernels.fill_areas, areas, measuring, edges)


def _only(records: Record, chosen: Mask) -> Record:
    return records if chosen.all() else records[chosen]


# P for any receptors, and for a case.


MOST_RECEPTORS = 8192  # in a block
DENSE = 0.6  # If rows hold this share of a block's intervals by places, it is quicker to compute them all.
MOST_ENTRIES = 4_000_000  # that are held at once on the way to a mean
DESCRIPTION = "Following the plumes"


def transfer(
    transport: Transport, sources: Sequence[Source], receptors: Receptors, rates: Floats | None = None
) -> Floats:
    """The transfer matrix: what each receptor reads for a unit rate of each source.

        concentration [kg/m³] = P @ rates [kg/s]

    Every sensor, track, gauge, grid and candidate site gets its P here.

    Parameters
    ----------
    transport
        From `atmosphere.prepare`.
    sources
        Points, areas or stacks.
    receptors
        From one of the functions in `plume.dispersion.receptors`.
    rates
        If given, as [the weather's interval, source], P is multiplied by these before any mean is taken.

    Returns
    -------
    Floats
        P [s/m³, or 1/m² for a gauge] as [row, source], or as [interval, place, source] where every place is
        read in every interval. NaN in calms and at times without weather.

    Raises
    ------
    InputError
        If a gauge measures a kind of deposition that the gas does not have.
    """
    check_gauges(transport.gas, receptors.sensors)
    if receptors.means is not None:
        return _means(transport, sources, receptors, rates)
    if receptors.place is None:
        out = _at_every_place(transport, sources, receptors.places, receptors.interval)
    else:
        out = _by_row(transport, sources, receptors.places, receptors.interval, receptors.place)
    if rates is not None:
        out *= rates[receptors.interval, None] if out.ndim == 3 else rates[receptors.interval]
    return out


def _means(
    transport: Transport, sources: Sequence[Source], receptors: Receptors, rates: Floats | None
) -> Floats:
    means, width = receptors.means, len(receptors.places)
    assert means is not None
    out, size = np.zeros((means.shape[0], len(sources))), max(MOST_ENTRIES // max(width * len(sources), 1), 1)
    for first in range(0, len(receptors.interval) if len(sources) else 0, size):
        block = transfer(
            transport, sources, Receptors(receptors.places, receptors.interval[first : first + size]), rates
        )
        out += means[:, first * width : (first + size) * width] @ block.reshape(-1, len(sources))
    return out


def _at_every_place(
    transport: Transport, sources: Sequence[Source], places: Record, intervals: Indices
) -> Floats:
    valid = transport.layer.valid[intervals]
    out = np.zeros((len(intervals), len(places), len(sources)))
    if not out.size:
        return out
    packed, places = _pack(transport, sources), places.copy()
    places["offset"] = np.arange(len(places)) * len(sources)
    source_cost = cost(packed.sources.area > 0.0, AREA_COST)
    size = min(max(BLOCK_COST // source_cost, 1), MOST_RECEPTORS)
    groups = [places[first : first + size] for first in range(0, len(places), size)]
    positions = np.flatnonzero(valid)
    blocks = _split_intervals(transport, intervals[positions], source_cost * cost(is_beam(groups[0])))

    def work(job: tuple[Indices, Record]) -> None:
        block, group = job
        _fill_block(transport, intervals[block], block * out[0].size, packed, group, None, out.reshape(-1))

    run_in_parallel(work, [(positions[block], group) for block in blocks for group in groups], DESCRIPTION)
    out[~valid] = np.nan  # Last, so that the threads share the cost of first touching the memory.
    return out


def _by_row(
    transport: Transport, sources: Sequence[Source], places: Record, interval: Indices, place: Indices
) -> Floats:
    valid = np.append(transport.layer.valid, False)[interval]  # The last stands for the interval -1.
    out = np.zeros((len(interval), len(sources)))
    positions = np.flatnonzero(valid)
    if not len(positions) or not len(sources):
        return out + np.nan
    positions = positions[np.argsort(interval[positions], kind="stable")]
    firsts = np.flatnonzero(np.diff(interval[positions], prepend=-1))
    intervals, counts = interval[positions[firsts]], np.diff(firsts, append=len(positions))
    packed, beams = _pack(transport, sources), is_beam(places) & np.isfinite(places["x"])

    def work(block: Indices) -> None:
        owners = np.repeat(np.arange(len(block)), counts[block])
        within = np.arange(len(owners)) - (np.cumsum(counts[block]) - counts[block])[owners]
        chosen = positions[firsts[block][owners] + within]
        present = np.bincount(place[chosen], minlength=len(places)) > 0
        if not beams[present].any() and len(chosen) >= DENSE * len(block) * present.sum():
            every = _every_pair(transport, intervals[block], packed, places[present])
            out[chosen] = every[owners, np.cumsum(present)[place[chosen]] - 1]
            return
        receptors = places[place[chosen]]
        receptors["offset"] = chosen * len(sources)
        _fill_block(transport, intervals[block], 0, packed, receptors, owners, out.reshape(-1))

    cost_of_each = cost(packed.sources.area > 0.0, AREA_COST) * cost(beams[place[positions]]) / len(intervals)
    run_in_parallel(work, _split_intervals(transport, intervals, cost_of_each), DESCRIPTION)
    out[~valid] = np.nan
    return out


def _every_pair(transport: Transport, intervals: Indices, packed: PackedSources, receptors: Record) -> Floats:
    out = np.zeros((len(intervals), len(receptors), len(packed.sources)))
    receptors["offset"] = np.arange(len(receptors)) * len(packed.sources)
    _fill_block(
        transport, intervals, np.arange(len(out)) * out[0].size, packed, receptors, None, out.reshape(-1)
    )
    return out


def case_matrix(case: Case, transport: Transport, intervals: Indices | None = None) -> Floats:
    """The transfer matrix of a case's own sources and sensors.

    Parameters
    ----------
    case
        A moving sensor's P is the mean over its positions in the interval, and NaN if it has none.
    transport
        From `atmosphere.prepare`.
    intervals
        Indices of those wanted, or None for all.

    Returns
    -------
    Floats
        P [s/m³, or 1/m² for a gauge] as [interval, sensor, source]. NaN in calms and gaps.
    """
    moving = np.array([sensor.moving for sensor in case.sensors], dtype=bool)
    intervals = np.arange(len(case.weather)) if intervals is None else intervals
    standing = at_sensors([sensor for sensor in case.sensors if not sensor.moving], intervals)
    fixed = transfer(transport, case.sources, standing)
    if not moving.any():
        return fixed
    out = np.full((len(fixed), len(case.sensors), len(case.sources)), np.nan)
    out[:, ~moving] = fixed
    if (observations := case.observations) is not None:
        slots = np.full(len(case.weather) + 1, -1)  # The last stands for the interval -1.
        slots[intervals] = np.arange(len(out))
        rows = np.flatnonzero(moving[observations.sensor] & (slots[observations.interval] >= 0))
        cells = (slots[observations.interval[rows]], observations.sensor[rows])
        counts = np.zeros(out.shape[:2])
        np.add.at(counts, cells, 1.0)
        out[cells] = 0.0
        values = transfer(transport, case.sources, at_readings(case.sensors, observations, rows))
        np.add.at(out, cells, values / counts[cells][:, None])
    return out
