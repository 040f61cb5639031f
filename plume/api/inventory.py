"""An inventory's rates beside the measured ones."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from plume.api.result import Result
from plume.case import Floats
from plume.io.output import json_ready
from plume.io.units import rate_scale
from plume.report.reported import case_of, duration, find_table, source_rates, table_of, values

Measured = TypeVar("Measured", bound=Result)


def with_inventory(result: Measured) -> Measured:
    """Append `inventory_rate` and `against_inventory` to invert's rates or monitor's masses.

    The measured rate is `above` or `below` the inventory's if its whole interval is, and otherwise
    `consistent`. A sum is compared only if each source in it has an inventory's rate. The summary gains
    `inventory`, with an entry for each row that has one. A case without any is returned as it is.
    """
    case, unit = case_of(result), result.summary["options"]["rate_unit"]
    given = pd.Series({source.name: source.inventory_rate for source in case.sources}, dtype=float)
    if given.isna().all():
        return result
    given /= rate_scale(unit, case.gas)
    rows = source_rates(result)
    seen = given.index.difference(result.summary["left_out"])
    members = [
        [name] if name in given else list(seen) if name == "total" else name.split(" + ")
        for name in rows["source"]
    ]

    def sums(rates: pd.Series) -> Floats:
        return np.array([rates.reindex(names).sum(min_count=max(len(names), 1)) for names in members])

    name = "rates" if find_table(result, "masses") is None else "masses"
    inventory, lower, upper = sums(given), values(rows, "lower"), values(rows, "upper")
    # Monitor counts no gas at times that it knows nothing of, so to be below it must be so at the others.
    least = inventory if name == "rates" else sums(given * _known_share(result))
    verdict = np.select(
        [np.isnan(inventory + lower), lower > inventory, upper < least], ["", "above", "below"], "consistent"
    )
    columns = {f"inventory_rate [{unit}]": inventory, "against_inventory": verdict}
    if name == "masses":
        columns[f"mean_rate [{unit}]"] = values(rows, "rate")
    entries = pd.DataFrame(
        {"source": rows["source"], "rate": values(rows, "rate"), "lower": lower, "upper": upper}
        | {"inventory_rate": inventory, "against_inventory": verdict}
    )[np.isfinite(inventory)]
    summary = {**result.summary, "inventory": json_ready(entries.to_dict("records"))}
    return replace(result, summary=summary, **{name: table_of(result, name).assign(**columns)})


def _known_share(result: Result) -> pd.Series:
    """The share of the record in which each source was seen, or was taken to be on."""
    events = table_of(result, "events")
    unseen = (events["end"] - events["start"]).dt.total_seconds() * (1 - events["observable"])
    bridged = unseen.groupby(events["source"], observed=True).sum() / duration(result.summary)
    seen = table_of(result, "masses").iloc[:-1].set_index("source")["observable"]
    return seen.add(bridged, fill_value=0).clip(upper=1)
