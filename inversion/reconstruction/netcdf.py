"""Every observation's field from one NetCDF file."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from inversion.errors import ProblemError
from inversion.reconstruction.sensitivities import Sensitivities
from inversion.text import reading

_AXES = (("time",), ("latitude", "lat"), ("longitude", "lon"))
_LAYOUT = (
    "Save one variable, `sensitivity`, over observation, time, latitude and longitude, with coordinates."
)


def is_netcdf(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def read_netcdf(path: Path) -> Sensitivities:
    """Positions are cell centres. A time is the end of its bin, unless it has CF bounds."""
    try:
        import h5netcdf  # noqa: F401 (xarray reads through it)
        import xarray
    except ImportError:
        command = subprocess.list2cmdline([sys.executable, "-m", "pip", "install", "xarray", "h5netcdf"])
        raise ProblemError(f"{path} is NetCDF. To read that: {command}") from None
    try:
        with xarray.open_dataset(path, cache=False) as dataset:
            return replace(_from_dataset(dataset), files=(path,))
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    except (OSError, ValueError, IndexError) as error:
        reason = str(error).partition("\n")[0]
        raise ProblemError(f"{path}: cannot be read as NetCDF ({reason}). Copy or save it again.") from None


def _from_dataset(dataset: Any) -> Sensitivities:
    names = [name for name, variable in dataset.data_vars.items() if variable.ndim == 4]
    if "sensitivity" not in names and len(names) != 1:
        raise ProblemError(f"has {len(names)} variables of four dimensions. {_LAYOUT}")
    field = dataset["sensitivity" if "sensitivity" in names else names[0]]
    axes = [next((name for name in field.dims if name.lower() in choices), None) for choices in _AXES]
    if not all(axis in field.coords for axis in axes):
        raise ProblemError(f"{field.name} is over {', '.join(field.dims)}. {_LAYOUT}")
    time, latitude, longitude = axes
    dataset = dataset.sortby(time)
    edges, assumed = _edges(dataset, dataset[time])
    stations = [f"station_{name}" for name in ("latitude", "longitude")]
    positions = (
        np.transpose([dataset[name] for name in stations])
        if set(stations) <= set(dataset.variables)
        else None
    )
    values = dataset[field.name].transpose(..., *axes)
    fields = Sensitivities.from_arrays(values, field[latitude], field[longitude], edges, positions=positions)
    return replace(fields, assumed=assumed)


def _edges(dataset: Any, time: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    if time.dtype.kind != "M":
        raise ProblemError("its times are not dates. Give them units such as 'hours since 2017-09-23'.")
    if (name := time.attrs.get("bounds")) in dataset.variables:
        bounds = np.sort(dataset[name].transpose(time.name, ...).values)
        if np.any(bounds[1:, 0] != bounds[:-1, 1]):
            raise ProblemError(
                f"the bins in {name} overlap or leave gaps. Make each start where the last ends."
            )
        return np.r_[bounds[0, 0], bounds[:, 1]], ()
    ends = time.values
    if ends.size < 2:
        raise ProblemError("one time does not tell the length of its bin. Give it bounds.")
    return np.r_[ends[0] - (ends[1] - ends[0]), ends], (
        "Each time in the NetCDF file is the end of its bin.",
    )
