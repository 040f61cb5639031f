"""The page of `plume monitor`."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from plume.io.units import rate_scale
from plume.report.drawing.rates import event_rows, events, rates
from plume.report.pages.sections import name_margin, plan_section, sensor_sections, wind_section
from plume.report.parts import Findings, Part, Picture, Section, on_axes, tabulate
from plume.report.reported import Reported, header, table_of
from plume.report.sentences import SOURCES_TOLD, emitted_sentences, interval_name, meanings
from plume.report.text import counted, number

EVENTS_LISTED = 50
PLUME = "The shading is the plume that the sources' mean rates would cause, averaged over the window's winds."


def findings(result: Reported) -> Findings:
    answer, *details = emitted_sentences(result.summary)
    masses = table_of(result, "masses")
    detected = masses.iloc[:-1].query("status == 'detected'").nlargest(SOURCES_TOLD, "mass [kg]")
    for name, mass, lower, upper in detected.iloc[:, :4].to_numpy() if len(masses) > 2 else ():
        span = f"{interval_name(result.summary)} {number(lower)} to {number(upper)}"
        details.append(f"{name}: {number(mass)} kg, {span}.")
    if alerts := result.summary["alerts"]:
        details.append(f"{counted(alerts, 'alert')}: see below.")
    sections = [_timeline(result), _masses(result), *_alerts(result), *_events(result)]
    sections += [plan_section(result, PLUME), *sensor_sections(result), wind_section(result)]
    return Findings(answer, details, sections)


def _timeline(result: Reported) -> Section:
    rows = event_rows(result)
    margins = (name_margin(rows), 0.3, 0.3, 0.3)
    height = 0.6 + len(rows) * (0.45 if len(rows) <= 10 else 0.25)
    parts: list[Part] = [
        Picture("Events on a timeline", on_axes(partial(events, result), *margins), max(height, 1.5))
    ]
    if len(rows) < len(table_of(result, "masses")) - 1:
        parts.append(f"The timeline shows the {len(rows)} sources that emitted most.")
    if (table_of(result, "rates")["source"] == "total").sum() > 1:
        parts.append(Picture("The site's total rate", on_axes(partial(rates, result), *margins), 2.2))
    return Section("Timeline", parts)


def _masses(result: Reported) -> Section:
    masses, summary = table_of(result, "masses"), result.summary
    seconds = (pd.Timestamp(summary["end"]) - pd.Timestamp(summary["start"])).total_seconds()
    shown = _percent(masses).assign(**{"tonnes a year": masses["mass [kg]"] / seconds / rate_scale("t/yr")})
    observable = "Observable is the share of the time when a sensor was downwind of the source."
    # Masses have no rows for sums, as a source may be ambiguous with different ones at different times.
    statuses = meanings(list(masses["status"]), ambiguous="some of its gas could be another source's")
    return Section("Mass emitted", [*tabulate(shown, "masses.csv"), observable, *statuses])


def _percent(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(observable=table["observable"].map("{:.0%}".format))


def _alerts(result: Reported) -> Iterator[Section]:
    if len(alerts := table_of(result, "alerts")):
        yield Section("Alerts", ["The latest come first.", *tabulate(alerts[::-1], "alerts.csv")])
    elif result.summary["options"]["alert"]:
        yield Section("Alerts", ["No level was exceeded."])


def _events(result: Reported) -> Iterator[Section]:
    table = table_of(result, "events")
    largest = table.nlargest(EVENTS_LISTED, header(table, "mass")).sort_index() if len(table) else table
    if len(largest):
        columns = [*table.columns[:7], *(["could_be"] if largest["could_be"].any() else [])]
        parts = [*tabulate(largest[columns], "events.csv")]
        if len(largest) < len(table):
            parts.append(f"These are the {EVENTS_LISTED} largest. All {len(table):,} are in events.csv.")
        yield Section("Events", parts)
