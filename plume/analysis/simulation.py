"""What concentrations do known emissions cause, at the sensors and over a grid?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plume.analysis.domain import ground_at, known_places
from plume.analysis.gauges import chosen_samples, cover_notes, cover_samples, mean_transfer
from plume.analysis.selection import Selection, block_length, in_blocks, interval_mask
from plume.case import Case, Dropped, Emission, Floats, Indices, Mask, Notes, Times, Unit
from plume.dispersion import receptors
from plume.dispersion.atmosphere import Transport, prepare
from plume.dispersion.matrix import transfer
from plume.dispersion.receptors import Receptors
from plume.dispersion.rise import dense_gas_warnings
from plume.errors import InputError
from plume.met.surface_layer import specific_volume

# What concentrations do known emissions cause at the sensors?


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
    """Gather the sources' rates and the weather that carries them, for a forward run.

    Parameters
    ----------
    case
        With rates or a schedule of emissions.
    selection
        Its window picks the intervals.

    Returns
    -------
    Release
        P times its `strength` [kg/s] is in kg/m³, or for a gauge in kg/m²/s.

    Raises
    ------
    InputError
        If the case has no sources or no rates.
    """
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
    """Scale a release to give concentrations in a unit.

    A mole fraction takes the factor R·T/(p·M), at each interval's temperature and pressure.

    Parameters
    ----------
    release
        From `prepare_release`, and not yet scaled.
    unit
        The unit wanted.

    Returns
    -------
    Release
        P times its `strength` is in `unit`.

    Raises
    ------
    InputError
        If the unit is a mole fraction and the gas has no molar mass.
    """
    strength = release.strength / unit.scale
    if unit.kind == "mole_fraction":
        molar_mass, met = release.case.gas.molar_mass, release.transport.layer.values
        if molar_mass is None:
            raise InputError(
                f"Concentrations in {unit.text} need the gas's molar mass. Set name or molar_mass under "
                "[gas], or ask for a mass concentration, such as --unit ug/m3."
            )
        strength *= specific_volume(met["temperature"], met["pressure"], molar_mass)[:, None]
    return replace(release, strength=strength)


def emission_rates(case: Case) -> tuple[Floats, Notes]:
    """Each source's mean rate in each of the weather's intervals.

    Parameters
    ----------
    case
        A source's schedule takes the place of its constant rate, and is zero between its rows. A source with
        neither emits nothing.

    Returns
    -------
    tuple[Floats, Notes]
        The rates [kg/s] as [interval, source], and notes of what was assumed or fell outside the weather.

    Raises
    ------
    InputError
        If the case has no sources or no rates.
    """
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


def _blocks(release: Release, places: Receptors) -> Iterator[tuple[slice, Floats]]:
    """Concentrations [interval, place, source] at fixed places, a slice of their intervals at a time."""
    sources = release.case.sources
    for block in in_blocks(len(places.interval), len(places.places) * len(sources)):
        some = replace(places, interval=places.interval[block])
        yield block, transfer(release.transport, sources, some, release.strength)


def at_sensors(release: Release, chosen: Mask, *, by_source: bool) -> Series:
    """The enhancement that a release causes at the sensors.

    Parameters
    ----------
    release
        Its scaling sets the unit: kg/m³, unless it is from `in_unit`.
    chosen
        A mask of the case's sensors.
    by_source
        Keep a column for each source, in place of their sum.

    Returns
    -------
    Series
        A row for each interval at a fixed sensor, and for each reading of a moving one, in order of time and
        then of sensor.
    """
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
        for block, parts in _blocks(
            release, receptors.at_sensors([case.sensors[at] for at in chosen], intervals)
        ):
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
        track = receptors.at_readings(case.sensors, readings, rows[block])
        parts = transfer(release.transport, case.sources, track, release.strength)
        values[block] = parts if by_source else parts.sum(axis=-1, keepdims=True)
    missed = int((own & (readings.interval < 0)).sum())
    dropped = (Dropped("positions of moving sensors", missed, "no weather at that time"),) if missed else ()
    return Series(readings.time[rows], readings.sensor[rows], values, Notes(dropped=dropped))


def at_samples(release: Release, selection: Selection) -> tuple[Indices, Floats, Notes]:
    """The deposition that a release causes in the gauges' samples.

    Parameters
    ----------
    release
        From `prepare_release`, for a case with deposits.
    selection
        The gauges, and the window that a sample's midpoint must be in.

    Returns
    -------
    Indices
        The chosen samples.
    Floats
        The mean flux [kg/m²/s] as [sample, source]. NaN if under half of the sample had wind.
    Notes
        From `cover_notes`.
    """
    case, deposits = release.case, release.case.deposits
    assert deposits is not None, "only a case with deposits has samples"
    cover = cover_samples(case, deposits, release.transport.layer)
    rows = np.flatnonzero(chosen_samples(case, deposits, selection))
    gauges, weights = deposits.sensor[rows], cover.weights[rows]
    fluxes = mean_transfer(case, release.transport, case.sources, gauges, weights, release.strength)
    fluxes[~cover.usable[rows]] = np.nan
    return rows, fluxes, cover_notes(case, deposits, selection, cover)


# What concentrations do known emissions cause over a regular grid?


MOST_POINTS = 1_100_000
MOST_ENTRIES = 5e10
"""Points × intervals × sources. Beyond this a mistyped step is likelier than a wish to wait for hours."""
LEAST_MARGIN = 50.0  # m
GRID_FORM = "Give a step, or XMIN,XMAX,YMIN,YMAX,STEP, in metres east and north of the site's origin."


@dataclass(frozen=True, eq=False)
class Grid:
    """Points [m], west to east and then south to north, at one `height` above the ground."""

    x: Floats
    y: Floats
    height: float
    elevation: Floats
    hill_height: Floats
    notes: Notes


@dataclass(frozen=True, eq=False)
class Field:
    """Over the intervals with wind: each source's `mean` [point, source], and the `highest` of their sum."""

    mean: Floats
    highest: Floats


