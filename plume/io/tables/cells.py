"""What a single cell of a table means: nothing, a number or a name."""

import re
import unicodedata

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
    """The number in a cell, with or without separators of thousands; None if it holds something else."""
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
