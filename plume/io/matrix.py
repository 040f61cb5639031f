"""A transfer matrix from any model, with its observations, for `plume solve`."""

import io
import os
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from plume.case import Dropped, Floats, Indices, Notes
from plume.errors import InputError, install_command
from plume.io.case_file import TableSection
from plume.io.cells import Table, as_numbers, clean_text, header_key, is_blank, parse_number
from plume.io.delimited import (
    Heading,
    check_unzipped_size,
    find_files,
    find_separator,
    first_lines,
    is_units_row,
    is_word,
    read_bytes,
    read_rows,
    record_checksum,
    split_line,
    with_units,
)
from plume.io.tables import as_text, from_frame
from plume.io.times import Clock, StampError, read_stamps
from plume.io.units import convert, is_common_unit, split_quantity
from plume.io.validation import MAX_CELLS, MAX_FILE_BYTES, MAX_PLACES, MAX_ROWS, list_names
from plume.progress import track

# A matrix as delimited text or in a workbook, with or without a row of headers.


# Serial days from 1941 to 2064, which head the columns of HYSPLIT's c2array.csv.
_SERIAL_DAYS = (15_000, 60_000)


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"source_{number}" for number in range(1, count + 1))


def _parse_matrix_table(content: bytes, origin: str) -> Table:
    """A table with headers, bare numbers, or c2array's numbers under their release times."""
    text, _, decoding = as_text(content, origin, TableSection())
    lines = first_lines(text, origin)
    separator = find_separator(lines)
    heading, assumed = _heading([split_line(line.rstrip(",; \t"), separator) for line in lines], origin)
    table = replace(read_rows(text, origin, separator, heading), assumed=(*decoding, *assumed))
    return _with_missing_rows(table, text, separator, heading.first_row)


def _heading(rows: list[list[str]], origin: str) -> tuple[Heading, list[str]]:
    """Sources may have any names, so the header is known by its place: the first row that is no title."""
    places = [at for at, row in enumerate(rows) if any(row) and not row[0].startswith("#")]
    if not places:
        raise InputError(f"{origin} is empty. It needs a row per observation and a column per source.")
    width = statistics.median_high(len(rows[at]) for at in places)
    at, *later = dropwhile(lambda at: not _is_bare(rows[at]) and len(rows[at]) < min(width, 2), places)
    if later and _is_group_row(rows[at], rows[later[0]]):
        at, *later = later
    first, below = rows[at], [rows[place] for place in later]
    assumed = [f"the rows above row {at + 1} are a title"] if at > places[0] else []
    if not _is_bare(first):
        headers = [clean_text(cell) for cell in first]
        if below and is_units_row(below[0]):
            return Heading(with_units(headers, below[0]), at, later[0] + 1), assumed
        return Heading(headers, at, at + 1), assumed
    # numpy.savetxt writes its header as a comment.
    above = [cell for cell in (clean_text(cell.lstrip("#")) for cell in rows[at - 1]) if cell] if at else []
    if len(above) == width > 1:
        return Heading(above, at - 1, at), assumed
    labels = first[: width - 1]
    dated = below and labels and all(map(_is_day, labels)) and not _is_day(below[0][0])
    if dated or (below and len(first) == min(map(len, below)) - 1):
        counts = Counter(labels)
        names = [
            label if counts[label] == 1 else f"{label} #{place}" for place, label in enumerate(labels, 1)
        ]
        assumed.append("the first row names the sources and the last column is observed, as in c2array.csv")
        return Heading([*names, "observed"], at, at + 1), assumed
    return Heading(list(_numbered(width)), at, at), [*assumed, "there is no row of headers"]


def _is_group_row(row: list[str], below: list[str]) -> bool:
    """Words that span several columns, above the fuller row that names each column."""
    names = [cell for cell in below if cell]
    fuller = len(names) > sum(map(bool, row))
    return fuller and all(is_word(name) and not is_blank(name) for name in names) and not is_units_row(below)


def _is_bare(row: list[str]) -> bool:
    return all(is_blank(cell) or parse_number(cell.replace(",", ".")) is not None for cell in row)


