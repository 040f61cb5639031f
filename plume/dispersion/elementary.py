"""exp, log and the normal distribution in single precision, from arithmetic that lanes can do.

The polynomials are least-squares fits at Chebyshev nodes, and the tests hold each function to the
error that its docstring states.
"""

import numpy as np

from plume.compiled import formula
from plume.dispersion.lanes import Lanes, binary_exponent, mantissa, stands_for, times_power_of_two, where

LOG2_E = 1.4426950408889634
ROOT_2_PI = 2.5066282746310002
SMALLEST_EXPONENT = -100.0  # exp2 gives zero below 1e-30, which keeps slow subnormal numbers out of products.


@formula
def filled(like: Lanes, value: float) -> Lanes:
    """One value in as many lanes as `like` has."""
    return 0.0 * like + value


@formula
def clip(value: Lanes, least: Lanes, most: Lanes) -> Lanes:
    return np.minimum(np.maximum(value, least), most)


@formula
def exp2(x: Lanes) -> Lanes:
    """2ˣ for x ≤ 120, to 5e-7."""
    whole = np.rint(x)
    f = x - whole
    part = 1.0 + f * (
        0.693147188 + f * (0.240223489 + f * (0.055503571 + f * (0.00966637369 + f * 0.00133908674)))
    )
    return where(x > SMALLEST_EXPONENT, times_power_of_two(part, whole), 0.0)


@formula
def log2(x: Lanes) -> Lanes:
    """log₂ x for positive, normal x, to an absolute 1e-6 plus rounding."""
    f = mantissa(x) - 1.0
    high = -0.324616384 + f * (0.192385055 + f * (-0.0781582083 + f * 0.015127916))
    return binary_exponent(x) + f * (1.44266405 + f * (-0.720515514 + f * (0.473113345 + f * high)))


@stands_for(np.exp)
@formula
def exp(x: Lanes) -> Lanes:
    return exp2(LOG2_E * x)


@formula
def power(base: Lanes, exponent: float) -> Lanes:
    return exp2(exponent * log2(base))


@stands_for(np.log)
@formula
def log(x: Lanes) -> Lanes:
    return log2(x) / LOG2_E


@stands_for(np.cbrt)
@formula
def cube_root(x: Lanes) -> Lanes:
    """For x that is zero, or positive and normal."""
    return where(x > 0.0, power(np.maximum(x, 1e-30), 1.0 / 3.0), 0.0)


@stands_for(np.arctan)
@formula
def arctangent(x: Lanes) -> Lanes:
    """For x ≥ 0, to an absolute 1e-6."""
    t = (x - 1.0) / (x + 1.0)
    s = t * t
    high = -0.131959022 + s * (0.0789998337 + s * (-0.0331052509 + s * 0.00665828962))
    return 0.25 * np.pi + t * (0.999995623 + s * (-0.33316002 + s * (0.19796892 + s * high)))


@formula
def sine(x: Lanes) -> Lanes:
    """For |x| ≤ π/2, to 4e-6, from its Taylor series."""
    s = x * x
    return x * (1.0 + s * (-1.0 / 6.0 + s * (1.0 / 120.0 + s * (-1.0 / 5040.0 + s * (1.0 / 362880.0)))))


@formula
def bell(deviations: Lanes) -> Lanes:
    """The normal curve with a peak of one."""
    return exp2(-0.5 * LOG2_E * deviations * deviations)


@formula
def normal_tail(deviations: Lanes) -> Lanes:
    """The share of a normal distribution beyond |`deviations`| on one side, to 1e-6 plus the error of exp."""
    t = 1.0 / (1.0 + 0.3 * abs(deviations))
    high = -0.0630997828 + t * (0.21660693 + t * (-0.163177483 + t * 0.0371161685))
    low = 0.119613181 + t * (0.120998292 + t * (0.0983990694 + t * (0.133543643 + t * high)))
    return bell(deviations) * t * low


@formula
def normal_share(middle: Lanes, half_width: Lanes) -> Lanes:
    """The share of a standard normal distribution within `half_width` of `middle`."""
    near, far = abs(middle) - half_width, abs(middle) + half_width
    beyond_near = normal_tail(near)
    return np.maximum(where(near > 0.0, beyond_near, 1.0 - beyond_near) - normal_tail(far), 0.0)
