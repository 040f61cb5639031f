"""The examples in the docstrings of the public functions."""

import doctest

import matplotlib.pyplot as plt
import pytest

import plume
import plume.plots

EXPORTS = {name: getattr(plume, name) for name in plume.__all__}
NAMES = [name for name, each in EXPORTS.items() if getattr(each, "__module__", "").startswith("plume.api.")]
EXPORTS |= {name: getattr(plume.plots, name) for name in plume.plots.__all__}


@pytest.mark.parametrize("name", [*NAMES, *plume.plots.__all__])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False)
    for test in doctest.DocTestFinder().find(EXPORTS[name], globs={"plume": plume}):
        runner.run(test)
    plt.close("all")
    assert runner.tries and not runner.failures
