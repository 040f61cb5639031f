"""How many sources are there, where, and how large?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from inversion.inference import Parameters
from inversion.least_squares.options import Options
from inversion.model import Prior
from inversion.priors.constant import Constant, NoSources
from inversion.priors.piecewise import Piecewise
from inversion.priors.points import MOST_SOURCES, Points, Samples, count_sources, resample
from plume.analysis.diagnostics import misread_wind
from plume.analysis.fitting import NARROW_WIND, Analysis, analyse, describe, timed, wind_spread, with_rise
from plume.analysis.invert import UNRELIABLE
from plume.analysis.problem import (
    Inversion,
    Problem,
    as_rate,
    build_problem,
    fitted_readings,
    with_grouped_weather,
)
from plume.analysis.search import (
    Region,
    candidates_of,
    first_places,
    lay_region,
    point_search_of,
    sample_rows,
)
from plume.analysis.selection import Selection, window
from plume.analysis.settings import InversionSettings, case_settings, unused_settings
from plume.analysis.unlisted import FEWEST_READINGS, unlisted_findings
from plume.case import Case, Floats, Notes, Source
from plume.dispersion.atmosphere import INITIAL_WIDTH
from plume.errors import InputError
from plume.io.times import show_time
from plume.progress import progress

# What a source's posterior samples say: its place, a radius, and a map.


RADIUS_PROBABILITY = 0.9
MAP_CELLS = 41
MAP_PROBABILITY = 0.999


@dataclass(frozen=True, eq=False)
class Chart:
    """The `probability` [x, y] of square cells of side `cell` [m], centred on `x` and `y`."""

    x: Floats
    y: Floats
    cell: float
    probability: Floats


@dataclass(frozen=True, eq=False)
class Place:
    """The `point` (x, y and height [m]) to report, and the `radius` that holds the source.

    `length` and `width` [m] span the probable places, along and across their `bearing` [degrees]. `rate`
    [kg/h] is the search's own there, and `rate_factors` are draws of the rate at other places over that.
    """

    point: Floats
    radius: float
    length: float
    width: float
    bearing: float
    rate: float
    rate_factors: Floats
    chart: Chart


def describe_place(source_samples: Samples, region: Region) -> Place:
    """Sum up one source's posterior as a place, a radius and a map.

    The place is the probable sample nearest to the geometric median, which may itself lie off a bent ridge.
    The radius holds 90% of the posterior, widened by the plume's initial width.

    Parameters
    ----------
    source_samples, region
        The samples are shares of the region's prior.
    """
    places, random = region.at(source_samples.places), np.random.default_rng(0)
    drawn = random.choice(len(places), 2000, p=source_samples.weights)
    distances = np.linalg.norm(places[drawn[:200], None] - places[drawn[:400]], axis=2)
    central = drawn[distances.mean(axis=1).argmin()]
    # The sensors see where a plume starts, and the leak lies somewhere within the plume's initial width.
    samples = places[drawn, :2] + random.normal(0.0, INITIAL_WIDTH, (len(drawn), 2))
    offsets = samples - places[central, :2]
    radius = float(np.quantile(np.linalg.norm(offsets, axis=1), RADIUS_PROBABILITY))
    within = offsets[np.linalg.norm(offsets, axis=1) <= radius]
    axes = np.linalg.eigh(within.T @ within)[1]
    width, length = np.ptp(np.quantile(offsets @ axes, [0.05, 0.95], axis=0), axis=0).tolist()
    bearing, rate = float(np.degrees(np.arctan2(*axes[:, 1])) % 180.0), float(source_samples.rates[central])
    return Place(
        places[central],
        radius,
        length,
        width,
        bearing,
        rate,
        source_samples.rates[drawn] / rate,
        _chart(samples, width),
    )


def _chart(samples: Floats, width: float) -> Chart:
    """The samples' histogram, smoothed enough to hide the single samples."""
    smoothing = width / 12.0
    low, high = np.quantile(samples, [1.0 - MAP_PROBABILITY, MAP_PROBABILITY], axis=0)
    cell = (float(np.max(high - low)) + 6.0 * smoothing) / MAP_CELLS
    edges = (low + high)[:, None] / 2.0 + cell * (np.arange(MAP_CELLS + 1) - MAP_CELLS / 2.0)
    counts = ndimage.gaussian_filter(
        np.histogramdd(samples, list(edges))[0], smoothing / cell, mode="constant"
    )
    x, y = edges[:, :-1] + cell / 2.0
    return Chart(x, y, cell, counts / counts.sum())


