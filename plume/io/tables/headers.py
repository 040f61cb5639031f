"""Our column names, and what else people call them."""

import re
import unicodedata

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
