"""Mean emission rates over a window."""

from dataclasses import dataclass

import pandas as pd

from inversion.hyperparameters import Hyperparameters
from plume.analysis.invert import invert as estimate_rates
from plume.analysis.selection import Names, Time, select
from plume.api.cases import (
    RATES_SHOWN,
    CaseOrPath,
    as_case,
    fit_table,
    rate_table,
    summarize_case,
    total_entry,
    used_sentence,
    with_inventory,
)
from plume.api.result import Result, check_confidence
from plume.io.units import rate_scale
from plume.report.sentences import heading, meanings, total_sentences
from plume.report.text import table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """`rates` has a row for each source and ends with the total. `fit` sets the model beside each reading."""

    rates: pd.DataFrame
    fit: pd.DataFrame

    def _describe(self) -> list[str]:
        rates = self.rates.drop(columns=["start", "end"]).iloc[:, :5]
        rows = rates.to_numpy().tolist()
        return [
            heading(self.summary),
            *total_sentences(self.summary, *rows[-1][1:]),
            "",
            *table(list(rates.columns), rows[:-1], RATES_SHOWN),
            "",
            *meanings(list(rates["status"])),
            used_sentence(self.fit),
        ]


def invert(
    case: CaseOrPath,
    *,
    start: Time | None = None,
    end: Time | None = None,
    sensors: Names | None = None,
    solver: str | None = None,
    confidence: float = 0.9,
    rate_unit: str = "kg/h",
    hyperparameters: Hyperparameters | None = None,
) -> Estimate:
    """Each listed source's mean rate over a window, with an interval and a status.

    The model is y = P(θ)q + Bβ + ε, whose equations are in docs/estimation.md.

    Parameters
    ----------
    case
        A case, or the path of its folder or .toml file.
    start, end
        The window, by default the whole record. Text or datetimes with no offset are in the site's time zone.
    sensors
        Use only these sensors or groups: a list of names, or one string of them joined by commas.
    solver
        "least-squares", "lbfgsb" or "svd", in place of the case's own choice.
    confidence
        The probability that an interval holds the true rate, between 0 and 1.
    rate_unit
        The unit of the rates that are returned, such as "g/s" or "t/yr".
    hyperparameters
        In place of the model's constants, to see how much they matter.

    Returns
    -------
    Estimate
        `rates` has a row for each source, then for each sum of sources that cannot be told apart, and last
        the total. `fit` sets the model beside each reading. The numbers are NaN where the status is unseen or
        unreliable.

    Examples
    --------
    The true rates are 3, 0.8, 1.5 and 0 kg/h.

    >>> result = plume.invert(plume.example(), end="2024-06-11")
    >>> result.rates["status"].tolist()
    ['detected', 'detected', 'detected', 'not_detected', 'detected']
    >>> result.total.lower < 5.3 < result.total.upper
    True
    """
    check_confidence(confidence)
    case = as_case(case)
    rate_scale(rate_unit, case.gas)  # A bad unit is refused before the work is done.
    selection = select(case, start, end, sensors)
    found = estimate_rates(
        case, selection, solver=solver, confidence=confidence, hyperparameters=hyperparameters
    )
    summary = summarize_case(
        "invert",
        case,
        selection,
        found.notes,
        {"solver": solver, "confidence": confidence, "rate_unit": rate_unit},
        total=total_entry(case, found, rate_unit),
        unreliable=found.cause,
        left_out=found.left_out,
        diagnostics=found.diagnostics,
    )
    rates, fit = rate_table(case, found, rate_unit), fit_table(case, found.fit)
    return with_inventory(Estimate(rates=rates, fit=fit, summary=summary, case=case))