# Plain words for what a search assumed, and for where its answer is weak.


# Probable places form a ridge if it is this many times longer than wide, and longer than this [m].
RIDGE_SHAPE, RIDGE_LENGTH = 3.0, 20.0
VAGUE_LENGTH = 50.0  # m: probable places that span more are worth a warning, whatever their shape
PLAIN_GAS = 0.01  # of the readings


def assumptions(analysis: Analysis, region: Region, points: Points) -> Iterator[str]:
    (west, south, lowest), (east, north, highest) = region.low, region.high
    yield (
        f"Searched x from {west:.0f} to {east:.0f} m, y from {south:.0f} to {north:.0f} m, and heights from "
        f"{lowest:.3g} to {highest:.3g} m, for small sources that were steady throughout the window."
    )
    if (used := len(points.point_search.group)) < (total := len(analysis.posterior.rows)):
        yield f"The search used a sample of {used:,} of the {total:,} readings. The rates use them all."


def unexplained(analysis: Analysis) -> str | None:
    """Why the result is unreliable, if most of the gas has no source even now."""
    posterior = analysis.posterior
    # With no source at all, a small share of the gas is still too much to call the site clear.
    plain = not posterior.mode.state and np.mean(posterior.unattributed > 0) > PLAIN_GAS
    if unlisted_findings(analysis)[0] is None and not (
        plain and np.count_nonzero(posterior.unattributed) >= FEWEST_READINGS
    ):
        return None
    return (
        f"There is gas here, but no small source explains {analysis.posterior.unattributed_share:.0%} of it. "
        "For gas from a whole area, use plume map. Otherwise choose a window in which it was on throughout, "
        "and check the wind vane and the clocks."
    )


def _search_warnings(
    analysis: Analysis, region: Region, points: Points, places: Mapping[str, Place], doubtful: Sequence[Place]
) -> Iterator[str]:
    spread = wind_spread(analysis.problem)
    if not places and spread < NARROW_WIND:
        yield (
            f"The wind was too steady (±{spread:.0f}°) to search more than a strip upwind of each sensor, "
            "and a plume that never leaves a sensor looks like its offset. Use a window with other winds."
        )
    yield from _quiet_ends(analysis) if places else ()
    for name, place in places.items():
        yield from _open_distance(name, place, spread)
        if np.min([place.point - region.low, region.high - place.point], axis=0)[:2].min() < place.radius / 2:
            yield f"{name} is near the edge of the search, and may lie beyond it. Give a larger --area."
    for place in doubtful:
        yield (
            f"There are signs of a source within {place.radius:.0f} m of x = {place.point[0]:z.0f} m, "
            f"y = {place.point[1]:z.0f} m, but its rate cannot be told from zero, so it is not listed. "
            "A longer window might settle it."
        )
    if points.next_reduction is None:
        yield (
            f"The search stops at {MOST_SOURCES} sources, and there may be more. List the confirmed ones "
            "and use --keep-known, or use plume map for gas that comes from a whole area."
        )
    elif places and points.next_reduction > 0.75 * analysis.operator.hyperparameters.new_source_share:
        yield "There are signs of one more source, too weak to report. A longer window might settle it."


def _quiet_ends(analysis: Analysis) -> Iterator[str]:
    posterior = analysis.posterior
    clear = [each for each, sure in zip(posterior.mode.state, posterior.significant, strict=False) if sure]
    start, stop = min(each.start for each in clear), max(each.stop for each in clear)
    if stop - start < len(posterior.exposed):
        first, last = (show_time(np.datetime64(round(each), "s")) for each in posterior.edges[[start, stop]])
        yield (
            f"Gas was seen only from {first} to {last}, and the rates are means over the whole window. For "
            "the best places, give those as --start and --end: the search takes a source to be on throughout."
        )


