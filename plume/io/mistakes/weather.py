"""Signs of a faulty mast, logger or site plan. None is certain, so each is a warning with its fix."""

from collections.abc import Iterator, Sequence

import numpy as np

from plume.case import Case, Floats
from plume.io.gases import find_formula
from plume.io.log import Log
from plume.io.mistakes.readings import AMBIENT, FEWEST_TO_BE_SURE, stuck_run
from plume.io.times import show_time
from plume.io.validation import list_names
from plume.met.air import standard_pressure

GALE = 17.0  # m/s, Beaufort 8
HOTTEST = 273.15 + 48.0  # K: no site's median comes near it
# Weather seldom holds the pressure further than this share from the standard atmosphere's.
PRESSURE_SWING = 0.05
NEAREST = 0.5  # m from a source
MOST_PAIRS = 1_000_000


def check_oddities(case: Case, log: Log) -> None:
    log.warnings.extend([*_wind(case), *_air(case), *_places(case), *_readings(case)])


def _known(values: Floats) -> Floats:
    """The finite values, or none if they are too few to judge by."""
    known = values[np.isfinite(values)]
    return known if len(known) >= FEWEST_TO_BE_SURE else known[:0]


def _wind(case: Case) -> Iterator[str]:
    weather = case.weather
    speed, degrees = _known(weather["wind_speed"]), np.degrees(_known(weather["wind_direction"]))
    if len(speed) and np.ptp(speed) and np.median(speed) > GALE:
        yield (
            f"The wind's median speed is {np.median(speed):.0f} m/s, a gale. If the values are km/h, mph or "
            "knots, say so in the header."
        )
    if len(degrees) and degrees.max() <= 2 * np.pi and np.ptp(degrees) > 1:
        yield (
            "Every wind direction is between 0° and 6.3°. If they are radians, label the column "
            "wind_direction [rad]."
        )
    windy = np.flatnonzero(weather["wind_speed"] > 1.0)  # cups stall at a floor of their own
    if (run := stuck_run(weather["wind_speed"][windy])) and run[1] - run[0] + 1 < len(windy):
        first, last = (show_time(weather.start[windy[index]]) for index in run)
        yield f"The anemometer looks stuck from {first} to {last}. Remove those speeds."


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


def _places(case: Case) -> Iterator[str]:
    points = [s for s in case.sensors if not (s.moving or s.far_end or s.is_gauge)]
    sources = [s for s in case.sources if not s.rings]
    for kind, places in (("sources", case.sources), ("sensors", points)):
        if _like_degrees([(place.x, place.y) for place in places], case):
            yield (
                f"The {kind}' x and y look like longitude and latitude. If so, name those columns longitude "
                "and latitude."
            )
            return
    if not 0 < len(points) * len(sources) <= MOST_PAIRS:
        return
    here, there = (np.array([(p.x, p.y, p.height) for p in places]) for places in (points, sources))
    if len(near := np.argwhere(np.linalg.norm(here[:, None] - there, axis=2) < NEAREST)):
        yield (
            f"Sensor {points[near[0, 0]].name!r} is within {NEAREST:g} m of source "
            f"{sources[near[0, 1]].name!r}, where no plume model holds. Check both positions, "
            "or leave the sensor out with --sensors."
        )


def _like_degrees(places: Sequence[tuple[float, float]], case: Case) -> bool:
    """All at the origin's own degrees, or else apart by under 20 cm, and yet not at the origin."""
    if not places:
        return False
    xy, site = np.array(places), case.site
    if site.latitude and site.longitude and (np.abs(xy - (site.longitude, site.latitude)) < 0.1).all():
        return bool(np.abs(xy).max() > 1 and (xy % 1).any())
    return bool(
        0.0 < np.ptp(xy, axis=0).max() < 0.2 and 1 < np.abs(xy).max() <= 180 and np.ptp(xy, axis=0).all()
    )


def _readings(case: Case) -> Iterator[str]:
    if (observations := case.observations) is None:
        return
    ambient = (
        AMBIENT.get(find_formula(case.gas.name) or "") if observations.unit.kind == "mole_fraction" else None
    )
    order = np.argsort(observations.sensor, kind="stable")
    series = np.split(observations.value[order], np.cumsum(np.bincount(observations.sensor))[:-1])
    seen: dict[int, str] = {}
    dropouts = []
    for sensor, values in zip(case.sensors, series, strict=False):
        if len(values) < FEWEST_TO_BE_SURE or values.min() == values.max():
            continue
        if (twin := seen.setdefault(hash(values.tobytes()), sensor.name)) != sensor.name:
            yield f"Sensors {twin!r} and {sensor.name!r} have the very same readings. Check their files."
        if ambient and not sensor.detection_limit and (values == 0).any():
            dropouts += [sensor.name] * bool(np.quantile(values[values != 0], 0.05) > ambient[0])
    if dropouts:
        yield (
            f"Some readings of {list_names(dropouts)} are exactly zero, which outdoor air never is. If zero "
            "means no value, set missing = [0] under [observations]."
        )
