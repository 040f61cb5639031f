"""What a source's posterior samples say: its place, a radius, and a map."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from plume.case import Floats
from plume.workflows.locate import constants
from plume.workflows.locate.posterior import Cloud

RADIUS_PROBABILITY = 0.9
GOOD_FIT = 8.0  # A place fits if its cost is within this of the least.
PLACES_TRIED = 100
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

    `length` and `width` [m] span the probable places, along and across their `bearing` [degrees].
    `rate` [kg/h] is the search's own, and `rate_doubt` the standard deviations of its log, below and above.
    """

    point: Floats
    radius: float
    length: float
    width: float
    bearing: float
    rate: float
    rate_doubt: Floats
    chart: Chart


def describe_place(cloud: Cloud) -> Place:
    weights = cloud.weights
    point = _fitting_near(cloud, _median(cloud))
    stretched = point + constants.STRETCH * (cloud.places - point)
    cloud = replace(cloud, places=np.clip(stretched, cloud.places.min(axis=0), cloud.places.max(axis=0)))
    offsets = cloud.places[:, :2] - point[:2]
    distances = np.linalg.norm(offsets, axis=1)
    blur = constants.BLUR * np.sqrt(-2.0 * np.log(1.0 - RADIUS_PROBABILITY))
    radius = float(np.hypot(_quantile(distances, RADIUS_PROBABILITY, weights), blur))
    axes = np.linalg.eigh((offsets.T * weights * (distances <= radius)) @ offsets)[1]
    width, length = np.ptp(_quantile(offsets @ axes, [0.05, 0.95], weights), axis=0).tolist()
    bearing = float(np.degrees(np.arctan2(*axes[:, 1])) % 180.0)
    return Place(point, radius, length, width, bearing, *_rate_at(cloud, point), _chart(cloud, width))


def _quantile(values: Floats, share: float | list[float], weights: Floats) -> Floats:
    return np.quantile(values, share, axis=0, weights=weights, method="inverted_cdf")


def _median(cloud: Cloud) -> Floats:
    """The geometric median, by Weiszfeld's steps, and the median height of the samples around it."""
    point, pull = np.zeros(2), cloud.weights
    for _ in range(30):
        point = np.average(cloud.places[:, :2], axis=0, weights=pull)
        pull = cloud.weights / np.hypot(np.linalg.norm(cloud.places[:, :2] - point, axis=1), constants.BLUR)
    return np.append(point, _quantile(cloud.places[:, 2], 0.5, pull))


def _fitting_near(cloud: Cloud, median: Floats) -> Floats:
    """The median, or the nearest place that fits: that of a bent or parted cloud may lie outside it."""
    drawn = np.searchsorted(np.cumsum(cloud.weights), (np.arange(PLACES_TRIED) + 0.5) / PLACES_TRIED)
    places = np.vstack([median, cloud.places[np.unique(drawn)]])
    costs = cloud.fit(places)[0]
    places = places[costs <= costs.min() + GOOD_FIT]
    return places[np.argmin(np.linalg.norm(places - median, axis=1))]


def _rate_at(cloud: Cloud, point: Floats) -> tuple[float, Floats]:
    """The rate and its doubt, over the probable places and at a lower height.

    A plume that is deeper than the model's looks like that of a higher and larger source.
    """
    deviations = special.ndtri(0.95)
    here, lower = cloud.fit(point - np.outer([0.0, deviations], [0.0, 0.0, constants.BLUR]))[1]
    ranges = np.array([_quantile(cloud.log_rates, [0.05, 0.95], cloud.weights), [lower, lower]])
    beyond = np.maximum((ranges - here) * [-1.0, 1.0], 0.0)
    return float(np.exp(here)), np.linalg.norm(beyond, axis=0) / deviations


def _chart(cloud: Cloud, width: float) -> Chart:
    """The samples' histogram, smoothed enough to hide the single samples."""
    smoothing = float(np.hypot(constants.BLUR, width / 12.0))
    low, high = _quantile(cloud.places[:, :2], [1.0 - MAP_PROBABILITY, MAP_PROBABILITY], cloud.weights)
    cell = (float(np.max(high - low)) + 6.0 * smoothing) / MAP_CELLS
    edges = (low + high)[:, None] / 2.0 + cell * (np.arange(MAP_CELLS + 1) - MAP_CELLS / 2.0)
    counts = np.histogramdd(cloud.places[:, :2], list(edges), weights=cloud.weights)[0]
    counts = ndimage.gaussian_filter(counts, smoothing / cell, mode="constant")
    x, y = edges[:, :-1] + cell / 2.0
    return Chart(x, y, cell, counts / counts.sum())
