"""The transfer matrix P, filled in blocks of time on all cores. Calms and gaps are NaN.

P is in s/m³, or in 1/m² for a sensor that measures deposition.
"""

from collections.abc import Sequence

import numpy as np

from plume.case import Case, Floats, Gas, Indices, Observations, Sensor, Source
from plume.compiled import run_in_parallel
from plume.dispersion import packing
from plume.dispersion.blocks import BLOCK_COST, cost, fill_block, pack, split_intervals
from plume.dispersion.records import Record
from plume.dispersion.transport import Transport
from plume.errors import InputError

MOST_RECEPTORS = 8192  # in a block
DENSE = 0.6  # If rows hold this share of a block's intervals by sensors, it is quicker to compute them all.
DESCRIPTION = "Following the plumes"


def transfer(
    transport: Transport,
    sources: Sequence[Source],
    sensors: Sequence[Sensor],
    intervals: Indices | None = None,
) -> Floats:
    """P as [interval, sensor, source], for fixed sensors."""
    _check_gauges(transport.gas, sensors)
    intervals = (
        np.arange(len(transport.layer.valid)) if intervals is None else np.asarray(intervals, dtype=int)
    )
    valid = transport.layer.valid[intervals]
    out = np.zeros((len(intervals), len(sensors), len(sources)))
    if not out.size:
        return out
    packed = pack(transport, sources)
    receptors = np.asarray(packing.pack_sensors(sensors))
    if not np.isfinite(receptors["x"] + receptors["y"] + receptors["height"]).all():
        raise ValueError("A sensor has no fixed position. Moving sensors need transfer_rows.")
    receptors["offset"] *= len(sources)
    source_cost = cost(packed.sources.area > 0.0)
    size = min(max(BLOCK_COST // source_cost, 1), MOST_RECEPTORS)
    groups = [receptors[first : first + size] for first in range(0, len(receptors), size)]
    positions = np.flatnonzero(valid)
    blocks = split_intervals(transport, intervals[positions], source_cost * cost(packing.is_beam(groups[0])))

    def work(job: tuple[Indices, Record]) -> None:
        block, group = job
        fill_block(transport, intervals[block], block * out[0].size, packed, group, None, out.reshape(-1))

    run_in_parallel(work, [(positions[block], group) for block in blocks for group in groups], DESCRIPTION)
    out[~valid] = np.nan  # Last, so that the threads share the cost of first touching the memory.
    return out


def transfer_rows(
    transport: Transport,
    sources: Sequence[Source],
    sensors: Sequence[Sensor],
    observations: Observations,
    rows: Indices | None = None,
) -> Floats:
    """P as [row, source], for observations by fixed or moving sensors."""
    _check_gauges(transport.gas, sensors)
    rows = np.arange(len(observations)) if rows is None else np.asarray(rows, dtype=int)
    interval, sensor = observations.interval[rows], observations.sensor[rows]
    valid = np.append(transport.layer.valid, False)[interval]  # The last stands for the interval -1.
    out = np.zeros((len(rows), len(sources)))
    positions = np.flatnonzero(valid)
    if not len(positions) or not len(sources):
        return out + np.nan
    positions = positions[np.argsort(interval[positions], kind="stable")]
    firsts = np.flatnonzero(np.diff(interval[positions], prepend=-1))
    intervals, counts = interval[positions[firsts]], np.diff(firsts, append=len(positions))
    packed = pack(transport, sources)
    fixed = np.asarray(packing.pack_sensors(sensors))
    moving = np.array([each.moving for each in sensors])
    beams = packing.is_beam(fixed) & ~moving

    def work(block: Indices) -> None:
        owners = np.repeat(np.arange(len(block)), counts[block])
        within = np.arange(len(owners)) - (np.cumsum(counts[block]) - counts[block])[owners]
        chosen = positions[firsts[block][owners] + within]
        read_by = sensor[chosen]
        present = np.bincount(read_by, minlength=len(sensors)) > 0
        if not (moving | beams)[present].any() and len(chosen) >= DENSE * len(block) * present.sum():
            every = _every_pair(transport, intervals[block], packed, fixed[present])
            out[chosen] = every[owners, np.cumsum(present)[read_by] - 1]
            return
        receptors, on_track = fixed[read_by], moving[read_by]
        if observations.track is not None:
            measures = receptors["measure"][on_track]
            receptors[on_track] = packing.pack_track(observations.track, rows[chosen[on_track]], measures)
        receptors["offset"] = chosen * len(sources)
        fill_block(transport, intervals[block], 0, packed, receptors, owners, out.reshape(-1))

    cost_of_each = cost(packed.sources.area > 0.0) * cost(beams[sensor[positions]]) / len(intervals)
    run_in_parallel(work, split_intervals(transport, intervals, cost_of_each), DESCRIPTION)
    out[~valid] = np.nan
    return out


def _every_pair(
    transport: Transport, intervals: Indices, packed: packing.PackedSources, receptors: Record
) -> Floats:
    out = np.zeros((len(intervals), len(receptors), len(packed.sources)))
    receptors["offset"] = np.arange(len(receptors)) * len(packed.sources)
    fill_block(
        transport, intervals, np.arange(len(out)) * out[0].size, packed, receptors, None, out.reshape(-1)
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


def _check_gauges(gas: Gas, sensors: Sequence[Sensor]) -> None:
    """A gauge that the gas has no way into would read a silent zero."""
    needs = {
        "dry_deposition": ("deposition_velocity",),
        "wet_deposition": ("scavenging_coefficient",),
        "total_deposition": ("deposition_velocity", "scavenging_coefficient"),
    }
    for sensor in sensors:
        if sensor.measures in needs and all(getattr(gas, name) is None for name in needs[sensor.measures]):
            raise InputError(
                f"Sensor {sensor.name!r} measures {sensor.measures}, but the gas does not deposit that way. "
                f"Set {' or '.join(needs[sensor.measures])} under [gas]."
            )
