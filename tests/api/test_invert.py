import json

import numpy as np
import pandas as pd
import pytest

import plume
from plume.cli.main import main


@pytest.fixture(scope="module")
def pad(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pad")
    plume.example(folder)
    return folder


def test_the_command_writes_the_contracts_files(pad, tmp_path, capsys):
    window = ["--start", "2024-06-11", "--end", "2024-06-12", "--sensors", "north,S"]
    assert main(["invert", str(pad), "--out", str(tmp_path), *window]) == 0
    rates, fit = (pd.read_csv(tmp_path / name) for name in ("rates.csv", "fit.csv"))
    assert list(rates) == ["source", "start", "end", "rate [kg/h]", "lower [kg/h]", "upper [kg/h]", "status"]
    assert rates.iloc[-1, :3].tolist() == ["total", "2024-06-11T00:00:00-06:00", "2024-06-12T00:00:00-06:00"]
    assert list(fit) == ["time", "sensor", "observed [ppm]", "modelled [ppm]", "background [ppm]", "used"]
    assert set(fit.loc[fit["used"], "sensor"]) == {"N", "NE", "NW", "S"}
    assert fit["time"].str.startswith("2024-06-11").all()
    assert fit["background [ppm]"].median() == pytest.approx(2.0, abs=0.1)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["total"]["rate"] == pytest.approx(rates["rate [kg/h]"].iloc[-1], rel=1e-5)
    assert "90% interval" in capsys.readouterr().out


def test_the_rate_unit_only_scales(pad):
    hourly, each_second = (plume.invert(pad, rate_unit=unit).rates for unit in ("kg/h", "g/s"))
    np.testing.assert_allclose(each_second["upper [g/s]"] * 3.6, hourly["upper [kg/h]"])


@pytest.mark.parametrize("option", [("--confidence", "90"), ("--rate-unit", "ppm"), ("--solver", "magic")])
def test_bad_options_are_named(pad, tmp_path, capsys, option):
    assert main(["invert", str(pad), "--out", str(tmp_path / "out"), *option]) == 2
    assert option[1] in capsys.readouterr().err and not (tmp_path / "out").exists()
