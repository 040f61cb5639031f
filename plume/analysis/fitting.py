"""Fit the statistical model to a problem, whatever the prior on the rates, and say what was learned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inversion.inference import Parameters, SiteFit, learn_site
from inversion.model import Model, Prior
from inversion.posterior import Posterior
from plume.analysis.inversion_settings import InversionSettings, background_kind
from plume.analysis.operator import Operator, Rows, assemble, busiest_part
from plume.analysis.problem import Problem, intervals_used, response_blocks, with_wind_turned
from plume.analysis.selection import Selection, window
from plume.case import Floats, Notes, Source
from plume.met.surface_layer import epoch_seconds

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
        problem, on = with_wind_turned(self.problem, posterior.site.parameters.bias), rates.sum(axis=0) > 0
        sources = [source for source, emits in zip(self.operator.sources, on, strict=True) if emits]
        merged, values, rates = rows.merged[problem.inside], np.zeros(problem.inside.sum()), rates[:, on]
        for block, matrix in response_blocks(problem, sources, problem.rows[problem.inside]):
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
    operator = Operator(rows, sources, constants, given)
    if rows.averaged and operator.known is None:
        part = Operator(assemble(busiest_part(problem, CONTEXT_ROWS)), sources, constants)
        operator = replace(operator, given=learn_site(part.rows.data, part, kind, constants).parameters)
    site = learn_site(rows.data, operator, kind, constants)
    _LAST.clear()
    if not rows.averaged:
        _LAST[key] = operator, site
    return operator, site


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
    """Fit the window's rates under this `prior`. The window must hold some rows."""
    operator, site = learn(problem, sources, settings, given)
    model = model_of(operator, prior, settings)
    start, end = epoch_seconds(np.array(window(problem.case, selection))).tolist()
    return Analysis(operator.rows, operator, model.fit(site.data, operator.rows.inside, (start, end), site))


def timed(problem: Problem) -> bool:
    """Whether the readings can time a change. Gauges' samples and a survey's passes give only a mean."""
    return problem.gauges is None and problem.observations.track is None


def wind_spread(problem: Problem) -> float:
    """The circular standard deviation [degrees] of the wind's direction over the readings in the window."""
    intervals = intervals_used(problem)
    steadiness = np.abs(np.mean(np.exp(1j * problem.transport.layer.values["wind_direction"][intervals])))
    return float(np.degrees(np.sqrt(-2.0 * np.log(np.clip(steadiness, 1e-9, 1.0)))))


def turned_notes(fitted: Sequence[Parameters]) -> Notes:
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
    return diagnostics, turned_notes([site.parameters]) + assumption_notes(analysis, settings)


def assumption_notes(analysis: Analysis, settings: InversionSettings) -> Notes:
    """Own up to the inputs whose lack widened the intervals."""
    if not analysis.operator.assumed or settings.systematic_error is not None:
        return Notes()
    return Notes(assumed=(f"The intervals are wider for want of {' and '.join(analysis.operator.assumed)}.",))
