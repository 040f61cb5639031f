"""Gather every gauge's samples into a case's deposits, and check that they can be modelled."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from plume.case import Case, Deposits, Sensor, Unit
from plume.errors import InputError
from plume.io.gauges.reading import Samples
from plume.io.log import Log
from plume.io.times import show_time
from plume.io.timing.intervals import SAME_LENGTH

LONGEST_AVERAGE = 3600.0  # s: a plume is straight for about this long


def gather_samples(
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


def check_deposits(case: Case, log: Log) -> None:
    deposits, weather = case.deposits, case.weather
    if deposits is None:
        return
    if deposits.end.max() <= weather.start[0] or deposits.start[0] >= weather.end[-1]:
        raise InputError(
            f"The weather and the gauges' samples do not overlap: the weather runs from "
            f"{show_time(weather.start[0])} to {show_time(weather.end[-1])}, and the samples from "
            f"{show_time(deposits.start[0])} to {show_time(deposits.end.max())}. Check the files, and each "
            "table's timezone and day_first."
        )
    if weather.interval > LONGEST_AVERAGE * SAME_LENGTH:
        if weather.record_interval is not None:
            raise InputError(
                f"The weather would be averaged over {weather.interval / 3600:.3g} hours, and gauges need "
                "it hour by hour. Shorten [model] interval, or put gas sensors that are this slow in a "
                "case of their own."
            )
        log.warnings.append(
            f"The weather has a row every {weather.interval / 3600:.3g} hours, which hides the turns of the "
            "wind that decide what a gauge catches. Use hourly weather."
        )
    wet = [case.sensors[at].name for at in deposits.units if case.sensors[at].measures == "wet_deposition"]
    if wet and np.isnan(weather["precipitation"]).all():
        raise InputError(
            f"Sensor {wet[-1]!r} measures wet_deposition, but the weather has no rain. Add a column such as "
            "'precipitation [mm/h]' to it."
        )
