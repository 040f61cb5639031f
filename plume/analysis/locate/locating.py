"""The whole search: count the sources, place each one, and estimate the rates as `invert` does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from inversion.inference import Parameters
from inversion.least_squares.options import Options
from inversion.model import Prior
from inversion.priors.constant import Constant, NoSources
from inversion.priors.piecewise import Piecewise
from inversion.priors.points import Points, count_sources, resample
from plume.analysis.answers import Inversion, as_rate, fitted_readings
from plume.analysis.diagnose import misread_wind
from plume.analysis.fitting import Analysis, analyse, describe, timed
from plume.analysis.gauge_search import with_grouped_weather
from plume.analysis.inversion_settings import InversionSettings, case_settings, unused_settings
from plume.analysis.invert import UNRELIABLE
from plume.analysis.locate.cautions import assumptions, cautions, unexplained
from plume.analysis.locate.places import Place, describe_place
from plume.analysis.locate.region import Region, lay_region
from plume.analysis.locate.searching import first_places, sample_rows, scan_of, survey_of
from plume.analysis.lofting import with_rise
from plume.analysis.problem import Problem, build_problem
from plume.analysis.selection import Selection, window
from plume.case import Case, Notes, Source
from plume.errors import InputError
from plume.progress import progress

FEWEST_READINGS = 10
# A background fitted with no sources takes in any plume that seldom leaves a sensor, so this many places
# stand in for the sources until they are found.
STAND_INS = 16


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
    """Search for point sources, besides the case's own if those are to be kept."""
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
    if (usable := int(problem.inside.sum())) < FEWEST_READINGS:
        raise InputError(
            f"The window has {usable} readings made in a wind, and a search needs {FEWEST_READINGS}. "
            "Choose a longer window, or one with fewer calms."
        )
    region = lay_region(problem, area, heights)
    points, parameters = _search(with_grouped_weather(problem), selection, region, settings)
    places = sorted((describe_place(cloud, region) for cloud in points.clouds), key=lambda place: -place.rate)
    analysis, named, doubtful = _rate(problem, selection, region, places, parameters, settings)
    analysis, rise = with_rise(_with_place_errors(analysis, named), confidence)

    diagnostics, described = describe(analysis, settings)
    diagnostics |= {
        "support": list(points.support),
        "support_for_another": points.next_support,
        "independent_errors": points.survey.likelihood.weight * len(points.survey.group),
    }
    cause = misread_wind(case) or unexplained(analysis)
    warnings = (*filter(None, [cause]), *rise, *cautions(analysis, region, points, named, doubtful))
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
    """Count the sources over a background fitted with stand-ins, and place them over one fitted with them."""
    known, places = problem.case.sources, first_places(problem, region)
    stand_ins = region.sources(region.at(first_places(problem, region, STAND_INS)))
    analysis = analyse(problem, selection, [*known, *stand_ins], NoSources(), settings, Parameters())
    if not analysis.posterior.exposed[:, len(known) :].any():
        raise InputError(
            "No sensor was downwind of the area searched. Change --area, --heights or the window."
        )
    rows = sample_rows(analysis, np.arange(len(analysis.posterior.rows)))
    survey = survey_of(analysis, region, rows, known)
    scan = scan_of(survey, places)
    with progress("Searching for sources") as report:
        points = count_sources(survey, scan, report)
    if not (clouds := points.clouds):
        return points, analysis.posterior.site.parameters
    found = region.sources(region.at(np.array([cloud.places[cloud.best] for cloud in clouds])))
    analysis = analyse(problem, selection, [*known, *found], NoSources(), settings)
    survey, sharper = survey_of(analysis, region, rows, known), analysis.posterior.site.parameters
    survey = replace(
        survey, likelihood=survey.likelihood.relearned(clouds[-1].modelled).relearned(clouds[-1].modelled)
    )
    clouds = [replace(each, column=survey.columns(each.places[each.best, None])[:, 0]) for each in clouds]
    clouds = resample(survey, scan, clouds)
    bias, error = clouds[0].bias, clouds[0].bias_error
    return replace(points, survey=survey, clouds=clouds), Parameters(bias, error, sharper.spread_share)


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
    """Add the doubt that comes from not knowing the places to draws that take them as known."""
    posterior, draws = analysis.posterior, analysis.posterior.draws.copy()
    for at, source in enumerate(posterior.sources):
        if place := named.get(analysis.operator.sources[source].name):
            draws[:, at] *= np.resize(place.rate_factors, len(draws))
    return replace(analysis, posterior=replace(posterior, draws=draws))
