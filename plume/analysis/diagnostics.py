"""Checks of a case that model no plume: whether its readings are enough, and line up with its wind."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from inversion.data import sum_by
from plume.analysis.gauges import chosen_samples, cover_notes, cover_samples
from plume.analysis.selection import Selection, in_window, interval_mask, sensor_mask
from plume.case import Case, Floats, Indices, Mask, Notes, Observations, Sensor, Source
from plume.errors import InputError
from plume.io.intervals import group_rows, locate
from plume.io.weather import OTHER_SCALE
from plume.met.boundary_layer import BoundaryLayer

# What was read from a case, and is it enough?


@dataclass(frozen=True)
class Coverage:
    """A sensor's `readings` in the window, and how many are `usable`, having a wind that is not calm.

    `levels` are their lowest, median and highest, in its own `unit`. A gauge's readings are its samples.
    """

    sensor: Sensor
    readings: int = 0
    usable: int = 0
    levels: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    unit: str | None = None


def sensor_coverage(case: Case, selection: Selection, layer: BoundaryLayer) -> list[Coverage]:
    """What each chosen sensor has to offer."""
    found = _gas_coverage(case, selection, layer) | _gauge_coverage(case, selection, layer)
    chosen = np.flatnonzero(sensor_mask(case, selection)).tolist()
    return [found.get(at, Coverage(case.sensors[at])) for at in chosen]


def _gas_coverage(case: Case, selection: Selection, layer: BoundaryLayer) -> dict[int, Coverage]:
    if (readings := case.observations) is None:
        return {}
    has_weather = readings.interval >= 0
    inside: Mask = np.where(
        has_weather, interval_mask(case, selection)[readings.interval], in_window(readings.time, selection)
    )
    usable, unit = has_weather & layer.valid[readings.interval], readings.unit
    return {
        at: _covered(case.sensors[at], readings.value[rows] / unit.scale, usable[rows], unit.text)
        for at, own in enumerate(group_rows(readings.sensor))
        if len(rows := own[inside[own]])
    }


def _gauge_coverage(case: Case, selection: Selection, layer: BoundaryLayer) -> dict[int, Coverage]:
    if (deposits := case.deposits) is None:
        return {}
    inside, usable = chosen_samples(case, deposits, selection), cover_samples(case, deposits, layer).usable
    values = deposits.flux / deposits.scale
    return {
        at: _covered(case.sensors[at], values[rows], usable[rows], unit.text)
        for at, unit in deposits.units.items()
        if (rows := inside & (deposits.sensor == at)).any()
    }


def _covered(sensor: Sensor, values: Floats, usable: Mask, unit: str) -> Coverage:
    low, middle, high = np.quantile(values, [0.0, 0.5, 1.0])
    return Coverage(sensor, len(values), int(usable.sum()), (low, middle, high), unit)


def shortfalls(case: Case, coverage: list[Coverage]) -> Notes:
    """Warnings for observations that could not give a rate, or would give a biased one."""
    warnings = [case.emptied[each.sensor.name] for each in coverage if each.sensor.name in case.emptied]
    if case.observations is None and case.deposits is None:
        return Notes(warnings=() if case.notes.warnings else tuple(warnings))
    coverage = [each for each in coverage if each.sensor.name not in case.emptied]
    if idle := ", ".join(each.sensor.name for each in coverage if not each.usable):
        warnings.append(
            f"These sensors have no observation with a usable wind: {idle}."
            if any(each.usable for each in coverage)
            else "No observation has a usable wind, so no rate can be estimated."
        )
    by_volume = case.observations is not None and case.observations.unit.kind == "mole_fraction"
    if by_volume and case.site.elevation is None and np.isnan(case.weather["pressure"]).all():
        warnings.append(
            "The weather has no pressure, so the site was taken to be at sea level. That raises every rate "
            "by about 12% for each 1,000 m that it is higher. Set [site] elevation."
        )
    return Notes(warnings=tuple(warnings))


def refuse_emptied(case: Case, selection: Selection) -> None:
    """Name the cause, if none of the chosen sensors has a reading because all their rows were dropped."""
    chosen = sensor_mask(case, selection)
    if any(chosen[rows.sensor].any() for rows in (case.observations, case.deposits) if rows is not None):
        return
    names = (sensor.name for sensor, wanted in zip(case.sensors, chosen, strict=True) if wanted)
    if causes := [case.emptied[name] for name in names if name in case.emptied]:
        fix = "Choose other sensors or, if those rows are good, correct [observations] status or missing."
        raise InputError(" ".join([*causes[:5], fix]))


def sampling_notes(case: Case, selection: Selection, layer: BoundaryLayer) -> Notes:
    if case.deposits is None:
        return Notes()
    return cover_notes(case, case.deposits, selection, cover_samples(case, case.deposits, layer))


def sensor_kind(sensor: Sensor) -> str:
    if sensor.is_gauge:
        return sensor.measures.replace("_deposition", " gauge")
    return "moving" if sensor.moving else "open path" if sensor.far_end else "point"


def path_length(sensor: Sensor) -> float:
    """An open path's length [m], and NaN for any other sensor."""
    return math.dist((sensor.x, sensor.y, sensor.height), sensor.far_end) if sensor.far_end else math.nan


