"""Outside formats, one module each. A module's `read` returns None unless the content is in its format."""

from plume.io.delimited import first_lines
from plume.io.formats import aermet
from plume.io.table import Table

_READERS = (aermet.read,)


def read_known_format(data: bytes, origin: str) -> Table | None:
    lines = first_lines(data, origin)
    return next((table for read in _READERS if (table := read(data, lines, origin))), None)
