import numpy as np
import pytest

from inversion import Options
from inversion.least_squares import solvers
from inversion.least_squares.solvers import minimise

COUNT = 600


@pytest.fixture(autouse=True)
def small_bands_count(monkeypatch):
    monkeypatch.setattr(solvers, "FEWEST_UNKNOWNS", 0)


def overlapping_releases(rows=3000):
    """Shuffled columns, of which each row sees some ten neighbours around a ring, and a background."""
    random = np.random.default_rng(0)
    distance = (random.random((rows, 1)) * COUNT - random.permutation(COUNT)) % COUNT - 5
    return np.column_stack([np.exp(-((distance / 2) ** 2)) * (distance < 5), np.ones(rows)])


def test_a_shuffled_band_is_found_and_solved():
    matrix = overlapping_releases()
    square = matrix.T @ matrix
    added, right = np.random.default_rng(1).random((2, COUNT + 1))
    assert solvers.band_order(square)[-1] == COUNT
    found = solvers.factoriser(square, 0.5)(added)(right)
    assert square @ found + (added + 0.5) * found == pytest.approx(right)


@pytest.mark.parametrize("share", [0.01, 1])
def test_scattered_entries_are_left_to_the_dense_method(share):
    linked = np.random.default_rng(0).random((COUNT, COUNT)) < share
    assert solvers.band_order(np.eye(COUNT) + linked + linked.T) is None


def test_a_singular_band_gets_a_larger_ridge():
    square = np.kron(np.eye(COUNT // 2), np.ones((2, 2)))
    found = solvers.factoriser(square, 1e-20)(np.zeros(COUNT))(np.ones(COUNT))
    assert square @ found == pytest.approx(np.ones(COUNT))


def test_the_fit_is_that_of_the_dense_method(monkeypatch):
    monkeypatch.setattr("inversion.least_squares.cost.DIRECT_OPERATIONS", 0)
    monkeypatch.setattr("inversion.least_squares.solvers.PATIENCE", 0)
    matrix, random = overlapping_releases(), np.random.default_rng(1)
    observed = matrix @ random.lognormal(0, 1, COUNT + 1) + random.normal(0, 0.5, len(matrix))
    found = minimise(matrix[:, :-1], observed, 1.0, Options(), matrix[:, -1:])
    monkeypatch.setattr(solvers, "FEWEST_UNKNOWNS", np.inf)
    expected = minimise(matrix[:, :-1], observed, 1.0, Options(), matrix[:, -1:])
    assert found.converged
    assert found.cost == pytest.approx(expected.cost, rel=1e-8)
    assert matrix @ found.unknowns == pytest.approx(matrix @ expected.unknowns, abs=1e-4)
