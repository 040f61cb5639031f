"""Quality checks on a loaded case. A certain mistake is an error, and a likely one a warning."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from plume.case import Case, Floats, Gas, Indices, Mask, Observations, Sensor, Site, Source, Weather
from plume.errors import InputError
from plume.io.intervals import SAME_LENGTH, group_rows
from plume.io.readings import Readings
from plume.io.times import find_zone, show_time, standard_zone
from plume.io.units import AMBIENT, find_formula
from plume.io.validation import Log, list_names
from plume.met.surface_layer import DEFAULT_TEMPERATURE, GAS_CONSTANT, standard_pressure

# Signs of a wrong site plan. None is certain, so each is a warning with its fix.


TALLEST = 420.0  # m: the tallest chimney
LONGEST_ZONE_OFFSET = 3.5  # hours from solar time; the far west of China is at 3
NEAREST = 0.5  # m from a source
MOST_PAIRS = 1_000_000


def check_places(case: Case, log: Log) -> None:
    """Warn of signs of a wrong site plan.

    They are a longitude far from the time zone, a height over `TALLEST`, x and y that look like degrees, and
    a point sensor within `NEAREST` of a source that is not an area.

    Parameters
    ----------
    case
        With its sources and sensors placed.
    log
        Takes the warnings.
    """
    _check_zone(case.site, log)
    _check_heights(case, log)
    points = [sensor for sensor in case.sensors if not (sensor.moving or sensor.far_end or sensor.is_gauge)]
    for kind, places in (("sources", case.sources), ("sensors", points)):
        if _like_degrees([(place.x, place.y) for place in places], case.site):
            log.warnings.append(
                f"The {kind}' x and y look like longitude and latitude. If so, name those columns longitude "
                "and latitude."
            )
            return
    _check_distances(points, [source for source in case.sources if not source.rings], log)


def _check_zone(site: Site, log: Log) -> None:
    """Coordinates that are swapped everywhere agree with each other, but not with the site's time zone."""
    if site.latitude is None or site.longitude is None or site.timezone is None:
        return
    offset = standard_zone(find_zone(site.timezone), 2020).utcoffset(None) or dt.timedelta()
    if not offset and "/" not in site.timezone.removeprefix("Etc/"):  # loggers keep UTC anywhere
        return

    def misfit(longitude: float) -> float:
        return abs((longitude / 15 - offset.total_seconds() / 3600 + 12) % 24 - 12)

    if misfit(site.longitude) > LONGEST_ZONE_OFFSET:
        swapped = misfit(site.latitude) < 2 and abs(site.longitude) <= 90
        cause = "Latitude and longitude look swapped" if swapped else "Check both, and their signs"
        log.warnings.append(
            f"[site] longitude {site.longitude:g} is far from the time zone {site.timezone}. {cause}."
        )


def _check_heights(case: Case, log: Log) -> None:
    heights = np.array([*(s.height for s in case.sources), *(s.height for s in case.sensors)])
    if case.observations and (track := case.observations.track):
        heights = np.append(heights, np.nanmin(track.height))
    if (heights > TALLEST).any():
        log.warnings.append(
            f"A source or sensor is {np.nanmax(heights):,.0f} m high. A height is above the ground, "
            "not the sea."
        )


def _like_degrees(places: Sequence[tuple[float, float]], site: Site) -> bool:
    """All at the origin's own degrees, or else apart by under 20 cm, and yet not at the origin."""
    if not places:
        return False
    xy = np.array(places)
    if site.latitude and site.longitude and (np.abs(xy - (site.longitude, site.latitude)) < 0.1).all():
        return bool(np.abs(xy).max() > 1 and (xy % 1).any())
    return bool(
        0.0 < np.ptp(xy, axis=0).max() < 0.2 and 1 < np.abs(xy).max() <= 180 and np.ptp(xy, axis=0).all()
    )


def _check_distances(sensors: Sequence[Sensor], sources: Sequence[Source], log: Log) -> None:
    if not 0 < len(sensors) * len(sources) <= MOST_PAIRS:
        return
    here, there = (np.array([(p.x, p.y, p.height) for p in places]) for places in (sensors, sources))
    if len(near := np.argwhere(np.linalg.norm(here[:, None] - there, axis=2) < NEAREST)):
        log.warnings.append(
            f"Sensor {sensors[near[0, 0]].name!r} is within {NEAREST:g} m of source "
            f"{sources[near[0, 1]].name!r}, where no plume model holds. Check both positions, "
            "or leave the sensor out with --sensors."
        )


