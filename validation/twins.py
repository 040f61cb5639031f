"""Twin experiments for source reconstruction, after the design of Van Leuven et al.

    python -m validation.twins [DATA_FOLDER]

A forward run of a known source gives samples at 30 stations, and separate backward runs give their
sensitivity fields. Both come from validation/continent.py, with made-up weather and stations: this tests the
methods, not any transport model. With DATA_FOLDER it first recomputes the values stored with FREAR's example.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from inversion import reconstruction
from inversion.reconstruction import Observations, Sensitivities
from validation import continent
from validation.continent import Sample, Weather

SOURCE = 55.71, 60.85
TOTAL = 250e12
LAST_RELEASE = "2017-09-30"
STATIONS = 30
WEATHERS = 3
LIMITS = {"air": 1e-6, "dry": 0.1, "wet": 0.1, "total": 0.1}
DATA_SETS = ("wet", "dry", "total", "air", "total+air")
# The noisy samples have this standard deviation in their logarithm, and a wind with this relative error.
NOISE = 0.2
WIND_ERROR = 0.15
RAISED_LIMITS = (100, 10_000)

# Amounts by the hour from 23 September. Both are mostly on the 26th, but only the first is steady.
STEADY = np.repeat([0, TOTAL / 30], [66, 30])
UNEVEN = np.repeat([0, 0.1 * TOTAL / 24, 0.9 * TOTAL / 24], [48, 24, 24])


@dataclass(frozen=True, eq=False)
class Twin:
    """One weather's fields by kind, and its samples by scenario and kind."""

    fields: dict[str, np.ndarray]
    samples: dict[str, dict[str, np.ndarray]]


def make_twin(seed: int) -> Twin:
    random = np.random.default_rng(seed)
    weather, samples = Weather.random(random), _stations(random)
    wrong = continent.run_forward(weather.perturbed(random, WIND_ERROR), SOURCE, STEADY, samples)
    collected = {
        "exact": continent.run_forward(weather, SOURCE, STEADY, samples),
        "uneven": continent.run_forward(weather, SOURCE, UNEVEN, samples),
        "noisy": {kind: values * random.lognormal(0, NOISE, STATIONS) for kind, values in wrong.items()},
    }
    fields = continent.run_backward(weather, samples)
    for by_kind in (fields, *collected.values()):
        by_kind["total"] = by_kind["dry"] + by_kind["wet"]
    return Twin(fields, collected)


def _stations(random: np.random.Generator) -> list[Sample]:
    """From 150 to 900 km away in any direction, each collecting for four days from 25, 26 or 27 September."""
    reach = random.uniform(150e3, 900e3, STATIONS) / continent.METRES_PER_DEGREE
    bearing, start = random.uniform(0, 2 * np.pi, STATIONS), 24 * random.integers(2, 5, STATIONS)
    latitudes = SOURCE[0] + reach * np.cos(bearing)
    longitudes = SOURCE[1] + reach * np.sin(bearing) / np.cos(np.radians(SOURCE[0]))
    return list(map(Sample, latitudes, longitudes, start, start + 96))


def run_experiment(twin: Twin, scenario: str, data_set: str, raised: int = 1) -> Iterator[dict[str, object]]:
    """Each method's scores, with every setting but the end of the period left at its default."""
    kinds = data_set.split("+")
    values = np.concatenate([twin.samples[scenario][kind] for kind in kinds])
    limits = raised * np.repeat([LIMITS[kind] for kind in kinds], STATIONS)
    values = np.where(values >= limits, values, 0)
    errors = NOISE * values if scenario == "noisy" else 0.0
    observations = Observations.from_arrays(values, limits, errors, kinds=np.repeat(kinds, STATIONS).tolist())
    fields = _sensitivities([field for kind in kinds for field in twin.fields[kind]])
    for method in ("bayes", "cost"):
        found = reconstruction.reconstruct(observations, fields, method, end=LAST_RELEASE)
        best = found.source.latitude, found.source.longitude
        true_cell, best_cell = found.grid.cell(*SOURCE), found.grid.cell(*best)
        assert true_cell and best_cell
        yield {
            "scenario": scenario if raised == 1 else f"limit x{raised}",
            "method": method,
            "data": data_set,
            "detections": np.count_nonzero(values),
            "km": reconstruction.distance(SOURCE, best) / 1000,
            "cells": np.abs(np.subtract(true_cell, best_cell)).max(),
            "total": found.source.total / TOTAL,
            "FDE": reconstruction.fraction_excluded(found.map, method),
            "CDS": reconstruction.cumulative_score(found.map, method, true_cell),
            "R-hat": max(found.posterior.r_hat.values()) if found.posterior else np.nan,
        }


