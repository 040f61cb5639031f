"""Effective parameters: the wind and turbulence averaged over the layer that a plume has crossed.

Reference: Cimorelli et al. (2004), EPA-454/R-03-004, section 4.2.
"""

from plume.compiled import formula, vector_loop
from plume.dispersion.records import LEVELS, Record, Switches
from plume.dispersion.spread import HALF_DEPTH

SURFACE_LAYER = 5.0  # m
LOWEST_BOTTOM = 0.5  # m
LEAST_WIND = 0.2828  # m/s
LEAST_SIGMA_W = 0.02  # m/s
THIN = 0.99999  # A layer's bottom is at most this share of its top, so an empty one takes its top's values.
HIGHEST = float(LEVELS[-1])


@formula
def crossed_layer(
    centre: float, receptor: float, sigma_z: float, mixing_height: float, convective: bool
) -> tuple[float, float]:
    """The bottom and top [m] of the layer from the plume's centre towards the receptor."""
    toward = min(max(receptor, centre - HALF_DEPTH * sigma_z), centre + HALF_DEPTH * sigma_z)
    low = max(centre, receptor) <= SURFACE_LAYER
    bottom = 0.0 if low else min(centre, toward)
    top = min(SURFACE_LAYER, mixing_height) if low else max(centre, toward)
    top = min(top, mixing_height) if convective else top
    return max(bottom, LOWEST_BOTTOM), max(top, LOWEST_BOTTOM)


@formula
def floored(
    wind_speed: float, sigma_v: float, sigma_w: float, least_sigma_v: float
) -> tuple[float, float, float]:
    """U, σv and σw [m/s], kept from vanishing."""
    return (
        max(wind_speed, LEAST_WIND),
        max(sigma_v, least_sigma_v, 0.05 * wind_speed),
        max(sigma_w, LEAST_SIGMA_W),
    )


@formula
def _segment(profile: Record, level: int) -> tuple[float, float]:
    return profile[level], (profile[level + 1] - profile[level]) / (LEVELS[level + 1] - LEVELS[level])


@vector_loop
def average_layers(air: Record, batch: Record, switches: Switches) -> None:
    """Set the batch's wind, turbulence and temperature to their means from `bottom` to `top`.

    The profiles are straight between levels, so the mean is exact. Looping over the few levels that the batch
    spans is much faster than looking each point's own levels up.
    """
    count = batch.count
    lowest, highest = HIGHEST, 0.0
    for i in range(count):
        batch.top[i] = min(max(batch.top[i], 1e-4), HIGHEST)
        batch.bottom[i] = min(batch.bottom[i], THIN * batch.top[i])
        lowest, highest = min(lowest, batch.bottom[i]), max(highest, batch.top[i])
        batch.wind_speed[i] = batch.sigma_v[i] = batch.sigma_w[i] = batch.gradient[i] = batch.theta[i] = 0.0

    for level in range(len(LEVELS) - 1):
        floor, ceiling = LEVELS[level], LEVELS[level + 1]
        if floor >= highest:
            break
        if ceiling <= lowest:
            continue
        wind, wind_slope = _segment(air.wind_speed, level)
        sigma_v, sigma_v_slope = _segment(air.sigma_v, level)
        sigma_w, sigma_w_slope = _segment(air.sigma_w, level)
        gradient, gradient_slope = _segment(air.potential_temperature_gradient, level)
        theta, theta_slope = _segment(air.potential_temperature, level)
        for i in range(count):
            bottom, top = max(batch.bottom[i], floor), min(batch.top[i], ceiling)
            depth, middle = max(top - bottom, 0.0), 0.5 * (bottom + top) - floor
            batch.wind_speed[i] += depth * (wind + wind_slope * middle)
            batch.sigma_v[i] += depth * (sigma_v + sigma_v_slope * middle)
            batch.sigma_w[i] += depth * (sigma_w + sigma_w_slope * middle)
            batch.gradient[i] += depth * (gradient + gradient_slope * middle)
            batch.theta[i] += depth * (theta + theta_slope * middle)

    for i in range(count):
        scale = 1.0 / (batch.top[i] - batch.bottom[i])
        batch.gradient[i] *= scale
        batch.theta[i] *= scale
        batch.wind_speed[i], batch.sigma_v[i], batch.sigma_w[i] = floored(
            batch.wind_speed[i] * scale,
            batch.sigma_v[i] * scale,
            batch.sigma_w[i] * scale,
            switches.least_sigma_v,
        )
