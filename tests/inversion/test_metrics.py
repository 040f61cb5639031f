import numpy as np
import pytest

from inversion import ProblemError, score


def test_a_model_at_half_the_observations():
    found = score([2, 4, 6], [1, 2, 3])
    assert found.fractional_bias == pytest.approx(-2 / 3)
    assert found.geometric_bias == pytest.approx(1 / 2)
    assert found.nmse == pytest.approx(14 / 3 / 8)
    assert found.correlation == pytest.approx(1)
    assert found.fac2 == 1


def test_each_factor_counts_either_side_and_its_own_limit():
    found = score([1, 5, 1, 11], [2, 1, 10, 1])
    assert (found.fac2, found.fac5, found.fac10) == (0.25, 0.5, 0.75)


def test_zeros_gaps_and_the_detection_limit():
    observed, modelled = [0, 0, 4, np.nan], [0, 0.1, 4, 1]
    assert score(observed, modelled).count == 3
    assert score(observed, modelled).fac2 == pytest.approx(2 / 3)
    for limit in (1, [0, 1, 0, 0]):
        found = score(observed, modelled, detection_limit=limit)
        assert (found.fac2, found.geometric_bias) == (1, 1)
        assert found.fractional_bias == pytest.approx(2 * 0.1 / 8.1)


def test_undefined_scores_are_nan():
    assert np.isnan(score([1, 1], [1, 2]).correlation)
    assert np.isnan(score([0, 0], [0, 0]).fractional_bias)
    assert np.isnan(score([], []).nmse)


def test_unpaired_values_are_refused():
    with pytest.raises(ProblemError, match="shape"):
        score([1, 2], [1])
