"""What a page is made of, the sections that commands share, and each command's findings."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plume.analysis.selection import interval_mask
from plume.analysis.simulation import emission_rates
from plume.case import Floats, Times
from plume.io.units import rate_scale
from plume.report.charts import (
    GREY,
    MOST_ROWS,
    STYLES,
    detection_limits,
    draw_by_direction,
    draw_series,
    draw_strips,
    event_rows,
    events,
    hardest_sources,
    largest_rows,
    name_sensor,
    rates,
    series_lines,
    short,
    total_lines,
    wind_rose,
)
from plume.report.reported import (
    MEANS,
    Readings,
    Reported,
    all_readings,
    case_of,
    duration,
    find_table,
    header,
    is_long,
    selection_of,
    sensor_means,
    table_of,
    unit_of,
    values,
)
from plume.report.sentences import (
    HEIGHTS_SENTENCE,
    PASSING_SENTENCE,
    coverage_sentences,
    describe_intervals,
    emitted_sentences,
    in_tonnes_a_year,
    interval_name,
    limit_sentence,
    meanings,
    total_sentences,
)
from plume.report.site_plan import draw_plan, places, site_corners, site_plan
from plume.report.text import counted, number

WIDTH = 9.0  # inches
NARROW = 5.0  # inches, at which a plot can still be read across a phone
MOST_TABLE_ROWS = 200

SENSORS_IN_FULL = 12
STRIPS_IN_A_PICTURE = 24
MOST_STRIPS = 120
PLAN_MARGINS = (0.72, 0.15, 1.05, 0.6)  # inches
BY_WIND = 2.2  # inches
CHARACTER = 0.08  # inches

FORWARD_CAPTION = "The shading is the concentration above background, averaged over the window's winds."

INVERT_CAPTION = "Any shading is the plume of the rates above zero, averaged over the window's winds."

EVENTS_LISTED = 50
EVENT_DETAILS = ("duration [h]", "ongoing", "could_be", "sensor", "bearing [deg]")
MONITOR_CAPTION = (
    "The shading is the plume that the sources' mean rates would cause, averaged over the window's winds."
)

CLOSE_UPS = 6
LARGE_RADIUS = 0.05
"""A circle this share of the site's size is plain enough on the whole plan."""

LOCATE_CAPTION = (
    "A source lies within its dashed circle with 90% probability. Shading shows where it is likeliest."
)

MAP_CAPTION = "Each cell's emission is far less sure than the total. Grey cells were seen by no sensor."


@dataclass(frozen=True)
class Zoom:
    """Series to zoom. `lines` gives each one's label, times and values, in at most so many bins.

    `length` is the number of times. With `steps`, a value holds until the next.
    """

    title: str
    unit: str
    lines: Callable[[int], Iterable[tuple[str, Times, Floats]]]
    length: int
    steps: bool = False


@dataclass(frozen=True)
class Picture:
    """`draw` fills a figure of this size in inches. `description` is for screen readers.

    On a screen, `zoom` takes its place. `beside` shares its row, where there is room.
    """

    description: str
    draw: Callable[[Figure], object]
    height: float
    width: float = WIDTH
    zoom: Zoom | None = None
    beside: "Picture | None" = None


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool] = ()


@dataclass(frozen=True)
class Items:
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Key:
    """The colour of each line."""

    colours: Mapping[str, str]


Part = Picture | Table | Items | Code | Key | str


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Findings:
    """What a command has to say: its `answer` in a sentence, `details` under that, and its sections."""

    answer: str
    details: Sequence[str]
    sections: Sequence[Section]


