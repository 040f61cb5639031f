"""Sources that are not on any list: how many, where and how large."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from plume.analysis.locate import Location
from plume.analysis.locate import locate as search
from plume.analysis.selection import Names, Time, select
from plume.api.cases import (
    RATES_SHOWN,
    CaseOrPath,
    as_case,
    fit_table,
    rate_table,
    summarize_case,
    total_entry,
)
from plume.api.result import Result, check_confidence
from plume.case import Case, Floats, Site
from plume.errors import InputError
from plume.io import maps
from plume.io.units import rate_scale
from plume.report.sentences import heading, meanings, total_sentences
from plume.report.text import counted, table

FARTHEST = 1e6  # m from the origin
HIGHEST = 1e3  # m
AREA_FORM = "Give XMIN,XMAX,YMIN,YMAX in metres east and north of the site's origin, such as -100,100,0,250."
HEIGHTS_FORM = (
    f"Give one height or LOWEST,HIGHEST, from 0 to {HIGHEST:g} metres above the ground, such as 0,20."
)
MAP_COLUMNS = ["source", "x [m]", "y [m]", "latitude", "longitude", "cell [m]", "probability"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Located(Result):
    """`located` has a row for each new source, and `probability` a map of where it lies.

    `rates` and `fit` are as from `invert`, for the new sources and any that were kept.
    """

    located: pd.DataFrame
    probability: pd.DataFrame
    rates: pd.DataFrame
    fit: pd.DataFrame

    def _describe(self) -> list[str]:
        options, lines = self.summary["options"], [heading(self.summary)]
        besides = " besides the known ones" if options["keep_known"] else ""
        if self.summary.get("unreliable"):
            return [*lines, f"Unreliable. {self.summary['unreliable']}"]
        if self.located.empty:
            lines.append(
                f"No source found{besides}. One could be too small to see, or have had no sensor downwind."
            )
        else:
            shown = self.located.drop(columns=["latitude", "longitude"])
            lines += [
                f"Found {counted(len(shown), 'source')}{besides}.",
                "",
                *table(list(shown.columns), shown.to_numpy().tolist()),
                "",
                "A source lies within its radius with 90% probability. "
                f"Lower and upper bound a {100 * options['confidence']:g}% interval.",
            ]
        rates = self.rates.drop(columns=["start", "end"])
        rows = rates.to_numpy().tolist()
        if options["keep_known"]:
            lines += [
                "",
                *table(list(rates.columns), rows[:-1], RATES_SHOWN),
                "",
                *meanings(list(rates["status"])),
            ]
        if rows:
            lines += ["", *total_sentences(self.summary, *rows[-1][1:])]
        return lines


def locate(
    case: CaseOrPath,
    *,
    start: Time | None = None,
    end: Time | None = None,
    sensors: Names | None = None,
    keep_known: bool = False,
    area: str | Sequence[float] | None = None,
    heights: str | float | Sequence[float] | None = None,
    confidence: float = 0.9,
    rate_unit: str = "kg/h",
) -> Located:
    """Search for small sources that were steady over a window, and give each a place, a radius and a rate.

    docs/locate.md has the method and its limits.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.
    sensors
        Use only these sensors or groups: a list of names, or one string of them joined by commas.
    keep_known
        Search in addition to the case's own sources, which are otherwise left out of the search.
    area
        The bounds of the search, (xmin, xmax, ymin, ymax) [m]. By default it reaches beyond the sensors by
        twice their span, and at least 200 m.
    heights
        One height, or (lowest, highest), above the ground [m]. By default from 0 to at least 10 m.
    confidence
        The probability that a rate's interval holds. The radius is always for 90%.
    rate_unit
        The unit of the rates that are returned, such as "g/s" or "t/yr".

    Returns
    -------
    Located
        `located` has each new source's place [m], radius [m] and rate, and `probability` a map of where it
        lies. `rates` and `fit` are as from `invert`.

    Examples
    --------
    The search does not use the listed sources, and finds the three that leak.

    >>> result = plume.locate(plume.example())
    >>> result.located["nearest"].tolist()
    ['Tank', 'Compressor', 'Separator']
    """
    check_confidence(confidence)
    bounds, levels = _read_area(area), _read_heights(heights)
    case = as_case(case)
    rate_scale(rate_unit, case.gas)  # A bad unit is refused before the work is done.
    selection = select(case, start, end, sensors)
    found = search(case, selection, keep_known=keep_known, area=bounds, heights=levels, confidence=confidence)
    limits = np.column_stack([found.region.low, found.region.high]).ravel().tolist()
    summary = summarize_case(
        "locate",
        case,
        selection,
        found.inversion.notes,
        {
            "keep_known": keep_known,
            "area": bounds,
            "heights": levels,
            "confidence": confidence,
            "rate_unit": rate_unit,
        },
        found=len(found.places),
        search=dict(zip(("west", "east", "south", "north", "lowest", "highest"), limits, strict=True)),
        total=total_entry(case, found.inversion, rate_unit),
        unreliable=found.inversion.cause,
        left_out=found.inversion.left_out,
        diagnostics=found.inversion.diagnostics,
    )
    amounts = [f"{name} [{rate_unit}]" for name in ("rate", "lower", "upper")]
    rates = rate_table(case, found.inversion, rate_unit).reindex(
        columns=["source", "start", "end", *amounts, "status"]
    )
    located = _place_table(case, found)
    located[amounts] = rates.set_index("source")[amounts].reindex(located["source"]).to_numpy(float)
    return Located(
        located=located.join(_nearest_equipment(case, found)),
        probability=_map_table(case, found),
        rates=rates,
        fit=fit_table(case, found.inversion.fit),
        summary=summary,
        case=case,
    )


def _read_numbers(given: str | float | Sequence[float]) -> list[float]:
    try:
        return [float(word) for word in np.ravel(given.split(",") if isinstance(given, str) else given)]
    except (TypeError, ValueError):
        return []


def _read_area(area: str | Sequence[float] | None) -> list[float] | None:
    if area is None:
        return None
    bounds = _read_numbers(area)
    if len(bounds) != 4 or not all(abs(bound) <= FARTHEST for bound in bounds):
        raise InputError(f"--area {area!r} cannot be read. {AREA_FORM}")
    if min(bounds[1] - bounds[0], bounds[3] - bounds[2]) < 1.0:
        raise InputError(f"--area {area!r} must be at least a metre each way. {AREA_FORM}")
    return bounds


def _read_heights(heights: str | float | Sequence[float] | None) -> list[float] | None:
    if heights is None:
        return None
    levels = _read_numbers(heights)
    if len(levels) not in (1, 2) or not 0.0 <= levels[0] <= levels[-1] <= HIGHEST:
        raise InputError(f"--heights {heights!r} cannot be used. {HEIGHTS_FORM}")
    return [levels[0], levels[-1]]


def _positions(site: Site, x: Floats, y: Floats) -> dict[str, Floats]:
    return {"x [m]": x, "y [m]": y, **maps.degrees(site, x, y)}


def _place_table(case: Case, found: Location) -> pd.DataFrame:
    x, y, height, radius = np.reshape(
        [[*each.point, each.radius] for each in found.places.values()], (-1, 4)
    ).T
    names = pd.Series(list(found.places), dtype=object)
    positions = _positions(case.site, x, y)
    return pd.DataFrame({"source": names, **positions, "height [m]": height, "radius [m]": radius})


def _nearest_equipment(case: Case, found: Location) -> pd.DataFrame:
    """For each new source, the nearest listed one. It has no columns if the case lists none."""
    shapes = [
        shapely.Polygon(each.rings[0]) if each.rings else shapely.Point(each.x, each.y)
        for each in case.sources
    ]
    rows = []
    for place in found.places.values() if shapes else ():
        distances = shapely.distance(shapes, shapely.Point(place.point[:2]))
        rows.append(
            (case.sources[distances.argmin()].name, distances.min(), bool(distances.min() <= place.radius))
        )
    return pd.DataFrame(rows, columns=["nearest", "distance [m]", "within_radius"] if shapes else [])


def _map_table(case: Case, found: Location) -> pd.DataFrame:
    maps = []
    for name, place in found.places.items():
        chart = place.chart
        x, y = (axis.ravel() for axis in np.meshgrid(chart.x, chart.y))
        values = {"cell [m]": chart.cell, "probability": chart.probability.T.ravel()}
        maps.append(pd.DataFrame({"source": name, **_positions(case.site, x, y), **values}))
    return pd.concat(maps, ignore_index=True) if maps else pd.DataFrame(columns=MAP_COLUMNS)
