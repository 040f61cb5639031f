"""The work that the benchmark times. Its made-up records measure speed, and say nothing of accuracy."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import plume

SENSORS, SOURCES = 10, 20  # of a one-minute record
SITE = {"latitude": 39.833, "longitude": -104.658, "roughness_length": 0.05}


def _points(x: np.ndarray, y: np.ndarray, height: float | np.ndarray) -> pd.DataFrame:
    names = [f"p{index}" for index in range(x.size)]
    return pd.DataFrame({"name": names, "x [m]": x.ravel(), "y [m]": y.ravel(), "height [m]": height})


def _grid(count: int, reach: float, height: float) -> pd.DataFrame:
    x, y = np.meshgrid(*[np.linspace(-reach, reach, count)] * 2)
    return _points(x, y, height)


def _record(minutes: int) -> dict[str, pd.DataFrame]:
    """A wandering wind, and a fence of sensors around a pad of sources."""
    random, around = np.random.default_rng(0), np.linspace(0.0, 2.0 * np.pi, SENSORS, endpoint=False)
    weather = {
        "time": pd.date_range("2021-01-01", periods=minutes, freq="min", tz="UTC"),
        "wind_speed [m/s]": 3.5
        + 2.0 * np.sin(np.arange(minutes) / 700.0)
        + random.uniform(-1.0, 1.0, minutes),
        "wind_direction [deg]": np.cumsum(random.normal(0.0, 6.0, minutes)) % 360.0,
    }
    x, y = random.uniform(-50.0, 50.0, (2, SOURCES))
    return {
        "weather": pd.DataFrame(weather).round({"wind_speed [m/s]": 2, "wind_direction [deg]": 1}),
        "sources": _points(x, y, random.uniform(1.0, 7.0, SOURCES)),
        "sensors": _points(100.0 * np.cos(around), 100.0 * np.sin(around), 2.0),
    }


def write_record(folder: Path, days: int) -> Path:
    """Write a case of one-minute readings, in which every third source leaks."""
    tables, random = _record(1440 * days), np.random.default_rng(1)
    matrix = plume.transfer_matrix(plume.make_case({"site": SITE}, **tables))
    ppm = 2.0 + 1.5e6 * matrix @ np.where(np.arange(SOURCES) % 3, 0.0, 3e-4)
    ppm = (ppm + random.normal(0.0, 0.02, ppm.shape)).round(3)
    readings = pd.DataFrame(ppm, columns=[f"{name} [ppm]" for name in tables["sensors"]["name"]])
    tables["observations"] = pd.concat([tables["weather"]["time"], readings], axis=1)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    site = "".join(f"{key} = {value}\n" for key, value in SITE.items())
    (folder / "case.toml").write_text(f'[site]\n{site}\n[gas]\nname = "CH4"\n')
    return folder


def shapes(folder: Path) -> Iterator[tuple[str, plume.Case]]:
    """Variations on the benchmark's year, then the shapes that inverting, gridding and mapping need."""
    layer = plume.boundary_layer(folder).boundary_layer
    sources, sensors = pd.read_csv(folder / "sources.csv"), pd.read_csv(folder / "sensors.csv")

    def case(
        scheme: str = "aermod", gas: dict[str, float] | None = None, **tables: pd.DataFrame
    ) -> plume.Case:
        settings = {"site": SITE, "model": {"scheme": scheme}, "gas": {"name": "CH4", **(gas or {})}}
        return plume.make_case(
            settings, **{"weather": layer, "sources": sources, "sensors": sensors, **tables}
        )

    def squares(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**{"size_x [m]": 10.0, "size_y [m]": 10.0})

    x, y, sampled = sensors["x [m]"], sensors["y [m]"], layer[::7]
    chords = sensors.assign(**{"x2 [m]": -y, "y2 [m]": x})
    slope = sensors.assign(**{"elevation [m]": 0.1 * x, "hill_height [m]": 40.0})
    for scheme in ("aermod", "field", "simplified"):
        yield f"The year, `{scheme}`", case(scheme)
    yield "On a slope under a hill", case(sensors=slope, sources=sources.assign(**{"elevation [m]": 0.0}))
    yield "With dry deposition", case(gas={"deposition_velocity": 0.01}, weather=sampled)
    yield "Beams of 283 m", case(sensors=chords, weather=sampled)
    yield "Areas of 10 m", case(sources=squares(sources), weather=sampled)
    yield "Areas along beams", case(sources=squares(sources), sensors=chords, weather=layer[::97])

    year, day = _record(525_600), _record(1440)["weather"]
    yield "525,600 minutes of 200 pairs, from wind alone", case("field", **year)
    yield (
        "525,600 minutes of one pair",
        case("field", weather=year["weather"], sources=sources[:1], sensors=sensors[:1]),
    )
    yield "One hour on a grid of 300 × 300", case(weather=layer[:1], sensors=_grid(300, 1000.0, 2.0))
    lap = np.linspace(0.0, 60.0, len(day))
    track = _points(400.0 * np.cos(lap), 400.0 * np.sin(lap), 2.0).drop(columns="name")
    track = track.assign(**{"time": day["time"], "sensor": "van", "concentration [ppm]": 2.0})
    cells = squares(_grid(50, 245.0, 0.0))
    settings = {"site": SITE, "gas": {"name": "CH4"}}
    yield (
        "A moving sensor and 2,500 area cells",
        plume.make_case(settings, weather=day, sources=cells, observations=track),
    )
