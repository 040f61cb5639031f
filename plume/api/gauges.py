"""Result tables for cases with gauges, whose rows are in several units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plume.api.cases import sensor_names, site_times
from plume.case import Case, Floats, Indices
from plume.workflows.gauges import RowUnits


def reading_columns(case: Case, values: Mapping[str, Floats], units: RowUnits | None) -> dict[str, Any]:
    """A column of each of `values` for each unit, filled in the rows that have that unit."""
    if units is None:
        assert case.observations is not None, "rows without gauges are observations"
        unit = case.observations.unit
        return {f"{name} [{unit.text}]": column / unit.scale for name, column in values.items()}
    first = [case.observations.unit.text] if case.observations is not None else []
    present = dict.fromkeys(units.text.tolist())
    return {
        f"{name} [{text}]": np.where(units.text == text, column / units.scale, np.nan)
        for text in dict.fromkeys([*first, *present])
        if text in present
        for name, column in values.items()
    }


def end_column(case: Case, units: RowUnits | None) -> dict[str, Any]:
    return {} if units is None else {"end": site_times(case, units.end)}


def sample_table(case: Case, rows: Indices, fluxes: Floats, by_source: bool) -> pd.DataFrame:
    """What each source adds to these samples, from its `fluxes` [sample, source], in each gauge's unit."""
    deposits = case.deposits
    assert deposits is not None, "only a case with deposits has samples"
    sensors = deposits.sensor[rows]
    texts = np.array([deposits.units[at].text for at in sensors.tolist()], object)
    units = RowUnits(texts, deposits.scale[rows], deposits.end[rows])
    parts = {source.name: fluxes[:, at] for at, source in enumerate(case.sources) if by_source}
    labels = {"time": site_times(case, deposits.start[rows]), "sensor": sensor_names(case, sensors)}
    values = reading_columns(case, {"total": fluxes.sum(axis=1), **parts}, units)
    return pd.DataFrame(labels | values | end_column(case, units))
