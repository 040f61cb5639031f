"""What a source's posterior samples say: its place, a radius, and a map."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from inversion.priors.points import Cloud
from plume.analysis.locate.region import Region
from plume.case import Floats
from plume.dispersion.atmosphere import INITIAL_WIDTH

RADIUS_PROBABILITY = 0.9
MAP_CELLS = 41
MAP_PROBABILITY = 0.999


@dataclass(frozen=True, eq=False)
class Chart:
    """The `probability` [x, y] of square cells of side `cell` [m], centred on `x` and `y`."""

    x: Floats
    y: Floats
    cell: float
    probability: Floats


@dataclass(frozen=True, eq=False)
class Place:
    """The `point` (x, y and height [m]) to report, and the `radius` that holds the source.

    `length` and `width` [m] span the probable places, along and across their `bearing` [degrees]. `rate`
    [kg/h] is the search's own there, and `rate_factors` are draws of the rate at other places over that.
    """

    point: Floats
    radius: float
    length: float
    width: float
    bearing: float
    rate: float
    rate_factors: Floats
    chart: Chart


def describe_place(cloud: Cloud, region: Region) -> Place:
    """The place is the probable sample nearest to their geometric median, which may lie off a bent ridge."""
    places, random = region.at(cloud.places), np.random.default_rng(0)
    drawn = random.choice(len(places), 2000, p=cloud.weights)
    distances = np.linalg.norm(places[drawn[:200], None] - places[drawn[:400]], axis=2)
    central = drawn[distances.mean(axis=1).argmin()]
    # The sensors see where a plume starts, and the leak lies somewhere within the plume's initial width.
    samples = places[drawn, :2] + random.normal(0.0, INITIAL_WIDTH, (len(drawn), 2))
    offsets = samples - places[central, :2]
    radius = float(np.quantile(np.linalg.norm(offsets, axis=1), RADIUS_PROBABILITY))
    within = offsets[np.linalg.norm(offsets, axis=1) <= radius]
    axes = np.linalg.eigh(within.T @ within)[1]
    width, length = np.ptp(np.quantile(offsets @ axes, [0.05, 0.95], axis=0), axis=0).tolist()
    bearing, rate = float(np.degrees(np.arctan2(*axes[:, 1])) % 180.0), float(cloud.rates[central])
    return Place(
        places[central],
        radius,
        length,
        width,
        bearing,
        rate,
        cloud.rates[drawn] / rate,
        _chart(samples, width),
    )


def _chart(samples: Floats, width: float) -> Chart:
    """The samples' histogram, smoothed enough to hide the single samples."""
    smoothing = width / 12.0
    low, high = np.quantile(samples, [1.0 - MAP_PROBABILITY, MAP_PROBABILITY], axis=0)
    cell = (float(np.max(high - low)) + 6.0 * smoothing) / MAP_CELLS
    edges = (low + high)[:, None] / 2.0 + cell * (np.arange(MAP_CELLS + 1) - MAP_CELLS / 2.0)
    counts = ndimage.gaussian_filter(
        np.histogramdd(samples, list(edges))[0], smoothing / cell, mode="constant"
    )
    x, y = edges[:, :-1] + cell / 2.0
    return Chart(x, y, cell, counts / counts.sum())
