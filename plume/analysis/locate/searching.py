"""What a search for points needs of the air: a sample of the readings, and P for any place in any wind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inversion.data import renumber
from inversion.priors.points import Scan, Survey
from plume.analysis.fitting import Analysis, wind_spread
from plume.analysis.locate.region import Region, peak_rows
from plume.analysis.operator import LATTICE
from plume.analysis.problem import Problem, responses, with_wind_turned
from plume.analysis.weakness import NARROW_WIND
from plume.case import Floats, Indices, Source

MOST_ROWS = 1200  # that the search models. One along a beam costs as much as several at a point.
BEAM_COST = 3
RUN = 5  # successive times that are kept together, so that their correlation shows
CANDIDATES = 256
# A Kronecker sequence, on the root of x⁴ = x + 1, fills a cube evenly. Importing scipy's Sobol takes too
# long.
STRIDES = 1.2207440846 ** -np.arange(1.0, 4.0)
# Those lie too far apart along a long track, so this many more go between these distances [m] from its peaks.
NEAR_TRACK, NEAREST, FARTHEST = 128, 10.0, 1000.0
TURNS = np.radians(np.arange(-22.5, 23.0, 7.5))
LASTING_GAIN = 2.0  # One gain serves a sensor throughout, with this many times the error of an hour's.
PASS_SECONDS = 300.0  # for which a moving sensor's bearing error lasts


def sample_rows(analysis: Analysis, wanted: Indices, most: int = MOST_ROWS) -> Indices:
    """Evenly spread runs of these rows of the window, from those with gas if there are enough."""
    likelihood, time = analysis.posterior.mode.likelihood, analysis.posterior.mode.search.time[wanted]
    beams = np.array([analysis.problem.case.sensors[at].far_end is not None for at in analysis.rows.sensors])
    costs, runs = np.where(beams[likelihood.data.sensor[wanted]], BEAM_COST, 1), renumber(time) // RUN
    # Steps of the golden ratio spread evenly, and keep time with no daily cycle.
    rank = np.arange(runs.max() + 1) * (np.sqrt(5.0) - 1.0) / 2.0 % 1.0
    order = np.argsort(rank / np.where(np.bincount(runs, likelihood.clear[wanted]) > 0, 4.0, 1.0))
    sizes = np.bincount(runs, costs)[order]
    return wanted[np.isin(runs, order[np.cumsum(sizes) - sizes < most])]


def survey_of(
    analysis: Analysis, region: Region, rows: Indices, known: Sequence[Source], bias_known: bool = False
) -> Survey:
    """The search's view of these rows of the window, with the analysis's background and errors."""
    posterior, problem = analysis.posterior, analysis.problem
    likelihood, parameters = posterior.mode.likelihood.take(rows), posterior.site.parameters
    observed, constants = problem.rows[analysis.rows.last[posterior.rows[rows]]], likelihood.hyperparameters
    model = problem.case.model
    turns, nodes, mixture = np.zeros(1), np.zeros(1), np.ones((1, 1))
    if model.scheme == "field" and model.align_wind and problem.gauges is None:
        spread = LATTICE / 2.0  # The narrowest mean over the lattice. Wider plumes would blur the bearings.
        turns = parameters.bias + TURNS[2:-2] if bias_known else TURNS
        nodes = turns.mean() + LATTICE * np.arange(-3.0, 4.0)
        nodes = nodes[np.abs(nodes - turns.mean()) < np.ptp(turns) / 2.0 + 1.8 * spread]
        mixture = np.exp(-0.5 * ((nodes - turns[:, None]) / spread) ** 2)
        mixture /= mixture.sum(axis=1, keepdims=True)

    def columns(sources: Sequence[Source]) -> Floats:
        fills = [responses(with_wind_turned(problem, node), sources, observed).T for node in nodes]
        matrix = np.tensordot(mixture, fills, 1)
        return np.where(
            matrix > 1e-6 * matrix.max(axis=(0, 2), keepdims=True, initial=1e-9), matrix, 0.0
        ).astype(np.float32)

    moving = np.array([problem.case.sensors[at].moving for at in analysis.rows.sensors])[
        likelihood.data.sensor
    ]
    group = (
        likelihood.data.periods(PASS_SECONDS) * moving * len(analysis.rows.sensors) + likelihood.data.sensor
    )
    return Survey(
        replace(
            likelihood,
            cell=renumber(group),
            hyperparameters=replace(constants, gain_error=LASTING_GAIN * constants.gain_error),
        ),
        lambda places: columns(region.sources(region.at(places))),
        columns(known) if known else np.zeros((len(turns), 0, len(rows)), np.float32),
        turns,
        np.abs(turns - turns.mean()) / np.radians(constants.bias_scale),
        group,
        np.radians(constants.bearing_error) * max(parameters.spread_share, 0.4),
        wind_spread(problem) < NARROW_WIND,
    )


def first_places(problem: Problem, region: Region, count: int = CANDIDATES) -> Floats:
    """Places spread evenly over the prior, as its shares, and more upwind of the peaks on a track."""
    places = (0.5 + np.outer(np.arange(count), STRIDES)) % 1.0
    track, peaks = problem.observations.track, peak_rows(problem)
    if track is None or not len(peaks):
        return places
    draws = places[: min(NEAR_TRACK, count // 2)]
    rows = peaks[(draws[:, 0] * len(peaks)).astype(int)]
    distance = NEAREST * (FARTHEST / NEAREST) ** draws[:, 1]
    wind = problem.transport.layer.values["wind_direction"][problem.observations.interval[rows]]
    x, y = track.x[rows] + distance * np.sin(wind), track.y[rows] + distance * np.cos(wind)
    upwind = region.shares(np.column_stack([x, y, region.at(draws)[:, 2]]))
    return np.vstack([places, upwind[np.all((upwind >= 0.0) & (upwind <= 1.0), axis=1)]])


def scan_of(survey: Survey, places: Floats) -> Scan:
    return Scan(places, survey.columns(places))
