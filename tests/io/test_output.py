import json

import numpy as np
import pandas as pd
import pytest

from plume.errors import InputError
from plume.io.case_file import TableSection
from plume.io.cells import clean_text
from plume.io.output import write_results
from plume.io.tables import read_file


def test_formulas_are_inert_and_read_back(tmp_path):
    names = ["=1+1", "@cmd", "-x, y", "'=kept", "NA"]
    table = pd.DataFrame({"name": names, "+rate [kg/h]": [-1.5, np.nan, 0, 1e-20, 3]})
    (path,) = write_results(tmp_path, {"t.csv": iter([table[:2], table[2:]])})
    assert path.read_text().splitlines()[:3] == ["name,'+rate [kg/h]", "'=1+1,-1.5", "'@cmd,"]
    found = read_file(path, TableSection()).frame.reset_index(drop=True)
    pd.testing.assert_frame_equal(found.assign(name=found["name"].map(clean_text)), table, check_dtype=False)


def test_times_carry_their_offset_and_json_is_strict(tmp_path):
    times = pd.date_range("2024-11-03T07:30Z", periods=2, freq="h").tz_convert("America/Denver")
    table, summary = write_results(
        tmp_path, {"t.csv": pd.DataFrame({"time": times}), "s.json": {"a": np.array([np.nan, 1])}}
    )
    assert table.read_text().split() == ["time", "2024-11-03T01:30:00-06:00", "2024-11-03T01:30:00-07:00"]
    assert json.loads(summary.read_text()) == {"a": [None, 1]}


def test_a_failure_leaves_earlier_results_whole(tmp_path):
    def blocks():
        yield pd.DataFrame({"a": [1]})
        raise RuntimeError

    write_results(tmp_path, {"a.txt": "old"})
    with pytest.raises(RuntimeError):
        write_results(tmp_path, {"a.txt": "new", "b.csv": blocks()})
    with pytest.raises(InputError):  # the second move fails, after the first was made
        write_results(tmp_path, {"a.txt": "new", "a.txt/b": ""})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.txt": "old"}


def test_never_over_an_input(tmp_path):
    (source,) = write_results(tmp_path / "in", {"a.csv": "data"})
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(InputError, match="is an input"):
        write_results(tmp_path / "link", {"a.csv": "result"}, [source])
    with pytest.raises(InputError, match="cannot be written"):
        write_results(source, {"b.csv": "result"})
