"""What was read, assumed and dropped."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from plume.analysis.diagnostics import (
    Coverage,
    diagnose,
    path_length,
    sampling_notes,
    sensor_coverage,
    sensor_kind,
    shortfalls,
    source_kind,
)
from plume.analysis.selection import Names, Time, select
from plume.analysis.settings import case_settings
from plume.api.cases import CaseOrPath, as_case, count_intervals, summarize_case
from plume.api.result import Result
from plume.case import Case, Notes
from plume.dispersion.atmosphere import prepare
from plume.errors import InputError
from plume.report.sentences import describe_intervals, heading
from plume.report.text import counted, table

ROWS_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check(Result):
    """`coverage` has a row for each sensor: where it is, and what it read."""

    coverage: pd.DataFrame

    def _describe(self) -> list[str]:
        summary, sources = self.summary, self.summary["sources"]
        files = ", ".join(Path(name).name for name in summary["inputs"]) or "tables in memory"
        lines = [
            heading(summary),
            f"Read {files}",
            f"{counted(len(sources), 'source')}, {counted(len(self.coverage), 'sensor')}, "
            f"{counted(summary['observations'], 'observation')}; {summary['scheme']} scheme",
            describe_intervals(summary["intervals"]),
            f"Weather given: {', '.join(summary['weather'])}",
        ]
        if sources:
            lines += ["", *table(list(sources[0]), (list(row.values()) for row in sources), ROWS_SHOWN)]
        if len(self.coverage):
            lines += ["", *table(list(self.coverage), self.coverage.to_numpy().tolist(), ROWS_SHOWN)]
        return lines


def check(
    case: CaseOrPath, *, start: Time | None = None, end: Time | None = None, sensors: Names | None = None
) -> Check:
    """What a case holds, what was assumed and dropped, and what looks wrong. No plume is modelled.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.
    sensors
        Use only these sensors or groups: a list of names, or one string of them joined by commas.

    Returns
    -------
    Check
        `coverage` has each sensor's place [m], its count of readings, how many have a usable wind, and their
        range. `summary` has the assumptions and warnings.

    Examples
    --------
    >>> result = plume.check(plume.example(), sensors="north")
    >>> result.coverage["sensor"].tolist()
    ['N', 'NE', 'NW']
    >>> result.summary["intervals"]
    {'seconds': 300.0, 'total': 864, 'usable': 854, 'calm': 6, 'missing': 4}
    """
    case = as_case(case)
    selection = select(case, start, end, sensors)
    transport = prepare(case)
    layer = transport.layer
    coverage = sensor_coverage(case, selection, layer)
    notes = transport.notes + sampling_notes(case, selection, layer) + diagnose(case)
    summary = summarize_case(
        "check",
        case,
        selection,
        notes + shortfalls(case, coverage) + _inversion_notes(case),
        {},
        intervals=count_intervals(case, selection, layer),
        weather=list(case.weather.measured),
        observations=sum(each.readings for each in coverage),
        sources=[
            {"source": s.name, "kind": source_kind(s), "x [m]": s.x, "y [m]": s.y, "height [m]": s.height}
            for s in case.sources
        ],
    )
    return Check(coverage=_coverage_table(case, coverage), summary=summary)


def _inversion_notes(case: Case) -> Notes:
    """A mistake under [inversion] is only a warning here, as a forward run has no use for that section."""
    try:
        case_settings(case)
    except InputError as error:
        return Notes(warnings=(f"No rate can be estimated until this is corrected. {error}",))
    return Notes()


def _coverage_table(case: Case, coverage: list[Coverage]) -> pd.DataFrame:
    sensors = [each.sensor for each in coverage]
    columns: dict[str, Any] = {
        "sensor": [sensor.name for sensor in sensors],
        "kind": [sensor_kind(sensor) for sensor in sensors],
        **{
            f"{name} [m]": [float(getattr(sensor, name)) for sensor in sensors]
            for name in ("x", "y", "height")
        },
    }
    if any(sensor.far_end for sensor in sensors):
        columns["length [m]"] = [path_length(sensor) for sensor in sensors]
    if case.observations is not None or case.deposits is not None:
        columns["readings"] = [each.readings for each in coverage]
        columns["usable"] = [each.usable for each in coverage]
    units = [case.observations.unit.text] if case.observations is not None else []
    units = list(dict.fromkeys([*units, *(each.unit for each in coverage if each.unit)]))
    for at, name in enumerate(("lowest", "median", "highest") if units else ()):
        columns[f"{name} [{units[0]}]" if len(units) == 1 else name] = [each.levels[at] for each in coverage]
    if len(units) > 1:
        columns["unit"] = [each.unit or "" for each in coverage]
    return pd.DataFrame(columns)
