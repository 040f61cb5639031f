"""Errors in the wind's direction that last for a spell, which neither the vane's turn nor gusts describe."""

import numpy as np

from plume.case import Floats
from plume.met.surface_layer import epoch_seconds
from plume.workflows.locate import constants
from plume.workflows.locate.descent import Trial, swing
from plume.workflows.locate.scene import Search, misfit

# The wind's error lasts about this long [s]. In the longer spells of a long record it partly cancels.
SPELL, MOST_SPELLS = 600.0, 40


def veers(search: Search, best: Trial) -> Floats:
    """The evened model's changes, as [spell, row], if the wind was out by `VEER` in one spell at a time.

    A sensor that met the plume in only a few spells then gives no better a bearing than that.
    """
    if search.problem.gauges is not None:  # Their samples span a great many spells.
        return np.empty((0, len(best.residual)))
    seconds = epoch_seconds(search.problem.observations.time[search.readings.sample.rows])
    length = max(SPELL, float(np.ptp(seconds)) / MOST_SPELLS)
    spell = (seconds - seconds.min()) // length
    change = swing(search, best.scene, np.radians(constants.VEER)) * np.sqrt(SPELL / length)
    return search.whiten((np.unique(spell)[:, None] == spell) * change)


def cost_with_veers(search: Search, trial: Trial) -> float:
    """The trial's cost, if the wind may veer to suit it."""
    variance = misfit(search, trial.residual) / search.independent_errors
    changes = veers(search, trial)
    sizes = np.linalg.solve(changes @ changes.T + variance * np.eye(len(changes)), changes @ trial.residual)
    left = misfit(search, trial.residual - sizes @ changes) / misfit(search, trial.residual)
    return float(trial.cost + search.independent_errors * np.log(left) + sizes @ sizes)
