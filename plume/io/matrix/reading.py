"""A transfer matrix from any model, with its observations: a table, a .npz file or arrays."""

import os
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from plume.case import Dropped, Notes
from plume.errors import InputError
from plume.io.matrix.archives import is_npz, read_npz
from plume.io.matrix.footprints import footprint_files, read_footprints
from plume.io.matrix.text import numbered, parse_matrix_table
from plume.io.matrix.totals import warn_of_sum, without_summary_rows
from plume.io.tables.cells import clean_text
from plume.io.tables.files import read_bytes
from plume.io.tables.headers import header_key
from plume.io.tables.numbers import as_numbers
from plume.io.tables.reading import from_frame
from plume.io.tables.table import Table
from plume.io.units import is_common_unit, split_quantity
from plume.io.validation import list_names

_SPELLINGS = {
    "observed": "observed observation observations obs measured measurement measurements concentration",
    "uncertainty": "uncertainty uncertainties sigma",
    "weight": "weight weights",
    "background": "background",
    "sensor": "sensor sensors station",
    "time": "time date datetime timestamp",
    "label": "row index id",
}
_ROLES = {key: role for role, keys in _SPELLINGS.items() for key in keys.split()}
# In a .npz file the algebra's own letters are usual.
_ARRAY_ROLES = _ROLES | {"c": "observed", "y": "observed", "sources": "names", "names": "names"}
_ARRAY_ROLES |= dict.fromkeys(("matrix", "p", "a"), "matrix")


@dataclass(frozen=True, eq=False)
class MatrixData:
    """`matrix` is dense or sparse, with a column per name. `columns` holds values per row, by role."""

    origin: str
    matrix: Any = None
    names: tuple[str, ...] = ()
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    unit: str | None = None
    notes: Notes = field(default_factory=Notes)


def read_matrix(matrix: Any, observations: Any, inputs: dict[Path, str]) -> MatrixData:
    """Each argument is a path, a DataFrame or an array. With no `observations`, the matrix holds them."""
    if paths := footprint_files(matrix):
        return _from_footprints(paths, str(matrix), observations, inputs)
    data = _read(matrix, "matrix", inputs, needs_observed=observations is None)
    if observations is not None:
        given = _read(observations, "observations", inputs, needs_observed=True)
        replaced = [f"the {role} column of {data.origin}" for role in given.columns if role in data.columns]
        extra = [f"column {name!r} of {given.origin}" for name in given.names]
        notes = data.notes + given.notes + Notes(ignored=(*replaced, *extra))
        data = replace(data, columns=data.columns | given.columns, unit=given.unit, notes=notes)
    _check(data)
    return data


def _from_footprints(
    paths: list[Path], origin: str, observations: Any, inputs: dict[Path, str]
) -> MatrixData:
    given = None if observations is None else _read(observations, "observations", inputs, needs_observed=True)
    if given is None or not np.size(given.columns.get("observed", ())):
        raise InputError(f"{origin} holds footprints alone. Give --observations, with time and observed.")
    matrix, names, notes = read_footprints(paths, given.columns, given.unit, inputs)
    notes += Notes(ignored=tuple(f"column {name!r} of {given.origin}" for name in given.names))
    data = replace(given, origin=origin, matrix=matrix, names=names, notes=given.notes + notes)
    _check(data)
    return data


def _read(source: Any, what: str, inputs: dict[Path, str], needs_observed: bool) -> MatrixData:
    if isinstance(source, pd.DataFrame):
        table = from_frame(source.reset_index(drop=True), what)
        return _from_table(
            replace(table, frame=table.frame.reindex(range(1, len(source) + 1))), needs_observed
        )
    if not isinstance(source, str | os.PathLike):
        return _from_arrays({"matrix" if what == "matrix" else "observed": source}, f"the {what}")
    content = read_bytes(Path(source), inputs)
    if is_npz(content):
        return _from_arrays(read_npz(content, str(source)), str(source))
    return _from_table(parse_matrix_table(content, str(source)), needs_observed)


def _split(header: str) -> tuple[str, str | None]:
    """Round brackets hold a unit only after a name that we know: `Tank (north)` is a source."""
    match = re.fullmatch(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))", header[:500])
    if match and (match[2] is not None or header_key(match[1]) in _ROLES):
        return match[1], match[2] or match[3] or None
    return header, None


