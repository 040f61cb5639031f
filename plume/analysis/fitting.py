"""Fit the statistical model to a problem, allow for plume rise, and say where the fit is weak."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from inversion.inference import Parameters, SiteFit, learn_site, transfer
from inversion.least_squares.intervals import Sum
from inversion.model import Model, Prior
from inversion.posterior import Posterior, with_profile
from plume.analysis.operator import Operator, Rows, assemble, busiest_part, source_distances
from plume.analysis.problem import KG_PER_HOUR, Problem, intervals_used, transfer_blocks, with_wind_rotated
from plume.analysis.selection import Selection, window
from plume.analysis.settings import InversionSettings, background_kind
from plume.case import Floats, Indices, Notes, Source
from plume.dispersion.rise import dense_gas_warnings, is_light, plume_rise
from plume.met.surface_layer import epoch_seconds

# Fit the statistical model to a problem, whatever the prior on the rates, and say what was learned.


CONTEXT_ROWS = 60_000  # The site is learned from this many readings around a window, if it has fewer itself.
# The last site that was learned, so that many windows of one record cost little more than one.
_LAST: dict[tuple[Any, ...], tuple[Operator, SiteFit]] = {}


@dataclass(frozen=True, eq=False)
class Analysis:
    """The `posterior` for a problem's `rows`, and the `operator` that gave its P.

    `unlisted_share` is roughly how much of the site's emission came from a source that was not listed.
    """

    rows: Rows
    operator: Operator
    posterior: Posterior
    unlisted_share: float = 0.0

    @property
    def problem(self) -> Problem:
        return self.rows.problem

    @cached_property
    def observed(self) -> Indices:
        """The observation behind each of the window's rows: the last one, where a row is a mean."""
        return self.problem.rows[self.rows.last[self.posterior.rows]]

    def background(self) -> Floats:
        """At each of the problem's `shown` rows, in the observations' unit."""
        return self.rows.at(self.posterior.site.background, self.problem.shown)

    def enhancement(self) -> Floats:
        """What the fitted rates add to each of the `shown` rows, or NaN where that was not modelled."""
        posterior, rows = self.posterior, self.rows
        values = np.zeros(len(rows.data))
        values[posterior.rows] = posterior.modelled
        if not rows.averaged:
            return rows.shown(values)
        # Each reading gets its own plume, though in the mean wind alone.
        rates = np.zeros((len(rows.data), len(self.operator.sources)))
        rates[posterior.rows] = posterior.rates_by_row()
        problem, on = with_wind_rotated(self.problem, posterior.site.parameters.bias), rates.sum(axis=0) > 0
        sources = [source for source, emits in zip(self.operator.sources, on, strict=True) if emits]
        merged, values, rates = rows.merged[problem.inside], np.zeros(problem.inside.sum()), rates[:, on]
        for block, matrix in transfer_blocks(problem, sources, problem.rows[problem.inside]):
            values[block] = np.einsum("rs,rs->r", matrix, rates[merged[block]])
        shown = np.full(len(problem.shown), np.nan)
        shown[np.searchsorted(problem.shown, problem.rows[problem.inside])] = values
        return shown


def learn(
    problem: Problem, sources: Sequence[Source], settings: InversionSettings, given: Parameters | None = None
) -> tuple[Operator, SiteFit]:
    """The operator for these sources, and what the problem's whole record says of the site.

    θ is learned too, unless it is `given`. A record that must be averaged no longer shows θ, which then comes
    from its busiest part.
    """
    rows, kind, constants = assemble(problem), background_kind(settings), settings.hyperparameters
    key = (problem.case, problem.rows.tobytes(), *sources, kind, constants, given)
    if key in _LAST:
        operator, site = _LAST[key]
        return replace(operator, rows=rows), site
    forget_site()
    operator = Operator(rows, sources, constants, given)
    if rows.averaged and operator.known is None:
        part = Operator(assemble(busiest_part(problem, CONTEXT_ROWS)), sources, constants)
        operator = replace(operator, given=learn_site(part.rows.data, part, kind, constants).parameters)
    site = learn_site(rows.data, operator, kind, constants)
    if not rows.averaged:
        _LAST[key] = operator, site
    return operator, site


