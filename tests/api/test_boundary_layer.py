import shutil

import numpy as np
import pytest

import plume


def test_measured_values_stay_and_the_rest_are_named_as_derived(write_case):
    table = plume.boundary_layer(write_case()).boundary_layer
    assert table["obukhov_length [m]"][:2].tolist() == [100, -50]
    assert table["wind_direction [deg]"][:2].tolist() == pytest.approx([270, 265])
    derived = table["derived"][0].split()
    assert "friction_velocity" in derived and "obukhov_length" not in derived
    assert table["friction_velocity [m/s]"].isna().tolist() == [False, False, True, True]


def test_profiles_pass_through_the_measured_wind(write_case):
    profiles = plume.boundary_layer(write_case(), profiles=True).profiles
    assert profiles.loc[profiles["height [m]"] == 2, "wind_speed [m/s]"].tolist() == pytest.approx([3, 4])


def test_the_table_loads_as_weather_and_gives_the_same_matrix(tmp_path):
    plume.example(tmp_path)
    settings = tmp_path / "case.toml"
    settings.write_text(settings.read_text().replace('scheme = "field"', 'scheme = "aermod"'))
    before = plume.transfer_matrix(tmp_path)
    plume.boundary_layer(tmp_path).save(tmp_path / "out")
    shutil.copy(tmp_path / "out" / "boundary_layer.csv", tmp_path / "weather.csv")
    np.testing.assert_allclose(plume.transfer_matrix(tmp_path), before, rtol=1e-3, atol=1e-9)
