"""Give every source and sensor the elevation of its ground, and every sensor its hill height."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from plume.case import Case, Floats
from plume.errors import InputError
from plume.io.log import Log
from plume.io.places.terrain import sample_terrain
from plume.io.tables.files import record_checksum
from plume.io.validation import list_names

DISAGREEMENT = 30.0  # m: more than the error of any usual elevation model


def fill_ground(case: Case, terrain: Path | None, log: Log) -> Case:
    """Given values stand. The rest come from the terrain, or else from the nearest place that has one."""
    observations, count = case.observations, len(case.sources)
    track = observations.track if observations else None
    rows = [(s.x, s.y, s.elevation, np.nan) for s in case.sources]
    for s in case.sensors:  # an open path stands at its middle
        far = s.far_end or (s.x, s.y)
        hill = np.nan if s.hill_height is None else s.hill_height
        rows.append(((s.x + far[0]) / 2, (s.y + far[1]) / 2, s.elevation, hill))
    points = np.array(rows).reshape(-1, 4).T
    if track is not None:
        points = np.hstack([points, [track.x, track.y, track.elevation, track.hill_height]])
    names = [source.name for source in case.sources] + [sensor.name for sensor in case.sensors]
    if terrain is not None:
        record_checksum(terrain, log.inputs)
        case = replace(case, terrain=terrain.resolve())
    if terrain is not None and np.isfinite(points[0]).any():
        _from_terrain(points, names, case, terrain, log)
        if case.site.elevation is None:
            case = replace(case, site=replace(case.site, elevation=float(np.nanmedian(points[2]))))
    _from_neighbours(points, names, log)
    elevations, hills = np.nan_to_num(points[2, : len(names)]).tolist(), points[3, : len(names)].tolist()
    sources = tuple(replace(s, elevation=value) for s, value in zip(case.sources, elevations, strict=False))
    sensors = tuple(
        replace(sensor, elevation=value, hill_height=None if np.isnan(hill) else hill)
        for sensor, value, hill in zip(case.sensors, elevations[count:], hills[count:], strict=True)
    )
    if observations is not None and track is not None:
        ground, tops = points[2:, len(names) :].copy()
        tops[np.isnan(tops)] = ground[np.isnan(tops)]
        track = replace(track, elevation=ground, hill_height=tops)
        observations = replace(observations, track=track)
    return replace(case, sources=sources, sensors=sensors, observations=observations)


def _who(names: list[str], chosen: np.ndarray) -> str:
    listed = [name for name, is_chosen in zip(names, chosen, strict=False) if is_chosen]
    return list_names(listed) if listed else "a moving sensor"


def _from_terrain(points: Floats, names: list[str], case: Case, path: Path, log: Log) -> None:
    """Fill the last two rows of `points`, whose rows are x, y, elevation and hill height."""
    placed = np.isfinite(points[0])
    ground, hills = np.full((2, len(placed)), np.nan)
    ground[placed], hills[placed] = sample_terrain(path, case.site, points[0, placed], points[1, placed])
    if (beyond := placed & np.isnan(ground) & np.isnan(points[2])).any():
        raise InputError(
            f"{path} has no elevation at {_who(names, beyond)}. Check the positions, "
            "or use a file that covers them."
        )
    if (differ := np.abs(points[2] - ground) > DISAGREEMENT).any():
        log.warnings.append(
            f"The elevation given for {_who(names, differ)} is over {DISAGREEMENT:g} m from that in "
            f"{path.name}, and was used. Check that both are in metres above sea level."
        )
    points[2] = np.where(np.isnan(points[2]), ground, points[2])
    points[3] = np.where(np.isnan(points[3]), np.maximum(hills, points[2]), points[3])


def _from_neighbours(points: Floats, names: list[str], log: Log) -> None:
    placed = np.isfinite(points[0])
    known, lacking = placed & np.isfinite(points[2]), placed & np.isnan(points[2])
    if not (known.any() and lacking.any()):
        points[2, lacking] = 0.0  # a flat site
        return
    from scipy.spatial import KDTree

    points[2, lacking] = points[2, known][KDTree(points[:2, known].T).query(points[:2, lacking].T)[1]]
    log.assumed.append(
        f"No elevation was given for {_who(names, lacking)}: assumed that of the nearest place that has one."
    )
