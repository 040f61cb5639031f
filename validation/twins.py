"""Twin experiments for source reconstruction, after the design of Van Leuven et al.

    python -m validation.twins [DATA_FOLDER]
    python -m validation.twins --regions --first 22 --weathers 12 --wind-error 0.3
    python -m validation.twins --fit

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
from inversion.reconstruction import Observations, Reconstruction, Sensitivities, bayes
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
CONFIDENCE = 0.9
# The 90% region must hold the true cell in this share of the noisy runs.
LEAST_HELD = 13 / 15
# bayes.SHARED_ERROR is fitted on these weathers, which are never scored.
FITTING_SEEDS = range(10, 22)
# The runs of one weather miss together, so twelve weathers fix a share only to about 0.05. Allow for that.
FITTED_COVERAGE = 0.95
COEFFICIENTS = np.arange(13) / 20

# Amounts by the hour from 23 September. Both are mostly on the 26th, but only the first is steady.
STEADY = np.repeat([0, TOTAL / 30], [66, 30])
UNEVEN = np.repeat([0, 0.1 * TOTAL / 24, 0.9 * TOTAL / 24], [48, 24, 24])


@dataclass(frozen=True, eq=False)
class Twin:
    """One weather's fields by kind, its samples by scenario and kind, and its stations' positions."""

    fields: dict[str, np.ndarray]
    samples: dict[str, dict[str, np.ndarray]]
    positions: np.ndarray


def make_twin(seed: int, wind_error: float = WIND_ERROR) -> Twin:
    random = np.random.default_rng(seed)
    weather, samples = Weather.random(random), _stations(random)
    wrong = continent.run_forward(weather.perturbed(random, wind_error), SOURCE, STEADY, samples)
    collected = {
        "exact": continent.run_forward(weather, SOURCE, STEADY, samples),
        "uneven": continent.run_forward(weather, SOURCE, UNEVEN, samples),
        "noisy": {kind: values * random.lognormal(0, NOISE, STATIONS) for kind, values in wrong.items()},
    }
    fields = continent.run_backward(weather, samples)
    for by_kind in (fields, *collected.values()):
        by_kind["total"] = by_kind["dry"] + by_kind["wet"]
    return Twin(fields, collected, np.array([(each.latitude, each.longitude) for each in samples]))


def _stations(random: np.random.Generator) -> list[Sample]:
    """From 150 to 900 km away in any direction, each collecting for four days from 25, 26 or 27 September."""
    reach = random.uniform(150e3, 900e3, STATIONS) / continent.METRES_PER_DEGREE
    bearing, start = random.uniform(0, 2 * np.pi, STATIONS), 24 * random.integers(2, 5, STATIONS)
    latitudes = SOURCE[0] + reach * np.cos(bearing)
    longitudes = SOURCE[1] + reach * np.sin(bearing) / np.cos(np.radians(SOURCE[0]))
    return list(map(Sample, latitudes, longitudes, start, start + 96))


def inputs(twin: Twin, scenario: str, data_set: str, raised: int = 1) -> tuple[Observations, Sensitivities]:
    kinds = data_set.split("+")
    values = np.concatenate([twin.samples[scenario][kind] for kind in kinds])
    limits = raised * np.repeat([LIMITS[kind] for kind in kinds], STATIONS)
    values = np.where(values >= limits, values, 0)
    errors = NOISE * values if scenario == "noisy" else 0.0
    observations = Observations.from_arrays(values, limits, errors, kinds=np.repeat(kinds, STATIONS).tolist())
    fields = [field for kind in kinds for field in twin.fields[kind]]
    return observations, _sensitivities(fields, np.tile(twin.positions, (len(kinds), 1)))


def run_experiment(
    twin: Twin, methods: tuple[str, ...], scenario: str, data_set: str, raised: int
) -> Iterator[dict[str, object]]:
    """Each method's scores, with every setting but the end of the period left at its default."""
    observations, fields = inputs(twin, scenario, data_set, raised)
    for method in methods:
        found = reconstruction.reconstruct(observations, fields, method, end=LAST_RELEASE)
        best = found.source.latitude, found.source.longitude
        true_cell, best_cell = found.grid.cell(*SOURCE), found.grid.cell(*best)
        assert true_cell and best_cell
        yield {
            "scenario": scenario if raised == 1 else f"limit x{raised}",
            "method": method,
            "data": data_set,
            "detections": observations.detected.sum(),
            "km": reconstruction.distance(SOURCE, best) / 1000,
            "cells": np.abs(np.subtract(true_cell, best_cell)).max(),
            "total": found.source.total / TOTAL,
            "FDE": reconstruction.fraction_excluded(found.map, method),
            "CDS": reconstruction.cumulative_score(found.map, method, true_cell),
            "R-hat": max(found.posterior.r_hat.values()) if found.posterior else np.nan,
        } | (coverage(found, found.map, found.posterior.draws["total"]) if found.posterior else {})


