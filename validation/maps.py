"""Emission maps: simulated surveys of a hill, real releases, and speed.

python -m validation.maps DATA_FOLDER
"""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import plume
from validation.tables import markdown, print_report

SETTINGS = {
    "site": {"latitude": 44.2, "longitude": -80.1, "roughness_length": 0.1},
    "gas": {"name": "CH4"},
    "weather": {"wind_height": 5.0},
}
AREA = (-200.0, 200.0, -200.0, 200.0)
SPOTS = np.array([[-90.0, 60.0], [80.0, 70.0], [10.0, -90.0]])
RATES = np.array([30.0, 20.0, 12.0])  # kg/h
FOUND_WITHIN = 30.0  # m
SEEDS = range(3)


@dataclass(frozen=True)
class Survey:
    case: plume.Case
    spots: np.ndarray
    total: float


def hill(x: Any, y: Any) -> Any:
    return 200.0 + 30.0 * np.exp(-((x / 200.0) ** 2) - (y / 170.0) ** 2)


def _drift(random: np.random.Generator, count: int, memory: float) -> np.ndarray:
    """Noise of unit variance that forgets itself over `memory` steps."""
    values, kept = random.normal(size=count), np.exp(-1.0 / memory)
    for step in range(1, count):
        values[step] = kept * values[step - 1] + np.sqrt(1.0 - kept**2) * values[step]
    return values


def _route(platform: str, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """x, y and height: a car laps the hill's foot, and a drone flies lines across it."""
    share = np.arange(count) / count
    if platform == "car":
        return 230.0 * np.cos(2 * np.pi * 24.3 * share), 210.0 * np.sin(2 * np.pi * 24.3 * share), 2.0
    return (
        220.0 * (2 * np.abs(2 * (23.3 * share % 1) - 1) - 1),
        220.0 * (2 * np.abs(2 * (1.5 * share % 1) - 1) - 1),
        10.0,
    )


def simulate(platform: str, seed: int, count: int = 2400, seep: float = 0.0) -> Survey:
    """Three hours over a hill 30 m high, with three 15 m hot spots and a `seep` [kg/h] from the whole area.

    The wind that carries the gas differs from the logged one by 10° and 15%, lasting a few minutes, and by a
    steady 3°. Each reading's plume is off by 30%, over a drifting background and 10 ppb of noise.
    """
    random = np.random.default_rng(seed)
    minutes = pd.date_range("2024-08-20 14:00Z", periods=180, freq="1min")
    direction = random.uniform(0, 360) + np.linspace(0, 120, 180) + 12 * _drift(random, 180, 15)
    speed = 3.5 * np.exp(0.2 * _drift(random, 180, 30))
    air = {"time": minutes, "sigma_theta [deg]": 14.0, "temperature [K]": 293.0, "cloud_cover [%]": 60.0}
    logged = pd.DataFrame(air | {"wind_speed [m/s]": speed, "wind_direction [deg]": direction % 360})
    true = logged.copy()
    true["wind_direction [deg]"] = (direction + 10 * _drift(random, 180, 2) + random.choice([-3, 3])) % 360
    true["wind_speed [m/s]"] = speed * np.exp(0.15 * _drift(random, 180, 2))

    spots = SPOTS + random.uniform(-25, 25, SPOTS.shape)
    tiles = np.array([(x, y) for x in range(-160, 200, 80) for y in range(-160, 200, 80)] if seep else [])
    x, y = np.vstack([spots, tiles.reshape(-1, 2)]).T
    sides = [15.0] * len(spots) + [80.0] * len(tiles)
    sources = pd.DataFrame(
        {"name": [f"S{index}" for index in range(len(x))], "x [m]": x, "y [m]": y, "height [m]": 0.0}
        | {"elevation [m]": hill(x, y), "size_x [m]": sides, "size_y [m]": sides}
        | {"rate [kg/h]": [*RATES, *[seep / 25] * len(tiles)]}
    )
    x, y, height = _route(platform, count)
    readings = pd.DataFrame(
        {"time": minutes[0] + pd.to_timedelta(np.arange(count) * (10_800_000 // count), "ms")}
        | {"sensor": platform, "x [m]": x, "y [m]": y, "height [m]": height, "elevation [m]": hill(x, y)}
        | {"hill_height [m]": 230.0, "concentration [ppm]": 2.0}
    )
    truth = plume.make_case(SETTINGS, weather=true, sources=sources, observations=readings)
    plumes = pd.DataFrame(plume.forward(truth).concentrations)["total [ppm]"].to_numpy()
    background = 2.0 + 0.01 * _drift(random, count, count / 3) + random.normal(0.0, 0.01, count)
    readings["concentration [ppm]"] = background + plumes * random.lognormal(-0.045, 0.3, count)
    # Spot heights stand in for a terrain file. A map takes nothing else from the sources.
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-200, 200, 5)] * 2))
    marks = pd.DataFrame({"x [m]": x, "y [m]": y, "height [m]": 0.0, "elevation [m]": hill(x, y)})
    marks["name"] = [f"Mark {index}" for index in range(len(x))]
    case = plume.make_case(SETTINGS, weather=logged, sources=marks, observations=readings)
    return Survey(case, spots, float(RATES.sum() + seep))


