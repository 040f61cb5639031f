"""A table as its file held it, and what its cells and headers mean."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from plume.case import Floats, Mask
from plume.io.units import common_conversion, convert, is_common_unit, path_average_unit

# A table as a file held it, before its columns are given a meaning.


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` has headers like `name [unit]`, and row numbers, as an editor shows them, for its index.

    The other fields hold what an instrument's format says of itself. `settings` are defaults for the
    table's section. `columns` maps our headers to the file's, and `gases` a formula to the column that
    measures it. `status` gives the good values of each status column, and `processing` how a logger made each
    column, such as "avg". A format's other headers are
    not searched for aliases of our names unless it allows `aliases`. Times in `standard_time` know no
    daylight saving, and `station` is the latitude and longitude that the file gives.

    `assumed` and `skipped` say what reading it took for granted and which lines it passed over. `sheet` names
    a workbook's sheet, if that was taken for being the first of several.
    """

    frame: pd.DataFrame
    origin: str
    decimal: str = "."
    format: str | None = None
    aliases: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    gases: Mapping[str, str] = field(default_factory=dict)
    status: Mapping[str, Sequence[float | str]] = field(default_factory=dict)
    processing: Mapping[str, str] = field(default_factory=dict)
    standard_time: bool = False
    station: tuple[float, float] | None = None
    assumed: tuple[str, ...] = ()
    sheet: str | None = None
    skipped: Mapping[str, int] = field(default_factory=dict)


# What a single cell of a table means: nothing, a number or a name.


BLANK_WORDS = frozenset(
    (
        "",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "nat",
        "<na>",
        "null",
        "none",
        "nil",
        "missing",
        "no data",
        "nodata",
    )
) | frozenset(("-", "--", "---", "–", "—", ".", "?", "#n/a", "#na", "#value!", "#div/0!", "#num!", "#ref!"))
SENTINELS = (-999.0, -999.9, -999.99, -6999.0, -7999.0, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
"""Numbers that loggers and archives write in place of a missing value."""

POSSIBLE_CODES = (
    -99.0,
    -99.9,
    -99.99,
    999.0,
    999.9,
    999.99,
    6999.0,
    7999.0,
    9999.0,
    9999.9,
    9999.99,
    99999.0,
)
"""More of the same, which could also be real readings."""

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?"),
}
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