def _with_missing_rows(table: Table, text: bytes, separator: str, first_row: int) -> Table:
    """Put back the rows that say only "nan" or the like, since rows are matched across files by position."""
    kept, missing = set(table.frame.index), []
    for number, line in enumerate(io.BytesIO(text), start=1):
        if number > first_row and number not in kept:
            cells = split_line(line.decode(errors="replace").strip("\n"), separator)
            if any(cells) and all(map(is_blank, cells)):
                missing.append(number)
    return replace(table, frame=table.frame.reindex(sorted([*kept, *missing]))) if missing else table


def _is_day(cell: str) -> bool:
    return _SERIAL_DAYS[0] < (parse_number(cell) or 0) < _SERIAL_DAYS[1]


# A matrix in a .npz archive, dense or sparse.


_SPARSE_KEYS = {
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "coords",
    "offsets",
    "_is_array",
}


def _is_npz(content: bytes) -> bool:
    """A workbook is a zip archive too. Either lists the names of its members at its end."""
    return content.startswith(b"PK") and b"xl/workbook" not in content[-100_000:]


def _read_npz(content: bytes, origin: str) -> dict[str, Any]:
    """The arrays by name. The parts of a sparse matrix become one, named `matrix`."""
    try:
        check_unzipped_size(content, origin, MAX_FILE_BYTES)
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = {key: archive[key] for key in archive.files}
        if {"data", "shape"} <= arrays.keys():
            others = {key: array for key, array in arrays.items() if key not in _SPARSE_KEYS}
            return others | {"matrix": _sparse(arrays, content)}
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, numpy and scipy each have their own
        raise InputError(
            f"{origin} is not a .npz file of numbers and text ({str(error)[:200]}). "
            "Write it with numpy.savez or scipy.sparse.save_npz."
        ) from None
    return arrays


def _sparse(arrays: dict[str, Any], content: bytes) -> Any:
    rows, columns = arrays["shape"]
    if rows > MAX_ROWS or columns > MAX_PLACES:
        raise ValueError(f"its shape is over the limit of {MAX_ROWS:,} × {MAX_PLACES:,}")
    if "format" in arrays:
        matrix = sparse.load_npz(io.BytesIO(content))
    else:
        matrix = sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), (rows, columns))
    if hasattr(matrix, "check_format"):
        # scipy trusts the indices, and one out of range would crash the process.
        matrix.check_format(full_check=True)
    return matrix


# STILT's footprints as a matrix: a row for each receptor, and a column for each cell of the grid.
#
# STILT (Fasoli et al. 2018) writes a NetCDF file for each receptor, named yyyymmddHHMM_<place>_foot.nc in
# UTC. It holds foot(time, lat, lon) in ppm per µmol m⁻² s⁻¹. A steady flux meets the sum over those times.


_AXES = (("lat", "lon"), ("latitude", "longitude"), ("y", "x"))
_NAME = re.compile(r"(\d{12})_(.+?)(?:_foot)?\.nc")


@dataclass(frozen=True, eq=False)
class _Footprint:
    """`rows` are sparse, over the cells. `axes` are the cells' centres, northward and eastward."""

    rows: Any
    axes: tuple[Floats, Floats]


def _footprint_files(given: Any) -> list[Path]:
    """The NetCDF files that a path, a folder or a pattern names; none for any other matrix."""
    if not isinstance(given, str | os.PathLike):
        return []
    if os.path.isdir(given):  # noqa: PTH112 (never raises)
        return find_files(Path(given), "**/*foot*.nc")
    return find_files(Path(), os.fspath(given)) if os.fspath(given).lower().endswith((".nc", ".nc4")) else []


