"""The ground's elevation at places that the case does not list."""

import numpy as np
from scipy.interpolate import RBFInterpolator

from plume.case import Case, Floats, Notes, Sensor, Source
from plume.errors import InputError
from plume.io.places.terrain import sample_terrain

# Known places are averaged in this many squares along the site's side, which also steadies a GPS's jitter.
SQUARES = 30


def ground_at(case: Case, x: Floats, y: Floats) -> tuple[Floats, Notes]:
    """Elevations [m] from [site] terrain, or else on a surface through the elevations that the case has."""
    if (path := case.terrain) is not None:
        elevation = sample_terrain(path, case.site, x, y)[0]
        if (beyond := np.isnan(elevation)).any():
            raise InputError(
                f"{path} has no elevation at x = {x[beyond][0]:.0f} m, y = {y[beyond][0]:.0f} m. "
                "Choose a smaller --area, or use a file that covers it."
            )
        return elevation, Notes()
    known = _known_ground(case)
    if not len(known) or np.ptp(known[:, 2]) == 0:
        return np.full(len(x), known[0, 2] if len(known) else 0.0), Notes()
    side = max(np.ptp(known[:, :2], axis=0).max() / SQUARES, 1.0)
    square = np.unique(known[:, :2] // side, axis=0, return_inverse=True)[1].ravel()
    means = np.column_stack([np.bincount(square, column) / np.bincount(square) for column in known.T])
    # A linear kernel does not overshoot, and takes places that lie along one road.
    surface = RBFInterpolator(means[:, :2], means[:, 2], kernel="linear")
    sentence = (
        "The ground is interpolated between the elevations of the sources and sensors "
        f"({known[:, 2].min():.0f} to {known[:, 2].max():.0f} m). A hill between them is not known: "
        "set [site] terrain to give it."
    )
    return surface(np.column_stack([x, y])), Notes(assumed=(sentence,))


def _known_ground(case: Case) -> Floats:
    """x, y and elevation of everything that has a place, one a row."""
    places: list[Source | Sensor] = [*case.sources, *case.sensors]
    known = np.array([(each.x, each.y, each.elevation) for each in places]).reshape(-1, 3)
    if case.observations is not None and (track := case.observations.track) is not None:
        known = np.vstack([known, np.column_stack([track.x, track.y, track.elevation])])
    return known[np.isfinite(known).all(axis=1)]
