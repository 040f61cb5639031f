"""What the public functions that take a case have in common."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plume.analysis.selection import Selection, interval_mask, window
from plume.api.result import summarize
from plume.case import Case, Notes, Times
from plume.io.load import load_case
from plume.io.times import find_zone
from plume.io.units import rate_unit
from plume.met.boundary_layer import BoundaryLayer

CaseOrPath = Case | str | os.PathLike[str]
CALIBRATED = ("invert", "monitor", "locate", "map")


def as_case(case: CaseOrPath) -> Case:
    """A case as it is, or read from its folder or .toml file."""
    if isinstance(case, Case):
        return case
    if not isinstance(case, str | os.PathLike):
        raise TypeError(
            f"Expected a Case or a path, not {type(case).__name__}. For tables, use plume.make_case."
        )
    return load_case(case)


def site_times(case: Case, times: Times) -> pd.DatetimeIndex:
    """Times for a result: in the site's time zone if it has one, and otherwise in UTC."""
    return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(find_zone(case.site.timezone or "UTC"))


def summarize_case(
    command: str,
    case: Case,
    selection: Selection,
    notes: Notes,
    options: Mapping[str, Any],
    **findings: Any,
) -> dict[str, Any]:
    """summary.json for a run on a case. The case's own notes come before the run's `notes`."""
    start, end = site_times(case, np.array(window(case, selection)))
    if definition := rate_unit(options.get("rate_unit", "kg/h"), case.gas)[1]:
        notes += Notes(assumed=(definition,))
    if command in CALIBRATED:
        known = case.calibration
        findings["calibration"] = known and {
            "file": known.file,
            "made": str(known.made),
            "releases": known.releases,
        }
    return summarize(
        command,
        case.notes + notes,
        inputs=case.inputs,
        settings=case.settings,
        options={"start": selection.start, "end": selection.end, "sensors": selection.sensors, **options},
        site=case.site.name,
        gas=case.gas.name,
        scheme=case.model.scheme,
        start=start,
        end=end,
        **findings,
    )


def count_intervals(case: Case, selection: Selection, layer: BoundaryLayer) -> dict[str, Any]:
    """How many of the window's intervals can be modelled."""
    chosen = interval_mask(case, selection)
    valid, calm = layer.valid[chosen], layer.calm[chosen]
    return {
        "seconds": case.weather.interval,
        "total": len(valid),
        "usable": int(valid.sum()),
        "calm": int(calm.sum()),
        "missing": int((~valid & ~calm).sum()),
    }
