"""Which rows an instrument flags as bad."""

import re
from collections.abc import Mapping

import numpy as np

from plume.case import Floats, Mask
from plume.errors import InputError
from plume.io.columns.finding import Column
from plume.io.columns.values import Columns
from plume.io.tables.cells import is_blank, parse_number
from plume.io.tables.headers import header_key, spellings
from plume.io.tables.numbers import as_numbers
from plume.io.validation import list_names, suggest

_GOOD_WORDS = ("ok", "good", "valid", "pass", "normal", "")
_BAD_WORDS = ("bad", "invalid", "fail", "error", "fault", "cal", "calibration", "zero", "span", "maintenance")
_FLUX_FLAG = re.compile(r"qc(\w+)|(\w+?)(?:qc|ssitctest)")
_SPOILED_BY = {
    **dict.fromkeys(("tau", "ustar"), ("friction_velocity", "obukhov_length")),
    "h": ("heat_flux", "obukhov_length"),
    **dict.fromkeys(("le", "fc", "fch4", "co2flux", "h2oflux", "ch4flux"), ()),
}
"""The fluxes that have a quality flag, and the weather that each bad one spoils."""


def good_status(table: Columns) -> Mask:
    """Rows that pass both the section's `status` and the format's own rule. An empty `status` keeps all."""
    good, given = np.ones(len(table), bool), table.section.status
    # An analyser's status says nothing of the wind that is logged beside it.
    own = {} if table.kind == "weather" and table.raw.gases else table.raw.status
    rules = dict(given or {})
    for header, accepted in own.items():
        if (column := table.by_header(header)) and is_ruled(table, column):
            table.log.assumed.append(
                f"[{table.kind}] status replaces the {table.raw.format} rule for {header}."
            )
        else:
            rules[header] = accepted
    for header, accepted in rules.items():
        column = table.by_header(header)
        if column is None:
            hint = suggest(header, (other.header for other in table.all))
            table.log.refuse(
                InputError(f"[{table.kind}] status names {header!r}, which {table.origin} lacks. {hint}")
            )
            continue
        table.used.add(column.position)
        codes, names = table.names(column)
        wanted = {_status_key(value) for value in accepted}
        passed = np.array([_status_key(name) in wanted for name in names], bool)[codes]
        good &= _count_flagged(table, column, passed, good)
    if given != {} and table.raw.format is None:
        good &= _plain_status(table, good)
    return good


def is_ruled(table: Columns, column: Column) -> bool:
    """Whether the section's `status` settles this column: by naming it, or by being empty."""
    given = table.section.status
    return given == {} or any(table.by_header(header) == column for header in given or ())


def without_bad_fluxes(table: Columns, values: Mapping[str, Floats], timed: Mask) -> dict[str, Floats]:
    """The weather, less the u*, H and L that an eddy-covariance file's flags reject.

    Flags run from 0 to 2, where 2 is discarded (Mauder and Foken 2004), or from 1 to 9, where 7 and up are
    (Foken 2003). The scheme is the file's, so every flux's flag in the `timed` rows helps to tell which.
    """
    matches = ((column, _FLUX_FLAG.fullmatch(header_key(column.name))) for column in table.unused())
    fluxes = {column: match[1] or match[2] for column, match in matches if match}
    flags = {c: as_numbers(table.cells(c), table.raw.decimal)[0] for c in fluxes if fluxes[c] in _SPOILED_BY}
    scheme, worst = ("1–9", 7) if any((each[timed] > 2).any() for each in flags.values()) else ("0–2", 2)
    kept = dict(values)
    for column, grades in flags.items():
        spoiled = [name for name in _SPOILED_BY[fluxes[column]] if name in kept]
        if spoiled and not is_ruled(table, column):
            table.used.add(column.position)
            for name in spoiled:
                bad = (grades >= worst) & ~np.isnan(kept[name])
                table.log.drop(
                    f"values of {name}", bad.sum(), f"flagged by {column.name}, on a scale of {scheme}"
                )
                kept[name] = np.where(bad, np.nan, kept[name])
    return kept


def _status_key(value: object) -> float | str:
    number = parse_number(str(value))
    return str(value).strip().lower() if number is None else number


def _count_flagged(table: Columns, column: Column, passed: Mask, good: Mask) -> Mask:
    if len(passed) and not passed.any():
        fix = f"If its commonest value is a good one, set {_keeping_commonest(table, column)}."
        table.log.warnings.append(f"{table.label}: every row is flagged by {column.header!r}. {fix}")
    if not passed.all():
        table.flagged_by.append(column.header)
    table.log.drop(f"rows of {table.kind}", (good & ~passed).sum(), f"flagged by {column.header}")
    return passed


def _keeping_commonest(table: Columns, column: Column) -> str:
    codes, names = table.names(column)
    value = _status_key(names[np.bincount(codes).argmax()])
    return keeping(table, column, int(value) if isinstance(value, float) and value.is_integer() else value)


def keeping(table: Columns, column: Column, value: object) -> str:
    """The setting that keeps the rows with this `value`, together with the section's other rules."""
    others = {h: good for h, good in (table.section.status or {}).items() if table.by_header(h) != column}
    return table.setting("status", others | {column.header: [value]})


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
            table.log.warnings.append(
                f"{table.label}: column {column.header!r} looks like a status flag, but no row was dropped "
                f"for it. It holds {list_names(names)}. List the good ones, like "
                f"{_keeping_commonest(table, column)}."
            )
    return good
