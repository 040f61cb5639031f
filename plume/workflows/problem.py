"""A case's observations as rows of C = PQ + B, in the observations' unit and kg/h."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from inversion.estimator.record import Record, sum_by
from plume.case import Case, Dropped, Floats, Indices, Mask, Notes, Observations, Source
from plume.dispersion.matrix import transfer_rows
from plume.dispersion.transport import Transport, prepare
from plume.errors import InputError
from plume.met.air import specific_volume
from plume.met.sun import epoch_seconds
from plume.workflows.blocks import in_blocks
from plume.workflows.exposure import in_plume
from plume.workflows.gauges.joining import Gauges, join_gauges
from plume.workflows.selection import Selection, in_window, interval_mask, sensor_mask

KG_PER_HOUR = 1.0 / 3600.0
# Readings this long before and after the window, or six intervals if that is longer, inform the background.
MARGIN = 3600.0
# A longer record is averaged over runs of intervals. The model is linear, so that biases nothing, and
# neighbouring errors are correlated, so it loses little.
MOST_ROWS = 100_000
_GAUGE_USES = "Gauges serve plume invert and plume locate, with the default estimator."


@dataclass(frozen=True, eq=False)
class Problem:
    """`rows` are the observations that can be modelled, and those `inside` the window have the rates sought.

    `shown` are all the window's observations by the chosen sensors, usable or not. `gain` turns P [s/m³]
    into the observations' unit per kg/h, for each interval. Where there are `gauges`, their samples are
    among the `observations`, here and in `case`, scaled as if they were concentrations.
    """

    case: Case
    observations: Observations
    transport: Transport
    rows: Indices
    inside: Mask
    shown: Indices
    gain: Floats
    notes: Notes
    gauges: Gauges | None = None


@dataclass(frozen=True, eq=False)
class Posed:
    """The estimator's `record`, in which the problem's row i went into row `merged[i]`.

    `sensors` gives the case's index of each of the record's. `hits` counts, for each source, the readings
    in the window that were made in its plume.
    """

    record: Record
    merged: Indices
    sensors: Indices
    hits: Indices


def build_problem(case: Case, selection: Selection, *, gauges: bool = False) -> Problem:
    """With `gauges`, their samples join the rows. Otherwise they are left out, and the notes say so."""
    chosen = sensor_mask(case, selection)
    sampled = case.deposits is not None and bool(chosen[case.deposits.sensor].any())
    read = case.observations is not None and bool(chosen[case.observations.sensor].any())
    if sampled and not gauges and not read:
        raise InputError(f"This needs concentrations, and these sensors are all gauges. {_GAUGE_USES}")
    if case.observations is None and not sampled:
        raise InputError(
            "This needs observations. Add observations.csv, with time and a column for each sensor."
        )
    transport = prepare(case)
    shown, usable, notes = _choose_readings(case, selection, transport)
    joined = None
    if sampled and gauges:
        joined = join_gauges(case, selection, transport, np.flatnonzero(usable & shown))
        shown = joined.spread(shown, joined.chosen)
        usable = joined.spread(usable, joined.chosen & joined.cover.usable)
        case, notes = replace(case, observations=joined.observations), notes + joined.notes
    elif sampled:
        notes += Notes(warnings=(f"The gauges' samples were left out. {_GAUGE_USES}",))
    if case.observations is None or not shown.any():
        raise InputError(
            "The chosen sensors have no observations in the window. Change --start, --end or --sensors."
        )
    observations, rows, notes = case.observations, np.flatnonzero(usable), transport.notes + notes
    gain = KG_PER_HOUR * unit_gain(case, transport) / observations.unit.scale
    return Problem(
        case, observations, transport, rows, shown[rows], np.flatnonzero(shown), gain, notes, joined
    )


def _choose_readings(case: Case, selection: Selection, transport: Transport) -> tuple[Mask, Mask, Notes]:
    """Which concentrations are in the window, and which of those in or near it can be modelled."""
    observations, weather = case.observations, case.weather
    if observations is None:
        return np.zeros(0, bool), np.zeros(0, bool), Notes()
    window = interval_mask(case, selection)
    margin = np.timedelta64(round(max(MARGIN, 6.0 * weather.interval)), "s")
    near = (weather.end > weather.start[window][0] - margin) & (
        weather.start < weather.end[window][-1] + margin
    )

    interval, chosen = observations.interval, sensor_mask(case, selection)[observations.sensor]
    known = interval >= 0
    shown = chosen & np.where(known, window[interval], in_window(observations.time, selection))
    usable = chosen & known & (transport.layer.valid & near)[interval]
    calm = shown & known & transport.layer.calm[interval]
    lost = {"calm": calm, "no wind speed or direction": shown & known & ~usable & ~calm}
    dropped = tuple(Dropped("observations", int(rows.sum()), why) for why, rows in lost.items() if rows.any())
    return shown, usable, Notes(dropped=dropped)


def intervals_used(problem: Problem) -> Indices:
    """The weather's intervals that the readings and samples in the window were made in."""
    rows = problem.rows[problem.inside]
    intervals = problem.observations.interval[rows]
    if (gauges := problem.gauges) is not None:
        samples = gauges.sample[rows]
        intervals = np.append(intervals, gauges.cover.weights[samples[samples >= 0]].indices)
    return np.unique(intervals)


