"""Score emission maps with each empirical constant halved and doubled. It takes a few minutes.

Usage: python -m validation.map_constants DATA
"""

from pathlib import Path

import numpy as np
import pandas as pd

import plume
from validation.maps import SPOT_HEADERS, WindError, score_survey, simulate, spot_scores
from validation.tables import print_report
from validation.varying import varied_scores

SOLVER, WORKFLOW = "inversion.mapping.constants", "plume.workflows.map.constants"
FACTORS = {
    **{f"{SOLVER}.{name}": (0.5, 2.0) for name in ("LIGHT_HOLD", "FIRM_HOLD", "STRAY", "JITTER", "FAINT")},
    **{f"{WORKFLOW}.{name}": (0.5, 2.0) for name in ("USUAL_WANDER", "PASS_ERROR")},
    f"{WORKFLOW}.RADIUS_MARGIN": (0.8, 1.25),
}
RELEASES = ("chilbolton-02", "chilbolton-04", "chilbolton-08", "chilbolton-09")


def release_ratio(folder: Path) -> float:
    """The map's total over the truth."""
    truth = pd.read_csv(folder / "truth.csv")
    result = plume.emission_map(folder, start=truth["start"].min(), end=truth["end"].max())
    return float(result.summary["total"]["rate"] / truth["rate [kg/h]"].sum())


def report(data: Path) -> str:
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
        f"## The map's constants\n\nThe real releases are {', '.join(RELEASES)}. The simulated surveys are "
        "by a car, by a car with half of the gas from a seep, and from one road.\n\n"
        + varied_scores(FACTORS, headers, score)
    )


if __name__ == "__main__":
    print_report(report, __doc__)
