"""The sun's path over a site."""

from dataclasses import dataclass

import numpy as np

from plume.case import Floats, Times

DAY = 86400.0
STEPS_PER_DAY = 96  # Interpolating between these is good to 0.03° near the horizon.


def epoch_seconds(times: Times) -> Floats:
    return (times - np.datetime64(0, "ns")) / np.timedelta64(1, "s")


@dataclass(frozen=True, eq=False)
class SunPath:
    """The sun's `elevation` [degrees] at epoch `seconds`, both [day, step], from midnight to midnight."""

    seconds: Floats
    elevation: Floats

    def elevation_at(self, seconds: Floats) -> Floats:
        sine = np.interp(seconds, self.seconds.ravel(), np.sin(np.radians(self.elevation)).ravel())
        return np.degrees(np.arcsin(sine))

    def midnight_before(self, seconds: Floats) -> Floats:
        midnights = self.seconds[:, 0]
        return midnights[np.maximum(np.searchsorted(midnights, seconds, side="right") - 1, 0)]


def sun_path(seconds: Floats, latitude: float, longitude: float) -> SunPath:
    """Follow the sun, without refraction, through each mean solar day that holds one of these times."""
    import pandas as pd
    from pvlib.solarposition import ephemeris

    ahead = longitude / 360.0 * DAY
    days = np.unique(np.floor((seconds + ahead) / DAY))
    grid = (days[:, None] + np.linspace(0.0, 1.0, STEPS_PER_DAY + 1)) * DAY - round(ahead)
    times = pd.to_datetime(np.round(grid.ravel()).astype(np.int64), unit="s", utc=True)
    return SunPath(grid, ephemeris(times, latitude, longitude)["elevation"].to_numpy().reshape(grid.shape))
