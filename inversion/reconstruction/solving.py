"""The one entry to the four methods."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from inversion.arrays import real_numbers
from inversion.errors import ProblemError
from inversion.progress import Progress
from inversion.reconstruction import defaults
from inversion.reconstruction.bayes import sample_posterior
from inversion.reconstruction.cautions import about_result, check_detections, check_pairing
from inversion.reconstruction.cost import fit_profiles
from inversion.reconstruction.observations import Observations
from inversion.reconstruction.quick import correlate, overlap
from inversion.reconstruction.result import Reconstruction
from inversion.reconstruction.sensitivities import Sensitivities

METHODS = ("bayes", "cost", "correlation", "overlap")
FEWEST_ITERATIONS = 100


def reconstruct(
    observations: Observations,
    sensitivities: Sensitivities,
    method: str = "bayes",
    *,
    domain: Sequence[float] | None = None,
    start: Any = None,
    end: Any = None,
    min_total: float | None = None,
    max_total: float | None = None,
    likelihood: str = "log",
    iterations: int | None = None,
    seed: int = 0,
    step: float | None = None,
    correlation: str = "spearman",
    progress: Progress | None = None,
) -> Reconstruction:
    """Find where, when and how much was released, from samples and their sensitivity fields.

    method                "bayes", "cost", "correlation" or "overlap"
    domain                south, north, west, east [degrees]; by default all of the fields
    start, end            the period in which the release lies (UTC); by default all of the fields
    min_total, max_total  bounds on the total ("bayes") or on each bin's amount ("cost")
    likelihood            "log" or "linear" ("bayes")
    iterations, seed      of the sampler; by default 20,000, doubled up to three times until it converges
    step                  the length [s] of the profile's bins ("cost")
    correlation           "spearman" or "pearson"
    progress              called with (done, total)
    """
    _check_choice("method", method, METHODS)
    _check_choice("likelihood", likelihood, ("log", "linear"))
    _check_choice("correlation", correlation, ("spearman", "pearson"))
    _check_count("seed", seed, 0)
    if iterations is not None:
        _check_count("iterations", iterations, FEWEST_ITERATIONS)
    warnings = check_pairing(observations, sensitivities)
    if method == "bayes":
        sensitivities = sensitivities.with_positions()  # before the domain cuts the stations off
    fields = _narrowed(sensitivities, domain, start, end)
    typical = defaults.typical_sensitivities(fields)
    warnings += check_detections(observations, typical > 0)
    report = progress or (lambda done, total: None)
    if method == "overlap":
        found = overlap(observations, fields)
    elif method == "correlation":
        found = correlate(observations, fields, correlation, report)
    else:
        total_range = defaults.total_range(observations, typical, min_total, max_total)
        if method == "cost":
            fields = fields.rebinned(defaults.profile_edges(fields.edges, len(observations), step))
            found = fit_profiles(observations, fields, total_range, report)
        else:
            found = sample_posterior(
                observations,
                fields,
                total_range,
                form=likelihood,
                iterations=iterations,
                seed=seed,
                progress=report,
            )
    return replace(
        found,
        assumed=(*observations.assumed, *fields.assumed, *found.assumed),
        warnings=(*observations.warnings, *fields.warnings, *warnings, *about_result(found, observations)),
    )


def _narrowed(fields: Sensitivities, domain: Sequence[float] | None, start: Any, end: Any) -> Sensitivities:
    if domain is not None:
        box = real_numbers("domain", domain)
        if box.shape != (4,) or not np.isfinite(box).all():
            raise ProblemError(f"domain is {domain}: give four numbers, south, north, west and east.")
        fields = fields.within(*box)
    return fields.rebinned(defaults.period_edges(fields.edges, start, end))


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise ProblemError(f"{name} is {value!r}: use one of {', '.join(choices)}.")


def _check_count(name: str, value: int, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise ProblemError(f"{name} is {value!r}: give a whole number, {least} or more.")