def _read_footprints(
    paths: Sequence[Path], observed: dict[str, np.ndarray], unit: str | None, inputs: dict[Path, str]
) -> tuple[Any, tuple[str, ...], Notes]:
    """The matrix for the `observed` columns, which are in `unit`; its cells' names; and what was assumed."""
    if (scale := convert(1.0, "ppm", unit or "ppm")) is None:
        raise InputError(
            f"Footprints give ppm, and the observations are in {unit}. Convert those to ppm or ppb."
        )
    count = np.size(observed["observed"])
    by_time = "time" in observed and all(_NAME.fullmatch(path.name) for path in paths)
    wanted = _match(paths, observed) if by_time else np.arange(len(paths))
    used, order = np.unique(wanted, return_inverse=True)
    stacked = len(paths) == 1 < count and not by_time
    found = [
        _read_footprint(paths[at], stacked, inputs) for at in track(used, "Reading footprints", len(used))
    ]
    for at, each in zip(used, found, strict=True):
        if not all(map(np.array_equal, each.axes, found[0].axes)):
            raise InputError(f"{paths[at]} is on another grid than {paths[used[0]]}. Run all on one.")
    matrix = scale * sparse.vstack([each.rows for each in found], format="csr")
    north, east = found[0].axes
    assumed = (
        "Footprints were matched with observations "
        + ("by time, in UTC unless it has an offset." if by_time else "in order, files by name."),
        f"Each rate is a cell's steady flux in µmol/m²/s, for observations in {unit or 'ppm'}. The grid is "
        f"{len(east)} × {len(north)}. The total adds the fluxes: times a cell's area, it is an emission.",
    )
    unused = [f"{len(paths) - len(used):,} footprints that have no observation"] * (len(used) < len(paths))
    names = tuple(f"cell {y:.9g} {x:.9g}" for y in north for x in east)
    return matrix[order] if by_time else matrix, names, Notes(assumed, tuple(unused))


def _match(paths: Sequence[Path], observed: dict[str, np.ndarray]) -> Indices:
    """Each observation's file: the one at its minute and, if there are several, at its `sensor`'s place."""
    places: dict[str, dict[str, int]] = {}
    for at, path in enumerate(paths):
        places.setdefault(path.name[:12], {})[_NAME.sub(r"\2", path.name)] = at
    try:
        times = read_stamps(pd.Series(np.atleast_1d(observed["time"])), Clock(timezone="UTC")).utc
    except StampError as error:
        raise InputError(
            f"The time of observation {error.position + 1} {error.problem}. Write it like 2024-03-07T14:30Z."
        ) from None
    sensors, chosen = np.broadcast_to(observed.get("sensor", ""), len(times)), []
    for row, (minute, sensor) in enumerate(
        zip(pd.DatetimeIndex(times).strftime("%Y%m%d%H%M"), sensors, strict=True), 1
    ):
        if not (here := places.get(minute)):
            raise InputError(
                f"Observation {row} is at {minute} UTC, and no footprint's name is. Correct or remove it."
            )
        if len(here) > 1 and sensor not in here:
            raise InputError(
                f"Observation {row} has {len(here)} footprints at its time. Give it a sensor column with the "
                f"place as their names have it, like {next(iter(here))}."
            )
        chosen.append(here.get(sensor, next(iter(here.values()))))
    return np.array(chosen, int)


def _read_footprint(path: Path, stacked: bool, inputs: dict[Path, str]) -> _Footprint:
    """A `stacked` file has a receptor at each step of its first dimension."""
    try:
        import h5netcdf  # noqa: F401 (xarray reads through it)
        import xarray
    except ImportError:
        raise InputError(f"{path} is NetCDF. To read that: {install_command('xarray', 'h5netcdf')}") from None
    record_checksum(path, inputs)
    try:
        with xarray.open_dataset(path, decode_times=False, cache=False) as dataset:
            foot = next((dataset[name] for name in ("foot", "footprint") if name in dataset), None)
            axes = next((pair for pair in _AXES if foot is not None and set(pair) <= set(foot.dims)), None)
            if foot is None or axes is None:
                raise InputError(
                    f"{path} has no variable foot over lat and lon. Name STILT's _foot.nc files."
                )
            cells = foot.sizes[axes[0]] * foot.sizes[axes[1]]
            if not 0 < cells <= MAX_PLACES or foot.size > MAX_CELLS:
                raise InputError(
                    f"{path} has {cells:,} cells and {foot.size:,} values; the limits are "
                    f"{MAX_PLACES:,} and {MAX_CELLS:,}. Make the grid coarser or smaller."
                )
            values = np.nan_to_num(foot.transpose(..., *axes).to_numpy())
            rows = values.reshape(len(values) if stacked and values.ndim > 2 else 1, -1, cells).sum(1, float)
            north, east = (foot[axis].to_numpy() for axis in axes)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"{path} cannot be read as NetCDF. Copy it or run the model again.") from None
    return _Footprint(sparse.csr_array(rows), (north, east))


