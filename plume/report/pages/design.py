"""The page of `plume design`."""

from collections.abc import Iterator
from functools import partial

from plume.report.drawing.detection import detection_limits, hardest_sources
from plume.report.pages.sections import name_margin, plan_section, wind_section
from plume.report.parts import Findings, Picture, Section, on_axes, tabulate
from plume.report.reported import Reported, find_table, table_of
from plume.report.sentences import HEIGHTS_SENTENCE, PASSING_SENTENCE, coverage_sentences, limit_sentence


def design_findings(result: Reported) -> Findings:
    placement = table_of(result, "placement")
    answer, *details = coverage_sentences(result.summary, len(placement))
    layout = ", with the added sensors" if len(placement) else ""
    caption = f"The shading is the share of the time when a leak at that place would be covered{layout}."
    added = tabulate(placement.dropna(axis=1, how="all"), "placement.csv") if len(placement) else ()
    sections = [plan_section(result, caption, *added), *_limits(result)]
    if (heights := find_table(result, "heights")) is not None:
        sections.append(Section("Sensor height", [HEIGHTS_SENTENCE, *tabulate(heights, "heights.csv")]))
    return Findings(answer, details, [*sections, wind_section(result)])


def _limits(result: Reported) -> Iterator[Section]:
    table, names = table_of(result, "detection"), hardest_sources(result)
    if names:
        draw = on_axes(partial(detection_limits, result), name_margin(names), 0.3, 0.5, 0.3)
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
                *tabulate(table, "detection.csv"),
            ],
        )
