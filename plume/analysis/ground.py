"""The ground at places that the case does not list."""

from dataclasses import dataclass

import numpy as np

from plume.case import Case, Floats, Notes
from plume.io.gis import sample_terrain

# A track, or any more places than this squared, is averaged in this many squares along its longer side.
# That bounds the work, and steadies a GPS's jitter.
SQUARES = 30
SAME_PLACE = 0.5  # m


@dataclass(frozen=True, eq=False)
class Ground:
    """The `elevation` [m] of each place, and the `hill_height` [m] of the terrain that matters there."""

    elevation: Floats
    hill_height: Floats
    notes: Notes


def ground_at(case: Case, x: Floats, y: Floats) -> Ground:
    """From [site] terrain, and where there is none, on a surface through the case's own elevations."""
    if (path := case.terrain) is None:
        return _interpolate(case, x, y)
    elevation, hill_height = sample_terrain(path, case.site, x, y)
    if not (beyond := np.isnan(elevation)).any():
        return Ground(elevation, hill_height, Notes())
    rest = _interpolate(case, x[beyond], y[beyond])
    elevation[beyond], hill_height[beyond] = rest.elevation, rest.hill_height
    sentence = (
        f"{path.name} has no elevation at {beyond.sum():,} of {len(x):,} places, so theirs was interpolated "
        "between the sources and sensors. Use a file that covers them."
    )
    return Ground(elevation, hill_height, Notes(warnings=(sentence,)))


def known_places(case: Case) -> Floats:
    """The x, y, elevation and hill height of everything whose position is known, one a row."""
    return np.vstack([_listed(case), _tracked(case)])


def _listed(case: Case) -> Floats:
    places = [
        (x, y, source.elevation, source.elevation)
        for source in case.sources
        for x, y in [(source.x, source.y), *(corner for ring in source.rings for corner in ring)]
    ]
    for sensor in case.sensors:
        hill = sensor.elevation if sensor.hill_height is None else sensor.hill_height
        ends = [(sensor.x, sensor.y), *([sensor.far_end[:2]] if sensor.far_end else [])]
        places += [(x, y, sensor.elevation, hill) for x, y in ends]
    return _finite(np.array(places, dtype=float).reshape(-1, 4))


def _tracked(case: Case) -> Floats:
    if case.observations is None or (track := case.observations.track) is None:
        return np.empty((0, 4))
    hills = np.fmax(track.hill_height, track.elevation)
    return _finite(np.column_stack([track.x, track.y, track.elevation, hills]))


def _finite(places: Floats) -> Floats:
    return places[np.isfinite(places).all(axis=1)]


def _interpolate(case: Case, x: Floats, y: Floats) -> Ground:
    """By linear radial basis functions, which keep a slope even, and take places that lie along one road."""
    listed, tracked = _listed(case), _tracked(case)
    heights = np.vstack([listed, tracked])[:, 2:]
    if not heights.size or np.ptp(heights) == 0:
        level = np.full(len(x), heights[0, 0] if heights.size else 0.0)
        return Ground(level, level, Notes())
    from scipy.interpolate import RBFInterpolator

    known = np.vstack([_thin(listed) if len(listed) > SQUARES**2 else listed, _thin(tracked)])
    known = _average(known, SAME_PLACE)
    surface = RBFInterpolator(known[:, :2], known[:, 2:], kernel="linear")
    lowest, highest = heights.min(axis=0), heights.max(axis=0)
    elevation, hill_height = np.clip(surface(np.column_stack([x, y])), lowest, highest).T
    sentence = (
        "The ground is interpolated between the elevations of the sources and sensors "
        f"({lowest[0]:.0f} to {highest[0]:.0f} m). A hill between them is not known: "
        "set [site] terrain to give it."
    )
    return Ground(elevation, np.maximum(hill_height, elevation), Notes(assumed=(sentence,)))


def _thin(places: Floats) -> Floats:
    if not len(places):
        return places
    return _average(places, max(np.ptp(places[:, :2], axis=0).max() / SQUARES, SAME_PLACE))


def _average(places: Floats, side: float) -> Floats:
    """The mean of the places in each square of this `side` [m]."""
    square = np.unique(places[:, :2] // side, axis=0, return_inverse=True)[1].ravel()
    return np.column_stack([np.bincount(square, column) / np.bincount(square) for column in places.T])
