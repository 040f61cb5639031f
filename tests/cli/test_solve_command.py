import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import plume
from plume.cli.main import main

MATRIX = np.array([[1.0, 0], [0, 1], [1, 1], [2, 1], [0, 0]])
OBSERVED = MATRIX @ [2, 3]
ROWS = "".join(f"{a},{b},{c}\n" for (a, b), c in zip(MATRIX, OBSERVED, strict=True))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rates(*arguments, **options):
    return plume.solve(*arguments, **options).rates.set_index("source")["rate"].to_dict()


def test_the_command_writes_its_results(capsys):
    Path("m.csv").write_text(
        "sensor,observed [ppm],=A1,$\\bad{$,Far,note\n"
        "n,4,1,0,0,a\nn,5,0,1,0,b\nn,7,1,1,0,c\ns,10,2,1,0,d\ns,3,0,0,0,e\ns,,1,1,0,f\n"
    )
    assert (
        main(["solve", "m.csv", "--background", "per_sensor", "--rate-unit", "g/s", "--upper", "9,9,inf"])
        == 0
    )
    found = pd.read_csv("results/rates.csv")
    assert found["source"].tolist() == ["'=A1", "$\\bad{$", "Far", "total"]
    assert found["rate [g/s]"].tolist() == pytest.approx([2, 3, np.nan, 5], nan_ok=True)
    assert found["status"].tolist() == ["detected", "detected", "unseen", "detected"]
    fit = pd.read_csv("results/fit.csv")
    assert fit["background [ppm]"].tolist() == pytest.approx([2, 2, 2, 3, 3, 3])
    assert fit["used"].tolist() == [True] * 5 + [False]
    summary = json.loads(Path("results/summary.json").read_text())
    assert (summary["rank"], summary["total_leaves_out"], summary["dropped"][0]["count"]) == (2, ["Far"], 1)
    assert Path("results/rates.png").read_bytes().startswith(b"\x89PNG")
    assert "'note'" in capsys.readouterr().out


@pytest.mark.parametrize("solver", ["least-squares", "lbfgsb", "svd"])
@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("A,B,observed\n", ["A", "B"]),
        ("A [s/m3],Tank (north),C\n", ["A", "Tank (north)"]),
        ("Run 7\n\nA,B,observed\n", ["A", "B"]),
        ("# A,B,observed\n", ["A", "B"]),
        ("", ["source_1", "source_2"]),
        ("43637.75,43638.0\n", ["43637.75", "43638.0"]),
        ("43637.75,43638.0,43638.25\n", ["43637.75", "43638.0"]),
        ("43637.75,43638.0,Obs\n", ["43637.75", "43638.0"]),
    ],
)
def test_each_kind_of_header(header, names, solver):
    Path("m.csv").write_text(header + ROWS)
    assert rates("m.csv", solver=solver) == pytest.approx({names[0]: 2, names[1]: 3, "total": 5})


def test_arrays_tables_and_archives():
    np.savez("dense.npz", P=MATRIX, C=OBSERVED + 1, background=1, names=["A", "B"])
    assert rates("dense.npz") == pytest.approx({"A": 2, "B": 3, "total": 5})
    assert rates(pd.DataFrame(MATRIX, columns=["A", "B"]), OBSERVED)["B"] == pytest.approx(3)
    assert rates(sparse.csr_array(MATRIX), list(OBSERVED))["total"] == pytest.approx(5)
    np.savetxt("y.csv", OBSERVED)
    for kind in (sparse.csr_array, sparse.csc_matrix, sparse.coo_array):
        sparse.save_npz("sparse.npz", kind(MATRIX))
        assert rates("sparse.npz", "y.csv")["source_2"] == pytest.approx(3)
        np.savez("both.npz", **np.load("sparse.npz"), observed=OBSERVED)
        assert rates("both.npz")["source_2"] == pytest.approx(3)


def test_empty_rows_keep_a_matrix_and_its_observations_in_step():
    Path("m.csv").write_text("A,B\n1,0\nnan,nan\n0,1\n1,1\n")
    Path("y.csv").write_text("observed\n2\n99\n3\nnan\n")
    assert rates("m.csv", "y.csv") == pytest.approx({"A": 2, "B": 3, "total": 5})
    table = pd.DataFrame({"A": [1, np.nan, 2]})
    assert rates(table, pd.DataFrame({"observed": [2, 99, np.nan]}))["A"] == pytest.approx(2)


def test_a_settings_file_and_flags_that_override_it():
    Path("m.csv").write_text("A,B,observed\n" + ROWS)
    Path("s.toml").write_text('[inversion]\nsolver = "svd"\nlower = { A = 2.5 }\n')
    assert main(["solve", "m.csv", "--settings", "s.toml", "--solver", "lbfgsb", "--grid", "2,1"]) == 0
    assert pd.read_csv("results/rates.csv")["rate"][0] == pytest.approx(2.5)


def test_look_alikes_get_a_row_for_their_sum():
    table = pd.DataFrame({"A": MATRIX[:, 0], "B": MATRIX[:, 0], "C": MATRIX[:, 1], "observed": OBSERVED})
    assert rates(table)["A + B"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", "", "empty"),
        ("A,observed\n", "", "holds no matrix"),
        ("A,observed\n1,2\nx,3\n", "", "row 3: 'A' is 'x'"),
        ("A,A,observed\n1,2,3\n", "", "'A' is taken"),
        ("A,observed [ppm],uncertainty [ppb]\n1,2,3\n", "", "units"),
        ("A,observed\n1,2\n", "--background per_sensor", "sensor column"),
        ("A,observed\n1,2\n", "--background smooth", "plume invert"),
        ("A,observed\n1,2\n", "--lower 3 --upper 2", "Source 'A'"),
        ("A,observed\n1,2\n", "--solver magic", "magic"),
        ("A,observed\n1,2\n", "--confidence 90", "0.9"),
        ("PK\x03\x04 cut short", "", "not a .npz"),
    ],
)
def test_bad_input_exits_with_one_message(capsys, text, flags, message):
    Path("m").write_text(text)
    assert main(["solve", "m", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "arrays",
    [
        {"matrix": np.array([[print]]), "observed": [1]},
        {"matrix": MATRIX, "observed": [1, 2]},
        {"matrix": MATRIX},
        {"matrix": MATRIX * 1j, "observed": OBSERVED},
        {"data": [1.0], "indices": [10**9], "indptr": [0, 1], "shape": [1, 1], "observed": [1]},
        {"data": [1.0], "indices": [0], "indptr": [0, 1], "shape": [1, 10**12], "observed": [1]},
    ],
)
def test_bad_archives_are_refused(arrays):
    np.savez("m.npz", **arrays)
    with pytest.raises(plume.InputError, match=r"m\.npz"):
        plume.solve("m.npz")