def forget_site() -> None:
    """Free what `learn` has kept of the last site."""
    _LAST.clear()


def model_of(operator: Operator, prior: Prior, settings: InversionSettings) -> Model:
    return Model(
        operator, prior, background_kind(settings), settings.hyperparameters, settings.systematic_error
    )


def analyse(
    problem: Problem,
    selection: Selection,
    sources: Sequence[Source],
    prior: Prior,
    settings: InversionSettings,
    given: Parameters | None = None,
) -> Analysis:
    """Fit the rates in a window.

    Parameters
    ----------
    problem
        The window must hold some of its rows. All of them teach the site.
    selection
        The window, over which the rates are means.
    sources
        The columns of P.
    prior
        On their rates.
    settings
        The background, the systematic error and the hyperparameters.
    given
        θ, if it is not to be learned.

    Returns
    -------
    Analysis
        With the posterior of the rates [kg/h].

    References
    ----------
    .. [1] docs/estimation.md, equation 1.
    """
    operator, site = learn(problem, sources, settings, given)
    model = model_of(operator, prior, settings)
    start, end = epoch_seconds(np.array(window(problem.case, selection))).tolist()
    return Analysis(operator.rows, operator, model.fit(site.data, operator.rows.inside, (start, end), site))


def timed(problem: Problem) -> bool:
    """Whether the readings can time a change. Gauges' samples and a survey's passes give only a mean."""
    return problem.gauges is None and problem.observations.track is None


def wind_spread(problem: Problem) -> float:
    """The circular standard deviation [degrees] of the wind's direction, over the readings in the window.

        √(−2·ln R)

    R is the length of the mean of the directions' unit vectors.
    """
    intervals = intervals_used(problem)
    steadiness = np.abs(np.mean(np.exp(1j * problem.transport.layer.values["wind_direction"][intervals])))
    return float(np.degrees(np.sqrt(-2.0 * np.log(np.clip(steadiness, 1e-9, 1.0)))))


def wind_bias_notes(fitted: Sequence[Parameters]) -> Notes:
    """Own up to a wind-direction bias, which a long record has for each of its parts."""
    turned = [np.degrees([each.bias, each.bias_error]) for each in fitted if each.bias]
    if not turned:
        return Notes()
    (least, _), (most, error) = np.min(turned, axis=0), np.max(turned, axis=0)
    angle = f"{most:+.0f}°" if round(least) == round(most) else f"{least:+.0f}° to {most:+.0f}°"
    sentence = (
        f"The wind's direction was turned by {angle} (±{max(error, 1):.0f}°), where the plumes line up best. "
        "Set align_wind = false under [model] to use it as logged."
    )
    return Notes(assumed=(sentence,))


def describe(analysis: Analysis, settings: InversionSettings) -> tuple[dict[str, Any], Notes]:
    """The diagnostics for summary.json, and what the fit assumed."""
    posterior, rows, operator = analysis.posterior, analysis.rows, analysis.operator
    site, likelihood = posterior.site, posterior.mode.likelihood
    sensors = [analysis.problem.case.sensors[index] for index in rows.sensors]
    noise = zip(sensors, site.variances.noise.tolist(), strict=True)
    hits = np.bincount(rows.merged)[posterior.rows] @ operator.exposed(site.matrix)[posterior.rows]
    robust = likelihood.robust_weights(likelihood.ratio(posterior.modelled))
    diagnostics = {
        "solver": settings.options.solver,
        "background": settings.background,
        "systematic_error": settings.bias,
        "assumed_input_error": operator.relative_error * (settings.systematic_error is None),
        "wind_turned_degrees": float(np.degrees(site.parameters.bias)),
        "wind_spread_degrees": wind_spread(analysis.problem),
        "plume_hits": dict(zip((source.name for source in operator.sources), hits.tolist(), strict=True)),
        "sensors_reached": posterior.sensors_reached,
        "correlation": posterior.correlation,
        "noise": {sensor.name: each for sensor, each in noise if not sensor.is_gauge},
        "relative_error": likelihood.relative_error,
        "noise_growth": likelihood.relative_error**2 * float(likelihood.typical.mean()),
        "spikes": int(np.sum(robust < 0.5)),
        "unattributed_share": posterior.unattributed_share,
        "below_detection_limit": int(likelihood.data.censored.sum()),
        "readings_per_fitted_row": len(rows.merged) / len(rows.data),
    }
    return diagnostics, wind_bias_notes([site.parameters]) + assumption_notes(analysis, settings)


