"""The drone's curtain: our rate, beside a mass balance that uses no dispersion model.

Usage: python -m validation.drone DATA
"""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod

import plume
from validation.tables import markdown, print_report

CELL = (3.0, 1.5)  # m across and up: the flight's passes are about this far apart
METHANE = 0.01604  # kg/mol


def mass_balance(folder: Path) -> tuple[float, float]:
    """The flux [kg/h] through the plane of the flight, and its distance [m] from the source.

    Enhancements above a minute's running median are averaged in cells, and carried by the mean wind with a
    log-linear profile. A cell that was not flown takes the values of those above and below it.
    """
    flight, weather = pd.read_csv(folder / "observations.csv"), pd.read_csv(folder / "weather.csv")
    source, settings = (
        pd.read_csv(folder / "sources.csv").iloc[0],
        tomllib.loads((folder / "case.toml").read_text()),
    )
    east, north = np.full(len(flight), source["longitude"]), np.full(len(flight), source["latitude"])
    bearing, _, distance = Geod(ellps="WGS84").inv(east, north, flight["longitude"], flight["latitude"])
    place = distance * np.exp(1j * np.radians(bearing))
    # The way out from the take-off point and back is no part of the curtain.
    in_curtain = distance > 0.75 * np.median(distance)
    flight, place = flight[in_curtain], place[in_curtain]
    along = np.exp(0.5j * np.angle(np.mean((place - place.mean()) ** 2)))  # the curtain's long axis
    direction = np.radians(weather["wind_direction [deg]"].to_numpy())
    wind = np.nanmean(weather["wind_speed [m/s]"].to_numpy() * np.exp(1j * direction))

    readings = flight["concentration [ppb]"]
    excess = (readings - readings.rolling(61, center=True, min_periods=1).median()) * 1e-9
    density = METHANE * weather["pressure [hPa]"].mean() * 100 / (8.314 * weather["temperature [K]"].mean())
    cells = (
        excess.groupby([flight["height [m]"] // CELL[1], np.real(place / along) // CELL[0]]).mean().unstack()
    )
    cells = cells.reindex(np.arange(cells.index.max() + 1)).interpolate(limit_direction="both")

    def shape(height: np.ndarray | float) -> np.ndarray:
        length = weather["obukhov_length [m]"].median()
        return np.log(height / settings["site"]["roughness_length"]) + 17 * (
            1 - np.exp(-0.29 * height / length)
        )

    heights = (cells.index.to_numpy() + 0.5) * CELL[1]
    through = abs(np.imag(wind / along)) * shape(heights) / shape(settings["weather"]["wind_height"])
    flux = density * (cells.sum(axis=1) @ through) * CELL[0] * CELL[1] * 3600
    return float(flux), float(abs(np.median(np.imag(place / along))))


def report(data: Path) -> str:
    folder = data / "field" / "drone"
    total, (flux, distance) = plume.invert(folder).summary["total"], mass_balance(folder)
    ours = f"{total['rate']:.2f} ({total['lower']:.2f} to {total['upper']:.2f})"
    rows = [("`plume invert`", ours), (f"Mass balance, {distance:.0f} m from the source", f"{flux:.2f}")]
    return "## A drone's curtain\n\n" + markdown(["Method", "Rate [kg/h]"], rows)


if __name__ == "__main__":
    print_report(report, __doc__)
