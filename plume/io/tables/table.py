"""A table as a file held it, before its columns are given a meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` has headers like `name [unit]`, and row numbers, as an editor shows them, for its index.

    The other fields hold what an instrument's format says of itself. `settings` are defaults for the
    table's section. `columns` maps our headers to the file's, and `gases` a formula to the column that
    measures it. `status` gives the good values of each status column, and `processing` how a logger made each
    column, such as "avg". A format's other headers are
    not searched for aliases of our names unless it allows `aliases`. Times in `standard_time` know no
    daylight saving, and `station` is the latitude and longitude that the file gives.

    `assumed` and `skipped` say what reading it took for granted and which lines it passed over. `sheet` names
    a workbook's sheet, if that was taken for being the first of several.
    """

    frame: pd.DataFrame
    origin: str
    decimal: str = "."
    format: str | None = None
    aliases: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    gases: Mapping[str, str] = field(default_factory=dict)
    status: Mapping[str, Sequence[float | str]] = field(default_factory=dict)
    processing: Mapping[str, str] = field(default_factory=dict)
    standard_time: bool = False
    station: tuple[float, float] | None = None
    assumed: tuple[str, ...] = ()
    sheet: str | None = None
    skipped: Mapping[str, int] = field(default_factory=dict)
