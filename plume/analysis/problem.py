"""A case's observations as the rows of y = Pq + Bβ + ε, and the answer that is given for them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from inversion.least_squares.intervals import Sum
from plume.analysis.diagnostics import refuse_emptied
from plume.analysis.gauges import Gauges, RowUnits, join_gauges
from plume.analysis.selection import Selection, in_blocks, in_window, interval_mask, sensor_mask
from plume.case import Case, Dropped, Floats, Indices, Mask, Notes, Observations, Source, Times
from plume.dispersion.atmosphere import Transport, prepare, rotate_wind
from plume.dispersion.matrix import transfer
from plume.dispersion.receptors import at_readings
from plume.errors import InputError
from plume.io.quality import stuck_rows
from plume.met.surface_layer import epoch_seconds, specific_volume

# A case's observations as rows of C = PQ + B, in the observations' unit and kg/h.


KG_PER_HOUR = 1.0 / 3600.0
# Readings at least this long [s] before and after the window, or six intervals, inform the background.
MARGIN = 3600.0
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

    @cached_property
    def sensor_gains(self) -> Floats:
        """How many times the model each of the case's sensors reads, by its calibration."""
        if (known := self.case.calibration) is None:
            return np.ones(len(self.case.sensors))
        return np.array(
            [
                1.0 if each.is_gauge else known.factor * known.gains.get(each.name, (1.0,))[0]
                for each in self.case.sensors
            ]
        )

    def scale(self, rows: Indices) -> Floats:
        """What turns P [s/m³] into these observations' unit per kg/h, as a column."""
        observations = self.observations
        return (self.gain[observations.interval[rows]] * self.sensor_gains[observations.sensor[rows]])[
            :, None
        ]


def build_problem(case: Case, selection: Selection, *, gauges: bool = False, context: int = 0) -> Problem:
    """With `gauges`, their samples join the rows. Otherwise they are left out, and the notes say so.

    The readings nearest to the window join it, for what they say of the site, up to `context` rows in all.
    """
    refuse_emptied(case, selection)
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
    if case.calibration is not None:
        transport = rotate_wind(transport, case.calibration.bias)
    shown, usable, notes = _choose_readings(case, selection, transport, context)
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
    if (known := case.calibration) is not None:
        turn = f"the wind's direction turned by {np.degrees(known.bias):+.0f}°"
        notes += Notes((f"{known.file} was applied: a factor of {known.factor:.2f}, gains, and {turn}.",))
    gain = KG_PER_HOUR * unit_gain(case, transport) / observations.unit.scale
    return Problem(
        case, observations, transport, rows, shown[rows], np.flatnonzero(shown), gain, notes, joined
    )


def _choose_readings(
    case: Case, selection: Selection, transport: Transport, context: int
) -> tuple[Mask, Mask, Notes]:
    """Which concentrations are in the window, and which of those in or near it can be modelled."""
    observations, weather = case.observations, case.weather
    if observations is None:
        return np.zeros(0, bool), np.zeros(0, bool), Notes()
    window = interval_mask(case, selection)
    interval, chosen = observations.interval, sensor_mask(case, selection)[observations.sensor]
    known, stuck = interval >= 0, stuck_rows(case)
    shown = chosen & np.where(known, window[interval], in_window(observations.time, selection))
    windy = chosen & known & transport.layer.valid[interval]

    starts = epoch_seconds(weather.start)
    distance = np.maximum(starts[window][0] - starts, starts - starts[window][-1])
    order = np.argsort(distance, kind="stable")
    affordable = np.cumsum(np.bincount(interval[windy], minlength=len(weather))[order]) <= context
    reach = distance[order][affordable].max(initial=max(MARGIN, 6.0 * weather.interval))
    usable = windy & ~stuck & (distance <= reach)[interval]

    calm = shown & known & transport.layer.calm[interval]
    lost = {
        "calm": calm,
        "no wind speed or direction": shown & known & ~windy & ~calm,
        "the sensor was stuck": shown & windy & stuck,
    }
    dropped = tuple(Dropped("observations", int(rows.sum()), why) for why, rows in lost.items() if rows.any())
    return shown, usable, Notes(dropped=dropped)


def with_wind_rotated(problem: Problem, angle: float | Floats) -> Problem:
    """The same problem with `angle` [rad] added to the wind's direction."""
    return replace(problem, transport=rotate_wind(problem.transport, angle))


def intervals_used(problem: Problem) -> Indices:
    """The weather's intervals that the readings and samples in the window were made in."""
    rows = problem.rows[problem.inside]
    intervals = problem.observations.interval[rows]
    if (gauges := problem.gauges) is not None:
        samples = gauges.sample[rows]
        intervals = np.append(intervals, gauges.cover.weights[samples[samples >= 0]].indices)
    return np.unique(intervals)


def unit_gain(case: Case, transport: Transport) -> Floats:
    """What takes a concentration [kg/m³] to the SI form of the observations' unit, in each interval.

        R·T/(p·M) [m³/kg] for a mole fraction, and otherwise 1

    A mole fraction of a gas with no molar mass M is an InputError.
    """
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


