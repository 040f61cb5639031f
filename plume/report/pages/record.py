"""The last sections: enough for an auditor to judge the run, and to repeat it."""

import shlex
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

from plume.report.parts import Code, Items, Part, Section, Table
from plume.report.reported import Reported, find_table, header, table_of, unit_of, values
from plume.report.sentences import interval_name, listed, titled_notes
from plume.report.text import counted, number

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pvlib")
MOST_LISTED = 12
LONGEST_VALUE = 2000
SCHEMES = {
    "field": "US EPA's AERMOD formulation (EPA-454/R-03-004), adapted to short ranges and averaging times",
    "aermod": "US EPA's AERMOD formulation (EPA-454/R-03-004)",
    "simplified": "US EPA's AERMOD formulation (EPA-454/R-03-004), with one Gaussian and no meander",
}
RATES_FITTED = {
    "invert": "Each rate is a listed source's mean over the window.",
    "monitor": "Each listed source's rate is constant between the times when it starts, changes or stops.",
    "locate": "Each source is steady, and the number of sources and their places are fitted with the rates.",
    "map": "Each cell of a grid has a steady rate.",
}
STATISTICS = (
    "The readings y are fitted as y = P(θ)q + Bβ + ε. P is the plume model's transfer matrix, with nuisance "
    "parameters θ such as the wind-direction bias, and q ≥ 0 the rates. The background Bβ is a level that "
    "all sensors share and an offset for each. The mismatch ε has a shifted gamma distribution, so it grows "
    "with the plume. Rates and intervals come from the posterior."
)
OWN_COST = (
    "The readings are fitted with the cost and the solver that the settings below choose, in place of the "
    "default statistical model."
)
COVERED = (
    "The readings' noise, and the error of the background.",
    "A bias in the wind's direction.",
    "The model's bias at each sensor, and its bias common to all sensors.",
    "Inputs that had to be assumed.",
    "Which of the sources in the model the gas came from.",
)
NOT_COVERED = (
    "Sources that are neither listed nor found, or that no sensor was downwind of.",
    "Wrong positions, heights or units in the inputs.",
    "An error of calibration common to all sensors.",
    "Emissions outside the window.",
)


def method(result: Reported) -> Section:
    """How the numbers were made, and what they can be trusted for."""
    summary = result.summary
    scheme = f"the {summary['scheme']} scheme: a steady plume after {SCHEMES[summary['scheme']]}"
    parts: list[Part] = [f"plume {summary['version']} modelled the dispersion with {scheme}."]
    if summary["command"] not in RATES_FITTED:
        return Section("Method", parts)
    own_cost = "rank" in summary["diagnostics"]  # Only the general solver reports one.
    covered, not_covered = (
        (COVERED[:1], (*COVERED[1:4], *NOT_COVERED)) if own_cost else (COVERED, NOT_COVERED)
    )
    calibration = "None was applied: the rates rest on the plume model, unchecked by known releases here."
    if applied := summary.get("calibration"):
        releases = applied["releases"]
        count = counted(releases, "known release") if isinstance(releases, int) else _brief(releases)
        calibration = f"{applied['file']} was applied. It was made on {applied['made']} from {count}."
    parts += [
        f"{OWN_COST if own_cost else STATISTICS} {RATES_FITTED[summary['command']]}",
        Items("Calibration", [calibration]),
        Items("Detection limits", list(_detection_limits(result))),
        Items(f"The {interval_name(summary)} covers", covered),
        Items("It does not cover", not_covered),
    ]
    return Section("Method", parts)


def _detection_limits(result: Reported) -> Iterator[str]:
    summary, masses = result.summary, find_table(result, "masses")
    if summary.get("unreliable"):
        yield "None can be given, as the result is unreliable."
        return
    table = table_of(result, "rates") if masses is None else masses
    rows = table.iloc[:-1] if len(table) > 1 else table
    rows = rows[rows["status"] == "not_detected"].sort_values(header(table, "upper"), ascending=False)
    when = "in this window" if masses is None else "while a sensor was downwind"
    for name, upper in zip(rows["source"][:MOST_LISTED], values(rows, "upper"), strict=False):
        yield f"{name}: not detected. Up to {number(upper)} {unit_of(table, 'upper')} could be missed {when}."
    if len(rows) > MOST_LISTED:
        yield f"{len(rows) - MOST_LISTED:,} more were not detected. Each one's limit is its upper value."
    if names := summary.get("left_out"):
        yield f"{listed(names)}: no limit, as no sensor was downwind."
    yield "Only what was seen and not detected has a limit here. plume design gives one for every source."


def record(result: Reported) -> Section:
    summary = result.summary
    parts: list[Part] = []
    if line := command_line(summary):
        parts += ["With the files and the version below, this command gives the same results.", Code(line)]
    else:
        parts.append("The case was made from tables in memory, so it has no command line.")
    owned = {title: each for title, each in titled_notes(summary).items() if title != "Warnings"}
    parts += [Items(title, sentences or ["Nothing."]) for title, sentences in owned.items()]
    settings = {"model.scheme": summary["scheme"]} | dict(_flat(summary["settings"]))
    tables = {
        ("Setting", "Value"): settings,
        ("Option", "Value"): dict(_flat(summary["options"])),
        ("Diagnostic", "Value"): {key: _brief(each) for key, each in summary.get("diagnostics", {}).items()},
        ("Input", "SHA-256"): summary["inputs"],
        ("Software", "Version"): {"plume": summary["version"]} | {name: version(name) for name in LIBRARIES},
    }
    parts += [Table(headers, list(rows.items())) for headers, rows in tables.items() if rows]
    return Section("Record of the run", parts)


def command_line(summary: Mapping[str, Any]) -> str | None:
    """The command that repeats a run, if its case is a file. Options have the names of their flags."""
    case = next((path for path in summary["inputs"] if path.lower().endswith(".toml")), None)
    if case is None:
        return None
    words = ["plume", summary["command"], case]
    for name, value in summary["options"].items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False and value != []:
            words += [flag, ",".join(map(str, value)) if isinstance(value, list) else str(value)]
    return shlex.join(words)


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as dotted keys."""
    if isinstance(value, list) and any(isinstance(each, Mapping) for each in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, Mapping):
        for key, each in value.items():
            yield from _flat(each, f"{path}.{key}" if path else str(key))
    elif value not in (None, []):
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        text = text.lower() if isinstance(value, bool) else text
        yield path, text if len(text) <= LONGEST_VALUE else f"{text[:LONGEST_VALUE]}… (see summary.json)"


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{key}: {_brief(each)}" for key, each in value.items()]
    if isinstance(value, list):
        rest = f", and {len(value) - MOST_LISTED:,} more in summary.json" if len(value) > MOST_LISTED else ""
        return ", ".join(map(_brief, value[:MOST_LISTED])) + rest
    return "-" if value is None else number(value) if isinstance(value, float) else str(value)
