"""Where a moving sensor was. A track's rows are x, y, height, elevation and hill height [m]."""

import numpy as np

from plume.case import Floats, Indices
from plume.errors import InputError
from plume.io.columns.values import Columns
from plume.io.places.plane import Plane
from plume.io.places.positions import read_heights, read_positions
from plume.io.times import nanoseconds
from plume.io.timing.intervals import median_spacing
from plume.io.timing.rows import row_times

RECEIVER_DRIFT = 30.0  # m: more than a fixed satellite receiver wanders
LONGEST_BRIDGE = 5
"""In usual steps between positions: the longest gap that a reading's position is interpolated over."""


def read_track(table: Columns, plane: Plane, stamps: Indices) -> Floats | None:
    """Where each row was logged: by its own columns, or by the files that the section's `track` names."""
    if not table.fixes:
        return _own_track(table, plane)
    parts = []
    for fixes in table.fixes:
        fixes.used.clear()
        times, timed = row_times(fixes, plane.site.timezone)
        if (track := _own_track(fixes, plane)) is None:
            raise fixes.lacks("latitude")
        fixes.report_units()
        parts.append((times[placed := timed & np.isfinite(track[0])], track[:, placed]))
    times, track = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    path = _interpolated(times, track, stamps + nanoseconds(table.section.lag))
    path[2] = np.where(np.isnan(path[2]), read_heights(table, required=False)[0], path[2])
    if np.isnan(path[0]).all() and "times" not in table.log.broken:
        raise InputError(
            f"{table.origin} has no reading at a time that {table.fixes[0].origin} covers. Check track, and "
            "the readings' timezone."
        )
    return path


def _own_track(table: Columns, plane: Plane) -> Floats | None:
    position = read_positions(table, plane)
    if position is None or np.isnan(position[0]).all():
        return None
    heights, _ = read_heights(table, required=False)
    ground = (table.quantity(table.find(name), "m") for name in ("elevation", "hill_height"))
    return np.array([*position, heights, *ground])


def follow_track(
    table: Columns, track: Floats, stamps: Indices, own: Indices, wanted: Indices, height: float
) -> tuple[Indices, Floats]:
    """Those of the `wanted` rows that have a position, and their track. `own` is all of the sensor's rows."""
    path = track[:, wanted]
    if table.section.lag:
        # The air reached the analyser late, but the positions did not: it entered where the inlet was then.
        fixes = own[np.isfinite(track[0, own])]
        path = _interpolated(stamps[fixes] + nanoseconds(table.section.lag), track[:, fixes], stamps[wanted])
    if np.isnan(track[2, own]).all() and np.isnan(height):
        raise InputError(
            f"{table.origin}: a moving sensor needs its height above the ground. Add a height column, "
            "or set height = 2.0 (metres) or the like under [observations]."
        )
    path[2] = np.where(np.isnan(path[2]), height, path[2])
    placed = np.isfinite(path[:3]).all(axis=0)
    table.log.drop("observations", (~placed).sum(), "without a position")
    table.log.drop("observations", (placed & (path[2] < 0)).sum(), "below the ground")
    placed &= path[2] >= 0
    return wanted[placed], path[:, placed]


def _interpolated(times: Indices, track: Floats, wanted: Indices) -> Floats:
    """A track that was logged at `times`, at the `wanted` ones. NaN beyond its ends and in its gaps."""
    if len(times) < 2:
        return np.full((len(track), len(wanted)), np.nan)
    order = np.argsort(times, kind="stable")
    logged, entered = times[order] - times.min(), wanted - times.min()
    path = np.array([np.interp(entered, logged, row[order], np.nan, np.nan) for row in track])
    after = np.clip(np.searchsorted(logged, entered), 1, len(logged) - 1)
    longest = nanoseconds(LONGEST_BRIDGE * (median_spacing(logged) or 0.0))
    path[:, (logged[after] - logged[after - 1] > longest) & (logged[after] != entered)] = np.nan
    return path


def warn_if_moving(table: Columns, name: str, track: Floats) -> None:
    low, high = np.nanquantile(track[:2], [0.05, 0.95], axis=1)
    if (span := float(np.hypot(*(high - low)))) > RECEIVER_DRIFT:
        table.log.warnings.append(
            f"Sensor {name!r} was held at its place in the sensors table, though its readings' positions "
            f"range over {span:,.0f} m. If it moves, clear its position in that table."
        )
