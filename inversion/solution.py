"""What `solve` returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inversion.options import Options


@dataclass(frozen=True)
class Sum:
    """The sum of the rates in `columns`, with its own interval and status."""

    columns: tuple[int, ...]
    rate: float
    lower: float
    upper: float
    status: str


@dataclass(frozen=True, eq=False)
class Solution:
    """Rates in the observations' unit divided by the matrix's, and how far to trust them.

    rates, lower, upper  Per column: the rate and its interval at `confidence`. NaN if unseen.
    status               Per column: "detected", "not_detected" (consistent with zero), "ambiguous"
                         (cannot be told from other columns or the background) or "unseen".
    total                The sum over the columns seen: its `rate`, `lower`, `upper`, `status`, `columns`.
    groups               The same for each set of columns that are ambiguous together.
    modelled             Per row: matrix @ rates + background.
    background, used     Per row: the background, and whether the row was fitted.
    dropped              The number of rows that were not, by reason.
    rank                 How many independent combinations of the rates are determined, counting any
                         prior; for "svd", the singular values kept.
    converged            Whether the solver reached the minimum.
    cost                 Half the sum of the squared, weighted residuals there, with any prior and smoothing.
    evaluations          How often "lbfgsb" evaluated the cost; 0 for the other solvers.
    confidence, options  As used, with the solver's name filled in.
    assumed, warnings    Sentences to pass on to whoever relies on the result.
    """

    rates: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    status: tuple[str, ...]
    total: Sum
    groups: tuple[Sum, ...]
    modelled: np.ndarray
    background: np.ndarray
    used: np.ndarray
    dropped: Mapping[str, int]
    rank: int
    converged: bool
    cost: float
    evaluations: int
    confidence: float
    options: Options
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
