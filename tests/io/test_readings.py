"""Codes, flags, scales and units that must not be read as plain values."""

import numpy as np
import pandas as pd
import pytest

from plume.errors import InputError
from plume.io.load import make_case

METHANE = {"gas": {"name": "CH4"}, "weather": {"wind_height": 2}}
SETTINGS = '[site]\ntimezone = "UTC"\n[gas]\nname = "CH4"\n[weather]\nwind_height = 2\n'
NOON = 1710676800


def degrees(case):
    return np.degrees(case.weather["wind_direction"])


def toa5(columns):
    """From {(name, unit, processing): values}, a minute apart."""
    tops = zip(("TIMESTAMP", "TS", ""), *columns, strict=True)
    lines = ['"TOA5","mast","CR1000"', *(",".join(f'"{cell}"' for cell in top) for top in tops)]
    for at, row in enumerate(zip(*columns.values(), strict=True), 1):
        lines.append(",".join([f'"2024-03-17 12:{at:02d}:00"', *map(str, row)]))
    return "\n".join(lines) + "\n"


def picarro(**columns):
    """Rows 20 s apart."""
    table = pd.DataFrame({"ALARM_STATUS": 0, "INST_STATUS": 963} | columns)
    return table.assign(EPOCH_TIME=NOON + 20 * table.index).to_csv(sep=" ", index=False)


@pytest.mark.parametrize(("unit", "level"), [("ppm", 2.0), ("ppb", 2000.0), ("mg/m3", 1.3)])
def test_zeros_are_dropped_before_they_are_averaged(wind, sensors, unit, level):
    values = np.where(np.arange(180) % 50, level, 0.0)
    rows = pd.DataFrame({"time": wind(periods=180, freq="20s")["time"], f"A [{unit}]": values})
    case = make_case(METHANE, weather=wind(), sensors=sensors, observations=rows)
    assert case.observations.value / case.observations.unit.scale == pytest.approx(level)
    assert "exactly zero" in case.notes.warnings[0]


def test_zeros_under_plumes_are_readings(wind, sensors):
    rows = pd.DataFrame({"time": wind()["time"], "A [ppm]": np.tile([0, 0, 0, 2, 7], 12)})
    assert len(make_case(METHANE, weather=wind(), sensors=sensors, observations=rows).observations) == 60


def test_an_analyser_never_reads_zero_of_any_gas(load):
    case = load(
        '[gas]\nname = "NH3"\n[observations]\nsensor = "A"', observations_dat=picarro(NH3=[0, 4.0, 6.0])
    )
    assert case.observations.value == pytest.approx([5e-9])


@pytest.mark.parametrize("step", [0.1, 1, 10, 22.5])
def test_zero_is_a_variable_wind_only_where_it_is_too_common(wind, step):
    northerly = np.round(np.random.default_rng(1).normal(0, 25, 600) / step) * step % 360
    case = make_case(METHANE, weather=wind(periods=600, **{"wind_direction [deg]": northerly}))
    assert (degrees(case), case.notes.warnings) == (pytest.approx(northerly), ())
    coded = np.where(np.arange(600) % 10, (northerly + 180) % 360, 0)
    case = make_case(METHANE, weather=wind(periods=600, **{"wind_direction [deg]": coded}))
    assert degrees(case) == pytest.approx(np.where(coded, coded, np.nan), nan_ok=True)


def test_a_failed_vane_is_zero_twice_and_north_is_zero_once(load):
    columns = {
        ("WS_ms_S_WVT", "meters/second", "WVc"): [3, 3, 3],
        ("WindDir_D1_WVT", "Deg", "WVc"): [0, 0, 20],
        ("WindDir_SD1_WVT", "Deg", "WVc"): [0, 9, 9],
    }
    assert degrees(load(SETTINGS, weather_csv=toa5(columns))) == pytest.approx([np.nan, 0, 20], nan_ok=True)


