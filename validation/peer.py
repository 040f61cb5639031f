"""pyELQ, the nearest open peer: its plume on our geometry, and its sampler on our releases.

It needs the `benchmark` extra.
"""

import contextlib
import io
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import plume
from validation.tables import markdown

RELEASES = tuple(f"chilbolton-{number:02d}" for number in (2, 3, 4, 5))  # those from one source
ITERATIONS, KEPT = 5000, 1000  # as in pyELQ's basic example
MARGIN, CEILING = 20.0, 10.0  # m, of the box around the beams in which pyELQ searches


def _located(places: Any) -> Any:
    from pyelq.coordinate_system import ENU

    location = ENU(ref_latitude=0.0, ref_longitude=0.0, ref_altitude=0.0)
    location.from_array(np.array(places, float))
    return location


def _weather(case: plume.Case, intervals: np.ndarray) -> Any:
    from pyelq.meteorology.meteorology import Meteorology

    weather = Meteorology()
    weather.time = pd.array(case.weather.start[intervals])
    weather.wind_speed = case.weather["wind_speed"][intervals]
    weather.wind_direction = np.degrees(case.weather["wind_direction"][intervals])
    weather.calculate_uv_from_wind_speed_direction()
    return weather


def coupling(case: plume.Case, valid: np.ndarray) -> Callable[[], object]:
    """pyELQ's plume on the same geometry and valid hours, with its interpolation of the weather skipped."""
    from pyelq.dispersion_model.gaussian_plume import GaussianPlume
    from pyelq.sensor.sensor import Sensor, SensorGroup
    from pyelq.source_map import SourceMap

    weather, sensors, sources = _weather(case, valid), SensorGroup(), SourceMap()
    weather.wind_turbulence_horizontal = np.full(valid.sum(), 15.0)
    weather.wind_turbulence_vertical = np.full(valid.sum(), 8.0)
    for each in case.sensors:
        sensor = Sensor()
        sensor.label, sensor.time = each.name, weather.time
        sensor.location, sensor.concentration = (
            _located([(each.x, each.y, each.height)]),
            np.zeros(valid.sum()),
        )
        sensors.add_sensor(sensor)
    sources.location = _located([(each.x, each.y, each.height) for each in case.sources])
    model = GaussianPlume(source_map=sources)
    return lambda: model.compute_coupling(sensors, weather, run_interpolation=False)


def _beams(case: plume.Case, start: pd.Timestamp, end: pd.Timestamp) -> tuple[Any, Any]:
    """The window's one-minute readings, and the weather of each, with its measured turbulence."""
    from pyelq.meteorology.meteorology import MeteorologyGroup
    from pyelq.sensor.beam import Beam
    from pyelq.sensor.sensor import SensorGroup

    readings, sensors, weathers = case.observations, SensorGroup(), MeteorologyGroup()
    assert readings is not None
    times = pd.to_datetime(readings.time, utc=True)
    known = np.isfinite(case.weather["wind_speed"] + case.weather["sigma_v"] + case.weather["sigma_w"])
    usable = (times >= start) & (times < end) & np.append(known, False)[readings.interval]
    for at in np.unique(readings.sensor[usable]):
        each, rows = case.sensors[at], usable & (readings.sensor == at)
        intervals, beam = readings.interval[rows], Beam()
        weather = _weather(case, intervals)
        weather.label = beam.label = each.name
        weather.temperature = case.weather["temperature"][intervals]
        weather.pressure = case.weather["pressure"][intervals] / 1000.0
        weather.wind_turbulence_horizontal, weather.wind_turbulence_vertical = (
            np.degrees(np.arctan(case.weather[name][intervals] / weather.wind_speed))
            for name in ("sigma_v", "sigma_w")
        )
        beam.location = _located([(each.x, each.y, each.height), each.far_end]).to_lla()
        beam.time, beam.concentration = weather.time, readings.value[rows] * 1e6
        sensors.add_sensor(beam)
        weathers.add_object(weather)
    return sensors, weathers


def _configured(part: Any, **settings: object) -> Any:
    for name, value in settings.items():
        setattr(part, name, value)
    return part


