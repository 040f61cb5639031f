"""Gases and units as people write them, and their conversion to SI."""

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any

from plume.case import Gas, Unit
from plume.errors import InputError
from plume.met.surface_layer import GAS_CONSTANT

# Common gases by formula and name, with molar masses from the standard atomic weights.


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


# Units as people write them. pint is slow to start, so it is asked only about the uncommon ones.


Conversion = tuple[float, float]
"""The scale and offset that turn a value into SI."""

_HOUR, _DAY, _YEAR = 3600.0, 86400.0, 365.25 * 86400.0
_MASSES = {"kg": 1.0, "g": 1e-3, "mg": 1e-6, "ug": 1e-9, "ng": 1e-12, "pg": 1e-15, "lb": 0.45359237}
_MASSES |= {"lbs": _MASSES["lb"], "t": 1e3, "tonne": 1e3, "tonnes": 1e3, "kt": 1e6}
_DURATIONS = {
    **dict.fromkeys(("ms", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), _HOUR),
    **dict.fromkeys(("d", "day", "days"), _DAY),
    **dict.fromkeys(("w", "week", "weeks"), 7 * _DAY),
    **dict.fromkeys(("a", "y", "yr", "year", "years"), _YEAR),
}
_AREAS = {"m2": 1.0, "cm2": 1e-4, "ha": 1e4, "km2": 1e6}
_DEPOSITS = {f"{mass}/{area}": m / a for mass, m in _MASSES.items() for area, a in _AREAS.items()}
# Dustfall standards report a month as 30 days.
_PERIODS = _DURATIONS | dict.fromkeys(("month", "mo", "30d", "30days"), 30 * _DAY)


def _spellings(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: scale for names, scale in groups for name in names.split()}