# Tell an instrument that is stuck from one that is steady.


SHORTEST_STUCK_RUN = 20
COARSE = 0.02  # of the baseline: a step this large is more than clean air varies
MOST_STUCK_RUNS = 10  # A sensor with more long runs than this reports coarsely.


def _stuck_runs(values: Floats) -> list[tuple[int, int]]:
    """The first and last index of each run of one value that is too long to be chance, longest first.

    A coarse sensor often repeats itself, so a run must be ten times as long as the next ten are on average.
    """
    if len(values) < SHORTEST_STUCK_RUN:
        return []
    same = np.abs(np.diff(values)) <= 1e-12 * np.abs(values[1:])
    edges = np.concatenate([[0], np.flatnonzero(~same) + 1, [len(values)]])
    lengths = np.diff(edges)
    order = np.argsort(-lengths, kind="stable")[: MOST_STUCK_RUNS + 10]
    for count in range(min(MOST_STUCK_RUNS, max(len(order) - 1, 1)), 0, -1):
        usual = lengths[order[count : count + 10]].mean() if count < len(order) else 1.0
        if lengths[order[count - 1]] >= max(SHORTEST_STUCK_RUN, 10 * usual):
            return [(int(edges[run]), int(edges[run + 1]) - 1) for run in order[:count]]
    return []


def _stuck_run(values: Floats) -> tuple[int, int] | None:
    """The longest of the `_stuck_runs`, if there is one."""
    return next(iter(_stuck_runs(values)), None)


def _stuck_readings(case: Case) -> dict[int, list[Indices]]:
    """The rows of each stuck run in the observations, by sensor.

    A reading under its detection limit is not stuck, nor is a zero from a sensor that reads down to zero.
    Several sensors that all give one and the same value throughout were not measured but made up.
    """
    observations, found = case.observations, {}
    if observations is None or (np.ptp(observations.sensor) and not np.ptp(observations.value)):
        return {}
    for number, rows in enumerate(group_rows(observations.sensor, len(case.sensors))):
        values, limit = observations.value[rows], case.sensors[number].detection_limit or -np.inf
        spans = [rows[first : last + 1] for first, last in _stuck_runs(values) if values[first] > limit]
        if spans and (rest := _coarse_baseline(values)) is not None:
            spans = [span for span in spans if observations.value[span[0]] != rest]
        if spans and _reads_to_zero(observations.value):
            spans = [span for span in spans if observations.value[span[0]] != 0]
        if spans:
            found[number] = spans
    return found


def _coarse_baseline(values: Floats) -> float | None:
    """The value to which a coarse sensor keeps returning in clean air, if its last digit hides the noise."""
    distinct, rest = np.unique(values), float(np.quantile(values, 0.1, method="lower"))
    returns = np.sum((values[1:] == rest) & (values[:-1] != rest))
    coarse = len(distinct) > 2 and np.diff(distinct).min() >= COARSE * abs(rest)
    return rest if coarse and returns >= 2 else None


def _reads_to_zero(values: Floats) -> bool:
    """Whether there is no ambient level under these readings, so that zero is clean air."""
    others = values[values != 0]
    return not len(others) or bool(np.quantile(others, 0.05) < 0.25 * np.quantile(others, 0.75))


def stuck_rows(case: Case) -> Mask:
    """Which of the case's observations were made while their sensor was stuck.

    A stuck run is one value repeated at least `SHORTEST_STUCK_RUN` times, and ten times as long as the
    sensor's next ten runs are on average. Runs at or under the detection limit, at a coarse sensor's
    baseline, or at zero where clean air reads zero, do not count.

    Parameters
    ----------
    case
        It need not have observations.

    Returns
    -------
    Mask
        Shape (observations,).
    """
    stuck = np.zeros(len(case.observations or ()), bool)
    for spans in _stuck_readings(case).values():
        stuck[np.concatenate(spans)] = True
    return stuck


# Signs of a wrong unit, a faulty sensor or a wrong clock in the observations.


FEWEST_TO_BE_SURE = 20


