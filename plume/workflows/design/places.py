"""Where leaks may be, and where sensors may go."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from plume.case import Case, Indices, Notes, Sensor, Source
from plume.errors import InputError
from plume.io.options import outline
from plume.workflows.cells import Cells, cell_sources, lay_cells, size_for
from plume.workflows.ground import ground_at
from plume.workflows.map.layout import choose_height, default_area

SETBACK = 30.0  # m from the sources to a fence that is not given
FENCE_PLACES = 120
USUAL_HEIGHT = 2.0  # m
STAND_INS = 25  # leaks that stand for an area with no listed source


def site_outline(
    case: Case, chosen: Indices, fence: shapely.Geometry | None, area: shapely.Geometry | None
) -> tuple[shapely.Geometry, Notes]:
    """The fence as given, or else the line around the area, or around the sources and fixed sensors."""
    if fence is not None or area is not None:
        return fence or area, Notes()
    shapes = [outline(source).buffer(SETBACK) for source in case.sources]
    fixed = [case.sensors[index] for index in chosen if not case.sensors[index].moving]
    shapes += [
        shapely.Point(place[:2]) for each in fixed for place in ((each.x, each.y), each.far_end) if place
    ]
    hull = shapely.GeometryCollection(shapes).convex_hull
    if hull.area >= 1.0:
        sentence = (
            f"The site's outline runs round the fixed sensors, and at least {SETBACK:g} m from the sources. "
            "Give yours with --fence."
        )
        return hull, Notes(assumed=(sentence,))
    if case.observations is None:
        raise InputError(
            "design needs to know where leaks may be. Add sources.csv, or give --area or --fence."
        )
    return default_area(case, np.arange(len(case.observations)))


def leak_grid(case: Case, area: shapely.Geometry, size: float) -> tuple[Cells, list[Source], Notes]:
    """A small leak at the centre of each cell."""
    cells, height = lay_cells(area, size), choose_height(case, None)[0]
    parts, _, ground_notes = cell_sources(case, cells, height)
    leaks = [replace(each, name=f"Leak at {each.x:.0f}, {each.y:.0f}", sigma_y0=0.0) for each in parts[0][0]]
    return cells, leaks, Notes(assumed=(f"Leaks on the coverage map are {height:g} m up.",)) + ground_notes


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


def along_fence(fence: shapely.Geometry, height: float, wanted: int) -> list[Sensor]:
    """Evenly spaced places, in a number that `wanted` divides."""
    count = wanted * max(FENCE_PLACES // wanted, 2)
    points = shapely.line_interpolate_point(fence.boundary, np.arange(count) / count, normalized=True)
    return [Sensor("", x, y, height, elevation=np.nan) for x, y in shapely.get_coordinates(points).tolist()]


def on_ground(case: Case, places: Sequence[Sensor]) -> tuple[list[Sensor], Notes]:
    """Fill in the elevations that were not given."""
    ground, notes = ground_at(case, *np.array([(place.x, place.y) for place in places]).T)
    pairs = zip(places, ground.tolist(), strict=True)
    return [replace(each, elevation=z) if np.isnan(each.elevation) else each for each, z in pairs], notes
