"""What the public functions that take a case have in common."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from plume.analysis.gauges import RowUnits
from plume.analysis.selection import Selection, interval_mask, window
from plume.api.result import Result, summarize
from plume.case import Case, Floats, Indices, Notes, Times
from plume.io.load import load_case
from plume.io.output import json_ready
from plume.io.times import find_zone
from plume.io.units import rate_scale, rate_unit
from plume.met.boundary_layer import BoundaryLayer
from plume.report.reported import case_of, duration, find_table, source_rates, table_of, values

if TYPE_CHECKING:  # `check` loads no compiled code.
    from plume.analysis.problem import Fitted, Inversion

CaseOrPath = Case | str | os.PathLike[str]
CALIBRATED = ("invert", "monitor", "locate", "map")


def as_case(case: CaseOrPath) -> Case:
    """A case as it is, or read from its folder or .toml file.

    Parameters
    ----------
    case
        What the user passed to a public function.

    Returns
    -------
    Case
        In SI units and UTC.

    Raises
    ------
    TypeError
        If it is neither a case nor a path.
    InputError
        If the case's files have mistakes.
    """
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
    """summary.json for a run on a case. The case's own notes come before the run's `notes`.

    Parameters
    ----------
    command
        Its name on the command line. Those in `CALIBRATED` also record the case's calibration.
    case, selection
        What was run, and over which window and sensors.
    notes
        What the run assumed, ignored, dropped and warned of.
    options
        The command's own. If their `rate_unit` needs a definition, it is listed as assumed.
    **findings
        The command's own entries.

    Returns
    -------
    dict
        What `summarize` gives, with `site`, `gas`, `scheme`, and the window's `start` and `end` in site time.
    """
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
    """How many of the window's intervals can be modelled.

    Parameters
    ----------
    case, selection
        The weather, and the window to count in.
    layer
        The boundary layer in every interval of the weather, not only the window's.

    Returns
    -------
    dict
        An interval's length in `seconds`, and the `total`, which is split into `usable`, `calm` and
        `missing`.
    """
    chosen = interval_mask(case, selection)
    valid, calm = layer.valid[chosen], layer.calm[chosen]
    return {
        "seconds": case.weather.interval,
        "total": len(valid),
        "usable": int(valid.sum()),
        "calm": int(calm.sum()),
        "missing": int((~valid & ~calm).sum()),
    }


# The tables that several results share. Where there are gauges, their rows are in several units.


RATES_SHOWN = 40


def sensor_names(case: Case, sensors: Indices) -> pd.Categorical:
    """A column of names that costs a byte or two a row."""
    names = [sensor.name for sensor in case.sensors]
    return pd.Categorical.from_codes(sensors, names).remove_unused_categories()


def total_entry(case: Case, found: "Inversion", unit: str) -> dict[str, Any] | None:
    """The total for summary.json, if there is one.

    Parameters
    ----------
    case
        Its gas sets the size of a unit of volume.
    found
        Its last rate is the total [kg/s].
    unit
        Of the rates to give, such as "kg/h".

    Returns
    -------
    dict or None
        `rate`, `lower` and `upper` in `unit`, and `status`. None if `found` has no rates.
    """
    if not found.rates:
        return None
    total, scale = found.rates[-1], rate_scale(unit, case.gas)
    return {end: getattr(total, end) / scale for end in ("rate", "lower", "upper")} | {"status": total.status}


def used_sentence(fit: pd.DataFrame) -> str:
    return f"Used {int(fit['used'].sum()):,} of the window's {len(fit):,} observations."


def rate_table(case: Case, found: "Inversion", unit: str) -> pd.DataFrame:
    """An inversion's rates as the table that is saved as rates.csv.

    Parameters
    ----------
    case
        Gives the time zone and the gas.
    found
        Rates and their intervals [kg/s], the total last.
    unit
        Of the table's rates, such as "kg/h". It is written in their headers.

    Returns
    -------
    DataFrame
        `source`, `start`, `end`, `rate`, `lower`, `upper` and `status`. The report relies on this order.
    """
    start, end = site_times(case, np.array([found.start, found.end]))
    scale = rate_scale(unit, case.gas)
    return pd.DataFrame(
        {
            "source": row.name,
            "start": start,
            "end": end,
            f"rate [{unit}]": row.rate / scale,
            f"lower [{unit}]": row.lower / scale,
            f"upper [{unit}]": row.upper / scale,
            "status": row.status,
        }
        for row in found.rates
    )


def fit_table(case: Case, fit: "Fitted") -> pd.DataFrame:
    """The model beside each reading, as the table that is saved as fit.csv.

    Parameters
    ----------
    case
        Gives the time zone, the sensors' names and the observations' unit.
    fit
        Observed, modelled and background values in SI units.

    Returns
    -------
    DataFrame
        `time`, `sensor`, `observed`, `modelled`, `background` and `used`, in the readings' own unit. With
        gauges, each unit has its own three columns, which are NaN in other rows, and `end` is added.
    """
    values = {"observed": fit.observed, "modelled": fit.modelled, "background": fit.background}
    columns = {
        "time": site_times(case, fit.time),
        "sensor": sensor_names(case, fit.sensor),
        **_reading_columns(case, values, fit.units),
        "used": fit.used,
        **_end_column(case, fit.units),
    }
    return pd.DataFrame(columns, copy=False)


def _reading_columns(case: Case, values: Mapping[str, Floats], units: RowUnits | None) -> dict[str, Any]:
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


def _end_column(case: Case, units: RowUnits | None) -> dict[str, Any]:
    return {} if units is None else {"end": site_times(case, units.end)}


def sample_table(case: Case, rows: Indices, fluxes: Floats, by_source: bool) -> pd.DataFrame:
    """What the sources add to gauges' samples, in each gauge's unit.

    Parameters
    ----------
    case
        It must have deposits.
    rows
        Indices of the samples among them.
    fluxes
        What each source adds, in SI units [sample, source].
    by_source
        Whether each source gets a column beside the total.

    Returns
    -------
    DataFrame
        `time`, `sensor`, the values and `end`. Each unit has its own columns, which are NaN in other rows.
    """
    deposits = case.deposits
    assert deposits is not None, "only a case with deposits has samples"
    sensors = deposits.sensor[rows]
    texts = np.array([deposits.units[at].text for at in sensors.tolist()], object)
    units = RowUnits(texts, deposits.scale[rows], deposits.end[rows])
    parts = {source.name: fluxes[:, at] for at, source in enumerate(case.sources) if by_source}
    labels = {"time": site_times(case, deposits.start[rows]), "sensor": sensor_names(case, sensors)}
    values = _reading_columns(case, {"total": fluxes.sum(axis=1), **parts}, units)
    return pd.DataFrame(labels | values | _end_column(case, units))


# An inventory's rates beside the measured ones.


Measured = TypeVar("Measured", bound=Result)


def with_inventory(result: Measured) -> Measured:
    """Append `inventory_rate` and `against_inventory` to invert's rates or monitor's masses.

    The measured rate is `above` or `below` the inventory's if its whole interval is, and otherwise
    `consistent`. A sum is compared only if each source in it has an inventory's rate. The summary gains
    `inventory`, with an entry for each row that has one. A case without any is returned as it is.

    Parameters
    ----------
    result
        From invert or monitor, with its case.

    Returns
    -------
    Result
        A copy of the same type. Monitor's masses also gain `mean_rate`. `against_inventory` is empty where
        either rate is unknown.
    """
    case, unit = case_of(result), result.summary["options"]["rate_unit"]
    given = pd.Series({source.name: source.inventory_rate for source in case.sources}, dtype=float)
    if given.isna().all():
        return result
    given /= rate_scale(unit, case.gas)
    rows = source_rates(result)
    seen = given.index.difference(result.summary["left_out"])
    members = [
        [name] if name in given else list(seen) if name == "total" else name.split(" + ")
        for name in rows["source"]
    ]

    def sums(rates: pd.Series) -> Floats:
        return np.array([rates.reindex(names).sum(min_count=max(len(names), 1)) for names in members])

    name = "rates" if find_table(result, "masses") is None else "masses"
    inventory, lower, upper = sums(given), values(rows, "lower"), values(rows, "upper")
    # Monitor counts no gas at times that it knows nothing of, so to be below it must be so at the others.
    least = inventory if name == "rates" else sums(given * _known_share(result))
    verdict = np.select(
        [np.isnan(inventory + lower), lower > inventory, upper < least], ["", "above", "below"], "consistent"
    )
    columns = {f"inventory_rate [{unit}]": inventory, "against_inventory": verdict}
    if name == "masses":
        columns[f"mean_rate [{unit}]"] = values(rows, "rate")
    entries = pd.DataFrame(
        {"source": rows["source"], "rate": values(rows, "rate"), "lower": lower, "upper": upper}
        | {"inventory_rate": inventory, "against_inventory": verdict}
    )[np.isfinite(inventory)]
    summary = {**result.summary, "inventory": json_ready(entries.to_dict("records"))}
    return replace(result, summary=summary, **{name: table_of(result, name).assign(**columns)})


def _known_share(result: Result) -> pd.Series:
    """The share of the record in which each source was seen, or was taken to be on."""
    events = table_of(result, "events")
    unseen = (events["end"] - events["start"]).dt.total_seconds() * (1 - events["observable"])
    bridged = unseen.groupby(events["source"], observed=True).sum() / duration(result.summary)
    seen = table_of(result, "masses").iloc[:-1].set_index("source")["observable"]
    return seen.add(bridged, fill_value=0).clip(upper=1)
