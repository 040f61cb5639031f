"""Plain words for when an answer is weak, and for what would make it stronger."""

from collections.abc import Iterator, Sequence

from inversion.least_squares.intervals import Sum
from plume.analysis.fitting import Analysis, wind_spread

FEW_HITS = 20
NARROW_WIND = 10.0  # degrees, as a standard deviation
POOR_CORRELATION = 0.5
LIGHT_WIND = 1.0  # m/s
NO_WIND = "Every reading in the window fell in a calm or a gap in the wind. Choose a window with wind."


def weaknesses(
    analysis: Analysis, sources: Sequence[Sum], groups: Sequence[Sum], total: Sum
) -> Iterator[str]:
    """Warnings about the window's coverage, and about how well the model fits."""
    yield from _coverage(analysis, sources, groups)
    yield from _agreement(analysis, total)


def _coverage(analysis: Analysis, sources: Sequence[Sum], groups: Sequence[Sum]) -> Iterator[str]:
    posterior, problem = analysis.posterior, analysis.problem
    names = [source.name for source in analysis.operator.sources]
    exposed = analysis.operator.exposed(posterior.site.matrix)[posterior.rows]
    for name, source, hits in zip(names, sources, exposed.sum(axis=0), strict=True):
        if source.status == "detected" and hits < FEW_HITS:
            yield (
                f"The rate of {name} rests on few plume hits ({hits}). A longer window, or a sensor more "
                "often downwind of it, would firm it up."
            )
    if unsteady := [names[at] for at in posterior.unsteady()]:
        yield (
            f"{', '.join(unsteady)} started, stopped or changed within the window, and the rate is the mean "
            "over it. plume monitor gives the times."
        )
    for group in groups:
        yield (
            f"{' and '.join(names[column] for column in group.columns)} cannot be told apart, so use their "
            "sum. Other wind directions, or a sensor between them, would separate them."
        )
    moving = any(problem.case.sensors[index].moving for index in analysis.rows.sensors)
    if not moving and (spread := wind_spread(problem)) < NARROW_WIND:
        yield (
            f"The wind kept to a narrow range of directions (±{spread:.0f}°), so a sensor's offset and a "
            "source look alike. Other winds, or readings from before the release, would help."
        )


def _agreement(analysis: Analysis, total: Sum) -> Iterator[str]:
    posterior, problem, detected = analysis.posterior, analysis.problem, total.status == "detected"
    if detected and (correlation := posterior.correlation) is not None and correlation < POOR_CORRELATION:
        yield (
            f"The fit is poor: modelled and observed enhancements correlate at {correlation:.2f}. Check the "
            "positions, the wind vane and the clocks, and whether a source is missing."
        )
    rows = problem.rows[analysis.rows.last[posterior.rows]]
    speed = problem.transport.layer.values["wind_speed"][problem.observations.interval[rows]]
    if detected and posterior.modelled[speed < LIGHT_WIND].sum() > 0.5 * posterior.modelled.sum():
        yield (
            f"Most of the signal came in wind under {LIGHT_WIND:g} m/s, where the model is least sure. "
            "A window with more wind would be more reliable."
        )
