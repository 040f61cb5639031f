"""What a page is made of."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plume.case import Floats, Times
from plume.report.text import number

WIDTH = 9.0  # inches
NARROW = 5.0  # inches, at which a plot can still be read across a phone
MOST_TABLE_ROWS = 200


@dataclass(frozen=True)
class Zoom:
    """Series to zoom. `lines` gives each one's label, times and values, in at most so many bins.

    `length` is the number of times. With `steps`, a value holds until the next.
    """

    title: str
    unit: str
    lines: Callable[[int], Iterable[tuple[str, Times, Floats]]]
    length: int
    steps: bool = False


@dataclass(frozen=True)
class Picture:
    """`draw` fills a figure of this size in inches. `description` is for screen readers.

    On a screen, `zoom` takes its place. `beside` shares its row, where there is room.
    """

    description: str
    draw: Callable[[Figure], object]
    height: float
    width: float = WIDTH
    zoom: Zoom | None = None
    beside: "Picture | None" = None


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool] = ()


@dataclass(frozen=True)
class Items:
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Key:
    """The colour of each line."""

    colours: Mapping[str, str]


Part = Picture | Table | Items | Code | Key | str


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Findings:
    """What a command has to say: its `answer` in a sentence, `details` under that, and its sections."""

    answer: str
    details: Sequence[str]
    sections: Sequence[Section]


def add_axes(figure: Figure, left: float, right: float, bottom: float, top: float) -> Axes:
    """Axes with these margins in inches, which is far quicker than a layout engine."""
    width, height = figure.get_size_inches()
    return figure.add_axes(
        (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    )


def on_axes(draw: Callable[[Axes], object], *margins: float) -> Callable[[Figure], object]:
    """Fill a figure with one plot."""
    return lambda figure: draw(add_axes(figure, *margins))


def tabulate(table: pd.DataFrame, file: str) -> Iterable[Part]:
    """A result's table, rounded, and cut short if it is long."""
    shown = table.head(MOST_TABLE_ROWS)
    columns = [[_cell(name, value) for value in cells] for name, cells in shown.items()]
    numeric = [dtype.kind in "fiuM" for dtype in shown.dtypes]
    yield Table([name.replace("_", " ") for name in table.columns], list(zip(*columns, strict=True)), numeric)
    if len(shown) < len(table):
        yield f"{len(table) - len(shown):,} more rows are in {file}."


def _cell(name: object, value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%d %H:%M:%S" if value.second else "%Y-%m-%d %H:%M")
    if isinstance(value, float) and pd.notna(value) and name in ("latitude", "longitude"):
        return f"{value:.6f}"
    if isinstance(value, float) and pd.notna(value) and name in ("x [m]", "y [m]"):
        return f"{value:z.1f}"
    if isinstance(value, float):
        return number(value)
    if value is None or value is pd.NA:
        return "-"
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)
