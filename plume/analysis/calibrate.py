"""What do releases of a known rate say of the site, and how much does that improve its rates?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from inversion.calibration import bias_costs, fit_bias, fit_lasting_gains
from inversion.inference import BIASES, SiteFit, transfer
from plume.analysis.diagnostics import misread_wind
from plume.analysis.fitting import CONTEXT_ROWS, LEAST_RATE, learn
from plume.analysis.invert import invert
from plume.analysis.operator import Operator
from plume.analysis.problem import KG_PER_HOUR, Rate, build_problem
from plume.analysis.selection import Selection, window
from plume.analysis.settings import case_settings
from plume.case import Calibration, Case, Emission, Floats, Indices, Notes, Source
from plume.errors import InputError
from plume.io.case_file import MOST_FACTOR
from plume.io.times import show_time
from plume.io.validation import list_names
from plume.met.surface_layer import epoch_seconds
from plume.progress import track

FEWEST_IN_PLUME = 5  # readings, for a release to teach anything, or for a sensor's gain to count as learned
SUSPECT_FACTOR, SUSPECT_SCATTER = 3.0, 0.2
CHECK_RELEASES = "Check the releases' unit, sources and times, and the times' zone."


@dataclass(frozen=True)
class KnownRelease:
    """A time without a break in which the `sources` let out a mean of `rate` [kg/s] in all.

    `plain` is the total that invert gives for it, and `held_out` the same with the other releases'
    calibration.
    """

    start: np.datetime64
    end: np.datetime64
    sources: tuple[int, ...]
    rate: float
    used: bool = False
    plain: Rate | None = None
    held_out: Rate | None = None


@dataclass(frozen=True, eq=False)
class Calibrated:
    """`hits` counts each calibrated sensor's readings in a known plume."""

    calibration: Calibration
    releases: Sequence[KnownRelease]
    hits: dict[str, int]
    notes: Notes


@dataclass(frozen=True, eq=False)
class _Known:
    """The `rates` [row, source] in kg/h of the `operator`'s sources, and each row's `release`, or −1."""

    operator: Operator
    site: SiteFit
    rates: Floats
    release: Indices

    def modelled(self, bias: float) -> Floats:
        parameters = replace(self.site.parameters, bias=bias)
        matrix = transfer(self.operator, parameters, self.operator.hyperparameters)
        return np.einsum("rs,rs->r", matrix, self.rates)


def calibrate(case: Case, emissions: Sequence[Emission], selection: Selection) -> Calibrated:
    """Fit the wind-direction bias, the site's factor and the sensors' gains to releases of a known rate.

    Emissions that overlap or touch are one release, which is used if five or more readings were in its plume.
    The calibration is tested on each release that is left out in turn.

    Parameters
    ----------
    case
        With readings made during the releases.
    emissions
        The known rates [kg/s], with their sources and times. Nothing else is taken to emit while one runs.
    selection
        The window, to which the emissions are cut, and the sensors.

    Returns
    -------
    Calibrated
        The calibration, and each release's total without it and with that from the others.

    Raises
    ------
    InputError
        If the wind seems misread, no release in the window reached a sensor, or a factor is beyond belief.
    """
    if cause := misread_wind(case):
        raise InputError(f"{cause} Correct that before calibrating.")
    emissions, notes = _in_window(case, emissions, selection)
    releases = _releases(emissions)
    known = _known(case, emissions, releases, selection)
    operator, site, constants = known.operator, known.site, known.operator.hyperparameters
    exposed = (operator.exposed(operator.matrix(site.parameters.bias, 0.0)) & (known.rates > 0)).any(axis=1)
    counts = np.bincount(known.release[exposed], minlength=len(releases))
    if not (used := np.flatnonzero(counts >= FEWEST_IN_PLUME).tolist()):
        raise InputError(f"No sensor was downwind of any release, so they teach nothing. {CHECK_RELEASES}")

    costs = {}
    if operator.known is None:
        rotated = [known.modelled(bias) for bias in BIASES]
        for at in used:
            rows = np.flatnonzero(known.release == at)
            costs[at] = bias_costs(site.likelihood(rows, constants), [each[rows] for each in rotated])
    calibration = _fit(known, used, costs)
    extremes = calibration.factor * np.array([gain for gain, _ in calibration.gains.values()])
    if np.abs(np.log([calibration.factor, *extremes / calibration.factor])).max() > np.log(MOST_FACTOR):
        raise InputError(
            f"The sensors read {extremes.min():.2g} to {extremes.max():.2g} times what these releases should "
            f"give, and no model is that far out. {CHECK_RELEASES}"
        )

    windows = [Selection(each.start, each.end, selection.sensors) for each in releases]
    plain = {at: invert(case, windows[at]).rates[-1] for at in track(used, "Inverting releases", len(used))}
    for at in track(used, "Leaving each release out", len(used)):
        held_out = None
        if others := [each for each in used if each != at]:
            held_out = invert(replace(case, calibration=_fit(known, others, costs)), windows[at]).rates[-1]
        releases[at] = replace(releases[at], used=True, plain=plain[at], held_out=held_out)

    hits = np.bincount(site.data.sensor[exposed], minlength=len(calibration.gains))
    found = Calibrated(calibration, releases, dict(zip(calibration.gains, hits.tolist(), strict=True)), notes)
    assumed = "While a known release ran, nothing else at the site was emitting."
    warnings = _untaught(found, bias_fitted=bool(costs))
    return replace(found, notes=operator.rows.problem.notes + notes + Notes((assumed,), warnings=warnings))


