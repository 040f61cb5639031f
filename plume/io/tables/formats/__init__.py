"""Outside formats, one module each. A module's `read` returns None unless the content is in its format."""

from plume.io.tables.formats import (
    aeris,
    aermet,
    campbell,
    eddypro,
    gasfinder,
    geojson,
    ghcnh,
    isd,
    kml_gpx,
    lgr,
    licor,
    picarro,
)
from plume.io.tables.sniffing import first_lines
from plume.io.tables.table import Table

_FORMATS = (aermet, isd, ghcnh, campbell, licor, eddypro, picarro, lgr, aeris, gasfinder)


def read_known_format(
    data: bytes, origin: str, kind: str | None = None, part: str | None = None
) -> Table | None:
    """Read UTF-8 text, if it is in one of the formats. `part`, or else the table's `kind`, picks a folder."""
    # Before the limit on a line, since these are often all one.
    if table := geojson.read(data, origin) or kml_gpx.read(data, origin, kind, part):
        return table
    lines = first_lines(data, origin)
    return next((table for module in _FORMATS if (table := module.read(data, lines, origin))), None)
