import gzip
import json

import numpy as np
import pandas as pd
import pytest

from inversion import ProblemError
from inversion.reconstruction import read_observations, read_sensitivities
from plume.cli.main import main

HEADER = '50.2 -0.3 20200101 12 20200102 12 1.0E+03 9 3 3 0.5 0.5 "A"\n'
ROWS = " 50.0 359.5 0 4.0E+00\n 50.0 0.0 1 2.0E+00\n 50.5 0.5 2 1.0E+00\n"
COLUMNS = "Entity,Metric,Date,Value,Uncertainty,MDC Value"
SAMPLE = "A, Cs-137, 2020-01-02 12:00, "


def read(folder, content, listed="a.srm", **options):
    (folder / "a.srm").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "list").write_text(listed)
    return read_sensitivities(folder / "list", **options)


@pytest.mark.parametrize(
    "content",
    [
        HEADER + ROWS,
        gzip.compress((HEADER + ROWS).encode()),
        "\ufeff" + (HEADER + ROWS).replace("\n", " \r\n"),
        HEADER.replace("50.2 -0.3", "-0.3 50.2") + "-179.0 -90.0 720 360\n" + ROWS.replace("E", "D"),
        HEADER + ROWS.replace(" 2 ", " 3 ").replace(" 1 ", " 2 ").replace(" 0 ", " 1 "),
    ],
    ids=["plain", "gzip", "windows", "other header", "k from 1"],
)
def test_a_field_across_greenwich(tmp_path, content):
    fields = read(tmp_path, content)
    assert (fields.grid.west, fields.grid.shape) == (-0.5, (2, 3))
    assert fields.edges[[0, -1]].astype(str).tolist() == ["2020-01-02T03:00:00", "2020-01-02T12:00:00"]
    assert fields.at(0, 0)[0] == pytest.approx([0, 0, 4e-3])
    assert fields.positions.tolist() == [[50.2, -0.3]]


def test_date_line_decay_sums_and_coarsening(tmp_path):
    rows = "50 179.5 0 4\n50 180 1 2\n"
    fields = read(tmp_path, HEADER + rows, "a.srm + a.srm", half_life=3 * 3600)
    assert (fields.grid.west, fields.grid.columns) == (179.5, 2)
    assert fields.at(0, 1)[0] == pytest.approx([2e-3, 0])
    assert fields.rebinned(fields.edges[[0, -1]]).at(0, 1)[0] == pytest.approx([1e-3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress((HEADER + ROWS).encode())[:-12], "cut short"),
        (HEADER + ROWS[:-11], "line 4"),
        (HEADER + ROWS[:-5], "middle of a number"),
        (HEADER + ROWS.replace("2.0E", "-2.0E"), "line 3"),
        (HEADER + ROWS.replace("50.5", "50.7"), "not on the grid"),
        (HEADER.replace("1.0E+03", "0") + ROWS, "mass is 0"),
        (ROWS, "SRS header"),
    ],
    ids=range(7),
)
def test_bad_fields_are_refused(tmp_path, content, message):
    with pytest.raises(ProblemError, match=message):
        read(tmp_path, content)


def test_real_file(shared, tmp_path):
    fields = read(tmp_path, (shared / "samples/frear/WHTSH.2019080516.CWAO.txt.gz").read_bytes())
    assert (fields.matrix.nnz, fields.bins) == (184_681, 38)
    assert fields.matrix.sum() * 1e15 == pytest.approx(24101.031, abs=1e-3)


def test_netcdf(tmp_path):
    xarray = pytest.importorskip("xarray")
    values = np.arange(8.0).reshape(1, 2, 2, 2)
    coordinates = {"time": pd.date_range("2020-01-02", periods=2), "lat": [51, 50], "lon": [359, 0]}
    field = xarray.DataArray(values, coordinates, ("sample", *coordinates), name="sensitivity")
    field.to_netcdf(tmp_path / "fields.nc")
    fields = read_sensitivities(tmp_path / "fields.nc")
    assert fields.edges[0] == np.datetime64("2020-01-01")
    assert fields.at(*fields.grid.cell(50, -1)).tolist() == [[2, 6]]


def test_each_row_has_its_type_and_unit(tmp_path):
    text = f"{COLUMNS},Type,Unit\n{SAMPLE}5, 1, 2, air, µBq/m³\n{SAMPLE}3, 1, 2, Wet, mBq cm-2\n"
    (tmp_path / "samples").write_text(text, encoding="utf-16")
    samples = read_observations(tmp_path / "samples")
    assert (samples.kinds, samples.unit) == (("air", "wet"), "Bq")
    assert samples.values == pytest.approx([5e-6, 30])


@pytest.mark.parametrize(
    "row", ["-1,0,1,air,g/m3", "ND,0,1,air,g/m3", "1,0,0,air,g/m3", "1,0,1,wet,Bq/L", "1,0"]
)
def test_bad_samples_name_their_line(tmp_path, row):
    (tmp_path / "samples").write_text(f"{COLUMNS},Type,Unit\n{SAMPLE}{row}\n")
    with pytest.raises(ProblemError, match="line 2"):
        read_observations(tmp_path / "samples")


def command(folder, samples, *options):
    read(folder, HEADER + ROWS, "a.srm\na.srm\n")
    (folder / "samples").write_text("\n".join([COLUMNS, *(f"{SAMPLE}{value}, 0, 0.1" for value in samples)]))
    return main(
        ["reconstruct", str(folder / "samples"), str(folder / "list"), "--out", str(folder), *options]
    )


@pytest.mark.parametrize(
    ("method", "picture"),
    [("bayes", "posterior"), ("cost", "profile"), ("correlation", "map"), ("overlap", "map")],
)
def test_command_writes_its_results(tmp_path, capsys, method, picture):
    assert command(tmp_path, [4, 5], "--method", method, "--iterations", "300") == 0
    assert "Too few detections" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "source.csv"))[:5] == [
        "latitude",
        "longitude",
        "start",
        "end",
        "total",
    ]
    assert len(pd.read_csv(tmp_path / "map.csv")) == 6
    assert (tmp_path / f"{picture}.png").read_bytes().startswith(b"\x89PNG")


def test_command_reports_the_model_error(tmp_path, capsys):
    assert command(tmp_path, [4, 5], "--iterations", "300") == 0
    assert "relative error is inferred" in capsys.readouterr().out
    error = json.loads((tmp_path / "summary.json").read_text())["model_error"]
    assert error["lower"] < error["median"] < error["upper"]
    assert error["median"] == pytest.approx(pd.read_csv(tmp_path / "draws.csv")["model_error"].median(), 1e-3)


@pytest.mark.parametrize(("samples", "message"), [([4], "2 sensitivity fields"), ([0, 0], "one detection")])
def test_command_refuses_what_cannot_be_solved(tmp_path, capsys, samples, message):
    assert command(tmp_path, samples) == 2
    assert message in capsys.readouterr().err
