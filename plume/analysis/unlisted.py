"""Gas that no listed source explains: when it was seen, by which sensor, and from where the wind blew."""

from dataclasses import dataclass, replace

import numpy as np

from inversion.model import Prior
from inversion.posterior import without_last_source
from inversion.priors.piecewise import Piecewise
from inversion.priors.points import cost_of, sample_place
from plume.analysis.fitting import Analysis, analyse
from plume.analysis.operator import source_distances, source_radius
from plume.analysis.search import candidates_of, first_places, lay_region, point_search_of, sample_rows
from plume.analysis.selection import Selection
from plume.analysis.settings import InversionSettings
from plume.case import Source
from plume.io.times import show_time

# Of the gas seen, the share that no source explains is worth a warning above the first, and makes the rates
# unreliable above the second. `python -m validation.releases DATA` counts a false alarm as a miss.
SOME_UNATTRIBUTED, MOSTLY_UNATTRIBUTED = 0.15, 0.5
MUCH_UNLISTED = 0.2  # So does a source that was placed, and may be this share of the site's emission.
FEWEST_READINGS = 5  # that make an event. Fewer may be a sensor's spikes.
# A segment with clear gas at this many times is tried at other places if its relative error is over this.
# With fewer, an error in the wind would pass for a place. One must leave under this share of what all the
# listed sources do, and lie further from them than this share of its distance from the sensors, as 10° would
# explain.
FEWEST_TO_PLACE, POOR_FIT, BETTER_FIT, APART = 20, 0.15, 0.7, 0.2
MOST_ROWS, CANDIDATES = 600, 128


@dataclass(frozen=True)
class Unlisted:
    """From `start` to `end` [s], mostly at this `sensor`, in a wind from `bearing` [degrees]."""

    start: float
    end: float
    sensor: str
    bearing: float


def with_unlisted(
    analysis: Analysis, selection: Selection, prior: Prior, settings: InversionSettings
) -> Analysis:
    """The analysis with a source that is not listed, if one explains some gas far better than the listed do.

    Without it such gas is laid on whichever listed source is most nearly upwind, at whatever rate it takes.
    The source's own gas then counts as unattributed, as its place is too rough to give it a rate.
    """
    listed, problem = analysis.operator.sources, analysis.problem
    if not isinstance(prior, Piecewise) or (source := _better_place(analysis)) is None:
        return analysis
    wider = analyse(problem, selection, [*listed, source], prior, settings)
    own, whole = (
        wider.posterior.mean(np.arange(len(listed) + 1) >= first, 0.9) for first in (len(listed), 0)
    )
    if own.status != "detected":
        return analysis
    operator = replace(wider.operator, sources=listed, filled={})
    return Analysis(wider.rows, operator, without_last_source(wider.posterior), own.rate / whole.rate)


def _better_place(analysis: Analysis) -> Source | None:
    """A place that explains the worst-fitted segment's gas far better, clear of every listed source."""
    posterior, listed = analysis.posterior, analysis.operator.sources
    search, likelihood = posterior.mode.search, posterior.mode.likelihood
    spans = [search.rows(*each[1:]) for each in posterior.mode.state] or [slice(0, len(search.time))]
    errors = {
        (each.start, each.stop): likelihood.take(each).relearned(posterior.modelled[each]).relative_error
        for each in spans
        if np.unique(search.time[each][likelihood.clear[each]]).size >= FEWEST_TO_PLACE
    }
    if max(errors.values(), default=0.0) < POOR_FIT:
        return None
    span = slice(*max(errors, key=errors.__getitem__))
    region = lay_region(analysis.problem, None, None)
    rows = sample_rows(analysis, np.arange(span.start, span.stop), MOST_ROWS)
    point_search = point_search_of(analysis, region, rows, listed, bias_known=True)
    candidates = candidates_of(point_search, first_places(analysis.problem, region, CANDIDATES))
    source_samples = sample_place(point_search, candidates, point_search.known[:, :0])
    share = source_samples.cost / cost_of(point_search, point_search.known)
    (source,) = region.sources(region.at(source_samples.places[source_samples.best, None]))
    apart = min(np.hypot(source.x - each.x, source.y - each.y) - source_radius(each) for each in listed)
    reach = np.median(source_distances(analysis.problem.case, source, analysis.observed[rows]))
    return source if share < BETTER_FIT and apart > APART * reach else None


def _describe(analysis: Analysis, rows: np.ndarray) -> Unlisted:
    """These of the window's rows as one event."""
    posterior, problem = analysis.posterior, analysis.problem
    data, gas = posterior.mode.likelihood.data, np.sqrt(posterior.unattributed[rows])
    most = int(np.bincount(data.sensor[rows], gas).argmax())
    observed = analysis.observed[rows]
    direction = problem.transport.layer.values["wind_direction"][problem.observations.interval[observed]]
    bearing = (
        np.angle((gas * (data.sensor[rows] == most)) @ np.exp(1j * direction))
        + posterior.site.parameters.bias
    )
    time = posterior.mode.search.time[rows]
    name = problem.case.sensors[analysis.rows.sensors[most]].name
    start, end = posterior.edges[[time[0], time[-1] + 1]].tolist()
    return Unlisted(start, end, name, float(np.degrees(bearing) % 360.0))


def unlisted_events(analysis: Analysis) -> list[Unlisted]:
    """The episodes in which most of the gas was unattributed."""
    posterior = analysis.posterior
    data = posterior.mode.likelihood.data
    rows = np.flatnonzero(posterior.unattributed)
    gas, unattributed = posterior.gas
    return [
        _describe(analysis, each)
        for each in data.episodes(rows, data.seconds)
        if len(each) >= FEWEST_READINGS
        and unattributed[each].sum() > MOSTLY_UNATTRIBUTED * gas[each[0] : each[-1] + 1].sum()
    ]


def unattributed_sentence(event: Unlisted, share: float) -> str:
    first, last = (show_time(np.datetime64(round(each), "s")) for each in (event.start, event.end))
    return (
        f"{share:.0%} of the gas that the sensors saw comes from no listed source: most at {event.sensor}, "
        f"from {first} to {last}, in a wind from {event.bearing:.0f}°."
    )


UNLISTED_ADVICE = (
    "There may be a leak that is not listed: search for it with plume locate --keep-known. Otherwise check "
    "the wind's direction, the positions and the clocks."
)


def unlisted_findings(analysis: Analysis) -> tuple[str | None, list[str]]:
    """Why no rate can be trusted, if the listed sources miss most of the gas; or else any warning."""
    rows, share = np.flatnonzero(analysis.posterior.unattributed), analysis.posterior.unattributed_share
    if not len(rows) or (share <= SOME_UNATTRIBUTED and not analysis.unlisted_share):
        return None, []
    sentence = unattributed_sentence(_describe(analysis, rows), share)
    if (share > MOSTLY_UNATTRIBUTED or analysis.unlisted_share > MUCH_UNLISTED) and len(
        rows
    ) >= FEWEST_READINGS:
        return f"{sentence} {UNLISTED_ADVICE}", []
    return None, [
        f"{sentence} It may have lingered in a calm, be a sensor's spikes, or have a source that plume "
        "locate --keep-known can find."
    ]
