"""Times are numpy's, in UTC and to the second."""

from typing import Any

import numpy as np
import pandas as pd

from inversion.errors import ProblemError

SECOND = np.timedelta64(1, "s")
NO_TIME = np.datetime64("NaT", "s")


def to_time(name: str, value: Any) -> np.datetime64:
    """A time without an offset is already UTC, and text is in ISO 8601 order."""
    try:
        time = pd.to_datetime(str(value), format="ISO8601", utc=True)
    except ValueError:
        time = pd.NaT
    if pd.isna(time) or isinstance(value, int | float | np.number):
        raise ProblemError(f"{name} is {str(value)!r}: give a time such as 2017-09-26 06:00.")
    return np.datetime64(time.tz_localize(None).round("s"), "s")
