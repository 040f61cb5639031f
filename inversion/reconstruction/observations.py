"""The measurements: air and deposition samples as the rows of one problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from inversion.arrays import real_numbers
from inversion.errors import ProblemError
from inversion.reconstruction.times import NO_TIME

KINDS = ("air", "dry", "wet", "total")


@dataclass(frozen=True, eq=False)
class Observations:
    """One row for each sample. Build it with `from_arrays` or `read_observations`.

    A value of 0 is a non-detection. A row's value, detection limit and uncertainty (one standard deviation)
    share a unit: that of its sensitivity times the amount released. `unit` names that amount, if known.
    """

    values: np.ndarray
    detection_limits: np.ndarray
    uncertainties: np.ndarray
    kinds: tuple[str, ...]
    stations: tuple[str, ...]
    ends: np.ndarray
    unit: str = ""
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_arrays(
        cls,
        values: ArrayLike,
        detection_limits: ArrayLike,
        uncertainties: ArrayLike = 0.0,
        *,
        kinds: str | Sequence[str] = "air",
        stations: str | Sequence[str] = "",
    ) -> "Observations":
        """Check and gather the rows. A single limit, uncertainty or kind serves them all."""
        count = np.size(values)
        if np.ndim(values) != 1 or not count:
            raise ProblemError(f"values has shape {np.shape(values)}: give one value for each sample.")
        limits = _amounts("detection_limits", detection_limits, count)
        if not limits.all():
            raise ProblemError(f"detection_limits[{limits.argmin()}] is 0: each must be above zero.")
        kinds = tuple(map(str, _each("kinds", kinds, count)))
        if unknown := sorted(set(kinds) - set(KINDS)):
            raise ProblemError(f"kinds holds {unknown[0]!r}: use {', '.join(KINDS)}.")
        return cls(
            values=_amounts("values", values, count),
            detection_limits=limits,
            uncertainties=_amounts("uncertainties", uncertainties, count),
            kinds=kinds,
            stations=tuple(map(str, _each("stations", stations, count))),
            ends=np.full(count, NO_TIME),
        )

    def __len__(self) -> int:
        return self.values.size

    @property
    def detected(self) -> np.ndarray:
        return self.values > 0


def _each(name: str, given: ArrayLike, count: int) -> np.ndarray:
    if np.shape(given) not in ((), (count,)):
        raise ProblemError(f"{name} has shape {np.shape(given)}: give one, or one for each of {count} rows.")
    return np.broadcast_to(given, count)


def _amounts(name: str, given: ArrayLike, count: int) -> np.ndarray:
    numbers = _each(name, real_numbers(name, given), count).copy()
    if (bad := np.flatnonzero(~np.isfinite(numbers) | (numbers < 0))).size:
        raise ProblemError(f"{name}[{bad[0]}] is {numbers[bad[0]]:g}: it must be finite and not negative.")
    return numbers