def _sensitivities(fields: list[np.ndarray]) -> Sensitivities:
    edges = continent.BEGINNING + np.arange(len(fields[0]) + 1) * np.timedelta64(continent.BIN_HOURS, "h")
    latitudes, longitudes = continent.LATITUDES[::2, 0], continent.LONGITUDES[0, ::2]
    shift = continent.CELL / 2
    return Sensitivities.from_arrays(fields, latitudes + shift, longitudes + shift, edges)


def run_all(weathers: int) -> pd.DataFrame:
    rows = []
    for seed in range(weathers):
        twin = make_twin(seed)
        plan = [(scenario, data_set, 1) for scenario in ("exact", "noisy") for data_set in DATA_SETS]
        plan += [("exact", "air", raised) for raised in RAISED_LIMITS] + [("uneven", "total+air", 1)]
        rows += [{"weather": seed} | row for case in plan for row in run_experiment(twin, *case)]
    return pd.DataFrame(rows)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """Medians over the weathers, with the worst cases beside them."""
    groups = runs.assign(excluded=runs["CDS"] == 0).groupby(["method", "scenario", "data"], sort=False)
    return groups.agg(
        detections=("detections", "median"),
        km=("km", "median"),
        worst_km=("km", "max"),
        least_total=("total", "min"),
        most_total=("total", "max"),
        FDE=("FDE", "median"),
        CDS=("CDS", "median"),
        truth_excluded=("excluded", "sum"),
    ).sort_index(level="method", sort_remaining=False)


def stored_values(folder: Path) -> Iterator[str]:
    for name, method, stored in (("R_costs", "cost", 0.976052), ("R_probloc", "bayes", 0.992828)):
        excluded = reconstruction.fraction_excluded(np.load(folder / f"{name}.npy"), method)
        yield f"FDE of FREAR's {method} map: {excluded:.6f} (stored {stored})"
    observations = reconstruction.read_observations(folder / "input_subexp1.dat")
    values = np.zeros((len(observations), 1, 2, 2))
    values[..., 0, 0] = 1e-16
    fields = Sensitivities.from_arrays(values, [0, 1], [0, 1], ["2019-08-01", "2019-08-02"])
    cost = reconstruction.reconstruct(observations, fields, "cost").map[1, 1]
    yield f"Cost of a cell with no sensitivity: {cost:.6f} (stored 96.032155)"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", nargs="?", type=Path, help="the folder that holds samples/frear")
    parser.add_argument("--weathers", type=int, default=WEATHERS, help="how many weathers and networks")
    arguments = parser.parse_args()
    if arguments.data:
        print(*stored_values(arguments.data / "samples" / "frear"), "", sep="\n")
    runs = run_all(arguments.weathers)
    print("The fields and samples are from this project's own small model. Totals are shares of the truth.")
    for table in (runs, summary(runs).reset_index()):
        print("", table.round({"km": 0, "worst_km": 0}).round(3).to_string(index=False, na_rep="-"), sep="\n")
    exact = runs[runs["scenario"] == "exact"]
    bayes, cost = (exact[exact["method"] == method] for method in ("bayes", "cost"))
    near, kept = (bayes["cells"] <= 2) & bayes["total"].between(0.5, 2), cost["CDS"] > 0
    print(
        f"\nWithout noise, bayes is within two cells and a factor of two in {near.sum()} of {near.size} runs,"
    )
    print(f"and cost keeps the true cell in {kept.sum()} of {kept.size}.")
    return 0 if near.all() and kept.all() else 1


if __name__ == "__main__":
    raise SystemExit(main())
