"""Errors that all the sensors share in an interval, because the plume met another wind than the mast did.

Discounting them leaves the differences between sensors, which say most about where a source is.
"""

from itertools import product

import numpy as np
from scipy import sparse

from inversion.estimator.record import sum_by
from plume.case import Floats, Indices

# The variances tried for a shared error, as multiples of the other errors' in a typical interval.
STRENGTHS = (0.0, 1.0, 3.0, 10.0, 30.0)


def learn_gusts(interval: Indices, patterns: Floats, residual: Floats, least: float) -> sparse.csr_array:
    """G, such that r − r G Gᵀ whitens residuals r, with the strengths that are likeliest.

    `patterns` [row, pattern] are the model's changes with each kind of error. `least` adds to the misfit.
    """
    number, kinds = np.unique(interval, return_inverse=True)[1], patterns.shape[1]
    weights = np.sum(patterns**2, axis=1)
    # Readings in clean air have neither kind of error, and would make every misfit look shared.
    exposed = weights > 0.05 * np.sum(weights**2) / max(weights.sum(), 1e-300)
    if not exposed.any():
        return sparse.csr_array((len(residual), 0))
    patterns = patterns * exposed[:, None]
    patterns /= np.maximum(np.linalg.norm(patterns, axis=0), 1e-300) / np.sqrt(
        len(np.unique(number[exposed]))
    )
    products = (patterns[:, :, None] * patterns[:, None, :]).reshape(len(patterns), -1)
    gram = sum_by(number, products).reshape(-1, kinds, kinds)
    pull = sum_by(number, patterns * residual[:, None])
    squares = residual[exposed] @ residual[exposed] + least

    def surprise(scale: Floats) -> float:
        inner = np.eye(kinds) + gram * np.outer(scale, scale)
        explained = np.sum(pull * scale * np.linalg.solve(inner, (pull * scale)[..., None])[..., 0])
        return float(exposed.sum() * np.log(squares - explained) + np.log(np.linalg.det(inner)).sum())

    scale = min((np.sqrt(each) for each in product(STRENGTHS, repeat=kinds)), key=surprise)
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    root = np.sqrt(1.0 + np.maximum(values, 0.0))
    entries = (
        np.einsum("ri,rij->rj", patterns * scale, vectors[number]) / np.sqrt(root * (1.0 + root))[number]
    )
    columns = kinds * number[:, None] + np.arange(kinds)
    return sparse.csr_array((entries.ravel(), columns.ravel(), kinds * np.arange(len(number) + 1)))
