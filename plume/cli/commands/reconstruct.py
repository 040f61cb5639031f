"""`plume reconstruct`."""

from pathlib import Path
from typing import Annotated

import typer

import plume
from plume.cli.options import DEFAULT_OUT, Confidence, Out, option
from plume.cli.terminal import finish


def command(
    observations: Annotated[
        Path,
        typer.Argument(metavar="OBSERVATIONS", help="The samples, in FREAR's format. 0 is a non-detection."),
    ],
    srs_list: Annotated[
        Path,
        typer.Argument(
            metavar="SRS_LIST", help="A list of SRS files in the samples' order, or a NetCDF file."
        ),
    ],
    method: Annotated[str, option("NAME", "bayes, cost, correlation or overlap.")] = "bayes",
    domain: Annotated[str | None, option("S,N,W,E", "Search only this box, in degrees.")] = None,
    start: Annotated[
        str | None, option("TIME", "The earliest time of release. UTC without an offset.")
    ] = None,
    end: Annotated[str | None, option("TIME", "The latest time of release.")] = None,
    min_total: Annotated[float | None, option("AMOUNT", "The least total (for cost, in each bin).")] = None,
    max_total: Annotated[
        float | None, option("AMOUNT", "The greatest total (for cost, in each bin).")
    ] = None,
    half_life: Annotated[
        str | None, option("DURATION", "Add decay to SRS files that lack it: 8.02d.")
    ] = None,
    likelihood: Annotated[str, option("FORM", "For bayes: log or linear.")] = "log",
    iterations: Annotated[
        int | None, option("N", "For bayes. By default 20000, and more if it has not converged.")
    ] = None,
    seed: Annotated[int, option("N", "For bayes: the sampler's seed.")] = 0,
    step: Annotated[str | None, option("DURATION", "For cost: the profile's bins, such as 1d.")] = None,
    correlation: Annotated[str, option("NAME", "For correlation: spearman or pearson.")] = "spearman",
    confidence: Confidence = 0.9,
    out: Out = DEFAULT_OUT,
) -> None:
    """Find where, when and how much was released, from sensitivity fields."""
    result = plume.reconstruct(
        observations,
        srs_list,
        method=method,
        domain=domain,
        start=start,
        end=end,
        min_total=min_total,
        max_total=max_total,
        half_life=half_life,
        likelihood=likelihood,
        iterations=iterations,
        seed=seed,
        step=step,
        correlation=correlation,
        confidence=confidence,
    )
    finish(result, out)
