"""The page of `plume map`."""

from plume.report.pages.sections import plan_section, rates_section, sensor_sections, wind_section
from plume.report.parts import Findings, tabulate
from plume.report.reported import Reported, table_of
from plume.report.sentences import total_sentences
from plume.report.text import counted

MAP_CAPTION = "Each cell's emission is far less sure than the total. Grey cells were seen by no sensor."


def map_findings(result: Reported) -> Findings:
    summary, rates, spots = result.summary, table_of(result, "rates"), table_of(result, "hot_spots")
    answer, *details = total_sentences(summary, *rates.iloc[-1, 3:7])
    cells = f"{counted(len(table_of(result, 'cells')), 'cell')} of {summary['cell_size']:g} m"
    details.append(f"The map has {cells}. Sensors saw {summary['seen_share']:.0%} of its area.")
    listed = (
        tabulate(spots.dropna(axis=1, how="all").drop(columns="area [m2]"), "hot_spots.csv")
        if len(spots)
        else ()
    )
    sections = [plan_section(result, MAP_CAPTION, *listed), rates_section(result), *sensor_sections(result)]
    return Findings(answer, details, [*sections, wind_section(result)])
