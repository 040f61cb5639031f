"""Decay and deposition."""

import numpy as np
import pytest

from plume.case import Gas, Sensor, Source
from plume.dispersion.matrix import transfer
from plume.errors import InputError
from plume.met.profiles import HEIGHTS, tabulate

VENT = Source("vent", 0.0, 0.0, 1.0)
POND = Source("pond", 0.0, 0.0, 0.0, rings=(((-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0)),))
RAIN = 4e-3 / 3600.0  # 4 mm/h
GASES = {
    "dry_deposition": Gas(deposition_velocity=0.02),
    "wet_deposition": Gas(scavenging_coefficient=1e-3),
    "total_deposition": Gas(deposition_velocity=0.02, scavenging_coefficient=1e-3),
}


def low_wind(air):
    """The effective wind of a low source and receptor in stable air: the mean from 0.5 to 5 m."""
    heights = np.linspace(0.5, 5.0, 901)
    profiles = tabulate(air.layer.values)["wind_speed"][3:]
    return np.array([np.trapezoid(np.interp(heights, HEIGHTS, row), heights) / 4.5 for row in profiles])


@pytest.mark.parametrize("source", [VENT, POND], ids=["point", "area"])
@pytest.mark.parametrize("far_end", [None, (300.0, 5.0, 2.0)], ids=["point", "beam"])
def test_decay_halves_the_gas_in_each_half_life(transport, at, source, far_end):
    lasting, decaying = (
        at(transport(gas=gas), source, 300.0, 0.0, 2.0, far_end=far_end)
        for gas in (Gas(), Gas(half_life=120.0))
    )
    np.testing.assert_allclose(
        (decaying / lasting)[3:], 0.5 ** (300.0 / low_wind(transport()) / 120.0), rtol=2e-3
    )


def test_rain_washes_out_by_its_power_law(transport, at):
    air = transport(gas=Gas(scavenging_coefficient=1e-3, scavenging_exponent=0.5), precipitation=RAIN)
    left = at(air, VENT, 300.0, 0.0, 2.0) / at(transport(), VENT, 300.0, 0.0, 2.0)
    np.testing.assert_allclose(left[3:], np.exp(-2e-3 * 299.0 / low_wind(air)), rtol=1e-4)


@pytest.mark.parametrize("measures", GASES)
@pytest.mark.parametrize("scheme", ["aermod", "simplified"])
@pytest.mark.parametrize("source", [VENT, Source("stack", 0.0, 0.0, 12.0), POND], ids=lambda each: each.name)
def test_what_is_airborne_and_what_has_deposited_add_up_to_the_release(
    plume_only, at, measures, scheme, source
):
    air = plume_only(scheme, gas=GASES[measures], precipitation=RAIN)
    x = np.geomspace(0.01, 500.0, 1500)
    lines = [
        Sensor("", each, -4 * each - 9, 0.0, far_end=(each, 4 * each + 9, 0.0), measures=measures)
        for each in x
    ]
    deposited = np.trapezoid(transfer(air, [source], lines)[..., 0] * (8 * x + 18), x)
    airborne = at(air, source, 500.0, 0.0, 2.0) / at(plume_only(scheme), source, 500.0, 0.0, 2.0)
    assert deposited[:5].min() > 0.02
    np.testing.assert_allclose(airborne + deposited, 1.0, atol=0.004)


def test_gauges_read_the_flux_at_the_ground_whatever_their_height(transport):
    air = transport(gas=GASES["total_deposition"], precipitation=RAIN)
    sensors = [Sensor("", 60.0, 2.0, 0.0), *(Sensor("", 60.0, 2.0, 9.0, measures=each) for each in GASES)]
    ground, dry, wet, total = transfer(air, [VENT, POND], sensors).swapaxes(0, 1)
    np.testing.assert_allclose(dry, 0.02 * ground, rtol=1e-5)
    np.testing.assert_allclose(total, dry + wet, rtol=1e-5)
    assert wet.min() > 0


@pytest.mark.parametrize("precipitation", [0.0, np.nan])
def test_without_rain_nothing_is_washed_out(transport, at, precipitation):
    air = transport(
        gas=Gas(scavenging_coefficient=1e-3, scavenging_exponent=0.0), precipitation=precipitation
    )
    np.testing.assert_array_equal(at(air, VENT, 60.0, 0.0, 2.0), at(transport(), VENT, 60.0, 0.0, 2.0))
    assert not at(air, VENT, 60.0, 0.0, 0.0, measures="wet_deposition").any()
    assert any("assumed dry" in note for note in air.notes.assumed) == np.isnan(precipitation)


def test_a_gauge_needs_a_gas_that_deposits(transport, at):
    with pytest.raises(InputError, match="Set deposition_velocity under"):
        at(transport(gas=GASES["wet_deposition"]), VENT, 60.0, 0.0, 0.0, measures="dry_deposition")
