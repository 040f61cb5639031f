"""Where leaks may be, and where sensors may go."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from plume.analysis.cells import Cells, lay_cells, size_for
from plume.analysis.ground import ground_at
from plume.analysis.map.layout import choose_height, default_area
from plume.case import Case, Indices, Notes, Sensor, Source
from plume.errors import InputError
from plume.io.site import outline

SETBACK = 30.0  # m from the sources to a fence that is not given
FENCE_PLACES = 120
USUAL_HEIGHT = 2.0  # m
MAST_HEIGHTS = (5.0, 10.0, 20.0)  # m, which are tried as well
STAND_INS = 25  # leaks that stand for an area with no listed source


def site_outline(
    case: Case, chosen: Indices, fence: shapely.Geometry | None
) -> tuple[shapely.Geometry, Notes]:
    """What the fence encloses, or else the convex area that holds it, the sources and the fixed sensors."""
    if fence is not None and (enclosed := fence if fence.area else shapely.build_area(fence)).area:
        return enclosed, Notes()
    shapes = [fence, *(outline(source).buffer(SETBACK) for source in case.sources)]
    fixed = [case.sensors[index] for index in chosen if not case.sensors[index].moving]
    shapes += [
        shapely.Point(place[:2]) for each in fixed for place in ((each.x, each.y), each.far_end) if place
    ]
    hull = shapely.geometrycollections(shapes).convex_hull
    if hull.area >= 1.0:
        held, option = ("the fence and ", "--area") if fence else ("", "--fence")
        sentence = (
            f"The site's outline runs round {held}the fixed sensors, and at least {SETBACK:g} m from the "
            f"sources. Give yours with {option}."
        )
        return hull, Notes(assumed=(sentence,))
    if case.observations is None:
        raise InputError(
            "design needs to know where leaks may be. Add sources.csv, or give --area, or a closed --fence."
        )
    return default_area(case, np.arange(len(case.observations)))


def leak_grid(case: Case, area: shapely.Geometry, size: float) -> tuple[Cells, list[Source], Notes]:
    """A small leak at the centre of each cell."""
    cells, height = lay_cells(area, size), choose_height(case, None)[0]
    ground = ground_at(case, *cells.centroids.T)
    rows = zip(cells.centroids.tolist(), ground.elevation.tolist(), strict=True)
    leaks = [Source(f"Leak at {x:.0f}, {y:.0f}", x, y, height, z) for (x, y), z in rows]
    return cells, leaks, Notes(assumed=(f"Leaks on the coverage map are {height:g} m up.",)) + ground.notes


def leaks_to_cover(case: Case, area: shapely.Geometry) -> tuple[Sequence[Source], Notes]:
    if case.sources:
        return case.sources, Notes()
    leaks = leak_grid(case, area, size_for(area, STAND_INS))[1]
    sentence = f"No source is listed, so {len(leaks)} leaks spread over the area stand in for them."
    return leaks, Notes(assumed=(sentence,))


def sensor_height(case: Case, chosen: Indices) -> float:
    """The median height of the fixed sensors."""
    heights = [case.sensors[index].height for index in chosen if not case.sensors[index].moving]
    return float(np.median(heights or [USUAL_HEIGHT]))


def at_height(sensors: Sequence[Sensor], height: float) -> list[Sensor]:
    return [replace(sensor, height=height) for sensor in sensors]


def along_fence(fence: shapely.Geometry, height: float, wanted: int) -> list[Sensor]:
    """Evenly spaced places on a line or round a polygon, in a number that `wanted` divides."""
    count, line = wanted * max(FENCE_PLACES // wanted, 2), fence.boundary if fence.area else fence
    shares = np.linspace(0.0, 1.0, count, endpoint=not line.boundary.is_empty)
    points = shapely.line_interpolate_point(line, shares, normalized=True)
    return [Sensor("", x, y, height, elevation=np.nan) for x, y in shapely.get_coordinates(points).tolist()]


def on_ground(case: Case, places: Sequence[Sensor]) -> tuple[list[Sensor], Notes]:
    """Fill in the elevations and hill heights that were not given."""
    ground, placed = ground_at(case, *np.array([(place.x, place.y) for place in places]).T), []
    for place, z, hill in zip(places, ground.elevation.tolist(), ground.hill_height.tolist(), strict=True):
        elevation = z if np.isnan(place.elevation) else place.elevation
        hill_height = max(hill, elevation) if place.hill_height is None else place.hill_height
        placed.append(replace(place, elevation=elevation, hill_height=hill_height))
    return placed, ground.notes
