"""The space in which point sources are sought, and P for the places in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from inversion.data import renumber
from inversion.priors.points import Candidates, PointSearch
from plume.analysis.domain import ground_at
from plume.analysis.fitting import NARROW_WIND, Analysis, wind_spread
from plume.analysis.operator import LATTICE
from plume.analysis.problem import Problem, transfer_of, with_wind_rotated
from plume.case import Case, Floats, Indices, Notes, Source

# Where a source may be: the volume searched, the prior within it, and the ground beneath.


# The search reaches beyond the sensors by twice their span, and at least this far [m].
LEAST_MARGIN = 200.0
LEAST_SPAN = 100.0  # m
LEAST_CEILING = 10.0  # m: above most tanks and vents
USUAL_HEIGHT = 3.0  # m: most equipment is lower
GROUND_NODES = 65
PEAK_SHARE = 0.1  # of the highest enhancement on a track


@dataclass(frozen=True, eq=False)
class Region:
    """A box of x, y and height [m], from `low` to `high`.

    Leaks are expected where fixed sensors were put, and near where moving ones met gas. Along each axis the
    prior is a Cauchy distribution of this `centre` and `scale`, whose long tails let the data overrule it.
    `ground` is the elevation at the `nodes`.
    """

    low: Floats
    high: Floats
    centre: Floats
    scale: Floats
    ground: Floats
    notes: Notes

    def at(self, shares: Floats) -> Floats:
        """The quantile function of the prior: a truncated Cauchy distribution along each axis.

            x = centre + scale·tan(α₀ + share·(α₁ − α₀)),   α = arctan((edge − centre)/scale)

        Parameters
        ----------
        shares
            From 0 to 1, as [place, axis].

        Returns
        -------
        Floats
            x, y and height [m], of the same shape.
        """
        first, last = (np.arctan((edge - self.centre) / self.scale) for edge in (self.low, self.high))
        return self.centre + self.scale * np.tan(first + shares * (last - first))

    def shares(self, places: Floats) -> Floats:
        """The inverse of `at`."""
        first, last, angle = (
            np.arctan((each - self.centre) / self.scale) for each in (self.low, self.high, places)
        )
        return (angle - first) / (last - first)

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        x, y, _ = self.at(np.linspace(0.0, 1.0, GROUND_NODES)[:, None]).T
        return x, y

    def sources(self, places: Floats) -> list[Source]:
        surface = RegularGridInterpolator(self.nodes, self.ground, bounds_error=False, fill_value=None)
        return [Source("", *row) for row in np.column_stack([places, surface(places[:, :2])]).tolist()]


def lay_region(problem: Problem, area: Sequence[float] | None, heights: Sequence[float] | None) -> Region:
    """The box to search, with the prior within it and the ground beneath.

    Parameters
    ----------
    problem
        Its sensors and sources set the defaults.
    area
        West, east, south and north [m]. None reaches beyond them by twice their span, and at least 200 m.
    heights
        The least and the greatest [m]. None is from the ground to 10 m, or 1.5 times the tallest of them.
    """
    anchors = _anchors(problem, problem.rows[problem.inside])
    least, most = anchors[:, :2].min(axis=0), anchors[:, :2].max(axis=0)
    if area is None:
        margin = max(2.0 * _span(anchors), LEAST_MARGIN)
        low, high = least - margin, most + margin
        likely = _anchors(problem, peak_rows(problem))
        centre = (likely[:, :2].min(axis=0) + likely[:, :2].max(axis=0)) / 2.0
        scale = np.full(2, _span(likely) / 2.0)
    else:
        low, high = np.array(area[::2], float), np.array(area[1::2], float)
        centre, scale = (low + high) / 2.0, high - low
    floor, ceiling = heights or (0.0, max(LEAST_CEILING, 1.5 * anchors[:, 2].max()))
    usual = max(USUAL_HEIGHT, float(np.median(anchors[:, 2])), 0.0 if heights is None else ceiling - floor)
    region = Region(
        np.append(low, floor),
        np.append(high, max(ceiling, floor + 1e-3)),
        np.append(centre, floor),
        np.append(scale, usual),
        np.empty(0),
        Notes(),
    )
    ground, notes = _ground(problem.case, *np.meshgrid(*region.nodes, indexing="ij"))
    return replace(region, ground=ground, notes=notes)


def peak_rows(problem: Problem) -> Indices:
    """The window's rows in which a moving sensor read well above its usual level."""
    observations, rows = problem.observations, problem.rows[problem.inside]
    rows = rows[np.array([each.moving for each in problem.case.sensors])[observations.sensor[rows]]]
    values = pd.Series(observations.value[rows])
    enhancement = (values - values.groupby(observations.sensor[rows]).transform("median")).to_numpy()
    return rows[enhancement >= PEAK_SHARE * enhancement.max(initial=0.0)]


def _span(places: Floats) -> float:
    return max(float(np.ptp(places[:, :2], axis=0).max()), LEAST_SPAN)


def _anchors(problem: Problem, rows: Indices) -> Floats:
    """The x, y and height of the fixed sensors in use, the sources kept, and moving sensors in these rows."""
    case, observations = problem.case, problem.observations
    used = [case.sensors[at] for at in np.unique(observations.sensor[problem.rows[problem.inside]])]
    fixed = [each for each in used if not each.moving]
    places = [(each.x, each.y, each.height) for each in (*fixed, *case.sources)]
    places += [each.far_end for each in fixed if each.far_end]
    anchors = np.array(places).reshape(-1, 3)
    if (track := observations.track) is not None:
        rows = rows[np.isfinite(track.x[rows])]
        moving = [track.x[rows], track.y[rows], track.height[rows]]
        anchors = np.vstack([anchors, np.column_stack(moving)])
    return anchors


