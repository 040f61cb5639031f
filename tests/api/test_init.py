import re
import tomllib

import pandas as pd
import pytest

import plume
from plume.api.new_case import draft_case
from plume.cli.main import main

FILES = {
    'mast "1".txt': "Date;Time;WS (m/s);WD (°)\n03/07/2024;12:00;2,5;270\n03/07/2024;12:01;3;260\n",
    "analyser.csv": "time,CH4 [ppm]\n2024-07-03T12:00Z,2.1\n2024-07-03T12:01Z,2.4\n",
    "equipment.csv": "name,lat,lon,height [m]\ntank,40,-105,2\n",
    "inlets.csv": "name,lat,lon,height [m]\nA,40,-104.999,2\n",
    "notes.txt": "Calibrated on Monday\n",
}


def test_a_draft_asks_what_it_cannot_tell_and_then_loads(tmp_path, capsys):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, "utf-8")
    assert main(["init", str(tmp_path)]) == 0
    assert "notes.txt: not used" in capsys.readouterr().out
    draft = (tmp_path / "case.toml").read_text("utf-8")
    assert tomllib.loads(draft)["weather"] == {"file": 'mast "1".txt'}
    with pytest.raises(plume.InputError, match="day_first"):
        plume.load_case(tmp_path)
    for old, new in (("# day_first", "day_first"), ('# timezone = "America/Denver"', 'timezone = "UTC"')):
        draft = draft.replace(old, new)
    (tmp_path / "case.toml").write_text(draft, "utf-8")
    case = plume.load_case(tmp_path)
    assert (case.gas.name, case.sources[0].name, case.observations.interval.tolist()) == (
        "CH4",
        "tank",
        [0, 1],
    )
    with pytest.raises(plume.InputError, match="already exists"):
        plume.init(tmp_path)


def test_an_empty_folder(tmp_path):
    with pytest.raises(plume.InputError, match="no table"):
        plume.init(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_folder_of_gauges_asks_what_is_missing(tmp_path):
    (tmp_path / "lab.csv").write_text("Start,Gauge,Dustfall [mg/m2]\n2024-01-01T00:00Z,G,5\n")
    (tmp_path / "mast.csv").write_text("UTC Time,Avg Wind Speed [m/s],WD\n2024-01-01 00:00,3,90\n")
    draft = draft_case(tmp_path)
    assert draft.files == {"lab.csv": ("observations",), "mast.csv": ("weather",)}
    for words in ("deposition_velocity", "interval", "no file places the sensors"):
        assert any(words in question for question in draft.questions)


@pytest.mark.parametrize(("hectopascals", "elevation"), [(845.6, 1500), (1013.0, None)])
def test_the_elevation_is_asked_for_or_taken_from_the_pressure(tmp_path, hectopascals, elevation):
    (tmp_path / "mast.csv").write_text(
        f"time,WS [m/s],WD,pressure [hPa]\n2024-01-01T00:00Z,3,90,{hectopascals}\n"
    )
    draft = draft_case(tmp_path)
    assert tomllib.loads(draft.text)["site"].get("elevation") == elevation  # the US Standard Atmosphere's
    assert any("elevation" in question for question in draft.questions) == (elevation is None)


def test_a_vendors_workbook_takes_one_round_of_edits(tmp_path):
    pytest.importorskip("openpyxl")
    times = pd.date_range("2024-07-03 12:00", periods=4, freq="min")
    sheets = {
        "About": {"Export": ["by the vendor"]},
        "Equipment": {"Name": ["Tank"], "Lat": 40.0, "Lon": -105.0, "Height": "10 ft"},
        "Devices": {"Device ID": ["A"], "Lat": 40.0, "Lon": -104.999, "Installed": "yes", "Height": 2},
        "Met": {"Timestamp": times, "Wind Speed": 3, "Wind Dir": 270, "Temp": 20},
        "Data": {
            "Timestamp": times,
            "Device ID": "A",
            "Methane (PPM)": [2, 3, "OFFLINE", 9],
            "QC": [0, 0, 0, 4],
        },
    }
    with pd.ExcelWriter(tmp_path / "export.xlsx") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    text = re.sub(r"# (\w+ = .*)  # TO DO.*", r"\1", plume.init(tmp_path).read_text("utf-8"))
    for setting, kind in re.findall(r"(\w+ = (?:\{.*?\}|\[.*?\])) under \[(\w+)\]", text):
        text = text.replace(f"\n[{kind}]\n", f"\n[{kind}]\n{setting}\n")
    (tmp_path / "case.toml").write_text(text, "utf-8")
    case = plume.load_case(tmp_path)
    assert (case.observations.value * 1e6, case.notes.warnings) == (pytest.approx([2, 3]), ())
    assert (case.sources[0].height, case.weather["temperature"][0]) == pytest.approx((3.048, 293.15))
