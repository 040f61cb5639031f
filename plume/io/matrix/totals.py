"""The rows with which a spreadsheet sums up a matrix, and which are not observations."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from plume.case import Floats
from plume.io.tables.cells import clean_text
from plume.io.tables.table import Table
from plume.io.validation import list_names

_SUMMARY = re.compile(
    r"(?:(?:grand|sub|column)[ -]?)?"
    r"(?:totals?|sums?|averages?|avg|means?|median|min(?:imum)?|max(?:imum)?|count)"
    r"(?: (?:of .*|\(.*\)))? ?:?|end of .*",
    re.IGNORECASE,
)
MOST_SUMMARY_ROWS = 10
FEWEST_SUMMED = 4  # with fewer rows above it, a row may well be their sum by design
ROUNDING = 0.005  # a sum that is shown to three figures


def without_summary_rows(table: Table) -> Table:
    """Drop the last rows if they are labelled "Total", "Average" or the like."""
    tail = table.frame.iloc[1:].tail(MOST_SUMMARY_ROWS)
    rows = zip(tail.index, tail.to_numpy(object), strict=True)
    labels = {number: _summary_label(cells) for number, cells in rows}
    closing = dict(takewhile(lambda item: item[1], reversed(labels.items())))
    if not closing:
        return table
    above = table.frame.iloc[: -len(closing)]
    if above.isin(list(closing.values())).to_numpy().any():  # a sensor may be called Max
        return table
    why = f"a summary of the rows above ({list_names(map(str, reversed(closing.values())))})"
    return replace(table, frame=above, skipped={**table.skipped, why: len(closing)})


def _summary_label(cells: np.ndarray) -> str | None:
    texts = (cell for cell in cells if isinstance(cell, str))
    return next((text for text in texts if _SUMMARY.fullmatch(clean_text(text))), None)


def warn_of_sum(table: Table, columns: Sequence[Floats]) -> tuple[str, ...]:
    """Without a label that we know, a total shows only by being the sum of each of the `columns`."""
    if len(table.frame) <= FEWEST_SUMMED or not any(np.count_nonzero(values[:-1]) > 1 for values in columns):
        return ()
    if not all(np.isclose(values[-1], np.nansum(values[:-1]), ROUNDING, 0.0) for values in columns):
        return ()
    return (
        f"{table.origin}, row {table.frame.index[-1]}: this row is the sum of those above it, and was used "
        "as an observation. If it is a total, remove it.",
    )
