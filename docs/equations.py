"""A MkDocs hook that turns equations into MathML, which a browser draws with no script and no network."""

import html
import logging
import re

from latex2mathml.converter import convert

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.equations")


def _to_mathml(match: re.Match[str]) -> str:
    latex = html.unescape(match[2]).replace("{aligned}", "{align*}")  # The converter knows only the latter.
    mathml = convert(latex, display="block" if match[1] == "div" else "inline")
    if unknown := re.findall(r"\\[A-Za-z]+", mathml):
        log.warning("Cannot draw %s in the equation %s", ", ".join(unknown), latex)
    return f"<p>{mathml}</p>" if match[1] == "div" else mathml


def on_page_content(content: str, **_: object) -> str:
    for line in re.findall(r".*\$\$.*", re.sub(r"(?s)<code.*?</code>", "", content)):
        log.warning("An equation between $$ needs a blank line before and after it: %s", line)
    return EQUATION.sub(_to_mathml, content)
