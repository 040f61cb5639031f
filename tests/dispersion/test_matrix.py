"""How P is laid out, and that it is the same however it is computed."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from plume import _jit
from plume.case import Case, Gas, Observations, Sensor, Source, Track, Unit, Weather
from plume.dispersion import kernels, matrix
from plume.dispersion.effective import fill_profiles
from plume.dispersion.matrix import case_matrix
from tests.dispersion.routes import transfer, transfer_rows
from validation import aermod, prairie_grass

POND = Source("pond", -5.0, 0.0, 0.0, rings=(((-9.0, -4.0), (-1.0, -4.0), (-1.0, 4.0), (-9.0, 4.0)),))
SOURCES = [Source("vent", 0.0, 0.0, 2.0), POND, Source("stack", 3.0, 4.0, 35.0, sigma_z0=1.0)]
POINTS = [Sensor("near", 40.0, 2.0, 2.0), Sensor("hill", 900.0, 9.0, 2.0, elevation=20.0, hill_height=60.0)]
BEAM = Sensor("beam", 60.0, -30.0, 1.0, far_end=(70.0, 40.0, 2.0))
VAN = Sensor("van", np.nan, np.nan, np.nan, moving=True)
PATCHY = {"wind_speed": [1.8, 0.1, 8.0, np.nan, 3.5, 1.2]}
GRID = [Sensor("", x, y, 2.0) for x in np.linspace(-50, 200, 30) for y in np.linspace(-40, 40, 30)]


def readings(interval, sensor, track=None):
    count, unit = len(interval), Unit("ppm", "mole_fraction", 1e-6)
    return Observations(
        np.zeros(count, "M8[ns]"), np.array(interval), np.array(sensor), np.zeros(count), unit, None, track
    )


def test_calms_and_gaps_are_nan_and_leave_the_rest_alone(transport):
    found = transfer(transport(**PATCHY), SOURCES, [*POINTS, BEAM])
    assert np.isnan(found[[1, 3]]).all()
    np.testing.assert_allclose(
        found[[4, 0]], transfer(transport(), SOURCES, [*POINTS, BEAM], np.array([4, 0])), rtol=2e-5
    )
    assert np.isnan(transfer(transport(wind_speed=0.0), SOURCES, POINTS)).all()
    assert transfer(transport(), [], POINTS).shape == (6, 2, 0)


@pytest.mark.parametrize("sensors", [POINTS, [*POINTS, BEAM]], ids=["points", "with a beam"])
def test_rows_in_any_order_are_entries_of_the_matrix(transport, sensors):
    air, random = transport(**PATCHY), np.random.default_rng(0)
    interval, sensor = random.integers(-1, 6, 60), random.integers(len(sensors), size=60)
    expected = np.where(interval[:, None] < 0, np.nan, transfer(air, SOURCES, sensors)[interval, sensor])
    for rows in (np.arange(60), np.array([7, 3, 40]), np.array([], dtype=int)):
        found = transfer_rows(air, SOURCES, sensors, readings(interval, sensor), rows)
        np.testing.assert_allclose(found, expected[rows], rtol=2e-5, atol=1e-20)


def test_a_moving_sensor_reads_what_fixed_ones_would_on_its_track(transport):
    air = transport()
    columns = [
        [40.0, 900.0, np.nan],
        [2.0, 9.0, np.nan],
        [2.0, 2.0, np.nan],
        [0.0, 20.0, np.nan],
        [np.nan, 60.0, np.nan],
    ]
    observations = readings([5, 5, 0], [1, 1, 0], Track(*np.array(columns)))
    fixed = transfer(air, SOURCES, [*POINTS, BEAM])
    found = transfer_rows(air, SOURCES, [BEAM, VAN], observations)
    np.testing.assert_allclose(found, fixed[[5, 5, 0], [0, 1, 2]], rtol=2e-5, atol=1e-20)
    weather = Weather(np.zeros(6, "M8[ns]"), 3600.0, {})
    whole = case_matrix(Case(weather, tuple(SOURCES), (BEAM, VAN), observations), air)
    np.testing.assert_allclose(whole[5, 1], found[:2].mean(axis=0))
    assert np.isnan(whole[:5, 1]).all()


def test_one_thread_and_two_give_the_same_bits(transport, monkeypatch):
    monkeypatch.setattr(matrix, "MOST_INTERVALS", 1)
    results = []
    for threads in (1, 2):
        monkeypatch.setattr(_jit, "thread_count", lambda threads=threads: threads)
        results.append(transfer(transport(), SOURCES, [*GRID, BEAM]))
    np.testing.assert_array_equal(*results)


def test_batches_and_blocks_leave_no_seams(transport, monkeypatch):
    sources = [SOURCES[0], SOURCES[2], Source("drain", -20.0, 1.0, 0.0)]
    whole = transfer(transport(), sources, GRID)
    monkeypatch.setattr(matrix, "MOST_RECEPTORS", 77)
    np.testing.assert_allclose(transfer(transport(), sources, GRID), whole, rtol=2e-5, atol=1e-20)


CHILD = """
import pickle, sys
from routes import transfer
pickle.dump(transfer(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
"""


def in_a_new_process(arguments, **variables):
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", CHILD],
        input=pickle.dumps(arguments),
        capture_output=True,
        cwd=Path(__file__).parent,
        env=os.environ | variables,
    )
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout), done.stderr.decode()


def test_plain_python_gives_the_same(transport):
    gas = Gas(half_life=600.0, deposition_velocity=0.01)
    arguments = (transport(gas=gas), SOURCES, [*POINTS, BEAM], np.array([1, 5]))
    found, _ = in_a_new_process(arguments, NUMBA_DISABLE_JIT="1")
    np.testing.assert_allclose(found, transfer(*arguments), rtol=2e-4, atol=1e-14)


def test_a_processor_without_wide_vectors_gives_the_same_and_compiles_once(transport):
    arguments = (transport(), SOURCES[::2], [*POINTS, *GRID[::20]])
    found, _ = in_a_new_process(arguments, NUMBA_CPU_NAME="generic")
    np.testing.assert_allclose(found, transfer(*arguments), rtol=2e-4, atol=1e-14)
    assert "Compiling" not in in_a_new_process(arguments, NUMBA_CPU_NAME="generic")[1]


def test_compiled_kernels_are_kept_outside_the_install():
    for kernel in (kernels.fill_points, kernels.fill_beams, kernels.fill_areas, fill_profiles):
        assert not Path(kernel.stats.cache_path).is_relative_to(Path(_jit.__file__).parent)


@pytest.mark.parametrize("name", aermod.CASES)
def test_agreement_with_aermod(shared, name):
    for source, differences in aermod.differences(shared / "reference" / name).items():
        assert np.mean(differences <= 0.02) >= 0.95, source
        assert differences.max() < 0.12, source


@pytest.mark.parametrize("scheme", prairie_grass.SCHEMES)
def test_prairie_grass_maxima_are_within_a_factor_of_two(shared, scheme):
    arcs = prairie_grass.modelled_arcs(shared / "field" / "prairie-grass", scheme)
    ratio = (arcs["Arc maxima"] / arcs["maximum [s/m3]"]).dropna()
    assert len(ratio) == 212
    assert ratio.between(0.5, 2.0).mean() >= 0.9
