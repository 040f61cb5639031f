"""The whole search: count the sources, place each one, and estimate the rates as `invert` does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count as numbers

import numpy as np
from scipy import special

from plume.case import Case, Notes, Source
from plume.errors import InputError
from plume.progress import track
from plume.workflows.gauge_search import with_grouped_weather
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
VAGUE_GUESS = 5.0  # a standard deviation, in multiples of the guess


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
    problem = with_grouped_weather(build_problem(case, selection, gauges=True))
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
    indices = _name_sources(count)
    places = {
        name: describe_place(sample_source(count.search, count.best, index))
        for name, index in track(indices.items(), "Mapping the probability", len(indices))
    }
    if places or case.sources:
        inversion = invert(_with_sources(case, count, indices, places), selection, confidence=confidence)
    else:
        inversion = _background_only(case, selection)
    notes += problem.transport.notes + region.notes
    notes += Notes(tuple(assumptions(problem, count)), warnings=tuple(cautions(problem, count, places)))
    diagnostics = {
        **inversion.diagnostics,
        "wind_turned_degrees": float(np.degrees(turn_of(problem, count.best.scene.air))),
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


def _name_sources(count: Count) -> dict[str, int]:
    """A name for each of the scene's new sources, largest first, with its index among them."""
    known = count.search.problem.case.sources
    order = np.argsort(-count.best.scene.log_rates[len(known) :]).tolist()
    taken = {source.name.casefold() for source in known}
    names = (f"new-{number}" for number in numbers(1) if f"new-{number}" not in taken)
    return dict(zip(names, order, strict=False))


def _with_sources(case: Case, count: Count, indices: Mapping[str, int], places: Mapping[str, Place]) -> Case:
    """The case with the new sources added, in the wind that placed them."""
    problem, scene = count.search.problem, count.best.scene
    points = np.reshape([place.point for place in places.values()], (-1, 3))
    found = [
        replace(each, name=name)
        for name, each in zip(places, count.search.region.sources(points), strict=True)
    ]
    direction = (case.weather["wind_direction"] + turn_of(problem, scene.air)) % (2.0 * np.pi)
    # A vague first guess keeps the estimator from dropping a source that the search has shown to be there.
    guesses = {name: float(np.exp(scene.log_rates[len(case.sources) + at])) for name, at in indices.items()}
    prior = {"first_guess": guesses, "first_guess_fraction": VAGUE_GUESS} if guesses else {}
    return replace(
        case,
        sources=(*case.sources, *found),
        weather=replace(case.weather, measured={**case.weather.measured, "wind_direction": direction}),
        model=replace(case.model, align_wind=False),
        settings={**case.settings, "inversion": case.settings["inversion"] | prior},
    )


def _background_only(case: Case, selection: Selection) -> Inversion:
    """A source far above the mixed layer reaches no sensor, so the background is fitted alone."""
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