def source_kind(source: Source) -> str:
    if source.is_stack:
        return "stack"
    return "area" if source.rings else "volume" if source.sigma_y0 or source.sigma_z0 else "point"


# Do the enhancements line up with the wind as given, or only once it is read another way or its clock moved?
#
# No plume is computed. Each reading is compared with how squarely its sensor lay downwind of each source.
# The record is cut into chunks, in each of which the best-matching source counts, so that leaks may come
# and go. Another reading of the weather is reported only if it wins clearly, and across the chunks.


MOST_READINGS = 12_000
MOST_POSITIONS = 1_000
MOST_SOURCES = 30
FEWEST_READINGS = 100
CHUNKS = 12
SECTORS = 72
POINTS_ON_A_PATH = 7
PLUME_HALF_ANGLE = np.radians(15.0)  # a typical spread of the wind's direction over a few minutes
LARGEST_SHIFT = 14  # hours: the furthest time zone from UTC

# What an alternative must reach: a mean correlation (as Fisher's z), a gain over the weather as given, and
# that gain in standard errors. `python -m validation.mistakes DATA` counts its hits and false alarms.
LEAST_MATCH = 0.15
LEAST_GAIN = 0.1
LEAST_CERTAINTY = 3.0


@dataclass(frozen=True, eq=False)
class _Sample:
    """Some of the readings. `exposure` is indexed [position, sector that the wind comes from, source]."""

    middle: Indices
    enhancement: Floats
    sensor: Indices
    position: Indices
    chunk: Indices
    exposure: Floats


def _mirrored(offset: float) -> Callable[[Floats], Floats]:
    return lambda direction: np.radians(offset) - direction


def _as_given(direction: Floats) -> Floats:
    return direction


_FROM_EAST = (
    "The enhancements line up with the sources only if wind_direction is an angle anticlockwise from east, "
    "of where the wind blows {}. Replace it with {} minus that angle, so that it is clockwise from north."
)
_MISREADINGS: dict[str, Callable[[Floats], Floats]] = {
    "The enhancements line up with the sources only if the wind is reversed. If wind_direction says where "
    'the wind blows to, set wind_convention = "to" under [weather], and if where it comes from, "from". '
    "Otherwise look for a source that is not listed.": lambda direction: direction + np.pi,
    _FROM_EAST.format("to", "270°"): _mirrored(270.0),
    _FROM_EAST.format("from", "90°"): _mirrored(90.0),
}


