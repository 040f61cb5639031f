"""The `plume` command: gathers the subcommands, and turns failures into messages and exit statuses."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import plume
from plume.api import explain
from plume.cli.commands import BATCH_SETTINGS, COMMANDS
from plume.cli.other_models import hysplit, reconstruct, solve
from plume.cli.terminal import complain, show

BAD_INPUT = 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
INTERRUPTED = 130
PIPE_CLOSED = 141
COLLECT_AFTER = 2_000_000
"""New objects between hunts for cycles. Python's 700 spends much of a short run combing the libraries."""
REUSED_BYTES = 30_000_000


def _print_version(wanted: bool) -> None:
    if wanted:
        show(f"plume {plume.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """How much gas a site leaks, from where and when, from the sensors it already has.

    To begin, run `plume example DIR` and then `plume invert DIR`.
    """


def build_app() -> typer.Typer:
    """The application, with its commands in the order of a user's work."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        # Plain help is quicker to load, and keeps units in brackets.
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name, command in COMMANDS.items():
        app.command(name, context_settings=BATCH_SETTINGS if name == "batch" else None)(command)
    app.command()(solve)
    app.add_typer(hysplit, name="hysplit")
    app.command()(reconstruct)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line (by default the process's own), and return its exit status.

    Parameters
    ----------
    arguments
        The words after "plume". With None, the process is taken to be the command's alone, and its garbage
        collection and threads are tuned.

    Returns
    -------
    int
        0 on success, 2 for bad input, 3 for a new alert under --exit-on-alert, 130 after Ctrl-C, and 141 if
        the pipe was closed. An error that `explain` does not know is raised, with its traceback.
    """
    if arguments is None:
        _tune_process()
    try:
        status = _run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more as it exits, which would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        message = explain(error)
        if message is None:
            raise
        complain(f"Error: {message}")
        return BAD_INPUT
    return status


def _tune_process() -> None:
    """Settings for a process that is the command's alone. None of them changes a result."""
    gc.set_threshold(COLLECT_AFTER)
    atexit.register(gc.freeze)
    # OpenBLAS's idle threads would spin on the cores that the plume's kernels need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # Once it has freed a block of this size, glibc reuses smaller ones, and does not map each array anew.
    bytes(REUSED_BYTES)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        build_app()(args=arguments, prog_name="plume")
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0
