from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from inversion import ProblemError, score
from inversion.hysplit import c2array, lbfgsb, tcsolve
from validation.hysplit import recover_release
from validation.hysplit_release import cdump, datem

START = datetime(2019, 6, 21, 18)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hour(count):
    return START + timedelta(hours=count)


def sampled(samples, hours=(0, 3, 6), west=10.0, step=1.0, **settings):
    """Two periods on a 2 × 3 grid, the second ten times the first, in deposition and in air."""
    values = (
        np.array([[1.0, 2, 3], [4, 5, 6]]) * np.array([1, 10])[:, None, None, None, None] * np.ones((2, 1, 1))
    )
    periods = [(hour(hours[at]), hour(hours[at + 1])) for at in range(2)]
    Path("run").write_bytes(cdump(START, periods, values, (1.0, step, 50.0, west), levels=(0, 100)))
    Path("INFILE").write_text("run\n")
    Path("measured.txt").write_text(datem(samples))
    return c2array(**{"level": 2} | settings)


def test_air_is_averaged_and_deposition_summed():
    samples = [(hour(2), 300, 50, 10, 1), (hour(-3), 600, 50, 10, 1)]
    run = sampled(samples, factor=3)
    assert run.matrix[:, 0] == pytest.approx([1 + 2 * 10, 3 / 2])
    assert run.warnings == ()
    assert sampled(samples, level=1).matrix[:, 0] == pytest.approx([1 / 3 + 20 / 3, 1])
    assert float(Path("c2array.csv").read_text().split()[0]) == 43637.75


def test_nearest_and_bilinear():
    samples = [(START, 300, 50.25, 11.6, 1), (START, 300, 51.4, 9.6, 1)]
    assert sampled(samples).matrix[:, 0] == pytest.approx([3, 4])
    assert sampled(samples, bilinear=True).matrix[:, 0] == pytest.approx([2.6 + 0.75, 4])


def test_longitudes_wrap():
    assert sampled([(START, 300, 50, -179, 1)], west=179.0).matrix[0, 0] == 3
    assert sampled([(START, 300, 50, -60, 1)], west=0.0, step=120.0, bilinear=True).matrix[0, 0] == 2


def test_a_backward_run():
    run = sampled([(hour(-6), 300, 50, 10, 1), (hour(-3), 600, 50, 10, 1)], hours=(0, -3, -6))
    assert (run.matrix[:, 0].tolist(), run.warnings) == ([10, 0.5], ())


def test_decay_corrects_the_measurements_from_their_midpoints():
    run = sampled([(START, 600, 50, 10, 5)], half_life=1 / 8)
    assert (run.observed[0], run.matrix[0, 0]) == pytest.approx((10, 5.5))


def test_samples_off_the_grid_or_outside_the_run_are_kept_with_a_warning():
    run = sampled(
        [
            (START, 300, 50, 10, 1),
            (START, 300, 0, 0, 0),
            (hour(9), 300, 50, 10, 0),
            (hour(-9), 300, 50, 10, 0),
        ]
    )
    assert run.matrix[:, 0].tolist() == [1, 0, 0, 0]
    for words, line in (("off the grid", 4), ("outside the output", 5), ("before the first release", 6)):
        assert any(words in warning and f"lines {line})" in warning for warning in run.warnings)


def test_a_missing_level_lists_the_choices():
    with pytest.raises(ProblemError, match=r"run: has no level 3.*-z2 \(100 m\)"):
        sampled([(START, 300, 50, 10, 1)], level=3)


def test_an_input_is_never_overwritten():
    with pytest.raises(ProblemError, match="input"):
        sampled([(START, 300, 50, 10, 1)], output="measured.txt")


def test_a_varying_release_is_recovered_by_both_solvers():
    truth, runs = recover_release(seed=0)
    assert truth.max() / truth.min() == pytest.approx(1000)
    assert np.median(np.abs(runs["lbfgsb"].rates / truth - 1)) < 0.15
    assert score(truth, runs["lbfgsb"].rates).fac2 > 0.85
    assert "NOT" not in runs["lbfgsb"].summary
    for name in ("tcsolve", "lbfgsb"):
        assert runs[name].rates.sum() == pytest.approx(truth.sum(), rel=0.05)
        assert score(truth, runs[name].rates).correlation > 0.95
    assert any("smoothing pulls" in warning for warning in runs["lbfgsb, menu's smoothing"].warnings)


def test_tcsolve_reports_what_it_cannot_tell():
    Path("c2array.csv").write_text("1,2,3\n1,1,0,4\n2,2,0,8\n")
    run = tcsolve()
    assert np.loadtxt("source.txt") == pytest.approx(np.array([[1, 2], [2, 2], [3, 0]]))
    assert "rank 1 of 3" in run.summary
    assert len(run.warnings) == 2