def _add_axes(figure: Figure, left: float, right: float, bottom: float, top: float) -> Axes:
    """Axes with these margins in inches, which is far quicker than a layout engine."""
    width, height = figure.get_size_inches()
    return figure.add_axes(
        (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    )


def _on_axes(draw: Callable[[Axes], object], *margins: float) -> Callable[[Figure], object]:
    """Fill a figure with one plot."""
    return lambda figure: draw(_add_axes(figure, *margins))


def _tabulate(table: pd.DataFrame, file: str) -> Iterable[Part]:
    """A result's table, rounded, and cut short if it is long."""
    shown = table.head(MOST_TABLE_ROWS)
    columns = [[_cell(name, value) for value in cells] for name, cells in shown.items()]
    numeric = [dtype.kind in "fiuM" for dtype in shown.dtypes]
    yield Table([name.replace("_", " ") for name in table.columns], list(zip(*columns, strict=True)), numeric)
    if len(shown) < len(table):
        yield f"{len(table) - len(shown):,} more rows are in {file}."


def _cell(name: object, value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d %H:%M:%S" if value.second else "%Y-%m-%d %H:%M")
    if isinstance(value, float) and pd.notna(value) and name in ("latitude", "longitude"):
        return f"{value:.6f}"
    if isinstance(value, float) and pd.notna(value) and name in ("x [m]", "y [m]"):
        return f"{value:z.1f}"
    if isinstance(value, float):
        return number(value)
    if value is None or value is pd.NA:
        return "-"
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)


def _name_margin(names: Sequence[str]) -> float:
    """Inches that hold these names beside an axis."""
    return max(0.75, 0.2 + CHARACTER * max((len(short(name)) for name in names), default=0))


def _rates_section(result: Reported) -> Section:
    table = table_of(result, "rates")
    shown = largest_rows(table)
    draw = _on_axes(partial(rates, result), _name_margin(list(shown["source"])), 0.2, 0.5, 0.45)
    parts: list[Part] = [
        Picture("Rates with their intervals", draw, 1.0 + min(0.25 * len(shown), 5.6), NARROW)
    ]
    if len(shown) < len(table):
        parts.append(f"The plot shows the {MOST_ROWS} largest rates.")
    if len(table) > MOST_TABLE_ROWS:
        parts.append(f"So does the table. All {len(table):,} rows are in rates.csv.")
        table = shown
    parts += _tabulate(_with_tonnes(result, table.drop(columns=["start", "end"])), "rates.csv")
    parts += meanings(list(table["status"]))
    return Section("Rates", parts)


def _with_tonnes(result: Reported, table: pd.DataFrame) -> pd.DataFrame:
    tonnes = values(table, "rate") * in_tonnes_a_year(result.summary, 1.0, unit_of(table, "rate"))
    return table.assign(**{"tonnes a year": tonnes})


def _plan_section(result: Reported, caption: str, *more: Part) -> Section:
    picture = Picture("The site plan", _on_axes(partial(site_plan, result), *PLAN_MARGINS), 5.6, NARROW)
    sized = "" if result.summary["command"] == "design" else "The larger a source's mark, the more it emits. "
    return Section("Site plan", [f"To scale, with north up. {sized}{caption}", picture, *more])


def _wind_section(result: Reported) -> Section:
    picture = Picture("The wind rose", _on_axes(partial(wind_rose, result), 0.3, 1.7, 0.0, 0.0), 3.0, NARROW)
    return Section("Wind", ["Petals point to where the wind came from, as a share of the time.", picture])


def _sensor_sections(result: Reported) -> Iterator[Section]:
    """Each sensor's series. Of many sensors, the most enhanced are in full and the rest are strips."""
    sensors = all_readings(result)
    if not sensors:
        return
    ranks = np.argsort([-each.strength() for each in sensors], kind="stable")
    full, strips = (
        [sensors[at] for at in np.sort(part)]
        for part in (ranks[:SENSORS_IN_FULL], ranks[SENSORS_IN_FULL:][:MOST_STRIPS])
    )
    height = 2.0 if len(sensors) <= 3 else 1.4
    measured = sensors[0].observed is not None
    what = "its readings beside the model" if measured else "its modelled series, above background"
    parts: list[Part] = [
        f"For each sensor, {what}, and then its mean enhancement by the direction that "
        "the wind came from. Gaps in the model are calms, or times without wind data.",
        Key({label: STYLES[label]["color"] for label in (STYLES if measured else ["modelled"])}),
    ]
    if any(is_long(each.time) for each in sensors):
        parts.insert(
            1, f"The record is long, so a fixed plot joins the means of {MEANS} equal spans of time."
        )
    parts += [_sensor_picture(result, each, height) for each in full]
    if strips:
        parts.append("The sensors with less enhancement follow, each to its own scale.")
    for first in range(0, len(strips), STRIPS_IN_A_PICTURE):
        group = strips[first : first + STRIPS_IN_A_PICTURE]
        margin = _name_margin([each.sensor for each in group])
        draw = _on_axes(partial(draw_strips, result=result, sensors=group), margin, 2.0, 0.3, 0.05)
        parts.append(Picture("The series of further sensors", draw, 0.35 + 0.42 * len(group)))
    if rest := len(sensors) - len(full) - len(strips):
        parts.append(f"The {rest:,} sensors with the least enhancement are in the CSV file alone.")
    yield Section("Observed and modelled" if measured else "Modelled series", parts)


def _sensor_picture(result: Reported, readings: Readings, height: float) -> Picture:
    def through_time(axes: Axes) -> None:
        axes.locator_params(axis="y", nbins=3)
        draw_series(axes, result, readings)
        name_sensor(axes, readings.sensor, over_legend=False)

    def by_wind(axes: Axes) -> None:
        axes.locator_params(axis="y", nbins=3)
        draw_by_direction(axes, case_of(result), readings)
        axes.set_title("enhancement by wind", fontsize="small", color=GREY)

    name, is_gauge, beside = readings.sensor, readings.end is not None, None
    if not is_gauge and readings.used.any():  # A gauge's sample spans many winds.
        beside = Picture(
            f"{name} by wind direction", _on_axes(by_wind, 0.55, 0.1, 0.27, 0.24), height, BY_WIND
        )
    zoom = Zoom(
        name, readings.unit, partial(series_lines, readings, means=False), len(readings.time), is_gauge
    )
    draw = _on_axes(through_time, 0.8, 0.25, 0.27, 0.24)
    return Picture(f"The series of {name}", draw, height, WIDTH - BY_WIND * bool(beside), zoom, beside)


def forward_findings(result: Reported) -> Findings:
    """What the page says of a forward run.

    Parameters
    ----------
    result
        From `plume.forward`.

    Returns
    -------
    Findings
        The peak as the answer, then the site plan, the sensors' tables and series, the emissions and the
        wind.
    """
    emitted = _mean_rates(result)
    total = values(emitted, "rate").sum()
    tonnes = in_tonnes_a_year(result.summary, total, "kg/h")
    answer, *details = [*_peaks(result)] or ["No concentration is known, as no interval had a usable wind."]
    details += [
        f"The sources emit {number(total)} kg/h on average, or {number(tonnes)} tonnes a year.",
        f"{describe_intervals(result.summary['intervals'])}.",
    ]
    sections = [
        _plan_section(result, FORWARD_CAPTION),
        *_sensor_tables(result),
        *_samples(result),
        *_sensor_sections(result),
        Section(
            "Emissions",
            ["The mean rates in the window.", *_tabulate(_with_tonnes(result, emitted), "the case")],
        ),
        _wind_section(result),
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
            "Gauges' samples", [*_tabulate(table[["sensor", "time", "end", *totals]], "samples.csv")]
        )


def _sensor_tables(result: Reported) -> Iterator[Section]:
    for name in ("concentrations", "deposition"):
        if (table := find_table(result, name)) is not None:
            yield Section(
                f"{name.capitalize()} at the sensors", [*_tabulate(sensor_means(table), f"{name}.csv")]
            )


def invert_findings(result: Reported) -> Findings:
    """What the page says of steady rates.

    Parameters
    ----------
    result
        From `plume.invert`.

    Returns
    -------
    Findings
        The total as the answer, then the site plan, the rates, the sensors' series and the wind.
    """
    answer, *details = total_sentences(result.summary, *table_of(result, "rates").iloc[-1, 3:7])
    sections = [_plan_section(result, INVERT_CAPTION), _rates_section(result), *_sensor_sections(result)]
    return Findings(answer, details, [*sections, _wind_section(result)])


def monitor_findings(result: Reported) -> Findings:
    """What the page says of rates through time.

    Parameters
    ----------
    result
        From `plume.monitor`.

    Returns
    -------
    Findings
        The mass emitted as the answer, then the timeline, the site plan, the masses, any alerts and events,
        the sensors' series and the wind.
    """
    answer, *details = emitted_sentences(result.summary)
    if alerts := result.summary["alerts"]:
        details.append(f"{counted(alerts, 'alert')}: see below.")
    sections = [_timeline(result), _plan_section(result, MONITOR_CAPTION), _masses(result)]
    sections += [*_alerts(result), *_events(result), *_sensor_sections(result), _wind_section(result)]
    return Findings(answer, details, sections)


def _timeline(result: Reported) -> Section:
    rows = event_rows(result)
    height = 0.75 + len(rows) * (0.4 if len(rows) <= 10 else 0.22)
    draw = _on_axes(partial(events, result), _name_margin(rows), 0.25, 0.3, 0.45)
    parts: list[Part] = [Picture("Events on a timeline", draw, max(height, 1.5), NARROW)]
    if len(rows) < len(table_of(result, "masses")) - 1:
        parts.append(f"The timeline shows the {len(rows)} sources that emitted most.")
    if (periods := (table_of(result, "rates")["source"] == "total").sum()) > 1:
        title = f"The site's rate, with its {interval_name(result.summary)}"
        zoom = Zoom(
            title, result.summary["options"]["rate_unit"], partial(total_lines, result), periods, steps=True
        )
        parts.append(Picture(title, _on_axes(partial(rates, result), 0.8, 0.3, 0.3, 0.3), 2.2, zoom=zoom))
    return Section("Timeline", parts)


def _masses(result: Reported) -> Section:
    masses, seconds = table_of(result, "masses"), duration(result.summary)
    shown = _percent(masses).assign(**{"tonnes a year": masses["mass [kg]"] / seconds / rate_scale("t/yr")})
    observable = "Observable is the share of the time when a sensor was downwind of the source."
    # Masses have no rows for sums, as a source may be ambiguous with different ones at different times.
    statuses = meanings(list(masses["status"]), ambiguous="some of its gas could be another source's")
    return Section("Mass emitted", [*_tabulate(shown, "masses.csv"), observable, *statuses])


def _percent(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(observable=table["observable"].map("{:.0%}".format))


def _alerts(result: Reported) -> Iterator[Section]:
    if len(alerts := table_of(result, "alerts")):
        yield Section("Alerts", ["The latest come first.", *_tabulate(alerts[::-1], "alerts.csv")])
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
        parts = [*_tabulate(largest[columns], "events.csv")]
        if len(largest) < len(table):
            parts.append(f"These are the {EVENTS_LISTED} largest. All {len(table):,} are in events.csv.")
        yield Section("Events", parts)


def locate_findings(result: Reported) -> Findings:
    """What the page says of a search for sources.

    Parameters
    ----------
    result
        From `plume.locate`.

    Returns
    -------
    Findings
        How many were found as the answer, then the site plan with their table and close-ups, any rates, the
        sensors' series and the wind.
    """
    located, rates = table_of(result, "located"), table_of(result, "rates")
    besides = " besides the known ones" if result.summary["options"]["keep_known"] else ""
    answer = (
        f"Found {counted(len(located), 'source')}{besides}." if len(located) else f"No source found{besides}."
    )
    details = total_sentences(result.summary, *rates.iloc[-1, 3:7]) if len(rates) else []
    more = (
        [*_tabulate(located.dropna(axis=1, how="all"), "located.csv"), *_close_ups(result)]
        if len(located)
        else []
    )
    sections = [_plan_section(result, LOCATE_CAPTION if more else "", *more)]
    sections += [_rates_section(result)] if len(rates) > 1 else []
    return Findings(answer, details, [*sections, *_sensor_sections(result), _wind_section(result)])


def _close_ups(result: Reported) -> Iterator[Part]:
    located, size = table_of(result, "located").head(CLOSE_UPS), np.ptp(site_corners(result), axis=0).max()
    for name, place, radius in zip(
        located["source"], places(located), values(located, "radius"), strict=True
    ):
        if radius < LARGE_RADIUS * size:
            corners = place + max(radius, 0.5) * np.array([[-1.4], [1.4]])
            draw = _on_axes(partial(_close_up, result, corners), *PLAN_MARGINS[:3], 0.3)
            yield Picture(f"A close-up of {name}", draw, 4.0, NARROW)


def _close_up(result: Reported, corners: np.ndarray, axes: Axes) -> None:
    draw_plan(axes, result, corners)
    axes.set_title("Close-up", loc="left", fontweight="bold")


def map_findings(result: Reported) -> Findings:
    """What the page says of an emission map.

    Parameters
    ----------
    result
        From `plume.emission_map`.

    Returns
    -------
    Findings
        The total as the answer, then the map with any hot spots, the rates, the sensors' series and the wind.
    """
    summary, rates, spots = result.summary, table_of(result, "rates"), table_of(result, "hot_spots")
    answer, *details = total_sentences(summary, *rates.iloc[-1, 3:7])
    cells = f"{counted(len(table_of(result, 'cells')), 'cell')} of {summary['cell_size']:g} m"
    details.append(f"The map has {cells}. Sensors saw {summary['seen_share']:.0%} of its area.")
    listed = (
        _tabulate(spots.dropna(axis=1, how="all").drop(columns="area [m2]"), "hot_spots.csv")
        if len(spots)
        else ()
    )
    sections = [
        _plan_section(result, MAP_CAPTION, *listed),
        _rates_section(result),
        *_sensor_sections(result),
    ]
    return Findings(answer, details, [*sections, _wind_section(result)])


def design_findings(result: Reported) -> Findings:
    """What the page says of a layout of sensors.

    Parameters
    ----------
    result
        From `plume.design`.

    Returns
    -------
    Findings
        The coverage as the answer, then its map with the added sensors, any detection limits and comparison
        of heights, and the wind.
    """
    placement = table_of(result, "placement")
    answer, *details = coverage_sentences(result.summary, len(placement))
    layout = ", with the added sensors" if len(placement) else ""
    caption = f"The shading is the share of the time when a leak at that place would be covered{layout}."
    added = _tabulate(placement.dropna(axis=1, how="all"), "placement.csv") if len(placement) else ()
    sections = [_plan_section(result, caption, *added), *_limits(result)]
    if (heights := find_table(result, "heights")) is not None:
        sections.append(Section("Sensor height", [HEIGHTS_SENTENCE, *_tabulate(heights, "heights.csv")]))
    return Findings(answer, details, [*sections, _wind_section(result)])


def _limits(result: Reported) -> Iterator[Section]:
    table, names = table_of(result, "detection"), hardest_sources(result)
    if names:
        draw = _on_axes(partial(detection_limits, result), _name_margin(names), 0.3, 0.5, 0.3)
        picture = Picture("Detection limits", draw, 0.85 + 0.27 * len(names))
        some = [f"The plot shows the {len(names)} hardest sources."] * (
            len(names) < table["source"].nunique()
        )
        yield Section(
            "Detection limits",
            [
                limit_sentence(result.summary),
                picture,
                *some,
                PASSING_SENTENCE,
                *_tabulate(table, "detection.csv"),
            ],
        )