def _in_window(
    case: Case, emissions: Sequence[Emission], selection: Selection
) -> tuple[list[Emission], Notes]:
    """The emissions above zero, cut to the weather's intervals in the window."""
    first, last = window(case, selection)
    cut = [replace(each, start=max(each.start, first), end=min(each.end, last)) for each in emissions]
    flowing = [each for each in cut if each.rate > 0]
    if not (kept := [each for each in flowing if each.end > each.start]):
        raise InputError(
            f"No release has a rate above zero between {show_time(first)} and {show_time(last)}, where the "
            f"data are. {CHECK_RELEASES}"
        )
    outside = len(flowing) - len(kept)
    return kept, Notes(ignored=(f"{outside} of the releases' rows, outside the window",) * bool(outside))


def _releases(emissions: Sequence[Emission]) -> list[KnownRelease]:
    """Emissions that overlap or touch are one release."""
    groups: list[list[Emission]] = []
    for emission in sorted(emissions, key=lambda each: each.start):
        if not groups or emission.start > max(each.end for each in groups[-1]):
            groups.append([])
        groups[-1].append(emission)
    releases = []
    for group in groups:
        start, end = group[0].start, max(each.end for each in group)
        rate = sum(each.rate * float((each.end - each.start) / (end - start)) for each in group)
        releases.append(KnownRelease(start, end, tuple(sorted({each.source for each in group})), rate))
    return releases


def _known(
    case: Case, emissions: Sequence[Emission], releases: Sequence[KnownRelease], selection: Selection
) -> _Known:
    """The background is learned as invert would, as other sources may have run between the releases."""
    span = Selection(releases[0].start, releases[-1].end, selection.sensors)
    problem = build_problem(case, span, context=CONTEXT_ROWS)
    if not problem.inside.any():
        raise InputError(f"No reading was made in a wind while a release ran. {CHECK_RELEASES}")
    operator, site = learn(problem, case.sources, case_settings(case))
    # A row lasts no longer than an interval, however far apart the rows are, unless it is a mean of several.
    seconds, step = site.data.seconds, site.data.step
    half = (step if operator.rows.averaged else min(step, case.weather.interval)) / 2.0
    columns: dict[Source, Floats] = {}
    release = np.full(len(seconds), -1)
    for emission in emissions:
        start, end = epoch_seconds(np.array([emission.start, emission.end]))
        share = np.maximum(np.minimum(seconds + half, end) - np.maximum(seconds - half, start), 0) / (
            2 * half
        )
        source, rate = case.sources[emission.source], emission.rate / KG_PER_HOUR
        if rate >= LEAST_RATE and not source.is_stack:
            # To within a factor of 1.2, so that a metered flow needs few columns.
            source = replace(source, buoyant_rate=KG_PER_HOUR * 2.0 ** (round(2.0 * np.log2(rate)) / 2.0))
        columns[source] = columns.get(source, 0.0) + rate * share
        release[share > 0] = sum(each.start <= emission.start for each in releases) - 1
    operator = Operator(operator.rows, list(columns), operator.hyperparameters)
    return _Known(operator, site, np.column_stack(list(columns.values())), release)


def _fit(known: _Known, chosen: Sequence[int], costs: dict[int, Floats]) -> Calibration:
    """The calibration from the `chosen` releases. With no `costs` of the bias, the wind stays as logged."""
    rows, constants = np.flatnonzero(np.isin(known.release, chosen)), known.operator.hyperparameters
    bias, error = 0.0, float(np.radians(constants.bias_scale))
    if costs:
        bias, error = fit_bias(np.array([costs[at] for at in chosen]), error)
    names = [known.operator.rows.problem.case.sensors[at].name for at in known.operator.rows.sensors]
    likelihood, modelled = known.site.likelihood(rows, constants), known.modelled(bias)[rows]
    gains = fit_lasting_gains(likelihood, modelled, known.release[rows], len(names))
    pairs = zip(np.exp(gains.sensors).tolist(), gains.sensor_errors.tolist(), strict=True)
    factor = (float(np.exp(gains.factor)), gains.factor_error, gains.scatter)
    by_name, today = dict(zip(names, pairs, strict=True)), datetime.now(UTC).date()
    return Calibration(bias, error, *factor, by_name, today, len(chosen))


def _untaught(found: Calibrated, bias_fitted: bool) -> tuple[str, ...]:
    """What these releases could not teach."""
    calibration, warnings = found.calibration, []
    if not 1.0 / SUSPECT_FACTOR < calibration.factor < SUSPECT_FACTOR:
        warnings.append(f"A factor of {calibration.factor:.2g} is unusual. {CHECK_RELEASES}")
    if calibration.scatter > SUSPECT_SCATTER:
        warnings.append(
            f"The releases disagree by {calibration.scatter:.0%} more than the model expects, which no one "
            "factor removes. Calibrated intervals are wider by that."
        )
    if unused := [show_time(each.start) for each in found.releases if not each.used]:
        warnings.append(
            f"No sensor was downwind of the releases from {list_names(unused)}: they taught nothing."
        )
    if missed := [name for name, hits in found.hits.items() if hits < FEWEST_IN_PLUME]:
        warnings.append(
            f"The releases hardly reached {list_names(missed)}, so they could not teach a gain there. "
            "Release in another wind, or from another place."
        )
    if calibration.releases == 1:
        warnings.append(
            "One release cannot tell the site's factor from that day's error, nor test the calibration. Add "
            "others, in other winds."
        )
    if not bias_fitted:
        warnings.append("The vane's bias was not fitted, as this case uses the wind as logged.")
    return tuple(warnings)
