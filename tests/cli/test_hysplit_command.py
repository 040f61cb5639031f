from pathlib import Path

import numpy as np
import pytest

from plume.cli.main import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_captex_runs_through_all_three_programs(shared, capsys):
    folder = shared / "samples/hysplit"
    Path("runs").write_text(f"{folder / 'cdump_deposit'}\n")
    flags = ["-iruns", f"-m{folder / 'captex2.txt'}", "-p1", "-z2", "-c1.0E+12", "-h0.0", "-xn"]
    assert main(["hysplit", "c2array", *flags]) == 0
    out, err = capsys.readouterr()
    assert out.splitlines()[0].split(":")[1].split() == ["382", "1"]
    assert "outside the output" in err
    model, measured = np.loadtxt("c2array.csv", delimiter=",", skiprows=1).T
    assert measured.sum() == 181116

    assert main(["hysplit", "tcsolve", "-ic2array.csv", "-osource.txt", "-z0.0", "-p0"]) == 0
    # The release began on 25 September 1983 at 17:00.
    assert np.loadtxt("source.txt") == pytest.approx([30584 + 17 / 24, model @ measured / (model @ model)])

    Path("PARAMETER_IN_000").write_text("&DIMENSIONS N_ctrl=1 /\n&TCM_INPUTS N_obs=382 /\n")
    assert main(["hysplit", "lbfgsb", "000"]) == 0
    assert np.loadtxt("CONC_OUT_000")[:, 2] == pytest.approx(model * np.loadtxt("SOURCE_OUT_000")[1])


def test_tcsolve_takes_fortran_numbers_and_deletes_rows():
    Path("m.csv").write_text("1,2\n1,0.01,2\n0,1,3\n0.1,0,99\n1,1,5\n")
    assert main(["hysplit", "tcsolve", "-im.csv", "-oq.txt", "-z5.0D-2", "-p25"]) == 0
    assert np.loadtxt("q.txt")[:, 1] == pytest.approx([2, 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("c2array", "INFILE: there is no such file"),
        ("c2array -h-1", "half-life"),
        ("c2array -cmany", "not a number"),
        ("c2array -xq", "-xn"),
        ("tcsolve -p100", "-p is 100"),
        ("lbfgsb 007", "PARAMETER_IN_007"),
    ],
)
def test_bad_input_exits_with_one_message(capsys, arguments, message):
    assert main(["hysplit", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
