"""STILT's footprints as a matrix: a row for each receptor, and a column for each cell of the grid.

STILT (Fasoli et al. 2018) writes a NetCDF file for each receptor, named yyyymmddHHMM_<place>_foot.nc in UTC.
It holds foot(time, lat, lon) in ppm per µmol m⁻² s⁻¹. A steady flux meets the sum over those times.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from plume.case import Floats, Indices, Notes
from plume.errors import InputError, install_command
from plume.io import limits
from plume.io.tables.files import find_files, record_checksum
from plume.io.timing.clocks import Clock, StampError
from plume.io.timing.stamps import read_stamps
from plume.io.units import convert
from plume.progress import track

_AXES = (("lat", "lon"), ("latitude", "longitude"), ("y", "x"))
_NAME = re.compile(r"(\d{12})_(.+?)(?:_foot)?\.nc")


@dataclass(frozen=True, eq=False)
class _Footprint:
    """`rows` are sparse, over the cells. `axes` are the cells' centres, northward and eastward."""

    rows: Any
    axes: tuple[Floats, Floats]


def footprint_files(given: Any) -> list[Path]:
    """The NetCDF files that a path, a folder or a pattern names; none for any other matrix."""
    if not isinstance(given, str | os.PathLike):
        return []
    if os.path.isdir(given):  # noqa: PTH112 (never raises)
        return find_files(Path(given), "**/*foot*.nc")
    return find_files(Path(), os.fspath(given)) if os.fspath(given).lower().endswith((".nc", ".nc4")) else []


def read_footprints(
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
    found = [_read(paths[at], stacked, inputs) for at in track(used, "Reading footprints", len(used))]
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


def _read(path: Path, stacked: bool, inputs: dict[Path, str]) -> _Footprint:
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
            if not 0 < cells <= limits.MAX_PLACES or foot.size > limits.MAX_CELLS:
                raise InputError(
                    f"{path} has {cells:,} cells and {foot.size:,} values; the limits are "
                    f"{limits.MAX_PLACES:,} and {limits.MAX_CELLS:,}. Make the grid coarser or smaller."
                )
            values = np.nan_to_num(foot.transpose(..., *axes).to_numpy())
            rows = values.reshape(len(values) if stacked and values.ndim > 2 else 1, -1, cells).sum(1, float)
            north, east = (foot[axis].to_numpy() for axis in axes)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"{path} cannot be read as NetCDF. Copy it or run the model again.") from None
    return _Footprint(sparse.csr_array(rows), (north, east))
