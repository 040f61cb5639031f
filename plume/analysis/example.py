"""Invented cases to start from: their weather, their sites and their simulated observations."""

import io
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plume.analysis.selection import Selection, sensor_mask
from plume.analysis.simulation import at_sensors, in_unit, prepare_release
from plume.case import Case, Floats
from plume.errors import InputError
from plume.io.load import make_case
from plume.io.units import concentration_unit

# Plausible summer weather for the examples.


WARMEST_HOUR = 15.0


def _drift(random: np.random.Generator, count: int, memory: float) -> Floats:
    """Noise of unit variance that forgets itself over `memory` steps."""
    kept = np.exp(-1.0 / memory)
    values = random.normal(size=count)
    for step in range(1, count):
        values[step] = kept * values[step - 1] + np.sqrt(1.0 - kept**2) * values[step]
    return values


def _stamps(times: pd.DatetimeIndex) -> pd.Index:
    """Local times, as a logger writes them."""
    return times.strftime("%Y-%m-%d %H:%M:%S")


def _make_weather(
    random: np.random.Generator, times: pd.DatetimeIndex, directions: list[float], pressure: float
) -> pd.DataFrame:
    """Warm, breezy afternoons and light night winds, which pass through `directions` [degrees] in turn."""
    count = len(times)
    hour = pd.Timedelta(hours=1) / (times[1] - times[0])
    warmth = np.cos(2 * np.pi * (np.asarray(times.hour + times.minute / 60) - WARMEST_HOUR) / 24)
    fluctuations = 0.2 * _drift(random, count, 2 * hour) + 0.1 * random.normal(size=count)
    speed = (3.2 + 1.2 * warmth) * np.exp(fluctuations)
    trend = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(directions)), directions)
    direction = trend + 15 * _drift(random, count, hour / 2) + 5 * random.normal(size=count)
    return pd.DataFrame(
        {
            "time": _stamps(times),
            "wind_speed [m/s]": speed.round(2),
            "wind_direction [deg]": direction.round() % 360,
            "sigma_theta [deg]": (15 + 6 * warmth + random.normal(size=count)).round(1),
            "temperature [degC]": (19 + 7 * warmth + 0.5 * _drift(random, count, hour)).round(1),
            "pressure [hPa]": (pressure + _drift(random, count, 24 * hour)).round(1),
            "cloud_cover [%]": np.clip(30 + 20 * _drift(random, count, 6 * hour), 0, 100).round(),
        }
    )


# The three example sites. Their observation tables have every row in place, and readings of 1 ppm.


SETTINGS = """\
# {about}
#
# The site is invented. Its observations are SIMULATED by plume's own model from the rates in sources.csv,
# with a drifting background, sensor offsets and noise. They show how the tool works, not how accurate it is.
# `plume forward` uses those rates. `plume invert` does not, so you can hold its answer against them.
#
# Each table is a CSV file beside this one, with units in its headers. Put your own in their place.

format_version = 1

[site]
name = "{name}"
latitude = {latitude}  # the origin of x (east) and y (north), and the place for the sun's position
longitude = {longitude}
elevation = {elevation}  # m above sea level
roughness_length = {roughness_length}  # m: about a tenth of the height of what covers the ground
timezone = "{timezone}"  # for times that are written without an offset

[gas]
name = "CH4"  # or molar_mass, in g/mol

[weather]
wind_height = {wind_height}  # m: the anemometer's height above the ground
# file = "mast.csv"  # any table can have another name
# stamp = "end"  # if times mark the end of each interval, not its start

[model]
scheme = "field"  # or "aermod", or "simplified"
"""


@dataclass(frozen=True, eq=False)
class Example:
    """The text of case.toml, and the tables by name."""

    settings: str
    tables: dict[str, pd.DataFrame]

    def case(self) -> Case:
        return make_case(**self.tables, settings=tomllib.loads(self.settings))

    def files(self) -> dict[str, str]:
        texts = {name: table.to_csv(index=False, lineterminator="\n") for name, table in self.tables.items()}
        return {"case.toml": self.settings} | {f"{name}.csv": text for name, text in texts.items()}


