"""Score each site with the hyperparameters that the other sites choose. It takes about ten minutes.

Usage: python -m validation.hyperparameters DATA
"""

from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from inversion import Hyperparameters
from plume.progress import track
from validation.releases import ROUGH, by_site, outcomes, releases, score_table
from validation.tables import markdown, print_report

STEP = 1.5
FOR_LOCATE = ("bearing_error", "new_source_share")  # validation.locations scores those.
DEFAULTS = "the defaults"


def candidates() -> dict[str, Hyperparameters]:
    """The defaults, and each with one value lowered or raised."""
    defaults = Hyperparameters()
    found = {DEFAULTS: defaults}
    for name, value in asdict(defaults).items():
        for sign, factor in (("÷", 1.0 / STEP), ("×", STEP)) if name not in FOR_LOCATE else ():
            found[f"`{name}` {sign} {STEP}"] = replace(defaults, **{name: value * factor})
    return found


def report(data: Path) -> str:
    chosen, sets = [each for each in releases(data) if each.site != ROUGH], candidates()
    tables = {name: outcomes(chosen, sets[name]) for name in track(list(sets), "Scoring", len(sets))}
    sites = pd.concat({name: by_site(table) for name, table in tables.items()})
    loss = sites["interval_score"].unstack()
    picks = {site: loss.drop(columns=site).mean(axis=1).idxmin() for site in loss.columns}
    held_out = pd.concat(tables[name][tables[name]["site"] == site] for site, name in picks.items())
    means = sites.groupby(level=0).mean()
    ranges = [
        (label, *(f"{value:{form}}" for value in (means[key].min(), means[key].max())))
        for label, key, form in (
            ("Median error", "error", ".0%"),
            ("Detected", "detected", ".0%"),
            ("90% interval holds", "held", ".0%"),
            ("Too low", "too_low", ".0%"),
            ("Interval score", "interval_score", ".2f"),
        )
    ]
    return "\n\n".join(
        [
            "## With each site left out",
            f"There are {len(sets)} candidates: the defaults, and each hyperparameter divided or multiplied "
            f"by {STEP}. Each site's whole releases are scored with the candidate that has the best interval "
            "score at the other sites.",
            score_table(held_out),
            f"The choices: {'; '.join(f'{name} for {site}' for site, name in picks.items())}.",
            markdown(["Mean of sites, over all candidates", "Least", "Most"], ranges),
        ]
    )


if __name__ == "__main__":
    print_report(report, __doc__)