def lay_grid(case: Case, layout: str | float | Sequence[float], height: float, intervals: int) -> Grid:
    """Lay out a regular grid of points, and find the ground under it.

    Parameters
    ----------
    case
        Gives the site's extent and its ground.
    layout
        XMIN, XMAX, YMIN, YMAX and STEP [m], or a STEP alone for the site and its surroundings. Text is parted
        by commas.
    height
        [m] above the ground.
    intervals
        How many will be modelled, to judge the work.

    Returns
    -------
    Grid
        Points from west to east, and then from south to north.

    Raises
    ------
    InputError
        If the layout or the height is bad, or the grid passes MOST_POINTS or MOST_ENTRIES.
    """
    *bounds, step = _read_layout(layout)
    if not (math.isfinite(height) and height >= 0):
        raise InputError(f"--grid-height is {height:g}. Give metres above the ground, zero or more.")
    west, east, south, north = bounds or _surroundings(case, step)
    if east < west or north < south:
        raise InputError(f"--grid {layout} ends before it starts. {GRID_FORM}")
    # The allowance keeps the far edge when the step divides the span only to within rounding.
    columns, rows = (float(np.floor(span / step + 1e-9)) + 1 for span in (east - west, north - south))
    _refuse_absurd(columns * rows, intervals, len(case.sources))
    mesh = np.meshgrid(west + step * np.arange(columns), south + step * np.arange(rows))
    x, y = (axis.ravel() for axis in mesh)
    ground = ground_at(case, x, y)
    return Grid(x, y, height, ground.elevation, ground.hill_height, ground.notes)


def over_grid(release: Release, grid: Grid) -> Field:
    """The mean and the highest enhancement at each point, over the intervals with wind.

    Parameters
    ----------
    release
        Its scaling sets the unit: kg/m³, unless it is from `in_unit`.
    grid
        From `lay_grid`.

    Returns
    -------
    Field
        The mean as [point, source], and the highest of their sum as [point]. NaN if no interval has wind.
    """
    intervals = release.intervals[release.transport.layer.valid[release.intervals]]
    count, sources = len(grid.x), len(release.case.sources)
    if not len(intervals):
        return Field(np.full((count, sources), np.nan), np.full(count, np.nan))
    total, highest = np.zeros((count, sources)), np.zeros(count)
    size = block_length(sources)
    for part in (slice(first, first + size) for first in range(0, count, size)):
        ground = grid.elevation[part], grid.hill_height[part]
        points = receptors.at_points(grid.x[part], grid.y[part], grid.height, *ground, intervals)
        for _, values in _blocks(release, points):
            total[part] += values.sum(axis=0)
            highest[part] = np.maximum(highest[part], values.sum(axis=2).max(axis=0))
    return Field(total / len(intervals), highest)


def _read_layout(layout: str | float | Sequence[float]) -> list[float]:
    try:
        numbers = [float(word) for word in np.ravel(layout.split(",") if isinstance(layout, str) else layout)]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (1, 5) or not np.isfinite(numbers).all():
        raise InputError(f"--grid {layout!r} cannot be read. {GRID_FORM}")
    if numbers[-1] <= 0:
        raise InputError(f"--grid has a step of {numbers[-1]:g} m. Give one above zero.")
    return numbers


def _refuse_absurd(points: float, intervals: int, sources: int) -> None:
    if not points <= MOST_POINTS:
        raise InputError(
            f"The grid has {points:.3g} points, and the most is {MOST_POINTS:,}. "
            "Give --grid a larger step or a smaller area."
        )
    if points * intervals * sources > MOST_ENTRIES:
        raise InputError(
            f"{points:,.0f} grid points, {intervals:,} intervals and {sources:,} sources make more than "
            f"{MOST_ENTRIES:.0e} concentrations. Give --grid a larger step, or narrow --start and --end."
        )


def _surroundings(case: Case, step: float) -> list[float]:
    """Bounds on whole steps that hold the site, with a margin of a quarter of its size."""
    places = known_places(case)[:, :2]
    margin = max(LEAST_MARGIN, np.ptp(places, axis=0).max() / 4)
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    (west, south), (east, north) = low - low % step, high + -high % step
    return [float(edge) for edge in (west, east, south, north)]