def transfer_of(problem: Problem, sources: Sequence[Source], rows: Indices) -> Floats:
    """What 1 kg/h from each source adds to some observations.

    Parameters
    ----------
    problem
        Gives the air, the unit and any calibration.
    sources
        They need not be the case's own.
    rows
        Indices of its observations, which may be gauges' samples.

    Returns
    -------
    Floats
        In the observations' unit per kg/h, as [row, source].
    """
    if (gauges := problem.gauges) is None:
        return _gas_transfer(problem, sources, rows)
    samples, matrix = gauges.sample[rows], np.empty((len(rows), len(sources)))
    matrix[samples < 0] = _gas_transfer(problem, sources, rows[samples < 0])
    sampled = gauges.transfer(problem.case, problem.transport, sources, samples[samples >= 0])
    matrix[samples >= 0] = sampled * (KG_PER_HOUR / problem.observations.unit.scale)
    return matrix


def _gas_transfer(problem: Problem, sources: Sequence[Source], rows: Indices) -> Floats:
    observations = problem.observations
    matrix = transfer(problem.transport, sources, at_readings(problem.case.sensors, observations, rows))
    matrix *= problem.scale(rows)
    return matrix


def transfer_blocks(
    problem: Problem, sources: Sequence[Source], rows: Indices
) -> Iterator[tuple[slice, Floats]]:
    """`transfer_of` for one slice of `rows` at a time, so that all of P is never held."""
    for block in in_blocks(len(rows), len(sources)):
        yield block, transfer_of(problem, sources, rows[block])


# What a search for sources needs of gauges: a quicker P.


SECTORS = 48
STABILITIES = (0.25, 0.5, 0.75, 0.9)
"""Quantiles of 1/L that part the classes. The most stable hours hold much of what a gauge catches."""
MOST_INTERVALS = 600
"""Up to here there are nearly as many kinds of weather as intervals, and grouping saves little."""


def with_grouped_weather(problem: Problem) -> Problem:
    """The problem with each kind of weather in the samples modelled once, however long the record.

    A kind is a sector of the wind, a class of stability, and wet or dry. Its interval of median speed
    stands for the rest, each scaled by its own speed, and by its own washout for a rain collector.
    """
    if (gauges := problem.gauges) is None:
        return problem
    entries, air = gauges.cover.weights.tocoo(), problem.transport.layer.values
    intervals, column = np.unique(entries.col, return_inverse=True)
    if len(intervals) <= MOST_INTERVALS:
        return problem
    measures = np.array([sensor.measures for sensor in problem.case.sensors])[gauges.deposits.sensor]
    rain = np.nan_to_num(air["precipitation"]) * (measures != "dry_deposition").any()
    sector = np.floor(air["wind_direction"][intervals] * SECTORS / (2 * np.pi)).astype(int) % SECTORS
    inverse = 1.0 / air["obukhov_length"][intervals]
    stability = np.searchsorted(np.quantile(inverse, STABILITIES), inverse)
    kind = (2 * stability + (rain[intervals] > 0)) * SECTORS + sector
    order = np.lexsort((air["wind_speed"][intervals], kind))
    counts = np.bincount(kind)
    proxy = intervals[order[(np.cumsum(counts) - counts + counts // 2)[kind]]][column]
    weights = entries.data * air["wind_speed"][proxy] / air["wind_speed"][entries.col]
    wet = (measures[entries.row] == "wet_deposition") & (rain[proxy] > 0)
    weights[wet] *= (rain[entries.col[wet]] / rain[proxy[wet]]) ** problem.case.gas.scavenging_exponent
    cover = replace(gauges.cover, weights=sparse.csr_array((weights, (entries.row, proxy)), entries.shape))
    return replace(problem, gauges=replace(gauges, cover=cover))


# What the analyses that estimate rates return.


@dataclass(frozen=True)
class Rate:
    """In kg/s, and NaN if unseen."""

    name: str
    rate: float
    lower: float
    upper: float
    status: str


@dataclass(frozen=True, eq=False)
class Fitted:
    """The window's observations, and the model with its background, in the SI form of their unit.

    Where some rows are gauges' samples, `units` says how to report each row.
    """

    time: Times
    sensor: Indices
    interval: Indices
    observed: Floats
    modelled: Floats
    background: Floats
    used: Mask
    units: RowUnits | None = None


@dataclass(frozen=True, eq=False)
class Inversion:
    """`rates` are the sources', the sums of ambiguous ones, and the total of those not `left_out`.

    `cause` says why they are unreliable, if they are.
    """

    start: np.datetime64
    end: np.datetime64
    rates: tuple[Rate, ...]
    left_out: tuple[str, ...]
    fit: Fitted
    diagnostics: Mapping[str, Any]
    notes: Notes
    cause: str | None = None


def as_rate(name: str, found: Sum) -> Rate:
    """From the estimator's kg/h."""
    rate, lower, upper = (KG_PER_HOUR * end for end in (found.rate, found.lower, found.upper))
    return Rate(name, rate, lower, upper, found.status)


def beside_readings(problem: Problem, modelled: Floats, background: Floats, used: Mask) -> Fitted:
    """Set the model's values for the problem's `shown` rows beside those observations."""
    readings = problem.observations
    # A slice shares the memory of a long record, where indices would copy it.
    rows = slice(None) if len(problem.shown) == len(readings) else problem.shown
    where = (readings.time[rows], readings.sensor[rows], readings.interval[rows])
    units = problem.gauges.labels(problem.shown) if problem.gauges else None
    return Fitted(*where, readings.value[rows], modelled, background, used, units)


def fitted_readings(problem: Problem, background: Floats, enhancement: Floats) -> Fitted:
    """The same from values in the observations' unit. A row whose `enhancement` is NaN was not used."""
    scale = problem.observations.unit.scale
    return beside_readings(
        problem, (background + enhancement) * scale, background * scale, np.isfinite(enhancement)
    )
