"""Gather a map's cells into hot spots, which the data fixes far better than it does any one cell."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from inversion.mapping.estimate import Map
from plume.case import Floats, Indices, Mask
from plume.workflows.cells import Cells
from plume.workflows.problem import KG_PER_HOUR

LEAST_SHARE = 0.05  # of the total
BLUR = 1.0  # cells, so that neighbours which stand in for each other make one peak


@dataclass(frozen=True)
class HotSpot:
    """`x` and `y` [m] are its centre, and `area` [m²] holds nine tenths of its gas. Rates are in kg/s."""

    x: float
    y: float
    area: float
    rate: float
    lower: float
    upper: float


def find_hot_spots(cells: Cells, seen: Mask, found: Map) -> list[HotSpot]:
    """Each peak of the flux with the cells on its slopes, largest first."""
    if found.total.status != "detected":
        return []
    rates = np.zeros(len(cells))
    rates[seen] = found.rates
    areas = shapely.area(cells.shapes)
    flux = ndimage.gaussian_filter(cells.raster(rates, 0.0), BLUR, mode="constant")
    peaks = _climb(flux)[cells.row, cells.column]
    spots = []
    for peak in np.flatnonzero(np.bincount(peaks, rates) >= LEAST_SHARE * rates.sum()):
        own = rates * (peaks == peak)
        order = np.argsort(-own, kind="stable")
        core = order[: np.searchsorted(np.cumsum(own[order]), 0.9 * own.sum()) + 1]
        # Squared weights keep a faint skirt from dragging the centre off the peak.
        centre = np.average(shapely.get_coordinates(shapely.centroid(cells.shapes[core])), 0, own[core] ** 2)
        ends = found.sums(found.replicates[:, (peaks == peak)[seen]].sum(axis=1, keepdims=True))
        values = (*centre, areas[core].sum(), *(KG_PER_HOUR * end[0] for end in ends))
        spots.append(HotSpot(*map(float, values)))
    return sorted(spots, key=lambda spot: -spot.rate)


def _climb(values: Floats) -> Indices:
    """For each entry, the flat index of the peak that the steepest way up leads to."""
    order = np.argsort(values, axis=None, kind="stable")
    uphill = order[ndimage.maximum_filter(np.argsort(order).reshape(values.shape), 3).ravel()]
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    return uphill.reshape(values.shape)
