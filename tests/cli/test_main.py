import inspect
import subprocess
import sys

import pytest

import plume
from inversion import ProblemError
from plume.api.batch import FUNCTIONS
from plume.cli.commands import COMMANDS
from plume.cli.main import main


def python(*arguments, **keywords):
    return subprocess.run([sys.executable, *arguments], text=True, check=False, **keywords)


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from plume.cli.main import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    )
    run = python("-c", code, capture_output=True)
    assert run.stdout.index("example") < run.stdout.index("  forward") < run.stdout.index("  batch")
    assert not {"numpy", "pandas", "numba", "scipy", "matplotlib", "pvlib", "dask"} & set(run.stderr.split())


def test_version():
    assert python("-m", "plume", "--version", capture_output=True).stdout == f"plume {plume.__version__}\n"


def test_every_export_loads():
    assert [name for name in plume.__all__ if not hasattr(plume, name)] == []
    assert not hasattr(plume, "inverse")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_commands_options_are_its_functions_keywords(name):
    """A batch hands the one to the other."""
    options = inspect.signature(COMMANDS[name]).parameters
    keywords = inspect.signature(getattr(plume, FUNCTIONS[name])).parameters
    for option in options.keys() - {"case", "out", "no_report", "exit_on_alert"}:
        assert options[option].default == keywords[option].default


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (plume.InputError("[red]x\x1b[2J"), 2, "Error: [red]x\\x1b[2J\n"),
        (ProblemError("no rows"), 2, "Error: no rows\n"),
        (PermissionError(13, "Permission denied", "a.csv"), 2, "Error: a.csv: Permission denied.\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_failures_become_one_message(error, status, message, monkeypatch, capsys):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("plume.api.check.check", fail)
    assert main(["check", "site"]) == status
    assert capsys.readouterr().err.lstrip("\n") == message


def test_a_fault_of_ours_is_not_blamed_on_the_input(monkeypatch):
    monkeypatch.setattr("plume.api.check.check", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main(["check", "site"])


def test_a_closed_pipe_is_quiet():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "plume", "--version"], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
