"""The whole search: count the sources, place each one, and estimate the rates as `invert` does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count as numbers
from itertools import islice

import numpy as np
from scipy import special

from plume.case import Case, Notes, Source
from plume.errors import InputError
from plume.progress import track
from plume.workflows.inversion_settings import inversion_settings
from plume.workflows.invert import Inversion, Rate, background_kind, invert
from plume.workflows.locate.adding import scan_region
from plume.workflows.locate.cautions import assumptions, cautions
from plume.workflows.locate.counting import Count, count_sources
from plume.workflows.locate.places import Place, describe_place
from plume.workflows.locate.posterior import sample_source
from plume.workflows.locate.readings import sample_rows
from plume.workflows.locate.region import Region, lay_region
from plume.workflows.locate.scene import turn_of
from plume.workflows.problem import build_problem
from plume.workflows.selection import Selection
from plume.workflows.weakness import wind_spread

# The [inversion] keys that say nothing about any one source.
SETTINGS_USED = ("background", "systematic_error")
FEWEST_READINGS = 10


@dataclass(frozen=True, eq=False)
class Location:
    """The `places` of the new sources by name, largest first, and the `inversion` for them and those kept."""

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
    problem = build_problem(case, selection)
    if (usable := int(problem.inside.sum())) < FEWEST_READINGS:
        raise InputError(
            f"The window has {usable} readings made in a wind, and a search needs {FEWEST_READINGS}. "
            "Choose a longer window, or one with fewer calms."
        )
    region = lay_region(problem, area, heights)
    scan = scan_region(problem, region, sample_rows(problem))
    if not len(scan.shares):
        raise InputError(
            "No sensor was downwind of the area searched. Change --area, --heights or the window."
        )
    count = count_sources(problem, region, scan, background)
    places = _place_sources(count)

    points = np.reshape([place.point for place in places.values()], (-1, 3))
    found = [replace(source, name=name) for name, source in zip(places, region.sources(points), strict=True)]
    turn = turn_of(problem, count.best.scene.air) if found or case.sources else 0.0
    if found or case.sources:
        inversion = invert(_with_sources(case, found, turn), selection, confidence=confidence)
    else:
        inversion = _background_only(case, selection)
    notes += problem.transport.notes + region.notes
    notes += Notes(tuple(assumptions(problem, count)), warnings=tuple(cautions(problem, count, places)))
    diagnostics = {
        **inversion.diagnostics,
        "wind_turned_degrees": float(np.degrees(turn)),
        "wind_spread_degrees": wind_spread(problem),
        "support": count.support,
        "support_for_another": count.next_support,
        "independent_errors": count.search.facts,
    }
    rates = tuple(_widened(rate, places, inversion.rates, confidence) for rate in inversion.rates)
    inversion = replace(inversion, rates=rates, diagnostics=diagnostics, notes=notes + inversion.notes)
    return Location(case, region, places, inversion)


def _for_search(case: Case, keep_known: bool) -> tuple[Case, Notes]:
    """The case without whatever the search may not use."""
    if keep_known and not case.sources:
        raise InputError("--keep-known needs sources to keep. Add sources.csv, or leave the option out.")
    section = case.settings.get("inversion") or {}
    inversion_settings(section, [source.name for source in case.sources])  # A mistyped key is still an error.
    ignored = [f"[inversion] {key}, which locate does not use" for key in section if key not in SETTINGS_USED]
    if case.sources and not keep_known:
        ignored.append("The listed sources. Give --keep-known to search in addition to them.")
    settings = {**case.settings, "inversion": {key: section[key] for key in SETTINGS_USED if key in section}}
    sources = case.sources if keep_known else ()
    return replace(case, sources=sources, emissions=(), settings=settings), Notes(ignored=tuple(ignored))


def _place_sources(count: Count) -> dict[str, Place]:
    known, scene = count.search.problem.case.sources, count.best.scene
    order = np.argsort(-scene.log_rates[len(known) :]).tolist()
    taken = {source.name.casefold() for source in known}
    names = islice((f"new-{number}" for number in numbers(1) if f"new-{number}" not in taken), len(order))
    return {
        name: describe_place(sample_source(count.search, count.best, index))
        for name, index in zip(names, track(order, "Mapping the probability", len(order)), strict=True)
    }


def _with_sources(case: Case, found: Sequence[Source], turn: float) -> Case:
    """The case with these sources added, in the wind that placed them."""
    direction = (case.weather["wind_direction"] + turn) % (2.0 * np.pi)
    weather = replace(case.weather, measured={**case.weather.measured, "wind_direction": direction})
    return replace(
        case, sources=(*case.sources, *found), weather=weather, model=replace(case.model, align_wind=False)
    )


def _background_only(case: Case, selection: Selection) -> Inversion:
    """A source far above the mixed layer reaches no sensor, which leaves the background to be fitted alone."""
    aloft = Source("aloft", 0.0, 0.0, 1e4)
    inversion = invert(replace(case, sources=(aloft,)), selection)
    notes = Notes(dropped=inversion.notes.dropped)
    return replace(inversion, rates=(), left_out=(), diagnostics={}, notes=notes)


def _widened(rate: Rate, places: Mapping[str, Place], rates: Sequence[Rate], confidence: float) -> Rate:
    """Add the doubt that comes from not knowing the places to an interval that takes them as known."""
    members = places if rate.name == "total" else rate.name.split(" + ")
    doubts = [
        each.rate * places[each.name].rate_spread
        for each in rates
        if each.name in members and each.name in places
    ]
    if not (doubts and rate.rate > 0):
        return rate
    reach = special.ndtri(0.5 + confidence / 2.0) * np.sqrt(np.nansum(np.square(doubts))) / rate.rate
    lower = (
        rate.rate * np.exp(-np.hypot(np.log(rate.rate / rate.lower), reach)) if rate.lower > 0 else rate.lower
    )
    upper = rate.rate * np.exp(np.hypot(np.log(rate.upper / rate.rate), reach))
    return replace(rate, lower=float(lower), upper=float(upper))
