"""What a site's sensors can detect, and where to put more."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from plume.analysis.design import Plan, Request, plan, sensor_height
from plume.analysis.detection import DEVIATIONS
from plume.analysis.domain import check_height
from plume.analysis.selection import Names, Time, select
from plume.api.cases import CaseOrPath, as_case, summarize_case
from plume.api.result import Result
from plume.case import Case
from plume.errors import InputError
from plume.io import maps
from plume.io.site import Shape, read_area, read_length, read_places
from plume.io.times import parse_duration
from plume.io.units import rate_scale, split_quantity
from plume.io.validation import Log
from plume.report.sentences import (
    HEIGHTS_SENTENCE,
    PASSING_SENTENCE,
    coverage_sentences,
    heading,
    limit_sentence,
)
from plume.report.text import table

ROWS_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(Result):
    """`detection` is by source and layout, `coverage` is a map, and `placement` lists the sensors to add.

    `heights` has what those would do on masts of several heights. It is None unless they are on a fence.
    """

    detection: pd.DataFrame
    coverage: pd.DataFrame
    placement: pd.DataFrame
    heights: pd.DataFrame | None = None

    def _describe(self) -> list[str]:
        lines = [
            heading(self.summary),
            *coverage_sentences(self.summary, len(self.placement)),
            "",
            *table(list(self.detection.columns), self.detection.to_numpy().tolist(), ROWS_SHOWN),
            "",
            limit_sentence(self.summary),
            PASSING_SENTENCE,
        ]
        if len(self.placement):
            places = self.placement.drop(columns=["latitude", "longitude"])
            lines += ["", *table(list(places.columns), places.to_numpy().tolist())]
        if self.heights is not None:
            lines += ["", HEIGHTS_SENTENCE, *table(list(self.heights), self.heights.to_numpy().tolist())]
        return lines


def design(
    case: CaseOrPath,
    *,
    add: int = 3,
    fence: Shape | None = None,
    candidates: str | os.PathLike[str] | pd.DataFrame | None = None,
    height: float | None = None,
    noise: str | float | None = None,
    rate: str | float = "1 kg/h",
    within: str | None = None,
    area: Shape | None = None,
    cell: str | float | None = None,
    start: Time | None = None,
    end: Time | None = None,
    sensors: Names | None = None,
    rate_unit: str = "kg/h",
) -> Design:
    """What the sensors can detect in the case's weather, and where more of them would help most.

    docs/design.md has the method and its limits.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.
    add
        How many sensors to place, up to 50.
    fence
        A line or a polygon to put them on, in the forms of `area`. By default the outline of the area.
    candidates
        A file or table of places to choose among instead, like that of the sensors.
    height
        Of the new sensors, above the ground [m]. By default that of the existing ones, or on a fence a mast
        if that covers much more.
    noise
        A reading's standard deviation, such as "0.05 ppm". By default it comes from the sensors' detection
        limits or readings, or else is 0.1 ppm.
    rate
        The leak that coverage is for. A bare number is in `rate_unit`.
    within
        The time in which a leak at the detection limit is to be found, such as "12h". By default a day, or a
        quarter of a shorter record than four days.
    area, cell
        The coverage map's area and its cells' width [m], in the forms that `emission_map` takes.
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.
    sensors
        Use only these sensors or groups: a list of names, or one string of them joined by commas.
    rate_unit
        The unit of the rates that are returned, such as "g/s" or "t/yr".

    Returns
    -------
    Design
        `detection` has each source's detection limit, share of time covered [%] and time to detection [h],
        for the existing and the proposed layout. `coverage` is a map, and `placement` lists the sensors to
        add.

    Examples
    --------
    >>> result = plume.design(plume.example(), add=1, sensors="north", cell=50, end="2024-06-10 06:00")
    >>> len(result.placement)
    1
    >>> result.summary["covered"]["proposed"] > result.summary["covered"]["existing"]
    True
    """
    case, log = as_case(case), Log()
    scale = rate_scale(rate_unit, case.gas)
    selection = select(case, start, end, sensors)
    if not isinstance(add, int | np.integer):
        raise InputError(f"--add is {add!r}. Give a whole number of sensors.")
    height = None if height is None else check_height(height)
    usual_height = sensor_height(case, np.arange(len(case.sensors))) if height is None else height
    request = Request(
        add=int(add),
        rate=_read_rate(case, rate, rate_unit),
        height=height,
        noise=noise,
        within=None if within is None else _read_within(within),
        cell=None if cell is None else read_length(cell, "--cell"),
        fence=None if fence is None else read_area(case, fence, "--fence", log, lines=True),
        area=None if area is None else read_area(case, area, "--area", log),
        candidates=None if candidates is None else read_places(case, candidates, usual_height, log),
    )
    found = plan(case, selection, request)
    listed = "a table" if isinstance(candidates, pd.DataFrame) else candidates
    options = {
        "add": add,
        "fence": fence,
        "candidates": listed,
        "height": height,
        "noise": noise,
        "rate": rate,
    }
    covered = {layout: each.covered.mean() for layout, each in found.detection.items()}
    least, noises = found.thresholds, found.thresholds.existing / DEVIATIONS / found.thresholds.unit.scale
    summary = summarize_case(
        "design",
        replace(case, inputs={**case.inputs, **log.inputs}),
        selection,
        log.notes() + found.notes,
        options | {"within": within, "area": area, "cell": cell, "rate_unit": rate_unit},
        rate=request.rate / scale,
        within_seconds=found.within,
        noise={
            "unit": least.unit.text,
            "existing": dict(zip((sensor.name for sensor in case.sensors), noises, strict=True)),
            "new": least.new / DEVIATIONS / least.unit.scale,
        },
        covered={"existing": covered["existing"], "proposed": covered.get("proposed", covered["existing"])},
        held_out=found.held_out,
        fence=None if found.fence is None else shapely.to_wkt(found.fence, rounding_precision=2),
        cell_size=found.cells.size,
    )
    return Design(
        detection=_detection_table(case, found, rate_unit),
        coverage=_coverage_table(case, found),
        placement=_placement_table(case, found),
        heights=_heights_table(case, found, rate_unit),
        summary=summary,
        case=case,
    )


def _read_rate(case: Case, rate: str | float, unit: str) -> float:
    value, own_unit = split_quantity(rate)
    if not 0 < value < np.inf:
        raise InputError(f"--rate is {rate!r}. Give a rate above zero, such as 1 or '0.4 kg/h'.")
    return value * rate_scale(own_unit or unit, case.gas)


def _read_within(within: str) -> float:
    if not split_quantity(within)[1]:
        raise InputError(f"--within is {within!r}. Give a time with its unit, such as 12h or 7d.")
    try:
        return parse_duration(within)
    except InputError as error:
        raise InputError(f"--within: {error}") from None


def _detection_table(case: Case, found: Plan, unit: str) -> pd.DataFrame:
    blocks = [
        pd.DataFrame(
            {
                "source": [source.name for source in found.sources],
                "layout": layout,
                f"detection_limit [{unit}]": each.limit / rate_scale(unit, case.gas),
                "covered [%]": 100.0 * each.covered,
                "time_to_detection [h]": each.wait / 3600.0,
                f"passes_over [{unit}]": found.passes_over[layout] / rate_scale(unit, case.gas),
            }
        )
        for layout, each in found.detection.items()
    ]
    return pd.concat(blocks).sort_index(kind="stable").reset_index(drop=True)


def _heights_table(case: Case, found: Plan, unit: str) -> pd.DataFrame | None:
    rows = [
        (height, 100.0 * share, rate / rate_scale(unit, case.gas)) for height, share, rate in found.heights
    ]
    return (
        pd.DataFrame(rows, columns=["height [m]", "covered [%]", f"passes_over [{unit}]"]) if rows else None
    )


def _coverage_table(case: Case, found: Plan) -> pd.DataFrame:
    x, y = found.cells.x, found.cells.y
    shares = {f"{layout} [%]": 100.0 * share for layout, share in found.coverage.items()}
    return pd.DataFrame({"x [m]": x, "y [m]": y} | maps.degrees(case.site, x, y) | shares)


def _placement_table(case: Case, found: Plan) -> pd.DataFrame:
    x, y, height = np.array([(each.x, each.y, each.height) for each in found.added]).reshape(-1, 3).T
    names = [each.name or f"New {index}" for index, each in enumerate(found.added, start=1)]
    columns = {"name": names, "x [m]": x, "y [m]": y, **maps.degrees(case.site, x, y), "height [m]": height}
    if any(each.far_end for each in found.added):
        ends = np.array([each.far_end or (np.nan,) * 3 for each in found.added])
        columns |= dict(zip(("x2 [m]", "y2 [m]", "height2 [m]"), ends.T, strict=True))
    return pd.DataFrame(columns | {"covered [%]": 100.0 * np.array(found.covered_by_step)})