def _ground(case: Case, x: Floats, y: Floats) -> tuple[Floats, Notes]:
    ground = ground_at(case, x.ravel(), y.ravel())
    notes = ground.notes
    if case.terrain is not None and notes.warnings:  # The default search often reaches past a site's own map.
        sentence = f"Beyond {case.terrain.name}, the ground searched is interpolated between the sensors."
        notes = Notes(assumed=(sentence,))
    return ground.elevation.reshape(x.shape), notes


# What a search for points needs of the air: a sample of the readings, and P for any place in any wind.


MOST_ROWS = 1200  # that the search models. One along a beam costs as much as several at a point.
BEAM_COST = 3
RUN = 5  # successive times that are kept together, so that their correlation shows
CANDIDATES = 256
# A Kronecker sequence, on the root of x⁴ = x + 1, fills a cube evenly. Importing scipy's Sobol takes too
# long.
STRIDES = 1.2207440846 ** -np.arange(1.0, 4.0)
# Those lie too far apart along a long track, so this many more go between these distances [m] from its peaks.
NEAR_TRACK, NEAREST, FARTHEST = 128, 10.0, 1000.0
ROTATIONS = np.radians(np.arange(-22.5, 23.0, 7.5))
LASTING_GAIN = 2.0  # One gain serves a sensor throughout, with this many times the error of an hour's.
PASS_SECONDS = 300.0  # for which a moving sensor's bearing error lasts


def sample_rows(analysis: Analysis, wanted: Indices, most: int = MOST_ROWS) -> Indices:
    """Choose the rows that a search models: runs of five times, spread evenly over the window.

    Runs with clear gas are four times as likely to be chosen.

    Parameters
    ----------
    analysis
        Gives the window's rows.
    wanted
        Those to choose from, in order.
    most
        About how many. One along a beam counts as three.
    """
    likelihood, time = analysis.posterior.mode.likelihood, analysis.posterior.mode.search.time[wanted]
    beams = np.array([analysis.problem.case.sensors[at].far_end is not None for at in analysis.rows.sensors])
    costs, runs = np.where(beams[likelihood.data.sensor[wanted]], BEAM_COST, 1), renumber(time) // RUN
    # Steps of the golden ratio spread evenly, and keep time with no daily cycle.
    rank = np.arange(runs.max() + 1) * (np.sqrt(5.0) - 1.0) / 2.0 % 1.0
    order = np.argsort(rank / np.where(np.bincount(runs, likelihood.clear[wanted]) > 0, 4.0, 1.0))
    sizes = np.bincount(runs, costs)[order]
    return wanted[np.isin(runs, order[np.cumsum(sizes) - sizes < most])]


def point_search_of(
    analysis: Analysis, region: Region, rows: Indices, known: Sequence[Source], bias_known: bool = False
) -> PointSearch:
    """Gather what a search for points holds fixed.

    Parameters
    ----------
    analysis
        Gives the background and the errors.
    region
        The prior on a place.
    rows
        Of the window, from `sample_rows`.
    known
        Sources whose places are given. Their rates are fitted.
    bias_known
        Try the wind within 7.5° of the analysis's bias, and not within 22.5° of the logged direction.
    """
    posterior, problem = analysis.posterior, analysis.problem
    likelihood, parameters = posterior.mode.likelihood.take(rows), posterior.site.parameters
    observed, constants = analysis.observed[rows], likelihood.hyperparameters
    model = problem.case.model
    rotations, nodes, mixture = np.zeros(1), np.zeros(1), np.ones((1, 1))
    if model.scheme == "field" and model.align_wind and problem.gauges is None:
        spread = LATTICE / 2.0  # The narrowest mean over the lattice. Wider plumes would blur the bearings.
        rotations = parameters.bias + ROTATIONS[2:-2] if bias_known else ROTATIONS
        nodes = rotations.mean() + LATTICE * np.arange(-3.0, 4.0)
        nodes = nodes[np.abs(nodes - rotations.mean()) < np.ptp(rotations) / 2.0 + 1.8 * spread]
        mixture = np.exp(-0.5 * ((nodes - rotations[:, None]) / spread) ** 2)
        mixture /= mixture.sum(axis=1, keepdims=True)

    def columns(sources: Sequence[Source]) -> Floats:
        fills = [transfer_of(with_wind_rotated(problem, node), sources, observed).T for node in nodes]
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
    return PointSearch(
        replace(
            likelihood,
            cell=renumber(group),
            hyperparameters=replace(constants, gain_error=LASTING_GAIN * constants.gain_error),
        ),
        lambda places: columns(region.sources(region.at(places))),
        columns(known) if known else np.zeros((len(rotations), 0, len(rows)), np.float32),
        rotations,
        np.abs(rotations - rotations.mean()) / np.radians(constants.bias_scale),
        group,
        np.radians(constants.bearing_error) * max(parameters.spread_share, 0.4),
        wind_spread(problem) < NARROW_WIND,
    )


def first_places(problem: Problem, region: Region, count: int = CANDIDATES) -> Floats:
    """The places that every search starts from: a Kronecker sequence over the prior.

    Parameters
    ----------
    problem
        If it has a track, up to 128 more go from 10 m to 1 km upwind of its peaks.
    region
        The prior.
    count
        The length of the sequence.

    Returns
    -------
    Floats
        As shares of the prior, [place, axis].
    """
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


def candidates_of(point_search: PointSearch, places: Floats) -> Candidates:
    return Candidates(places, point_search.columns(places))