def misses(result: Any, places: np.ndarray) -> np.ndarray:
    """The distance [m] from each place to the nearest hot spot."""
    found = result.hot_spots[["x [m]", "y [m]"]].to_numpy()
    return np.linalg.norm(places[:, None] - found, axis=2).min(axis=1, initial=np.inf)


def _simulated(platform: str, seep: float) -> list[str]:
    ratios, held, distances = [], 0, []
    for seed in SEEDS:
        survey = simulate(platform, seed, seep=seep)
        result = plume.emission_map(survey.case, area=AREA)
        total = result.summary["total"]
        ratios.append(f"{total['rate'] / survey.total:.2f}")
        held += total["lower"] <= survey.total <= total["upper"]
        distances += misses(result, survey.spots).tolist()
    return [
        platform + (", half from a seep" if seep else ""),
        ", ".join(ratios),
        f"{held} of {len(SEEDS)}",
        f"{np.sum(np.array(distances) <= FOUND_WITHIN)} of {len(distances)}",
        f"{np.median(distances):.0f} m",
    ]


def _real(folder: Path) -> list[str]:
    case, window, truth, names = plume.load_case(folder), {}, "not known", []
    if (folder / "truth.csv").exists():
        releases = pd.read_csv(folder / "truth.csv")
        truth, names = f"{releases['rate [kg/h]'].sum():.3g}", list(releases["source"])
        window = {"start": releases["start"].min(), "end": releases["end"].max()}
    result = plume.emission_map(case, **window)
    total = result.summary["total"]
    places = np.array([(each.x, each.y) for each in case.sources if each.name in names]).reshape(-1, 2)
    miss = ", ".join(f"{value:.0f} m" for value in misses(result, places) if np.isfinite(value))
    interval = f"{total['lower']:.3g} to {total['upper']:.3g}"
    return [folder.name, f"{total['rate']:.3g}", interval, total["status"], truth, miss]


def _speed() -> str:
    case = simulate("drone", 0, 10_000).case
    began = time.perf_counter()
    result = plume.emission_map(case, area=AREA, cell=8)
    seconds = time.perf_counter() - began
    return (
        f"{len(result.fit):,} observations by {len(result.cells):,} cells took {seconds:.0f} s on "
        f"{os.cpu_count()} cores."
    )


def report(data: Path) -> str:
    """The scores, as Markdown."""
    folders = sorted(path.parent for path in data.glob("field/*/case.toml") if path.parent.name != "metec")
    near = f"Hot spots within {FOUND_WITHIN:g} m"
    parts = [
        "## Emission maps",
        "Simulated surveys of a hill with three hot spots and perturbed winds. They come from plume's own "
        "model, so they test the solver, not the physics.",
        markdown(
            ["Survey", "Total over truth", "Interval holds it", near, "Median miss"],
            (_simulated(platform, seep) for seep in (0.0, 60.0) for platform in ("drone", "car")),
        ),
        "Real records, with no options but the release's window. Miss is from each release to the nearest "
        "hot spot. METEC is left out, as its sources change through the record and differ in height.",
        markdown(
            ["Case", "Total [kg/h]", "90% interval", "Status", "Truth [kg/h]", "Miss"], map(_real, folders)
        ),
        _speed(),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print_report(report, __doc__)
