"""Findings in words, for the terminal and the page alike, and what a crew should do about them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plume.io.case_file import check_settings
from plume.io.maps import degrees
from plume.io.units import rate_scale
from plume.report.reported import Reported, case_of, duration, find_table, source_rates, table_of
from plume.report.text import counted, number

MEANINGS = {
    "not_detected": "seen, and consistent with zero",
    "ambiguous": "cannot be told from another source, so use the row for their sum",
    "unseen": "no sensor was downwind, so the rate is not known and is left out of the total",
    "unreliable": "the model does not account for the readings, so no rate can be trusted",
}
NAMES_LISTED = 8

COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
MOST_ACTIONS = 5
FIRST_SEARCHES = 2  # for unlisted gas, so that those from many sensors leave room for the known leaks
UNTIMED = "Not timed. The size is the mean over this window: plume monitor gives the times."


def heading(summary: Mapping[str, Any]) -> str:
    """Such as "North pad, CH4, 2024-06-01 00:00 to 2024-06-04 00:00 (UTC-06:00)"."""
    start, end = (pd.Timestamp(summary[key]) for key in ("start", "end"))
    form = "%Y-%m-%d %H:%M:%S" if start.second or end.second else "%Y-%m-%d %H:%M"
    first_zone = "" if start.utcoffset() == end.utcoffset() else f" ({start.tzname()})"
    span = f"{start.strftime(form)}{first_zone} to {end.strftime(form)} ({end.tzname()})"
    return ", ".join(filter(None, [summary["site"], summary["gas"], span]))


def describe_intervals(counts: Mapping[str, Any]) -> str:
    """A sentence from a summary's `intervals`."""
    seconds = counts["seconds"]
    length = f"{seconds:g} s" if seconds % 60 else f"{seconds / 60:g} min"
    return (
        f"{counted(counts['total'], 'interval')} of {length}: {counts['usable']:,} usable, "
        f"{counts['calm']:,} calm, {counts['missing']:,} without wind"
    )


