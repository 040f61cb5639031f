import numpy as np
import pytest
from scipy import optimize

from inversion.data import Data
from inversion.inference import MatrixOperator
from inversion.model import Model
from inversion.priors.constant import NoSources
from inversion.priors.gridded import Dictionary, basis_functions, estimate_map, lasso

PLACES = np.array(list(np.ndindex(10, 10)))


def survey(rates, seed=0, count=600):
    """A probe that wanders over the cells, and reads those beneath it."""
    random, step = np.random.default_rng(seed), np.arange(count)
    path = 4.5 + 7.0 * np.column_stack([np.sin(step * 0.31), np.sin(step * 0.127)])
    matrix = np.exp(-0.5 * np.sum((path[:, None] - PLACES) ** 2, axis=2))
    observed = 2.0 + matrix @ rates + random.normal(0.0, 0.01, count)
    zeros = np.zeros(count)
    data = Data(observed, step * 10.0, zeros.astype(int), zeros, zeros - np.inf, zeros.astype(int) - 1)
    model, areas = Model(MatrixOperator(matrix, zeros + 1.0), NoSources(), systematic_error=0.0), np.ones(100)
    return estimate_map(
        Dictionary(data, zeros == 0, matrix, basis_functions(PLACES, areas), areas, model), 0.9
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_lasso_agrees_with_a_general_solver(seed):
    random = np.random.default_rng(seed)
    columns, weights = random.random((80, 50)) ** 4, random.uniform(0.5, 2.0, 50)
    target, penalty = columns[:3].sum(axis=0) + random.normal(0.0, 0.1, 50), random.uniform(0.2, 0.6, 80)

    def cost(x):
        residual = target - x @ columns
        return 0.5 * weights @ residual**2 + penalty @ x, penalty - columns @ (weights * residual)

    expected = optimize.minimize(cost, np.zeros(80), jac=True, bounds=[(0, None)] * 80)
    found = lasso(columns, target, weights, penalty, np.zeros(80))
    assert found.min() >= 0
    assert cost(found)[0] == pytest.approx(expected.fun, rel=1e-3)


def test_every_patch_emits_one_unit():
    functions = basis_functions(PLACES, np.linspace(0.1, 1.0, 100))
    assert functions.sum(axis=0) == pytest.approx(1.0)
    assert functions.shape[1] > 101


def test_two_leaks_are_placed_and_sized():
    rates = np.zeros(100)
    rates[[23, 76]] = 3.0, 1.0
    found = survey(rates)
    assert found.total.status == "detected"
    assert found.rates[[23, 76]] == pytest.approx([3.0, 1.0], rel=0.1)
    assert found.rates.sum() == pytest.approx(found.total.rate) == pytest.approx(4.0, rel=0.03)


def test_an_even_seep_stays_even():
    assert survey(np.full(100, 0.1)).rates == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_not_a_detection(seed):
    total = survey(np.zeros(100), seed).total
    assert (total.status, total.lower) == ("not_detected", 0.0)
    assert 0 < total.upper < 1.0