@pytest.mark.parametrize("direction", [12.0, 250.0])
@pytest.mark.parametrize("outputs", ["SDσ", "SD", "SUDσ", "D", "Dσ"])
def test_each_output_option_of_wind_vector(load, outputs, direction):
    values = {"S": 3.0, "U": 3.0, "D": direction, "σ": 8.0}
    columns = {(f"Spd_WVc({at})", "m/s", "WVc"): [values[key]] * 2 for at, key in enumerate(outputs, 1)}
    case = load(SETTINGS, weather_csv=toa5({("Spd_Avg", "m/s", "Avg"): [3.0] * 2} | columns))
    assert (case.weather["wind_speed"][0], degrees(case)[0]) == pytest.approx((3, direction))
    assert ("sigma_theta" in case.weather) == ("σ" in outputs)


@pytest.mark.parametrize(("processing", "first"), [("Avg", np.nan), ("WVc", 180)])
def test_an_arithmetic_mean_of_directions(load, processing, first):
    columns = {
        ("WS_ms_Avg", "m/s", "Avg"): [3, 3],
        ("WindDir_Avg", "Deg", processing): [180, 90],
        ("WindDir_Std", "Deg", "Std"): [170, 9],
    }
    case = load(SETTINGS, weather_csv=toa5(columns))
    assert degrees(case) == pytest.approx([first, 90], nan_ok=True)
    assert ["arithmetic" in warning for warning in case.notes.warnings] == [True] * (processing == "Avg")


@pytest.mark.parametrize(
    ("unit", "written"),
    [
        ("10s deg", 27),
        ("tens of degrees", 27),
        ("0.1 deg", 2700),
        ("16 points, N=0", 12),
        ("8 points, N=1", 7),
        ("compass", "W"),
    ],
)
def test_a_west_wind_on_other_scales(wind, unit, written):
    table = wind().drop(columns="wind_direction [deg]").assign(**{f"Wind Dir ({unit})": written})
    assert degrees(make_case(METHANE, weather=table)) == pytest.approx(270)


def test_status_adds_to_the_bits_of_a_picarro(load):
    status = [963, 963 + (17 << 16), 963 + 0x2000, 515, 963, 963]
    text = picarro(INST_STATUS=status, MPVPosition=[1, 1, 1, 1, 2, 1], CH4_dry=[2, 3, 50, 50, 50, 4.0])

    def ppm(rule):
        section = f'[observations]\nsensor = "A"\nstatus = {rule}'
        return load(SETTINGS + section, observations_dat=text).observations.value * 1e6

    assert ppm("{ MPVPosition = 1 }") == pytest.approx([2.5, 4])
    assert ppm("{ INST_STATUS = 515 }") == pytest.approx([50])
    assert ppm("{}") == pytest.approx([55 / 3, 104 / 3])


def test_rows_in_a_valves_switch(load):
    text = picarro(MPVPosition=["1.0E+00", "1.4E+00", "2.0E+00"] * 2, CH4_dry=[2, 50, 3.0] * 2)
    places = "name,x [m],y [m],height [m]\n1,50,0,2\n2,0,50,2\n"
    section = '[observations]\ncolumns = { MPVPosition = "sensor" }'
    case = load(SETTINGS + section, observations_dat=text, sensors_csv=places)
    assert (case.observations.value * 1e6, case.notes.warnings) == (pytest.approx([2, 3, 2, 3]), ())


@pytest.mark.parametrize("header", ["qc_Tau", "TAU_QC", "TAU_SSITC_TEST"])
@pytest.mark.parametrize(
    ("own", "other", "kept"),
    [([0, 1, 2], 0, [1, 1, 0]), ([2, 6, 7], 1, [1, 1, 0]), ([1, 2, 2], 8, [1, 1, 1])],
)
def test_both_scales_of_flux_flags(wind, header, own, other, kept):
    table = wind(periods=3, **{"USTAR [m/s]": 0.3, header: own, "qc_LE": other})
    assert np.isfinite(make_case(weather=table).weather["friction_velocity"]).tolist() == kept


