"""Add sources one at a time, for as long as the readings call for another."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from inversion.estimator.fitting import fit_record
from inversion.least_squares.options import Options
from plume.case import Source
from plume.progress import progress
from plume.workflows.locate import constants
from plume.workflows.locate.adding import Scan, add_source
from plume.workflows.locate.descent import POLISH_STEPS, Trial, attempt, descend, relearn, without_gusts
from plume.workflows.locate.readings import Readings, take_readings
from plume.workflows.locate.region import Region
from plume.workflows.locate.scene import Scene, Search, in_air, turn_of
from plume.workflows.locate.veering import cost_with_veers
from plume.workflows.posing import pose
from plume.workflows.problem import Problem

MOST_SOURCES = 6
LEAST_DISCOUNT = 1.0 / 3.0  # A minor source keeps at least this much of its support.
# A background fitted with no sources takes in any plume that seldom leaves a sensor. This many candidates
# stand in for the sources not yet found while the next is sought. It is then judged without them.
STAND_INS = 48
MOST_BACKGROUND_ROWS = 30_000


@dataclass(frozen=True, eq=False)
class Count:
    """The `best` scene, the `support` that each source brought, and that of the one turned down."""

    search: Search
    best: Trial
    support: tuple[float, ...]
    next_support: float | None

    @property
    def turn(self) -> float:
        """The angle [rad] that was added to the wind's direction."""
        return turn_of(self.search.problem, self.best.scene.air)


def count_sources(problem: Problem, region: Region, scan: Scan, background: str | float) -> Count:
    stand_ins = region.sources(region.at(scan.shares[:STAND_INS]))
    readings = _above_background(problem, stand_ins, scan, background)
    no_gusts = sparse.csr_array((len(scan.sample.rows), 0))
    errors = readings.independent_errors(readings.target)
    search = Search(problem, region, readings, scan.usual_rate(readings), errors, no_gusts)
    search, best = _settle(search, descend(search, _known_only(search), POLISH_STEPS))
    support: list[float] = []
    hopeful = search
    with progress("Searching for sources") as report:
        while len(support) < MOST_SOURCES:
            report(len(support), len(support) + 2)
            trial = add_source(hopeful, scan, best)
            found, air = region.sources(region.at(trial.scene.shares)), in_air(problem, trial.scene.air)
            wider, trial = _settle(
                replace(search, readings=_above_background(air, found, scan, background)), trial
            )
            brought = _support(wider, best.scene, trial)
            if brought < constants.SUPPORT:
                return Count(search, best, tuple(support), brought)
            search, best = wider, trial
            support.append(brought)
            hopeful = replace(search, readings=_above_background(air, found + stand_ins, scan, background))
    return Count(search, best, tuple(support), None)


def _support(search: Search, without: Scene, trial: Trial) -> float:
    """How far the cost falls with the trial's new source."""
    if not without.log_rates.size:  # With no plume there are no gusts to discount.
        search, trial = without_gusts(search, trial)
    rates = np.exp(trial.scene.log_rates) * trial.matrix.any(axis=1)
    share = rates[len(search.problem.case.sources) :].min() / max(rates.sum(), 1e-300)
    before = descend(search, without, POLISH_STEPS)
    fall = before.cost - trial.cost
    if without.log_rates.size:  # The new source may only be mending the errors in the others' plumes.
        fall = min(fall, cost_with_veers(search, before) - cost_with_veers(search, trial))
        fall *= min(constants.MOST_INDEPENDENT_ERRORS / search.independent_errors, 1.0)
    return float(fall * np.clip(share / constants.MINOR_SHARE, LEAST_DISCOUNT, 1.0))


def _above_background(problem: Problem, sources: list[Source], scan: Scan, kind: str | float) -> Readings:
    posed = pose(problem, [*problem.case.sources, *sources], MOST_BACKGROUND_ROWS)
    fit = fit_record(posed.record, kind, Options(), posed.hits > 0)
    return take_readings(problem, posed, fit, scan.sample)


def _known_only(search: Search) -> Scene:
    known, errors = len(search.problem.case.sources), np.zeros(len(search.readings.doubt))
    scene = Scene(np.empty((0, 3)), np.zeros(known), np.zeros(3), errors, errors)
    caught = attempt(search, scene).matrix.sum(axis=1)
    rates = search.readings.caught / np.maximum(known * caught, 1e-300)
    return replace(scene, log_rates=np.log(np.minimum(rates, search.usual_rate)))


def _settle(search: Search, trial: Trial) -> tuple[Search, Trial]:
    """Learn the errors from the fit, and the fit from the errors."""
    for _ in range(2):
        search = relearn(search, trial)
        trial = descend(search, trial.scene, POLISH_STEPS)
    return search, trial
