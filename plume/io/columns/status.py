"""Which rows an instrument flags as bad."""

import numpy as np

from plume.case import Mask
from plume.errors import InputError
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.tables.cells import is_blank, parse_number
from plume.io.tables.headers import header_key, spellings
from plume.io.validation import suggest

_GOOD_WORDS = ("ok", "good", "valid", "pass", "normal", "")
_BAD_WORDS = ("bad", "invalid", "fail", "error", "fault", "cal", "calibration", "zero", "span", "maintenance")


def good_status(table: Columns) -> Mask:
    """Rows that the instrument does not flag. The section's `status` replaces the format's own rule."""
    good = np.ones(len(table), bool)
    # An analyser's status says nothing of the wind that is logged beside it.
    own = {} if table.kind == "weather" and table.raw.gases else table.raw.status
    rules = own if table.section.status is None else table.section.status
    for header, accepted in rules.items():
        column = table.by_header(header)
        if column is None:
            hint = suggest(header, (other.header for other in table.all))
            raise InputError(f"[{table.kind}] status names {header!r}, which {table.origin} lacks. {hint}")
        table.used.add(column.position)
        codes, names = table.names(column)
        wanted = {_status_key(value) for value in accepted}
        passed = np.array([_status_key(name) in wanted for name in names], bool)[codes]
        good &= _count_flagged(table, column, passed, good)
    if table.section.status is None and table.raw.format is None:
        good &= _plain_status(table, good)
    return good


def _status_key(value: object) -> float | str:
    number = parse_number(str(value))
    return str(value).strip().lower() if number is None else number


def _count_flagged(table: Columns, column: Column, passed: Mask, good: Mask) -> Mask:
    if len(passed) and not passed.any():
        fix = f'If such rows are good, set status = {{ "{column.header}" = [...] }} under [{table.kind}].'
        table.log.warnings.append(f"{table.label}: every row is flagged by {column.header!r}. {fix}")
    table.log.drop(f"rows of {table.kind}", (good & ~passed).sum(), f"flagged by {column.header}")
    return passed


def _plain_status(table: Columns, good: Mask) -> Mask:
    """Honour a status in plain words. Codes differ between makers, so they only draw a warning."""
    for column in table.unused():
        if header_key(column.name) not in spellings("status"):
            continue
        codes, names = table.names(column)
        words = [name.lower() for name in names]
        if all(word in _GOOD_WORDS + _BAD_WORDS or is_blank(word) for word in words):
            table.used.add(column.position)
            passed = np.array([word not in _BAD_WORDS for word in words], bool)[codes]
            good = good & _count_flagged(table, column, passed, good)
        elif len(names) > 1:
            example = f'"{names[0]}"' if parse_number(names[0]) is None else names[0]
            table.log.warnings.append(
                f"{table.label}: column {column.header!r} looks like a status flag, but no row was dropped "
                f"for it. List its good values under [{table.kind}], "
                f'like status = {{ "{column.header}" = [{example}] }}.'
            )
    return good
