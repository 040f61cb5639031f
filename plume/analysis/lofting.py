"""Large leaks of a light gas lift themselves, so that P depends on the rate.

A small, low plume and a large, lofted one can then give the same readings, and the interval must cover both.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from inversion.inference import transfer
from inversion.posterior import with_profile
from plume.analysis.exposure import source_distances
from plume.analysis.fitting import Analysis
from plume.analysis.operator import Operator, assemble
from plume.analysis.problem import KG_PER_HOUR
from plume.dispersion.rise import dense_gas_warnings, is_light, plume_rise

# Smaller leaks [kg/h] stay passive: `python -m validation.rise DATA` shows that rise moves them by a few
# percent.
LEAST_RATE = 15.0
# Briggs's final rise grows as the buoyancy to the power 0.6, and his formulas for it differ by a factor of
# two to three. So the rise is that of a rate whose log has this standard deviation about the true one's.
RISE_ERROR = 1.5
FACTORS = 2.0 ** np.arange(-2.0, 11.0)  # The rates tried are these multiples of the passive one.
MOST_ROWS = 3000
PASSING = 2.0  # The plume may be passing over if rise raises the upper limit by this factor.


def with_rise(analysis: Analysis, confidence: float) -> tuple[Analysis, list[str]]:
    """The analysis with each large leak's own rise allowed for, and warnings."""
    passive, lofted = analysis.posterior, set()
    posterior, problem = passive, analysis.problem
    for at, segment in enumerate(passive.mode.state if is_light(problem.transport) else ()):
        source, rows = analysis.operator.sources[segment.source], passive.mode.search.rows(*segment[1:])
        if (
            source.is_stack
            or passive.rates[at] < LEAST_RATE
            or not passive.significant[at]
            or not _rises(analysis, at)
        ):
            continue
        local = np.arange(rows.start, rows.stop)[:: -(-(rows.stop - rows.start) // MOST_ROWS)]
        chosen = analysis.rows.last[passive.rows[local]]
        part = assemble(replace(problem, rows=problem.rows[chosen], inside=problem.inside[chosen]))
        rates, constants = passive.rates[at] * FACTORS, analysis.operator.hyperparameters
        operator = Operator(
            part, [replace(source, buoyant_rate=rate * KG_PER_HOUR) for rate in rates], constants
        )
        posterior = with_profile(
            posterior, at, local, rates, transfer(operator, passive.site.parameters, constants), RISE_ERROR
        )
        alone = np.arange(len(passive.segments)) == at
        if posterior.interval(alone, confidence)[2] > PASSING * passive.interval(alone, confidence)[2]:
            lofted.add(source.name)
    warnings = [
        f"The plume of {name} rises, and may be passing over the sensors. A larger leak that rises further "
        "would give much the same readings, and the interval allows for that. Taller or more distant sensors "
        "would tell."
        for name in sorted(lofted)
    ]
    return replace(analysis, posterior=posterior), [*warnings, *_dense(analysis)]


def _rises(analysis: Analysis, at: int) -> bool:
    """Whether a segment's plume could have risen, in the winds that brought half of its gas."""
    posterior, problem = analysis.posterior, analysis.problem
    segment, search = posterior.segments[at], posterior.mode.search
    rows, source = search.rows(*segment[1:]), analysis.operator.sources[segment.source]
    weights = search.matrix[rows, segment.source]
    typical = np.searchsorted(np.cumsum(weights), (np.arange(25) + 0.5) / 25 * weights.sum())
    chosen = problem.rows[analysis.rows.last[posterior.rows[rows][typical]]]
    distance = float(np.median(source_distances(problem.case, source, chosen)))
    rate = posterior.rates[at] * KG_PER_HOUR * np.exp(2.0 * RISE_ERROR)
    rise = plume_rise(problem.transport, source, rate, distance, problem.observations.interval[chosen])
    return bool(np.median(rise) > 0.0)


def _dense(analysis: Analysis) -> Iterator[str]:
    posterior, problem = analysis.posterior, analysis.problem
    case = replace(problem.case, sources=tuple(analysis.operator.sources))
    rates = np.zeros((len(case.weather), len(case.sources)))
    intervals = problem.observations.interval[problem.rows[analysis.rows.last[posterior.rows]]]
    rates[intervals] = posterior.rates_by_row() * KG_PER_HOUR
    yield from dense_gas_warnings(case, problem.transport.layer, rates)
