"""A result as one HTML page that needs no network, or as a notebook's cell."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from plume.progress import progress
from plume.report import GENERATOR
from plume.report.actions import Advice, advise
from plume.report.pages.design import design_findings
from plume.report.pages.forward import forward_findings
from plume.report.pages.invert import invert_findings
from plume.report.pages.locate import locate_findings
from plume.report.pages.map import map_findings
from plume.report.pages.monitor import monitor_findings
from plume.report.pages.record import method, record
from plume.report.parts import NARROW, Findings, Picture, Section
from plume.report.reported import Reported
from plume.report.sentences import heading, inventory_sentences
from plume.report.svg import as_svg
from plume.report.text import plain
from plume.report.zoom import packed_series, scripts

NOTEBOOK_SECTIONS = 2
FINDINGS = {
    "design": design_findings,
    "forward": forward_findings,
    "invert": invert_findings,
    "locate": locate_findings,
    "map": map_findings,
    "monitor": monitor_findings,
}


def page(result: Reported) -> str:
    findings = FINDINGS[result.summary["command"]](result)
    sections = [*findings.sections, method(result), record(result)]
    series = packed_series(result, _pictures(sections))
    code = scripts() if series else {}
    return _render("page.html", result, findings, sections, series=series if code else {}, scripts=code)


def notebook_cell(result: Reported) -> str:
    """The answer, its warnings, and the first sections."""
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
