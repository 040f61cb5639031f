"""The whole search: count the sources, place each one, and estimate the rates as `invert` does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plume.case import Case, Notes
from plume.errors import InputError
from plume.progress import track
from plume.workflows.answers import Inversion
from plume.workflows.gauge_search import with_grouped_weather
from plume.workflows.inversion_settings import (
    GENERAL_KEYS,
    background_kind,
    inversion_settings,
    unused_settings,
)
from plume.workflows.locate.adding import scan_region
from plume.workflows.locate.cautions import assumptions, cautions
from plume.workflows.locate.counting import count_sources
from plume.workflows.locate.places import Place, describe_place
from plume.workflows.locate.posterior import sample_source
from plume.workflows.locate.rates import rate_places
from plume.workflows.locate.region import Region, lay_region
from plume.workflows.locate.sample import take_sample
from plume.workflows.problem import build_problem
from plume.workflows.selection import Selection
from plume.workflows.weakness import wind_spread

FEWEST_READINGS = 10


@dataclass(frozen=True, eq=False)
class Location:
    """The `places` of the new sources by name, and the `inversion` for them and those kept."""

    case: Case
    region: Region
    places: Mapping[str, Place]
    inversion: Inversion


def locate(
    case: Case,
    selection: Selection,
    *,
    keep_known: bool = False,
    area: Sequence[float] | None = None,
    heights: Sequence[float] | None = None,
    confidence: float = 0.9,
) -> Location:
    case, notes = _for_search(case, keep_known)
    background = background_kind(inversion_settings(case.settings.get("inversion"), []))
    problem = with_grouped_weather(build_problem(case, selection, gauges=True))
    if (usable := int(problem.inside.sum())) < FEWEST_READINGS:
        raise InputError(
            f"The window has {usable} readings made in a wind, and a search needs {FEWEST_READINGS}. "
            "Choose a longer window, or one with fewer calms."
        )
    region = lay_region(problem, area, heights)
    scan = scan_region(problem, region, take_sample(problem))
    if not len(scan.shares):
        raise InputError(
            "No sensor was downwind of the area searched. Change --area, --heights or the window."
        )
    count = count_sources(problem, region, scan, background)
    new = range(len(count.support))
    places = [
        describe_place(sample_source(count.search, count.best, index))
        for index in track(new, "Mapping the probability", len(new))
    ]
    rated = rate_places(case, selection, count, places, confidence)
    # The estimate's notes count what was dropped from the weather.
    notes += replace(problem.transport.notes, dropped=()) + region.notes
    notes += Notes(tuple(assumptions(count, rated)), warnings=tuple(cautions(count, rated)))
    diagnostics = {
        **rated.inversion.diagnostics,
        "wind_turned_degrees": float(np.degrees(count.turn)),
        "wind_spread_degrees": wind_spread(problem),
        "support": count.support,
        "support_for_another": count.next_support,
        "independent_errors": count.search.independent_errors,
    }
    inversion = replace(rated.inversion, diagnostics=diagnostics, notes=notes + rated.inversion.notes)
    return Location(case, region, rated.places, inversion)


def _for_search(case: Case, keep_known: bool) -> tuple[Case, Notes]:
    """The case without whatever the search may not use."""
    if keep_known and not case.sources:
        raise InputError("--keep-known needs sources to keep. Add sources.csv, or leave the option out.")
    section = case.settings.get("inversion") or {}
    inversion_settings(section, [source.name for source in case.sources])  # A mistyped key is still an error.
    notes = unused_settings(case, "locate")
    if case.sources and not keep_known:
        notes += Notes(ignored=("The listed sources. Give --keep-known to search in addition to them.",))
    settings = {**case.settings, "inversion": {key: section[key] for key in GENERAL_KEYS if key in section}}
    sources = case.sources if keep_known else ()
    return replace(case, sources=sources, emissions=(), settings=settings), notes
