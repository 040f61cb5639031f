"""Repeated solves with one curvature and a changing diagonal: sparse where it is banded, else dense.

Releases that follow one another are seen by the same samples only if they are close in time. Their curvature
is then a narrow band, bordered by the background's full rows, and most of a dense factorisation is zeros.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from inversion import matrices

Solve = Callable[[np.ndarray], np.ndarray]

# Under this many unknowns a dense factorisation takes hundredths of a second.
FEWEST_UNKNOWNS = 1000
# A sparse factorisation does an operation up to about this many times slower than a dense one.
SPARSE_SLOWNESS = 30
# A column that is linked to more than this share of the others belongs to the border.
CROWDED = 0.25


def factoriser(square: np.ndarray, ridge: float) -> Callable[[np.ndarray], Solve]:
    """A function of `added` that factorises square + diag(added + ridge), and returns its solver."""
    order = band_order(square)
    band = None if order is None else sparse.csc_array(square)[order][:, order]

    def factorise(added: np.ndarray) -> Solve:
        if band is not None and order is not None and (solve := _sparse(band, order, added + ridge)):
            return solve
        factor = matrices.ridged_cholesky(square, ridge, added)[0]
        return partial(linalg.cho_solve, (factor, False), check_finite=False)

    return factorise


def band_order(square: np.ndarray) -> np.ndarray | None:
    """An order of the unknowns in which a sparse factorisation is the faster, if one is found."""
    count = len(square)
    if count < FEWEST_UNKNOWNS:
        return None
    linked = square != 0
    crowded = linked.sum(axis=0) > CROWDED * count
    if crowded.mean() > CROWDED:
        return None
    inner = np.flatnonzero(~crowded)
    inner = inner[reverse_cuthill_mckee(sparse.csr_array(linked[np.ix_(inner, inner)]), symmetric_mode=True)]
    order = np.concatenate([inner, np.flatnonzero(crowded)])
    # Eliminating an unknown touches only the later rows whose first entry has been reached.
    firsts = linked[np.ix_(order, order)].argmax(axis=1)
    touched = np.cumsum(np.bincount(firsts, minlength=count) - 1.0)
    return order if SPARSE_SLOWNESS * touched @ touched < count**3 / 3 else None


def _sparse(band: sparse.csc_array, order: np.ndarray, added: np.ndarray) -> Solve | None:
    """None if rounding has left the matrix short of positive definite."""
    shifted = sparse.csc_array(band + sparse.diags_array(added[order]))
    try:
        # With no exchange of rows this is Cholesky's method, and stays within the band.
        factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    places = np.argsort(order)
    return (lambda right: factors.solve(right[order])[places]) if (factors.U.diagonal() > 0).all() else None
