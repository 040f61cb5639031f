from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from inversion import Hyperparameters
from inversion.data import Data, effective_share
from inversion.likelihood import Columns, fit_rates, likelihood_of


def series(values):
    count = len(values)
    zeros = np.zeros(count)
    return Data(values, 600.0 * np.arange(count), zeros.astype(int), zeros, zeros - np.inf, zeros - 1)


def likelihood(values, **constants):
    return likelihood_of(series(values), values, np.full(len(values), 0.1), Hyperparameters(**constants))


def test_the_cost_is_minus_the_log_of_a_gamma_density():
    values, one, other = np.random.default_rng(0).uniform(1, 3, (3, 50))
    found = likelihood(values, tail=1e3)
    shape = found.relative_error**-2

    def density(modelled):
        return stats.gamma.logpdf(values + found.shift, shape, scale=(modelled + found.shift) / shape)

    assert found.cost(one) - found.cost(other) == pytest.approx(density(other) - density(one))


@pytest.mark.parametrize("seed", range(3))
def test_the_rate_does_not_depend_on_the_unit(seed):
    random = np.random.default_rng(seed)
    column = random.exponential(5, (200, 1))
    small = likelihood(2.0 * column[:, 0] * random.gamma(4, 0.25, 200))
    scaled = {name: 1e3 * getattr(small, name) for name in ("enhancement", "deviation", "typical")}
    rate = fit_rates(small, Columns.of(column), np.ones(1)).rates
    large = fit_rates(replace(small, **scaled), Columns.of(1e3 * column), np.ones(1))
    assert large.rates == pytest.approx(rate)
    assert rate == pytest.approx(2.0, rel=0.15)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.8])
def test_the_effective_sample_size_is_that_of_an_ar1_series(correlation):
    values = np.random.default_rng(0).standard_normal(20_000)
    for at in range(1, len(values)):
        values[at] += correlation * values[at - 1]
    expected = (1 - correlation) / (1 + correlation)
    assert effective_share(series(values), values) == pytest.approx(expected, rel=0.06)