def test_units_in_cells(load):
    weather = "time;wind_speed;wind_direction;cloud_cover\n2024-03-17T12:00Z;2,5 m/s;270°;19,0%\n"
    weather += "2024-03-17T12:01Z;36 km/h;90°;N/A\n"
    case = load(weather_csv=weather, sources_csv="name,x,y [m],height [m]\n3m,22 m,5,10 ft\nb,1 km,5m,2\n")
    assert (case.weather["wind_speed"], degrees(case)) == (pytest.approx([2.5, 10]), pytest.approx([270, 90]))
    assert case.weather["cloud_cover"][0] == pytest.approx(0.19)
    found = [(source.name, source.x, source.y, source.height) for source in case.sources]
    assert found == [("3m", 22, 5, pytest.approx(3.048)), ("b", 1000, 5, 2)]
    for cells in ("2 kg", "2 m\nb,0,0,3"):
        with pytest.raises(InputError, match="unit"):
            load(sources_csv=f"name,x [m],y [m],height\na,0,0,{cells}\n")


@pytest.mark.parametrize(
    "text",
    [
        "time,A [ppm·m]\n2024-03-17T12:00Z,125\n",
        "time,sensor,CH4 (PPM-M),uncertainty\n2024-03-17T12:00Z,A,125,5\n",
        "time,sensor,value,unit\n2024-03-17T12:00Z,A,125,ppmm\n",
        "$GFDTA,125,98,50,5527,2024/03/17 12:00:10,CH4OP-1044,1*2B\n$GFDBG,1\n"
        "$GFDTA,0.3,12,50,20,2024/03/17 12:00:20,CH4OP-1044,4*2B\n",
    ],
)
def test_a_path_integral_is_divided_by_the_path(load, text):
    places = "name,x [m],y [m],height [m],x2 [m],y2 [m]\nA,50,0,2,80,40\n"
    found = load(SETTINGS, observations_csv=text, sensors_csv=places).observations
    assert found.value == pytest.approx([2.5e-6])
    assert found.uncertainty is None or found.uncertainty == pytest.approx([0.1e-6])
    with pytest.raises(InputError, match="has no path"):
        load(SETTINGS, observations_csv=text, sensors_csv="name,x [m],y [m],height [m]\nA,50,0,2\n")


def test_isotopic_methane_takes_the_range_that_is_valid(load):
    text = picarro(HP_12CH4_dry=[2.0] * 3 + [30] * 3, HR_12CH4_dry=[2.1] * 3 + [40] * 3)
    case = load(SETTINGS + '[observations]\nsensor = "A"', observations_dat=text)
    assert case.observations.value * 1e6 == pytest.approx([2, 40])


@pytest.mark.parametrize(
    "midnight", ["2024-03-17 24:00:00.000", "202403172400", "20240317 2400", "17.03.2024 24:00"]
)
def test_hour_24_ends_its_day(load, midnight):
    case = load(SETTINGS, weather_csv=f"time,wind_speed [m/s],wind_direction [deg]\n{midnight},3,90\n")
    assert case.weather.start[0] == np.datetime64("2024-03-18")


@pytest.mark.parametrize("content", ["", "\r\n\r\n", "\0\0\0\0", "time,A [ppm]\n", "tim"])
def test_an_empty_file_among_many(load, content):
    files = {"gas1_csv": content, "gas2_csv": "time,A [ppm]\n2024-03-17T12:00Z,2\n"}
    case = load(SETTINGS + '[observations]\nfile = "gas*.csv"', **files)
    assert (len(case.observations), ["gas1.csv" in each for each in case.notes.warnings]) == (1, [True])


@pytest.mark.parametrize("end", ["\n", ";;\r\n"])
def test_whole_rows_in_quotes(load, end):
    logged = toa5({("WS_ms", "m/s", "Smp"): [3, 4], ("WindDir", "Deg", "Smp"): [80, 90]})
    plain = "time,wind_speed [m/s],wind_direction [deg]\n2024-03-17T12:00Z,3,80\n2024-03-17T12:01Z,4,90\n"
    for text in (logged, plain, plain.replace(",", ";")):
        quoted = "".join('"' + line.replace('"', '""') + '"' + end for line in text.splitlines())
        assert degrees(load(SETTINGS, weather_csv=quoted)) == pytest.approx([80, 90])
