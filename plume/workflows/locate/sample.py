"""Which observations the search uses, and the means that it takes of those logged quickly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from plume.case import Floats, Indices, Mask, Source
from plume.met.surface_layer import epoch_seconds
from plume.met.turbulence import STEERING_TIME
from plume.workflows.locate import constants
from plume.workflows.problem import Problem, responses

# The search models this many observations at most. One along a beam costs as much as several at a point.
MOST_ROWS = 6000
BEAM_COST = 5
MOMENTS_IN_A_RUN = 5


@dataclass(frozen=True, eq=False)
class Means:
    """`weights` [reading, row] average the observations in these `rows`."""

    rows: Indices
    weights: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Sample:
    """Readings, each a mean of what one sensor `observed`, to be set against a mean of what is `modelled`.

    `rows` has the observation in the middle of each. `wind` [axis, reading] is the unit vector that the
    wind follows, and `reach` how far along it the sensor lies.
    """

    rows: Indices
    observed: Means
    modelled: Means
    wind: Floats
    reach: Floats

    def responses(self, problem: Problem, sources: Sequence[Source]) -> Floats:
        """What 1 kg/h from each source adds to each reading, as [source, reading]."""
        return (self.modelled.weights @ responses(problem, sources, self.modelled.rows)).T

    def share_with_the_wind(self, places: Floats, matrix: Floats) -> Floats:
        """How much of each place's `responses` is at sensors downwind of it. The rest is meander."""
        downwind = places[:, :2] @ self.wind < self.reach
        return np.sum(matrix * downwind, axis=1) / np.maximum(matrix.sum(axis=1), 1e-300)


def take_sample(problem: Problem) -> Sample:
    """The window's readings, or if they are too many, runs of them spread evenly over it.

    The model gives a mean plume, and a quick sensor sees its wisps, so quick readings are averaged.
    """
    rows, sensors = problem.rows[problem.inside], problem.case.sensors
    sensor, seconds = problem.observations.sensor[rows], epoch_seconds(problem.observations.time[rows])
    moving = np.array([each.moving for each in sensors])[sensor]
    clock = (seconds - seconds.min()) / STEERING_TIME
    for each in np.unique(sensor[moving]):
        clock[sensor == each] = _track_clock(problem, rows[sensor == each], clock[sensor == each])
    blocks = pd.Series(seconds).groupby([np.floor(clock + 1e-6), sensor], sort=False)
    block = blocks.ngroup().to_numpy()
    middle = blocks.cumcount().to_numpy() == np.bincount(block)[block] // 2
    # The modelled plume barely changes at a fixed sensor while it is averaged, so once is enough.
    modelled = middle | moving
    costs = np.array([1 if each.far_end is None else BEAM_COST for each in sensors])[sensor]
    kept = _spread_evenly(blocks.transform("first").to_numpy(), MOST_ROWS / costs[modelled].sum())
    middles = rows[kept & middle][np.argsort(block[kept & middle])]
    observed, chosen = (_means(rows[mask], block[mask]) for mask in (kept, kept & modelled))
    return Sample(middles, observed, chosen, *_along_wind(problem, middles))


def _along_wind(problem: Problem, rows: Indices) -> tuple[Floats, Floats]:
    observations, sensors = problem.observations, problem.case.sensors
    direction = problem.transport.layer.values["wind_direction"][observations.interval[rows]]
    wind, sensor = -np.array([np.sin(direction), np.cos(direction)]), observations.sensor[rows]
    ends = np.array([[(each.x, each.y), (each.far_end or (each.x, each.y))[:2]] for each in sensors])[sensor]
    if (track := observations.track) is not None:
        moving = np.array([each.moving for each in sensors])[sensor]
        ends[moving] = np.column_stack([track.x, track.y])[rows[moving], None]
    reach = np.einsum("rea,ar->re", ends, wind).max(axis=1)
    # A gauge's sample spans many winds, so it may be downwind of anywhere.
    gauge = np.array([each.is_gauge for each in sensors])[sensor]
    return np.nan_to_num(wind), np.where(gauge, np.inf, reach)


def _track_clock(problem: Problem, rows: Indices, clock: Floats) -> Floats:
    """A clock that ticks as the one given does, or with each `TRACK_LENGTH` travelled if that is sooner."""
    track = problem.observations.track
    assert track is not None
    steps = np.linalg.norm(np.diff([track.x[rows], track.y[rows], track.height[rows]]), axis=0)
    return np.append(0.0, np.cumsum(np.maximum(np.diff(clock), steps / constants.TRACK_LENGTH)))


def _spread_evenly(times: Floats, share: float) -> Mask:
    moments = np.unique(times, return_inverse=True)[1]
    runs = moments // int(np.clip(share * moments.max() / 100, 1, MOMENTS_IN_A_RUN))
    # Steps of the golden ratio spread evenly, and keep time with no daily cycle.
    return runs * (np.sqrt(5.0) - 1.0) / 2.0 % 1.0 < share


def _means(rows: Indices, block: Indices) -> Means:
    _, reading, sizes = np.unique(block, return_inverse=True, return_counts=True)
    return Means(rows, sparse.csr_array((1.0 / sizes[reading], (reading, np.arange(len(rows))))))
