"""A plot as SVG to set in a page: the same bytes each time, with its text left as text."""

import base64
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

from plume.report.drawing.style import GREY, INK

PAGE_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "plume",
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.titlesize": 9.5,
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}
LARGE_IMAGE = 150_000  # characters
NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))

# Matplotlib's settings are global, and a cluster's worker may save several sites at once.
_lock = threading.Lock()


def as_svg(draw: Callable[[Figure], object], width: float, height: float) -> str:
    """Draw on a new figure of this size in inches."""
    text = io.StringIO()
    with _own_style():
        figure = Figure(figsize=(width, height))
        draw(figure)
        figure.savefig(text, format="svg", dpi=150, metadata=NO_METADATA)
    return _compact(text.getvalue())


def as_png(draw: Callable[[Figure], object], width: float, height: float) -> bytes:
    """The same, for a picture that is saved as a file of its own."""
    image = io.BytesIO()
    with _own_style():
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure)
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()


@contextmanager
def _own_style() -> Iterator[None]:
    """A user's own matplotlibrc does not reach the page."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    changed = {key: value for key, value in defaults.items() if matplotlib.rcParams[key] != value}
    with _lock, matplotlib.rc_context(changed | PAGE_STYLE), warnings.catch_warnings():
        # The browser sets the text, from fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _compact(svg: str) -> str:
    """Drop what HTML has no need of, and digits that no eye could see. Only tags are touched, never text."""
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)
    svg = re.sub(r"<svg[^>]*( viewBox=\"[^\"]*\")[^>]*>", r"<svg\1>", svg, count=1)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    svg = re.sub(r'(<image xlink:href="data:image/)png;base64,([^"]*)', _small_image, svg)
    return re.sub(r'<path d="[^"]*"', _short_path, svg)


def _short_path(match: re.Match[str]) -> str:
    return re.sub(r"(\.\d\d)\d+", r"\1", match[0]).replace(" \nL ", "L").replace(" \nM ", "M")


def _small_image(match: re.Match[str]) -> str:
    """A photograph takes megabytes as PNG."""
    if len(match[2]) < LARGE_IMAGE:
        return match[0]
    file = io.BytesIO()
    Image.open(io.BytesIO(base64.b64decode(match[2]))).save(file, "webp", quality=75, method=0)
    return f"{match[1]}webp;base64,{base64.b64encode(file.getvalue()).decode()}"
