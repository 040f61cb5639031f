"""What `plume solve` reads: a matrix as a spreadsheet saves it, and its settings."""

import numpy as np
import pandas as pd
import pytest

import plume
from plume.errors import InputError
from plume.io.matrix import read_matrix

VALUES = np.array([[1.0, 0, 2], [0, 1, 3], [1, 1, 5], [2, 1, 7], [3, 0, 6]])
ROWS = "".join(f"{name},{a},{b},{c}\n" for name, (a, b, c) in zip("nnsse", VALUES, strict=True))


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "m.csv").write_text(text)
        return read_matrix(tmp_path / "m.csv", None, {})

    return run


def assert_whole(data):
    np.testing.assert_array_equal(np.column_stack([data.matrix, data.columns["observed"]]), VALUES)
    assert data.names == ("A", "B")


@pytest.mark.parametrize("label", ["sensor", "time", "id", "note", ""])
@pytest.mark.parametrize(
    "footer",
    ["Total,7,3,23\n", "\nGrand total:,7,3,23\n", "SUM,7,3,23\nAverage,1.4,0.6,4.6\n", ",Total,,23\n"],
)
def test_closing_totals_are_dropped_and_counted(read, label, footer):
    data = read(f"{label},A,B,observed\n{ROWS}{footer}")
    assert_whole(data)
    assert [item.count for item in data.notes.dropped] == [len(footer.strip().splitlines())]
    assert not data.notes.warnings


def test_a_total_in_a_data_frame():
    frame = pd.DataFrame([*VALUES, VALUES.sum(axis=0)], columns=["A", "B", "observed"])
    assert_whole(read_matrix(frame.assign(sensor=[*"nnsse", "Total"]), None, {}))


def test_a_sensor_may_be_called_max(read):
    assert_whole(read("sensor,A,B,observed\n" + ROWS.replace("n,", "Max,").replace("e,", "Max,")))


@pytest.mark.parametrize("label", ["", "Gesamt"])
def test_a_sum_with_no_label_that_we_know_draws_a_warning(read, label):
    (warning,) = read(f"sensor,A,B,observed\n{ROWS}{label},7,3,23\n").notes.warnings
    assert "row 7: this row is the sum of those above" in warning


def test_a_column_of_totals_is_not_a_source(read):
    with pytest.raises(InputError, match="'Total' is taken by the sum"):
        read("sensor,A,Total,observed\n" + ROWS)


def test_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    frame = pd.DataFrame([*VALUES, VALUES.sum(axis=0)], [*"nnsse", "Total"], ["A", "B", "observed"])
    frame.to_excel(tmp_path / "m.xlsx")
    assert_whole(read_matrix(tmp_path / "m.xlsx", None, {}))


@pytest.mark.parametrize(
    "top", ["Details,,Values,\nsensor,A,B,observed [ppm]\n", "sensor,A,B,observed\n,s/m3,s/m3,ppm\n"]
)
def test_a_row_of_groups_or_of_units(read, top):
    data = read(top + ROWS)
    assert_whole(data)
    assert data.unit == "ppm"


@pytest.mark.parametrize("form", ["{} s/m3", "<{}", "{} ppm"])
def test_numbers_with_units_are_not_taken_for_labels(read, form):
    with pytest.raises(InputError, match=r"row 2: 'A' is .*not a number"):
        read("A,B,observed\n" + "".join(f"{form.format(a)},{b},{c}\n" for a, b, c in VALUES))


@pytest.mark.parametrize("label", ["R{}", "#{}", "{}b", "3/{}/2024", "{} North"])
def test_labels_may_hold_digits(read, label):
    rows = "".join(f"{label.format(row + 1)},{a},{b},{c}\n" for row, (a, b, c) in enumerate(VALUES))
    assert_whole(read("run,A,B,observed\n" + rows))


def test_a_settings_file_of_a_newer_format_is_refused(tmp_path):
    (tmp_path / "new.toml").write_text("format_version = 2\n[inversion]\nnew_key = 1")
    with pytest.raises(InputError, match="Upgrade plume"):
        plume.solve(VALUES[:, :2], VALUES[:, 2], settings=tmp_path / "new.toml")
