"""Score maps and designs with each empirical constant lowered and raised. It takes a few minutes.

Usage: python -m validation.map_constants DATA
"""

from pathlib import Path

import numpy as np
import pandas as pd

import plume
from validation.designs import covered_by_choice, halves
from validation.maps import SPOT_HEADERS, WindError, score_survey, simulate, spot_scores
from validation.tables import print_report
from validation.varying import varied_scores

SOLVER, WORKFLOW = "inversion.mapping.constants", "plume.workflows.map.constants"
MAP_FACTORS = {
    **{f"{SOLVER}.{name}": (0.5, 2.0) for name in ("LIGHT_HOLD", "FIRM_HOLD", "STRAY", "JITTER", "FAINT")},
    **{f"{WORKFLOW}.{name}": (0.5, 2.0) for name in ("USUAL_WANDER", "PASS_ERROR")},
    f"{WORKFLOW}.RADIUS_MARGIN": (0.8, 1.25),
}
DESIGN_FACTORS = {
    f"plume.workflows.design.placing.{name}": (0.5, 1.5)
    for name in ("TURN", "WEATHER_SYSTEM", "MOST_RANDOM_SHARE", "STEEPNESS")
}
RECORDS = ("metec", "ginninderra-on")
RELEASES = ("chilbolton-02", "chilbolton-04", "chilbolton-08", "chilbolton-09")


def release_ratio(folder: Path) -> float:
    """The map's total over the truth."""
    truth = pd.read_csv(folder / "truth.csv")
    result = plume.emission_map(folder, start=truth["start"].min(), end=truth["end"].max())
    return float(result.summary["total"]["rate"] / truth["rate [kg/h]"].sum())


def map_table(data: Path) -> str:
    surveys = [
        simulate("car", 20, 1000),
        simulate("car", 21, 1000, seep=60.0, error=WindError(-8.0, 5.0, 0.1)),
        simulate("road", 22, 1000),
    ]

    def score() -> list[str]:
        scores = pd.DataFrame(score_survey(survey, cell=20) for survey in surveys)
        real = np.array([release_ratio(data / "field" / name) for name in RELEASES])
        totals = [", ".join(f"{ratio:.2f}" for ratio in ratios) for ratios in (real, scores["ratio"])]
        return [*totals, *spot_scores(scores)]

    headers = ["Real totals over truth", "Simulated totals over truth", *SPOT_HEADERS]
    return (
        f"The real releases are {', '.join(RELEASES)}. The simulated surveys are "
        "by a car, by a car with half of the gas from a seep, and from one road.\n\n"
        + varied_scores(MAP_FACTORS, headers, score)
    )


def design_table(data: Path) -> str:
    records = [halves(pd.read_csv(data / "field" / name / "weather.csv")) for name in RECORDS]

    def score() -> list[str]:
        return [f"{covered_by_choice(past, future, 4):.1%}" for past, future in records]

    return (
        "The share of a record's second half that is covered by four sensors chosen on its first.\n\n"
        + varied_scores(DESIGN_FACTORS, RECORDS, score)
    )


def report(data: Path) -> str:
    return f"## Constants of maps and designs\n\n{map_table(data)}\n\n{design_table(data)}"


if __name__ == "__main__":
    print_report(report, __doc__)