def _open_distance(name: str, place: Place, spread: float) -> Iterator[str]:
    if place.length > max(RIDGE_SHAPE * place.width, RIDGE_LENGTH):
        yield (
            f"The wind was too steady, while {name} was seen, to fix the distance to it: it may lie anywhere "
            f"along {place.length:.0f} m of a line that bears {place.bearing:.0f}°, and its rate depends on "
            "where. Other winds, or readings from one side of that line, would fix it."
        )
    elif spread < NARROW_WIND:
        yield (
            f"The wind was too steady (±{spread:.0f}°) to fix the distance to {name} from its bearings, "
            "so that rests on the plume's modelled shape. Other winds, or nearer readings, would check it."
        )
    elif place.length > VAGUE_LENGTH:
        yield (
            f"The readings are too few, or from too few sides, to fix the distance to {name}, and its rate "
            "depends on that. Other winds, or readings from another side, would fix it."
        )


# The whole search: count the sources, place each one, and estimate the rates as `invert` does.


FEWEST_TO_SEARCH = 10  # readings
# A background fitted with no sources takes in any plume that seldom leaves a sensor, so this many places
# stand in for the sources until they are found.
PROXY_SOURCES = 16


@dataclass(frozen=True, eq=False)
class Location:
    """The `places` of the new sources by name, and the `inversion` for them and those kept."""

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
    """Count the point sources, place each one, and estimate the rates as `invert` does.

    Parameters
    ----------
    case, selection
        The window needs ten readings made in a wind.
    keep_known
        Search besides the case's own sources, and not in their place.
    area, heights
        As for `lay_region`.
    confidence
        Of the rates' intervals, between 0 and 1.

    Returns
    -------
    Location
        Places [m], and rates [kg/s]. A source whose rate cannot be told from zero is only warned of.
    """
    if keep_known and not case.sources:
        raise InputError("--keep-known needs sources to keep. Add sources.csv, or leave the option out.")
    settings = case_settings(case)
    notes = unused_settings(case, "locate")
    if case.sources and not keep_known:
        notes += Notes(
            ignored=("The listed sources, in the search. Give --keep-known to search in addition to them.",)
        )
    searched = replace(case, sources=case.sources if keep_known else (), emissions=())
    problem = build_problem(searched, selection, gauges=True)
    if (usable := int(problem.inside.sum())) < FEWEST_TO_SEARCH:
        raise InputError(
            f"The window has {usable} readings made in a wind, and a search needs {FEWEST_TO_SEARCH}. "
            "Choose a longer window, or one with fewer calms."
        )
    region = lay_region(problem, area, heights)
    # The search's matrices are small, and idle BLAS threads would spin beside the kernels.
    with threadpool_limits(1, "blas"):
        points, parameters = _search(with_grouped_weather(problem), selection, region, settings)
    places = sorted(
        (describe_place(source_samples, region) for source_samples in points.sampled),
        key=lambda place: -place.rate,
    )
    analysis, named, doubtful = _rate(problem, selection, region, places, parameters, settings)
    analysis, rise = with_rise(_with_place_errors(analysis, named), confidence)

    diagnostics, described = describe(analysis, settings)
    diagnostics |= {
        "support": list(points.reductions),
        "support_for_another": points.next_reduction,
        "independent_errors": points.point_search.likelihood.weight * len(points.point_search.group),
    }
    cause = misread_wind(case) or unexplained(analysis)
    warnings = (*filter(None, [cause]), *rise, *_search_warnings(analysis, region, points, named, doubtful))
    notes += (
        problem.notes
        + region.notes
        + described
        + Notes(tuple(assumptions(analysis, region, points)), warnings=warnings)
    )
    names, rows = [source.name for source in analysis.operator.sources], []
    if searched.sources or named:
        sources, groups, total = analysis.posterior.summary(confidence)
        rows = [
            *zip(names, sources, strict=True),
            *((" + ".join(names[at] for at in each.columns), each) for each in groups),
            ("total", total),
        ]
    if cause:
        rows = [(name, UNRELIABLE) for name in [*(name for name, _ in rows[: len(names)]), "total"]]
    rates = tuple(as_rate(name, each) for name, each in rows)
    left_out = tuple(rate.name for rate in rates[: len(names)] if rate.status == "unseen")
    fit = fitted_readings(problem, analysis.background(), analysis.enhancement())
    return Location(
        region, named, Inversion(*window(case, selection), rates, left_out, fit, diagnostics, notes, cause)
    )


