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
    table.refuse(np.isnat(starts), start, "needs a time.")
    table.refuse(~(ends > starts), end, "is not after the start. Correct it.")
    table.refuse(~(rates >= 0), rate, "is not a rate of zero or more. Correct it.")
    directory, emissions = Directory([place.name for place in sources]), []
    for row, name in enumerate(table.texts(source)):
        if (index := directory.find(name)) is None:
            raise table.error(row, source, f"is not in the sources table. {suggest(name, directory.names)}")
        emissions.append(Emission(index, starts[row], ends[row], float(rates[row])))
    distinct = list(dict.fromkeys(emissions))
    table.log.drop("rows of emissions", len(emissions) - len(distinct), "duplicates")
    return distinct
