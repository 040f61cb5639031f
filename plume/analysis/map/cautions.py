"""Plain words for when a map is weak, and for what would make it stronger."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import shapely

from inversion.priors.gridded import Map
from plume.analysis.cells import Cells
from plume.analysis.map.hot_spots import HotSpot
from plume.analysis.map.radii import widest_radius
from plume.analysis.weakness import NARROW_WIND, POOR_CORRELATION
from plume.case import Mask

EDGE_SHARE = 0.25
UNSEEN = "No reading in the window was made downwind of the area. Check --area, the window and the wind."


def cautions(
    cells: Cells, seen: Mask, found: Map, spots: Sequence[HotSpot], diagnostics: Mapping[str, Any]
) -> Iterator[str]:
    if (spread := diagnostics["wind_spread_degrees"]) < NARROW_WIND:
        yield (
            f"The wind kept to a narrow range of directions (±{spread:.0f}°), so a small source nearby, a "
            "large one far off and a sensor's offset look alike. Readings in another wind would help."
        )
    if found.total.status != "detected":
        return
    if (correlation := diagnostics["correlation"]) is not None and correlation < POOR_CORRELATION:
        yield (
            f"The fit is poor: modelled and observed enhancements correlate at {correlation:.2f}. Check the "
            "wind vane, the clocks and --height, and whether the emission changed in the window."
        )
    if found.shape.skill <= 0:
        yield "The map does not predict readings that it was not fitted to, so do not trust its detail."
    if vague := sum(spot.radius > widest_radius(cells) for spot in spots):
        yield (
            f"The readings cannot place {vague} of the hot spots to within {widest_radius(cells):,.0f} m: "
            "see their radius. Readings nearer the area, or in other winds, would help."
        )
    edge = shapely.dwithin(cells.shapes[seen], cells.area.boundary, cells.size / 2)
    if (share := found.rates[edge].sum() / found.total.rate) > max(EDGE_SHARE, 2.0 * edge.mean()):
        yield (
            f"{share:.0%} of the emission lies along the area's edge, so some may come from beyond it. "
            "Try a larger --area."
        )
