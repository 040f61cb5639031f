import math

import pytest

import plume
from inversion import Hyperparameters, Options
from plume.analysis.settings import InversionSettings, inversion_settings
from plume.errors import InputError

NAMES = ["Tank", "Well 2", "Flare"]


def test_the_defaults():
    assert inversion_settings(None, NAMES) == InversionSettings(Options(), "smooth", None, Hyperparameters())


def test_values_are_constant_or_by_source():
    section = {"lower": 0.1, "upper": {"well 2": 5}, "first_guess": {"Tank": 2}, "background": "per-sensor"}
    settings = inversion_settings(
        section | {"solver": "svd", "systematic_error": 0}, NAMES, solver="L-BFGS-B"
    )
    assert (settings.options.solver, settings.background, settings.systematic_error) == (
        "lbfgsb",
        "per_sensor",
        0,
    )
    assert [list(ends) for ends in settings.options.bounds(3)] == [[0.1] * 3, [math.inf, 5, math.inf]]
    assert [list(part) for part in settings.options.prior(3)] == [[2, 0, 0], [2, math.inf, math.inf]]


def test_every_kind_of_option_gets_through():
    section = {"log_rates": True, "grid": [3, 1], "smoothing_x": 2, "upper": math.inf, "background": 1.9}
    settings = inversion_settings(section, NAMES)
    assert settings.options == Options("lbfgsb", upper=math.inf, log_rates=True, grid=(3, 1), smoothing_x=2)
    assert settings.background == 1.9


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"smothing": 1}, "Did you mean 'smoothing'"),
        ({"upper": {"Tnak": 1}}, "Did you mean 'Tank'"),
        ({"upper": {"Tank": "5"}}, "upper is"),
        ({"lower": {"Flare": 2}, "upper": 1}, "Source 'Flare' has"),
        ({"background": "shard"}, "Did you mean 'shared'"),
        ({"background": True}, "background is True"),
        ({"systematic_error": -1}, "systematic_error"),
        ({"log_rates": "no"}, "true or false"),
        ({"smoothing": True}, "number"),
        ({"grid": [2, 2]}, "3 columns"),
        ({"grid": [[1], 2]}, "whole numbers"),
        (3, "section"),
    ],
)
def test_mistakes_name_the_section(section, message):
    with pytest.raises(InputError, match=rf"case.toml \[inversion\].*{message}"):
        inversion_settings(section, NAMES)


@pytest.mark.parametrize(
    "call",
    [
        lambda path: plume.reconstruct(path, path),
        lambda path: plume.hysplit.tcsolve(path),
        lambda path: plume.hysplit.c2array(path),
        lambda path: plume.hysplit.read_cdump(path),
    ],
)
def test_plumes_functions_raise_plumes_error(tmp_path, call):
    with pytest.raises(plume.InputError, match="no such file"):
        call(tmp_path / "absent")


def test_a_faulty_rate_is_named_and_users_text_is_left_alone():
    problem = [[1, 0], [0, 1]], [1, 2]
    with pytest.raises(plume.InputError, match="Source 'source_2' has the lower bound 3"):
        plume.solve(*problem, lower=[0, 3], upper=2)
    with pytest.raises(plume.InputError, match="upper names 'rate 7', which is not a source"):
        plume.solve(*problem, upper={"rate 7": 2})
