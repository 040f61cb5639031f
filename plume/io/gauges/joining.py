"""Join every gauge's samples as a case's deposits."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from plume.case import Deposits, Sensor, Unit
from plume.errors import InputError
from plume.io.gauges.reading import Samples
from plume.io.log import Log
from plume.io.times import show_time


def join_samples(
    parts: Sequence[Samples], sensors: Sequence[Sensor], limit_units: Mapping[str, Unit | None], log: Log
) -> Deposits:
    """A gauge reports in the unit of its first sample. `limit_units` are those of the sensors' limits."""
    blocks = [_rows(part, sensors[part.sensor], limit_units[sensors[part.sensor].name]) for part in parts]
    rows = pd.concat(blocks, ignore_index=True)
    repeated = rows.duplicated()
    log.drop("samples", repeated.sum(), "duplicates")
    rows = rows[~repeated].sort_values(["start", "sensor", "end", "flux"])
    overlaps = rows[rows["start"] < rows.groupby("sensor")["end"].shift(fill_value=rows["start"].min())]
    if len(overlaps):
        raise InputError(
            f"Samples of {sensors[overlaps['sensor'].iloc[0]].name!r} overlap at "
            f"{show_time(overlaps['start'].iloc[0])}. Correct their times, or give each gauge its own name."
        )
    start, end = (rows[name].to_numpy().view("datetime64[ns]") for name in ("start", "end"))
    columns = [rows[name].to_numpy() for name in ("sensor", "flux", "uncertainty", "limit")]
    units = {part.sensor: part.unit for part in reversed(parts)}
    return Deposits(start, end, columns[0], columns[1], columns[2], columns[3], units)


def _rows(part: Samples, sensor: Sensor, unit: Unit | None) -> pd.DataFrame:
    limits = part.limits
    if sensor.detection_limit and unit:
        seconds = (part.ends - part.starts) / 1e9 if unit.kind == "deposit" else 1.0
        limits = np.where(np.isnan(limits), sensor.detection_limit / seconds, limits)
    times = {"start": part.starts, "end": part.ends, "sensor": part.sensor}
    return pd.DataFrame(times | {"flux": part.fluxes, "uncertainty": part.uncertainties, "limit": limits})
