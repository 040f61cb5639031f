"""A small transport model of a continent, with rain and deposition, for the twin experiments.

One well-mixed layer is carried by travelling waves on a westerly wind, diffuses, and is depleted by dry
deposition and by bands of rain. It is no forecast: it only has to give fields of a realistic shape. The
forward run and the backward runs are separate integrations, at twice the resolution of the fields they give.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

BEGINNING = np.datetime64("2017-09-23T00:00", "s")
HOUR = 3600.0
SOUTH, NORTH, WEST, EAST = 45.0, 70.0, 40.0, 80.0
CELL = 0.25
BIN_HOURS = 3
DEPTH = 1000.0  # m
DEPOSITION_VELOCITY = 0.002  # m/s
SCAVENGING = 2e-5  # 1/s, in the heaviest rain
DIFFUSION = 0.55  # cells each hour, as a standard deviation
METRES_PER_DEGREE = 111_195.0
WESTERLY = 2.0  # m/s
WAVES = 6
WAVE_SPEED = 3.5  # m/s

LATITUDES, LONGITUDES = np.mgrid[SOUTH + CELL / 2 : NORTH : CELL, WEST + CELL / 2 : EAST : CELL]
VOLUMES = DEPTH * (CELL * METRES_PER_DEGREE) ** 2 * np.cos(np.radians(LATITUDES))
KINDS = ("air", "dry", "wet")


@dataclass(frozen=True)
class Sample:
    """A station, and the hours since BEGINNING at which it starts and stops collecting."""

    latitude: float
    longitude: float
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Weather:
    """Waves as rows of (north and east wave number [1/degree], frequency [1/h], phase, speed [m/s])."""

    waves: np.ndarray
    rain_bands: np.ndarray

    @classmethod
    def random(cls, random: np.random.Generator) -> "Weather":
        return cls(_waves(random, WAVES), _waves(random, 3))

    def perturbed(self, random: np.random.Generator, share: float) -> "Weather":
        """The same weather with other waves added, whose wind is `share` of that of the first."""
        return Weather(np.vstack([self.waves, _waves(random, WAVES) * [1, 1, 1, 1, share]]), self.rain_bands)

    def wind(self, hour: float, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Degrees north and east each hour, from a stream function, so that air does not pile up."""
        north, east = np.zeros_like(latitude), np.full_like(latitude, WESTERLY)
        for up, across, frequency, phase, speed in self.waves:
            swing = speed * np.cos(up * latitude + across * longitude - frequency * hour + phase)
            size = np.hypot(up, across / np.cos(np.radians((SOUTH + NORTH) / 2)))
            north, east = north + swing * across / size, east - swing * up / size
        return np.array([north, east]) * HOUR / METRES_PER_DEGREE / np.cos(np.radians(latitude))

    def washout(self, hour: float) -> np.ndarray:
        """The scavenging coefficient [1/s]. It rains about a third of the time."""
        up, across, frequency, phase, _ = self.rain_bands.T[..., None, None]
        lift = np.cos(up * LATITUDES + across * LONGITUDES - 3 * frequency * hour + phase).sum(axis=0)
        return SCAVENGING * np.clip(lift - 0.5, 0, 1)


def run_forward(
    weather: Weather, source: tuple[float, float], amounts: np.ndarray, samples: list[Sample]
) -> dict[str, np.ndarray]:
    """What each sample collects [Bq/m³ or Bq/m²], by kind, of `amounts[hour]` [Bq] released at a point."""
    air, emitter = np.zeros((*VOLUMES.shape, 1)), _footprint(*source) / VOLUMES
    footprints = np.array([_footprint(sample.latitude, sample.longitude) for sample in samples])
    collected = np.zeros((len(KINDS), len(samples)))
    for hour in range(max(sample.end for sample in samples)):
        air = _carry(air, weather, hour, 1)
        added = emitter * (amounts[hour] if hour < amounts.size else 0)
        uptake = _uptake(weather, hour, samples, footprints)
        collected += np.tensordot(uptake, air[..., 0] + added / 2, axes=2)
        air[..., 0] += added
    return dict(zip(KINDS, collected, strict=True))


