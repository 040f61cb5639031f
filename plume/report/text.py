"""Readable plain text. Users' names pass through here, and never act on the terminal."""

import math
import re
from collections.abc import Iterable, Sequence

# Control characters, line separators, and the marks that reorder text.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """One line of text, with any control character spelled out.

    Parameters
    ----------
    text
        Anything that can be printed, such as a name from a user's file.

    Returns
    -------
    str
        With Python's escapes for control characters, line separators and the marks that reorder text. HTML is
        not escaped.
    """
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def number(value: float, digits: int = 3) -> str:
    """A value to a few significant digits, in exponent form only if tiny or huge. NaN is a dash.

    Parameters
    ----------
    value
        In any unit.
    digits
        Significant digits. Below 1e9, a value with more than these before the point keeps them all.

    Returns
    -------
    str
        Such as "0.0123", "12346" or "1.23e+09". Zero has no sign.
    """
    if math.isnan(value):
        return "-"
    if 10.0**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 sensor" or "1,440 intervals"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], limit: int | None = None) -> list[str]:
    """A table in plain text, with its columns aligned.

    Parameters
    ----------
    headers
        One for each column.
    rows
        Their cells. A column with any number goes to the right, and floats are rounded by `number`.
    limit
        The most rows to show, or None for all.

    Returns
    -------
    list[str]
        The header, the rows, and a count of any that were left out.
    """
    body = list(rows)
    shown = body[:limit]
    numeric = [any(isinstance(row[at], int | float) for row in shown) for at in range(len(headers))]
    cells = [[_cell(value) for value in row] for row in [headers, *shown]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    ]
    if len(shown) < len(body):
        lines.append(f"... and {len(body) - len(shown):,} more")
    return lines


def _cell(value: object) -> str:
    return number(value) if isinstance(value, float) else plain(value)
