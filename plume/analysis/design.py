"""What can a site's sensors detect, and where would more help most?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from plume.analysis.detection import (
    Conditions,
    Detection,
    Thresholds,
    assess,
    best_existing,
    best_fixed,
    leaking,
    passing_rates,
    sensitivities,
    thresholds,
)
from plume.analysis.domain import (
    BEAM_PAIRS,
    Cells,
    choose_height,
    default_area,
    ground_at,
    lay_cells,
    size_for,
)
from plume.analysis.selection import Selection, interval_mask, sensor_mask
from plume.analysis.simulation import Release, in_unit
from plume.case import Case, Dropped, Floats, Indices, Mask, Notes, Sensor, Source
from plume.dispersion.atmosphere import prepare, rotate_wind
from plume.dispersion.rise import is_light
from plume.errors import InputError
from plume.io.site import outline

# Where leaks may be, and where sensors may go.


SETBACK = 30.0  # m from the sources to a fence that is not given
FENCE_PLACES = 120
USUAL_HEIGHT = 2.0  # m
MAST_HEIGHTS = (5.0, 10.0, 20.0)  # m, which are tried as well
PROXY_SOURCES = 25  # leaks that stand for an area with no listed source


def _site_outline(
    case: Case, chosen: Indices, fence: shapely.Geometry | None
) -> tuple[shapely.Geometry, Notes]:
    """What the fence encloses, or else the convex area that holds it, the sources and the fixed sensors."""
    if fence is not None and (enclosed := fence if fence.area else shapely.build_area(fence)).area:
        return enclosed, Notes()
    shapes = [fence, *(outline(source).buffer(SETBACK) for source in case.sources)]
    fixed = [case.sensors[index] for index in chosen if not case.sensors[index].moving]
    shapes += [
        shapely.Point(place[:2]) for each in fixed for place in ((each.x, each.y), each.far_end) if place
    ]
    hull = shapely.geometrycollections(shapes).convex_hull
    if hull.area >= 1.0:
        held, option = ("the fence and ", "--area") if fence else ("", "--fence")
        sentence = (
            f"The site's outline runs round {held}the fixed sensors, and at least {SETBACK:g} m from the "
            f"sources. Give yours with {option}."
        )
        return hull, Notes(assumed=(sentence,))
    if case.observations is None:
        raise InputError(
            "design needs to know where leaks may be. Add sources.csv, or give --area, or a closed --fence."
        )
    return default_area(case, np.arange(len(case.observations)))


def _leak_grid(case: Case, area: shapely.Geometry, size: float) -> tuple[Cells, list[Source], Notes]:
    """A small leak at the centre of each cell."""
    cells, height = lay_cells(area, size), choose_height(case, None)[0]
    ground = ground_at(case, *cells.centroids.T)
    rows = zip(cells.centroids.tolist(), ground.elevation.tolist(), strict=True)
    leaks = [Source(f"Leak at {x:.0f}, {y:.0f}", x, y, height, z) for (x, y), z in rows]
    return cells, leaks, Notes(assumed=(f"Leaks on the coverage map are {height:g} m up.",)) + ground.notes


def _leaks_to_cover(case: Case, area: shapely.Geometry) -> tuple[Sequence[Source], Notes]:
    if case.sources:
        return case.sources, Notes()
    leaks = _leak_grid(case, area, size_for(area, PROXY_SOURCES))[1]
    sentence = f"No source is listed, so {len(leaks)} leaks spread over the area stand in for them."
    return leaks, Notes(assumed=(sentence,))


def sensor_height(case: Case, chosen: Indices) -> float:
    """The median height [m] of the `chosen` sensors that are fixed, or 2 m if none is."""
    heights = [case.sensors[index].height for index in chosen if not case.sensors[index].moving]
    return float(np.median(heights or [USUAL_HEIGHT]))


def _at_height(sensors: Sequence[Sensor], height: float) -> list[Sensor]:
    return [replace(sensor, height=height) for sensor in sensors]


def _along_fence(fence: shapely.Geometry, height: float, wanted: int) -> list[Sensor]:
    """Evenly spaced places on a line or round a polygon, in a number that `wanted` divides."""
    count, line = wanted * max(FENCE_PLACES // wanted, 2), fence.boundary if fence.area else fence
    shares = np.linspace(0.0, 1.0, count, endpoint=not line.boundary.is_empty)
    points = shapely.line_interpolate_point(line, shares, normalized=True)
    return [Sensor("", x, y, height, elevation=np.nan) for x, y in shapely.get_coordinates(points).tolist()]


def _on_ground(case: Case, places: Sequence[Sensor]) -> tuple[list[Sensor], Notes]:
    """Fill in the elevations and hill heights that were not given."""
    ground, placed = ground_at(case, *np.array([(place.x, place.y) for place in places]).T), []
    for place, z, hill in zip(places, ground.elevation.tolist(), ground.hill_height.tolist(), strict=True):
        elevation = z if np.isnan(place.elevation) else place.elevation
        hill_height = max(hill, elevation) if place.hill_height is None else place.hill_height
        placed.append(replace(place, elevation=elevation, hill_height=hill_height))
    return placed, ground.notes


# Choose the places that add most to the share of time that the sources are covered.


MOST_ENTRIES = 8_000_000  # intervals × candidates × sources
SAMPLE = (200, 4000)  # intervals: the fewest and the most
MOST_REPEATS = 20
# `python -m validation.varying DATA` scores designs with each of the next four lowered and raised.
# The weather to come is not the record, so each wind is rotated by about this much.
TURN = np.radians(8.0)
# A weather system lasts about this long [s], and a record of a few may miss whole quarters of the compass. It
# is mixed with that much wind from all round, up to the most share.
WEATHER_SYSTEM = 4 * 86400.0
MOST_RANDOM_SHARE = 0.6
# Detection is softened to s⁴ / (1 + s⁴), for s the signal over the threshold, so that near misses count.
STEEPNESS = 4
MOST_SWEEPS = 10
SEED = 0


def _training_scores(
    conditions: Conditions,
    sources: Sequence[Source],
    existing: tuple[Indices, Floats],
    candidates: tuple[Sequence[Sensor], Floats],
    intervals: Indices,
    rate: float,
) -> tuple[Floats, Floats]:
    """Soft detections in weather like these `intervals`: by the existing sensors, and [candidate, trial].

    `existing` and `candidates` each come with their thresholds.
    """
    random, (places, least) = np.random.default_rng(SEED), candidates
    size = int(np.clip(MOST_ENTRIES // (len(places) * len(sources)), *SAMPLE))
    share = min(
        1.0 / (1.0 + len(intervals) * conditions.case.weather.interval / WEATHER_SYSTEM), MOST_RANDOM_SHARE
    )
    count, bases, scores = len(conditions.gain), [], []
    for _ in range(int(np.clip(size // len(intervals), 1, MOST_REPEATS))):
        anywhere = random.random(count) < share
        angles = np.where(anywhere, random.uniform(-np.pi, np.pi, count), random.normal(0.0, TURN, count))
        perturbed = replace(conditions, transport=rotate_wind(conditions.transport, angles))
        sample = np.sort(random.permutation(intervals)[:size])
        bases.append(_soften(rate * best_existing(perturbed, sources, *existing, sample)).ravel())
        own = _soften(rate * sensitivities(perturbed, sources, places, least, sample))
        scores.append(own.transpose(1, 0, 2).reshape(len(places), -1))
    return np.concatenate(bases), np.hstack(scores)


def _soften(ratio: Floats) -> Floats:
    power = np.minimum(ratio, 1e3).astype(np.float32) ** STEEPNESS
    return power / (1.0 + power)


def choose_places(
    base: Floats, scores: Floats, count: int, starts: Sequence[Sequence[int]] = ()
) -> list[int]:
    """Choose the places that add most to the detections.

        maximise Σ over trials of max(base, scores of the chosen places)

    The greedy choice is within 1 − 1/e of the best. It and each of the `starts` are then improved by moving
    one place at a time.

    Parameters
    ----------
    base
        The existing sensors' detection, from 0 to 1, as [trial]. A trial is one source in one interval.
    scores
        The same for each place, as [candidate, trial].
    count
        How many to choose.
    starts
        Other choices of `count` candidates to start from.

    Returns
    -------
    list[int]
        Rows of `scores`, most useful first.

    References
    ----------
    .. [1] Nemhauser et al. (1978), Math. Program. 14, 265.
    """
    tried = [_improve(base, scores, list(start)) for start in (_greedy(base, scores, count), *starts)]
    best = max(tried, key=lambda chosen: _together(base, scores, chosen).sum(dtype=float))
    return [best[index] for index in _greedy(base, scores[best], count)]


def _together(base: Floats, scores: Floats, chosen: list[int]) -> Floats:
    return np.maximum(base, scores[chosen].max(axis=0, initial=0.0))


def _gains(base: Floats, scores: Floats, chosen: list[int]) -> Floats:
    """What each row would add to those `chosen`, which cannot be chosen again."""
    surplus = scores - _together(base, scores, chosen)
    gains = np.maximum(surplus, 0.0, out=surplus).sum(axis=1)
    gains[chosen] = -1.0
    return gains


def _greedy(base: Floats, scores: Floats, count: int) -> list[int]:
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(_gains(base, scores, chosen).argmax()))
    return chosen


def _improve(base: Floats, scores: Floats, chosen: list[int]) -> list[int]:
    for _ in range(MOST_SWEEPS):
        before = chosen.copy()
        for slot, place in enumerate(before):
            gains = _gains(base, scores, chosen[:slot] + chosen[slot + 1 :])
            if gains.max() > gains[place] * 1.0001:
                chosen[slot] = int(gains.argmax())
        if chosen == before:
            break
    return chosen


# Assess a site's sensors on its weather record, and add to them.


MAP_CELLS = 900
MAP_PAIRS = 40_000_000  # of a leak and a sensor in an interval. Beyond it the map samples the record.
MAP_INTERVALS = (300, 5000)
MOST_ADDED = 50
MOST_PAIRS = 200_000  # of a candidate and a source
EVEN_LAYOUTS = 4  # shifts of even spacing that are tried and scored
RISE_INTERVALS = 1000  # of the record, on which heights and rates are tried
MAST_GAIN = 1.25  # A taller mast costs more, so it must multiply the new sensors' coverage by this.
LEAST_HELD_OUT = 20  # intervals
DAY = 86400.0
SHORT_RECORD = 7 * DAY


@dataclass(frozen=True)
class Request:
    """`rate` is in kg/s, `within` in s, and lengths in m. None asks for the default."""

    add: int
    rate: float
    height: float | None = None
    noise: str | float | None = None
    within: float | None = None
    cell: float | None = None
    fence: shapely.Geometry | None = None
    area: shapely.Geometry | None = None
    candidates: Sequence[Sensor] | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """`detection` and `coverage` are by layout: "existing", and "proposed" if any sensor is `added`.

    `covered_by_step` is the mean share covered as each is added. `held_out` scores a choice that was made on
    the first half of the record on the second. `passes_over` is by layout too: the rate [kg/s] above
    which each plume passes over the sensors, or NaN. `heights` has, for the new sensors at each of several
    heights: that height, the share covered, and the least of those rates.
    """

    sources: Sequence[Source]
    detection: dict[str, Detection]
    cells: Cells
    coverage: dict[str, Floats]
    added: list[Sensor]
    covered_by_step: list[float]
    held_out: dict[str, float] | None
    passes_over: dict[str, Floats]
    heights: list[tuple[float, float, float]]
    fence: shapely.Geometry | None
    within: float
    thresholds: Thresholds
    notes: Notes


@dataclass(frozen=True, eq=False)
class _Site:
    """Its `sources` rise as leaks of `rate` do."""

    conditions: Conditions
    sources: Sequence[Source]
    chosen: Indices
    least: Thresholds
    rate: float

    def existing(self, sources: Sequence[Source], intervals: Indices) -> Floats:
        return best_existing(self.conditions, sources, self.chosen, self.least.existing, intervals)

    def new(self, sources: Sequence[Source], sensors: Sequence[Sensor], intervals: Indices) -> Floats:
        return best_fixed(self.conditions, sources, sensors, np.full(len(sensors), self.least.new), intervals)

    def covered(self, sensitivity: Floats) -> Floats:
        return np.mean(sensitivity * self.rate >= 1.0, axis=0)

    def choose(
        self, options: Sequence[Sensor], count: int, even: list[list[int]], intervals: Indices
    ) -> list[int]:
        existing, new = (self.chosen, self.least.existing), (options, np.full(len(options), self.least.new))
        scores = _training_scores(self.conditions, self.sources, existing, new, intervals, self.rate)
        return choose_places(*scores, count, even[:2])


def plan(case: Case, selection: Selection, request: Request) -> Plan:
    """Assess a site's sensors on its weather record, and place any new ones.

    A source is covered in an interval if a leak of the requested rate there would pass some sensor's
    threshold. Nothing is detected in calms, and gauges are left out.

    Parameters
    ----------
    case
        If it lists no sources, leaks spread over the area stand in for them.
    selection
        The window of weather, and the existing sensors that count.
    request
        The leak's rate [kg/s], how many sensors to add (up to 50), and where they may go.

    Returns
    -------
    Plan
        Detection by source and coverage by cell, before and after the new sensors.

    Raises
    ------
    InputError
        If there would be no sensor, the window has no wind, or the request does not suit the site or the
        record.
    """
    gauges = np.array([sensor.is_gauge for sensor in case.sensors], bool)
    chosen = np.flatnonzero(sensor_mask(case, selection) & ~gauges)
    if not 0 <= request.add <= MOST_ADDED or not (request.add or len(chosen)):
        raise InputError(
            f"--add is {request.add}. Give from {0 if len(chosen) else 1} to {MOST_ADDED} sensors."
        )
    least = thresholds(case, chosen, request.noise)
    conditions, intervals, notes = _weather(case, selection, least)
    area, area_notes = (request.area, Notes()) if request.area else _site_outline(case, chosen, request.fence)
    fence = request.fence or area
    sources, source_notes = _leaks_to_cover(case, area)
    cells, leaks, map_notes = _leak_grid(case, area, request.cell or size_for(area, MAP_CELLS))
    notes += least.notes + area_notes + source_notes + map_notes
    if gauges.any():
        notes += Notes(dropped=(Dropped("sensors", int(gauges.sum()), "they measure deposition"),))
    site = _Site(conditions, leaking(sources, request.rate), chosen, least, request.rate)

    length = len(intervals) * case.weather.interval
    within = _within(request.within, length, case.weather.interval)
    sensitivity = {"existing": site.existing(site.sources, intervals)}
    sample = _sample(intervals, RISE_INTERVALS)
    passive = {"existing": site.existing(sources, intervals)}
    added, covered, held_out = [], [], None
    if request.add:
        options, even, place_notes = _options(site, request, fence, sample)
        added = [options[index] for index in site.choose(options, request.add, even, intervals)]
        held_out = _held_out(site, options, request.add, even, intervals, sensitivity["existing"])
        notes += place_notes
        best = sensitivity["existing"]
        for sensor in added:
            sensitivity["proposed"] = best = np.maximum(best, site.new(site.sources, [sensor], intervals))
            covered.append(float(site.covered(best).mean()))
        passive["proposed"] = np.maximum(passive["existing"], site.new(sources, added, intervals))
    detection = {
        layout: assess(passive[layout], request.rate, within, case.weather.interval, values)
        for layout, values in sensitivity.items()
    }
    tried = _heights(site, request) if added and request.candidates is None else []
    passing = _passing(site, [[], added, *(_at_height(added, height) for height in tried)], sample)
    heights = [
        (height, _covered_with(site, [_at_height(added, height)], intervals), np.fmin.reduce(rates))
        for height, rates in zip(tried, passing[2:], strict=True)
    ]
    passes_over, last = dict(zip(detection, passing, strict=False)), [*detection][-1]
    notes += Notes(warnings=tuple(_design_warnings(site, detection[last], passes_over[last], length)))
    coverage = _coverage(site, leaking(leaks, request.rate), added, intervals)
    line = fence if request.candidates is None else request.fence
    return Plan(
        sources,
        detection,
        cells,
        coverage,
        added,
        covered,
        held_out,
        passes_over,
        heights,
        line,
        within,
        least,
        notes,
    )


def _weather(case: Case, selection: Selection, least: Thresholds) -> tuple[Conditions, Indices, Notes]:
    """Calms stay in the record, as times when nothing is detected. Gaps are closed up."""
    transport, window = prepare(case), interval_mask(case, selection)
    layer = transport.layer
    if not (window & layer.valid).any():
        raise InputError("Every interval in the window is calm or has no wind. Choose a window with wind.")
    if least.unit.kind == "mole_fraction" and case.gas.molar_mass is None:
        raise InputError(
            f"Noise in {least.unit.text} needs the gas's molar mass. Set name or molar_mass under [gas], "
            "or give --noise as a mass concentration, such as '50 ug/m3'."
        )
    intervals = np.flatnonzero(window & (layer.valid | layer.calm))
    release = Release(case, transport, intervals, np.full((len(window), 1), least.unit.scale), Notes())
    calms = int((window & layer.calm).sum())
    notes = replace(
        transport.notes, dropped=tuple(each for each in transport.notes.dropped if "calm" not in each.why)
    )
    if calms:
        notes += Notes(assumed=(f"Nothing is detected in calms: {calms:,} of {len(intervals):,} intervals.",))
    return Conditions(case, transport, in_unit(release, least.unit).strength[:, 0]), intervals, notes


def _within(given: float | None, length: float, interval: float) -> float:
    """A day, or a quarter of a short record, in whole intervals."""
    if given is not None and given > length:
        raise InputError(
            f"--within is {given / 3600:.3g} h, and the record has only {length / 3600:.3g} h of weather. "
            "Give a shorter time."
        )
    return max(round((given or min(DAY, length / 4.0)) / interval), 1) * interval


def _sample(intervals: Indices, size: int) -> Indices:
    return np.sort(np.random.default_rng(0).permutation(intervals)[:size])


def _heights(site: _Site, request: Request) -> list[float]:
    """The height that was asked for, or else the usual one, and then the masts above it."""
    lowest = sensor_height(site.conditions.case, site.chosen) if request.height is None else request.height
    return [lowest, *(height for height in MAST_HEIGHTS if height > lowest)]


def _covered_with(site: _Site, layouts: Sequence[Sequence[Sensor]], intervals: Indices) -> float:
    """The mean share of time covered, over these layouts of new sensors beside the existing ones."""
    existing = site.existing(site.sources, intervals)
    both = (np.maximum(existing, site.new(site.sources, layout, intervals)) for layout in layouts)
    return float(np.mean([site.covered(each) for each in both]))


def _best_height(site: _Site, heights: list[float], layouts: list[list[Sensor]], sample: Indices) -> float:
    """Go up to a taller mast wherever that adds MAST_GAIN times as much coverage, in these layouts."""
    base, best, most = _covered_with(site, [[]], sample), heights[0], 0.0
    for height in heights:
        gain = _covered_with(site, [_at_height(layout, height) for layout in layouts], sample) - base
        if gain > MAST_GAIN * most + 1e-9:
            best, most = height, gain
    return best


def _passing(site: _Site, layouts: Sequence[Sequence[Sensor]], sample: Indices) -> Floats:
    """`passing_rates` for these layouts of new sensors beside the existing ones."""
    if not is_light(site.conditions.transport):
        return np.full((len(layouts), len(site.sources)), np.nan)

    def sense(sources: Sequence[Source]) -> Floats:
        new = [site.new(sources, layout, sample) for layout in layouts]
        return np.maximum(site.existing(sources, sample), new)

    return passing_rates(sense, leaking(site.sources, 0.0))


def _options(
    site: _Site, request: Request, fence: shapely.Geometry, sample: Indices
) -> tuple[list[Sensor], list[list[int]], Notes]:
    """The places to choose from and, on a fence, some ways to space the sensors evenly."""
    case, count = site.conditions.case, request.add
    options, even, notes = request.candidates, [], Notes()
    if options is None:
        options = _along_fence(fence, _heights(site, request)[0], count)
        step = len(options) // count
        even = [
            list(range(shift * step // EVEN_LAYOUTS, len(options), step)) for shift in range(EVEN_LAYOUTS)
        ]
    if count > len(options):
        raise InputError(f"--add is {count}, and there are only {len(options)} candidates. Add fewer.")
    if len(options) * len(site.sources) > MOST_PAIRS:
        raise InputError(
            f"{len(options):,} places for {len(site.sources):,} sources are more than {MOST_PAIRS:,} pairs. "
            "Give fewer --candidates, or group the sources."
        )
    options, ground_notes = _on_ground(case, options)
    if even and request.height is None:
        layouts = [[options[index] for index in layout] for layout in even]
        height = _best_height(site, _heights(site, request), layouts, sample)
        options = _at_height(options, height)
        notes = Notes(assumed=(f"New sensors are {height:g} m up. Change that with --height.",))
    return options, even, notes + ground_notes


def _held_out(
    site: _Site,
    options: Sequence[Sensor],
    count: int,
    even: list[list[int]],
    intervals: Indices,
    existing: Floats,
) -> dict[str, float] | None:
    half = len(intervals) // 2
    if half < LEAST_HELD_OUT:
        return None

    def score(layout: list[int]) -> float:
        new = site.new(site.sources, [options[index] for index in layout], intervals[half:])
        return float(site.covered(np.maximum(existing[half:], new)).mean())

    spaced = float(np.mean([score(layout) for layout in even])) if even else np.nan
    return {"chosen": score(site.choose(options, count, even, intervals[:half])), "even_spacing": spaced}


def _coverage(
    site: _Site, leaks: Sequence[Source], added: list[Sensor], intervals: Indices
) -> dict[str, Floats]:
    sensors = [*(site.conditions.case.sensors[index] for index in site.chosen), *added]
    pairs = len(leaks) * sum(BEAM_PAIRS if sensor.far_end else 1 for sensor in sensors)
    sample = _sample(intervals, int(np.clip(MAP_PAIRS // pairs, *MAP_INTERVALS)))
    existing = site.existing(leaks, sample)
    proposed = np.maximum(existing, site.new(leaks, added, sample))
    return {"existing": site.covered(existing), "proposed": site.covered(proposed)}


def _design_warnings(site: _Site, detection: Detection, passes_over: Floats, length: float) -> Iterator[str]:
    if length < SHORT_RECORD:
        yield (
            f"The record holds only {length / 3600:.3g} h of weather, which may not be typical. "
            "A year from a nearby station would give a sounder design."
        )
    if missed := _named(site.sources, detection.covered == 0):
        yield (
            f"A leak of this rate at {missed} is never detected. "
            "It needs a sensor that is nearer, quieter or more often downwind."
        )
    if lofted := _named(site.sources, np.fmax(detection.limit, site.rate) > passes_over):
        yield (
            f"At this rate, or at the detection limit, the plume of {lofted} would pass over the sensors. "
            "The limit leaves rise out, and may be too low. Taller or more distant sensors would help."
        )


def _named(sources: Sequence[Source], chosen: Mask) -> str:
    names = [source.name for source, named in zip(sources, chosen, strict=True) if named]
    return "; ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
