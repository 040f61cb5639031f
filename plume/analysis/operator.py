"""All that the statistical model knows of the air: its data, P(θ), and which entries lie in a plume."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely

from inversion.data import Data, renumber, sum_by
from inversion.hyperparameters import Hyperparameters
from inversion.inference import Parameters
from plume.analysis.problem import Problem, transfer_blocks, with_wind_rotated
from plume.case import Case, Floats, Indices, Mask, Sensor, Source
from plume.dispersion.atmosphere import Transport
from plume.met.surface_layer import epoch_seconds

# Which readings were made in a source's plume, as opposed to its faint fringe or its meander.


# P·U·r² is the inverse of the solid angle that a plume fills. It is 10 to 100 on a plume's axis, about 0.2
# for meander, and 1/2π for gas spread evenly over the half space.
# `python -m validation.varying DATA` shows what changing it does.
IN_PLUME = 1.0
# A gauge's mean over many winds has no such mark, so it counts if the wind came this near to its bearing.
HALF_ANGLE = np.radians(20.0)
SECTORS = 72


def in_plume(
    case: Case, transport: Transport, sources: Sequence[Source], rows: Indices, matrix: Floats
) -> Mask:
    """Mark the plume hits: the entries of P that lie in a plume, and not in its fringe or its meander.

        P·U·r² > 1

    For a gauge's sample, the wind must have blown from within 20° of the source.

    Parameters
    ----------
    case, transport
        Give the distances r [m] and the wind speed U [m/s].
    sources, rows
        The matrix's columns, and the observations that are its rows.
    matrix
        P [s/m³], as [row, source].

    References
    ----------
    .. [1] docs/estimation.md, Transport.
    """
    observations = case.observations
    assert observations is not None
    places = np.array([(source.x, source.y) for source in sources]).reshape(-1, 2)
    radii = np.array([source_radius(source) for source in sources])
    sensor = observations.sensor[rows]
    reach = np.array([squared_reach(each, places, radii) for each in case.sensors])[sensor]
    if observations.track is not None:
        moving = np.array([each.moving for each in case.sensors])[sensor]
        east, north = observations.track.x[rows[moving], None], observations.track.y[rows[moving], None]
        reach[moving] = np.maximum(np.hypot(east - places[:, 0], north - places[:, 1]), radii) ** 2
    reach *= matrix
    inside = reach > IN_PLUME / transport.layer.values["wind_speed"][observations.interval[rows], None]
    for at in np.unique(sensor) if observations.end is not None else ():
        if (gauge := case.sensors[at]).is_gauge:
            own = sensor == at
            inside[own] = _downwind(case, transport, gauge, rows[own], places, radii) & (matrix[own] > 0)
    return inside


def _downwind(
    case: Case, transport: Transport, gauge: Sensor, rows: Indices, places: Floats, radii: Floats
) -> Mask:
    """Whether the wind blew from each source to a gauge during each sample, in rain if it needs rain."""
    observations, air = case.observations, transport.layer.values
    assert observations is not None and observations.end is not None
    active = transport.layer.valid & (
        air["precipitation"] > 0 if gauge.measures == "wet_deposition" else True
    )
    sector = np.round(air["wind_direction"][active] * SECTORS / (2 * np.pi)).astype(int) % SECTORS
    first = np.searchsorted(case.weather.end[active], observations.time[rows], "right")
    last = np.searchsorted(case.weather.start[active], observations.end[rows])
    blew = np.array([np.bincount(sector[a:b], minlength=SECTORS) for a, b in zip(first, last, strict=True)])
    east, north = (places - (gauge.x, gauge.y)).T
    angle = np.arctan2(east, north) - 2 * np.pi * np.arange(SECTORS)[:, None] / SECTORS
    distance = np.hypot(east, north)
    width = np.where(distance > radii, HALF_ANGLE + np.arctan2(radii, distance), np.pi)
    return (blew > 0) @ (np.cos(angle) >= np.cos(width))


def source_radius(source: Source) -> float:
    corners = [corner for ring in source.rings for corner in ring]
    return max([1.0, source.sigma_y0, *(np.hypot(x - source.x, y - source.y) for x, y in corners)])


def squared_reach(sensor: Sensor, places: Floats, radii: Floats) -> Floats:
    """The r² of `in_plume`. A beam dilutes a plume over its length, which then stands for one r.

    Parameters
    ----------
    sensor
        A point or an open path. A moving one gets zeros.
    places
        The sources' x and y [m], as [source, 2].
    radii
        Theirs [m], which r is never under.

    Returns
    -------
    Floats
        [m²], as [source].
    """
    if sensor.moving:
        return np.zeros(len(places))
    ends = [(sensor.x, sensor.y), (sensor.far_end or (sensor.x, sensor.y))[:2]]
    path = shapely.LineString(ends)
    distance = np.maximum(shapely.distance(path, shapely.points(places)), radii)
    return distance * np.maximum(distance, path.length)


def source_distances(case: Case, source: Source, rows: Indices) -> Floats:
    """From a source to the sensor [m] in each of these observations, or to the middle of its path."""
    observations = case.observations
    assert observations is not None
    middles = [
        np.mean([(each.x, each.y), (each.far_end or (each.x, each.y))[:2]], axis=0) for each in case.sensors
    ]
    x, y = np.array(middles)[observations.sensor[rows]].T
    if (track := observations.track) is not None:
        x, y = np.where(np.isnan(x), track.x[rows], x), np.where(np.isnan(y), track.y[rows], y)
    return np.hypot(x - source.x, y - source.y)


# A problem as the `Data` and the `ForwardOperator` of the statistical model.


# A longer record is averaged over runs of intervals. The model is linear, so that biases nothing, and
# neighbouring errors are correlated, so it loses little.
MOST_ROWS = 100_000
# P is filled at multiples of this angle, and means over directions are sums of those.
LATTICE = np.radians(10.0)
# Standard deviations of the log of a rate, where an input was assumed. At Round Hill, 20 times the roughness
# raised rates by 70%, and a guessed roughness is good to a factor of about 4.5. The air's density changes by
# 12% a kilometre, and most sites lie under 1.5 km.
ROUGHNESS_ERROR, ELEVATION_ERROR = 0.27, 0.1
TURBULENCE = ("sigma_w", "friction_velocity", "obukhov_length", "heat_flux")


@dataclass(frozen=True, eq=False)
class Rows:
    """The model's `data`, in which the `problem`'s row i went into row `merged[i]`.

    `sensors` gives the case's index of each of the data's, and `last` the problem's last row in each.
    """

    problem: Problem
    data: Data
    merged: Indices
    last: Indices
    sensors: Indices

    @property
    def inside(self) -> Mask:
        return self.problem.inside[self.last]

    @property
    def averaged(self) -> bool:
        return len(self.data) < len(self.merged)

    def mean(self, values: Floats) -> Floats:
        """Values for the problem's rows, as means for the data's."""
        return np.bincount(self.merged, values) / np.bincount(self.merged)

    def at(self, values: Floats, rows: Indices, known: Mask | None = None) -> Floats:
        """A slow quantity of the data, such as its background, at the times of some observations.

        Parameters
        ----------
        values
            One for each of the data's rows.
        rows
            Indices of the case's observations.
        known
            The data's rows to interpolate between, sensor by sensor. By default all.

        Returns
        -------
        Floats
            NaN for a sensor with no known row.
        """
        result, sensor = np.full(len(rows), np.nan), self.problem.observations.sensor[rows]
        seconds = _middles(self.problem, rows)
        for index, own in zip(self.sensors, self.data.by_sensor, strict=True):
            if len(own := own if known is None else own[known[own]]):
                result[sensor == index] = np.interp(
                    seconds[sensor == index], self.data.seconds[own], values[own]
                )
        return result

    def shown(self, values: Floats) -> Floats:
        """Values for the data's rows, at the problem's `shown` ones. NaN where those were not used."""
        problem, result = self.problem, np.full(len(self.problem.shown), np.nan)
        result[np.searchsorted(problem.shown, problem.rows[problem.inside])] = values[
            self.merged[problem.inside]
        ]
        return result


def assemble(problem: Problem, most_rows: int = MOST_ROWS) -> Rows:
    """A problem's readings as the model's `Data`, in the observations' unit.

    Parameters
    ----------
    problem
        Gives the rows.
    most_rows
        More than this are averaged by sensor, over runs of time that do not cross the window's ends. A
        reading under its detection limit then counts as half of it.
    """
    observations, rows, scale = problem.observations, problem.rows, problem.observations.unit.scale
    sensors, numbers = np.unique(observations.sensor[rows], return_inverse=True)
    merged = _merge(problem, numbers, most_rows)
    counts = np.bincount(merged)
    last = np.zeros(len(counts), int)
    last[merged] = np.arange(len(rows))
    observed = observations.value[rows] / scale
    limits = _limits(problem) / scale
    stated = np.zeros(len(counts))
    if observations.uncertainty is not None:
        stated = (
            np.sqrt(np.bincount(merged, np.nan_to_num(observations.uncertainty[rows] / scale) ** 2)) / counts
        )
    seconds = _middles(problem, rows)
    if len(counts) < len(rows):
        # A mean has no detection limit, so half of it stands in for each hidden reading.
        observed, limits = np.where(observed < limits, limits / 2.0, observed), np.full(len(rows), -np.inf)
        seconds = seconds[0] + np.bincount(merged, seconds - seconds[0])[merged] / counts[merged]
    pools = np.full(len(counts), -1) if problem.gauges is None else problem.gauges.pools(rows[last])
    means, seconds = np.bincount(merged, observed) / counts, np.maximum.accumulate(seconds[last])
    return Rows(
        problem, Data(means, seconds, numbers[last], stated, limits[last], pools), merged, last, sensors
    )


def _middles(problem: Problem, rows: Indices) -> Floats:
    """When [s] each reading was made. A fixed sensor's is the mean over an interval."""
    observations = problem.observations
    fixed = np.array([not each.moving for each in problem.case.sensors])[observations.sensor[rows]]
    return epoch_seconds(observations.time[rows]) + fixed * problem.case.weather.interval / 2.0


