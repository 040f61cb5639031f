"""Score `plume.monitor` with each of its empirical constants lowered and raised.

Usage: python -m validation.event_constants DATA
"""

from pathlib import Path

import plume
from validation.events import count_outcomes, minutes_late, read_spans
from validation.tables import print_report
from validation.varying import varied_scores

HALF_AND_TWICE = (0.5, 2.0)
FACTORS = {
    "inversion.events.search.STEP_COST": HALF_AND_TWICE,
    "inversion.events.likelihood.STRAY_WHIFFS": HALF_AND_TWICE,
    "inversion.events.likelihood.LEAST_ERROR": HALF_AND_TWICE,
    "inversion.events.likelihood.LAGS": HALF_AND_TWICE,
    "inversion.events.likelihood.FADED": HALF_AND_TWICE,
    "inversion.events.likelihood.SCORE_LIMIT": HALF_AND_TWICE,
    "inversion.events.likelihood.LEVEL_RATIO": (0.85, 1.25),
    "inversion.events.detecting.FIRST_ERROR": HALF_AND_TWICE,
    "inversion.events.detecting.FIRST_WORTH": HALF_AND_TWICE,
    "inversion.events.detecting.CLEAR_SHARE": HALF_AND_TWICE,
    "inversion.events.trading.MOSTLY": (0.75, 1.25),
    "inversion.events.variants.ECHO_COST": HALF_AND_TWICE,
    "inversion.events.timing.PAUSE_COST": HALF_AND_TWICE,
    "inversion.events.timing.WARY_NOISE": HALF_AND_TWICE,
    "inversion.events.timing.SAME_RATE": (0.85, 1.25),
    "inversion.events.timing.TOGETHER": (0.0, 2.0),
    "plume.workflows.monitor.vane.MOST_ALIGNED": HALF_AND_TWICE,
    "plume.workflows.monitor.vane.SPELL_SPREAD": HALF_AND_TWICE,
    "plume.workflows.monitor.stretch.VEER": HALF_AND_TWICE,
    "plume.workflows.monitor.heights.MOST_LIFT": HALF_AND_TWICE,
    "plume.workflows.monitor.history.FADING": HALF_AND_TWICE,
}
HEADERS = (
    "METEC: found",
    "Placed",
    "Within ×2",
    "False alarms",
    "Events",
    "Unexplained spells",
    "Chilbolton: within 5 min",
    "False sources",
    "Events in ginninderra-off",
)


def report(data: Path) -> str:
    field = data / "field"
    folders = [field / "metec", *sorted(field.glob("chilbolton-*"))]
    metec, *chilbolton = [(plume.load_case(each), read_spans(each / "truth.csv")) for each in folders]
    quiet = plume.load_case(field / "ginninderra-off")

    def score() -> list[object]:
        found, timely, false_sources = plume.monitor(metec[0]), [], 0
        for case, truth in chilbolton:
            events = plume.monitor(case).events
            delays = [minutes_late(events, release) for _, release in truth.iterrows()]
            timely += [late is not None and max(map(abs, late)) <= 5.0 for late in delays]
            false_sources += len(set(events["source"]) - set(truth["source"]))
        return [
            *count_outcomes(found.events, metec[1]),
            len(found.events),
            len(found.summary["unexplained"]),
            f"{sum(timely)} of {len(timely)}",
            false_sources,
            len(plume.monitor(quiet).events),
        ]

    return varied_scores(FACTORS, HEADERS, score)


if __name__ == "__main__":
    print_report(report, __doc__)
