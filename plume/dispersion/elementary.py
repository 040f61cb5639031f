"""exp, log and the normal distribution in single precision, written so that a loop over them vectorises.

A call to the system's maths library would stop that. The polynomials are least-squares fits at Chebyshev
nodes, and the tests hold each function to the relative error that its docstring states.
"""

import numpy as np

from plume.compiled import formula

LOG_2 = 0.6931471805599453
LOG2_E = 1.4426950408889634
ROOT_2_PI = 2.5066282746310002
SMALLEST_EXPONENT = -69.0  # exp gives zero below 1e-30, which keeps slow subnormal numbers out of products.


@formula
def exp(x: float) -> float:
    """eˣ for x ≤ 80, to 5e-7 plus the rounding of x."""
    scaled = max(x, SMALLEST_EXPONENT) * LOG2_E
    whole = np.rint(scaled)
    f = scaled - whole
    part = 1.0 + f * (
        0.693147188 + f * (0.240223489 + f * (0.055503571 + f * (0.00966637369 + f * 0.00133908674)))
    )
    power_of_two = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return part * power_of_two if x > SMALLEST_EXPONENT else 0.0


@formula
def log(x: float) -> float:
    """ln x for positive, normal x, to 5e-7."""
    bits = np.float32(x).view(np.int32)
    whole = np.int32(bits - 0x3F3504F3) >> 23  # The bits of √½, so that the mantissa runs from √½ to √2.
    f = np.int32(bits - (whole << 23)).view(np.float32) - 1.0
    high = 0.19898565 + f * (-0.172470133 + f * (0.162341898 - f * 0.101340568))
    part = f * (0.999999943 + f * (-0.500003631 + f * (0.333351141 + f * (-0.249700717 + f * high))))
    return part + np.float32(np.int32(whole)) * LOG_2


@formula
def power(base: float, exponent: float) -> float:
    return exp(exponent * log(base))


@formula
def bell(deviations: float) -> float:
    """The normal curve with a peak of one."""
    return exp(-0.5 * deviations * deviations)


@formula
def normal_tail(deviations: float) -> float:
    """The share of a normal distribution beyond |`deviations`| on one side, to 1e-6 plus the error of exp."""
    t = 1.0 / (1.0 + 0.3 * abs(deviations))
    high = -0.0630997828 + t * (0.21660693 + t * (-0.163177483 + t * 0.0371161685))
    return (
        bell(deviations)
        * t
        * (0.119613181 + t * (0.120998292 + t * (0.0983990694 + t * (0.133543643 + t * high))))
    )


@formula
def normal_share(middle: float, half_width: float) -> float:
    """The share of a standard normal distribution within `half_width` of `middle`."""
    near, far = abs(middle) - half_width, abs(middle) + half_width
    beyond_near = normal_tail(near)
    return (beyond_near if near > 0.0 else 1.0 - beyond_near) - normal_tail(far)
