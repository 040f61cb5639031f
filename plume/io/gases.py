"""Common gases by formula and name, with molar masses from the standard atomic weights."""

import unicodedata

_GASES = (
    ("CH4", 16.043, "methane"),
    ("C2H6", 30.070, "ethane"),
    ("C3H8", 44.097, "propane"),
    ("C4H10", 58.123, "butane"),
    ("C2H2", 26.038, "acetylene"),
    ("C2H4", 28.054, "ethylene", "ethene"),
    ("C6H6", 78.114, "benzene"),
    ("C7H8", 92.141, "toluene"),
    ("CH2O", 30.026, "formaldehyde", "hcho"),
    ("CO2", 44.009, "carbon dioxide"),
    ("CO", 28.010, "carbon monoxide"),
    ("N2O", 44.013, "nitrous oxide"),
    ("NH3", 17.031, "ammonia"),
    ("NO", 30.006, "nitric oxide"),
    ("NO2", 46.005, "nitrogen dioxide"),
    ("SO2", 64.064, "sulfur dioxide", "sulphur dioxide"),
    ("H2S", 34.081, "hydrogen sulfide", "hydrogen sulphide"),
    ("SF6", 146.055, "sulfur hexafluoride", "sulphur hexafluoride"),
    ("H2", 2.016, "hydrogen"),
    ("He", 4.0026, "helium"),
    ("O3", 47.997, "ozone"),
    ("HCl", 36.461, "hydrogen chloride"),
    ("HF", 20.006, "hydrogen fluoride"),
    ("Cl2", 70.906, "chlorine"),
)
MOLAR_MASSES = {formula: mass for formula, mass, *_ in _GASES}
"""In g/mol."""
AMBIENT = {"CH4": (1.5e-6, 3e-6), "CO2": (350e-6, 550e-6), "N2O": (0.3e-6, 0.4e-6)}
"""Mole fractions that hold the background of outdoor air, with room for a poor calibration."""
FORMULAS = {name.lower(): formula for formula, _, *names in _GASES for name in (formula, *names)}


def find_formula(name: str | None) -> str | None:
    """The formula of a gas named like "methane", "ch4" or "CH₄"."""
    return FORMULAS.get(unicodedata.normalize("NFKC", name or "").strip().lower().replace("_", " "))