def check_units(parts: Sequence[Readings], names: Sequence[str], gas: str | None, log: Log) -> None:
    """Catch ppm and ppb that were taken for each other, from the gas's level in outdoor air.

    A baseline, the 10th percentile, that is a thousand times the air's own is a mistake if every sensor has
    it or one has `FEWEST_TO_BE_SURE` readings, and otherwise a warning. A thousandth is only a warning, since
    the background may have been taken off. A baseline far below zero draws one too.

    Parameters
    ----------
    parts
        The readings. Only mole fractions are checked.
    names
        The sensors' names.
    gas
        Its name. Only the gases of `AMBIENT` are checked.
    log
        Takes the mistakes and warnings.
    """
    if (formula := find_formula(gas)) not in AMBIENT:
        return
    low, high = AMBIENT[formula]
    baselines = {part: _baseline(part.values) for part in parts if part.unit.kind == "mole_fraction"}
    all_high = all(low < baseline / 1000 < high for baseline in baselines.values())

    def found(part: Readings) -> str:
        level = baselines[part] / part.unit.scale
        return f"{formula} at {names[part.sensor]!r} is about {level:.4g} {part.unit.text}"

    mislabelled: dict[tuple[str, str], list[Readings]] = {}
    for part, baseline in baselines.items():
        if part.unit.scale == 1e-6 and low < baseline / 1000 < high:
            mislabelled.setdefault((part.table.origin, "ppb"), []).append(part)
        elif part.unit.scale == 1e-9 and low < baseline * 1000 < high:
            mislabelled.setdefault((part.table.origin, "ppm"), []).append(part)
        elif baseline < -10 * high:
            log.warnings.append(
                f"{found(part)}, far below zero. Check its unit, and any code for a missing value."
            )
    warnings: dict[str, str] = {}
    for (origin, unit), own in mislabelled.items():
        labels = {part.column.header: f"{part.column.name} [{unit}]" for part in own}
        fix = f"Correct the header, or set {own[0].table.renaming(labels)}."
        if unit == "ppm":
            message = "a thousandth of outdoor air. Unless the background was already taken off,"
        else:
            message = "a thousand times outdoor air:"
        message = f"{found(own[0])}, {message} the values look like {unit}. {fix}"
        if unit == "ppb" and (all_high or any(len(part.values) >= FEWEST_TO_BE_SURE for part in own)):
            log.origin = origin
            log.refuse(InputError(f"{origin}: {message}"), fix)
        else:
            warnings.setdefault(fix, message)
    log.warnings.extend(warnings.values())


