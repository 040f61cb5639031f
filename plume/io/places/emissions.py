"""Read the schedule of the sources' rates, for forward runs."""

from collections.abc import Sequence

import numpy as np

from plume.case import Emission, Source
from plume.io.columns.values import Columns
from plume.io.directory import Directory
from plume.io.timing.rows import column_times
from plume.io.validation import suggest


def read_emissions(table: Columns, sources: Sequence[Source], zone: str | None) -> list[Emission]:
    source, start, end, rate = (table.require(name) for name in ("source", "start", "end", "rate"))
    starts, ends = column_times(table, start, zone), column_times(table, end, zone)
    rates = table.quantity(rate, "kg/s")
    table.reject(np.isnat(starts), start, "needs a time.")
    if "times" not in table.log.broken:
        table.reject(~(ends > starts) & ~np.isnat(starts), end, "is not after the start. Correct it.")
    table.reject(~(rates >= 0), rate, "is not a rate of zero or more. Correct it.")
    directory, names = Directory([place.name for place in sources]), table.texts(source)
    indices = [directory.find(name) for name in names]
    if None in indices and "sources" not in table.log.broken:
        hint = suggest(names[indices.index(None)], directory.names)
        table.reject(np.array([at is None for at in indices]), source, f"is not in the sources table. {hint}")
    emissions = [
        Emission(at, starts[row], ends[row], float(rates[row]))
        for row, at in enumerate(indices)
        if at is not None
    ]
    distinct = list(dict.fromkeys(emissions))
    table.log.drop("rows of emissions", len(emissions) - len(distinct), "duplicates")
    return distinct
