"""Emission by cell over an area."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from plume.analysis.domain import Cells
from plume.analysis.mapping import Mapped, map_emissions
from plume.analysis.selection import Names, Time, select
from plume.api.cases import (
    CaseOrPath,
    as_case,
    fit_table,
    rate_table,
    summarize_case,
    total_entry,
    used_sentence,
)
from plume.api.result import Result, check_confidence
from plume.case import Case, Notes, Site
from plume.io import maps
from plume.io.site import Shape, read_area, read_length
from plume.io.units import rate_scale
from plume.io.validation import Log
from plume.report.sentences import heading, total_sentences
from plume.report.text import counted, table

FLUX = "flux [g/m2/d]"
GRAMS_PER_DAY = 1000.0 * 86400.0  # in 1 kg/s
ENDS = ("rate", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EmissionMap(Result):
    """`cells` is the map, `hot_spots` its peaks, and `rates` its total. `fit` sets it beside each reading."""

    cells: pd.DataFrame
    hot_spots: pd.DataFrame
    rates: pd.DataFrame
    fit: pd.DataFrame
    _grid: Cells

    def _files(self) -> dict[str, Any]:
        files, grid = super()._files(), self._grid
        if self.case is not None and (site := self.case.site).latitude is not None:
            files["cells.geojson"] = maps.geojson(site, grid.shapes, self.cells)
            files["cells.kml"] = maps.kml(site, grid.shapes, self.cells, shade=FLUX)
            if maps.can_write_geotiff():
                names = [FLUX, *(name for name in self.cells if name.startswith(ENDS))]
                bands = {name: grid.raster(self.cells[name].to_numpy()) for name in names}
                files["cells.tif"] = maps.geotiff(site, grid.west, grid.south, grid.size, bands)
        return files

    def _describe(self) -> list[str]:
        summary, unseen = self.summary, int((self.cells["status"] == "unseen").sum())
        spots = self.hot_spots.drop(columns=["latitude", "longitude", "area [m2]"])
        total = self.rates.drop(columns=["source", "start", "end"]).iloc[0]
        lines = [heading(summary), *total_sentences(summary, *total), ""]
        if len(spots):
            lines += [*table(list(spots.columns), spots.to_numpy().tolist()), ""]
        lines.append(f"{counted(len(self.cells), 'cell')} of {summary['cell_size']:g} m.")
        if unseen:
            lines[-1] += f" No sensor saw {unseen:,} of them, which are left out of the total."
        return [*lines, used_sentence(self.fit)]


def emission_map(
    case: CaseOrPath,
    *,
    area: Shape | None = None,
    cell: float | str | None = None,
    height: float | None = None,
    start: Time | None = None,
    end: Time | None = None,
    sensors: Names | None = None,
    confidence: float = 0.9,
    rate_unit: str = "kg/h",
) -> EmissionMap:
    """The emission of each cell of an area, taken as constant over a window, and their total.

    docs/map.md has the method and its limits.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.
    area
        A polygon (WKT, shapely, or a GeoJSON or WKT file), (xmin, xmax, ymin, ymax) [m], or an area source's
        name. By default a square on the site's origin, out to where the readings were made.
    cell
        A cell's width [m]. By default the area has about 1,600 cells, or somewhat fewer.
    height
        Of the release, above the ground [m]. By default the median of the listed sources, or else 0.
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.
    sensors
        Use only these sensors or groups: a list of names, or one string of them joined by commas.
    confidence
        The probability that an interval holds the true rate, between 0 and 1.
    rate_unit
        The unit of the rates that are returned, such as "g/s" or "t/yr".

    Returns
    -------
    EmissionMap
        `cells` has each cell's rate and flux [g/m²/d], `hot_spots` the peaks, and `rates` the total, which
        leaves out the cells that no sensor saw. `fit` sets the model beside each reading.

    Examples
    --------
    The true total is 5.3 kg/h.

    >>> result = plume.emission_map(plume.example(), area=(-40, 40, -40, 40), cell=10, end="2024-06-11")
    >>> len(result.cells), result.total.lower < 5.3 < result.total.upper
    (64, True)
    """
    check_confidence(confidence)
    size = None if cell is None else read_length(cell, "--cell")
    case, log = as_case(case), Log()
    rate_scale(rate_unit, case.gas)  # A bad unit is refused before the work is done.
    selection = select(case, start, end, sensors)
    outline = None if area is None else read_area(case, area, "--area", log)
    found = map_emissions(case, selection, outline, size, height, confidence)
    areas = found.cells.areas
    options = {"area": area, "cell": cell, "height": height, "confidence": confidence, "rate_unit": rate_unit}
    summary = summarize_case(
        "map",
        replace(case, inputs={**case.inputs, **log.inputs}),
        selection,
        log.notes() + found.whole.notes + _format_notes(case.site),
        options,
        total=total_entry(case, found.whole, rate_unit),
        unreliable=found.whole.cause,
        area=shapely.to_wkt(found.cells.area, rounding_precision=2),
        cell_size=found.cells.size,
        height=found.height,
        seen_share=areas[found.seen].sum() / areas.sum(),
        diagnostics=found.whole.diagnostics,
    )
    return EmissionMap(
        cells=_cell_table(case, found, rate_unit),
        hot_spots=_hot_spot_table(case, found, rate_unit),
        rates=rate_table(case, found.whole, rate_unit),
        fit=fit_table(case, found.whole.fit),
        summary=summary,
        case=case,
        _grid=found.cells,
    )


def _format_notes(site: Site) -> Notes:
    if site.latitude is None:
        return Notes(warnings=("No GeoJSON or GeoTIFF is written until [site] has latitude and longitude.",))
    hint = "No GeoTIFF is written without rasterio: python -m pip install rasterio"
    return Notes(ignored=() if maps.can_write_geotiff() else (hint,))


def _cell_table(case: Case, found: Mapped, unit: str) -> pd.DataFrame:
    cells, areas = found.cells, found.cells.areas
    rate, lower, _ = found.ends
    # A cell with more than its share of a detected total, which might yet hold none, is ambiguous.
    total = found.whole.rates[-1]
    emitting = (rate / areas >= total.rate / areas.sum()) & (total.status == "detected")
    status = np.select(
        [np.full(len(rate), total.status == "unreliable"), ~found.seen, lower > 0, emitting],
        ["unreliable", "unseen", "detected", "ambiguous"],
        "not_detected",
    )
    return pd.DataFrame(
        {"x [m]": cells.x, "y [m]": cells.y, **maps.degrees(case.site, cells.x, cells.y)}
        | {"elevation [m]": found.elevation, "area [m2]": areas}
        | {
            f"{end} [{unit}]": each / rate_scale(unit, case.gas)
            for end, each in zip(ENDS, found.ends, strict=True)
        }
        | {FLUX: rate * GRAMS_PER_DAY / areas, "status": status}
    )


def _hot_spot_table(case: Case, found: Mapped, unit: str) -> pd.DataFrame:
    def column(name: str) -> Any:
        return np.array([getattr(spot, name) for spot in found.hot_spots], float)

    names = [f"Hot spot {index}" for index in range(1, len(found.hot_spots) + 1)]
    return pd.DataFrame(
        {"name": names, "x [m]": column("x"), "y [m]": column("y")}
        | maps.degrees(case.site, column("x"), column("y"))
        | {"radius [m]": column("radius"), "area [m2]": column("area")}
        | {f"{end} [{unit}]": column(end) / rate_scale(unit, case.gas) for end in ENDS}
        | {"status": [spot.status for spot in found.hot_spots]}
    )
