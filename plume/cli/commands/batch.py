"""`plume batch`."""

import inspect
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

import plume
from plume.cli.commands.monitor import NEW_ALERT, check_alert_options
from plume.cli.options import DEFAULT_OUT, Out
from plume.cli.terminal import show
from plume.errors import InputError
from plume.report.text import counted, plain

Cases = Annotated[list[Path], typer.Argument(metavar="CASE...", readable=False)]

# The options of the command that is being run pass through, to be parsed as that command's.
SETTINGS = {"context_settings": {"ignore_unknown_options": True}}


def command(
    name: Annotated[
        str, typer.Argument(metavar="COMMAND", help="A command that takes a case, such as invert.")
    ],
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="CASE... [ITS OPTIONS]", help="Cases or a folder of them, and the command's own options."
        ),
    ],
    out: Out = DEFAULT_OUT,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler to use, in place of a local one.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. By default, one for each core.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Also run the sites that are unchanged.")] = False,
) -> None:
    """Run a command over many cases, and combine the results.

    For example: plume batch invert sites/* --rate-unit g/s

    A site that fails is reported and the rest carry on; the exit status is then 2.
    """
    from plume.api.batch import command_name

    name = command_name(name)

    def run(cases: list[Path], no_report: bool = False, exit_on_alert: bool = False, **options: Any) -> None:
        check_alert_options(exit_on_alert, options.get("alert"))
        options |= {"scheduler": scheduler, "workers": workers, "force": force, "report": not no_report}
        result = plume.batch(name, cases, out, **options)
        show(
            f"{result}\n\nWrote {result.summary['table']}, sites.csv, summary.json and sites/ in {plain(out)}"
        )
        # One site's failure must not hide another's leak.
        if exit_on_alert and result.sites["new_alerts"].any():
            raise typer.Exit(NEW_ALERT)
        if failed := result.summary["sites"]["failed"]:
            raise InputError(f"{counted(failed, 'site')} failed. sites.csv says why.")

    _with_options_of(import_module(f"{__package__}.{name}").command, run)(
        args=arguments, prog_name=f"plume batch {name}"
    )


def _with_options_of(single: Callable[..., None], run: Any) -> typer.Typer:
    """A parser for `run` that takes many cases, and otherwise the options of the `single` command."""
    own = inspect.signature(single, eval_str=True).parameters
    parameters = [
        inspect.Parameter("cases", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=Cases),
        *(parameter for name, parameter in own.items() if name not in ("case", "out")),
    ]
    run.__signature__ = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command()(run)
    return app