def _search(
    problem: Problem, selection: Selection, region: Region, settings: InversionSettings
) -> tuple[Points, Parameters]:
    """Count the sources over a background fitted with proxies, and place them over one fitted with them."""
    known, places = problem.case.sources, first_places(problem, region)
    proxies = region.sources(region.at(first_places(problem, region, PROXY_SOURCES)))
    analysis = analyse(problem, selection, [*known, *proxies], NoSources(), settings, Parameters())
    if not analysis.posterior.exposed[:, len(known) :].any():
        raise InputError(
            "No sensor was downwind of the area searched. Change --area, --heights or the window."
        )
    rows = sample_rows(analysis, np.arange(len(analysis.posterior.rows)))
    point_search = point_search_of(analysis, region, rows, known)
    candidates = candidates_of(point_search, places)
    with progress("Searching for sources") as report:
        points = count_sources(point_search, candidates, report)
    if not (sampled := points.sampled):
        return points, analysis.posterior.site.parameters
    found = region.sources(
        region.at(np.array([source_samples.places[source_samples.best] for source_samples in sampled]))
    )
    analysis = analyse(problem, selection, [*known, *found], NoSources(), settings)
    point_search, sharper = point_search_of(analysis, region, rows, known), analysis.posterior.site.parameters
    point_search = replace(
        point_search,
        likelihood=point_search.likelihood.relearned(sampled[-1].modelled).relearned(sampled[-1].modelled),
    )
    sampled = [
        replace(each, column=point_search.columns(each.places[each.best, None])[:, 0]) for each in sampled
    ]
    sampled = resample(point_search, candidates, sampled)
    bias, error = sampled[0].bias, sampled[0].bias_error
    return replace(points, point_search=point_search, sampled=sampled), Parameters(
        bias, error, sharper.spread_share
    )


def _rate(
    problem: Problem,
    selection: Selection,
    region: Region,
    places: Sequence[Place],
    parameters: Parameters,
    settings: InversionSettings,
) -> tuple[Analysis, dict[str, Place], list[Place]]:
    """The analysis for the places that it bears out, those by name, and the ones whose gas is in doubt."""
    known, kept = problem.case.sources, list(places)
    doubtful: list[Place] = []
    # The search has shown the sources to be there, so they are held on if the prior would drop one.
    priors: list[Prior] = [Piecewise(), Constant(Options(lower=0.0))]
    taken = {source.name.casefold() for source in known}
    while True:
        named = dict(
            zip((name for number in count(1) if (name := f"new-{number}") not in taken), kept, strict=False)
        )
        found = region.sources(np.reshape([place.point for place in kept], (-1, 3)))
        sources = [*known, *(replace(source, name=name) for name, source in zip(named, found, strict=True))]
        # A source far above the mixed layer reaches no sensor, so the background is fitted alone.
        sources = sources or [Source("", 0.0, 0.0, 1e4)]
        for prior in priors if timed(problem) else priors[1:]:
            analysis = analyse(problem, selection, sources, prior, settings, parameters)
            posterior = analysis.posterior
            clear = set(posterior.sources[posterior.significant & (posterior.rates > 0)].tolist())
            if not (weak := [at for at in range(len(kept)) if len(known) + at not in clear]):
                return analysis, named, doubtful
        place = kept.pop(weak[-1])
        doubtful += [place] if posterior.mode.likelihood.clear.any() else []


def _with_place_errors(analysis: Analysis, named: Mapping[str, Place]) -> Analysis:
    """Add the uncertainty that comes from not knowing the places to draws that take them as known."""
    posterior, draws = analysis.posterior, analysis.posterior.draws.copy()
    for at, source in enumerate(posterior.sources):
        if place := named.get(analysis.operator.sources[source].name):
            draws[:, at] *= np.resize(place.rate_factors, len(draws))
    return replace(analysis, posterior=replace(posterior, draws=draws))
