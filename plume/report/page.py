"""A result as one HTML page that needs no network, or as a notebook's cell.

It ends with enough for an auditor to judge the run and to repeat it. Its series are zoomed with BokehJS.
"""

import base64
import hashlib
import json
import shlex
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from plume.case import Floats, Times
from plume.errors import install_command
from plume.io.times import find_zone
from plume.progress import progress
from plume.report import GENERATOR
from plume.report.charts import GREY, ORANGE, STYLES, as_svg
from plume.report.reported import (
    Reported,
    case_of,
    find_table,
    header,
    selection_of,
    table_of,
    unit_of,
    values,
)
from plume.report.sections import (
    NARROW,
    Code,
    Findings,
    Items,
    Part,
    Picture,
    Section,
    Table,
    design_findings,
    forward_findings,
    invert_findings,
    locate_findings,
    map_findings,
    monitor_findings,
)
from plume.report.sentences import (
    Advice,
    advise,
    heading,
    interval_name,
    inventory_sentences,
    listed,
    titled_notes,
)
from plume.report.text import counted, number, plain

NOTEBOOK_SECTIONS = 2
FINDINGS = {
    "design": design_findings,
    "forward": forward_findings,
    "invert": invert_findings,
    "locate": locate_findings,
    "map": map_findings,
    "monitor": monitor_findings,
}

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

COLOURS = {label: style["color"] for label, style in STYLES.items()} | {
    "rate": ORANGE,
    "lower": GREY,
    "upper": GREY,
}
SERIES_BYTES = 2_400_000
"""With BokehJS's 1.4 MB and the fixed plots, this keeps the page under 5 MB."""
MOST_POINTS = 1_000_000
"""The sum of the series' lengths in time, beyond which thinning starts without a trial."""
MANTISSA_BITS = 16
"""Five digits, of which a reader is shown four. The rest would be noise, which does not compress."""


def page(result: Reported) -> str:
    """The text of report.html: the answer, the command's sections, the method and the record of the run.

    A plot that fails is left out, with a `RuntimeWarning`. Without Bokeh the series are fixed plots.

    Parameters
    ----------
    result
        From one of the commands in `FINDINGS`, with its case.

    Returns
    -------
    str
        A whole HTML document, with its pictures and scripts inside it.
    """
    findings = FINDINGS[result.summary["command"]](result)
    sections = [*findings.sections, _method(result), record(result)]
    series = _packed_series(result, _pictures(sections))
    code = _scripts() if series else {}
    return _render("page.html", result, findings, sections, series=series if code else {}, scripts=code)


def notebook_cell(result: Reported) -> str:
    """The answer, its warnings, and the first sections.

    Parameters
    ----------
    result
        From one of the commands in `FINDINGS`, with its case.

    Returns
    -------
    str
        A fragment of HTML with `NOTEBOOK_SECTIONS` sections. It has no scripts, so nothing can be zoomed.
    """
    findings = FINDINGS[result.summary["command"]](result)
    return _render("body.html", result, findings, list(findings.sections[:NOTEBOOK_SECTIONS]), series={})


def _pictures(sections: list[Section]) -> list[Picture]:
    pictures = [part for section in sections for part in section.parts if isinstance(part, Picture)]
    return pictures + [picture.beside for picture in pictures if picture.beside]


def _render(template: str, result: Reported, findings: Findings, sections: list[Section], **more: Any) -> str:
    summary, pictures, drawn = result.summary, _pictures(sections), {}
    with progress("Drawing the report") as advance:
        for done, picture in enumerate(pictures, start=1):
            drawn[picture] = _draw(picture)
            advance(done, len(pictures))
    if "total" in summary:
        advice = advise(result)
        statistics = [] if summary.get("unreliable") else [findings.answer, *findings.details]
    else:
        advice, statistics = Advice(findings.answer, findings.details), []
    context = {
        "heading": heading(summary),
        "advice": advice,
        "warnings": [each for each in summary["warnings"] if each != summary.get("unreliable")],
        "statistics": [*statistics, *inventory_sentences(summary)],
        "generator": GENERATOR,
        "narrow": NARROW,
    }
    return _templates().get_template(template).render(context, sections=sections, drawn=drawn, **more)


