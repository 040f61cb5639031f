"""Where a source may be: the volume searched, the prior within it, and the ground beneath."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from plume.case import Case, Floats, Notes, Source
from plume.errors import InputError
from plume.io.places.terrain import sample_terrain
from plume.workflows.ground import ground_at
from plume.workflows.problem import Problem

# The search reaches beyond the sensors by twice their span, and at least this far [m].
LEAST_MARGIN = 200.0
LEAST_SPAN = 100.0  # m
LEAST_CEILING = 10.0  # m: above most tanks and vents
USUAL_HEIGHT = 3.0  # m: most equipment is lower
GROUND_NODES = 65


@dataclass(frozen=True, eq=False)
class Region:
    """A box of x, y and height [m], from `low` to `high`.

    Sensors are put where leaks are expected, so along each axis the prior is a Cauchy distribution of this
    `centre` and `scale`, whose long tails leave the last word to the data.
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
    anchors = _anchors(problem)
    least, most = anchors[:, :2].min(axis=0), anchors[:, :2].max(axis=0)
    span = max(float(np.max(most - least)), LEAST_SPAN)
    if area is None:
        margin = max(2.0 * span, LEAST_MARGIN)
        low, high, scale = least - margin, most + margin, np.full(2, span / 2.0)
    else:
        low, high = np.array(area[::2], float), np.array(area[1::2], float)
        scale = high - low
    floor, ceiling = heights or (0.0, max(LEAST_CEILING, 1.5 * anchors[:, 2].max()))
    usual = max(USUAL_HEIGHT, float(np.median(anchors[:, 2])), 0.0 if heights is None else ceiling - floor)
    region = Region(
        np.append(low, floor),
        np.append(high, max(ceiling, floor + 1e-3)),
        np.append((low + high) / 2.0, floor),
        np.append(scale, usual),
        np.empty(0),
        Notes(),
    )
    ground, notes = _ground(problem.case, *np.meshgrid(*region.nodes, indexing="ij"))
    return replace(region, ground=ground, notes=notes)


def _anchors(problem: Problem) -> Floats:
    """The x, y and height of the sensors in use, and of the sources that are kept."""
    case, observations, rows = problem.case, problem.observations, problem.rows[problem.inside]
    fixed = [case.sensors[at] for at in np.unique(observations.sensor[rows]) if not case.sensors[at].moving]
    places = [(each.x, each.y, each.height) for each in (*fixed, *case.sources)]
    places += [each.far_end for each in fixed if each.far_end]
    anchors = np.array(places).reshape(-1, 3)
    if (track := observations.track) is not None:
        rows = rows[np.isfinite(track.x[rows])]
        moving = [track.x[rows], track.y[rows], track.height[rows]]
        anchors = np.vstack([anchors, np.column_stack(moving)])
    return anchors


def _ground(case: Case, x: Floats, y: Floats) -> tuple[Floats, Notes]:
    """The search may reach past the terrain's edge, where the nearest elevation on it stands in."""
    if (path := case.terrain) is None:
        ground, notes = ground_at(case, x.ravel(), y.ravel())
        return ground.reshape(x.shape), notes
    ground = sample_terrain(path, case.site, x.ravel(), y.ravel())[0].reshape(x.shape)
    if (beyond := np.isnan(ground)).all():
        raise InputError(f"{path} has no elevation in the area searched. Change --area, or the file.")
    nearest = ndimage.distance_transform_edt(beyond, return_distances=False, return_indices=True)
    sentence = f"Where the search reaches beyond {path.name}, the ground is level with its edge."
    return ground[tuple(nearest)], Notes(assumed=(sentence,) if beyond.any() else ())
