"""The boundary layer from raw weather alone, against a year of US EPA's AERMET at Denver.

python -m validation.aermet DATA_FOLDER
"""

from pathlib import Path

import numpy as np
import pandas as pd

import plume
from validation.tables import markdown, print_report

SITE = {"latitude": 39.833, "longitude": -104.658, "albedo": 0.26, "bowen_ratio": 1.22}
COLUMNS = {
    **{0: "year", 1: "month", 2: "day", 4: "hour", 6: "friction", 7: "velocity", 9: "depth", 11: "length"},
    **{
        12: "roughness",
        15: "speed",
        16: "direction",
        17: "mast",
        18: "temperature",
        23: "pressure",
        24: "cloud",
    },
}


def valid_hours(path: Path) -> pd.DataFrame:
    """The hours with a wind, u*, L and, if convective, zic and w*."""
    hours = pd.read_csv(path, sep=r"\s+", skiprows=1, header=None, usecols=list(COLUMNS)).rename(
        columns=COLUMNS
    )
    days = pd.to_datetime(hours[["month", "day"]].assign(year=2000 + hours["year"]))
    hours["time"] = (days + pd.to_timedelta(hours["hour"] - 1, unit="h")).dt.tz_localize("Etc/GMT+7")
    return hours.query(
        "0 < speed < 90 and direction <= 360 and friction > 0 and length > -99990"
        " and (length > 0 or depth > 0 and velocity > 0)"
    )


def comparison(path: Path) -> pd.DataFrame:
    """AERMET's `friction` (u*) and `length` (L) in each valid hour, with `our_friction` and `our_length`."""
    hours = valid_hours(path)
    weather = pd.DataFrame(
        {
            "time": hours["time"],
            "wind_speed [m/s]": hours["speed"],
            "wind_direction [deg]": hours["direction"],
            "wind_height [m]": hours["mast"],
            "temperature [K]": hours["temperature"].where(hours["temperature"] < 900),
            "pressure [hPa]": hours["pressure"].where(hours["pressure"] < 9000),
            "cloud_cover [%]": 10.0 * hours["cloud"].where(hours["cloud"] <= 10),
            "roughness_length [m]": hours["roughness"],
        }
    )
    case = plume.make_case({"site": SITE, "model": {"scheme": "aermod"}}, weather=weather)
    ours = plume.boundary_layer(case).boundary_layer
    ours = ours.set_index(ours["time"].dt.tz_convert("UTC")).reindex(hours["time"].dt.tz_convert("UTC"))
    return hours[["friction", "length"]].assign(
        our_friction=ours["friction_velocity [m/s]"].to_numpy(),
        our_length=ours["obukhov_length [m]"].to_numpy(),
    )


def agreement(hours: pd.DataFrame) -> tuple[float, float]:
    """The shares of hours with AERMET's regime, and with u* within 2% of its own."""
    regime = np.sign(hours["our_length"]) == np.sign(hours["length"])
    return regime.mean(), (np.abs(hours["our_friction"] / hours["friction"] - 1.0) <= 0.02).mean()


def report(data: Path) -> str:
    hours = comparison(data / "reference" / "denver-2016.sfc")
    groups = {"All": hours, "Convective": hours[hours["length"] < 0], "Stable": hours[hours["length"] > 0]}
    rows = [
        (name, len(each), *(f"{share:.1%}" for share in agreement(each))) for name, each in groups.items()
    ]
    return (
        "## Against AERMET\n\nFrom wind, temperature, pressure and cloud alone. The aim is the same "
        "regime in 99% of hours, and u* within 2% in 95%.\n\n"
        + markdown(("Hours", "Count", "Same regime", "u* within 2%"), rows)
    )


if __name__ == "__main__":
    print_report(report, __doc__)