@lru_cache(maxsize=1)
def misread_wind(case: Case) -> str | None:
    """Whether the wind's direction looks misread, or the clocks whole hours apart.

    A sample of the enhancements is correlated with a crude plume from each source, chunk by chunk: for the
    wind as given, for each misreading of it, and for each shift of the clock. Another reading must beat the
    given one by a clear margin. The cost does not grow with the record.

    Returns
    -------
    str or None
        The likely cause and its fix, in words for the user.
    """
    rescaled = next((each for each in case.notes.warnings if each.startswith(OTHER_SCALE)), None)
    # No real wind keeps within 6° for long, so radians need no gas to tell, without which all would seem
    # clear.
    if rescaled and "radians" in rescaled:
        return rescaled
    observations = case.observations
    if observations is None or len(observations) < FEWEST_READINGS or not case.sources:
        return None
    sample = _sample(case, observations)
    given = _matches(case, sample, 0, _as_given)
    # The best of several sources correlates a little by chance, and more so in a short chunk.
    least = max(LEAST_MATCH, 1.25 / np.sqrt(len(sample.chunk) / CHUNKS))
    if rescaled and not np.nan_to_num(given).mean() > least:
        return rescaled
    merits = {
        words: _merit(_matches(case, sample, 0, read), given, least) for words, read in _MISREADINGS.items()
    }
    for hours in sorted(range(-LARGEST_SHIFT, LARGEST_SHIFT + 1), key=abs)[1:]:
        merit = _merit(_matches(case, sample, hours, _as_given), given, least)
        merits[_shifted(hours, observations.track is None)] = merit
    return max(merits, key=merits.__getitem__) if any(merits.values()) else None


def diagnose(case: Case) -> Notes:
    """`misread_wind` as a warning."""
    return Notes(warnings=(cause,) if (cause := misread_wind(case)) else ())


def _shifted(hours: int, fixed: bool) -> str:
    count = "1 hour" if abs(hours) == 1 else f"{abs(hours)} hours"
    # A lag would part a moving sensor's readings from its positions.
    remedy = f', or add lag = "{-hours}h" under [observations]' if fixed else ""
    return (
        f"The enhancements line up with the wind only if the observations are moved {count} "
        f"{'later' if hours > 0 else 'earlier'}, so a clock or time zone looks wrong. Check timezone and "
        f"stamp under [weather] and [observations]{remedy}."
    )


def _merit(matches: Floats, given: Floats, least: float) -> float:
    """The mean match of an alternative that clearly beats the weather as given, and otherwise zero."""
    usable = np.isfinite(matches)
    if usable.sum() < CHUNKS / 2:
        return 0.0
    gains = (matches - np.nan_to_num(given))[usable]
    certain = gains.mean() > LEAST_CERTAINTY * gains.std(ddof=1) / np.sqrt(len(gains))
    match = float(matches[usable].mean())
    return match if certain and gains.mean() > LEAST_GAIN and match > least else 0.0


def _matches(case: Case, sample: _Sample, hours: int, read: Callable[[Floats], Floats]) -> Floats:
    """In each chunk, Fisher's z of the best source's correlation; NaN where there is too little wind."""
    weather = case.weather
    index = locate(sample.middle + hours * 3600 * 10**9, weather.start.view(np.int64), weather.interval)
    direction = read(weather["wind_direction"][index])
    windy = (index >= 0) & np.isfinite(direction) & (weather["wind_speed"][index] >= case.model.calm_below)
    matches = np.full(CHUNKS, np.nan)
    if not windy.any():
        return matches
    sector = np.round(direction[windy] * SECTORS / (2 * np.pi)).astype(int) % SECTORS
    chunk = sample.chunk[windy]
    both = np.column_stack([sample.enhancement[windy], sample.exposure[sample.position[windy], sector]])
    # Each sensor has an offset of its own, which drifts.
    groups = sample.sensor[windy] * CHUNKS + chunk
    centred = both - sum_by(groups, both)[groups] / np.bincount(groups)[groups, None]
    for number in np.flatnonzero(np.bincount(chunk, minlength=CHUNKS) > np.bincount(sample.chunk) / 4):
        rows = centred[chunk == number]
        sizes = np.sqrt((rows**2).mean(axis=0))
        # The floor keeps the far tails of a plume that misses every sensor from counting as a match.
        correlations = rows[:, 0] @ rows[:, 1:] / len(rows) / (sizes[0] + 1e-9) / np.hypot(sizes[1:], 0.02)
        matches[number] = np.arctanh(np.clip(correlations.max(), 0.0, 0.99))
    return matches


