import pytest

SETTINGS = """
[site]
roughness_length = 0.05
[gas]
name = "CH4"
[weather]
wind_height = 2.0
[model]
scheme = "aermod"
"""
TABLES = {
    "sources": "name,x [m],y [m],height [m],rate [kg/h]\nA,0,0,2,3.6\nB,0,10,1,7.2\n",
    "sensors": "name,x [m],y [m],height [m]\nEast,50,0,2\nFar,100,10,2\n",
    "weather": (
        "time,wind_speed [m/s],wind_direction [deg],temperature [K],pressure [Pa],obukhov_length [m]\n"
        "2024-06-01T00:00Z,3,270,273.15,101325,100\n"
        "2024-06-01T01:00Z,4,265,300,85000,-50\n"
        "2024-06-01T02:00Z,0.1,270,290,90000,100\n"
        "2024-06-01T03:00Z,,,290,90000,100\n"
    ),
}


@pytest.fixture
def write_case(tmp_path):
    """Write a small case (two usable hours, a calm and a gap), with any tables replaced or left out."""

    def write(name="site", settings=SETTINGS, **tables):
        folder = tmp_path / name
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "case.toml").write_text(settings)
        for table, text in (TABLES | tables).items():
            if text is not None:
                (folder / f"{table}.csv").write_text(text)
        return folder

    return write
