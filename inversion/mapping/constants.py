"""The map's constants that were chosen by looking at data.

`python -m validation.map_constants DATA` scores maps with each of them lowered and raised.
"""

# A patch pays for the signal it explains, and for its rate at a multiple of the usual patch's price. That
# holds down cells that the sensors barely see, which would otherwise soak up the model's errors. It also
# favours sources near the sensors, which the data often cannot confirm, so the map mixes a light hold and a
# firm one, and their difference goes into its intervals.
LIGHT_HOLD = 0.3
FIRM_HOLD = 2.0
# Every row is doubted as if it held this share of a typical plume, since plumes stray from the logged wind.
STRAY = 0.1
# Each replicate scales each penalty by a random factor with this spread, so that look-alike patches take
# turns (the randomised lasso of Meinshausen and Bühlmann 2010, J. R. Stat. Soc. B 72, 417).
JITTER = 0.2
# A patch that does less than this share of what the leading one does is faint, and pays most when refitted.
FAINT = 0.2