def _sample(case: Case, observations: Observations) -> _Sample:
    moving = observations.track is not None
    rows = _spread_rows(
        observations, MOST_POSITIONS if moving or len(case.sensors) > MOST_POSITIONS else MOST_READINGS
    )
    sensor, times = observations.sensor[rows].astype(np.int64), observations.time[rows].view(np.int64)
    ends = np.array([(s.x, s.y, *(s.far_end or (s.x, s.y))[:2]) for s in case.sensors])[sensor]
    half = np.full(len(rows), round(case.weather.interval * 5e8))
    if (track := observations.track) is not None:
        on_track = np.isfinite(track.x[rows])
        ends[on_track] = np.column_stack([track.x[rows], track.y[rows]] * 2)[on_track]
        half[on_track] = 0
    ends, position = np.unique(ends, axis=0, return_inverse=True)
    chunk = np.arange(len(rows)) * CHUNKS // len(rows)
    enhancement = _enhancements(observations.value[rows], sensor, times, chunk)
    return _Sample(times + half, enhancement, sensor, position.ravel(), chunk, _exposures(case, ends))


def _spread_rows(observations: Observations, most: int) -> Indices:
    """About `most` rows, from times spread through the record, with all the sensors at each."""
    if len(observations) <= most:
        return np.arange(len(observations))
    times = observations.time
    chosen = np.unique(times[np.linspace(0, len(times) - 1, most).astype(int)])
    first, last = np.searchsorted(times, chosen), np.searchsorted(times, chosen, side="right")
    step = int(np.ceil((last - first).sum() / most))
    return np.concatenate(
        [np.arange(a, min(b, a + most)) for a, b in zip(first[::step], last[::step], strict=True)]
    )


def _enhancements(values: Floats, sensor: Indices, times: Indices, chunk: Indices) -> Floats:
    """Readings less what all sensors share, with large peaks compressed so that no single one decides."""
    enhancement = pd.Series(values)
    enhancement -= enhancement.groupby(sensor * CHUNKS + chunk).transform("median")
    together = enhancement.groupby(times)
    enhancement -= together.transform("median").where(together.transform("size") >= 3, 0.0)
    return np.arcsinh(enhancement.to_numpy() / (enhancement.abs().mean() or 1.0))


def _exposures(case: Case, ends: Floats) -> Floats:
    """From 0 to 1: how much of each position, or path, lies downwind of each source."""
    sources = case.sources[:: -(-len(case.sources) // MOST_SOURCES)]
    origins = np.array([complex(source.x, source.y) for source in sources])
    radii = np.array(
        [max((np.ptp(ring, axis=0).max() / 2 for ring in s.rings), default=0.0) for s in sources]
    )
    near, far = ends[:, 0] + 1j * ends[:, 1], ends[:, 2] + 1j * ends[:, 3]
    wind_from = np.arange(SECTORS) * 2 * np.pi / SECTORS
    exposure = np.zeros((len(ends), SECTORS, len(sources)))
    shares = np.linspace(0, 1, POINTS_ON_A_PATH if (near != far).any() else 1)
    for share in shares:
        offsets = (origins - (near + share * (far - near))[:, None])[:, None, :]
        angle = (np.arctan2(offsets.real, offsets.imag) - wind_from[:, None] + np.pi) % (2 * np.pi) - np.pi
        width = np.hypot(PLUME_HALF_ANGLE, np.arctan2(radii, np.abs(offsets)))
        exposure += np.exp(-0.5 * (angle / width) ** 2) / len(shares)
    return exposure
