"""The page of `plume monitor`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from plume.io.units import rate_scale
from plume.report.drawing.rates import event_rows, events, rates, total_lines
from plume.report.pages.sections import name_margin, plan_section, sensor_sections, wind_section
from plume.report.parts import NARROW, Findings, Part, Picture, Section, Zoom, on_axes, tabulate
from plume.report.reported import Reported, duration, header, table_of
from plume.report.sentences import emitted_sentences, interval_name, meanings
from plume.report.text import counted

EVENTS_LISTED = 50
EVENT_DETAILS = ("duration [h]", "ongoing", "could_be", "sensor", "bearing [deg]")
MONITOR_CAPTION = (
    "The shading is the plume that the sources' mean rates would cause, averaged over the window's winds."
)


def monitor_findings(result: Reported) -> Findings:
    answer, *details = emitted_sentences(result.summary)
    if alerts := result.summary["alerts"]:
        details.append(f"{counted(alerts, 'alert')}: see below.")
    sections = [_timeline(result), plan_section(result, MONITOR_CAPTION), _masses(result)]
    sections += [*_alerts(result), *_events(result), *sensor_sections(result), wind_section(result)]
    return Findings(answer, details, sections)


def _timeline(result: Reported) -> Section:
    rows = event_rows(result)
    height = 0.75 + len(rows) * (0.4 if len(rows) <= 10 else 0.22)
    draw = on_axes(partial(events, result), name_margin(rows), 0.25, 0.3, 0.45)
    parts: list[Part] = [Picture("Events on a timeline", draw, max(height, 1.5), NARROW)]
    if len(rows) < len(table_of(result, "masses")) - 1:
        parts.append(f"The timeline shows the {len(rows)} sources that emitted most.")
    if (periods := (table_of(result, "rates")["source"] == "total").sum()) > 1:
        title = f"The site's rate, with its {interval_name(result.summary)}"
        zoom = Zoom(
            title, result.summary["options"]["rate_unit"], partial(total_lines, result), periods, steps=True
        )
        parts.append(Picture(title, on_axes(partial(rates, result), 0.8, 0.3, 0.3, 0.3), 2.2, zoom=zoom))
    return Section("Timeline", parts)


def _masses(result: Reported) -> Section:
    masses, seconds = table_of(result, "masses"), duration(result.summary)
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
        unknown = result.summary["total"]["status"] in ("unseen", "unreliable")
        yield Section(
            "Alerts", ["No rate is known to set against the levels." if unknown else "No level was exceeded."]
        )


def _events(result: Reported) -> Iterator[Section]:
    table = table_of(result, "events")
    # An event of unknown mass may be the largest.
    largest = table.loc[
        table[header(table, "mass")].astype(float).fillna(np.inf).nlargest(EVENTS_LISTED).index
    ].sort_index()
    if len(largest):
        columns = [
            *table.columns[:7],
            *(name for name in EVENT_DETAILS if name in table and largest[name].any()),
        ]
        parts = [*tabulate(largest[columns], "events.csv")]
        if len(largest) < len(table):
            parts.append(f"These are the {EVENTS_LISTED} largest. All {len(table):,} are in events.csv.")
        yield Section("Events", parts)
