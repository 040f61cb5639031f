"""A matrix in a .npz archive, dense or sparse."""

import io
from typing import Any

import numpy as np
from scipy import sparse

from plume.errors import InputError
from plume.io import limits
from plume.io.tables.files import check_unzipped_size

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


def is_npz(content: bytes) -> bool:
    """A workbook is a zip archive too. Either lists the names of its members at its end."""
    return content.startswith(b"PK") and b"xl/workbook" not in content[-100_000:]


def read_npz(content: bytes, origin: str) -> dict[str, Any]:
    """The arrays by name. The parts of a sparse matrix become one, named `matrix`."""
    try:
        check_unzipped_size(content, origin, limits.MAX_FILE_BYTES)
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
    if rows > limits.MAX_ROWS or columns > limits.MAX_PLACES:
        raise ValueError(f"its shape is over the limit of {limits.MAX_ROWS:,} × {limits.MAX_PLACES:,}")
    if "format" in arrays:
        matrix = sparse.load_npz(io.BytesIO(content))
    else:
        matrix = sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), (rows, columns))
    if hasattr(matrix, "check_format"):
        # scipy trusts the indices, and one out of range would crash the process.
        matrix.check_format(full_check=True)
    return matrix
