"""A plume on a hill: part stays level and strikes it, and part follows the ground over it.

Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 5.1.
"""

from math import sqrt

from plume.compiled import formula, vector_loop
from plume.dispersion.images import share_below
from plume.dispersion.records import LEVELS, Record
from plume.dispersion.spread import squared_buoyancy_frequency


@formula
def rise_to_balance(wind: float, shear: float, stability: float, climb: float, shortfall: float) -> float:
    """How far [m] above a level the kinetic energy first matches the work of climbing the hill.

    At the level, the wind is `wind`, the hill's top is `climb` above, and the energy lacks `shortfall` J/kg.
    Above it the wind's `shear` and N² (`stability`) are constant, which makes the balance a quadratic.
    """
    linear = wind * shear + stability * climb
    root = sqrt(max(linear * linear + 2.0 * (shear * shear - stability) * shortfall, 0.0))
    return 2.0 * shortfall / max(linear + root, 1e-20)


@vector_loop
def dividing_streamline(air: Record, batch: Record, highest: float) -> None:
    """Set `image_at` to Hc [m], below which air lacks the energy to rise to `hill` (Sheppard 1956)."""
    count = batch.count
    for i in range(count):
        batch.image_at[i] = batch.value[i] = 0.0
    for level in range(len(LEVELS) - 2, -1, -1):
        floor, ceiling = LEVELS[level], LEVELS[level + 1]
        if floor >= highest:
            continue
        wind = air.wind_speed[level]
        shear = (air.wind_speed[level + 1] - wind) / (ceiling - floor)
        stability = squared_buoyancy_frequency(
            air.potential_temperature_gradient[level] + air.potential_temperature_gradient[level + 1],
            air.potential_temperature[level] + air.potential_temperature[level + 1],
        )
        for i in range(count):
            climb, left = max(batch.hill[i] - floor, 0.0), max(batch.hill[i] - ceiling, 0.0)
            batch.value[i] += 0.5 * stability * (climb * climb - left * left)
            shortfall = max(batch.value[i] - 0.5 * wind * wind, 0.0)
            balance = floor + rise_to_balance(wind, shear, stability, climb, shortfall)
            batch.image_at[i] = (
                balance if (shortfall > 0.0) & (batch.image_at[i] == 0.0) else batch.image_at[i]
            )


@vector_loop
def split_flow(air: Record, batch: Record, blocking: bool) -> None:
    """Set `level_share` to F = (1 + φp)/2, the weight of the plume that stays level."""
    count = batch.count
    highest = 0.0
    for i in range(count):
        highest = max(highest, batch.hill[i])
        batch.level_share[i] = 0.0
    if blocking and highest > 0.0:
        dividing_streamline(air, batch, highest)
        for i in range(count):
            batch.image_at[i] = min(batch.image_at[i], batch.lid[i])
        share_below(batch)
    for i in range(count):
        batch.level_share[i] = 0.5 * (1.0 + min(batch.level_share[i], 1.0))
