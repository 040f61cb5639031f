"""Find files, and turn their bytes into UTF-8 with plain newlines."""

import codecs
import glob
import gzip
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from plume.errors import InputError
from plume.io import limits
from plume.io.validation import suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 24


class EmptyFileError(InputError):
    """A file holds no rows, as when a logger stopped as soon as it had opened it."""


def find_files(folder: Path, pattern: str) -> list[Path]:
    """The file that `pattern` names, or those that it matches, in order of name."""
    path = folder / pattern
    try:
        if path.exists():
            return [path]
        names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (Path.glob is relative only)
        found = sorted(folder / name for name in names if (folder / name).is_file())
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    if not found and "\\" in pattern:
        return find_files(folder, pattern.replace("\\", "/"))
    if not found:
        raise InputError(f"{path}: there is no such file. {suggest(path.name, sorted(beside))}".strip())
    if len(found) > limits.MAX_FILES:
        raise InputError(
            f"{path} matches {len(found):,} files; the limit is {limits.MAX_FILES:,}. Narrow it."
        )
    return found


def too_large(origin: object, limit: int) -> InputError:
    return InputError(
        f"{origin} is larger than the limit of {limit / 1e6:,.0f} MB. Split or average it first."
    )


def read_bytes(path: Path, inputs: dict[Path, str] | None = None, limit: int | None = None) -> bytes:
    """A file's content, decompressed if it is gzip. Its SHA-256 goes into `inputs`."""
    limit = limit or limits.MAX_FILE_BYTES
    with _readable(path, limit):
        data = path.read_bytes()
    if inputs is not None:
        inputs[path.resolve()] = hashlib.sha256(data).hexdigest()
    return _gunzip(data, path, limit) if data.startswith(b"\x1f\x8b") else data


def record_checksum(path: Path, inputs: dict[Path, str]) -> None:
    """For a file that another library reads, and only in part."""
    with _readable(path, limits.MAX_TERRAIN_BYTES), path.open("rb") as stream:
        inputs[path.resolve()] = hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def _readable(path: Path, limit: int) -> Iterator[None]:
    try:
        if not path.is_file():
            raise InputError(
                f"{path}: " + ("this is not a file." if path.exists() else "there is no such file.")
            )
        if path.stat().st_size > limit:
            raise too_large(path, limit)
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _gunzip(data: bytes, path: Path, limit: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            size = 0
            while block := stream.read(_BLOCK):  # measured before any of it is kept
                if (size := size + len(block)) > limit:
                    raise too_large(f"{path}, once decompressed,", limit)
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from None


def check_unzipped_size(data: bytes, origin: str, limit: int) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise too_large(f"{origin}, once unzipped,", limit)


def unzip_kml(data: bytes, origin: str) -> bytes | None:
    """The main document of a KMZ archive, which is its first; None for any other content."""
    if not data.startswith(b"PK") or b".kml" not in data[-100_000:].lower():
        return None
    try:
        check_unzipped_size(data, origin, limits.MAX_DOCUMENT_BYTES)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                return None
            with archive.open(min(names, key=lambda name: name.count("/"))) as member:
                return member.read(limits.MAX_DOCUMENT_BYTES)
    except InputError:
        raise
    except Exception:  # zipfile and each of its decompressors have their own
        raise InputError(f"{origin} is a damaged KMZ file. Save it again, as KMZ or KML.") from None


def to_utf8(data: bytes, origin: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text as UTF-8, and what was assumed if its encoding had to be guessed."""
    assumed = None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and not _is_utf8(data):
        _refuse_damaged_utf8(data, origin)
        encoding = _guess_encoding(data)
        assumed = f"the text was read as {encoding}; if names look garbled, save it as UTF-8"
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except (ValueError, LookupError):
            raise InputError(
                f"{origin} is not text in {encoding}. Set encoding, or save it as UTF-8."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"{origin}, row {line}: this is binary data, not text. Export the table as CSV.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), assumed


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _refuse_damaged_utf8(data: bytes, origin: str) -> None:
    """Read in a code page, UTF-8 with one stray byte would have every accent garbled."""
    text = data[:_BLOCK].decode(errors="replace")
    stray = text.count("\ufffd")
    if 0 < 2 * stray < len(text) - len(text.encode("ascii", "ignore")) - stray:
        row = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{origin}, row {row}: a byte is not UTF-8, as the rest is. Correct it, or set encoding."
        )


def _guess_encoding(data: bytes) -> str:
    """A few signs such as ° and µ are too little for statistics, so the usual code pages come first."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:200_000].split(b"\n") if not line.isascii())[:20_000]
    # Whole words outside ASCII are not of a Western language.
    foreign = re.search(rb"[\x80-\xff]{4}|(?<!\S)[\x80-\xff]{3}(?!\S)", sample)
    for encoding in () if foreign else ("cp1252", "mac_roman", "cp850"):
        text = sample.decode(encoding, "replace")
        odd = [letter for letter in text if not letter.isascii()]
        if all(letter in "°ºªµ²³–—‘’“”±·€\xa0" or "À" <= letter <= "ÿ" for letter in odd):
            return encoding
    best = from_bytes(sample).best()
    return best.encoding if best else "latin-1"
