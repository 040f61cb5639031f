"""Readable plain text. Users' names pass through here, and never act on the terminal."""

import math
import re
from collections.abc import Iterable, Sequence

# Control characters, line separators, and the marks that reorder text.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """One line of text, with any control character spelled out."""
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def number(value: float, digits: int = 3) -> str:
    """A value to a few significant digits, in exponent form only if tiny or huge. NaN is a dash."""
    if math.isnan(value):
        return "-"
    if 10.0**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 sensor" or "1,440 intervals"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], limit: int | None = None) -> list[str]:
    """The lines of a table of at most `limit` rows. Numbers go to the right, and floats are rounded."""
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
