"""A Gaussian between the ground and a lid, as the sum of its mirror images. Heights are in metres."""

import numpy as np

from plume.compiled import formula, routine
from plume.dispersion.elementary import ROOT_2_PI, bell, normal_share
from plume.dispersion.lanes import Lanes, anywhere, greatest, where

WELL_MIXED = 1.6  # σz over the lid's height. Past it the sum is within 7e-6 of uniform.
REACH = 5.3  # σz. An image this much further off than the nearest, in quadrature, is under 1e-6 of it.


@formula
def folded(height: Lanes, lid: Lanes) -> Lanes:
    """The image of `height` that lies between the ground and the lid."""
    return abs(height - 2.0 * lid * np.rint(0.5 * height / lid))


@formula
def image_orders(at: Lanes, height: Lanes, sigma_z: Lanes, lid: Lanes) -> Lanes:
    """How many reflections at the lid matter at a height below it."""
    reach = np.sqrt((at - height) * (at - height) + REACH * REACH * sigma_z * sigma_z)
    return 0.5 * (reach + at + height) / lid


@formula
def _with_ground_image(at: Lanes, height: Lanes, scale: Lanes) -> Lanes:
    return bell((at - height) * scale) + bell((at + height) * scale)


@routine
def _with_all_images(at: Lanes, height: Lanes, sigma_z: Lanes, lid: Lanes) -> Lanes:
    scale = 1.0 / sigma_z
    below = at <= lid
    mixed = below & (sigma_z > WELL_MIXED * lid)
    reflected = below & ~mixed
    height = where(below, folded(height, lid), height)
    total = _with_ground_image(at, height, scale)
    for order in range(1, 1 + int(greatest(where(reflected, image_orders(at, height, sigma_z, lid), 0.0)))):
        shift = 2.0 * order * lid
        images = _with_ground_image(shift - at, height, scale) + _with_ground_image(shift + at, height, scale)
        total = total + where(reflected, images, 0.0)
    return where(mixed, 1.0 / lid, total * scale / ROOT_2_PI)


@formula
def vertical_term(at: Lanes, height: Lanes, sigma_z: Lanes, lid: Lanes) -> Lanes:
    """Fz [1/m] at a height `at` ≥ 0. Above the lid, the Gaussian has only its image in the ground."""
    if anywhere(np.maximum(at, abs(height)) + 0.5 * REACH * sigma_z > lid):
        return _with_all_images(at, height, sigma_z, lid)
    scale = 1.0 / sigma_z
    return _with_ground_image(at, height, scale) * scale / ROOT_2_PI


@routine
def lofted_term(at: Lanes, height: Lanes, sigma_z: Lanes, lid: Lanes, delay: Lanes) -> Lanes:
    """Fz [1/m] under the lid, when the images that the lid makes lie `delay` further off."""
    scale = 1.0 / sigma_z
    total = _with_ground_image(at, height, scale)
    for order in range(1, 1 + int(greatest(image_orders(at, abs(height), sigma_z, lid)))):
        shift = 2.0 * order * lid
        total = total + _with_ground_image(at, shift + height, scale)
        total = total + _with_ground_image(at, shift - height + delay, scale)
    return where(at > lid, 0.0, total * scale / ROOT_2_PI)


@formula
def share_below(at: Lanes, height: Lanes, sigma_z: Lanes, lid: Lanes) -> Lanes:
    """The share of the mass under `at`, which is between the ground and the lid."""
    mixed = sigma_z > WELL_MIXED * lid
    height, scale = folded(height, lid), 1.0 / sigma_z
    orders = int(greatest(where(mixed | (at <= 0.0), 0.0, image_orders(at, height, sigma_z, lid))))
    total = 0.0
    for order in range(-orders, orders + 1):
        total = total + normal_share((height + 2.0 * order * lid) * scale, at * scale)
    return where(mixed, at / lid, np.minimum(total, 1.0))
