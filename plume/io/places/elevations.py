"""Give every source and sensor the elevation of its ground, and every sensor its hill height."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from plume.case import Case, Floats, Mask, Site
from plume.errors import InputError
from plume.io.log import Log
from plume.io.places.rows import unless_nan
from plume.io.places.terrain import sample_terrain
from plume.io.tables.files import record_checksum
from plume.io.validation import list_names

DISAGREEMENT = 30.0  # m: more than the error of any usual elevation model


@dataclass
class _Ground:
    """Under the sources, then the sensors, then each reading of a track. NaN is what is not yet known."""

    names: list[str]
    x: Floats
    y: Floats
    elevation: Floats
    hill_height: Floats

    def who(self, chosen: Mask) -> str:
        listed = [name for name, is_chosen in zip(self.names, chosen, strict=False) if is_chosen]
        return list_names(listed) if listed else "a moving sensor"


def fill_ground(case: Case, terrain: Path | None, log: Log) -> Case:
    """Given values stand. The rest come from the terrain, or else from the nearest place that has one."""
    ground = _given_ground(case)
    if terrain is not None:
        record_checksum(terrain, log.inputs)
        case = replace(case, terrain=terrain.resolve())
    if terrain is not None and np.isfinite(ground.x).any():
        _from_terrain(ground, case.site, terrain, log)
        if case.site.elevation is None:
            case = replace(case, site=replace(case.site, elevation=float(np.nanmedian(ground.elevation))))
    _from_neighbours(ground, log)
    return _with_ground(case, ground)


def _given_ground(case: Case) -> _Ground:
    rows = [(source.x, source.y, source.elevation, np.nan) for source in case.sources]
    for sensor in case.sensors:  # an open path stands at its middle
        far = sensor.far_end or (sensor.x, sensor.y)
        hill = np.nan if sensor.hill_height is None else sensor.hill_height
        rows.append(((sensor.x + far[0]) / 2, (sensor.y + far[1]) / 2, sensor.elevation, hill))
    columns = np.array(rows).reshape(-1, 4).T
    if case.observations and (track := case.observations.track):
        columns = np.hstack([columns, [track.x, track.y, track.elevation, track.hill_height]])
    names = [source.name for source in case.sources] + [sensor.name for sensor in case.sensors]
    return _Ground(names, *columns)


def _with_ground(case: Case, ground: _Ground) -> Case:
    listed, observations = len(ground.names), case.observations
    elevations = np.nan_to_num(ground.elevation[:listed]).tolist()
    sources = tuple(replace(source, elevation=elevations[at]) for at, source in enumerate(case.sources))
    sensors = tuple(
        replace(sensor, elevation=elevations[at], hill_height=unless_nan(ground.hill_height[at]))
        for at, sensor in enumerate(case.sensors, len(sources))
    )
    if observations and observations.track:
        elevation, hills = ground.elevation[listed:].copy(), ground.hill_height[listed:]
        hills = np.where(np.isnan(hills), elevation, hills)
        track = replace(observations.track, elevation=elevation, hill_height=hills)
        observations = replace(observations, track=track)
    return replace(case, sources=sources, sensors=sensors, observations=observations)


def _from_terrain(ground: _Ground, site: Site, path: Path, log: Log) -> None:
    placed, given = np.isfinite(ground.x), ground.elevation
    mapped, hills = np.full((2, len(placed)), np.nan)
    mapped[placed], hills[placed] = sample_terrain(path, site, ground.x[placed], ground.y[placed], log)
    if (beyond := placed & np.isnan(mapped) & np.isnan(given)).any():
        raise InputError(
            f"{path} has no elevation at {ground.who(beyond)}. Check the positions, "
            "or use a file that covers them."
        )
    if (differ := np.abs(given - mapped) > DISAGREEMENT).any():
        log.warnings.append(
            f"The elevation given for {ground.who(differ)} is over {DISAGREEMENT:g} m from that in "
            f"{path.name}, and was used. Check that both are in metres above sea level."
        )
    ground.elevation = np.where(np.isnan(given), mapped, given)
    hills = np.maximum(hills, ground.elevation)
    ground.hill_height = np.where(np.isnan(ground.hill_height), hills, ground.hill_height)


def _from_neighbours(ground: _Ground, log: Log) -> None:
    placed, elevation = np.isfinite(ground.x), ground.elevation
    known, lacking = placed & np.isfinite(elevation), placed & np.isnan(elevation)
    if not (known.any() and lacking.any()):
        elevation[lacking] = 0.0  # a flat site
        return
    from scipy.spatial import KDTree

    points = np.column_stack([ground.x, ground.y])
    elevation[lacking] = elevation[known][KDTree(points[known]).query(points[lacking])[1]]
    log.assumed.append(
        f"No elevation was given for {ground.who(lacking)}: assumed that of the nearest place that has one."
    )
