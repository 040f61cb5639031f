"""Excel workbooks. A sheet becomes text, so that it is read just as a CSV file is."""

import csv
import io
import warnings
from typing import Any

from plume.errors import InputError, install_command
from plume.io import limits
from plume.io.tables.cells import name_key
from plume.io.tables.delimited import check_size
from plume.io.tables.files import check_unzipped_size, too_large
from plume.io.validation import suggest


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_names(data: bytes) -> list[str]:
    """The titles of a workbook's visible sheets; none for other content, or one that cannot be opened."""
    try:
        import openpyxl

        check_unzipped_size(data, "", limits.MAX_DOCUMENT_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    except Exception:  # reading a sheet then says what is wrong
        return []
    return [page.title for page in book.worksheets if page.sheet_state == "visible"]


def sheet_as_text(data: bytes, origin: str, sheet: str | None, kind: str | None) -> tuple[bytes, str | None]:
    """The `sheet`, or else the one named `kind`, or else the first; and its title if it was a guess."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{origin} is a workbook. To read those: {install_command('openpyxl')}") from None
    try:
        check_unzipped_size(data, origin, limits.MAX_DOCUMENT_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {name_key(page.title): page for page in book.worksheets}
            if sheet is not None and name_key(sheet) not in sheets:
                raise InputError(f"{origin} has no sheet {sheet!r}. {suggest(sheet, book.sheetnames)}")
            page = sheets.get(name_key(sheet or kind or ""))
            guess = None
            if page is None:
                page = book.worksheets[0]
                guess = page.title if len(sheets) > 1 else None
            return _as_text(page, origin), guess
    except InputError:
        raise
    except Exception:  # a damaged workbook fails in zipfile, the XML parser or openpyxl, in many ways
        raise InputError(
            f"{origin} is not a readable .xlsx workbook. Unzip it, or save it as .xlsx or CSV."
        ) from None


def _as_text(page: Any, origin: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    page.reset_dimensions()  # the stated size is often wrong
    for number, row in enumerate(page.iter_rows(values_only=True), 1):
        check_size(origin, number, len(row))
        if text.tell() > limits.MAX_DOCUMENT_BYTES:
            raise too_large(f"{origin}, as text,", limits.MAX_DOCUMENT_BYTES)
        writer.writerow(["" if cell is None else " ".join(str(cell).splitlines()) for cell in row])
    return text.getvalue().encode()
