"""How much did each source emit, on average over a window?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inversion import solve
from inversion.hyperparameters import Hyperparameters
from inversion.least_squares.intervals import Sum
from inversion.posterior import UNSEEN
from inversion.priors.constant import Constant, constrains
from inversion.priors.piecewise import Piecewise
from plume.analysis.diagnostics import misread_wind
from plume.analysis.fitting import (
    CONTEXT_ROWS,
    NO_WIND,
    analyse,
    describe,
    fit_warnings,
    learn,
    timed,
    wind_bias_notes,
    with_rise,
)
from plume.analysis.problem import Inversion, Problem, as_rate, build_problem, fitted_readings
from plume.analysis.selection import Selection, window
from plume.analysis.settings import InversionSettings, background_kind, case_settings, input_errors
from plume.analysis.unlisted import unlisted_findings, with_unlisted
from plume.case import Case, Floats, Notes
from plume.errors import InputError

UNRELIABLE = Sum((), np.nan, np.nan, np.nan, "unreliable")


@dataclass(frozen=True, eq=False)
class _Answer:
    """In kg/h. `background` and `modelled` are for the problem's `shown` rows, in the observations' unit."""

    sources: Sequence[Sum]
    groups: Sequence[Sum]
    total: Sum
    background: Floats
    modelled: Floats
    diagnostics: Mapping[str, Any]
    notes: Notes
    cause: str | None = None


def invert(
    case: Case,
    selection: Selection,
    *,
    solver: str | None = None,
    confidence: float = 0.9,
    hyperparameters: Hyperparameters | None = None,
) -> Inversion:
    """Each source's mean rate over the window, the sums of those that are ambiguous, and the total.

    The prior is piecewise constant, or constant where the readings cannot time a change or the user has given
    bounds or a first guess.

    Parameters
    ----------
    case, selection
        The case must have sources and observations.
    solver
        In place of that in [inversion]. "svd" hands the window to the general solver.
    confidence
        The intervals' probability, between 0 and 1.
    hyperparameters
        None for the defaults.

    Returns
    -------
    Inversion
        Rates [kg/s], with the total last. If they are unreliable, it has the cause and no numbers.

    References
    ----------
    .. [1] docs/estimation.md, equation 1.
    """
    if not case.sources:
        raise InputError(
            "invert needs sources. Add sources.csv, or search for them with plume locate or plume map."
        )
    names = [source.name for source in case.sources]
    settings = case_settings(case, solver, hyperparameters)
    learned = settings.options.plain and settings.options.solver != "svd"
    problem = build_problem(case, selection, gauges=learned, context=CONTEXT_ROWS)
    if problem.inside.any():
        with input_errors(names):
            answer = (_estimate if learned else _solve)(problem, selection, settings, confidence)
    else:
        nothing = np.full(len(problem.shown), np.nan)
        answer = _Answer([UNSEEN] * len(names), (), UNSEEN, nothing, nothing, {}, Notes(warnings=(NO_WIND,)))

    rows = [*zip(names, answer.sources, strict=True)]
    notes, misread = problem.notes + answer.notes, misread_wind(case)
    if cause := misread or answer.cause:
        # With the wind misread, even that no sensor was downwind is in doubt.
        rows = [
            (name, each if each.status == "unseen" and not misread else UNRELIABLE) for name, each in rows
        ]
        rows, notes = [*rows, ("total", UNRELIABLE)], problem.notes + Notes(warnings=(cause,))
    else:
        rows += [(" + ".join(names[column] for column in group.columns), group) for group in answer.groups]
        rows.append(("total", answer.total))
    rates = tuple(as_rate(name, each) for name, each in rows)
    left_out = tuple(rate.name for rate in rates[: len(names)] if rate.status == "unseen")
    fit = fitted_readings(problem, answer.background, answer.modelled)
    return Inversion(*window(case, selection), rates, left_out, fit, answer.diagnostics, notes, cause)


def _estimate(
    problem: Problem, selection: Selection, settings: InversionSettings, confidence: float
) -> _Answer:
    prior = (Piecewise if timed(problem) and not constrains(settings.options) else Constant)(settings.options)
    analysis = analyse(problem, selection, problem.case.sources, prior, settings)
    analysis, rise = with_rise(with_unlisted(analysis, selection, prior, settings), confidence)
    sources, groups, total = analysis.posterior.summary(confidence)
    (cause, unlisted), (diagnostics, notes) = unlisted_findings(analysis), describe(analysis, settings)
    notes += Notes(warnings=(*unlisted, *rise, *fit_warnings(analysis, sources, groups, total)))
    fit = (analysis.background(), analysis.enhancement())
    return _Answer(sources, groups, total, *fit, diagnostics, notes, cause)


def _solve(problem: Problem, selection: Selection, settings: InversionSettings, confidence: float) -> _Answer:
    """The user has chosen the cost, so only θ is learned: the general solver takes the window as it is."""
    operator, site = learn(problem, problem.case.sources, settings)
    rows, kind, data = operator.rows, background_kind(settings), site.data
    seen = operator.exposed(site.matrix)[rows.inside].any(axis=0)
    stated = data.uncertainty[rows.inside].all()
    found = solve(
        site.matrix[rows.inside] * seen,
        data.observed[rows.inside],
        uncertainty=data.uncertainty[rows.inside] if stated else None,
        background="per_sensor" if kind == "smooth" else kind,
        sensors=data.sensor[rows.inside],
        confidence=confidence,
        options=settings.options,
    )
    ends = zip(found.rates, found.lower, found.upper, found.status, strict=True)
    sources = [Sum((column,), *each) for column, each in enumerate(ends)]
    diagnostics = {
        "solver": found.options.solver,
        "rank": found.rank,
        "wind_turned_degrees": float(np.degrees(site.parameters.bias)),
    }
    sentence = (
        "These [inversion] options set the cost themselves, so the background is constant, and the intervals "
        "leave out correlated errors and the model's own bias."
    )
    notes = Notes(assumed=found.assumed, warnings=(sentence, *found.warnings)) + wind_bias_notes(
        [site.parameters]
    )
    background, enhancement = np.zeros((2, len(data)))
    background[rows.inside], enhancement[rows.inside] = found.background, found.modelled - found.background
    fit = (rows.at(background, problem.shown, rows.inside), rows.shown(enhancement))
    return _Answer(sources, found.groups, found.total, *fit, diagnostics, notes)
