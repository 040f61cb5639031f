"""The `aermod` scheme against US EPA's AERMOD, on flat ground, on a hill and for stacks that rise.

python -m validation.aermod DATA_FOLDER
"""

from pathlib import Path

import numpy as np
import pandas as pd

import plume
from validation.tables import markdown, print_report

CASES = ("aermod-flat", "aermod-hill", "stacks")
SMALLEST = 1e-4  # Entries under this share of the hour's largest for their source are not compared.


def differences(folder: Path) -> dict[str, np.ndarray]:
    """|P/AERMOD − 1| for each source's entries."""
    case = plume.load_case(folder)
    matrix = plume.transfer_matrix(case)
    table = pd.read_csv(folder / "expected.csv")
    found = {}
    for index, source in enumerate(case.sources):
        wide = table.pivot(index="time", columns="sensor", values=f"{source.name} [ug/m3]")
        expected = wide[[sensor.name for sensor in case.sensors]].to_numpy() * 1e-6  # s/m³, at 1 g/s
        compared = expected > SMALLEST * expected.max(axis=1, keepdims=True)
        found[source.name] = np.abs(matrix[..., index][compared] / expected[compared] - 1.0)
    return found


def report(data: Path) -> str:
    rows = [
        (
            name,
            source,
            len(each),
            f"{np.mean(each <= 0.01):.1%}",
            f"{np.mean(each <= 0.02):.1%}",
            f"{each.max():.1%}",
        )
        for name in CASES
        for source, each in differences(data / "reference" / name).items()
    ]
    headers = ("Case", "Source", "Entries", "Within 1%", "Within 2%", "Largest difference")
    return "## Against AERMOD\n\nThe aim is 95% of each source's entries within 2%.\n\n" + markdown(
        headers, rows
    )


if __name__ == "__main__":
    print_report(report, __doc__)
