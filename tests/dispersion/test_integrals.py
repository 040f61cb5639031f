"""Beams and areas against the mean of dense points, which bounds the error of their quadrature."""

import numpy as np
import pytest
import shapely

from plume.case import Sensor, Source
from tests.dispersion.routes import transfer

SQUARE = ((-10.0, -15.0), (10.0, -15.0), (10.0, 15.0), (-10.0, 15.0))
HOLE = ((-5.0, -5.0), (5.0, -5.0), (5.0, 10.0), (-5.0, 10.0))
OUTLINES = {
    "rectangle": (SQUARE,),
    "triangle": (((-10.0, -15.0), (-10.0, 15.0), (10.0, -15.0)),),
    "concave": (((-10, -15), (10, -15), (10, -5), (0, -5), (0, 5), (10, 5), (10, 15), (-10, 15)),),
    "holed": (SQUARE, HOLE),
}
BEAMS = {
    "across": ((30, -80, 1.5), (30, 120, 1.5)),
    "close": ((2, -50, 1.0), (2, 60, 1.0)),
    "oblique": ((-20, -40, 2.0), (150, 60, 2.0)),
    "along the axis": ((-10, 0, 1.0), (200, 0, 1.0)),
    "along the side": ((5, 4, 2.0), (300, 4, 2.0)),
    "grazing": ((10, -3, 2.0), (300, 20, 2.0)),
    "upwind": ((-30, -50, 2.0), (-20, 70, 2.0)),
    "vertical": ((15, 0.5, 0.0), (15, 0.5, 100.0)),
    "sloping": ((40, -30, 0.5), (60, 40, 12.0)),
    "climbing downwind": ((3, 0, 0.5), (120, 2, 30.0)),
}
TOLERANCE = 0.01


def beam(near, far):
    return Sensor("beam", *map(float, near), far_end=tuple(map(float, far)))


def along(near, far, count):
    return (np.array(near) + np.outer((np.arange(count) + 0.5) / count, np.subtract(far, near))).T


def assert_close(found, dense, tolerance=TOLERANCE):
    """Within the tolerance, or its share of a hundredth of the interval's largest value."""
    floor = 0.01 * dense.max(axis=-1, keepdims=True)
    assert dense.max() > 0
    assert np.max(np.abs(found - dense) / np.maximum(np.maximum(dense, floor), 1e-12)) < tolerance


@pytest.mark.parametrize("scheme", ["aermod", "simplified", "field"])
@pytest.mark.parametrize("height", [0.0, 1.0, 8.0])
def test_a_beam_is_the_mean_of_dense_points(transport, at, scheme, height):
    air, source = transport(scheme), Source("vent", 0.0, 0.0, height)
    found = transfer(air, [source], [beam(*ends) for ends in BEAMS.values()])[..., 0]
    dense = np.stack([at(air, source, *along(*ends, 4200)).mean(axis=1) for ends in BEAMS.values()], axis=1)
    assert_close(found, dense)


def test_beams_in_any_direction(transport, at):
    random = np.random.default_rng(1)
    ends = random.uniform([-80, -80, 0.5], [80, 80, 3.0], (40, 2, 3))
    air, source = transport(), Source("vent", 0.0, 0.0, 1.0)
    found = transfer(air, [source], [beam(*each) for each in ends])[..., 0]
    assert_close(
        found, np.stack([at(air, source, *along(*each, 2000)).mean(axis=1) for each in ends], axis=1)
    )


def dense_area(air, rings, height, sensors, step=0.125):
    x, y = np.meshgrid(np.arange(-10 + step / 2, 10, step), np.arange(-15 + step / 3, 15, step))
    inside = shapely.contains_xy(shapely.Polygon(rings[0], rings[1:]), x, y)
    points = [Source("", east, north, height) for east, north in zip(x[inside], y[inside], strict=True)]
    return transfer(air, points, sensors).mean(axis=2)


@pytest.mark.parametrize("name", OUTLINES)
@pytest.mark.parametrize("direction", [270.0, 235.0])
def test_an_area_is_the_mean_of_dense_points(plume_only, name, direction):
    air, turn = plume_only(wind_direction=np.radians(direction)), np.exp(1j * np.radians(270.0 - direction))
    places = turn * np.array([3 + 1j, 14 + 12j, 40, 40 + 18j, 150 + 20j, 400, 1200 - 30j])
    sensors = [Sensor("", place.real, place.imag, 1.5) for place in places]
    found = transfer(air, [Source("pond", 0.0, 0.0, 0.0, rings=OUTLINES[name])], sensors)[..., 0]
    assert_close(found, dense_area(air, OUTLINES[name], 0.0, sensors))


@pytest.mark.parametrize("name", ["rectangle", "triangle"])
def test_two_strips_stand_in_for_a_small_area(plume_only, name):
    air = plume_only(wind_direction=np.radians(240.0))
    for distance in (250.0, 500.0, 1000.0, 3000.0):
        places = distance * np.exp(1j * np.radians(30.0 + np.linspace(-20, 20, 17)))
        sensors = [Sensor("", place.real, place.imag, 2.0) for place in places]
        found = transfer(air, [Source("cell", 0.0, 0.0, 0.0, rings=OUTLINES[name])], sensors)[..., 0]
        assert_close(found, dense_area(air, OUTLINES[name], 0.0, sensors, step=0.25), 0.02)


@pytest.mark.parametrize("name", ["rectangle", "concave"])
@pytest.mark.parametrize("size", [0.1, 1.0])
def test_an_area_along_a_beam_is_the_mean_of_dense_points(transport, at, name, size):
    air = transport(wind_direction=np.radians(262.0))
    rings = tuple(tuple((size * x, size * y) for x, y in ring) for ring in OUTLINES[name])
    source = Source("pond", 0.0, 0.0, 0.3, rings=rings)
    found = transfer(air, [source], [beam(*ends) for ends in BEAMS.values()])[..., 0]
    dense = np.stack([at(air, source, *along(*ends, 2000)).mean(axis=1) for ends in BEAMS.values()], axis=1)
    assert_close(found, dense, 0.02)


def test_a_small_area_tends_to_a_point_without_meander(transport, plume_only, at):
    rings = (tuple((x / 1000, y / 1000) for x, y in SQUARE),)
    x = np.array([5.0, 20.0, 100.0, 1000.0])
    area = at(transport(), Source("patch", 0.0, 0.0, 1.0, rings=rings), x, 0.05 * x, 1.2)
    np.testing.assert_allclose(
        area, at(plume_only(), Source("vent", 0.0, 0.0, 1.0), x, 0.05 * x, 1.2), rtol=2e-3
    )


def test_an_area_does_not_depend_on_how_its_rings_run_or_on_its_stated_centre(transport, at):
    air, x = transport(), np.array([0.0, 30.0, 900.0])
    usual = at(air, Source("pond", 0.0, 0.0, 0.0, rings=(SQUARE, HOLE)), x, 2.0, 1.0)
    other = at(air, Source("pond", 7.0, -3.0, 0.0, rings=(HOLE, SQUARE[::-1])), x, 2.0, 1.0)
    np.testing.assert_allclose(other, usual, rtol=1e-4)