def _table(*lines: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO("\n".join(lines)))


def _well_pad(random: np.random.Generator) -> Example:
    settings = SETTINGS.format(
        about="A well pad: four pieces of equipment, six point sensors on the fence, and three days of data.",
        name="Example well pad",
        latitude=40.45,
        longitude=-104.35,
        elevation=1420.0,
        roughness_length=0.05,
        timezone="America/Denver",
        wind_height=3.0,
    )
    sources = _table(
        "name,x [m],y [m],height [m],sigma_y0 [m],sigma_z0 [m],rate [kg/h]",
        "Tank,22,14,4.5,1.0,1.0,3.0",
        "Separator,-4,-20,2.0,0.5,0.5,0.8",
        "Compressor,-26,12,2.5,1.0,0.8,1.5",
        "Wellhead,24,-18,1.0,0.3,0.3,0.0",
    )
    sensors = _table(
        "name,x [m],y [m],height [m],group",
        "N,0,55,2.4,north",
        "NE,60,40,2.4,north",
        "SE,60,-40,2.4,south",
        "S,0,-55,2.4,south",
        "SW,-60,-40,2.4,south",
        "NW,-60,40,2.4,north",
    )
    times = pd.date_range("2024-06-10", periods=3 * 288, freq="5min")
    weather = _make_weather(random, times, [320, 150, 260, 420, 500, 330, 200], pressure=855.0)
    # Real records have calms and outages.
    weather.loc[330:335, "wind_speed [m/s]"] = 0.1
    weather.loc[700:703, ["wind_speed [m/s]", "wind_direction [deg]"]] = np.nan
    readings = pd.DataFrame({"time": _stamps(times)} | {f"{name} [ppm]": 1.0 for name in sensors["name"]})
    return Example(
        settings, {"sources": sources, "sensors": sensors, "weather": weather, "observations": readings}
    )


def _open_path(random: np.random.Generator) -> Example:
    settings = SETTINGS.format(
        about="A farm: one laser scans seven reflectors, across a lagoon and a manure heap, for a day.",
        name="Example open-path field",
        latitude=52.2,
        longitude=-1.1,
        elevation=120.0,
        roughness_length=0.03,
        timezone="Europe/London",
        wind_height=2.0,
    )
    sources = _table(
        "name,x [m],y [m],height [m],size_x [m],size_y [m],rate [kg/h]",
        "Lagoon,-30,70,0.0,30,20,4.0",
        "Manure heap,40,60,1.0,8,8,1.2",
    )
    sensors = _table(
        "name,x [m],y [m],height [m],x2 [m],y2 [m],height2 [m]",
        *(
            f"Beam {number},0,0,1.6,{x},{y},1.8"
            for number, (x, y) in enumerate(
                [(-110, 40), (-95, 100), (-5, 140), (25, 140), (55, 130), (110, 90), (115, 30)], start=1
            )
        ),
    )
    times = pd.date_range("2024-07-16", periods=288, freq="5min")
    weather = _make_weather(random, times, [120, 220, 300, 410], pressure=1001.0)
    rows = pd.MultiIndex.from_product([_stamps(times), sensors["name"]], names=["time", "sensor"])
    readings = pd.DataFrame({"concentration [ppm]": 1.0}, index=rows).reset_index()
    return Example(
        settings, {"sources": sources, "sensors": sensors, "weather": weather, "observations": readings}
    )


def _hill(x: Floats, y: Floats) -> Floats:
    """The ground's elevation [m]: a hill 30 m high on a plain."""
    return (200.0 + 30.0 * np.exp(-((x / 220.0) ** 2) - (y / 170.0) ** 2)).round(1)