def is_blank(text: str) -> bool:
    return " ".join(text.lower().split()) in BLANK_WORDS


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number in a cell, with or without separators of thousands.

    Parameters
    ----------
    text
        The cell. A leading apostrophe and a Unicode minus sign are accepted.
    decimal
        The decimal mark, "." or ",". The other one, a space or an apostrophe may group thousands.

    Returns
    -------
    float or None
        None if the cell holds something else. "inf" is a number, and "nan" is not.
    """
    text = unicodedata.normalize("NFKC", text).strip().removeprefix("'").replace("−", "-")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def make_inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def clean_text(cell: object) -> str:
    """A name as it was meant: singly spaced, `make_inert` undone, and the number 7.0 as "7"."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = " ".join(unicodedata.normalize("NFC", str(cell)).strip("\ufeff\u200b").split())
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def name_key(name: str) -> str:
    """What two spellings of a name share, whatever their case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


# A column of cells as numbers.


_QUANTITY = re.compile(r"\s*([+\-−]?[\d.,]+(?:[eE][+-]?\d+)?)\s*([^\d\s.,].{0,20}?)\s*")


def as_numbers(
    cells: pd.Series,
    decimal: str = ".",
    missing: Sequence[float | str] = (),
    sentinels: Sequence[float] = SENTINELS,
    unit: str | None = None,
) -> tuple[Floats, Mask]:
    """A column of cells as numbers.

    Parameters
    ----------
    cells
        Text or numbers.
    decimal
        The decimal mark.
    missing
        The user's codes for no value.
    sentinels
        Loggers' usual codes for no value.
    unit
        If given, a cell such as `22 m` is converted to it.

    Returns
    -------
    values : Floats
        NaN for what is missing.
    bad : Mask
        The cells that hold something else.
    """
    words = {word.strip().lower() for word in missing if isinstance(word, str)}
    if pd.api.types.is_numeric_dtype(cells):
        values, unreadable = cells.to_numpy(float, copy=True, na_value=np.nan), np.zeros(len(cells), bool)
    else:
        codes, distinct = pd.factorize(cells)
        numbers = [*(_number(cell, decimal, words, unit) for cell in distinct.tolist()), np.nan]
        values, unreadable = np.array(numbers, float)[codes], np.array([n is None for n in numbers])[codes]
    codes_of_missing = [code for word in missing if (code := parse_number(str(word))) is not None]
    values[np.isin(values, [*sentinels, *codes_of_missing]) | (np.abs(values) > 1e29)] = np.nan
    return values, unreadable


def _number(cell: object, decimal: str, missing: set[str], unit: str | None) -> float | None:
    if isinstance(cell, float):
        return cell
    text = str(cell)
    if is_blank(text) or text.strip().lower() in missing:
        return np.nan
    if (number := parse_number(text, decimal)) is None and unit and (quantity := _quantity(text, decimal)):
        return np.nan if quantity[0] in SENTINELS else convert(*quantity, unit)
    return number


def _quantity(text: str, decimal: str) -> tuple[float, str] | None:
    match = _QUANTITY.fullmatch(text[:100])
    number = parse_number(match[1], decimal) if match else None
    return (number, match[2]) if match and number is not None else None


def unit_in_cells(cells: pd.Series, decimal: str) -> str | None:
    """The unit of a column whose cells carry their own, like `22 m`.

    Only common units and path integrals count. Durations do not.

    Parameters
    ----------
    cells
        The column. A unit is sought in its first 100 cells.
    decimal
        The decimal mark.

    Returns
    -------
    str or None
        The first such cell's unit. None if any number but a missing-value code stands without one.
    """
    if pd.api.types.is_numeric_dtype(cells):
        return None
    first = next(filter(None, (_quantity(str(cell), decimal) for cell in cells.head(100).tolist())), None)
    # The letters of durations also end names and longitudes.
    if not first or common_conversion(first[1], "s"):
        return None
    if not (is_common_unit(first[1]) or path_average_unit(first[1])):
        return None
    bare = any(parse_number(str(cell), decimal) not in (None, *SENTINELS) for cell in cells.dropna().unique())
    return None if bare else first[1]


# Our column names, and what else people call them.


_ALIASES = {
    "time": "timestamp datetime dateandtime datetimestamp starttime timestart timestampstart epoch epochtime "
    "unixtime unixtimestamp localtime timelocal timeofday",
    "date": "",
    "year": "yyyy yr",
    "day_of_year": "doy julianday",
    "hour": "hr hh hhmm hourminute",
    "minute": "min",
    "gas": "species compound pollutant parameter",
    "name": "id label",
    "sensor": "sensorname sensorid receptor gauge collector station instrument device deviceid",
    "source": "sourcename sourceid",
    "group": "sensorgroup",
    "x": "east easting x1",
    "y": "north northing y1",
    "x2": "east2 easting2 xend",
    "y2": "north2 northing2 yend",
    "latitude": "lat lat1 latitude1 gpslat gpslatitude",
    "longitude": "lon long lng lon1 longitude1 gpslon gpslong gpslongitude",
    "latitude2": "lat2",
    "longitude2": "lon2 long2 lng2",
    "height": "z z1 height1 heightagl agl releaseheight inletheight sensorheight sourceheight",
    "height2": "z2",
    "elevation": "elev groundelevation baseelevation",
    "polygon": "wkt geometry",
    "rate": "emissionrate emission releaserate",
    "detection_limit": "lod mdl",
    "start": "from begin startdate datestart dateon deployed",
    "end": "to stop endtime enddate dateend timeend dateoff collected",
    "concentration": "conc value reading molefraction mixingratio",
    "deposition": "deposit dustfall depositionflux depositionrate drydeposition "
    "wetdeposition totaldeposition",
    "uncertainty": "sigma sd std stdev error",
    "wind_speed": "ws wspd wspeed windspd speed windvelocity",
    "wind_direction": "wd wdir winddir direction dir windfrom",
    "wind_height": "anemometerheight",
    "temperature": "temp airtemperature airtemp tair ta airt t ambienttemperature",
    "pressure": "airpressure press pres baro barometricpressure atmosphericpressure stationpressure bp pa p",
    "cloud_cover": "cloud clouds cloudfraction totalcloudcover",
    "precipitation": "precip rain rainfall rainrate",
    "sigma_v": "sigv sdv σv",
    "sigma_w": "sigw sdw σw",
    "sigma_theta": "sigtheta sdwd wdsd wdstd winddirectionstd winddirsd σθ",
    "friction_velocity": "ustar",
    "obukhov_length": "l obukhov moninobukhovlength molength",
    "heat_flux": "h sensibleheatflux",
    "convective_velocity": "wstar",
    "mixing_height": "zi pblh pblheight blh boundarylayerheight",
    "convective_mixing_height": "zic",
    "mechanical_mixing_height": "zim",
    "roughness_length": "z0 roughness",
    "u": "ux",
    "v": "uy",
    "w": "uz",
    "sonic_temperature": "ts tsonic sonictemp tson",
    "status": "flag qc qcflag qualityflag quality valid",
}
_DESCRIPTION = re.compile(
    r"avg|ave|average|mean|outdoor|outside|ambient|dry|conc|concentration|\d+ ?m", re.IGNORECASE
)
DESCRIBED = {"wind_speed": "m/s", "wind_direction": "rad", "temperature": "K", "pressure": "Pa"}
"""What is still recognised among such words, given a unit of this kind."""


def header_key(name: str) -> str:
    """What `Wind Speed`, `wind_speed` and `WindSpeed` share."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold().replace("*", "star"))


def bare_name(name: str) -> str:
    """A name without the words that only describe it, as in `Avg Wind Speed 10m` or `CH4_dry_conc`."""
    return " ".join(word for word in re.split(r"[\s_.,]+", name) if not _DESCRIPTION.fullmatch(word))


def spellings(name: str) -> tuple[str, ...]:
    """The keys of the headers that mean `name`, its own first."""
    return header_key(name), *_ALIASES.get(name, "").split()


_ALSO_UNITS = {"min", "hr", "yr", "hh", "hhmm"}
KNOWN_KEYS = frozenset(key for name in _ALIASES for key in spellings(name)) - _ALSO_UNITS
"""What tells a row of headers from a title or a row of units."""
VAGUE_KEYS = frozenset(
    ("speed", "direction", "dir", "value", "reading", "sigma", "sd", "std", "error", *"hlptz")
)
"""Aliases that could mean something else, so that using one is reported."""
NAME_KEYS = frozenset(key for name in ("name", "sensor", "source", "group") for key in spellings(name))
"""Of columns whose cells are names, even if they look like numbers or like NA."""
