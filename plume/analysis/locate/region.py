"""Where a source may be: the volume searched, the prior within it, and the ground beneath."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from plume.analysis.ground import ground_at
from plume.analysis.problem import Problem
from plume.case import Case, Floats, Indices, Notes, Source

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
        """The places, as [place, axis], that have these shares of the prior below them."""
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
    """`area` is west, east, south and north, and `heights` the least and greatest. None is the default."""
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
    excess = (values - values.groupby(observations.sensor[rows]).transform("median")).to_numpy()
    return rows[excess >= PEAK_SHARE * excess.max(initial=0.0)]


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
