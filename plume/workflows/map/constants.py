"""The constants of a map's wind and hot spots that were chosen by looking at data.

`python -m validation.map_constants DATA` scores maps with each of them lowered and raised.
"""

import math

# How far a plume usually strays from the logged wind. The wind's fit starts from it, and a hot spot's radius
# allows for it where the wind is not fitted.
USUAL_WANDER = math.radians(7.0)
# A whole pass can read high or low by this much in the log, as the wind's speed and mixing stray too.
PASS_ERROR = 0.35
# A hot spot's radius is this many times what its errors would be if they were normal and linear.
RADIUS_MARGIN = 1.25
