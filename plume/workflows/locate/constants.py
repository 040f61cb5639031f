"""The search's empirical constants: those that were chosen by looking at data.

`python -m validation.location_constants DATA` scores the search with each one lowered and raised. It sets
them here, so read them as `constants.NAME` when they are needed.
"""

# The fall in the cost that a new source must bring. The best of about a thousand distinct places brings
# 2 ln 1000 = 14 by chance.
SUPPORT = 16.0
# A source with under this share of the total rate may only be mending the errors in another's plume, so its
# support is discounted in proportion.
MINOR_SHARE = 0.15
# The errors in one plume never quite average away, so they count as no more than this many for another.
MOST_INDEPENDENT_ERRORS = 400.0

# The model's error in a reading of the usual enhancement, as a share of it.
SCATTER = 0.5
# Stray wisps of gas, and errors in the background, are worth this share of the usual enhancement.
FRINGE = 0.1
# A moving sensor's readings are averaged over this much of its track [m], about the width of a nearby plume.
TRACK_LENGTH = 20.0

# Standard deviations of the log of the model's error: in the turbulence, and in what one sensor catches.
TURBULENCE_ERROR = 0.3
SENSOR_ERROR = 0.1
# The standard deviation [degrees] of the plumes' direction about the mast's, over ten minutes.
# `python -m validation.location_radii` checks the radii that it gives on simulated sites.
VEER = 4.0
# Rates far above the usual one are doubted, on this scale of their log. Otherwise a huge source whose
# plume only grazes the sensors could stand in for any other.
RATE_SPREAD = 1.5

# The fit cannot show the model's own bias. To allow for it the probable places are spread this much further
# from their median, and blurred along each axis by this standard deviation [m].
STRETCH = 1.3
BLUR = 2.0
