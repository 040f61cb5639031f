"""`plume met`."""

from typing import Annotated

import typer

import plume
from plume.cli.options import DEFAULT_OUT, CasePath, End, Out, Start
from plume.cli.terminal import finish


def command(
    case: CasePath,
    profiles: Annotated[
        bool, typer.Option("--profiles", help="Also write wind, turbulence and temperature against height.")
    ] = False,
    start: Start = None,
    end: End = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Derive the boundary layer from the weather."""
    finish(plume.boundary_layer(case, profiles=profiles, start=start, end=end), out)