# The rows with which a spreadsheet sums up a matrix, and which are not observations.


_SUMMARY = re.compile(
    r"(?:(?:grand|sub|column)[ -]?)?"
    r"(?:totals?|sums?|averages?|avg|means?|median|min(?:imum)?|max(?:imum)?|count)"
    r"(?: (?:of .*|\(.*\)))? ?:?|end of .*",
    re.IGNORECASE,
)
MOST_SUMMARY_ROWS = 10
FEWEST_SUMMED = 4  # with fewer rows above it, a row may well be their sum by design
ROUNDING = 0.005  # a sum that is shown to three figures


def _without_summary_rows(table: Table) -> Table:
    """Drop the last rows if they are labelled "Total", "Average" or the like."""
    tail = table.frame.iloc[1:].tail(MOST_SUMMARY_ROWS)
    rows = zip(tail.index, tail.to_numpy(object), strict=True)
    labels = {number: _summary_label(cells) for number, cells in rows}
    closing = dict(takewhile(lambda item: item[1], reversed(labels.items())))
    if not closing:
        return table
    above = table.frame.iloc[: -len(closing)]
    if above.isin(list(closing.values())).to_numpy().any():  # a sensor may be called Max
        return table
    why = f"a summary of the rows above ({list_names(map(str, reversed(closing.values())))})"
    return replace(table, frame=above, skipped={**table.skipped, why: len(closing)})


def _summary_label(cells: np.ndarray) -> str | None:
    texts = (cell for cell in cells if isinstance(cell, str))
    return next((text for text in texts if _SUMMARY.fullmatch(clean_text(text))), None)


def _warn_of_sum(table: Table, columns: Sequence[Floats]) -> tuple[str, ...]:
    """Without a label that we know, a total shows only by being the sum of each of the `columns`."""
    if len(table.frame) <= FEWEST_SUMMED or not any(np.count_nonzero(values[:-1]) > 1 for values in columns):
        return ()
    if not all(np.isclose(values[-1], np.nansum(values[:-1]), ROUNDING, 0.0) for values in columns):
        return ()
    return (
        f"{table.origin}, row {table.frame.index[-1]}: this row is the sum of those above it, and was used "
        "as an observation. If it is a total, remove it.",
    )


# A transfer matrix from any model, with its observations: a table, a .npz file or arrays.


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
    """Read a transfer matrix from any model, with its observations.

    Parameters
    ----------
    matrix
        A table, a .npz file or STILT's footprints by path, or a DataFrame or an array.
    observations
        A path, a DataFrame or an array. None if the matrix holds them.
    inputs
        Takes the SHA-256 of each file that is read.

    Raises
    ------
    InputError
        If either cannot be read, or they do not match.
    """
    if paths := _footprint_files(matrix):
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
    matrix, names, notes = _read_footprints(paths, given.columns, given.unit, inputs)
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
    if _is_npz(content):
        return _from_arrays(_read_npz(content, str(source)), str(source))
    return _from_table(_parse_matrix_table(content, str(source)), needs_observed)


def _split(header: str) -> tuple[str, str | None]:
    """Round brackets hold a unit only after a name that we know: `Tank (north)` is a source."""
    match = re.fullmatch(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))", header[:500])
    if match and (match[2] is not None or header_key(match[1]) in _ROLES):
        return match[1], match[2] or match[3] or None
    return header, None


def _from_table(table: Table, needs_observed: bool) -> MatrixData:
    table = _without_summary_rows(table)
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
    notes = Notes(tuple(assumed), tuple(ignored), dropped, _warn_of_sum(table, summed))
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
    labels = _numbered(count) if names is None else tuple(map(clean_text, names))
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
