"""Series packed into the page, and the scripts that let a reader zoom them with BokehJS."""

import base64
import hashlib
import json
import warnings
import zlib
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from plume.case import Floats, Times
from plume.errors import install_command
from plume.io.times import find_zone
from plume.report.drawing.series import STYLES
from plume.report.drawing.style import GREY, ORANGE
from plume.report.parts import Picture
from plume.report.reported import Reported, case_of, selection_of
from plume.report.text import plain

COLOURS = {label: style["color"] for label, style in STYLES.items()} | {
    "rate": ORANGE,
    "lower": GREY,
    "upper": GREY,
}
SERIES_BYTES = 2_400_000
"""With BokehJS's 1.4 MB and the fixed plots, this keeps the page under 5 MB."""
MOST_POINTS = 1_000_000
"""The sum of the series' lengths in time, beyond which thinning starts without a trial."""
MANTISSA_BITS = 16
"""Five digits, of which a reader is shown four. The rest would be noise, which does not compress."""


def packed_series(result: Reported, pictures: Sequence[Picture]) -> dict[Picture, str]:
    """JSON for each picture that can be zoomed. What is too large keeps the extremes of spans of time."""
    zooms = {picture: picture.zoom for picture in pictures if picture.zoom}
    window = selection_of(result)
    span = _on_clock(result, np.array([window.start, window.end])).tolist()
    longest = max((zoom.length for zoom in zooms.values()), default=1)
    bins = (min(longest, MOST_POINTS // max(len(zooms), 1)) + 1) // 2
    while True:
        packed = {}
        for picture, zoom in zooms.items():
            lines = [
                {
                    "label": label,
                    "colour": COLOURS[label],
                    "limit": label in ("lower", "upper"),
                    "data": _pack(_on_clock(result, time), heights),
                }
                for label, time, heights in zoom.lines(bins)
            ]
            about = {"title": plain(zoom.title), "unit": plain(zoom.unit), "steps": zoom.steps, "span": span}
            if zoom.length > 2 * bins:
                about["title"] = f"{about['title']}: the least and most in {bins:,} spans of time"
            if lines:
                packed[picture] = json.dumps(about | {"lines": lines}).replace("<", r"\u003c")
        size = sum(map(len, packed.values()))
        if size <= SERIES_BYTES or bins == 1:
            return packed
        bins = max(int(bins * min(0.8, SERIES_BYTES / size)), 1)


def _on_clock(result: Reported, time: Times) -> Floats:
    """Milliseconds by the site's clock, whatever the reader's own time zone."""
    zone = find_zone(case_of(result).site.timezone or "UTC")
    return (
        pd.DatetimeIndex(time, tz="UTC").tz_convert(zone).tz_localize(None).as_unit("ms").asi8.astype(float)
    )


def _pack(time: Floats, heights: Floats) -> str:
    """Steps of time and then values, as doubles sorted by the place of each byte, deflated, in base 64."""
    mantissa, exponent = np.frexp(np.where(np.isfinite(heights), heights, np.nan))
    rounded = np.ldexp(np.round(mantissa * 2**MANTISSA_BITS), exponent - MANTISSA_BITS)
    doubles = np.append(np.diff(time, prepend=0), rounded).astype("<f8")
    return base64.b64encode(zlib.compress(doubles.view(np.uint8).reshape(-1, 8).T.tobytes(), 1)).decode()


@cache
def scripts() -> dict[str, str]:
    """Each script by its hash, which alone lets it run. Bokeh is not imported, as that takes a second."""
    spec = find_spec("bokeh")
    if spec is None or spec.origin is None:
        message = f"The report's series cannot be zoomed without Bokeh: {install_command('bokeh')}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return {}
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    paths = (
        folder / "bokeh.min.js",
        folder / "bokeh-api.min.js",
        Path(__file__).parent / "templates" / "zoom.js",
    )
    texts = [path.read_text(encoding="utf-8") for path in paths]
    return {base64.b64encode(hashlib.sha256(text.encode()).digest()).decode(): text for text in texts}
