"""How much did each source emit, if its rate was constant over a window?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inversion import solve
from inversion.estimator.estimate import estimate
from inversion.estimator.fitting import fit_record
from inversion.options import Options
from inversion.solution import Sum
from plume.case import Case, Floats, Notes
from plume.errors import InputError
from plume.workflows.aligning import Alignment, align_wind
from plume.workflows.answers import Fitted, Inversion, as_rate, beside_readings
from plume.workflows.inversion_errors import input_errors
from plume.workflows.inversion_settings import InversionSettings, background_kind, inversion_settings
from plume.workflows.posing import Posed, per_row, pose
from plume.workflows.problem import Problem, build_problem, response_blocks, with_wind_turned
from plume.workflows.selection import Selection, window
from plume.workflows.weakness import fit_correlation, weaknesses, wind_spread

UNSEEN = Sum((), np.nan, np.nan, np.nan, "unseen")


@dataclass(frozen=True, eq=False)
class _Answer:
    """In kg/h. `background` is for the record's rows."""

    sources: Sequence[Sum]
    groups: Sequence[Sum]
    total: Sum
    background: Floats
    diagnostics: Mapping[str, Any]
    notes: Notes


def invert(
    case: Case, selection: Selection, *, solver: str | None = None, confidence: float = 0.9
) -> Inversion:
    if not case.sources:
        raise InputError(
            "invert needs sources. Add sources.csv, or search for them with plume locate or plume map."
        )
    names = [source.name for source in case.sources]
    settings = inversion_settings(case.settings.get("inversion"), names, solver)
    learned = settings.options.plain and settings.options.solver != "svd"
    problem, posed = build_problem(case, selection, gauges=learned), None
    if problem.inside.any():
        problem, posed, alignment = _pose_aligned(problem, settings)
        with input_errors(names):
            answer = (_estimate if learned else _solve)(problem, posed, alignment, settings, confidence)
    else:
        warning = (
            "Every reading in the window fell in a calm or a gap in the wind. Choose a window with wind."
        )
        answer = _Answer([UNSEEN] * len(names), (), UNSEEN, np.empty(0), {}, Notes(warnings=(warning,)))

    rows = [*zip(names, answer.sources, strict=True)]
    rows += [(" + ".join(names[column] for column in group.columns), group) for group in answer.groups]
    rates = tuple(as_rate(name, each) for name, each in [*rows, ("total", answer.total)])
    left_out = tuple(rate.name for rate in rates[: len(names)] if rate.status == "unseen")
    fitted = _fitted(problem, posed, answer)
    return Inversion(
        *window(case, selection), rates, left_out, fitted, answer.diagnostics, problem.notes + answer.notes
    )


def _pose_aligned(problem: Problem, settings: InversionSettings) -> tuple[Problem, Posed, Alignment]:
    """Pose the problem for the case's sources, with the wind turned to match the plumes if allowed."""
    case = problem.case
    posed = pose(problem, case.sources)
    if case.model.scheme != "field" or not case.model.align_wind or not posed.hits.any():
        return problem, posed, Alignment()
    first = fit_record(posed.record, background_kind(settings), Options(), posed.hits > 0)
    alignment = align_wind(problem, posed, first)
    if not alignment.angle:
        return problem, posed, alignment
    angle, spread = np.degrees([alignment.angle, alignment.spread])
    sentence = (
        f"The wind's direction was turned by {angle:+.0f}° (±{max(spread, 1):.0f}°), where the plumes line "
        "up best. Set align_wind = false under [model] to use it as logged."
    )
    notes = problem.notes + Notes(assumed=(sentence,))
    problem = replace(with_wind_turned(problem, alignment.angle), notes=notes)
    return problem, pose(problem, case.sources), alignment


def _estimate(
    problem: Problem, posed: Posed, alignment: Alignment, settings: InversionSettings, confidence: float
) -> _Answer:
    case = problem.case
    names = [source.name for source in case.sources]
    biases = (settings.bias, alignment.rate_error)
    found = estimate(
        posed.record, posed.hits > 0, background_kind(settings), settings.options, confidence, *biases
    )
    floors = zip(
        (case.sensors[index] for index in posed.sensors), found.fit.noise.floor.tolist(), strict=True
    )
    diagnostics = {
        "solver": settings.options.solver,
        "background": settings.background,
        "systematic_error": settings.bias,
        "wind_turned_degrees": float(np.degrees(alignment.angle)),
        "wind_spread_degrees": wind_spread(problem),
        "plume_hits": dict(zip(names, posed.hits.tolist(), strict=True)),
        "sensors_reached": found.sensors_reached,
        "correlation": fit_correlation(posed, found),
        "noise": {sensor.name: floor for sensor, floor in floors if not sensor.is_gauge},
        "noise_growth": found.fit.noise.growth,
        "spikes": int(np.sum(found.fit.trust[posed.record.inside] < 0.5)),
        "below_detection_limit": int(np.sum(posed.record.censored & posed.record.inside)),
        "readings_per_fitted_row": len(problem.rows) / len(posed.record.observed),
    }
    notes = Notes(warnings=tuple(weaknesses(problem, posed, found, names)))
    return _Answer(found.sources, found.groups, found.total, found.fit.background, diagnostics, notes)


def _solve(
    problem: Problem, posed: Posed, alignment: Alignment, settings: InversionSettings, confidence: float
) -> _Answer:
    """The user has chosen the cost, so nothing is learned: the general solver takes the window as it is."""
    record, kind = posed.record, background_kind(settings)
    stated = record.uncertainty[record.inside].all()
    found = solve(
        record.matrix * (posed.hits > 0),
        np.where(record.inside, record.observed, np.nan),
        uncertainty=np.where(record.inside, record.uncertainty, 1.0) if stated else None,
        background="per_sensor" if kind == "smooth" else kind,
        sensors=record.sensors,
        confidence=confidence,
        options=settings.options,
    )
    ends = zip(found.rates, found.lower, found.upper, found.status, strict=True)
    sources = [Sum((column,), *each) for column, each in enumerate(ends)]
    diagnostics = {
        "solver": found.options.solver,
        "rank": found.rank,
        "wind_turned_degrees": float(np.degrees(alignment.angle)),
    }
    sentence = (
        "These [inversion] options set the cost themselves, so the background is constant, and the intervals "
        "leave out correlated errors and the model's own bias."
    )
    notes = Notes(assumed=found.assumed, warnings=(sentence, *found.warnings))
    return _Answer(sources, found.groups, found.total, found.background, diagnostics, notes)


def _fitted(problem: Problem, posed: Posed | None, answer: _Answer) -> Fitted:
    observations, shown = problem.observations, problem.shown
    used = np.zeros(len(observations), bool)
    used[problem.rows] = True
    used = used[shown]
    modelled, background = np.full(len(shown), np.nan), np.full(len(shown), np.nan)
    if posed is not None:
        emitting = [
            (source, each.rate)
            for source, each in zip(problem.case.sources, answer.sources, strict=True)
            if abs(each.rate) > 0
        ]
        rows, enhancement = shown[used], np.zeros(used.sum())
        for block, matrix in response_blocks(problem, [source for source, _ in emitting], rows):
            enhancement[block] = matrix @ np.array([rate for _, rate in emitting])
        background = per_row(problem, posed, answer.background, shown) * observations.unit.scale
        modelled[used] = background[used] + enhancement * observations.unit.scale
    return beside_readings(problem, modelled, background, used)
