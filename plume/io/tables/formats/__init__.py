"""Outside formats, one module each. A module's `read` returns None unless the content is in its format."""

from plume.io.tables.formats import aeris, aermet, campbell, eddypro, geojson, isd, lgr, licor, picarro
from plume.io.tables.sniffing import first_lines
from plume.io.tables.table import Table

_FORMATS = (aermet, isd, campbell, licor, eddypro, picarro, lgr, aeris)


def read_known_format(data: bytes, origin: str) -> Table | None:
    """Read UTF-8 text, if it is in one of the formats."""
    if table := geojson.read(data, origin):  # before the limit on a line, since it is often all one
        return table
    lines = first_lines(data, origin)
    return next((table for module in _FORMATS if (table := module.read(data, lines, origin))), None)