def listed(names: Sequence[str]) -> str:
    """The first few names, and a count of the rest."""
    rest = len(names) - NAMES_LISTED
    return ", ".join(names[:NAMES_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def interval_name(summary: Mapping[str, Any]) -> str:
    """Such as "90% interval"."""
    return f"{100 * summary['options']['confidence']:g}% interval"


def _with_interval(summary: Mapping[str, Any], rate: float, lower: float, upper: float) -> str:
    """Such as "3.1 kg/h, 90% interval 2.2 to 4.4"."""
    unit = summary["options"]["rate_unit"]
    return f"{number(rate)} {unit}, {interval_name(summary)} {number(lower)} to {number(upper)}"


def in_tonnes_a_year(summary: Mapping[str, Any], rate: float, unit: str) -> float:
    """A rate as the mass that it would emit in a year.

    Parameters
    ----------
    summary
        Its settings name the gas, which sets the size of a unit of volume.
    rate, unit
        Such as 3.0 and "kg/h".

    Returns
    -------
    float
        The rate [t/yr].
    """
    gas = check_settings(summary["settings"], "settings").gas
    return rate * rate_scale(unit, gas) / rate_scale("t/yr")


def _yearly(summary: Mapping[str, Any], unit: str, rate: float, lower: float, upper: float) -> str:
    """A total in tonnes a year. The interval is the window's, and says nothing of other times."""
    middle, low, high = (number(in_tonnes_a_year(summary, value, unit)) for value in (rate, lower, upper))
    return f"That is {middle} tonnes a year ({low} to {high}), if it goes on."


def total_sentences(
    summary: Mapping[str, Any], rate: float, lower: float, upper: float, status: str
) -> list[str]:
    """A total with its interval and what it leaves out, and then in tonnes a year.

    Parameters
    ----------
    summary
        Gives the unit of rate, the confidence, and the sources that were left out.
    rate, lower, upper
        The total and its interval, in that unit.
    status
        The total's. If it is unseen or unreliable, one sentence says why no rate is given.

    Returns
    -------
    list[str]
        The answer first.
    """
    if status == "unreliable":
        return [f"Total: unreliable. {summary['unreliable']}"]
    if status == "unseen":
        what = "the area" if summary["command"] == "map" else "any source"
        return [f"Total: not known, as no sensor was downwind of {what}."]
    verdict = ", consistent with zero" if status == "not_detected" else ""
    answer = f"Total: {_with_interval(summary, rate, lower, upper)}{verdict}."
    return [
        answer,
        *_left_out(summary),
        _yearly(summary, summary["options"]["rate_unit"], rate, lower, upper),
    ]


def meanings(statuses: Sequence[str], **reworded: str) -> list[str]:
    """What each of these statuses means.

    Parameters
    ----------
    statuses
        A table's column of them, which may repeat.
    **reworded
        Meanings by status, in place of those in `MEANINGS`.

    Returns
    -------
    list[str]
        One sentence for each that occurs, in the order of `MEANINGS`. "detected" needs none.
    """
    return [
        f"{status}: {meaning}." for status, meaning in (MEANINGS | reworded).items() if status in statuses
    ]


def titled_notes(summary: Mapping[str, Any]) -> dict[str, list[str]]:
    """What a run owns up to, by title.

    Parameters
    ----------
    summary
        Of any command.

    Returns
    -------
    dict[str, list[str]]
        Sentences under Warnings, Assumed, Dropped and Ignored, in that order. A list may be empty.
    """
    return {
        "Warnings": summary["warnings"],
        "Assumed": summary["assumed"],
        "Dropped": [f"{item['count']:,} {item['what']}: {item['why']}" for item in summary["dropped"]],
        "Ignored": summary["ignored"],
    }


def emitted_sentences(summary: Mapping[str, Any]) -> list[str]:
    """The mass that a monitored site lost, and then its mean rate in tonnes a year.

    Parameters
    ----------
    summary
        Monitor's, whose total is a mass [kg].

    Returns
    -------
    list[str]
        The answer first. Without events, it is the most that could have gone unnoticed. If the total is
        unseen or unreliable, one sentence says why no mass is given.
    """
    total = summary["total"]
    if total["status"] == "unreliable":
        return [f"Emitted: unreliable. {summary['unreliable']}"]
    if total["status"] == "unseen":
        return ["Emitted: not known, as no sensor was downwind of any source."]
    mass, lower, upper = ends(total, "mass")
    if not summary["events"]:
        unnoticed = f"Up to {number(upper)} kg could have gone unnoticed while sensors were downwind."
        return [f"No events. {unnoticed}", *_left_out(summary)]
    interval = f"{interval_name(summary)} {number(lower)} to {number(upper)}"
    answer = f"Emitted: {number(mass)} kg in {counted(summary['events'], 'event')}, {interval}."
    seconds = duration(summary)
    return [
        answer,
        *_left_out(summary),
        _yearly(summary, "kg/s", mass / seconds, lower / seconds, upper / seconds),
    ]


def inventory_sentences(summary: Mapping[str, Any]) -> list[str]:
    """Each measured rate against the inventory's: the total, and then those that differ before the rest.

    Parameters
    ----------
    summary
        Of any command. Its `inventory` comes from `plume.api.cases.with_inventory`.

    Returns
    -------
    list[str]
        At most `NAMES_LISTED` comparisons and a count of the rest. It is empty without an inventory.
    """
    entries = sorted(
        summary.get("inventory", ()),
        key=lambda each: (each["source"] != "total", each["against_inventory"] not in ("above", "below")),
    )
    lines = []
    for each in entries[:NAMES_LISTED]:
        listed_rate = f"the inventory's {number(each['inventory_rate'])} {summary['options']['rate_unit']}"
        name, verdict = "Total" if each["source"] == "total" else each["source"], each["against_inventory"]
        if verdict:
            rate = _with_interval(summary, *ends(each, "rate"))
            words = "consistent with" if verdict == "consistent" else verdict
            lines.append(f"{name} is {words} {listed_rate}: measured {rate}.")
        else:
            lines.append(f"{name} has no measured rate to set beside {listed_rate}.")
    rest = len(entries) - len(lines)
    return [*lines, f"{rest:,} more are in summary.json."] if rest else lines


def ends(entry: Mapping[str, Any], name: str) -> tuple[float, float, float]:
    """A summary's value and its interval. JSON has null both for the unknown and for no upper limit.

    Parameters
    ----------
    entry
        Such as a summary's `total`, with `lower` and `upper`.
    name
        The value's key: "rate" or "mass".

    Returns
    -------
    value, lower, upper
        In the entry's unit, and NaN where unknown. A null `upper` is infinite if `lower` is known.
    """
    value, lower = (math.nan if entry[key] is None else entry[key] for key in (name, "lower"))
    missing = math.nan if math.isnan(lower) else math.inf
    return value, lower, missing if entry["upper"] is None else entry["upper"]


def coverage_sentences(summary: Mapping[str, Any], added: int) -> list[str]:
    """How often a leak would be covered, before and after sensors are added, and on winds held back.

    Parameters
    ----------
    summary
        Design's.
    added
        How many sensors were placed, which may be 0.

    Returns
    -------
    list[str]
        The answer, and a second sentence if the choice was tested on the second half of the record.
    """
    covered, leak = summary["covered"], f"{number(summary['rate'])} {summary['options']['rate_unit']}"
    then = f", and {covered['proposed']:.0%} with {added:,} more" if added else ""
    lines = [
        f"A leak of {leak} is covered {covered['existing']:.0%} of the time with the sensors there are{then}."
    ]
    if held_out := summary["held_out"]:
        even = held_out["even_spacing"]
        against = "" if even is None else f", against {even:.0%} for even spacing"
        lines.append(
            f"Chosen on the record's first half, they cover {held_out['chosen']:.0%} of its second{against}."
        )
    return lines


PASSING_SENTENCE = "Above the passes_over rate, a leak's own rise takes much of its plume over the sensors."
HEIGHTS_SENTENCE = "With the new sensors at each height, and the lowest passes_over rate of any source:"


def limit_sentence(summary: Mapping[str, Any]) -> str:
    """What design's detection limit means, with the time that the run allowed."""
    hours = number(summary["within_seconds"] / 3600)
    return f"A leak at the detection limit is found within {hours} h, nine times in ten. A dash means never."


def _left_out(summary: Mapping[str, Any]) -> list[str]:
    names = summary.get("left_out")
    return [f"It leaves out {listed(names)}, which no sensor saw."] if names else []


@dataclass(frozen=True)
class Action:
    """One job: its `title`, the `reason` in a clause, and `facts` by the question that each answers."""

    title: str
    reason: str
    facts: Mapping[str, str]


@dataclass(frozen=True)
class Advice:
    headline: str
    remarks: Sequence[str] = ()
    actions: Sequence[Action] = ()


def advise(result: Reported) -> Advice:
    """The lead of a page that estimates rates. It never gives an all-clear without what could be missed.

    Steady leaks are ranked by rate. From monitor, up to two searches for unlisted gas come first, then the
    leaks that are still going by their rates, and then the others by their masses.

    Parameters
    ----------
    result
        From invert, monitor, locate or map.

    Returns
    -------
    Advice
        A headline, remarks on the total and on what no sensor saw, and the first `MOST_ACTIONS` jobs.
    """
    summary = result.summary
    if find_table(result, "events") is None:
        actions = list(_steady_actions(result))
    else:
        searches = list(_unlisted_actions(result))
        actions = [*searches[:FIRST_SEARCHES], *_event_actions(result), *searches[FIRST_SEARCHES:]]
    remarks = []
    if cause := summary.get("unreliable"):
        first, *remarks = re.split(r"(?<=\.) (?=[A-Z])", cause, maxsplit=1)
        headline = f"No rate can be trusted. {first}"
        remarks.append("This is no all-clear: gas may be leaking.")
    elif actions:
        headline = f"{actions[0].title}: {actions[0].reason}."
        if summary["total"]["status"] == "detected":
            remarks.append(f"In all, the site {_loss(summary)}.")
    else:
        headline = _without_actions(summary)
    if len(actions) > MOST_ACTIONS:
        remarks.append(f"The first {MOST_ACTIONS} of {len(actions):,} jobs follow. The tables have the rest.")
    if names := summary.get("left_out"):
        remarks.append(f"No sensor was downwind of {listed(names)}, so check there some other way.")
    if (share := summary.get("seen_share", 1.0)) < 0.995:
        remarks.append(f"No sensor saw {1 - share:.0%} of the area, so check there some other way.")
    return Advice(headline, remarks, actions[:MOST_ACTIONS])


def _loss(summary: Mapping[str, Any]) -> str:
    if "mass" in (total := summary["total"]):
        return f"lost about {_about(total['mass'])} kg"
    return f"leaked about {_about(total['rate'])} {summary['options']['rate_unit']} on average"


def _without_actions(summary: Mapping[str, Any]) -> str:
    if not (total := summary["total"]):
        return "No leak was found. One could be too small to see, or where no sensor was downwind."
    if total["status"] == "unseen":
        return "Whether gas is leaking is not known: no sensor was downwind."
    name, unit = ("mass", "kg") if "mass" in total else ("rate", summary["options"]["rate_unit"])
    upper = ends(total, name)[2]
    if total["status"] == "detected":
        return f"Search the site: it {_loss(summary)}, and the sensors cannot tell from where."
    if summary.get("unexplained"):
        return "Search the site: the sensors saw gas that no listed source explains."
    partly = summary.get("left_out") or name == "mass" or summary.get("seen_share", 1.0) < 0.995
    where = " in what the sensors saw" if partly else ""
    return f"No leak was found{where}. Up to {number(upper)} {unit} could have gone unnoticed."


def _about(value: float) -> str:
    return number(float(f"{value:.2g}"))


def _rows(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    """Rows by their columns' names, without the units."""
    return [] if table is None else table.rename(columns=lambda text: text.split(" [")[0]).to_dict("records")


def _range(summary: Mapping[str, Any], row: Mapping[str, Any]) -> str:
    options = summary["options"]
    span = f"{number(row['lower'])} and {number(row['upper'])} {options['rate_unit']}"
    return f"The rate is between {span}, with {100 * options['confidence']:g}% probability."


def _place(result: Reported, x: float, y: float) -> str:
    east, north = (
        f"{abs(x):.0f} m {'west' if x < 0 else 'east'}",
        f"{abs(y):.0f} m {'south' if y < 0 else 'north'}",
    )
    place = f"{east} and {north} of the origin"
    latitude, longitude = (
        each[0] for each in degrees(case_of(result).site, np.array([x]), np.array([y])).values()
    )
    return place if pd.isna(latitude) else f"{latitude:.6f}, {longitude:.6f} ({place})"


def _about_source(result: Reported, name: str) -> dict[str, str]:
    """Where a listed source is, and how it stands against the inventory."""
    summary = result.summary
    source = next((each for each in case_of(result).sources if each.name == name), None)
    facts = {"Where": _place(result, source.x, source.y)} if source else {}
    for each in summary.get("inventory", ()):
        if each["source"] == name and (verdict := each["against_inventory"]):
            words = "consistent with" if verdict == "consistent" else verdict
            rate = f"{number(each['inventory_rate'])} {summary['options']['rate_unit']}"
            facts["Inventory"] = f"Its mean is {words} the inventory's {rate}."
    return facts


def _steady_actions(result: Reported) -> Iterator[Action]:
    """Detected sources, sums of them, and the places that were found, from the largest rate down."""
    summary, names = result.summary, {each.name for each in case_of(result).sources}
    found = {row["source"]: row for row in _rows(find_table(result, "located"))}
    rows = [
        row | found.get(row["source"], {})
        for row in _rows(source_rates(result).iloc[:-1])
        if row["status"] == "detected" or row["source"] in found
    ]
    rows += [row for row in _rows(find_table(result, "hot_spots")) if row["status"] == "detected"]
    for row in sorted((row for row in rows if pd.notna(row["rate"])), key=lambda row: -row["rate"]):
        name, size = (
            row.get("source") or row["name"],
            f"{_about(row['rate'])} {summary['options']['rate_unit']}",
        )
        sure = "The leak was detected." if row["status"] == "detected" else "Its gas could be from elsewhere."
        if "radius" in row:
            title, place = _search(result, name, row)
        elif name in names:
            title, place = f"Inspect {name}", _about_source(result, name)
        else:
            title, place = f"Inspect {name.replace(' + ', ' and ')}", _about_source(result, name)
            sure = "The leak was detected, but the sensors cannot tell these apart."
        facts = {"How large": f"About {size}.", "Since when": UNTIMED}
        facts |= {"How sure": f"{sure} {_range(summary, row)}"} | place
        yield Action(title, f"a leak of about {size}", facts)


def _search(result: Reported, name: str, row: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """The title and the directions for a source that was found."""
    radius = f"{number(row['radius'], 2)} m"
    facts = {"Where": f"{name} is within {radius} of {_place(result, row['x'], row['y'])}."}
    if isinstance(nearest := row.get("nearest"), str) and nearest:
        facts["Nearest equipment"] = f"{nearest}, {number(row['distance'], 2)} m away."
        if row.get("within_radius") is True:
            return f"Inspect {nearest}", facts
    return f"Search within {radius} of {name} on the plan", facts


def _moment(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def _timing(result: Reported, events: Sequence[Mapping[str, Any]]) -> tuple[bool, str]:
    """Whether the latest of these events was still going at the end, and their times in words."""
    latest, slack = events[-1], pd.Timedelta(seconds=case_of(result).weather.interval)
    ongoing = bool(latest.get("ongoing", latest["end"] > pd.Timestamp(result.summary["end"]) - slack))
    start = _moment(latest["start"])
    if latest["start"] < pd.Timestamp(result.summary["start"]) + slack:
        start += " or earlier"
    when = f"From {start} to {_moment(latest['end'])}."
    if ongoing:
        when = f"Since {start}, and still going when the record ends."
    if len(events) > 1:
        when += f" That is the latest of {len(events):,} events since {_moment(events[0]['start'])}."
    return ongoing, when


def _events_by(table: pd.DataFrame, column: str) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    for name, rows in table.sort_values("end", kind="stable").groupby(column, observed=True):
        yield str(name), _rows(rows)


def _event_actions(result: Reported) -> list[Action]:
    """Leaks that are still going, by their rates, and then the others by their masses."""
    summary, ranked = result.summary, []
    for name, events in _events_by(table_of(result, "events").dropna(subset="mass [kg]"), "source"):
        latest, mass = events[-1], sum(event["mass"] for event in events)
        ongoing, when = _timing(result, events)
        size = f"about {_about(latest['rate'])} {summary['options']['rate_unit']}"
        lost = f"{_about(mass)} kg in {counted(len(events), 'event')}"
        sure = _range(summary, latest)
        if isinstance(others := latest.get("could_be"), str) and others:
            sure += f" The gas could also be from {others}."
        facts = {"How large": f"It lost {lost}, the latest at {size}.", "Since when": when}
        facts |= {"How sure": sure} | _about_source(result, name)
        reason = f"still leaking {size}" if ongoing else f"it lost {lost}, until {_moment(latest['end'])}"
        action = Action(f"Inspect {name.replace(' + ', ' and ')}", reason, facts)
        ranked.append(((ongoing, latest["rate"] if ongoing else mass), action))
    return [action for _, action in sorted(ranked, key=lambda pair: pair[0], reverse=True)]


def _unlisted_actions(result: Reported) -> Iterator[Action]:
    table = table_of(result, "events")
    if "bearing [deg]" not in table:
        return
    unlisted = table[(table["source"] == "unlisted") & table["bearing [deg]"].notna()]
    for sensor, events in _events_by(unlisted, "sensor"):
        bearing = events[-1]["bearing"] % 360
        facts = {
            "How large": "Not known. plume locate can find the source and its rate.",
            "Since when": _timing(result, events)[1],
            "Where": f"Upwind of {sensor}, on a bearing of {bearing:.0f}° from it.",
        }
        title = f"Search to the {COMPASS[round(bearing / 45) % 8]} of {sensor}"
        yield Action(title, "gas came from no listed source", facts)
