import json

import pytest

import plume


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_a_rerun_removes_what_it_no_longer_writes_and_nothing_else(write_case, tmp_path):
    case, out = write_case(), tmp_path / "out"
    plume.forward(case, grid="0,40,0,10,10").save(out, report=False)
    (out / "samples.csv").write_text("the user's own")
    plume.forward(case).save(out, report=False)
    assert names(out) == {"concentrations.csv", "samples.csv", "summary.json"}
    assert json.loads((out / "summary.json").read_text())["files"] == ["concentrations.csv", "summary.json"]


def test_another_commands_tables_stay(write_case, tmp_path):
    case, out = write_case(), tmp_path / "out"
    plume.forward(case).save(out, report=False)
    plume.boundary_layer(case).save(out)
    assert names(out) == {"concentrations.csv", "boundary_layer.csv", "summary.json"}


@pytest.mark.parametrize("listed", [["../kept.csv"], ["weather.csv"], "weather.csv", [3], None])
def test_an_edited_summary_costs_no_input_and_nothing_outside_the_folder(write_case, listed):
    case = write_case()
    (case.parent / "kept.csv").write_text("kept")
    (case / "summary.json").write_text(json.dumps({"command": "met", "options": {}, "files": listed}))
    plume.boundary_layer(case).save(case)
    assert (case.parent / "kept.csv").exists() and (case / "weather.csv").exists()
