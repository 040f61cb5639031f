"""Plain words for what monitoring could not see or explain."""

from collections.abc import Iterator, Sequence

import numpy as np

from plume.workflows.monitor.history import History
from plume.workflows.monitor.tally import look_alike_sets

SELDOM = 0.1  # of the time


def cautions(history: History, names: Sequence[str]) -> Iterator[str]:
    if not history.fit.used.any():
        yield "Every reading in the window fell in a calm or a gap in the wind. Choose a window with wind."
        return
    shares = history.seen.sum(axis=0) * history.interval / np.ptp(history.span)
    if never := [name for name, share in zip(names, shares, strict=True) if not share]:
        yield f"No sensor was ever downwind of {', '.join(never)}. The totals leave out what was not seen."
    if seldom := [name for name, share in zip(names, shares, strict=True) if 0 < share < SELDOM]:
        yield (
            f"A sensor was downwind of {', '.join(seldom)} under {SELDOM:.0%} of the time, so events there "
            "may be missed. plume design shows where a sensor would help."
        )
    for members in look_alike_sets(history.releases):
        yield (
            f"At times {' and '.join(names[member] for member in members)} cannot be told apart. "
            "The event names the likeliest, and its could_be column the others."
        )
    if minutes := history.stray.sum() * history.interval / 60.0:
        length = f"{minutes / 60.0:,.1f} h" if minutes >= 60.0 else f"{minutes:.2g} min"
        yield (
            f"For {length} the sensors saw gas that no listed source explains, which is left out. It may "
            "have come from off the site, lingered in a calm, or have a source that plume locate can find. "
            "summary.json gives the times."
        )