def coverage(found: Reconstruction, shares: np.ndarray, totals: np.ndarray) -> dict[str, float]:
    """Whether the 90% region (the likeliest cells, with ties) and interval hold the truth, and their size."""
    ranked = np.sort(shares, axis=None)[::-1]
    region = shares >= ranked[np.searchsorted(ranked.cumsum(), CONFIDENCE)]
    lower, upper = np.quantile(totals, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return {
        "cell_held": int(region[found.grid.cell(*SOURCE)]),
        "region_cells": region.sum(),
        "total_held": int(lower <= TOTAL <= upper),
        "upper/lower": upper / lower,
    }


def _sensitivities(fields: list[np.ndarray], positions: np.ndarray) -> Sensitivities:
    edges = continent.BEGINNING + np.arange(len(fields[0]) + 1) * np.timedelta64(continent.BIN_HOURS, "h")
    latitudes, longitudes = continent.LATITUDES[::2, 0], continent.LONGITUDES[0, ::2]
    shift = continent.CELL / 2
    return Sensitivities.from_arrays(
        fields, latitudes + shift, longitudes + shift, edges, positions=positions
    )


def run_all(seeds: range, wind_error: float, methods: tuple[str, ...]) -> pd.DataFrame:
    plan = [(scenario, data_set, 1) for scenario in ("exact", "noisy") for data_set in DATA_SETS]
    plan += [("exact", "air", raised) for raised in RAISED_LIMITS] + [("uneven", "total+air", 1)]
    rows = []
    for seed in seeds:
        twin = make_twin(seed, wind_error)
        rows += [{"weather": seed} | row for case in plan for row in run_experiment(twin, methods, *case)]
    return pd.DataFrame(rows)


def coverage_by(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """How many runs held the truth, and the median sizes."""
    how = {"cell_held": "sum", "region_cells": "median", "total_held": "sum", "upper/lower": "median"}
    groups = runs.dropna(subset="cell_held").groupby(column, sort=False)
    return groups.agg(runs=("cell_held", "size"), **{name: (name, way) for name, way in how.items()})


def fit_shared_error() -> int:
    """Print the least coefficient whose regions and intervals hold the truth in enough of the noisy runs."""
    rows = []
    for twin in map(make_twin, FITTING_SEEDS):
        for observations, fields in (inputs(twin, "noisy", data_set) for data_set in DATA_SETS):
            found = reconstruction.reconstruct(observations, fields, end=LAST_RELEASE)
            assert found.posterior and found.total_range
            given = found.posterior.apparent, fields.positions[observations.detected], found.grid
            for coefficient in COEFFICIENTS:
                random = np.random.default_rng(0)  # the same for each, so that only the coefficient differs
                draws = bayes.add_shared_errors(*given, found.total_range, random, coefficient)
                scores = coverage(found, bayes.share_by_cell(draws, found.grid), draws["total"])
                rows.append({"coefficient": coefficient} | scores)
    table = coverage_by(pd.DataFrame(rows), "coefficient")
    enough = table[["cell_held", "total_held"]].min(axis=1) / table["runs"] >= FITTED_COVERAGE
    least = table.index[enough].min()
    print(table.round(2).to_string(), f"\nFitted: {least:g}. In use: {bayes.SHARED_ERROR:g}.", sep="\n")
    return 0 if least == bayes.SHARED_ERROR else 1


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


def _print_scores(runs: pd.DataFrame) -> bool:
    """Returns whether both methods find the source from every set of exact samples."""
    for table in (runs, summary(runs).reset_index()):
        print("", table.round({"km": 0, "worst_km": 0}).round(3).to_string(index=False, na_rep="-"), sep="\n")
    exact = runs[runs["scenario"] == "exact"]
    sampled, cost = (exact[exact["method"] == method] for method in ("bayes", "cost"))
    near, kept = (sampled["cells"] <= 2) & sampled["total"].between(0.5, 2), cost["CDS"] > 0
    print(
        f"\nWithout noise, bayes is within two cells and a factor of two in {near.sum()} of {near.size} runs,"
    )
    print(f"and cost keeps the true cell in {kept.sum()} of {kept.size}.")
    return bool(near.all() and kept.all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", nargs="?", type=Path, help="the folder that holds samples/frear")
    parser.add_argument("--weathers", type=int, default=WEATHERS, help="how many weathers and networks")
    parser.add_argument("--first", type=int, default=0, help="the first weather's seed")
    parser.add_argument("--wind-error", type=float, default=WIND_ERROR, help="of the noisy samples")
    parser.add_argument("--regions", action="store_true", help="score only the Bayesian regions")
    parser.add_argument("--fit", action="store_true", help="fit the size of the shared errors")
    arguments = parser.parse_args()
    if arguments.fit:
        return fit_shared_error()
    if arguments.data:
        print(*stored_values(arguments.data / "samples" / "frear"), "", sep="\n")
    seeds = range(arguments.first, arguments.first + arguments.weathers)
    runs = run_all(seeds, arguments.wind_error, ("bayes",) if arguments.regions else ("bayes", "cost"))
    print("The fields and samples are from this project's own small model. Totals are shares of the truth.")
    regions = coverage_by(runs, "scenario")
    print("", "The 90% regions and intervals of bayes:", regions.round(2).to_string(), sep="\n")
    honest = regions["cell_held"]["noisy"] / regions["runs"]["noisy"] >= LEAST_HELD
    accurate = arguments.regions or _print_scores(runs)
    return 0 if honest and accurate else 1


if __name__ == "__main__":
    raise SystemExit(main())
