"""The sun's path and the surface energy balance. Arguments are arrays with a value for each interval."""

from dataclasses import dataclass

import numpy as np

from plume.case import Floats

# The sun's path over a site.


DAY = 86400.0
STEPS_PER_DAY = 96  # Interpolating between these is good to 0.03° near the horizon.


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
    """Follow the sun through each mean solar day that holds one of these times.

    Positions are those of `pvlib.solarposition.ephemeris`, without refraction.

    Parameters
    ----------
    seconds
        Times [s] since 1970 in UTC.
    latitude, longitude
        Degrees north and east.

    Returns
    -------
    SunPath
        The sun's elevation every quarter of an hour.
    """
    import pandas as pd
    from pvlib.solarposition import ephemeris

    ahead = longitude / 360.0 * DAY
    days = np.unique(np.floor((seconds + ahead) / DAY))
    grid = (days[:, None] + np.linspace(0.0, 1.0, STEPS_PER_DAY + 1)) * DAY - round(ahead)
    times = pd.to_datetime(np.round(grid.ravel()).astype(np.int64), unit="s", utc=True)
    return SunPath(grid, ephemeris(times, latitude, longitude)["elevation"].to_numpy().reshape(grid.shape))


# The surface energy balance of Holtslag and van Ulden (1983), as AERMET applies it.


STEFAN_BOLTZMANN = 5.67e-8  # W/(m² K⁴)


def cloud_transmission(cloud_cover: Floats) -> Floats:
    """The share of clear-sky sunshine that reaches the ground.

        τ = 1 − 0.75·n^3.4

    Parameters
    ----------
    cloud_cover
        n, from 0 to 1.

    Returns
    -------
    Floats
        τ, from 1 to 0.25.

    References
    ----------
    .. [1] Holtslag and van Ulden (1983).
    """
    return 1.0 - 0.75 * cloud_cover**3.4


def insolation(sun_elevation: Floats, cloud_cover: Floats) -> Floats:
    """Solar radiation on level ground.

        R = (990·sin φ − 30)·(1 − 0.75·n^3.4)

    Parameters
    ----------
    sun_elevation
        φ [degrees].
    cloud_cover
        n, from 0 to 1.

    Returns
    -------
    Floats
        R [W/m²], which is zero for φ ≤ 1.74°.

    References
    ----------
    .. [1] Holtslag and van Ulden (1983).
    """
    clear_sky = 990.0 * np.sin(np.radians(sun_elevation)) - 30.0
    return np.maximum(clear_sky, 0.0) * cloud_transmission(cloud_cover)


def surface_albedo(sun_elevation: Floats, noon_albedo: Floats) -> Floats:
    """The share of sunshine reflected, which grows as the sun sinks.

        r = r′ + (1 − r′)·exp(−0.1·φ − 0.5·(1 − r′)²)

    A sun below the horizon counts as on it.

    Parameters
    ----------
    sun_elevation
        φ [degrees].
    noon_albedo
        r′, from 0 to under 1.

    Returns
    -------
    Floats
        r, between r′ and 1.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 3.
    """
    absorbed = 1.0 - noon_albedo
    return noon_albedo + absorbed * np.exp(-0.1 * np.maximum(sun_elevation, 0.0) - 0.5 * absorbed**2)


def longwave_balance(temperature: Floats, cloud_cover: Floats) -> Floats:
    """Radiation from the sky and the clouds, less that from the ground.

        Rl = 5.31e-13·T⁶ − σ·T⁴ + 60·n

    σ is the Stefan-Boltzmann constant. The ground is taken to be at the air's temperature.

    Parameters
    ----------
    temperature
        T [K], of the air.
    cloud_cover
        n, from 0 to 1.

    Returns
    -------
    Floats
        Rl [W/m²], positive downward.

    References
    ----------
    .. [1] Holtslag and van Ulden (1983).
    """
    return 5.31e-13 * temperature**6 - STEFAN_BOLTZMANN * temperature**4 + 60.0 * cloud_cover


def net_radiation(
    sun_elevation: Floats, temperature: Floats, cloud_cover: Floats, noon_albedo: Floats
) -> Floats:
    """Net radiation at the ground, over land.

        Rn = [(1 − r)·R + Rl]/1.12

    r is `surface_albedo`, R `insolation` and Rl `longwave_balance`.

    Parameters
    ----------
    sun_elevation
        φ [degrees].
    temperature
        T [K], of the air.
    cloud_cover
        n, from 0 to 1.
    noon_albedo
        r′, from 0 to under 1.

    Returns
    -------
    Floats
        Rn [W/m²], positive downward.

    References
    ----------
    .. [1] Holtslag and van Ulden (1983).
    .. [2] Cimorelli et al. (2004), EPA-454/R-03-004, section 3.
    """
    absorbed = (1.0 - surface_albedo(sun_elevation, noon_albedo)) * insolation(sun_elevation, cloud_cover)
    return (absorbed + longwave_balance(temperature, cloud_cover)) / 1.12


def sensible_heat_flux(radiation: Floats, bowen_ratio: Floats) -> Floats:
    """The sensible heat flux by day, from the surface energy balance.

        H = 0.9·Rn/(1 + 1/B)

    Parameters
    ----------
    radiation
        Rn > 0 [W/m²], the net radiation. A tenth of it goes into the soil.
    bowen_ratio
        B > 0, the sensible heat flux over the latent.

    Returns
    -------
    Floats
        H [W/m²], positive upward.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 3.
    """
    return 0.9 * radiation / (1.0 + 1.0 / bowen_ratio)


def critical_elevation(
    sun_elevation: Floats, temperature: Floats, cloud_cover: Floats, noon_albedo: Floats
) -> Floats:
    """The sun's elevation at which net radiation would be zero, with the albedo held at its present value.

        sin φc = [max(−Rl, 0)/((1 − r)·τ) + 30]/990

    Rl is `longwave_balance`, r `surface_albedo` and τ `cloud_transmission`.

    Parameters
    ----------
    sun_elevation
        φ [degrees].
    temperature
        T [K], of the air.
    cloud_cover
        n, from 0 to 1.
    noon_albedo
        r′, from 0 to under 1.

    Returns
    -------
    Floats
        φc [degrees], from 1.74 to 90.

    References
    ----------
    .. [1] Cimorelli et al. (2004), EPA-454/R-03-004, section 3.
    """
    needed = -longwave_balance(temperature, cloud_cover) / (1.0 - surface_albedo(sun_elevation, noon_albedo))
    sine = (np.maximum(needed, 0.0) / cloud_transmission(cloud_cover) + 30.0) / 990.0
    return np.degrees(np.arcsin(np.minimum(sine, 1.0)))
