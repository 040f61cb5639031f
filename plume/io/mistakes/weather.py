"""Signs of a faulty mast or a wrong unit. None is certain, so each is a warning with its fix."""

from collections.abc import Iterator

import numpy as np

from plume.case import Case, Floats, Weather
from plume.io.log import Log
from plume.io.mistakes.readings import FEWEST_TO_BE_SURE
from plume.io.mistakes.stuck import stuck_run
from plume.io.times import show_time
from plume.met.air import standard_pressure

STALLING = 1.0  # m/s: in less, a vane may rest and cups may read a floor of their own
GALE = 17.0  # m/s, Beaufort 8
HOTTEST = 273.15 + 48.0  # K: no site's median comes near it
# Weather seldom holds the pressure further than this share from the standard atmosphere's.
PRESSURE_SWING = 0.05


def check_weather(case: Case, log: Log) -> None:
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
    run = stuck_run(weather[name][windy])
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
