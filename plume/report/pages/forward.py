"""The page of `plume forward`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from plume.io.units import rate_scale
from plume.report.pages.sections import plan_section, sensor_sections, wind_section, with_tonnes
from plume.report.parts import Findings, Section, tabulate
from plume.report.reported import (
    Reported,
    case_of,
    find_table,
    header,
    selection_of,
    sensor_means,
    unit_of,
    values,
)
from plume.report.sentences import describe_intervals, in_tonnes_a_year
from plume.report.text import number
from plume.workflows.forward import emission_rates
from plume.workflows.selection import interval_mask

FORWARD_CAPTION = "The shading is the concentration above background, averaged over the window's winds."


def forward_findings(result: Reported) -> Findings:
    emitted = _mean_rates(result)
    total = values(emitted, "rate").sum()
    tonnes = in_tonnes_a_year(result.summary, total, "kg/h")
    answer, *details = [*_peaks(result)] or ["No concentration is known, as no interval had a usable wind."]
    details += [
        f"The sources emit {number(total)} kg/h on average, or {number(tonnes)} tonnes a year.",
        f"{describe_intervals(result.summary['intervals'])}.",
    ]
    sections = [
        plan_section(result, FORWARD_CAPTION),
        *_sensor_tables(result),
        *_samples(result),
        *sensor_sections(result),
        Section(
            "Emissions",
            ["The mean rates in the window.", *tabulate(with_tonnes(result, emitted), "the case")],
        ),
        wind_section(result),
    ]
    return Findings(answer, details, sections)


def _mean_rates(result: Reported) -> pd.DataFrame:
    case = case_of(result)
    means = emission_rates(case)[0][interval_mask(case, selection_of(result))].mean(axis=0)
    names = [source.name for source in case.sources]
    return pd.DataFrame({"source": names, "rate [kg/h]": means / rate_scale("kg/h")})


def _peaks(result: Reported) -> Iterator[str]:
    for name, what in (("concentrations", "Highest concentration"), ("deposition", "Highest deposition")):
        if (table := find_table(result, name)) is not None and np.isfinite(values(table, "total")).any():
            row = table.iloc[np.nanargmax(values(table, "total"))]
            peak = row[header(table, "total")]
            where = (
                f"at {row['sensor']}, {row['time']:%Y-%m-%d %H:%M}" if peak else "as no plume met a sensor"
            )
            yield f"{what}: {number(peak)} {unit_of(table, 'total')}, {where}."
    if (grid := find_table(result, "grid")) is not None and np.isfinite(means := values(grid, "total")).any():
        at = np.nanargmax(means)
        where = f"x = {values(grid, 'x')[at]:g} m, y = {values(grid, 'y')[at]:g} m"
        yield f"Highest mean on the grid: {number(means[at])} {unit_of(grid, 'total')}, at {where}."


def _samples(result: Reported) -> Iterator[Section]:
    if (table := find_table(result, "samples")) is not None:
        totals = [name for name in table if name.startswith("total [")]
        yield Section(
            "Gauges' samples", [*tabulate(table[["sensor", "time", "end", *totals]], "samples.csv")]
        )


def _sensor_tables(result: Reported) -> Iterator[Section]:
    for name in ("concentrations", "deposition"):
        if (table := find_table(result, name)) is not None:
            yield Section(
                f"{name.capitalize()} at the sensors", [*tabulate(sensor_means(table), f"{name}.csv")]
            )
