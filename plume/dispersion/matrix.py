"""The transfer matrix P [s/m³], filled in blocks of time on all cores. Calms and gaps are NaN."""

from collections.abc import Sequence

import numpy as np

from plume.case import Case, Floats, Indices, Observations, Sensor, Source
from plume.compiled import run_in_parallel
from plume.dispersion import loop, packing
from plume.dispersion.atmosphere import pack_air
from plume.dispersion.records import BATCH, Record
from plume.dispersion.transport import Transport

MOST_INTERVALS = 512  # in a block, so that its profiles stay in the processor's cache
BLOCK_COST = 1_000_000  # pairs of points in a block: long enough to hide Python, short enough to share out
INTEGRAL_COST = 30  # pairs of points that a beam or an area is worth
MOST_RECEPTORS = 8192  # in a block
DESCRIPTION = "Following the plumes"


def transfer(
    transport: Transport,
    sources: Sequence[Source],
    sensors: Sequence[Sensor],
    intervals: Indices | None = None,
) -> Floats:
    """P as [interval, sensor, source], for fixed sensors."""
    intervals = np.arange(len(transport.layer.valid)) if intervals is None else np.asarray(intervals)
    valid = transport.layer.valid[intervals]
    out = np.zeros((len(intervals), len(sensors), len(sources)))
    out[~valid] = np.nan
    if not out.size:
        return out
    packed, receptors = packing.pack_sources(sources), packing.pack_sensors(sensors)
    receptors.offset *= len(sources)
    groups = [receptors[first : first + MOST_RECEPTORS] for first in range(0, len(receptors), MOST_RECEPTORS)]
    cost = _cost(packed[0].area > 0.0) * _cost(packing.is_beam(groups[0]))
    blocks = _blocks(transport, intervals, np.flatnonzero(valid), BLOCK_COST // cost)

    def work(job: tuple[Indices, Record]) -> None:
        block, group = job
        airs = pack_air(transport, intervals[block], packing.tallest(packed[0], group))
        airs.offset = block * out[0].size
        _fill(transport, airs, packed, group, None, out.reshape(-1))

    run_in_parallel(work, [(block, group) for block in blocks for group in groups], DESCRIPTION)
    return out


def transfer_rows(
    transport: Transport,
    sources: Sequence[Source],
    sensors: Sequence[Sensor],
    observations: Observations,
    rows: Indices | None = None,
) -> Floats:
    """P as [row, source], for observations by fixed or moving sensors."""
    rows = np.arange(len(observations)) if rows is None else np.asarray(rows)
    interval, sensor = observations.interval[rows], observations.sensor[rows]
    valid = (interval >= 0) & transport.layer.valid[interval]
    out = np.zeros((len(rows), len(sources)))
    out[~valid] = np.nan
    positions = np.flatnonzero(valid)
    if not len(positions) or not len(sources):
        return out
    positions = positions[np.argsort(interval[positions], kind="stable")]
    intervals, firsts, counts = np.unique(interval[positions], return_index=True, return_counts=True)
    packed, fixed = packing.pack_sources(sources), packing.pack_sensors(sensors)
    moving = np.array([each.moving for each in sensors])
    beams = packing.is_beam(fixed) & ~moving
    cost = _cost(packed[0].area > 0.0) * _cost(beams[sensor[positions]]) // len(intervals)

    def work(block: Indices) -> None:
        owners = np.repeat(np.arange(len(block)), counts[block])
        within = np.arange(len(owners)) - (np.cumsum(counts[block]) - counts[block])[owners]
        chosen = positions[firsts[block][owners] + within]
        receptors, on_track = fixed[sensor[chosen]], moving[sensor[chosen]]
        if observations.track is not None:
            receptors[on_track] = packing.pack_track(observations.track, rows[chosen[on_track]])
        receptors.offset = chosen * len(sources)
        airs = pack_air(transport, intervals[block], packing.tallest(packed[0], receptors))
        _fill(transport, airs, packed, receptors, owners, out.reshape(-1))

    run_in_parallel(
        work, _blocks(transport, intervals, np.arange(len(intervals)), BLOCK_COST // cost), DESCRIPTION
    )
    return out


def case_matrix(case: Case, transport: Transport, intervals: Indices | None = None) -> Floats:
    """P as [interval, sensor, source]. A moving sensor's is the mean over its positions, if any."""
    moving = np.array([sensor.moving for sensor in case.sensors], dtype=bool)
    fixed = transfer(
        transport, case.sources, [sensor for sensor in case.sensors if not sensor.moving], intervals
    )
    if not moving.any():
        return fixed
    out = np.full((len(fixed), len(case.sensors), len(case.sources)), np.nan)
    out[:, ~moving] = fixed
    if (observations := case.observations) is not None:
        slots = np.full(len(case.weather) + 1, -1)  # The last stands for the interval -1.
        slots[np.arange(len(case.weather)) if intervals is None else intervals] = np.arange(len(out))
        rows = np.flatnonzero(moving[observations.sensor] & (slots[observations.interval] >= 0))
        cells = (slots[observations.interval[rows]], observations.sensor[rows])
        counts = np.zeros(out.shape[:2])
        np.add.at(counts, cells, 1.0)
        out[cells] = 0.0
        values = transfer_rows(transport, case.sources, case.sensors, observations, rows)
        np.add.at(out, cells, values / counts[cells][:, None])
    return out


def _cost(integrated: Record) -> int:
    return int(len(integrated) + (INTEGRAL_COST - 1) * np.sum(integrated))


def _blocks(transport: Transport, intervals: Indices, positions: Indices, size: int) -> list[Indices]:
    """Split positions among `intervals` into blocks of one regime, as stable air needs far fewer levels."""
    size = min(max(size, 1), MOST_INTERVALS)
    convective = transport.layer.values["obukhov_length"][intervals[positions]] < 0.0
    regimes = (positions[convective], positions[~convective])
    return [regime[first : first + size] for regime in regimes for first in range(0, len(regime), size)]


def _fill(
    transport: Transport,
    airs: Record,
    packed: tuple[Record, Floats],
    receptors: Record,
    owners: Indices | None,
    out: Floats,
) -> None:
    """Send each kind of pair to its kernel. `owners` ties each receptor to one interval; None means all."""
    sources, edges = packed
    areas, beams = sources.area > 0.0, packing.is_beam(receptors)
    batches = np.zeros(3, BATCH).view(np.recarray)

    def arguments(from_sources: Record, at_receptors: Record) -> tuple[Record, ...]:
        if owners is None:
            spans = np.array([[0, len(airs), 0, at_receptors.sum()]])
        else:
            each = np.arange(len(airs) + 1)
            bounds = np.searchsorted(owners[at_receptors], each)
            spans = np.column_stack([each[:-1], each[1:], bounds[:-1], bounds[1:]])
        return airs, spans, sources[from_sources], receptors[at_receptors], batches, transport.switches, out

    if not areas.all() and not beams.all():
        loop.fill_points(*arguments(~areas, ~beams))
    if not areas.all() and beams.any():
        loop.fill_integrals(*arguments(~areas, beams), edges)
    if areas.any():
        loop.fill_integrals(*arguments(areas, np.ones_like(beams)), edges)
