"""A column of cells as numbers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from plume.case import Floats, Mask
from plume.io.tables.cells import SENTINELS, is_blank, parse_number
from plume.io.units import common_conversion, convert, is_common_unit, path_average_unit

_QUANTITY = re.compile(r"\s*([+\-−]?[\d.,]+(?:[eE][+-]?\d+)?)\s*([^\d\s.,].{0,20}?)\s*")


def as_numbers(
    cells: pd.Series,
    decimal: str = ".",
    missing: Sequence[float | str] = (),
    sentinels: Sequence[float] = SENTINELS,
    unit: str | None = None,
) -> tuple[Floats, Mask]:
    """Floats, with NaN for what is missing, and a mask of the cells that hold something else.

    A cell such as `22 m` is converted to the `unit`, if there is one.
    """
    words = {word.strip().lower() for word in missing if isinstance(word, str)}
    if pd.api.types.is_numeric_dtype(cells):
        values, unreadable = cells.to_numpy(float, copy=True, na_value=np.nan), np.zeros(len(cells), bool)
    else:
        codes, distinct = pd.factorize(cells)
        numbers = [*(_number(cell, decimal, words, unit) for cell in distinct.tolist()), np.nan]
        values, unreadable = np.array(numbers, float)[codes], np.array([n is None for n in numbers])[codes]
    codes_of_missing = [code for word in missing if (code := parse_number(str(word))) is not None]
    values[np.isin(values, [*sentinels, *codes_of_missing]) | (np.abs(values) > 1e29)] = np.nan
    return values, unreadable


def _number(cell: object, decimal: str, missing: set[str], unit: str | None) -> float | None:
    if isinstance(cell, float):
        return cell
    text = str(cell)
    if is_blank(text) or text.strip().lower() in missing:
        return np.nan
    if (number := parse_number(text, decimal)) is None and unit and (quantity := _quantity(text, decimal)):
        return np.nan if quantity[0] in SENTINELS else convert(*quantity, unit)
    return number


def _quantity(text: str, decimal: str) -> tuple[float, str] | None:
    match = _QUANTITY.fullmatch(text[:100])
    number = parse_number(match[1], decimal) if match else None
    return (number, match[2]) if match and number is not None else None


def unit_in_cells(cells: pd.Series, decimal: str) -> str | None:
    """The first cell's unit, if every number in the column is followed by one."""
    if pd.api.types.is_numeric_dtype(cells):
        return None
    first = next(filter(None, (_quantity(str(cell), decimal) for cell in cells.head(100).tolist())), None)
    # The letters of durations also end names and longitudes.
    if not first or common_conversion(first[1], "s"):
        return None
    if not (is_common_unit(first[1]) or path_average_unit(first[1])):
        return None
    bare = any(parse_number(str(cell), decimal) not in (None, *SENTINELS) for cell in cells.dropna().unique())
    return None if bare else first[1]
