"""The patches from which a map is built: single cells, and smooth mounds of every width.

A map that uses few patches can hold a sharp leak and a wide seep together, which one smoothing length cannot.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

REACH = 2.5  # standard deviations, beyond which a mound is cut off


def lay_patches(places: np.ndarray, areas: np.ndarray) -> sparse.csc_array:
    """Each patch's shares of its emission, as [cell, patch]. `places` are the cells' rows and columns."""
    tree, count = KDTree(places), len(places)
    blocks = [sparse.eye_array(count, format="coo"), sparse.coo_array(areas[:, None])]
    width = 1
    while width <= np.ptp(places, axis=0).max() / 3:
        spacing = max(width * 3 // 2, 2)
        centres = (np.unique(places // spacing, axis=0) + 0.5) * spacing - 0.5
        near = tree.sparse_distance_matrix(KDTree(centres), REACH * width, output_type="ndarray")
        values = areas[near["i"]] * np.exp(-0.5 * (near["v"] / width) ** 2)
        blocks.append(sparse.coo_array((values, (near["i"], near["j"])), (count, len(centres))))
        width *= 2
    patches = sparse.hstack(blocks, format="csc")
    return sparse.csc_array(patches.multiply(1.0 / patches.sum(axis=0)))
