"""The examples in the docstrings of the public functions."""

import doctest
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from inversion import metrics
from inversion.hysplit import formats, programs
from inversion.least_squares import options, solution
from validation.hysplit_release import cdump, datem


@pytest.mark.parametrize("module", [options, solution, metrics, formats, programs], ids=lambda m: m.__name__)
def test_examples(module, tmp_path, monkeypatch):
    """They run in a folder with one run of HYSPLIT, on 2 × 3 cells, and two measurements."""
    monkeypatch.chdir(tmp_path)
    start, end = datetime(2019, 6, 21, 18), datetime(2019, 6, 21, 21)
    values = np.arange(1.0, 7.0).reshape(1, 1, 1, 2, 3)
    Path("cdump").write_bytes(cdump(start, [(start, end)], values, (1.0, 1.0, 50.0, 10.0)))
    Path("INFILE").write_text("cdump\n")
    Path("measured.txt").write_text(datem([(start, 300, 50, 10, 2), (start, 300, 51, 12, 12)]))
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