def run_backward(weather: Weather, samples: list[Sample]) -> dict[str, np.ndarray]:
    """Sensitivities [m⁻³ or m⁻²] by kind, as [sample, bin, latitude, longitude], on double-size cells."""
    hours, (rows, columns) = max(sample.end for sample in samples), VOLUMES.shape
    footprints = np.array([_footprint(sample.latitude, sample.longitude) for sample in samples])
    retro = np.zeros((rows, columns, len(KINDS) * len(samples)))
    fields = np.zeros((-(-hours // BIN_HOURS), rows // 2, columns // 2, retro.shape[2]))
    for hour in reversed(range(hours)):
        added = np.moveaxis(np.concatenate(_uptake(weather, hour, samples, footprints)) / VOLUMES, 0, -1)
        mean = (retro + added / 2).reshape(rows // 2, 2, columns // 2, 2, -1).mean(axis=(1, 3))
        fields[hour // BIN_HOURS] += mean / BIN_HOURS
        retro = _carry(retro + added, weather, hour, -1)
    return dict(zip(KINDS, np.split(np.moveaxis(fields, -1, 0), len(KINDS)), strict=True))


def _waves(random: np.random.Generator, count: int) -> np.ndarray:
    number, heading = 2 * np.pi / random.uniform(12, 35, count), random.uniform(0, 2 * np.pi, count)
    frequency, phase = 2 * np.pi / random.uniform(72, 192, count), random.uniform(0, 2 * np.pi, count)
    across = number * np.sin(heading) * np.cos(np.radians((SOUTH + NORTH) / 2))
    return np.column_stack([number * np.cos(heading), across, frequency, phase, np.full(count, WAVE_SPEED)])


def _uptake(weather: Weather, hour: int, samples: list[Sample], footprints: np.ndarray) -> np.ndarray:
    """What each sample gains in an hour from unit concentration in each cell, by kind."""
    windows = np.array([(sample.start, sample.end) for sample in samples]).T[..., None, None]
    active = footprints * ((windows[0] <= hour) & (hour < windows[1]))
    wet = weather.washout(hour) * DEPTH * HOUR
    return np.array([active / (windows[1] - windows[0]), active * DEPOSITION_VELOCITY * HOUR, active * wet])


def _carry(fields: np.ndarray, weather: Weather, hour: int, direction: int) -> np.ndarray:
    """Advect `fields[row, column, field]` an hour forwards (1) or backwards (−1); diffuse and deplete."""
    here = np.array([LATITUDES, LONGITUDES])
    halfway = here - direction * weather.wind(hour, *here) / 2
    upstream = here - direction * weather.wind(hour, *halfway)
    moved = (_interpolation(*upstream) @ fields.reshape(VOLUMES.size, -1)).reshape(fields.shape)
    survival = np.exp(-HOUR * (DEPOSITION_VELOCITY / DEPTH + weather.washout(hour)))
    spread = ndimage.gaussian_filter(moved, DIFFUSION, mode="constant", radius=1, axes=(0, 1))
    return spread * survival[..., None]


def _footprint(latitude: float, longitude: float) -> np.ndarray:
    return _interpolation(np.array([latitude]), np.array([longitude])).toarray().reshape(VOLUMES.shape)


def _interpolation(latitude: np.ndarray, longitude: np.ndarray) -> sparse.csr_array:
    """Bilinear weights [point, cell]. The air outside the domain is clean."""
    north, east = (latitude.ravel() - SOUTH) / CELL - 0.5, (longitude.ravel() - WEST) / CELL - 0.5
    row, column = np.floor(north) + np.c_[[0, 0, 1, 1]], np.floor(east) + np.c_[[0, 1, 0, 1]]
    weights = (1 - np.abs(north - row)) * (1 - np.abs(east - column))
    inside = (row >= 0) & (row < VOLUMES.shape[0]) & (column >= 0) & (column < VOLUMES.shape[1])
    cells = (row * VOLUMES.shape[1] + column)[inside].astype(int)
    return sparse.csr_array(
        (weights[inside], (np.nonzero(inside)[1], cells)), shape=(north.size, VOLUMES.size)
    )
