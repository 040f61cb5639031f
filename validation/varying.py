"""Scores with one of the product's constants changed at a time."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from unittest import mock

from validation.tables import markdown


def varied_scores(
    factors: Mapping[str, Sequence[float]], headers: Sequence[str], score: Callable[[], Sequence[object]]
) -> str:
    """A row of `score()` for the defaults, and one for each constant times each of its factors.

    A constant is named with the module that reads it, as in "inversion.estimator.noise.SPIKE".
    """
    rows = [("The defaults", "", *score())]
    for name, each in factors.items():
        default = pkgutil.resolve_name(name)
        for factor in each:
            with mock.patch(name, type(default)(default * factor)):
                rows.append((f"`{name.rpartition('.')[2]}`", f"× {factor:g}", *score()))
    return markdown(("Constant", "Change", *headers), rows)
