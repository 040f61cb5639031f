"""The boundary layer, from laws, limits and AERMET's own output."""

import numpy as np
import pytest

from plume.case import Case, Model, Site, Weather
from plume.errors import InputError
from plume.met import boundary_layer, surface_layer
from plume.met.boundary_layer import derive_layer
from plume.met.profiles import HEIGHTS, tabulate
from validation import aermet

GREENWICH = Site(latitude=51.48, longitude=0.0, roughness_length=0.1)


def layer(count=24, minutes=60, first=0, site=GREENWICH, scheme="aermod", **columns):
    """The layer on midsummer's day."""
    columns = {"wind_speed": 4.0, "wind_direction": 1.0, "wind_height": 10.0} | columns
    start = np.datetime64("2021-06-21", "ns") + (first + np.arange(count)) * np.timedelta64(minutes, "m")
    measured = {name: np.broadcast_to(value, count).astype(float) for name, value in columns.items()}
    return derive_layer(Case(Weather(start, 60.0 * minutes, measured), site=site, model=Model(scheme)))


def test_agreement_with_aermet(shared):
    hours = aermet.comparison(shared / "reference" / "denver-2016.sfc")
    regime, friction = aermet.agreement(hours)
    assert len(hours) == 8029
    assert regime >= 0.99
    assert friction >= 0.95


def test_strong_wind_tends_to_the_logarithmic_law():
    values = layer(wind_speed=40.0).values
    np.testing.assert_allclose(values["friction_velocity"], 0.4 * 40.0 / np.log(100.0), rtol=2e-3)


def test_days_are_convective_and_the_scales_obey_their_definitions():
    values = layer(temperature=290.0, pressure=1e5).values
    length, flux, day = values["obukhov_length"], values["heat_flux"], slice(7, 17)
    assert (length[day] < 0).all()
    assert (length[:4] > 0).all()
    assert flux.min() >= -64.0
    buoyancy = 9.80616 / 290.0 * flux / (1e5 / (287.04 * 290.0) * 1004.0)
    np.testing.assert_allclose(length, -(values["friction_velocity"] ** 3) / (0.4 * buoyancy), rtol=1e-5)
    np.testing.assert_allclose(
        values["convective_velocity"][day] ** 3, (buoyancy * values["convective_mixing_height"])[day]
    )
    wind = values["friction_velocity"] / 0.4 * surface_layer.wind_shape(10.0, 0.1, length)
    np.testing.assert_allclose(wind[day], 4.0, rtol=1e-5)


def test_stable_friction_rises_without_a_jump_through_the_critical_wind():
    friction, _ = surface_layer.stable_scales(np.linspace(0.3, 8.0, 20_000), 10.0, 0.1, 288.0, 0.09)
    assert 0.0 < np.diff(friction).min() <= np.diff(friction).max() < 0.003


def test_a_steady_heat_flux_deepens_the_layer_as_the_root_of_time():
    depth = layer(wind_speed=1.0, heat_flux=150.0, temperature=288.0, pressure=101325.0).values[
        "mixing_height"
    ]
    heat = 150.0 / (1.2257 * 1004.0) * 3600.0
    np.testing.assert_allclose(np.diff(depth[8:16] ** 2), 2 * 1.4 / 0.005 * heat, rtol=1e-3)


def test_the_convective_height_does_not_depend_on_where_the_record_starts_or_on_its_spacing():
    whole = layer().values["mixing_height"][14]
    assert layer(count=1, first=14).values["mixing_height"][0] == pytest.approx(whole, rel=0.01)
    assert layer(count=1440, minutes=1).values["mixing_height"][870] == pytest.approx(whole, rel=0.01)


def test_measurements_are_kept_and_the_rest_is_marked_as_derived():
    friction = np.where(np.arange(24) % 2, 0.37, np.nan)
    found = layer(friction_velocity=friction, obukhov_length=-30.0, sigma_theta=0.2, site=Site())
    assert (found.values["friction_velocity"][1::2] == 0.37).all()
    np.testing.assert_array_equal(found.derived["friction_velocity"], np.isnan(friction))
    np.testing.assert_allclose(found.values["sigma_v"], 0.8)
    assert any("roughness_length" in note for note in found.notes.assumed)


def test_a_friction_velocity_or_mixing_height_of_zero_is_derived_instead():
    found = layer(friction_velocity=0.0, mixing_height=0.0)
    np.testing.assert_array_equal(found.values["mixing_height"], layer().values["mixing_height"])
    assert found.derived["friction_velocity"].all()
    assert sum("derived instead" in note for note in found.notes.assumed) == 2


def test_calms_and_gaps_are_counted():
    found = layer(count=4, wind_speed=[0.1, np.nan, 3.0, 3.0], wind_direction=[1.0, 1.0, np.nan, 1.0])
    assert found.valid.tolist() == [False, False, False, True]
    assert [each.count for each in found.notes.dropped] == [1, 2]
    assert not layer(wind_speed=0.0).valid.any()


def test_the_simplified_mixing_height_is_mechanical_by_day_and_night():
    values = layer(scheme="simplified").values
    np.testing.assert_allclose(
        values["mixing_height"], boundary_layer.mechanical_height(values["friction_velocity"])
    )


@pytest.mark.parametrize(
    ("arguments", "message"), [({"site": Site()}, "latitude"), ({"wind_height": 0.05}, "roughness_length")]
)
def test_what_cannot_be_derived_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        layer(**arguments)


def test_profiles_pass_through_the_measurements():
    profiles = tabulate(layer(wind_height=8.0, sigma_v=0.7, sigma_w=0.3, temperature=280.0).values)
    for name, value in {"wind_speed": 4.0, "sigma_v": 0.7, "sigma_w": 0.3}.items():
        np.testing.assert_allclose(profiles[name][:, HEIGHTS == 8.0], value)
    np.testing.assert_allclose(profiles["potential_temperature"][:, HEIGHTS == 2.0], 280.02, atol=1e-3)


def test_profiles_have_their_limits_at_the_ground_and_aloft():
    values = layer().values
    profiles, night = tabulate(values), values["obukhov_length"] > 0
    wind, gradient = profiles["wind_speed"], profiles["potential_temperature_gradient"]
    assert not wind[:, 0].any()
    assert (np.diff(wind) >= 0).all()
    np.testing.assert_allclose(profiles["sigma_w"][:, 0], 1.3 * values["friction_velocity"])
    np.testing.assert_allclose(
        profiles["sigma_v"][night, 0] ** 2, 3.6 * values["friction_velocity"][night] ** 2
    )
    np.testing.assert_allclose(profiles["sigma_w"][night, -1], 0.02 * wind[night, -1])
    np.testing.assert_allclose(gradient[:, -1], np.where(night, 0.002, 0.005))
    assert not gradient[~night, :10].any()


def test_a_profile_does_not_depend_on_the_other_intervals():
    values = layer().values
    for hour in (1, 12):
        alone = tabulate({name: column[[hour]] for name, column in values.items()})
        for name, profile in tabulate(values).items():
            np.testing.assert_allclose(alone[name][0], profile[hour])
