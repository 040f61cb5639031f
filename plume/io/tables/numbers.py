"""A column of cells as numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from plume.case import Floats, Mask
from plume.io.tables.cells import SENTINELS, is_blank, parse_number


def as_numbers(
    cells: pd.Series,
    decimal: str = ".",
    missing: Sequence[float | str] = (),
    sentinels: Sequence[float] = SENTINELS,
) -> tuple[Floats, Mask]:
    """Floats, with NaN for what is missing, and a mask of the cells that hold something else."""
    words = {word.strip().lower() for word in missing if isinstance(word, str)}
    if pd.api.types.is_numeric_dtype(cells):
        values, unreadable = cells.to_numpy(float, copy=True, na_value=np.nan), np.zeros(len(cells), bool)
    else:
        codes, distinct = pd.factorize(cells)
        numbers = [*(_number(cell, decimal, words) for cell in distinct.tolist()), np.nan]
        values, unreadable = np.array(numbers, float)[codes], np.array([n is None for n in numbers])[codes]
    codes_of_missing = [code for word in missing if (code := parse_number(str(word))) is not None]
    values[np.isin(values, [*sentinels, *codes_of_missing]) | (np.abs(values) > 1e29)] = np.nan
    return values, unreadable


def _number(cell: object, decimal: str, missing: set[str]) -> float | None:
    if isinstance(cell, float):
        return cell
    text = str(cell)
    return np.nan if is_blank(text) or text.strip().lower() in missing else parse_number(text, decimal)
