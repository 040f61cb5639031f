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
SPOT_HEADERS = [f"Hot spots within {FOUND_WITHIN:g} m", "Median miss", "Radius holds one"]


@dataclass(frozen=True)
class WindError:
    """Degrees from the logged direction: `steady`, and a `random_error` that forgets itself in `minutes`."""

    steady: float = 3.0
    random_error: float = 10.0
    minutes: float = 2.0

    def __str__(self) -> str:
        return f"{self.steady:g}° ± {self.random_error:g}° for {self.minutes:g} min"


USUAL_ERROR = WindError()
SURVEYS: dict[str, dict[str, Any]] = {
    "Drone": {"platform": "drone"},
    "Car": {"platform": "car"},
    "Drone, half from a seep": {"platform": "drone", "seep": 60.0},
    "Car, half from a seep": {"platform": "car", "seep": 60.0},
    "Car, point leaks": {"platform": "car", "points": True},
    "Car, vane far out": {"platform": "car", "error": WindError(-10.0, 5.0, 0.1)},
    "Car, slow error": {"platform": "car", "error": WindError(0.0, 8.0, 20.0)},
    "One road": {"platform": "road"},
}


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
    """x, y and height: a car laps the hill's foot or keeps to a road south of it; a drone flies lines."""
    share = np.arange(count) / count
    if platform == "car":
        return 230.0 * np.cos(2 * np.pi * 24.3 * share), 210.0 * np.sin(2 * np.pi * 24.3 * share), 2.0
    if platform == "road":
        return 400.0 * _zigzag(15.3 * share), np.full(count, -260.0), 2.0
    return 220.0 * _zigzag(23.3 * share), 220.0 * _zigzag(1.5 * share), 10.0


def _zigzag(turns: np.ndarray) -> np.ndarray:
    return 2 * np.abs(2 * (turns % 1) - 1) - 1


def simulate(
    platform: str,
    seed: int,
    count: int = 2400,
    seep: float = 0.0,
    error: WindError = USUAL_ERROR,
    points: bool = False,
) -> Survey:
    """Three hours on a hill 30 m high, with three hot spots and a `seep` [kg/h] from the whole area.

    The hot spots are 15 m squares, or `points`. The wind swings through 120°, and what carries the gas
    differs from what is logged by the `error`, and by 15% in speed. Each reading's plume is off by 30%,
    over a drifting background and 10 ppb of noise.
    """
    random = np.random.default_rng(seed)
    minutes = pd.date_range("2024-08-20 14:00Z", periods=180, freq="1min")
    first = random.uniform(0, 360)
    direction = (
        (-60.0 if platform == "road" else first) + np.linspace(0, 120, 180) + 12 * _drift(random, 180, 15)
    )
    speed = 3.5 * np.exp(0.2 * _drift(random, 180, 30))
    air = {"time": minutes, "sigma_theta [deg]": 14.0, "temperature [K]": 293.0, "cloud_cover [%]": 60.0}
    logged = pd.DataFrame(air | {"wind_speed [m/s]": speed, "wind_direction [deg]": direction % 360})
    true = logged.copy()
    random_error = error.random_error * _drift(random, 180, error.minutes)
    true["wind_direction [deg]"] = (direction + error.steady + random_error) % 360
    true["wind_speed [m/s]"] = speed * np.exp(0.15 * _drift(random, 180, 2))

    spots = SPOTS + random.uniform(-25, 25, SPOTS.shape)
    tiles = np.array([(x, y) for x in range(-160, 200, 80) for y in range(-160, 200, 80)] if seep else [])
    x, y = np.vstack([spots, tiles.reshape(-1, 2)]).T
    sides = [np.nan if points else 15.0] * len(spots) + [80.0] * len(tiles)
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


def score_survey(survey: Survey, **options: Any) -> dict[str, Any]:
    """The total over the truth, whether its interval holds, the `misses`, and how the radii fare."""
    result = plume.emission_map(survey.case, area=AREA, **options)
    total, spots = result.summary["total"], result.hot_spots
    errors = np.linalg.norm(spots[["x [m]", "y [m]"]].to_numpy()[:, None] - survey.spots, axis=2).min(axis=1)
    return {
        "ratio": total["rate"] / survey.total,
        "held": total["lower"] <= survey.total <= total["upper"],
        "misses": misses(result, survey.spots),
        "in_radius": errors <= spots["radius [m]"].to_numpy(),
    }


def spot_scores(scores: pd.DataFrame) -> list[str]:
    """Under `SPOT_HEADERS`, from rows of `score_survey`."""
    distances, in_radius = (np.concatenate(list(scores[name])) for name in ("misses", "in_radius"))
    return [
        f"{np.sum(distances <= FOUND_WITHIN)} of {len(distances)}",
        f"{np.median(distances):.0f} m",
        f"{in_radius.sum()} of {len(in_radius)}",
    ]


def _simulated(name: str, options: dict[str, Any]) -> list[str]:
    scores = pd.DataFrame(score_survey(simulate(seed=seed, **options)) for seed in SEEDS)
    return [
        name,
        str(options.get("error", USUAL_ERROR)),
        ", ".join(f"{ratio:.2f}" for ratio in scores["ratio"]),
        f"{scores['held'].sum()} of {len(SEEDS)}",
        *spot_scores(scores),
    ]


def _real(folder: Path) -> list[str]:
    case, window, truth, names = plume.load_case(folder), {}, "not known", []
    if (folder / "truth.csv").exists():
        releases = pd.read_csv(folder / "truth.csv")
        truth, names = f"{releases['rate [kg/h]'].sum():.3g}", list(releases["source"])
        window = {"start": releases["start"].min(), "end": releases["end"].max()}
    result = plume.emission_map(case, **window)
    total = {key: np.nan if value is None else value for key, value in result.summary["total"].items()}
    places = np.array([(each.x, each.y) for each in case.sources if each.name in names]).reshape(-1, 2)
    miss = ", ".join(f"{value:.0f} m" for value in misses(result, places) if np.isfinite(value))
    interval = f"{total['lower']:.3g} to {total['upper']:.3g}"
    return [folder.name, f"{total['rate']:.3g}", interval, str(total["status"]), truth, miss]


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
    patterns = ("chilbolton-*", "drone", "ginninderra-*", "landfill")
    folders = [folder for pattern in patterns for folder in sorted((data / "field").glob(pattern))]
    parts = [
        "## Emission maps",
        "Simulated surveys of a hill with three hot spots and perturbed winds. They come from plume's own "
        "model, so they test the solver, not the physics. The car laps the hill, and the road passes one "
        "side. The last column counts the reported hot spots that have a true one within their 90% radius.",
        markdown(
            ["Survey", "Wind's error", "Total over truth", "Interval holds it", *SPOT_HEADERS],
            (_simulated(*survey) for survey in SURVEYS.items()),
        ),
        "Real records, with no options but the release's window. Miss is from each release to the nearest "
        "hot spot. Only records of one release, with readings from several sides, are mapped.",
        markdown(
            ["Case", "Total [kg/h]", "90% interval", "Status", "Truth [kg/h]", "Miss"], map(_real, folders)
        ),
        _speed(),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print_report(report, __doc__)
