import numpy as np
import pytest
from scipy import stats

from inversion import solve
from validation.solvers import SCENARIOS, coverage


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_intervals_hold_the_truth_as_often_as_they_claim(scenario):
    # 200 trials know the total's coverage to 2 points, and that of their 1,600 rates to 1.
    each, total = coverage(scenario, 200)
    assert 0.87 <= each <= 0.99
    assert total >= 0.85


def plumes(rows=200):
    random = np.random.default_rng(2)
    return random.random((rows, 3)) ** 4, random.normal(0, 0.05, rows)


def test_the_interval_of_a_mean_is_students():
    observed = 10 + np.random.default_rng(0).normal(size=400)
    found = solve(np.ones((400, 1)), observed, confidence=0.95)
    low, high = stats.t.interval(0.95, 399, observed.mean(), stats.sem(observed))
    assert found.upper - found.lower == pytest.approx([high - low], rel=0.005)


@pytest.mark.parametrize("noisy", [0, 1])
def test_an_absent_source_is_not_detected(noisy):
    matrix, noise = plumes()
    found = solve(matrix, matrix @ [2, 0, 1] + noisy * noise, confidence=0.999)
    assert found.status == ("detected", "not_detected", "detected")
    assert found.lower[1] == 0 < found.upper[1] < 0.1


@pytest.mark.parametrize("solver", ["least-squares", "lbfgsb"])
@pytest.mark.parametrize("ratio", [1, 2])
def test_look_alikes_are_ambiguous_and_their_sum_is_known(solver, ratio):
    matrix, noise = plumes()
    matrix[:, 1] = ratio * matrix[:, 0]
    found = solve(matrix, matrix @ [4, 0, 1] + noise + 2, background="shared", solver=solver)
    assert found.status == ("ambiguous", "ambiguous", "detected")
    assert found.upper[:2] == pytest.approx([4, 4 / ratio], rel=0.02)
    (group,) = found.groups
    assert (group.columns, group.status, found.total.status) == ((0, 1), "detected", "detected")
    assert (group.lower, group.upper) == pytest.approx((4 / ratio, 4), rel=0.02)
    assert found.rank == 2


@pytest.mark.parametrize("solver", ["least-squares", "lbfgsb", "svd"])
def test_a_source_that_looks_like_the_background_has_no_limit(solver):
    matrix, noise = plumes()
    matrix[:, 0] = 0.3
    found = solve(matrix, matrix @ [4, 2, 1] + noise, background="shared", solver=solver)
    assert (found.status[0], found.upper[0]) == ("ambiguous", np.inf)
    assert "no limit on the total" in found.warnings[0]
    assert found.rates[1:] == pytest.approx([2, 1], abs=0.05)


def test_an_exact_fit_with_no_stated_errors_claims_nothing():
    found = solve(np.eye(2), [1, 2])
    assert found.upper.tolist() == [np.inf, np.inf]
    assert "uncertainty" in found.warnings[0]


def test_understated_errors_are_reported():
    matrix, noise = plumes()
    assert (
        "times the stated errors" in solve(matrix, matrix @ [1, 1, 1] + noise, uncertainty=0.005).warnings[0]
    )
