"""What concentrations do known emissions cause at the sensors?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plume.analysis.blocks import in_blocks
from plume.analysis.gauges import chosen_samples, cover_notes, cover_samples, mean_transfer
from plume.analysis.selection import Selection, interval_mask
from plume.case import Case, Dropped, Emission, Floats, Indices, Mask, Notes, Sensor, Times, Unit
from plume.dispersion.atmosphere import Transport, prepare
from plume.dispersion.matrix import transfer, transfer_rows
from plume.dispersion.rise import dense_gas_warnings
from plume.errors import InputError
from plume.met.surface_layer import specific_volume


@dataclass(frozen=True, eq=False)
class Release:
    """What a forward run carries downwind, in the chosen `intervals`.

    `strength` [interval, source] is each rate [kg/s], until `in_unit` scales it.
    """

    case: Case
    transport: Transport
    intervals: Indices
    strength: Floats
    notes: Notes


@dataclass(frozen=True, eq=False)
class Series:
    """Concentrations above background, a row for each `time` and `sensor`. NaN in calms and gaps.

    `values` has one column for each source, or one for their sum.
    """

    time: Times
    sensor: Indices
    values: Floats
    notes: Notes


def prepare_release(case: Case, selection: Selection) -> Release:
    """The sources' rates and the air that carries them. P times this is in kg/m³, or in kg/m²/s."""
    rates, notes = emission_rates(case)
    transport, window = prepare(case), interval_mask(case, selection)
    transport = replace(transport, buoyant_rates=_flowing_rates(case, rates))
    intervals = np.flatnonzero(window)
    dense = dense_gas_warnings(case, transport.layer, rates * window[:, None])
    notes = transport.notes + notes + Notes(warnings=dense)
    if not transport.layer.valid[intervals].any():
        notes += Notes(warnings=("Every interval is calm or has no wind, so no concentration is known.",))
    return Release(case, transport, intervals, rates, notes)


def in_unit(release: Release, unit: Unit) -> Release:
    """Scale a release to give concentrations in `unit`, at each interval's temperature and pressure."""
    strength = release.strength / unit.scale
    if unit.kind == "mole_fraction":
        molar_mass, air = release.case.gas.molar_mass, release.transport.layer.values
        if molar_mass is None:
            raise InputError(
                f"Concentrations in {unit.text} need the gas's molar mass. Set name or molar_mass under "
                "[gas], or ask for a mass concentration, such as --unit ug/m3."
            )
        strength *= specific_volume(air["temperature"], air["pressure"], molar_mass)[:, None]
    return replace(release, strength=strength)


def emission_rates(case: Case) -> tuple[Floats, Notes]:
    """Mean rates [kg/s] by interval and source. A source's schedule takes the place of its constant rate."""
    if not case.sources:
        raise InputError("A forward run needs sources. Add sources.csv, with name, x, y, height and rate.")
    if not case.emissions and all(source.rate is None for source in case.sources):
        raise InputError(
            "A forward run needs rates. Add a column such as 'rate [kg/h]' to the sources, or an emissions "
            "table with source, start, end and rate."
        )
    scheduled = {emission.source for emission in case.emissions}
    constant = [0.0 if at in scheduled else source.rate or 0.0 for at, source in enumerate(case.sources)]
    rates = np.tile(constant, (len(case.weather), 1))
    missed = 0
    for emission, rows, shares in _overlaps(case):
        rates[rows, emission.source] += emission.rate * shares
        missed += len(shares) == 0
    dropped = (Dropped("scheduled emissions", missed, "no weather at that time"),) if missed else ()
    return rates, Notes(assumed=tuple(_rate_assumptions(case, scheduled)), dropped=dropped)


def _overlaps(case: Case) -> Iterator[tuple[Emission, slice, Floats]]:
    """Each scheduled emission, the intervals that it touches, and the share of each that it lasts."""
    start, end = case.weather.start, case.weather.end
    for emission in case.emissions:
        rows = slice(np.searchsorted(end, emission.start, "right"), np.searchsorted(start, emission.end))
        overlap = np.minimum(end[rows], emission.end) - np.maximum(start[rows], emission.start)
        yield emission, rows, overlap / (end[rows] - start[rows])