_SCALES: dict[str, dict[str, float]] = {
    "m": _spellings(
        ("m meter meters metre metres magl masl", 1),
        ("km", 1e3),
        ("cm", 0.01),
        ("ft feet foot internationalfoot", 0.3048),
        (
            "usft ftus us-ft foot_us ussurveyfoot ussurveyfeet us_survey_foot surveyfoot surveyfeet",
            1200 / 3937,
        ),
    ),
    "m/s": _spellings(
        ("m/s m/sec mps ms meters/second metres/second", 1),
        ("km/h km/hr kph kmh", 1 / 3.6),
        ("mph mi/h miles/hour", 0.44704),
        ("kt kts kn knot knots", 1852 / _HOUR),
        ("mm/h mm/hr mm/hour", 1e-3 / _HOUR),
    ),
    "rad": _spellings(
        ("rad radian radians", 1),
        ("deg degs degree degrees degn degt deg_from_north degfromn degfromnorth", math.pi / 180),
    ),
    "deg": _spellings(("deg degs degree degrees degn dege degrees_north degrees_east dd decimaldegrees", 1)),
    "Pa": _spellings(
        ("pa", 1),
        ("hpa mb mbar mbars millibar millibars", 100),
        ("kpa", 1e3),
        ("inhg", 3386.389),
        ("mmhg", 133.322387),
    ),
    "1": _spellings(
        ("1 - fraction 0-1", 1), ("% percent", 0.01), ("tenth tenths", 0.1), ("okta oktas octa octas", 0.125)
    ),
    "W/m^2": {"w/m2": 1.0},
    "s": _DURATIONS,
    "mol/mol": _spellings(
        ("mol/mol", 1),
        ("% percent vol% %vol", 1e-2),
        ("mmol/mol", 1e-3),
        ("ppm ppmv umol/mol", 1e-6),
        ("ppb ppbv nmol/mol", 1e-9),
        ("ppt pptv pmol/mol", 1e-12),
    ),
    "kg/m^3": {f"{mass}/m3": scale for mass, scale in _MASSES.items()},
    "kg/m^2": _DEPOSITS,
    "kg/m^2/s": {f"{each}/{time}": m / t for each, m in _DEPOSITS.items() for time, t in _PERIODS.items()},
    "kg/s": {f"{mass}/{time}": m / t for mass, m in _MASSES.items() for time, t in _DURATIONS.items()},
}
_TEMPERATURES = {
    **dict.fromkeys(("k", "kelvin", "degk"), (1.0, 0.0)),
    **dict.fromkeys(("c", "degc", "oc", "celsius", "degreec", "degreesc", "deg_c"), (1.0, 273.15)),
    **dict.fromkeys(("f", "degf", "fahrenheit", "degreef", "degreesf", "deg_f"), (5 / 9, 459.67 * 5 / 9)),
}
_SHORT_TON = 2000 * _MASSES["lb"]
_TONS = _spellings(
    ("shortton uston", _SHORT_TON), ("longton", 2240 * _MASSES["lb"]), ("metricton metrictonne", 1e3)
)
_SCF = 0.3048**3
# m³, and the temperature [°C] that is customary for it, at one atmosphere. M is the gas trade's thousand.
_STANDARD_VOLUMES = {
    **{
        name: (size * _SCF, (60 - 32) / 1.8)
        for name, size in _spellings(("scf", 1), ("mcf mscf", 1e3), ("mmcf mmscf", 1e6)).items()
    },
    **{"sl": (1e-3, 0.0), "nl": (1e-3, 0.0), "scc": (1e-6, 0.0), "nm3": (1.0, 0.0), "sm3": (1.0, 15.0)},
}
_ATMOSPHERE = 101325.0  # Pa
_RUN_TOGETHER = {"slpm": "sl/min", "slm": "sl/min", "slph": "sl/h", "sccm": "scc/min", "tpy": "shortton/yr"}
_RUN_TOGETHER |= {
    volume + time[0]: f"{volume}/{time}"
    for volume in _STANDARD_VOLUMES
    if "cf" in volume
    for time in ("min", "h", "d")
}
EXAMPLES = {"rad": "deg", "K": "degC", "Pa": "hPa", "1": "%", "kg/s": "kg/h"}
"""A familiar unit of each kind, where that is not the SI one."""

_HEADER = re.compile(r"(.*?)[\s_]*(?:\[([^\[\]]*)\]|\(([^()]*(?:\([^()]*\))?)\))", re.DOTALL)
# Powers stay small and unnested, so that no header can make pint do unbounded arithmetic.
_SAFE_FOR_PINT = re.compile(r"[A-Za-z_]+(\^-?[1-4])?([*/ ][A-Za-z_]+(\^-?[1-4])?){0,4}")
_MULTIPLE = re.compile(r"(?:(tens|10'?s)|(tenths?)|(10+|0\.0*1))\s*(?:of |[x×*] ?)?([a-z].*)", re.IGNORECASE)
_POINTS = re.compile(r"(8|16|32)[ -]?points?,? ?N ?= ?(\d\d?)", re.IGNORECASE)
_PATH_INTEGRAL = re.compile(r"(pp[mb])v?[\s.·⋅•*×x_-]*(?:m|meters?|metres?)", re.IGNORECASE)
_FULL_WIDTH = str.maketrans("（）［］【】", "()[][]")
LONGEST_HEADER = 300
GAUGE_HINT = (
    "For a gauge, give the sensors table a column named measures, with dry_deposition, wet_deposition or "
    "total_deposition."
)


def split_header(text: str) -> tuple[str, str | None]:
    """Split a header into a name and a unit.

    Parameters
    ----------
    text
        Like `wind_speed [m/s]` or `wind_speed (m/s)`. One over `LONGEST_HEADER` characters is not split.

    Returns
    -------
    name : str
        What comes before the brackets at its end, or else the whole header.
    unit : str or None
        What they hold, whether or not it is a real unit.
    """
    text = str(text).strip().translate(_FULL_WIDTH)
    match = _HEADER.fullmatch(text) if len(text) <= LONGEST_HEADER else None
    if not match:
        return text, None
    return match[1], (match[2] or match[3] or "").strip() or None


