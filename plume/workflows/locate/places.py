"""What a source's posterior samples say: its place, a radius, and a map."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from plume.case import Floats
from plume.workflows.locate.posterior import Cloud

RADIUS_PROBABILITY = 0.9
# The fit cannot show the model's own bias. To allow for it the samples are spread this much further from
# their median, and blurred by this standard deviation [m]. `python -m validation.locations` checks the radii.
STRETCH = 1.3
BLUR = 2.0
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
    """The median x, y and height [m], and the `radius` that holds the source.

    `length` and `width` [m] span the probable places, along and across their `bearing` [degrees].
    `rate_spread` is the standard deviation of the log rate over them.
    """

    point: Floats
    radius: float
    length: float
    width: float
    bearing: float
    rate_spread: float
    chart: Chart


def describe_place(cloud: Cloud) -> Place:
    weights = cloud.weights
    point = _median(cloud)
    stretched = point + STRETCH * (cloud.places - point)
    cloud = replace(cloud, places=np.clip(stretched, cloud.places.min(axis=0), cloud.places.max(axis=0)))
    offsets = cloud.places[:, :2] - point[:2]
    distances = np.linalg.norm(offsets, axis=1)
    blur = BLUR * np.sqrt(-2.0 * np.log(1.0 - RADIUS_PROBABILITY))
    radius = float(np.hypot(_quantile(distances, RADIUS_PROBABILITY, weights), blur))
    axes = np.linalg.eigh((offsets.T * weights * (distances <= radius)) @ offsets)[1]
    width, length = np.ptp(_quantile(offsets @ axes, [0.05, 0.95], weights), axis=0).tolist()
    bearing = float(np.degrees(np.arctan2(*axes[:, 1])) % 180.0)
    spread = float(np.ptp(_quantile(cloud.log_rates, [0.16, 0.84], weights))) / 2.0
    return Place(point, radius, length, width, bearing, spread, _chart(cloud, width))


def _quantile(values: Floats, share: float | list[float], weights: Floats) -> Floats:
    return np.quantile(values, share, axis=0, weights=weights, method="inverted_cdf")


def _median(cloud: Cloud) -> Floats:
    """The geometric median, by Weiszfeld's steps, and the median height of the samples around it."""
    point, pull = np.zeros(2), cloud.weights
    for _ in range(30):
        point = np.average(cloud.places[:, :2], axis=0, weights=pull)
        pull = cloud.weights / np.hypot(np.linalg.norm(cloud.places[:, :2] - point, axis=1), BLUR)
    return np.append(point, _quantile(cloud.places[:, 2], 0.5, pull))


def _chart(cloud: Cloud, width: float) -> Chart:
    """The samples' histogram, smoothed enough to hide the single samples."""
    smoothing = float(np.hypot(BLUR, width / 12.0))
    low, high = _quantile(cloud.places[:, :2], [1.0 - MAP_PROBABILITY, MAP_PROBABILITY], cloud.weights)
    cell = (float(np.max(high - low)) + 6.0 * smoothing) / MAP_CELLS
    edges = (low + high)[:, None] / 2.0 + cell * (np.arange(MAP_CELLS + 1) - MAP_CELLS / 2.0)
    counts = np.histogramdd(cloud.places[:, :2], list(edges), weights=cloud.weights)[0]
    counts = ndimage.gaussian_filter(counts, smoothing / cell, mode="constant")
    x, y = edges[:, :-1] + cell / 2.0
    return Chart(x, y, cell, counts / counts.sum())