def _from_table(table: Table, needs_observed: bool) -> MatrixData:
    table = without_summary_rows(table)
    origin, assumed, ignored = table.origin, [f"{table.origin}: {line}." for line in table.assumed], []
    columns: dict[str, np.ndarray] = {}
    units: dict[str, str | None] = {}
    sources = []
    for header, cells in table.frame.items():
        name, unit = _split(header)
        role = _ROLES.get(header_key(name))
        if role in columns:
            raise InputError(f"{origin}: two columns give the {role}, one of them {header!r}. Keep one.")
        if role in ("sensor", "time"):
            columns[role] = cells.map(clean_text, na_action="ignore").to_numpy(object)
        elif role == "label" or not name or (values := _numbers(table, header, cells, role)) is None:
            ignored.append(f"column {header!r} of {origin}, which labels the rows")
        elif role:
            columns[role], units[role] = values, unit
        else:
            sources.append((name, unit, values))
    if needs_observed and "observed" not in columns and sources:
        name, units["observed"], columns["observed"] = sources.pop()
        assumed.append(f"{origin}: no column is named observed, so the last, {name!r}, was taken for it.")
    _same_unit(
        origin, "observed, uncertainty and background", [units[role] for role in units if role != "weight"]
    )
    _same_unit(origin, "the sources", [unit for _, unit, _ in sources])
    matrix = np.column_stack([values for *_, values in sources]) if sources else None
    dropped = tuple(
        Dropped(f"lines of {origin}", count, why) for why, count in table.skipped.items() if count
    )
    summed = [values for *_, values in sources] + ([columns["observed"]] if "observed" in columns else [])
    notes = Notes(tuple(assumed), tuple(ignored), dropped, warn_of_sum(table, summed))
    return MatrixData(
        origin, matrix, tuple(name for name, *_ in sources), columns, units.get("observed"), notes
    )


def _numbers(table: Table, header: str, cells: pd.Series, role: str | None) -> np.ndarray | None:
    """None for a column of nothing but labels."""
    values, unreadable = as_numbers(cells, table.decimal)
    if not unreadable.any():
        return values
    if role is None and np.isnan(values).all() and not all(map(_is_quantity, cells[unreadable])):
        return None
    raise InputError(
        f"{table.origin}, row {cells.index[unreadable.argmax()]}: {header!r} is "
        f"{str(cells.iloc[unreadable.argmax()])[:60]!r}, not a number. Correct it, or leave it empty."
    )


def _is_quantity(cell: object) -> bool:
    """Text like "1.5 s/m3" or "<0.1" is a source's value written badly, and no label."""
    number, unit = split_quantity(clean_text(cell).lstrip("<>~$€£"))
    return not np.isnan(number) and (not unit or is_common_unit(unit) or (unit[0].isalpha() and "/" in unit))


def _same_unit(origin: str, what: str, units: list[str | None]) -> None:
    if len(stated := dict.fromkeys(unit for unit in units if unit)) > 1:
        raise InputError(f"{origin}: {what} have the units {list_names(stated)}. Convert them to one.")


def _from_arrays(arrays: dict[str, Any], origin: str) -> MatrixData:
    found, ignored = {}, []
    for key, values in arrays.items():
        role = _ARRAY_ROLES.get(header_key(key), "label")
        if role in found:
            raise InputError(f"{origin}: two arrays give the {role}, one of them {key!r}. Keep one.")
        if role == "label":
            ignored.append(f"array {key!r} of {origin}")
        else:
            found[role] = _array(values, role, origin)
    matrix, names = found.pop("matrix", None), found.pop("names", None)
    if matrix is not None and matrix.ndim != 2:
        raise InputError(f"{origin}: the matrix has shape {matrix.shape}. Give it rows and columns.")
    count = 0 if matrix is None else matrix.shape[1]
    if names is not None and names.shape != (count,):
        raise InputError(f"{origin} has {names.size} names for {count} columns. Give one per column.")
    labels = numbered(count) if names is None else tuple(map(clean_text, names))
    return MatrixData(origin, matrix, labels, found, notes=Notes(ignored=tuple(ignored)))


def _array(values: Any, role: str, origin: str) -> Any:
    try:
        array = values if sparse.issparse(values) else np.asarray(values)
        if role in ("names", "sensor", "time"):
            return array.astype(str)
        if array.dtype.kind not in "biufO":
            raise ValueError
        return array.astype(float) if role == "matrix" else np.squeeze(array.astype(float))
    except (TypeError, ValueError):
        raise InputError(
            f"{origin}: the {role} must be an array of real numbers or of plain names."
        ) from None


def _check(data: MatrixData) -> None:
    if data.matrix is None or 0 in data.matrix.shape:
        raise InputError(
            f"{data.origin} holds no matrix. Give a table with a row per observation, a column per source "
            "and a column named observed; or a .npz file with the arrays matrix and observed."
            + "".join(f" {sentence}" for sentence in data.notes.assumed)
        )
    if "observed" not in data.columns:
        raise InputError(
            f"{data.origin} holds no observations. Add them as observed, or give --observations."
        )
    rows = data.matrix.shape[0]
    for role, values in data.columns.items():
        if values.shape != (rows,) and (values.ndim or (role == "observed" and rows > 1)):
            raise InputError(
                f"{data.origin}: the matrix has {rows} rows, but {role} has shape {values.shape}. "
                "Give one value per row."
            )
    for name, count in Counter(data.names).items():
        if name.lower() == "total":
            raise InputError(
                f"{data.origin}: the name {name!r} is taken by the sum of the sources. If the column is that "
                "sum, remove it; if it is a source, rename it."
            )
        if count > 1:
            raise InputError(f"{data.origin}: the name {name!r} is taken. Give each source its own.")
