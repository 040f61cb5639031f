"""Text files, gzipped or not."""

import codecs
import gzip
import zlib
from pathlib import Path

from inversion.errors import ProblemError
from inversion.hysplit.text import reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """The contents, with plain line ends. Compression and encoding are told by their marks, not the name."""
    with reading(path):
        raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (EOFError, OSError, zlib.error):
            raise ProblemError(f"{path}: the gzip file is cut short or damaged. Copy it again.") from None
    try:
        text = raw.decode(next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:
        # Only names and the micro sign can be other than ASCII.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ProblemError(f"{path}: is not plain text. Name a text file, saved as ASCII or UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")