def _baseline(values: Floats) -> float:
    return float(np.quantile(values[:: 1 + len(values) // 10_000], 0.1))


def check_readings(case: Case, log: Log) -> None:
    """Check the observations for a wrong clock, a stuck sensor, and two sensors with the same readings.

    Parameters
    ----------
    case
        It need not have observations.
    log
        Takes a mistake if no reading has weather, and a warning if under half do. The other signs are
        warnings, and a sensor without readings is noted as ignored.
    """
    if (observations := case.observations) is None:
        return
    _check_overlap(case.weather, observations, log)
    varying = {}
    for sensor, rows in zip(case.sensors, group_rows(observations.sensor, len(case.sensors)), strict=True):
        if not len(rows) and not sensor.is_gauge:
            log.ignored.append(f"sensor {sensor.name!r}, which has no readings")
        if len(rows) >= FEWEST_TO_BE_SURE and np.ptp(values := observations.value[rows]):
            varying[sensor] = values
    _check_stuck(case, observations, log)
    _check_twins(varying, log)


def _check_overlap(weather: Weather, observations: Observations, log: Log) -> None:
    share = float(np.mean(observations.interval >= 0))
    spans = _describe_spans(weather, "observations", observations.time[0], observations.time[-1])
    if not share:
        log.refuse(InputError(f"The weather and the observations do not overlap: {spans}"))
    elif share < 0.5:
        log.warnings.append(
            f"The weather and the observations overlap for only {share:.0%} of the readings: {spans}"
        )


def _describe_spans(weather: Weather, what: str, first: np.datetime64, last: np.datetime64) -> str:
    """For a message on records that should cover the same time."""
    return (
        f"the weather runs from {show_time(weather.start[0])} to {show_time(weather.end[-1])}, and the "
        f"{what} from {show_time(first)} to {show_time(last)}. Check the files, and each table's timezone "
        "and day_first."
    )


def _check_stuck(case: Case, observations: Observations, log: Log) -> None:
    unit = observations.unit
    for sensor, spans in _stuck_readings(case).items():
        rows = max(spans, key=len)
        first, last = (show_time(observations.time[row]) for row in rows[[0, -1]])
        more = f", and in {len(spans) - 1} shorter runs" if len(spans) > 1 else ""
        log.warnings.append(
            f"Sensor {case.sensors[sensor].name!r} looks stuck: it reads "
            f"{observations.value[rows[0]] / unit.scale:.6g} {unit.text} {len(rows):,} times in a row, from "
            f"{first} to {last}{more}. Those readings are left out. Have the sensor checked."
        )


def _check_twins(series: Mapping[Sensor, Floats], log: Log) -> None:
    seen: dict[int, str] = {}
    for sensor, values in series.items():
        if (twin := seen.setdefault(hash(values.tobytes()), sensor.name)) != sensor.name:
            log.warnings.append(
                f"Sensors {twin!r} and {sensor.name!r} have the very same readings. Check their files."
            )


def without_zeros(parts: Sequence[Readings], sensors: Sequence[Sensor], gas: Gas, log: Log) -> list[Readings]:
    """Drop the zeros that an instrument writes when it has no value, before they are averaged with any.

    A sensor's zeros go if its files are in an analyser's own format, or if under half of its readings are
    zero and the rest start at the gas's level in outdoor air. They stay if it has a detection limit or reads
    nothing else.

    Parameters
    ----------
    parts
        Every sensor's readings.
    sensors, gas
        The case's.
    log
        Takes the counts, and warnings of zeros that were dropped or are doubtful.

    Returns
    -------
    list[Readings]
        The parts that still have a reading.
    """
    low, high = AMBIENT.get(find_formula(gas.name) or "", (np.inf, np.inf))
    moles_of_air = standard_pressure(0.0) / (GAS_CONSTANT * DEFAULT_TEMPERATURE)  # in a cubic metre
    per_fraction = {"mass_concentration": moles_of_air * (gas.molar_mass or np.nan)}
    coded, doubtful = [], []
    for at in sorted({part.sensor for part in parts if not part.values.all()}):
        own = [part for part in parts if part.sensor == at]
        values = np.concatenate([part.values / per_fraction.get(part.unit.kind, 1.0) for part in own])
        if sensors[at].detection_limit or not values.any():
            continue
        lowest = np.quantile(values[values != 0], 0.05)
        analyser = all(part.table.raw.gases for part in own)  # which resolves too finely ever to read zero
        # Zeros that are many, or under plumes alone, may be what is left once a background is taken off.
        if analyser or (low < lowest < high and np.mean(values == 0) < 0.5):
            coded.append(at)
        elif lowest > low:
            doubtful.append(at)
    if coded:
        log.warnings.append(
            f"Some readings of {list_names(sensors[at].name for at in coded)} are exactly zero, as when an "
            "analyser restarts. They were left out."
        )
    if doubtful:
        log.warnings.append(
            f"Some readings of {list_names(sensors[at].name for at in doubtful)} are exactly zero, which "
            "outdoor air never is. If zero means no value, set missing = [0] under [observations]."
        )
    kept = (_nonzero(part, log) if part.sensor in coded else part for part in parts)
    return [part for part in kept if len(part.values)]


def _nonzero(part: Readings, log: Log) -> Readings:
    keep = part.values != 0
    log.drop("observations", (~keep).sum(), "exactly zero")
    arrays = {name: getattr(part, name) for name in ("starts", "values", "uncertainties", "track")}
    return replace(part, **{name: each[..., keep] for name, each in arrays.items() if each is not None})


# Signs of a faulty mast or a wrong unit. None is certain, so each is a warning with its fix.


STALLING = 1.0  # m/s: in less, a vane may rest and cups may read a floor of their own
GALE = 17.0  # m/s, Beaufort 8
HOTTEST = 273.15 + 48.0  # K: no site's median comes near it
# Weather seldom holds the pressure further than this share from the standard atmosphere's.
PRESSURE_SWING = 0.05


def check_weather(case: Case, log: Log) -> None:
    """Warn of signs of a faulty mast or a wrong unit.

    They are a median wind over `GALE`, a stuck vane or anemometer, a median temperature over `HOTTEST`, and a
    median pressure over `PRESSURE_SWING` from the standard atmosphere's at the site's elevation.

    Parameters
    ----------
    case
        A median is judged only from `FEWEST_TO_BE_SURE` values or more.
    log
        Takes the warnings.
    """
    log.warnings.extend([*_wind(case), *_air(case)])


def _known(values: Floats) -> Floats:
    """The finite values, or none if they are too few to judge by."""
    known = values[np.isfinite(values)]
    return known if len(known) >= FEWEST_TO_BE_SURE else known[:0]


def _wind(case: Case) -> Iterator[str]:
    weather = case.weather
    speed = _known(weather["wind_speed"])
    if len(speed) and np.ptp(speed) and np.median(speed) > GALE:
        yield (
            f"The wind's median speed is {np.median(speed):.0f} m/s, a gale. If the values are km/h, mph or "
            "knots, say so in the header."
        )
    if span := _stuck_span(weather, "wind_direction"):
        yield f"The wind vane looks stuck {span}. Remove those directions."
    if span := _stuck_span(weather, "wind_speed"):
        yield f"The anemometer looks stuck {span}. Remove those speeds."


def _stuck_span(weather: Weather, name: str) -> str | None:
    windy = np.flatnonzero(weather["wind_speed"] > STALLING)
    run = _stuck_run(weather[name][windy])
    if not run or run[1] - run[0] + 1 == len(windy):  # a wind that never changes was made up, not measured
        return None
    first, last = (show_time(weather.start[windy[index]]) for index in run)
    return f"from {first} to {last}"


def _air(case: Case) -> Iterator[str]:
    temperature, pressure = _known(case.weather["temperature"]), _known(case.weather["pressure"])
    if len(temperature) and np.median(temperature) > HOTTEST:
        yield (
            f"The air's median temperature is {np.median(temperature) - 273.15:.0f} °C. If the values are "
            "Fahrenheit, label the column temperature [degF]; if they are an instrument's own, remove it."
        )
    if len(pressure) and (elevation := case.site.elevation) is not None:
        usual, median = standard_pressure(elevation), float(np.median(pressure))
        if abs(median / usual - 1) > PRESSURE_SWING:
            yield (
                f"The pressure is about {median / 100:.0f} hPa, where {usual / 100:.0f} is usual at an "
                f"elevation of {elevation:,.0f} m. If it was reduced to sea level, remove the column; "
                "otherwise check [site] elevation."
            )


# Weather that cannot explain what the gauges caught.


LONGEST_AVERAGE = 3600.0  # s: a plume is straight for about this long


def check_gauges(case: Case, log: Log) -> None:
    """Refuse weather that cannot explain the gauges' samples.

    Raises
    ------
    InputError
        If the two do not overlap, a wet gauge has no record of rain, or the weather is averaged too coarsely.
    """
    deposits, weather = case.deposits, case.weather
    if deposits is None:
        return
    if deposits.end.max() <= weather.start[0] or deposits.start[0] >= weather.end[-1]:
        spans = _describe_spans(weather, "samples", deposits.start[0], deposits.end.max())
        raise InputError(f"The weather and the gauges' samples do not overlap: {spans}")
    if weather.interval > LONGEST_AVERAGE * SAME_LENGTH:
        if weather.record_interval is not None:
            raise InputError(
                f"The weather would be averaged over {weather.interval / 3600:.3g} hours, and gauges need "
                "it hour by hour. Shorten [model] interval, or put gas sensors that are this slow in a "
                "case of their own."
            )
        log.warnings.append(
            f"The weather has a row every {weather.interval / 3600:.3g} hours, which hides the turns of the "
            "wind that decide what a gauge catches. Use hourly weather."
        )
    wet = [case.sensors[at].name for at in deposits.units if case.sensors[at].measures == "wet_deposition"]
    if wet and np.isnan(weather["precipitation"]).all():
        raise InputError(
            f"Sensor {wet[-1]!r} measures wet_deposition, but the weather has no rain. Add a column such as "
            "'precipitation [mm/h]' to it."
        )
