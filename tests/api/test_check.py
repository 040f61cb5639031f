import subprocess
import sys

import plume
from plume.cli.main import main

READINGS = (
    "time,sensor,concentration [ppb]\n"
    "2024-06-01T00:00Z,East,2000\n2024-06-01T01:00Z,East,2600\n2024-06-01T02:00Z,East,2100\n"
    "2024-06-01T02:00Z,Far,2050\n"
)


def test_coverage_counts_readings_with_a_usable_wind(write_case):
    result = plume.check(write_case(observations=READINGS))
    assert result.coverage[["readings", "usable"]].to_numpy().tolist() == [[3, 2], [1, 0]]
    assert result.coverage["median [ppb]"].round().tolist() == [2100, 2050]
    assert "no observation with a usable wind: Far" in str(result)


def test_a_mistake_under_inversion_is_found_before_invert_is_run(write_case):
    settings = '[site]\nroughness_length = 0.05\n[inversion]\nbackground = "smoth"'
    warnings = plume.check(write_case(settings=settings)).summary["warnings"]
    assert any("'smoth'" in each and "smooth" in each for each in warnings)


def test_the_window_and_sensors_narrow_it(write_case):
    result = plume.check(write_case(observations=READINGS), start="2024-06-01T01:00Z", sensors="East")
    assert result.coverage[["sensor", "readings", "usable"]].to_numpy().tolist() == [["East", 2, 1]]


def test_the_command_writes_nothing_and_keeps_names_as_text(write_case, tmp_path, monkeypatch, capsys):
    folder = write_case(sources="name,x [m],y [m],height [m],colour\n[bold]Tank[/],0,0,2,red\n")
    monkeypatch.chdir(tmp_path)
    assert main(["check", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert "[bold]Tank[/]" in printed and "colour" in printed
    assert list(tmp_path.iterdir()) == [folder]


def test_the_schemes_assumptions_are_listed_and_no_kernel_is_loaded(write_case):
    folder = write_case(settings="[site]\nroughness_length = 0.05\n[weather]\nwind_height = 2")
    script = "import sys, plume; print(plume.check(sys.argv[1])); assert 'numba' not in sys.modules"
    run = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True, check=True)
    assert "no initial size" in run.stdout
