"""The dispersion schemes, and the air that carries a case's gas in each.

`plume check` uses this module, so it imports no compiled code.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from plume.case import Case, Floats, Gas, Notes
from plume.dispersion.records import Switches
from plume.met.boundary_layer import BoundaryLayer, derive_layer
from plume.met.turbulence import carrying_layer, short_term_layer

AERMOD = Switches(skewed=True, meander=True, convective_blocking=False, least_sigma_v=np.float32(0.2))
SWITCHES = {
    "aermod": AERMOD,
    "simplified": AERMOD._replace(skewed=False, meander=False, convective_blocking=True),
    "field": AERMOD,
}
# σy and σz [m] that the `field` scheme gives a source with none: equipment stirs a leak into its wake, and
# a listed position is seldom right to better than a metre.
# `python -m validation.varying DATA` shows what changing them does.
INITIAL_WIDTH, INITIAL_DEPTH = 1.0, 0.5


@dataclass(frozen=True, eq=False)
class Transport:
    """How the air carries gas in each interval. `initial_size` stands in for a σy0 or σz0 of zero.

    With `buoyant_leaks`, a light gas lifts itself. `buoyant_rates` holds, by a source's name, a rate [kg/s]
    for each interval that takes the place of its `buoyant_rate`.
    """

    layer: BoundaryLayer
    switches: Switches
    gradual_inversion: bool
    notes: Notes
    gas: Gas
    initial_size: tuple[float, float] = (0.0, 0.0)
    buoyant_leaks: bool = False
    buoyant_rates: Mapping[str, Floats] = field(default_factory=dict)


def scheme_layer(case: Case) -> BoundaryLayer:
    """The boundary layer as the case's scheme derives it, with every measured value as it was given."""
    return short_term_layer(case) if case.model.scheme == "field" else derive_layer(case)


def has_gradual_inversion(case: Case) -> bool:
    """Whether the inversion above a convective layer strengthens with height, or starts at full strength."""
    return case.model.scheme == "simplified"


def prepare(case: Case) -> Transport:
    """Derive the air that carries a case's gas, in its dispersion scheme.

    Parameters
    ----------
    case
        In the `field` scheme its wind and turbulence are those of `plume.met.turbulence`, sources have an
        initial size, and a light gas rises. The other schemes use `derive_layer` as it is.

    Returns
    -------
    Transport
        All that `plume.dispersion.matrix` needs but the geometry.

    Raises
    ------
    InputError
        If the boundary layer cannot be derived.
    """
    layer, scheme = scheme_layer(case), case.model.scheme
    transport = Transport(layer, SWITCHES[scheme], has_gradual_inversion(case), layer.notes, case.gas)
    if scheme != "field":
        return transport
    pointlike = any(not (source.sigma_y0 and source.sigma_z0) for source in case.sources)
    size = (INITIAL_WIDTH, INITIAL_DEPTH)
    sentence = "A source with no initial size has sigma_y0 = {:g} m and sigma_z0 = {:g} m.".format(*size)
    notes = layer.notes + Notes(assumed=(sentence,) if pointlike else ())
    return replace(
        transport,
        layer=carrying_layer(layer, case.weather),
        notes=notes,
        initial_size=size,
        buoyant_leaks=True,
    )


def rotate_wind(transport: Transport, angle: float | Floats) -> Transport:
    """The same air with `angle` radians, one or one for each interval, added to the wind's direction."""
    return replace(transport, layer=transport.layer.rotated(angle))
