"""The rates of the sources that were placed, as `invert` gives them, with the doubt in their places."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count as numbers

import numpy as np
from scipy import special

from plume.case import Case, Notes, Source
from plume.workflows.answers import Inversion, Rate
from plume.workflows.invert import invert
from plume.workflows.locate.counting import Count
from plume.workflows.locate.places import Place
from plume.workflows.selection import Selection

VAGUE_GUESS = 5.0  # a standard deviation, in multiples of the guess


@dataclass(frozen=True, eq=False)
class Rated:
    """The `places` that the `inversion` bears out, by name, and those it leaves `doubtful`."""

    places: Mapping[str, Place]
    doubtful: Sequence[Place]
    inversion: Inversion


def rate_places(
    case: Case, selection: Selection, count: Count, places: Sequence[Place], confidence: float
) -> Rated:
    """A place whose rate cannot be told from zero is set aside, and the rest are estimated without it."""
    kept, doubtful = sorted(places, key=lambda place: -place.rate), []
    while kept or case.sources:
        named = _name(case, kept)
        inversion = invert(_with_sources(case, count, named), selection, confidence=confidence)
        found = [each for each in inversion.rates if each.name in named]
        if weak := [each for each in found if each.status == "not_detected" or not each.rate > 0]:
            doubtful.append(named[weak[-1].name])
            kept.remove(doubtful[-1])
            continue
        rates = tuple(_widened(rate, named, inversion.rates, confidence) for rate in inversion.rates)
        return Rated(named, doubtful, replace(inversion, rates=rates))
    return Rated({}, doubtful, _background_only(case, selection))


def _name(case: Case, places: Sequence[Place]) -> dict[str, Place]:
    taken = {source.name.casefold() for source in case.sources}
    names = (f"new-{number}" for number in numbers(1) if f"new-{number}" not in taken)
    return dict(zip(names, places, strict=False))


def _with_sources(case: Case, count: Count, places: Mapping[str, Place]) -> Case:
    """The case with the new sources added, in the wind that placed them."""
    sources = count.search.region.sources(np.reshape([place.point for place in places.values()], (-1, 3)))
    found = [replace(source, name=name) for name, source in zip(places, sources, strict=True)]
    direction = (case.weather["wind_direction"] + count.turn) % (2.0 * np.pi)
    # A vague first guess keeps the estimator from dropping a source that the search has shown to be there.
    guesses = {name: place.rate for name, place in places.items()}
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
        each.rate * places[each.name].rate_doubt
        for each in rates
        if each.name in members and each.name in places
    ]
    if not (doubts and rate.rate > 0):
        return rate
    below, above = special.ndtri(0.5 + confidence / 2.0) * np.linalg.norm(doubts, axis=0) / rate.rate
    lower = rate.rate * np.exp(-np.hypot(np.log(rate.rate / rate.lower), below)) if rate.lower > 0 else 0.0
    upper = rate.rate * np.exp(np.hypot(np.log(rate.upper / rate.rate), above))
    return replace(rate, lower=float(lower), upper=float(upper))
