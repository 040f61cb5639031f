"""How the scores of `invert` move when each constant that was set by judgement is halved or doubled.

Usage: python -m validation.rate_constants DATA
"""

from pathlib import Path

from validation.releases import SITES, no_release, outcome, outcomes, scores
from validation.tables import print_report
from validation.varying import varied_scores

CONSTANTS = (
    "plume.dispersion.atmosphere.INITIAL_WIDTH",
    "plume.dispersion.atmosphere.INITIAL_DEPTH",
    "plume.met.turbulence.ADJUSTMENT_TIME",
    "plume.met.turbulence.TRAVEL_DISTANCE",
    "plume.workflows.aligning.PRIOR_SCALE",
    "plume.workflows.exposure.IN_PLUME",
    "inversion.estimator.background.WANDER_SECONDS",
    "inversion.estimator.choosing.SUPPORT",
    "inversion.estimator.estimate.COMMON_BIAS",
    "inversion.estimator.fitting.DOUBT",
    "inversion.estimator.noise.SPIKE",
)


def report(data: Path) -> str:
    def score() -> tuple[object, ...]:
        outcome.cache_clear()
        table = outcomes(data)
        errors = [f"{scores(table[table['site'] == site])['error']:.0%}" for site in SITES]
        found = scores(table)
        return (
            *errors,
            found["within_two"],
            found["held"],
            f"{found['width']:.2f}",
            no_release(data)["status"],
        )

    headers = (*SITES, "Within a factor of two", "Intervals that hold", "Median upper/lower", "Gas off")
    return varied_scores(dict.fromkeys(CONSTANTS, (0.5, 2.0)), headers, score)


if __name__ == "__main__":
    print_report(report, __doc__)