def unit_gain(case: Case, transport: Transport) -> Floats:
    """The SI form of the observations' unit, per kg/m³, in each interval."""
    assert case.observations is not None
    if case.observations.unit.kind != "mole_fraction":
        return np.ones(len(case.weather))
    if case.gas.molar_mass is None:
        raise InputError(
            f"Observations in {case.observations.unit.text} need the gas's molar mass. "
            "Set name or molar_mass under [gas]."
        )
    air = transport.layer.values
    return specific_volume(air["temperature"], air["pressure"], case.gas.molar_mass)


def responses(problem: Problem, sources: Sequence[Source], rows: Indices) -> Floats:
    """What 1 kg/h from each source adds to each of these observations, as [row, source]."""
    if (gauges := problem.gauges) is None:
        return _gas_responses(problem, sources, rows)
    samples, matrix = gauges.sample[rows], np.empty((len(rows), len(sources)))
    matrix[samples < 0] = _gas_responses(problem, sources, rows[samples < 0])
    caught = gauges.transfer(problem.case, problem.transport, sources, samples[samples >= 0])
    matrix[samples >= 0] = caught * (KG_PER_HOUR / problem.observations.unit.scale)
    return matrix


def _gas_responses(problem: Problem, sources: Sequence[Source], rows: Indices) -> Floats:
    observations = problem.observations
    matrix = transfer_rows(problem.transport, sources, problem.case.sensors, observations, rows)
    matrix *= problem.gain[observations.interval[rows], None]
    return matrix


def response_blocks(
    problem: Problem, sources: Sequence[Source], rows: Indices
) -> Iterator[tuple[slice, Floats]]:
    """`responses` for one slice of `rows` at a time, so that all of P is never held."""
    for block in in_blocks(len(rows), len(sources)):
        yield block, responses(problem, sources, rows[block])


def pose(problem: Problem, sources: Sequence[Source], most_rows: int = MOST_ROWS) -> Posed:
    """Fill the estimator's record, of about `most_rows` at most. The window must hold some rows."""
    observations, rows = problem.observations, problem.rows
    sensors, numbers = np.unique(observations.sensor[rows], return_inverse=True)
    merged = _merge(problem, numbers, most_rows)
    counts = np.bincount(merged)

    matrix, hits = np.zeros((len(counts), len(sources))), np.zeros(len(sources), int)
    for block, values in response_blocks(problem, sources, rows):
        first = merged[block].min()
        sums = sum_by(merged[block] - first, values)
        matrix[first : first + len(sums)] += sums
        values *= (problem.inside[block] / problem.gain[observations.interval[rows[block]]])[:, None]
        hits += in_plume(problem.case, problem.transport, sources, rows[block], values).sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.bincount(merged, values) / counts

    scale = observations.unit.scale
    limits = _limits(problem) / scale
    observed, spread = observations.value[rows] / scale, np.zeros(len(counts))
    if observations.uncertainty is not None:
        spread = np.sqrt(mean(np.nan_to_num(observations.uncertainty[rows] / scale) ** 2) / counts)
    last = np.zeros(len(counts), int)
    last[merged] = np.arange(len(rows))
    # A mean has no detection limit, so half of it stands in for each hidden reading.
    if len(counts) < len(rows):
        observed = np.where(observed < limits, limits / 2.0, observed)
        limits = np.full(len(rows), -np.inf)
    seconds = np.maximum.accumulate(epoch_seconds(observations.time[rows[last]]))
    record = Record(
        matrix / counts[:, None],
        mean(observed),
        seconds,
        numbers[last],
        problem.inside[last],
        spread,
        limits[last],
    )
    if problem.gauges is not None and (pools := problem.gauges.pools(rows[last])).max() >= 0:
        record = replace(record, pools=pools)
    return Posed(record, merged, sensors, hits)


def _limits(problem: Problem) -> Floats:
    """Each row's limit of detection, or minus infinity."""
    limits = np.array([each.detection_limit or -np.inf for each in problem.case.sensors])
    limits = limits[problem.observations.sensor]
    if (gauges := problem.gauges) is not None:
        own = np.fmax(gauges.deposits.limit * gauges.factor, -np.inf)
        limits = gauges.spread(limits[gauges.sample < 0], own)
    return limits[problem.rows]


def _merge(problem: Problem, numbers: Indices, most_rows: int) -> Indices:
    """Group the rows by sensor and by runs of time that do not cross the window's ends."""
    count = len(problem.rows)
    if count <= most_rows:
        return np.arange(count)
    times = problem.observations.time[problem.rows]
    moments = np.cumsum(np.diff(times, prepend=times[0]) > np.timedelta64(0))
    crossings = np.cumsum(np.diff(problem.inside, prepend=problem.inside[0]))
    keys = (moments // -(-count // most_rows) + crossings) * (numbers.max() + 1) + numbers
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


def per_row(problem: Problem, posed: Posed, values: Floats, rows: Indices) -> Floats:
    """A slow quantity of the record, such as its background, at the times of these observations."""
    observations, record = problem.observations, posed.record
    if len(record.observed) == len(problem.rows):
        middles = record.seconds
    else:
        middles = np.bincount(posed.merged, epoch_seconds(observations.time[problem.rows])) / np.bincount(
            posed.merged
        )
    result, sensor = np.full(len(rows), np.nan), observations.sensor[rows]
    for index, own in zip(posed.sensors, record.by_sensor, strict=True):
        at = sensor == index
        result[at] = np.interp(epoch_seconds(observations.time[rows[at]]), middles[own], values[own])
    return result