def split_quantity(given: str | float) -> tuple[float, str]:
    """The number, NaN if there is none, and the unit that follows it."""
    match = re.fullmatch(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(.*)", str(given)[:200])
    return (float(match[1]), match[2].strip()) if match else (math.nan, "")


@lru_cache(maxsize=1024)
def _tidy(text: str) -> str:
    """One spelling for `µg m-3`, `ug/m^3` and `μg/m³`. A DOS degree sign reads as ø."""
    text = unicodedata.normalize("NFKC", re.sub("[ºø˚]", "°", text)).strip()
    for old, new in (("°", "deg"), ("μ", "u"), ("Μ", "U"), ("−", "-"), ("**", ""), ("^", "")):
        text = text.replace(old, new)
    text = re.sub("(?i) per ", "/", text)
    text = re.sub(r"(?:\+1|[\s.·*])\s*([A-Za-z]+)-([1-3])", r"/\1\2", text)
    text = re.sub(r"(?i)(?<=^m)s-1$", "/s", text)
    return re.sub(r"\s*/\s*", "/", re.sub(r"(?<=[A-Za-z])1\b", "", text))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _ask_pint(text: str, target: str) -> Conversion | None:
    text = re.sub(r"(?<=[A-Za-z])(-?[1-4])\b", r"^\1", text)
    # A "ton" is metric to some and short to others, and pint takes an angle for a pure number.
    if not _SAFE_FOR_PINT.fullmatch(text) or re.match(r"(?i)tons?\b", text) or target in ("1", "mol/mol"):
        return None
    if target in ("rad", "deg") and not text.startswith(("arc", "grad", "turn", "mrad", "rad")):
        return None
    try:
        zero, one = (float(_registry().Quantity(value, text).to(target).magnitude) for value in (0.0, 1.0))
    except Exception:  # pint's parser raises errors of many kinds
        return None
    return one - zero, zero


def common_conversion(text: str, target: str) -> Conversion | None:
    """Like `conversion`, for the common spellings alone, so that pint is never started.

    Parameters
    ----------
    text
        The unit as written. Case and spacing do not count, except that `Mg` is not taken for `mg` outside a
        concentration, nor `MG` in a rate.
    target
        "K", or a key of `_SCALES`, such as "m/s".

    Returns
    -------
    Conversion or None
        The scale and offset; None if the spelling is not a common one of that kind.
    """
    tidy = _tidy(text[:LONGEST_HEADER])
    key = tidy.replace(" ", "").lower()
    if target == "K":
        return _TEMPERATURES.get(key)
    # A megagram is no milligram, but no air holds megagrams.
    if key not in _SCALES[target] or (target != "kg/m^3" and tidy.startswith("Mg")):
        return None
    if target == "kg/s" and tidy.startswith("MG"):  # either could be meant
        return None
    return float(_SCALES[target][key]), 0.0


def conversion(text: str, target: str) -> Conversion | None:
    """How to turn values in one unit into another.

        converted = value·scale + offset

    Common spellings are tried first, then steps such as `tens of degrees` or `0.1 m/s`, and then pint.

    Parameters
    ----------
    text
        The unit as written.
    target
        The unit wanted: "K", or a key of `_SCALES`, such as "m/s".

    Returns
    -------
    Conversion or None
        The scale and offset; None if `text` is not a unit of that kind.
    """
    tidy = _tidy(text[:LONGEST_HEADER])
    if found := common_conversion(text, target) or _counted_in_steps(tidy, target) or _ask_pint(tidy, target):
        return found
    # In capitals, only a leading M (mega or milli) is ambiguous.
    return None if tidy.islower() or re.match("(?i)m(g|pa|w)", tidy) else _ask_pint(tidy.lower(), target)


def _counted_in_steps(text: str, target: str) -> Conversion | None:
    """Weather in units such as `tens of degrees`, `0.1 m/s` or `16 points, N=0`."""
    if target == "rad" and (points := _POINTS.fullmatch(text)):
        step = 2 * math.pi / int(points[1])
        return step, -step * (int(points[2]) % int(points[1]))
    match = _MULTIPLE.fullmatch(text) if target in ("rad", "m/s", "K", "Pa") else None
    if not match or not (found := common_conversion(match[4], target)):
        return None
    return found[0] * (10 if match[1] else 0.1 if match[2] else float(match[3])), found[1]


def convert(value: float, given: str, wanted: str) -> float | None:
    """A value in one common unit, in another.

    Parameters
    ----------
    value
        In the unit `given`.
    given, wanted
        As written, such as "ft" and "m". Two that are spelt alike need not be common.

    Returns
    -------
    float or None
        In the unit `wanted`; None if they are not of one kind.
    """
    if _tidy(given).lower() == _tidy(wanted).lower():
        return value
    for target in (*_SCALES, "K"):
        if (old := common_conversion(given, target)) and (new := common_conversion(wanted, target)):
            return (value * old[0] + old[1] - new[1]) / new[0]
    return None


def path_average_unit(text: str | None) -> str | None:
    """ppm, for a path integral in ppm·m, however that is written."""
    match = _PATH_INTEGRAL.fullmatch((text or "").strip())
    return match[1].lower() if match else None


def is_common_unit(text: str) -> bool:
    return any(common_conversion(text, target) for target in (*_SCALES, "K"))


def find_concentration_unit(text: str) -> Unit | None:
    """Recognise a unit of concentration.

    Parameters
    ----------
    text
        A mole fraction such as ppm or %, or a mass per volume such as µg/m³.

    Returns
    -------
    Unit or None
        With its scale to mol/mol or kg/m³. None for anything else, a path integral included.
    """
    if found := common_conversion(text, "mol/mol"):
        return Unit(text.strip(), "mole_fraction", found[0])
    if "/" in _tidy(text[:LONGEST_HEADER]) and (found := conversion(text, "kg/m^3")):
        return Unit(text.strip(), "mass_concentration", found[0])
    return None


def find_deposition_unit(text: str) -> Unit | None:
    """Recognise a unit of deposition.

    Parameters
    ----------
    text
        An amount such as mg/m2, or a flux such as mg/m2/day, which may be written mg/(m² d). A month is 30
        days.

    Returns
    -------
    Unit or None
        With its scale to kg/m² or kg/m²/s. None for anything else.
    """
    tidy = re.sub(r"[()]", "", _tidy(text[:LONGEST_HEADER]))
    tidy = re.sub(r"(?i)(?<=m2|ha)[\s.·*]+(?=\w)", "/", tidy)
    if found := common_conversion(tidy, "kg/m^2"):
        return Unit(text.strip(), "deposit", found[0])
    if found := common_conversion(tidy, "kg/m^2/s"):
        return Unit(text.strip(), "deposition_flux", found[0])
    return None


def reading_unit(text: str) -> Unit:
    """A unit of concentration or of deposition. A path integral's is that of its average."""
    return find_deposition_unit(text) or concentration_unit(path_average_unit(text) or text)


def concentration_unit(text: str) -> Unit:
    """Read a unit of concentration, which must be one.

    Parameters
    ----------
    text
        A mole fraction such as ppm, or a mass per volume such as ug/m3.

    Returns
    -------
    Unit
        With its scale to mol/mol or kg/m³.

    Raises
    ------
    InputError
        If it is neither. The message has a hint for a path integral or a unit of deposition.
    """
    if unit := find_concentration_unit(text):
        return unit
    hint = " That is an integral: one of those times the path's length." if path_average_unit(text) else ""
    if find_deposition_unit(text):
        hint = f" {GAUGE_HINT}"
    raise InputError(f"{text!r} is not a unit of concentration. Use one such as ppm, ppb or ug/m3.{hint}")


def rate_scale(text: str, gas: Gas | None = None) -> float:
    """kg/s in one of the unit `text`, such as kg/h, t/yr or scfh. See `rate_unit`."""
    return rate_unit(text, gas)[0]


def rate_unit(text: str, gas: Gas | None = None) -> tuple[float, str | None]:
    """Read a unit of emission rate.

    A year is 365.25 days. A standard volume V of an ideal gas of molar mass M holds p·V·M/(R·T), at one
    atmosphere.

    Parameters
    ----------
    text
        Such as `kg/h`. A volume may name the gas and the temperature, as in `slpm CH4 at 25 degC`.
    gas
        Gives M for a volume. A gas that the text names must be the same one.

    Returns
    -------
    scale : float
        kg/s in one of the unit.
    definition : str or None
        A sentence that defines the unit, if custom varies.

    Raises
    ------
    InputError
        If it is not a unit of rate, or is ambiguous, as a ton is.
    """
    unit, *stated = re.split("(?i) at |@", _tidy(text[:LONGEST_HEADER]), maxsplit=1)
    words = [word for word in unit.split() if word.lower() != "of"]
    named = find_formula(words[-1]) if len(words) > 1 else None
    key = re.sub("[_-]", "", "".join(words[:-1] if named else words).lower())
    amount, _, time = _RUN_TOGETHER.get(key, key).partition("/")
    if time in _DURATIONS and amount in _STANDARD_VOLUMES:
        size, celsius = _STANDARD_VOLUMES[amount]
        kelvin = _stated_temperature(text, stated[0]) if stated else celsius + 273.15
        mass = _ATMOSPHERE * size * _molar_mass(text, named, gas) / (GAS_CONSTANT * kelvin)
        scale, celsius = mass / _DURATIONS[time], kelvin - 273.15
        return scale, (
            f"Rates in {text} are of the pure gas at {celsius:.3g} °C ({celsius * 1.8 + 32:.3g} °F) and "
            f"101.325 kPa (14.696 psia): one is {scale * _HOUR:.4g} kg/h."
        )
    if time in _DURATIONS and (ton := _TONS.get(amount.removesuffix("s"))):
        kind = "US short tons" if ton == _SHORT_TON else "tons"
        return ton / _DURATIONS[time], f"Rates in {text} are in {kind} of {ton:.6g} kg."
    if found := conversion(text, "kg/s"):
        return found[0], None
    if amount in ("ton", "tons"):
        raise InputError(
            f"{text!r} does not say which ton. Write short ton/{time} (2,000 lb), or t/{time} (1,000 kg)."
        )
    raise InputError(f"{text!r} is not a unit of mass per time. Use one such as kg/h, g/s, t/yr or scfh.")


def _stated_temperature(text: str, stated: str) -> float:
    value, unit = split_quantity(stated)
    if not 250 < (kelvin := convert(value, unit, "K") or 0.0) < 320:
        raise InputError(f"{text!r} has no standard temperature that we know. Write it like slpm at 25 degC.")
    return kelvin


def _molar_mass(text: str, named: str | None, gas: Gas | None) -> float:
    """In kg/mol, of the gas that a unit names, or else of the case's."""
    if named and gas and find_formula(gas.name) not in (None, named):
        raise InputError(f"{text!r} is of {named}, but the case's gas is {gas.name}. Correct one of them.")
    if molar_mass := (gas and gas.molar_mass) or (named and MOLAR_MASSES[named] / 1000):
        return molar_mass
    fix = "Set [gas] name or molar_mass" if gas else f"Name it in the unit, like '{text} CH4'"
    raise InputError(f"{text!r} is a volume, so its mass depends on the gas. {fix}.")