def _limits(problem: Problem) -> Floats:
    """Each row's limit of detection, or minus infinity."""
    limits = np.array([each.detection_limit or -np.inf for each in problem.case.sensors])
    limits = limits[problem.observations.sensor]
    if (gauges := problem.gauges) is not None:
        own = np.fmax(gauges.deposits.limit * gauges.factor, -np.inf)
        limits = gauges.spread(limits[gauges.sample < 0], own)
    return limits[problem.rows]


def _merge(problem: Problem, numbers: Indices, most_rows: int) -> Indices:
    """Group the rows by sensor and by runs of time that do not cross the window's ends."""
    count = len(problem.rows)
    if count <= most_rows:
        return np.arange(count)
    times = problem.observations.time[problem.rows]
    index = np.cumsum(np.diff(times, prepend=times[0]) > np.timedelta64(0))
    crossings = np.cumsum(np.diff(problem.inside, prepend=problem.inside[0]))
    keys = (index // -(-count // most_rows) + crossings) * (numbers.max() + 1) + numbers
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


@dataclass(frozen=True, eq=False)
class Operator:
    """P(θ) from the plume model, in the observations' unit per kg/h, for these `rows` and `sources`.

    θ is learned in the `field` scheme, unless it is `given` or the user has asked for the wind as logged.
    """

    rows: Rows
    sources: Sequence[Source]
    hyperparameters: Hyperparameters
    given: Parameters | None = None
    filled: dict[tuple[float, float], Floats] = field(default_factory=dict)

    @property
    def known(self) -> Parameters | None:
        model = self.rows.problem.case.model
        return self.given if model.scheme == "field" and model.align_wind else Parameters(spread_share=0.0)

    @cached_property
    def assumed(self) -> dict[str, float]:
        """The inputs that were not given, each with the standard deviation that it adds to ln(rate)."""
        problem = self.rows.problem
        site, weather = problem.case.site, problem.case.weather

        def lacks(*names: str) -> bool:
            return all(np.isfinite(weather[name]).mean() <= 0.5 for name in names)

        errors = {}
        if lacks(*TURBULENCE):
            errors["measured turbulence (sigma_w, u*, L or the heat flux)"] = (
                self.hyperparameters.turbulence_error
            )
        if problem.case.calibration is not None:
            return errors  # Its factor has taken up those that never change.
        if site.roughness_length is None and lacks("roughness_length", "friction_velocity"):
            errors["the roughness_length"] = ROUGHNESS_ERROR
        if site.elevation is None and lacks("pressure") and problem.observations.unit.kind == "mole_fraction":
            errors["the site's elevation"] = ELEVATION_ERROR
        return errors

    @property
    def relative_error(self) -> float:
        """The standard deviation of the log of an error in all of P.

        It is the root sum of squares of those from the `assumed` inputs, and of a calibration's own error and
        scatter.

        No length of record reduces it.
        """
        known = self.rows.problem.case.calibration
        measured = (known.factor_error, known.scatter) if known else (0.0,)
        return float(np.linalg.norm([*measured, *self.assumed.values()]))

    @cached_property
    def ambient_factor(self) -> Floats:
        """How many times its usual size the background's error may be, in each row.

            max(U₀/U, 1)

        U₀ is the `light_wind` [m/s], below which gas from afar pools. It is 1 for a gauge.
        """
        problem = self.rows.problem
        speed = problem.case.weather["wind_speed"][problem.observations.interval[problem.rows]]
        factor = np.maximum(self.hyperparameters.light_wind / self.rows.mean(np.nan_to_num(speed)), 1.0)
        return np.where(self.rows.data.pooled, 1.0, factor)

    def matrix(self, bias: float, spread: float) -> Floats:
        """P as a mean over wind directions that are normally distributed.

        It sums fills at multiples of 10°, out to 2.2 standard deviations. Fills are kept for later calls.

        Parameters
        ----------
        bias, spread
            Their mean, from the logged direction, and their standard deviation [rad].

        Returns
        -------
        Floats
            In the observations' unit per kg/h, as [row, source].

        References
        ----------
        .. [1] docs/estimation.md, equation 2.
        """
        if not spread or self.rows.averaged:
            return self._fill(bias, spread)
        nodes = LATTICE * np.arange(np.ceil((bias - 2.2 * spread) / LATTICE), (bias + 2.2 * spread) / LATTICE)
        weights = np.exp(-0.5 * ((nodes - bias) / spread) ** 2)
        total = np.zeros((len(self.rows.data), len(self.sources)))
        for node, weight in zip(nodes.tolist(), (weights / weights.sum()).tolist(), strict=True):
            total += weight * self._fill(node, 0.0)
        return total

    def _fill(self, bias: float, spread: float) -> Floats:
        """With a `spread`, each interval has another direction: rows that average many need only one fill."""
        if (key := (round(bias, 9), spread)) not in self.filled:
            rows, quantiles = self.rows, np.array([0.0, 1.47, -0.79, 0.37, -1.47, 0.79, -0.37]) * 1.1
            angle = bias + spread * np.resize(quantiles, len(rows.problem.case.weather))
            matrix = np.zeros((len(rows.data), len(self.sources)))
            problem = with_wind_rotated(rows.problem, angle)
            for block, values in transfer_blocks(problem, self.sources, problem.rows):
                first = rows.merged[block].min()
                sums = sum_by(rows.merged[block] - first, values) if rows.averaged else values
                matrix[first : first + len(sums)] += sums
            self.filled[key] = matrix / np.bincount(rows.merged)[:, None] if rows.averaged else matrix
        return self.filled[key]

    def exposed(self, matrix: Floats) -> Mask:
        problem, rows = self.rows.problem, self.rows.problem.rows[self.rows.last]
        transfer = matrix / problem.scale(rows)
        return in_plume(problem.case, problem.transport, self.sources, rows, transfer)


def busiest_part(problem: Problem, most_rows: int) -> Problem:
    """The run of about `most_rows` rows in which the readings rise furthest above their sensors' medians."""
    values = problem.observations.value[problem.rows]
    sensor = renumber(problem.observations.sensor[problem.rows])
    medians = np.array([np.median(values[sensor == each]) for each in range(sensor.max() + 1)])
    gas = np.cumsum(np.sqrt(np.maximum(values - medians[sensor], 0.0)))
    first = int(np.argmax(gas[most_rows - 1 :] - gas[: len(gas) - most_rows + 1]))
    part = slice(first, first + most_rows)
    return replace(problem, rows=problem.rows[part], inside=problem.inside[part])
