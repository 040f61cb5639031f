"""A quick picture of the mean plume, from a sample of the window's winds."""

from dataclasses import replace

import numpy as np

from plume.case import Case, Floats, Indices
from plume.dispersion.atmosphere import rotate_wind
from plume.dispersion.matrix import cost
from plume.io.units import concentration_unit, rate_scale
from plume.report.reported import Reported, case_of, find_table, selection_of, unit_of, values
from plume.workflows.forward import Release, in_unit, prepare_release
from plume.workflows.forward_grid import lay_grid, over_grid

# These bound the picture's cost, in pairs of points, at a small part of a second.
PAIRS = 3e6
MOST_PAIRS = 2e7
POINTS = 3600
SAMPLES = (48, 240)
FIRST_HEIGHT = 2.0  # m, without fixed sensors


def mean_plume(result: Reported, bounds: Floats) -> tuple[Floats, Floats, Floats, str] | None:
    """x, y, the mean concentration [y, x] and its label within (west, east, south, north), or None."""
    case = _emitting(result)
    if case is None:
        return None
    release = prepare_release(case, selection_of(result))
    angle = np.radians(np.median(result.summary.get("diagnostics", {}).get("wind_turned_degrees") or 0.0))
    valid = release.intervals[release.transport.layer.valid[release.intervals]]
    active = valid[release.strength[valid].any(axis=1)]
    if not len(active):
        return None
    weight = cost(np.array([bool(source.rings) for source in case.sources]))
    count = int(np.clip(PAIRS / (POINTS * weight), *SAMPLES))
    points = max(min(POINTS, MOST_PAIRS / (count * weight)), 100)
    sample = _sample(release, active, count)
    release = replace(release, transport=rotate_wind(release.transport, angle), intervals=sample)
    unit = concentration_unit(_unit(result, case))
    west, east, south, north = bounds
    step = float(np.sqrt((east - west) * (north - south) / points))
    heights = [sensor.height for sensor in case.sensors if not sensor.moving]
    height = float(np.median(heights)) if heights else FIRST_HEIGHT
    grid = lay_grid(case, (west, east + step, south, north + step, step), height, len(sample))
    mean = over_grid(in_unit(release, unit), grid).mean.sum(axis=1) * len(active) / len(valid)
    x, y = np.unique(grid.x), np.unique(grid.y)
    return x, y, mean.reshape(len(y), len(x)), f"Mean plume at {height:.3g} m [{unit.text}]"


def _emitting(result: Reported) -> Case | None:
    """The case with the rates that the result stands for."""
    case = case_of(result)
    if result.summary["command"] == "forward":
        return case
    if (rates := find_table(result, "rates")) is None:
        return None
    scaled = values(rates, "rate") * rate_scale(unit_of(rates, "rate"), case.gas)
    means = rates.assign(rate=scaled).groupby("source", observed=True)["rate"].mean()
    sources = [replace(each, rate=means[each.name]) for each in case.sources if means.get(each.name, 0) > 0]
    return replace(case, sources=tuple(sources), emissions=()) if sources else None


def _sample(release: Release, intervals: Indices, count: int) -> Indices:
    """Even steps through the wind's directions keep the shape of the rose."""
    if len(intervals) <= count:
        return intervals
    order = np.argsort(release.transport.layer.values["wind_direction"][intervals], kind="stable")
    return np.sort(intervals[order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]])


def _unit(result: Reported, case: Case) -> str:
    given = result.summary["options"].get("unit") or (case.observations and case.observations.unit.text)
    massless = given and concentration_unit(given).kind == "mole_fraction" and case.gas.molar_mass is None
    return given if given and not massless else "ug/m3"
