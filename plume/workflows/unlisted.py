"""Gas that no listed source explains: when it was seen, by which sensor, and from where the wind blew."""

from dataclasses import dataclass

import numpy as np

from inversion.model import Prior
from plume.io.times import show_time
from plume.workflows.fitting import Analysis
from plume.workflows.inversion_settings import InversionSettings
from plume.workflows.selection import Selection

# Of the gas seen, the share that no source explains is worth a warning above the first, and makes the rates
# unreliable above the second. `python -m validation.mistakes DATA` counts the hits and the false alarms.
SOME_UNATTRIBUTED, MOSTLY_UNATTRIBUTED = 0.15, 0.5
FEWEST_READINGS = 5  # that make an event. Fewer may be a sensor's spikes.
EPISODE_GAP = 1800.0  # s between readings of one event, or three intervals


@dataclass(frozen=True)
class Unlisted:
    """From `start` to `end` [s], mostly at this `sensor`, in a wind from `bearing` [degrees]."""

    start: float
    end: float
    sensor: str
    bearing: float


def with_unlisted(analysis: Analysis, selection: Selection, prior: Prior, settings: InversionSettings) -> Analysis:
    return analysis


def _describe(analysis: Analysis, rows: np.ndarray) -> Unlisted:
    """These of the window's rows as one event."""
    posterior, problem = analysis.posterior, analysis.problem
    data, gas = posterior.mode.likelihood.data, np.sqrt(posterior.unattributed[rows])
    most = int(np.bincount(data.sensor[rows], gas).argmax())
    observed = problem.rows[analysis.rows.last[posterior.rows[rows]]]
    direction = problem.transport.layer.values["wind_direction"][problem.observations.interval[observed]]
    bearing = np.angle((gas * (data.sensor[rows] == most)) @ np.exp(1j * direction)) + posterior.site.parameters.bias
    time = posterior.mode.search.time[rows]
    name = problem.case.sensors[analysis.rows.sensors[most]].name
    return Unlisted(*posterior.edges[[time[0], time[-1] + 1]].tolist(), name, float(np.degrees(bearing) % 360.0))


def unlisted_events(analysis: Analysis) -> list[Unlisted]:
    """The episodes in which most of the gas was unattributed."""
    posterior = analysis.posterior
    data, rows, (gas, unattributed) = posterior.mode.likelihood.data, np.flatnonzero(posterior.unattributed), posterior.gas
    episodes = np.split(rows, np.flatnonzero(np.diff(data.seconds[rows]) > max(EPISODE_GAP, 3.0 * data.step)) + 1)
    return [
        _describe(analysis, each)
        for each in episodes
        if len(each) >= FEWEST_READINGS
        and unattributed[each].sum() > MOSTLY_UNATTRIBUTED * gas[each[0] : each[-1] + 1].sum()
    ]


def unattributed_sentence(event: Unlisted, share: float) -> str:
    first, last = (show_time(np.datetime64(round(each), "s")) for each in (event.start, event.end))
    return (
        f"{share:.0%} of the gas that the sensors saw comes from no listed source: most at {event.sensor}, from "
        f"{first} to {last}, in a wind from {event.bearing:.0f}°."
    )


UNLISTED_ADVICE = (
    "There may be a leak that is not listed: search for it with plume locate --keep-known. Otherwise check the "
    "wind's direction, the positions and the clocks."
)


def unlisted_findings(analysis: Analysis) -> tuple[str | None, list[str]]:
    """Why no rate can be trusted, if the listed sources miss most of the gas; or else any warning."""
    rows, share = np.flatnonzero(analysis.posterior.unattributed), analysis.posterior.unattributed_share
    if share <= SOME_UNATTRIBUTED:
        return None, []
    sentence = unattributed_sentence(_describe(analysis, rows), share)
    if share > MOSTLY_UNATTRIBUTED and len(rows) >= FEWEST_READINGS:
        return f"{sentence} {UNLISTED_ADVICE}", []
    return None, [
        f"{sentence} It may have lingered in a calm, be a sensor's spikes, or have a source that plume locate "
        "--keep-known can find."
    ]