def assumption_notes(analysis: Analysis, settings: InversionSettings) -> Notes:
    """Own up to the inputs whose lack widened the intervals."""
    if not analysis.operator.assumed or settings.systematic_error is not None:
        return Notes()
    return Notes(assumed=(f"The intervals are wider for want of {' and '.join(analysis.operator.assumed)}.",))


# Large leaks of a light gas lift themselves, so that P depends on the rate.
#
# A small, low plume and a large, lofted one can then give the same readings. The interval must cover both.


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
    """Allow for the rise of each large leak of a light gas, whose P depends on its own rate.

    P is filled for the rises of ¼ to 1,024 times the passive rate, and the rate's posterior is summed over
    them. Stacks, and leaks under 15 kg/h, are left as they are.

    Parameters
    ----------
    analysis
        With every leak passive.
    confidence
        Of the intervals that are compared, for the warning.

    Returns
    -------
    Analysis
        With new rates and draws for those leaks.
    list[str]
        Warnings of a plume that may be passing over the sensors, and of a gas that would slump.
    """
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
    chosen = analysis.observed[rows][typical]
    distance = float(np.median(source_distances(problem.case, source, chosen)))
    rate = posterior.rates[at] * KG_PER_HOUR * np.exp(2.0 * RISE_ERROR)
    rise = plume_rise(problem.transport, source, rate, distance, problem.observations.interval[chosen])
    return bool(np.median(rise) > 0.0)


def _dense(analysis: Analysis) -> Iterator[str]:
    posterior, problem = analysis.posterior, analysis.problem
    case = replace(problem.case, sources=tuple(analysis.operator.sources))
    rates = np.zeros((len(case.weather), len(case.sources)))
    intervals = problem.observations.interval[analysis.observed]
    rates[intervals] = posterior.rates_by_row() * KG_PER_HOUR
    yield from dense_gas_warnings(case, problem.transport.layer, rates)


# Plain words for when an answer is weak, and for what would make it stronger.


FEW_HITS = 20
NARROW_WIND = 10.0  # degrees, as a standard deviation
POOR_CORRELATION = 0.5
LIGHT_WIND = 1.0  # m/s
NO_WIND = "Every reading in the window fell in a calm or a gap in the wind. Choose a window with wind."


def fit_warnings(
    analysis: Analysis, sources: Sequence[Sum], groups: Sequence[Sum], total: Sum
) -> Iterator[str]:
    """Warnings about the window's coverage, and about how well the model fits.

    Parameters
    ----------
    analysis
        The fit.
    sources, groups, total
        From its posterior's `summary`.

    References
    ----------
    .. [1] docs/estimation.md, Warnings.
    """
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
    rows = analysis.observed
    speed = problem.transport.layer.values["wind_speed"][problem.observations.interval[rows]]
    if detected and posterior.modelled[speed < LIGHT_WIND].sum() > 0.5 * posterior.modelled.sum():
        yield (
            f"Most of the signal came in wind under {LIGHT_WIND:g} m/s, where the model is least sure. "
            "A window with more wind would be more reliable."
        )
