"""Give every source and sensor the elevation of its ground."""

from dataclasses import replace

import numpy as np

from plume.case import Case, Floats
from plume.io.log import Log
from plume.io.validation import list_names


def fill_elevations(case: Case, log: Log) -> Case:
    """Where some have an elevation, the others take the nearest one's. Where none has, the site is flat."""
    track = case.observations.track if case.observations else None
    places = [*case.sources, *case.sensors]
    points = np.array([(place.x, place.y, place.elevation) for place in places]).reshape(-1, 3)
    if track is not None:
        points = np.vstack([points, np.column_stack([track.x, track.y, track.elevation])])
    known = points[np.isfinite(points).all(axis=1)]
    lacking = np.isfinite(points[:, 0]) & np.isnan(points[:, 2])
    elevations = points[:, 2].copy()
    if len(known) and lacking.any():
        elevations[lacking] = _nearest(known, points[lacking, :2])
        names = [place.name for place, lacks in zip(places, lacking, strict=False) if lacks]
        who = list_names(names) if names else "a moving sensor"
        log.assumed.append(
            f"No elevation was given for {who}: assumed that of the nearest place that has one."
        )
    else:
        elevations[lacking] = 0.0
    own = np.nan_to_num(elevations[: len(places)]).tolist()
    sources = tuple(replace(place, elevation=value) for place, value in zip(case.sources, own, strict=False))
    sensors = tuple(replace(p, elevation=v) for p, v in zip(case.sensors, own[len(sources) :], strict=True))
    observations = case.observations
    if observations is not None and track is not None:
        ground = elevations[len(places) :]
        hills = np.where(np.isnan(track.hill_height), ground, track.hill_height)
        observations = replace(observations, track=replace(track, elevation=ground, hill_height=hills))
    return replace(case, sources=sources, sensors=sensors, observations=observations)


def _nearest(known: Floats, points: Floats) -> Floats:
    from scipy.spatial import KDTree

    return known[KDTree(known[:, :2]).query(points)[1], 2]
