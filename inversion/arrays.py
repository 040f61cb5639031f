"""A caller's numbers as arrays, or a message that says why they are not."""

from typing import Any

import numpy as np

from inversion.errors import ProblemError


def real_numbers(name: str, values: Any) -> np.ndarray:
    """An array of floats, which may share the memory of `values`. Masked entries become NaN."""
    try:
        if np.iscomplexobj(values):
            raise ValueError("complex values")
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan).view(np.ndarray)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{name} must hold only real numbers, in rows of one length: {error}.") from None
