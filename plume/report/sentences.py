"""Findings in words, for the terminal and the page alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from plume.io.case_file import check_settings
from plume.io.units import rate_scale
from plume.report.text import counted, number

MEANINGS = {
    "not_detected": "seen, and consistent with zero",
    "ambiguous": "cannot be told from another source, so use the row for their sum",
    "unseen": "no sensor was downwind, so the rate is not known and is left out of the total",
    "unreliable": "the model does not account for the readings, so no rate can be trusted",
}
NAMES_LISTED = 8
SOURCES_TOLD = 5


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
    return f"{100 * summary['options']['confidence']:g}% interval"


def with_interval(summary: Mapping[str, Any], rate: float, lower: float, upper: float) -> str:
    """Such as "3.1 kg/h, 90% interval 2.2 to 4.4"."""
    unit = summary["options"]["rate_unit"]
    return f"{number(rate)} {unit}, {interval_name(summary)} {number(lower)} to {number(upper)}"


def in_tonnes_a_year(summary: Mapping[str, Any], rate: float, unit: str) -> float:
    gas = check_settings(summary["settings"], "settings").gas
    return rate * rate_scale(unit, gas) / rate_scale("t/yr")


def yearly(summary: Mapping[str, Any], unit: str, rate: float, lower: float, upper: float) -> str:
    """A total in tonnes a year. The interval is the window's, and says nothing of other times."""
    middle, low, high = (number(in_tonnes_a_year(summary, value, unit)) for value in (rate, lower, upper))
    return f"That is {middle} tonnes a year ({low} to {high}), if it goes on."


def total_sentences(
    summary: Mapping[str, Any], rate: float, lower: float, upper: float, status: str, name: str = "Total"
) -> list[str]:
    """A total with its interval and what it leaves out, and then in tonnes a year."""
    if status == "unreliable":
        return [f"{name}: unreliable. {summary['unreliable']}"]
    if status == "unseen":
        what = "the area" if summary["command"] == "map" else "any source"
        return [f"{name}: not known, as no sensor was downwind of {what}."]
    verdict = ", consistent with zero" if status == "not_detected" else ""
    answer = f"{name}: {with_interval(summary, rate, lower, upper)}{verdict}."
    return [answer, *_left_out(summary), yearly(summary, summary["options"]["rate_unit"], rate, lower, upper)]


def meanings(statuses: Sequence[str], **reworded: str) -> list[str]:
    """What each of these statuses means."""
    return [
        f"{status}: {meaning}." for status, meaning in (MEANINGS | reworded).items() if status in statuses
    ]


def titled_notes(summary: Mapping[str, Any]) -> dict[str, list[str]]:
    """What a run owns up to, by title."""
    return {
        "Warnings": summary["warnings"],
        "Assumed": summary["assumed"],
        "Dropped": [f"{item['count']:,} {item['what']}: {item['why']}" for item in summary["dropped"]],
        "Ignored": summary["ignored"],
    }


def rate_sentences(summary: Mapping[str, Any], rates: pd.DataFrame) -> list[str]:
    """The total of a table of rates, and then the largest sources that were detected."""
    *sources, total = rates.drop(columns=["start", "end"]).to_numpy().tolist()
    if len(sources) == 1:
        rate, lower, upper, status = total[1:5]
        return total_sentences(summary, rate, lower, upper, status, sources[0][0])
    detected = sorted((row for row in sources if row[4] == "detected"), key=lambda row: -row[1])
    each = [f"{row[0]}: {with_interval(summary, *row[1:4])}." for row in detected[:SOURCES_TOLD]]
    rest = [f"{len(detected) - len(each):,} more were detected."] if len(detected) > len(each) else []
    return [*total_sentences(summary, *total[1:5]), *each, *rest]


def emitted_sentences(summary: Mapping[str, Any]) -> list[str]:
    """The mass that a monitored site lost, and then its mean rate in tonnes a year."""
    total = summary["total"]
    if total["status"] == "unseen":
        return ["Emitted: not known, as no sensor was downwind of any source."]
    mass, lower, upper = (
        math.inf if total[key] is None else total[key] for key in ("mass", "lower", "upper")
    )
    if not summary["events"]:
        return [f"No events. Up to {number(upper)} kg could have gone unnoticed while sensors were downwind."]
    interval = f"{interval_name(summary)} {number(lower)} to {number(upper)}"
    answer = f"Emitted: {number(mass)} kg in {counted(summary['events'], 'event')}, {interval}."
    seconds = (pd.Timestamp(summary["end"]) - pd.Timestamp(summary["start"])).total_seconds()
    return [
        answer,
        *_left_out(summary),
        yearly(summary, "kg/s", mass / seconds, lower / seconds, upper / seconds),
    ]


def coverage_sentences(summary: Mapping[str, Any], added: int) -> list[str]:
    """How often a leak would be covered, before and after sensors are added, and on winds held back."""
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
    hours = number(summary["within_seconds"] / 3600)
    return f"A leak at the detection limit is found within {hours} h, nine times in ten. A dash means never."


def _left_out(summary: Mapping[str, Any]) -> list[str]:
    names = summary.get("left_out")
    return [f"It leaves out {listed(names)}, which no sensor saw."] if names else []
