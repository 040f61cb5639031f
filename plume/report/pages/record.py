"""The last section: enough for an auditor to repeat the run."""

import shlex
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

from plume.report.parts import Code, Items, Part, Section, Table
from plume.report.reported import Reported
from plume.report.sentences import titled_notes
from plume.report.text import number

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pvlib")
MOST_LISTED = 12
LONGEST_VALUE = 2000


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