def _flowing_rates(case: Case, means: Floats) -> dict[str, Floats]:
    """By source and interval, the rate [kg/s] while gas flows. A burst rises by that, and not by its mean."""
    squares = np.zeros_like(means)
    for emission, rows, shares in _overlaps(case):
        squares[rows, emission.source] += emission.rate**2 * shares
    rates = np.maximum(means, squares / np.where(means > 0.0, means, 1.0))
    return {source.name: rate for source, rate in zip(case.sources, rates.T, strict=True) if rate.any()}


def _rate_assumptions(case: Case, scheduled: set[int]) -> Iterator[str]:
    sources = list(enumerate(case.sources))
    if silent := [source.name for at, source in sources if at not in scheduled and source.rate is None]:
        yield f"Sources with no rate and no schedule emit nothing: {', '.join(silent)}."
    if both := [source.name for at, source in sources if at in scheduled and source.rate]:
        yield f"The schedule replaces the constant rate, and is zero between its rows: {', '.join(both)}."


def blocks_at(
    release: Release, sensors: Sequence[Sensor], intervals: Indices
) -> Iterator[tuple[slice, Floats]]:
    """Concentrations [interval, sensor, source] at fixed sensors, for one slice of `intervals` at a time."""
    sources = release.case.sources
    for block in in_blocks(len(intervals), len(sensors) * len(sources)):
        matrix = transfer(release.transport, sources, sensors, intervals[block])
        yield block, matrix * release.strength[intervals[block], None, :]


def at_sensors(release: Release, chosen: Mask, *, by_source: bool) -> Series:
    """A row for each interval at a `chosen` fixed sensor, and for each reading of a moving one."""
    case = release.case
    moving = np.array([sensor.moving for sensor in case.sensors], dtype=bool)
    fixed = _at_fixed(release, np.flatnonzero(chosen & ~moving), by_source)
    if not (chosen & moving).any():
        return fixed
    mobile = _at_moving(release, np.flatnonzero(chosen & moving), by_source)
    time, sensor = np.concatenate([fixed.time, mobile.time]), np.concatenate([fixed.sensor, mobile.sensor])
    order = np.lexsort((sensor, time))
    return Series(time[order], sensor[order], np.vstack([fixed.values, mobile.values])[order], mobile.notes)


def _at_fixed(release: Release, chosen: Indices, by_source: bool) -> Series:
    case, intervals = release.case, release.intervals
    values = np.empty((len(intervals), len(chosen), len(case.sources) if by_source else 1))
    if len(chosen):
        for block, parts in blocks_at(release, [case.sensors[at] for at in chosen], intervals):
            values[block] = parts if by_source else parts.sum(axis=-1, keepdims=True)
    time = np.repeat(case.weather.start[intervals], len(chosen))
    return Series(time, np.tile(chosen, len(intervals)), values.reshape(-1, values.shape[-1]), Notes())


def _at_moving(release: Release, chosen: Indices, by_source: bool) -> Series:
    case, readings = release.case, release.case.observations
    assert readings is not None, "a moving sensor's positions come from its observations"
    own = np.isin(readings.sensor, chosen)
    rows = np.flatnonzero(own & np.isin(readings.interval, release.intervals))
    values = np.empty((len(rows), len(case.sources) if by_source else 1))
    for block in in_blocks(len(rows), len(case.sources)):
        matrix = transfer_rows(release.transport, case.sources, case.sensors, readings, rows[block])
        parts = matrix * release.strength[readings.interval[rows[block]]]
        values[block] = parts if by_source else parts.sum(axis=-1, keepdims=True)
    missed = int((own & (readings.interval < 0)).sum())
    dropped = (Dropped("positions of moving sensors", missed, "no weather at that time"),) if missed else ()
    return Series(readings.time[rows], readings.sensor[rows], values, Notes(dropped=dropped))


def at_samples(release: Release, selection: Selection) -> tuple[Indices, Floats, Notes]:
    """The chosen samples of the case's deposits, and each source's mean flux [kg/m²/s] in them, or NaN."""
    case, deposits = release.case, release.case.deposits
    assert deposits is not None, "only a case with deposits has samples"
    cover = cover_samples(case, deposits, release.transport.layer)
    rows = np.flatnonzero(chosen_samples(case, deposits, selection))
    gauges, weights = deposits.sensor[rows], cover.weights[rows]
    fluxes = mean_transfer(case, release.transport, case.sources, gauges, weights, release.strength)
    fluxes[~cover.usable[rows]] = np.nan
    return rows, fluxes, cover_notes(case, deposits, selection, cover)
