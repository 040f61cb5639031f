"""The cross-sections of a batch of plumes. Every kind of source and sensor is built from them."""

from plume.compiled import step
from plume.dispersion.gaussians import fill_sections
from plume.dispersion.records import Record, Switches
from plume.dispersion.removal import deplete, sum_deposits


@step
def cross_sections(air: Record, batch: Record, switches: Switches) -> None:
    """At each `distance`, set `sigma_y` [m], the effective `wind_speed` and `sigma_v`, and `vertical`.

    That is what the receptor reads, integrated across the wind: Fz/U [s/m²] for a gas that is not lost.
    """
    lossy = air.decay > 0.0 or air.deposition_velocity > 0.0 or air.washout > 0.0
    if lossy:
        sum_deposits(air, batch, switches)
    fill_sections(air, batch, batch.distance, False, switches, switches.rise)
    if lossy:
        deplete(air, batch)
