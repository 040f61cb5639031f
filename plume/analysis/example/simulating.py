"""Example cases, with observations simulated from known rates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from plume.analysis.example.sites import SITES, Example
from plume.analysis.example.weather import drift
from plume.analysis.forward import at_sensors, in_unit, prepare_release
from plume.analysis.selection import Selection, sensor_mask
from plume.case import Floats
from plume.errors import InputError
from plume.io.units import concentration_unit

SEED = 2024
BACKGROUND = 2.0  # ppm
BACKGROUND_DRIFT = 0.02  # ppm
SENSOR_OFFSET = 0.03  # ppm
NOISE = 0.01  # ppm
PLUME_SCATTER = 0.25
"""The share by which a reading's plume differs from the model's, as real plumes do."""
MISSING_SHARE = 0.01


def simulate(kind: str) -> Example:
    """One of `SITES`, always with the same weather and readings."""
    if kind not in SITES:
        raise InputError(f"There is no example named {kind!r}. Choose from {', '.join(SITES)}.")
    random = np.random.default_rng(SEED)
    site = SITES[kind](random)
    case = site.case()
    release = in_unit(prepare_release(case, Selection()), concentration_unit("ppm"))
    series = at_sensors(release, sensor_mask(case, Selection()), by_source=False)

    count = len(series.time)
    times, moment = np.unique(series.time, return_inverse=True)
    background = BACKGROUND + BACKGROUND_DRIFT * drift(random, len(times), memory=len(times) / 4)
    offsets = random.normal(0.0, SENSOR_OFFSET, len(case.sensors))
    scatter = random.lognormal(-(PLUME_SCATTER**2) / 2, PLUME_SCATTER, count)
    # The model says nothing of calms, so the sensors read the background in them.
    plumes = np.nan_to_num(series.values[:, 0]) * scatter
    readings = background[moment] + offsets[series.sensor] + plumes + random.normal(0.0, NOISE, count)
    readings[random.random(count) < MISSING_SHARE] = np.nan
    return replace(site, tables=site.tables | {"observations": _record(site, readings.round(3))})


def _record(site: Example, readings: Floats) -> pd.DataFrame:
    """The site's own observation table, long or wide, with readings in order of time and then of sensor."""
    table = site.tables["observations"].copy()
    columns = [name for name in table if name.endswith("[ppm]")]
    table[columns] = readings.reshape(len(table), len(columns))
    return table
