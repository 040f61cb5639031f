"""Each scheme against the Prairie Grass releases (Barad 1958), with the measured σθ.

python -m validation.prairie_grass DATA_FOLDER
"""

from pathlib import Path

import numpy as np
import pandas as pd

import inversion
import plume
from validation.tables import markdown, print_report

SCHEMES = ("aermod", "simplified", "field")
SITE = {"latitude": 42.466, "longitude": -98.533, "roughness_length": 0.006}
RELEASE_HEIGHT, SAMPLER_HEIGHT = 0.46, 1.5  # m
BEARINGS = np.radians(np.linspace(-90.0, 90.0, 361))  # The arcs were half circles.
OBSERVED = {"Arc maxima": "maximum [s/m3]", "Crosswind integrals": "crosswind_integral [s/m2]"}


def modelled_arcs(folder: Path, scheme: str) -> pd.DataFrame:
    """The table of arcs, with the model's values in columns named as the keys of OBSERVED."""
    runs, arcs = pd.read_csv(folder / "runs.csv"), pd.read_csv(folder / "arcs.csv")
    runs = runs.assign(time=pd.to_datetime(runs["time"], utc=True)).sort_values("time", ignore_index=True)
    weather = runs.drop(columns=["run", "rate [g/s]", "sigma_w [m/s]"]).assign(
        **{"wind_direction [deg]": 270.0}
    )
    radii = np.unique(arcs["arc [m]"])
    x, y = np.outer(radii, np.cos(BEARINGS)).ravel(), np.outer(radii, np.sin(BEARINGS)).ravel()
    names = [f"sampler {index}" for index in range(len(x))]
    case = plume.make_case(
        {"site": SITE, "model": {"scheme": scheme}, "weather": {"interval": "10min"}},
        weather=weather,
        sources=pd.DataFrame({"name": ["pipe"], "x [m]": 0.0, "y [m]": 0.0, "height [m]": RELEASE_HEIGHT}),
        sensors=pd.DataFrame({"name": names, "x [m]": x, "y [m]": y, "height [m]": SAMPLER_HEIGHT}),
    )
    starts = pd.DatetimeIndex(case.weather.start, tz="UTC")
    intervals = starts.get_indexer(runs.set_index("run")["time"][arcs["run"]], method="nearest")
    matrix = plume.transfer_matrix(case).reshape(len(starts), len(radii), len(BEARINGS))
    along = matrix[intervals, np.searchsorted(radii, arcs["arc [m]"])]
    integrals = np.trapezoid(along, BEARINGS) * arcs["arc [m]"]
    return arcs.assign(**dict(zip(OBSERVED, (along.max(axis=1), integrals), strict=True)))


def _row(name: str, quantity: str, observed: pd.Series, modelled: pd.Series) -> tuple[object, ...]:
    scores = inversion.score(observed, modelled)
    figures = (scores.fac2, scores.fractional_bias, scores.geometric_bias, scores.nmse)
    return (quantity, name, scores.count, *(f"{figure:.2f}" for figure in figures))


def report(data: Path) -> str:
    arcs = {scheme: modelled_arcs(data / "field" / "prairie-grass", scheme) for scheme in SCHEMES}
    rows = [
        _row(f"`{scheme}`", quantity, arcs[scheme][column], arcs[scheme][quantity])
        for quantity, column in OBSERVED.items()
        for scheme in SCHEMES
    ]
    theirs = arcs["aermod"]
    rows.insert(
        0, _row("EPA's AERMOD", "Arc maxima", theirs["maximum [s/m3]"], theirs["aermod_maximum [s/m3]"])
    )
    return (
        "## Prairie Grass\n\nPaired by run and arc, with the measured σθ. FB under 0 and MG under 1 mean "
        "that the model is low. The aim is a FAC2 of 0.90 for the maxima.\n\n"
        + markdown(("Quantity", "Model", "Pairs", "FAC2", "FB", "MG", "NMSE"), rows)
    )


if __name__ == "__main__":
    print_report(report, __doc__)
