"""A Gaussian between the ground and a lid, as the sum of its mirror images. Heights are in metres."""

from math import sqrt

import numpy as np

from plume.compiled import formula, vector_loop
from plume.dispersion.elementary import ROOT_2_PI, bell, normal_share
from plume.dispersion.records import Record

WELL_MIXED = 1.6  # σz over the lid's height. Past it the sum is within 7e-6 of uniform.
NEGLIGIBLE = 28.0  # In squared deviations: an image this much further than the nearest is under 1e-6 of it.


@formula
def folded(height: float, lid: float) -> float:
    """The image of `height` that lies between the ground and the lid."""
    return abs(height - 2.0 * lid * np.rint(0.5 * height / lid))


@formula
def image_orders(at: float, height: float, sigma_z: float, lid: float) -> float:
    """How many reflections at the lid matter at a height below it."""
    reach = sqrt((at - height) * (at - height) + NEGLIGIBLE * sigma_z * sigma_z)
    return 0.5 * (reach + at + height) / lid


@vector_loop
def add_images(batch: Record) -> None:
    """Add `image_weight` times Fz [1/m] to `vertical`.

    The Gaussian is centred on `image_height`, with σz of 1/`image_scale`, and is read at `image_at`.
    Above the lid it has only its image in the ground.
    """
    count = batch.count
    orders = 0.0
    for i in range(count):
        at, lid, scale, weight = (
            batch.image_at[i],
            batch.image_lid[i],
            batch.image_scale[i],
            batch.image_weight[i],
        )
        height = folded(batch.image_height[i], lid)
        mixed = (at <= lid) & (WELL_MIXED * lid * scale < 1.0)
        nearest = (bell((at - height) * scale) + bell((at + height) * scale)) * scale / ROOT_2_PI
        batch.vertical[i] += weight * (1.0 / lid if mixed else nearest)
        reflected = (at <= lid) & (not mixed)
        needed = image_orders(at, height, 1.0 / scale, lid)
        orders = max(orders, needed if reflected else 0.0)
        batch.image_height[i] = height
        batch.image_weight[i] = weight * scale / ROOT_2_PI if reflected else 0.0

    order = 1.0
    while order <= orders:
        for i in range(count):
            scale, shift = batch.image_scale[i], 2.0 * order * batch.image_lid[i]
            direct, mirrored = (
                batch.image_at[i] - batch.image_height[i],
                batch.image_at[i] + batch.image_height[i],
            )
            batch.vertical[i] += batch.image_weight[i] * (
                bell((shift - direct) * scale)
                + bell((shift + direct) * scale)
                + bell((shift - mirrored) * scale)
                + bell((shift + mirrored) * scale)
            )
        order += 1.0


@vector_loop
def share_below(batch: Record) -> None:
    """Set `level_share` to the first Gaussian's share of mass under `image_at`, which is below the lid."""
    count = batch.count
    orders = 0.0
    for i in range(count):
        at, height, sigma_z, lid = batch.image_at[i], batch.height[0, i], batch.sigma_z[0, i], batch.lid[i]
        mixed = sigma_z > WELL_MIXED * lid
        needed = image_orders(at, height, sigma_z, lid)
        orders = max(orders, 0.0 if mixed | (at <= 0.0) else needed)
        batch.level_share[i] = at / lid if mixed else 0.0
        batch.image_weight[i] = 0.0 if mixed else 1.0

    order = -np.floor(orders)
    while order <= orders:
        for i in range(count):
            scale = 1.0 / batch.sigma_z[0, i]
            image = batch.height[0, i] + 2.0 * order * batch.lid[i]
            batch.level_share[i] += batch.image_weight[i] * normal_share(
                image * scale, batch.image_at[i] * scale
            )
        order += 1.0
