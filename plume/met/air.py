"""Air as an ideal gas."""

from plume.case import Floats

GAS_CONSTANT = 8.314462618  # J/(mol K)
DRY_AIR_CONSTANT = 287.04  # J/(kg K)
AIR_MOLAR_MASS = GAS_CONSTANT / DRY_AIR_CONSTANT  # kg/mol
DEFAULT_TEMPERATURE = 288.0  # K
SPECIFIC_HEAT = 1004.0  # J/(kg K), at constant pressure
GRAVITY = 9.80616  # m/s²
VON_KARMAN = 0.4


def standard_pressure(elevation: float) -> float:
    """Pressure [Pa] at an elevation [m] under 11 km, in the US Standard Atmosphere of 1976."""
    return 101325.0 * (1.0 - 2.25577e-5 * elevation) ** 5.25588


def air_density(temperature: Floats, pressure: Floats) -> Floats:
    """Density [kg/m³] of dry air at a temperature [K] and pressure [Pa]."""
    return pressure / (DRY_AIR_CONSTANT * temperature)


def specific_volume(temperature: Floats, pressure: Floats, molar_mass: float) -> Floats:
    """R·T/(p·M) [m³/kg], which turns a trace gas's mass concentration into its mole fraction."""
    return GAS_CONSTANT * temperature / (pressure * molar_mass)