def _draw(picture: Picture) -> str | None:
    """A plot that fails costs neither the results nor the rest of the page, and says so in both places."""
    try:
        return as_svg(picture.draw, picture.width, picture.height)
    except Exception as error:
        message = f"The report lacks a plot ({picture.description}): {type(error).__name__}: {error}"
        warnings.warn(plain(message), RuntimeWarning, stacklevel=1)
        return None


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_inert,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    return environment


def _inert(value: Any) -> Any:
    return value if hasattr(value, "__html__") else plain(value)


def _method(result: Reported) -> Section:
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
    """What is needed to repeat a run: its command line, notes, settings, checksums and versions."""
    summary = result.summary
    parts: list[Part] = []
    if line := _command_line(summary):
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


def _command_line(summary: Mapping[str, Any]) -> str | None:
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


def _packed_series(result: Reported, pictures: Sequence[Picture]) -> dict[Picture, str]:
    """JSON for each picture that can be zoomed. What is too large keeps the extremes of spans of time."""
    zooms = {picture: picture.zoom for picture in pictures if picture.zoom}
    window = selection_of(result)
    span = _on_clock(result, np.array([window.start, window.end])).tolist()
    longest = max((zoom.length for zoom in zooms.values()), default=1)
    bins = (min(longest, MOST_POINTS // max(len(zooms), 1)) + 1) // 2
    while True:
        packed = {}
        for picture, zoom in zooms.items():
            lines = [
                {
                    "label": label,
                    "colour": COLOURS[label],
                    "limit": label in ("lower", "upper"),
                    "data": _pack(_on_clock(result, time), heights),
                }
                for label, time, heights in zoom.lines(bins)
            ]
            about = {"title": plain(zoom.title), "unit": plain(zoom.unit), "steps": zoom.steps, "span": span}
            if zoom.length > 2 * bins:
                about["title"] = f"{about['title']}: the least and most in {bins:,} spans of time"
            if lines:
                packed[picture] = json.dumps(about | {"lines": lines}).replace("<", r"\u003c")
        size = sum(map(len, packed.values()))
        if size <= SERIES_BYTES or bins == 1:
            return packed
        bins = max(int(bins * min(0.8, SERIES_BYTES / size)), 1)


def _on_clock(result: Reported, time: Times) -> Floats:
    """Milliseconds by the site's clock, whatever the reader's own time zone."""
    zone = find_zone(case_of(result).site.timezone or "UTC")
    return (
        pd.DatetimeIndex(time, tz="UTC").tz_convert(zone).tz_localize(None).as_unit("ms").asi8.astype(float)
    )


def _pack(time: Floats, heights: Floats) -> str:
    """Steps of time and then values, as doubles sorted by the place of each byte, deflated, in base 64."""
    mantissa, exponent = np.frexp(np.where(np.isfinite(heights), heights, np.nan))
    rounded = np.ldexp(np.round(mantissa * 2**MANTISSA_BITS), exponent - MANTISSA_BITS)
    doubles = np.append(np.diff(time, prepend=0), rounded).astype("<f8")
    return base64.b64encode(zlib.compress(doubles.view(np.uint8).reshape(-1, 8).T.tobytes(), 1)).decode()


@cache
def _scripts() -> dict[str, str]:
    """Each script by its hash, which alone lets it run. Bokeh is not imported, as that takes a second."""
    spec = find_spec("bokeh")
    if spec is None or spec.origin is None:
        message = f"The report's series cannot be zoomed without Bokeh: {install_command('bokeh')}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return {}
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    paths = (
        folder / "bokeh.min.js",
        folder / "bokeh-api.min.js",
        Path(__file__).parent / "templates" / "zoom.js",
    )
    texts = [path.read_text(encoding="utf-8") for path in paths]
    return {base64.b64encode(hashlib.sha256(text.encode()).digest()).decode(): text for text in texts}
