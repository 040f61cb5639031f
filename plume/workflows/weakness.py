"""Plain words for when an answer is weak, and for what would make it stronger."""

from collections.abc import Iterator, Sequence

import numpy as np

from inversion.estimator.estimate import Estimate
from plume.case import Floats
from plume.workflows.posing import Posed
from plume.workflows.problem import Problem, intervals_used

FEW_HITS = 20
NARROW_WIND = 10.0  # degrees, as a standard deviation
POOR_CORRELATION = 0.5
LIGHT_WIND = 1.0  # m/s
MANY_SPIKES = 0.05


def wind_spread(problem: Problem) -> float:
    """The circular standard deviation [degrees] of the wind's direction over the readings in the window."""
    intervals = intervals_used(problem)
    steadiness = np.abs(np.mean(np.exp(1j * problem.transport.layer.values["wind_direction"][intervals])))
    return float(np.degrees(np.sqrt(-2.0 * np.log(np.clip(steadiness, 1e-9, 1.0)))))


def fit_correlation(posed: Posed, estimate: Estimate) -> float | None:
    """Between the square roots of the modelled and observed enhancements, so that no one peak decides it."""
    fit, inside = estimate.fit, posed.record.inside
    pair = np.sqrt(np.maximum([fit.enhancement[inside], (fit.enhancement + fit.residual)[inside]], 0.0))
    return float(np.corrcoef(pair)[0, 1]) if np.ptp(pair, axis=1).all() else None


def weaknesses(problem: Problem, posed: Posed, estimate: Estimate, names: Sequence[str]) -> Iterator[str]:
    yield from _coverage(problem, posed, estimate, names)
    yield from _agreement(problem, posed, estimate)


def _coverage(problem: Problem, posed: Posed, estimate: Estimate, names: Sequence[str]) -> Iterator[str]:
    for name, source, hits in zip(names, estimate.sources, posed.hits, strict=True):
        if source.status == "detected" and hits < FEW_HITS:
            yield (
                f"The rate of {name} rests on few plume hits ({hits}). A longer window, or a sensor more "
                "often downwind of it, would firm it up."
            )
    for group in estimate.groups:
        yield (
            f"{' and '.join(names[column] for column in group.columns)} cannot be told apart, so use their "
            "sum. Other wind directions, or a sensor between them, would separate them."
        )
    moving = any(problem.case.sensors[index].moving for index in posed.sensors)
    if not moving and (spread := wind_spread(problem)) < NARROW_WIND:
        yield (
            f"The wind kept to a narrow range of directions (±{spread:.0f}°), so a sensor's offset and a "
            "source look alike. Other winds, or readings from before the release, would help."
        )


def _agreement(problem: Problem, posed: Posed, estimate: Estimate) -> Iterator[str]:
    fit, inside = estimate.fit, posed.record.inside
    detected = estimate.total.status == "detected"
    correlation = fit_correlation(posed, estimate)
    if detected and correlation is not None and correlation < POOR_CORRELATION:
        yield (
            f"The fit is poor: modelled and observed enhancements correlate at {correlation:.2f}. Check the "
            "positions, the wind vane and the clocks, and whether a source is missing or a rate changed."
        )
    if (share := np.mean(fit.trust[inside] < 0.5)) > MANY_SPIKES:
        yield (
            f"{share:.0%} of the readings lie far from anything the listed sources explain, and were set "
            "aside as spikes. Look for a missing source with plume locate, or for a faulty sensor."
        )
    if detected and _light_share(problem, posed, fit.enhancement) > 0.5:
        yield (
            f"Most of the signal came in wind under {LIGHT_WIND:g} m/s, where the model is least sure. "
            "A window with more wind would be more reliable."
        )
    if not fit.converged:
        yield "The fit did not settle, so the rates are rough. A longer window or fewer sources would help."


def _light_share(problem: Problem, posed: Posed, enhancement: Floats) -> float:
    speed = problem.transport.layer.values["wind_speed"][problem.observations.interval[problem.rows]]
    signal = np.abs(enhancement[posed.merged])
    return float(signal[speed < LIGHT_WIND].sum() / signal.sum())
