"""Work out a time's strptime layout from its shape, which is its text with every digit as 0."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from plume.case import Indices

NUMBER = re.compile(r"0+([.,]0*)?([eE]\+?00?)?")
LONGEST_TIME = 60
MOST_SHAPES = 2000  # a column with more is not one of times
_ZEROS = str.maketrans("123456789", "000000000")
_SHAPE = re.compile(
    r"(?P<weekday>(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<date>0000年00?月00?日|0000[-/.]00?[-/.]00?|0{8}|00?[-/.]00?[-/.](?:0000|00)"
    r"|00?[-/. ]*[a-z]{3,9}[-/., ]*(?:0000|00)|[a-z]{3,9}[-/. ]+00?[-/, ]+0000|0000[-/ ][a-z]{3,9}[-/ ]00?)"
    r"(?:(?P<gap>[T_]|,?\s+)(?P<clock>00?:00(?::00(?:[.,]0+)?)?|00?h00|00-00-00|00?\.00\.00|"
    r"0000(?:00)?|00?)(?P<half> ?[ap]m)?"
    r"(?P<zone> ?[a-z]{0,4} ?(?:[+-]00?(?::?00)?)?))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """strptime layouts for a time without the zone at its end. They differ only for dates like 03/07/2024."""

    day_first: str
    month_first: str
    zone_length: int


def shapes_of(texts: np.ndarray) -> Iterator[tuple[str, Indices]]:
    """Each distinct shape, with the positions of the texts that have it."""
    shapes = "\n".join(text[: LONGEST_TIME + 1].replace("\n", " ") for text in texts).translate(_ZEROS)
    if len(texts):
        column = pd.Series(shapes.split("\n"), dtype=object)
        yield from islice(column.groupby(column, sort=False).indices.items(), MOST_SHAPES)


def layout_of(shape: str) -> Layout | None:
    match = _SHAPE.fullmatch(shape) if len(shape) <= LONGEST_TIME else None
    if not match:
        return None
    weekday = re.sub(r"[A-Za-z]+", lambda word: "%a" if len(word[0]) == 3 else "%A", match["weekday"] or "")
    clock = (match["gap"] or "") + _clock_layout(match["clock"] or "", match["half"])
    day_first, month_first = (weekday + _date_layout(match["date"], order) + clock for order in ("dm", "md"))
    return Layout(day_first, month_first, len(match["zone"] or ""))


def _date_layout(shape: str, order: str) -> str:
    if shape == "0" * 8:
        return "%Y%m%d"
    named = re.search(r"[A-Za-z]+", shape)
    year = "Y" if shape.endswith("0000") else "y"
    if shape.startswith("0000"):
        fields = iter("Yd" if named else "Ymd")
    else:
        fields = iter(("d" if named else order) + year)
    if named:
        shape = shape.replace(named[0], "%b" if len(named[0]) == 3 else "%B")
    return re.sub("0+", lambda _: "%" + next(fields), shape)


def _clock_layout(shape: str, half: str | None) -> str:
    fields = iter(("%I" if half else "%H", "%M", "%S"))
    whole, mark, fraction = re.split(r"(?<=:00)([.,])|$", shape, maxsplit=1)
    layout = re.sub("00?", lambda _: next(fields), whole) + (f"{mark}%f" if fraction else "")
    return layout + (half[:-2] + "%p" if half else "")
