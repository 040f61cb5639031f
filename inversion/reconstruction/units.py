"""The unit of a sample: an amount in a volume of air, or on an area of ground."""

import re
import unicodedata
from functools import cache
from typing import Any

# Such as mBq/m3, Bq/m^2, Bq m-2 or ng/L.
_UNIT = re.compile(r"([^\W\d]+) ?(?:/ ?([^\W\d]+)(?:\^|\*\*)?([23])?|[ .·*]([^\W\d]+)(?:\^|\*\*)?-([123]))")
BASE_AMOUNTS = ("Bq", "kg", "mol")


def parse_unit(text: str) -> tuple[str, int, float]:
    """The amount, the power of length under it (2 or 3), and the factor to amount per m² or m³."""
    match = _UNIT.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-"))
    if match:
        extent = f"{match[2] or match[4]}**{match[3] or match[5] or 1}"
        for power in (2, 3):
            if size := conversion(extent, f"m**{power}"):
                return match[1].replace("μ", "u"), power, 1 / size
    raise ValueError("write an amount per volume or area, such as mBq/m3 or Bq/m2")


def common_amount(amounts: list[str]) -> tuple[str, list[float]]:
    """The amount that all rows share, or else their base unit, and each row's factor to it."""
    if len(set(amounts)) == 1:
        return amounts[0], [1.0] * len(amounts)
    for base in BASE_AMOUNTS:
        factors = [conversion(amount, base) for amount in amounts]
        if all(factors):
            return base, factors
    raise ValueError(f"the amounts {', '.join(sorted(set(amounts)))} cannot be converted to one another")


@cache
def conversion(unit: str, target: str) -> float:
    """How many of `target` make one `unit`, or 0 if it is unknown or of another kind."""
    import pint

    try:
        return float(_registry().Quantity(1.0, unit).to(target).magnitude)
    except (pint.PintError, ValueError, TypeError):
        return 0.0


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