def minimised(entries, name="PARAMETER_IN_000", suffix="000"):
    Path("c2array.csv").write_text("1,2,3\n1,0,0,10\n0,1,0,-2\n0,0,1,30\n")
    Path(name).write_text(
        f"&RUN_CONTRL\n ln_y = .FALSE., Smoother=F,\n/\n&UNCERTANTY Unc_o_f=0, Unc_o_a=1d0 /\n{entries}"
    )
    return lbfgsb(suffix)


WEAK = "&b Unc_b_a=1d9 /\n"


@pytest.mark.parametrize(
    ("entries", "rates"),
    [
        ("&b bckg_const=2, Unc_b_f=0.25, Unc_b_a=0.5/", [6, 0, 16]),
        ("&b bckg_const=2, Unc_b_f=0.25, Unc_b_a=0.5, X_Scaling=1d3/", [6, 0, 16]),
        ("&b bckg_const=-1, APRIORI='my guess', Unc_b_f=0, Unc_b_a=1/", [5, 0, 17]),
        ("&b bckg_const=1d17, Unc_b_f=1d3/", [10, -2, 30]),
        (WEAK + "&BOUNDS_ARR lbfgs_nbd=3*0/", [10, -2, 30]),
        (WEAK + "&BOUNDS_ARR lbfgs_nbd_c=1 Floor_x=0.5/", [10, 0.5, 30]),
        (WEAK + "&BOUNDS_ARR lbfgs_nbd=0,2,3 Ceiling_x=5/", [10, 1, 5]),
        (WEAK + "&c Smooth2D=T, x_smooth=1d9, Nx_ctrl=3, Ny_ctrl=1 /", [8 / 3, 38 / 3, 68 / 3]),
    ],
)
def test_parameters_set_the_cost(entries, rates):
    Path("my guess").write_text("43000 0\n43001, 2\n4\n")
    assert minimised(entries).rates == pytest.approx(rates, abs=1e-4)
    assert np.loadtxt("SOURCE_OUT_000")[:, 1] == pytest.approx(rates, abs=1e-4)
    assert pytest.approx(np.array([[1, 2, 3], [10, -2, 30], rates]), abs=1e-4) == np.loadtxt("CONC_OUT_000").T
    assert np.all(np.diff(np.loadtxt("Iterate_000", skiprows=1, ndmin=2)[:, 1]) <= 0)
    assert "Unc_o_a = 1.0\n" in Path("RPT_OUT_000").read_text()


def test_the_old_file_name_and_other_suffixes():
    assert minimised(WEAK, "Parameters_in.dat", None).rates == pytest.approx(
        np.loadtxt("SOURCE_OUT_000")[:, 1]
    )
    assert minimised("", "PARAMETER_IN_a7", "a7").rates == pytest.approx(np.loadtxt("SOURCE_OUT_a7")[:, 1])


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ("&b lbfgs_nbd_c=2/", "pins 3"),
        ("&b LN_Y=.true./", "Floor_y = 1"),
        ("&b X_Scaling=2/", "physical units"),
        ("&b Unc_b_g=2/", "not known"),
        ("&b Max_iterations=1/", "Raise Max_iterations"),
    ],
)
def test_likely_mistakes_get_a_warning(entries, words):
    assert any(words in warning for warning in minimised(entries).warnings)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("&b N_ctrl=4/", "N_ctrl is 4.*3 release"),
        ("&b N_obs=2/", "N_obs is 2.*3 rows"),
        ("&b Nx_ctrl=2, Ny_ctrl=2/", "2 × 2"),
        ("&b lbfgs_nbd=66*0/", "66 values"),
        ("&b lbfgs_nbd=9999999999*0/", "repeat count"),
        ("&b lbfgs_nbd(9999999999)=0/", "subscript"),
        ("&b lbfgs_nbd_c=4/", "bounds code"),
        ("&b UNC_Model=.true./", "UNC_Model"),
        ("&b Unc_b_f=-1/", "Unc_b_f is -1"),
        ("&b X_Scaling=0/", "X_Scaling is 0"),
        ("&b LN_X=3/", "logical"),
        ("&b c_smooth=high/", "a number"),
        ("&b N_ctrl=3", "namelist"),
        ("&b bckg_const=-1/", "in.dat"),
    ],
)
def test_bad_parameters_are_explained_and_nothing_is_written(entries, message):
    with pytest.raises(ProblemError, match=message):
        minimised(entries)
    assert not Path("SOURCE_OUT_000").exists()


def test_several_species_are_chosen_or_summed_and_never_passed_over_in_silence():
    values = np.array([2.0, 5.0]).reshape(1, 2, 1, 1, 1) * np.ones((2, 3))
    run = cdump(START, [(START, hour(3))], values, (1.0, 1.0, 50.0, 10.0), species=("FUME", "DUST"))
    Path("run").write_bytes(run)
    Path("INFILE").write_text("run\n")
    Path("measured.txt").write_text(datem([(START, 300, 50, 10, 1)]))
    runs = [c2array(species=species) for species in (None, 1, 2, 0)]
    assert [run.matrix[0, 0] for run in runs] == [2, 2, 5, 7]
    assert [["-p2 (DUST)" in each for each in run.warnings] for run in runs] == [[True], [], [], []]
