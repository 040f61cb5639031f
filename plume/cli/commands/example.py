"""`plume example`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import plume
from plume.cli.terminal import show
from plume.report.text import plain


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for the case.")],
    kind: Annotated[
        str, typer.Option("--kind", metavar="KIND", help="well-pad, open-path or landfill.")
    ] = "well-pad",
) -> None:
    """Write a complete case to start from."""
    case = plume.example(folder, kind=kind)
    word = plain(shlex.quote(str(folder)))
    show(
        f"Wrote {', '.join(path.name for path in case.inputs)} in {plain(folder)}\n"
        "The observations are simulated. The true rates are in sources.csv.\n\n"
        f"Next:\n  plume check {word}\n  plume invert {word}"
    )
