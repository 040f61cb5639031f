"""A result as one HTML page that needs no network, or as a notebook's cell."""

import warnings
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2

from plume.progress import progress
from plume.report import GENERATOR
from plume.report.pages.record import record
from plume.report.parts import WIDTH, Findings, Picture, Section
from plume.report.reported import Reported
from plume.report.sentences import heading
from plume.report.svg import as_svg
from plume.report.text import plain

NOTEBOOK_SECTIONS = 2


def page(result: Reported) -> str:
    findings = _findings(result)
    sections = [*findings.sections, record(result)]
    return _render("page.html", result, findings, sections)


def notebook_cell(result: Reported) -> str:
    """The answer, its warnings, and the first sections."""
    findings = _findings(result)
    return _render("body.html", result, findings, list(findings.sections[:NOTEBOOK_SECTIONS]))


def _findings(result: Reported) -> Findings:
    """Each command has a module of its name."""
    return import_module(f"plume.report.pages.{result.summary['command']}").findings(result)


def _render(template: str, result: Reported, findings: Findings, sections: list[Section]) -> str:
    pictures = [part for section in sections for part in section.parts if isinstance(part, Picture)]
    drawn = {}
    with progress("Drawing the report") as advance:
        for done, picture in enumerate(pictures, start=1):
            drawn[picture] = _draw(picture)
            advance(done, len(pictures))
    context = {"summary": result.summary, "heading": heading(result.summary), "generator": GENERATOR}
    return (
        _templates().get_template(template).render(context, findings=findings, sections=sections, drawn=drawn)
    )


def _draw(picture: Picture) -> str | None:
    """A plot that fails costs neither the results nor the rest of the page, and says so in both places."""
    try:
        return as_svg(picture.draw, WIDTH, picture.height)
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
