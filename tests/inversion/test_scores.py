import numpy as np
import pytest

from inversion import ProblemError, score


def test_a_model_at_half_the_observations():
    found = score([2, 4, 6], [1, 2, 3])
    assert found.fractional_bias == pytest.approx(2 / 3)
    assert found.geometric_bias == pytest.approx(2)
    assert found.nmse == pytest.approx(14 / 3 / 8)
    assert found.correlation == pytest.approx(1)
    assert found.within_factor == 1
    assert score([2, 4, 6], [1, 2, 3], factor=1.5).within_factor == 0


def test_zeros_gaps_and_the_floor():
    observed, modelled = [0, 0, 4, np.nan], [0, 0.1, 4, 1]
    assert score(observed, modelled).count == 3
    assert score(observed, modelled).within_factor == pytest.approx(2 / 3)
    assert score(observed, modelled, floor=1).within_factor == 1


def test_undefined_scores_are_nan():
    assert np.isnan(score([1, 1], [1, 2]).correlation)
    assert np.isnan(score([0, 0], [0, 0]).fractional_bias)
    assert np.isnan(score([], []).nmse)


def test_unpaired_values_are_refused():
    with pytest.raises(ProblemError, match="shape"):
        score([1, 2], [1])
