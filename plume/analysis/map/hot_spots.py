"""Gather a map's cells into hot spots, which the data fixes far better than it does any one cell."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from inversion.priors.gridded import Map
from plume.analysis.cells import Cells
from plume.analysis.problem import KG_PER_HOUR
from plume.case import Floats, Indices, Mask

LEAST_SHARE = 0.05  # of the total
LEAST_CONTRAST = 2.0  # of a peak's flux with the mean, so that a ripple on an even seep is no hot spot
CORE_SHARE = 0.9


@dataclass(frozen=True)
class HotSpot:
    """Its centre is within `radius` of `x` and `y` [m], and `area` [m²] holds nine tenths of its gas.

    `scatter` [m] is how far the centre moves between the map's replicates. Rates are in kg/s.
    """

    x: float
    y: float
    area: float
    scatter: float
    rate: float
    lower: float
    upper: float
    radius: float = np.nan
    status: str = "ambiguous"


def find_hot_spots(cells: Cells, seen: Mask, found: Map) -> list[HotSpot]:
    """Each peak of the flux with the cells on its slopes, largest first. They have no radius yet."""
    if found.total.status != "detected":
        return []
    rates = np.zeros(len(cells))
    rates[seen] = found.rates
    # Neighbours that stand in for each other should make one peak, and a finer grid has more of them.
    blur = 0.5 + np.sqrt(len(cells)) / 80.0  # cells
    blurred = ndimage.gaussian_filter(cells.raster(rates, 0.0), blur, mode="constant")
    peaks = _climb(blurred)[cells.row, cells.column][seen]
    areas, places = cells.areas[seen], cells.centroids[seen]
    hot = found.rates / areas >= LEAST_CONTRAST * rates.sum() / areas.sum()
    large = np.bincount(peaks, found.rates) >= LEAST_SHARE * rates.sum()
    spots = [_gather(found, peaks == peak, places, areas) for peak in np.unique(peaks[hot & large[peaks]])]
    return sorted(spots, key=lambda spot: -spot.rate)


def _gather(found: Map, members: Mask, places: Floats, areas: Floats) -> HotSpot:
    rates, replicates = found.rates * members, found.replicates * members
    order = np.argsort(-rates, kind="stable")
    core = order[: np.searchsorted(np.cumsum(rates[order]), CORE_SHARE * rates.sum()) + 1]
    # Squared weights keep a faint skirt from dragging the centre off the peak.
    centre = np.average(places[core], axis=0, weights=rates[core] ** 2)
    sums = replicates.sum(axis=1)
    centres = replicates[sums > 0] @ places / sums[sums > 0, None]
    scatter = np.sqrt(np.average(np.sum((centres - centre) ** 2, axis=1), weights=sums[sums > 0]))
    rate, lower, upper = (KG_PER_HOUR * float(end[0]) for end in found.sums(sums[:, None]))
    x, y = centre.tolist()
    return HotSpot(x, y, float(areas[core].sum()), float(scatter), rate, lower, upper)


def _climb(values: Floats) -> Indices:
    """For each entry, the flat index of the peak that the steepest way up leads to."""
    order = np.argsort(values, axis=None, kind="stable")
    uphill = order[ndimage.maximum_filter(np.argsort(order).reshape(values.shape), 3).ravel()]
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    return uphill.reshape(values.shape)