def _landfill(random: np.random.Generator) -> Example:
    settings = SETTINGS.format(
        about="A landfill on a hill: three areas, and a car that laps the ring road for three hours.",
        name="Example landfill",
        latitude=44.2,
        longitude=-80.1,
        elevation=200.0,
        roughness_length=0.1,
        timezone="America/Toronto",
        wind_height=5.0,
    )
    sources = _table(
        "name,polygon,height [m],rate [kg/h]",
        'Working face,"POLYGON ((40 10, 110 20, 100 80, 30 70, 40 10))",0,60',
        'Capped cell,"POLYGON ((-170 -20, -70 -30, -60 70, -150 60, -170 -20))",0,15',
        'Leachate pond,"POLYGON ((20 -130, 70 -130, 70 -95, 20 -95, 20 -130))",0,6',
    )
    sources.insert(3, "elevation [m]", _hill(np.array([70.0, -112.0, 45.0]), np.array([45.0, 18.0, -112.0])))
    times = pd.date_range("2024-08-20 09:00", periods=180, freq="1min")
    weather = _make_weather(random, times, [200, 260, 330], pressure=990.0)
    fixes = pd.date_range(times[0], periods=180 * 12, freq="5s")
    lap = 2 * np.pi * np.arange(len(fixes)) / 73.3
    x, y = 260.0 * np.cos(lap), 180.0 * np.sin(lap)
    readings = pd.DataFrame(
        {
            "time": _stamps(fixes),
            "sensor": "Car",
            "x [m]": x.round(1),
            "y [m]": y.round(1),
            "height [m]": 2.0,
            "elevation [m]": _hill(x, y),
            "hill_height [m]": 230.0,
            "concentration [ppm]": 1.0,
        }
    )
    return Example(settings, {"sources": sources, "weather": weather, "observations": readings})


SITES: dict[str, Callable[[np.random.Generator], Example]] = {
    "well-pad": _well_pad,
    "open-path": _open_path,
    "landfill": _landfill,
}


# Example cases, with observations simulated from known rates.


SEED = 2024
BACKGROUND = 2.0  # ppm
BACKGROUND_DRIFT = 0.02  # ppm
SENSOR_OFFSET = 0.03  # ppm
NOISE = 0.01  # ppm
PLUME_SCATTER = 0.25
"""The share by which a reading's plume differs from the model's, as real plumes do."""
MISSING_SHARE = 0.01


def simulate(kind: str) -> Example:
    """An example case, always with the same weather and readings.

        reading = background + sensor's offset + enhancement × scatter + noise

    The enhancement is plume's own forward model, and the scatter is log-normal with a mean of 1. The
    background drifts about 2 ppm, and 1% of the readings are missing.

    Parameters
    ----------
    kind
        "well-pad", "open-path" or "landfill".

    Returns
    -------
    Example
        Its settings and tables, with readings in ppm.

    Raises
    ------
    InputError
        If there is no such example.
    """
    if kind not in SITES:
        raise InputError(f"There is no example named {kind!r}. Choose from {', '.join(SITES)}.")
    random = np.random.default_rng(SEED)
    site = SITES[kind](random)
    case = site.case()
    release = in_unit(prepare_release(case, Selection()), concentration_unit("ppm"))
    series = at_sensors(release, sensor_mask(case, Selection()), by_source=False)

    count = len(series.time)
    times, time_index = np.unique(series.time, return_inverse=True)
    background = BACKGROUND + BACKGROUND_DRIFT * _drift(random, len(times), memory=len(times) / 4)
    offsets = random.normal(0.0, SENSOR_OFFSET, len(case.sensors))
    scatter = random.lognormal(-(PLUME_SCATTER**2) / 2, PLUME_SCATTER, count)
    # The model says nothing of calms, so the sensors read the background in them.
    enhancements = np.nan_to_num(series.values[:, 0]) * scatter
    readings = (
        background[time_index] + offsets[series.sensor] + enhancements + random.normal(0.0, NOISE, count)
    )
    readings[random.random(count) < MISSING_SHARE] = np.nan
    return replace(site, tables=site.tables | {"observations": _record(site, readings.round(3))})


def _record(site: Example, readings: Floats) -> pd.DataFrame:
    """The site's own observation table, long or wide, with readings in order of time and then of sensor."""
    table = site.tables["observations"].copy()
    columns = [name for name in table if name.endswith("[ppm]")]
    table[columns] = readings.reshape(len(table), len(columns))
    return table
