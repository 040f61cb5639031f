"""The page of `plume invert`."""

from plume.report.pages.sections import plan_section, rates_section, sensor_sections, wind_section
from plume.report.parts import Findings
from plume.report.reported import Reported, table_of
from plume.report.sentences import total_sentences

INVERT_CAPTION = "Any shading is the plume of the rates above zero, averaged over the window's winds."


def invert_findings(result: Reported) -> Findings:
    answer, *details = total_sentences(result.summary, *table_of(result, "rates").iloc[-1, 3:7])
    sections = [plan_section(result, INVERT_CAPTION), rates_section(result), *sensor_sections(result)]
    return Findings(answer, details, [*sections, wind_section(result)])