def sampled(case: plume.Case, start: pd.Timestamp, end: pd.Timestamp) -> tuple[float, np.ndarray]:
    """pyELQ's median total [kg/h], and the median place [m] of each iteration's largest source.

    The priors and the chain's length are those of its basic example.
    """
    from pyelq.component.background import SpatioTemporalBackground
    from pyelq.component.error_model import BySensor
    from pyelq.component.offset import PerSensor
    from pyelq.component.source_model import Normal
    from pyelq.dispersion_model.gaussian_plume import GaussianPlume
    from pyelq.gas_species import CH4
    from pyelq.model import ELQModel
    from pyelq.source_map import SourceMap

    np.random.seed(0)  # noqa: NPY002  # pyELQ draws from the global generator.
    ends = np.array([place[:2] for each in case.sensors for place in ((each.x, each.y), each.far_end or ())])
    box = np.vstack([np.column_stack([ends.min(axis=0) - MARGIN, ends.max(axis=0) + MARGIN]), [0.0, CEILING]])
    sources = _configured(
        Normal(),
        dispersion_model=GaussianPlume(
            source_map=_configured(SourceMap(), location=_located(np.empty((0, 3))))
        ),
        reversible_jump=True,
        site_limits=box,
        rate_num_sources=1.0,
        emission_rate_mean=np.zeros(1),
        initial_precision=np.array([2.5**-2.0]),
        coverage_detection=0.1,
        coverage_test_source=3.0,
    )
    background = _configured(
        SpatioTemporalBackground(),
        n_time=None,
        mean_bg=2.0,
        spatial_dependence=True,
        spatial_correlation_param=25.0,
        initial_precision=3e-4**-2.0,
        precision_time_0=0.1**-2.0,
        update_precision=False,
    )
    errors = _configured(
        BySensor(), initial_precision=0.1**-2.0, prior_precision_shape=0.01, prior_precision_rate=0.01
    )
    offsets = _configured(PerSensor(), initial_precision=0.001**-2.0, update_precision=False)
    model = ELQModel(*_beams(case, start, end), CH4(), background, sources, errors, offsets)
    model.n_iter = ITERATIONS
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        model.initialise()
        model.to_mcmc()
        model.run_mcmc()
        model.from_mcmc()
    rates, places = np.nan_to_num(sources.emission_rate[:, -KEPT:]), sources.all_source_locations
    largest = [axis[:, -KEPT:][rates.argmax(axis=0), np.arange(KEPT)] for axis in (places.east, places.north)]
    return float(np.median(rates.sum(axis=0))), np.nanmedian(largest, axis=1)


def _searched(case: plume.Case, start: pd.Timestamp, end: pd.Timestamp) -> tuple[float, np.ndarray]:
    """The same from `plume.locate` with its defaults, which search a far larger box."""
    located = plume.locate(case, start=start, end=end).located
    return float(located["rate [kg/h]"].sum()), located[["x [m]", "y [m]"]].to_numpy()[0]


def _rows(data: Path) -> Iterator[list[float]]:
    for name in RELEASES:
        case = plume.load_case(data / "field" / name)
        truth = pd.read_csv(data / "field" / name / "truth.csv", parse_dates=["start", "end"]).iloc[0]
        source = next(each for each in case.sources if each.name == truth["source"])
        plume.locate(plume.load_case(data / "field" / name))  # so that nothing is left to compile or import
        row = []
        for method in (_searched, sampled):
            began = time.perf_counter()
            rate, (x, y) = method(case, truth["start"], truth["end"])
            seconds, error = time.perf_counter() - began, rate / truth["rate [kg/h]"] - 1.0
            row += [seconds, error, float(np.hypot(x - source.x, y - source.y))]
        yield row


def report(data: Path) -> str:
    """Each one's time, error in the rate and error in the place, on the same readings in one run."""
    forms, rows = ("{:.1f}", "{:+.0%}", "{:.1f}") * 2, list(_rows(data))
    lines = [
        (
            name,
            *(form.format(value) for form, value in zip(forms, row, strict=True)),
            f"{row[3] / row[0]:.0f}",
        )
        for name, row in zip(RELEASES, rows, strict=True)
    ]
    headers = [f"{who}{what}" for who in ("`locate`", "pyELQ") for what in (" [s]", ": rate", ": place [m]")]
    return markdown(("Release", *headers, "Times as fast"), lines)
