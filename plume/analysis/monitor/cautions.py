"""Plain words for what monitoring could not see or explain."""

from collections.abc import Iterator, Sequence

import numpy as np

from plume.analysis.diagnose import misread_wind
from plume.analysis.monitor.history import History
from plume.analysis.monitor.tally import look_alike_sets
from plume.analysis.unlisted import (
    MOSTLY_UNATTRIBUTED,
    MUCH_UNLISTED,
    UNLISTED_ADVICE,
    unattributed_sentence,
)
from plume.analysis.weakness import NO_WIND
from plume.case import Case

SELDOM = 0.1  # of the time


def cautions(history: History, names: Sequence[str]) -> Iterator[str]:
    if not history.fit.used.any():
        yield NO_WIND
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
    if history.unlisted:
        minutes = sum(each.end - each.start for each in history.unlisted) / 60.0
        length = f"{minutes / 60.0:,.1f} h" if minutes >= 60.0 else f"{minutes:.2g} min"
        yield (
            f"For {length} the sensors saw gas that no listed source explains, which the masses leave out. "
            "The events named unlisted give the times, the sensor and the bearing to look along. Run plume "
            "locate --keep-known on those times. The gas may also have come from off the site, or lingered "
            "in a calm."
        )


def unreliable(case: Case, history: History) -> str | None:
    """Why no mass can be trusted, if that is so."""
    share = history.diagnostics["unattributed_share"]
    much = share > MOSTLY_UNATTRIBUTED or history.diagnostics["unlisted_share"] > MUCH_UNLISTED
    if (cause := misread_wind(case)) or not (much and history.unlisted):
        return cause
    longest = max(history.unlisted, key=lambda each: each.end - each.start)
    return f"{unattributed_sentence(longest, share)} {UNLISTED_ADVICE}"
