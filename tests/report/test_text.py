import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plume.report.text import number, plain, table


@given(st.text())
def test_plain_text_is_one_inert_line(text):
    assert not any(unicodedata.category(character) in ("Cc", "Zl", "Zp") for character in plain(text))
    assert plain(plain(text)) == plain(text)


@pytest.mark.parametrize(
    ("value", "text"),
    [(3.14159, "3.14"), (999.7, "1000"), (12345.6, "12346"), (-0.0, "0"), (2e-7, "2e-07"), (np.nan, "-")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_a_table_aligns_and_owns_up_to_what_it_cuts():
    lines = table(["name", "rate"], [("[b]", 1.0), ("a\nb", 22.5), ("c", 3.0)], limit=2)
    assert lines == ["name  rate", "[b]      1", "a\\nb  22.5", "... and 1 more"]
