"""The examples in the docstrings of the public functions."""

import doctest

import pytest

import plume

EXPORTS = {name: getattr(plume, name) for name in plume.__all__}
NAMES = [name for name, each in EXPORTS.items() if getattr(each, "__module__", "").startswith("plume.api.")]


@pytest.mark.parametrize("name", NAMES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False)
    for test in doctest.DocTestFinder().find(EXPORTS[name], globs={"plume": plume}):
        runner.run(test)
    assert runner.tries and not runner.failures
