import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from inversion import Options, ProblemError, solve
from inversion.least_squares import cost, solvers
from inversion.least_squares.solvers import RIDGE, minimise

SOLVERS = ["least-squares", "lbfgsb", "svd"]
RATES = np.array([1.0, 0.5, 3.0, 5.0])


def simulated(rows=300, seed=0, noise=0.02):
    random = np.random.default_rng(seed)
    matrix = random.random((rows, 4)) ** 4
    return matrix, matrix @ RATES + noise * random.normal(size=rows)


def test_importing_the_package_is_light():
    code = "import sys, inversion; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", [np.array, sparse.coo_matrix])
@pytest.mark.parametrize("background", ["none", "fixed", "shared", "per_sensor"])
def test_rates_and_background_are_recovered(solver, kind, background):
    matrix, observed = simulated()
    sensors = np.resize(["north", "east", "west"], 300)
    level = {"none": 0.0, "per_sensor": np.resize([1.9, 2.0, 2.3], 300)}.get(background, 2.0)
    choice = level if background == "fixed" else background
    found = solve(kind(matrix), observed + level, background=choice, sensors=sensors, solver=solver)
    np.testing.assert_allclose(found.rates, RATES, atol=0.02)
    np.testing.assert_allclose(found.background, level, atol=0.02)
    np.testing.assert_allclose(found.modelled, matrix @ found.rates + found.background)
    assert found.status == ("detected",) * 4
    assert (found.rank, found.converged) == (4, True)


@given(st.integers(0, 10**6), st.integers(1, 15), st.booleans(), st.booleans())
def test_the_two_bounded_solvers_agree_with_scipy(seed, count, bounded_above, prior):
    random = np.random.default_rng(seed)
    matrix = random.random((40, count)) * 10 ** random.uniform(-2, 2, count)
    observed, sigma = matrix @ random.normal(size=count) + random.normal(size=40), random.uniform(1, 3, 40)
    lower, upper = random.choice([0, -0.5, -np.inf], count), np.full(count, 0.7 if bounded_above else np.inf)
    rows = np.column_stack([matrix, np.ones(40)]) / sigma[:, None]
    rows, target = np.vstack([rows, prior * np.eye(count, count + 1) / 2]), observed / sigma
    target = np.append(target, np.full(count, prior * 0.3 / 2))
    bounds = np.append(lower, -np.inf), np.append(upper, np.inf)
    expected = optimize.lsq_linear(rows, target, bounds, method="bvls", tol=1e-14, max_iter=1000).x[:count]
    settings = {"first_guess": 0.3, "first_guess_error": 2} if prior else {}
    for solver in SOLVERS[:2]:
        options = Options(solver, lower=lower, upper=upper, **settings)
        found = solve(matrix, observed, uncertainty=sigma, background="shared", options=options)
        np.testing.assert_allclose(found.rates, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "settings", [*({"solver": name} for name in SOLVERS), {"log_rates": True}, {"log_concentrations": True}]
)
@pytest.mark.parametrize(("coefficient", "concentration"), [(1e-12, 1), (1e6, 1), (1e-30, 1e-15), (1, 1e12)])
def test_units_do_not_matter(settings, coefficient, concentration):
    matrix, observed = simulated()
    expected = solve(matrix, observed + 2, background="shared", **settings)
    found = solve(matrix * coefficient, (observed + 2) * concentration, background="shared", **settings)
    for name in ("rates", "lower", "upper"):
        np.testing.assert_allclose(
            getattr(found, name) * coefficient / concentration, getattr(expected, name), 1e-5
        )


def test_lbfgsb_does_not_stall_in_a_narrow_valley():
    found = solve([[1e9, 3e9]], [10e9], uncertainty=1, first_guess=0, first_guess_error=1, solver="lbfgsb")
    assert found.rates == pytest.approx([1, 3])


def test_weights_are_inverse_variances_whose_scale_is_free():
    found = solve([[1], [1]], [1, 4], weights=[2, 1])
    assert found.rates == pytest.approx([2])
    assert solve([[1], [1]], [1, 4], uncertainty=[1, 2**0.5]).rates == pytest.approx([2])
    assert solve([[1], [1]], [1, 4], weights=[2e-9, 1e-9]).upper == pytest.approx(found.upper)


def test_errors_are_a_fraction_plus_a_constant():
    found = solve([[1], [1]], [2, 6], observation_fraction=0.25, observation_error=0.5)
    assert found.rates == pytest.approx([(2 / 1 + 6 / 4) / (1 + 1 / 4)])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_prior_gives_the_gaussian_posterior(solver):
    prior = {"first_guess": 20, "first_guess_fraction": 0.04, "first_guess_error": 0.2}
    found = solve([[1.0]], [20.5], uncertainty=1, solver=solver, **prior)
    assert found.rates == pytest.approx([20.25])
    assert found.upper - found.rates == pytest.approx([1.644854 / 2**0.5])


def test_a_prior_is_weighed_against_the_estimated_noise():
    matrix, observed = simulated(noise=0.3)
    prior = {"first_guess": 1, "first_guess_error": 0.1}
    expected = solve(matrix, observed, uncertainty=0.3, **prior).rates
    np.testing.assert_allclose(solve(matrix, observed, **prior).rates, expected, rtol=0.03)


def test_strong_smoothing_leaves_a_straight_line():
    observed = np.array([1.0, 5, 2, 6, 4, 8])
    found = solve(np.eye(6), observed, uncertainty=1, smoothing=1e8)
    np.testing.assert_allclose(found.rates, np.polyval(np.polyfit(range(6), observed, 1), range(6)), 1e-5)


def test_logarithms_give_the_geometric_mean():
    assert solve([[1], [1]], [1, 100], log_concentrations=True).rates == pytest.approx([10])
    found = solve(
        [[1]], [100], log_concentrations=True, log_rates=True, observation_fraction=1, first_guess=1
    )
    assert found.rates == pytest.approx([10])


def test_a_rate_is_not_stranded_under_the_floor():
    logs = {"log_concentrations": True, "concentration_floor": 1, "observation_fraction": 0.01}
    found = solve(np.eye(2), [5, 500], first_guess=1e-3, first_guess_error=1e6, **logs)
    assert found.rates == pytest.approx([5, 500])


@pytest.mark.parametrize("settings", [{}, {"solver": "lbfgsb"}, {"log_rates": True}])
def test_bounds_are_per_unknown_and_can_fix_a_rate(settings):
    found = solve(np.eye(3), [1, 2, 3], uncertainty=1, lower=[1.5, 0.2, 0], upper=[9, 0.2, 2.5], **settings)
    assert found.rates == pytest.approx([1.5, 0.2, 2.5])
    assert (found.lower[1], found.upper[1]) == (0.2, 0.2)


def test_the_floor_bounds_logged_rates():
    assert solve(np.eye(2), [-1, 2], log_rates=True, rate_floor=0.1).rates == pytest.approx([0.1, 2])


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_missing_rows_are_counted_and_passed_over(kind):
    matrix, observed = simulated()
    sigma = np.ones(300)
    observed[:2], matrix[2, 1], sigma[3] = np.nan, np.nan, np.nan
    found = solve(kind(matrix), observed, uncertainty=sigma)
    assert found.rates == pytest.approx(solve(matrix[4:], observed[4:]).rates)
    assert list(found.dropped.values()) == [2, 1, 1]
    assert found.used.tolist() == [False] * 4 + [True] * 296


@pytest.mark.parametrize("settings", [*({"solver": name} for name in SOLVERS), {"first_guess": 1}])
def test_a_column_that_nobody_saw_is_unseen_and_left_out(settings):
    matrix, observed = simulated()
    found = solve(np.column_stack([np.zeros(300), matrix]), observed, **settings)
    assert found.status[0] == "unseen"
    assert np.isnan([found.rates[0], found.lower[0], found.upper[0]]).all()
    assert found.total.rate == pytest.approx(RATES.sum(), abs=0.05)
    assert solve(np.zeros((3, 2)), [1, 2, 3], **settings).total.status == "unseen"


def test_svd_is_the_pseudo_inverse_and_reports_its_rank():
    matrix, observed = simulated()
    matrix[:, 3] = matrix[:, 2] + 1e-5 * np.cos(np.arange(300))
    for cutoff, rank in ((1e-9, 4), (1e-3, 3)):
        found = solve(matrix, observed, cutoff=cutoff)
        assert found.rank == rank
        np.testing.assert_allclose(found.rates, np.linalg.pinv(matrix, cutoff) @ observed, 1e-6)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_small_coefficients_and_weak_rows_can_be_removed(kind):
    matrix = kind([[1, 0.01], [0, 1], [0.1, 0], [1, 1]])
    found = solve(matrix, [2, 3, 99, 5], solver="svd", zero_below=0.05, drop_weakest=25)
    assert found.rates == pytest.approx([2, 3])
    assert found.dropped == {"among the weakest rows": 1}
    assert matrix[0, 1] == 0.01


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("twins", [False, True])
def test_the_path_for_large_matrices_gives_the_same_fit(monkeypatch, solver, twins):
    random = np.random.default_rng(3)
    matrix = sparse.random_array((600, 40), density=0.2, random_state=random).toarray()
    if twins:
        matrix[:, 1] = matrix[:, 0]
    observed = matrix @ random.normal(1, 1, 40) + random.normal(2, 0.1, 600)
    settings = {"solver": solver, "background": "shared", "upper": None if solver == "svd" else 2}
    expected = solve(matrix, observed, **settings)
    monkeypatch.setattr(cost, "DIRECT_OPERATIONS", 0)
    monkeypatch.setattr(cost, "BLOCK_ENTRIES", 500)
    monkeypatch.setattr(solvers, "FEW_UNKNOWNS", 0)
    found = solve(sparse.csr_array(matrix), observed, **settings)
    np.testing.assert_allclose(found.modelled, expected.modelled, atol=1e-5)
    assert found.rank == expected.rank == 40 - twins


def test_many_look_alikes_that_add_up_to_the_background_are_fitted():
    random = np.random.default_rng(0)
    distance = (random.random((1500, 1)) * 250 - np.arange(250) + 125) % 250 - 125
    matrix, rates = np.exp(-((distance / 8) ** 2)), random.lognormal(0, 1, 250)
    noise = random.normal(0, 0.5, 1500)
    found = minimise(matrix, matrix @ rates + 2 + noise, 1.0, Options(), np.ones((1500, 1)))
    assert found.converged
    assert found.cost < noise @ noise / 2
    # The same problem, with the method's slight pull towards zero, solved exactly.
    columns, observed = np.column_stack([matrix, np.ones(1500), -np.ones(1500)]), matrix @ rates + 2 + noise
    pull = np.diag(RIDGE**0.5 * np.linalg.norm(columns, axis=0))
    exact = optimize.nnls(np.vstack([columns, pull]), np.pad(observed, (0, 252)), maxiter=10_000)[0]
    assert found.cost == pytest.approx(np.sum((columns @ exact - observed) ** 2) / 2, rel=1e-4)


def test_the_low_level_fit_takes_any_basis():
    matrix, observed = simulated(noise=0)
    basis = sparse.csr_array(np.column_stack([np.ones(300), np.linspace(0, 1, 300)]))
    found = minimise(matrix, observed + basis @ [-2, 3], 1.0, Options(), basis)
    assert found.unknowns == pytest.approx([*RATES, -2, 3])


def test_stopping_early_is_reported():
    calls = []
    found = solve(*simulated(), solver="lbfgsb", max_evaluations=3, progress=lambda *call: calls.append(call))
    assert (found.converged, calls[-1]) == (False, (3, 3))
    assert "max_evaluations" in found.warnings[0]


def test_solver_names_and_what_is_plain():
    assert [Options(name).solver for name in ("NNLS", "L-BFGS-B", "tsvd")] == SOLVERS
    assert Options(first_guess=1, smoothing=1, log_rates=True).plain
    assert not Options(observation_error=1).plain


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"matrix": [1, 2, 3]}, "shape"),
        ({"matrix": [[1], [1, 2], [3]]}, "rows of one length"),
        ({"observed": [1, 2]}, "3 rows"),
        ({"observed": [np.nan] * 3}, "None of the 3 rows"),
        ({"uncertainty": [1, 0, 1]}, "Observation 2"),
        ({"observed": [0, 1, 1e200]}, "Change the units"),
        ({"weights": -1}, "negative"),
        ({"weights": 1, "uncertainty": 1}, "not both"),
        ({"background": "per_sensor"}, "sensor of each"),
        ({"background": "wavy"}, "wavy"),
        ({"confidence": 90}, "0.9"),
        ({"solver": "newton"}, "least-squares, lbfgsb, svd"),
        ({"smothing": 1}, "'smoothing'"),
        ({"smoothing": np.nan}, "smoothing"),
        ({"lower": 2, "upper": 1}, "allow no value"),
        ({"upper": [1, 2]}, "3 columns"),
        ({"solver": "svd", "lower": 0}, "bounds"),
        ({"solver": "nnls", "log_rates": True}, "lbfgsb"),
        ({"log_concentrations": True}, "concentration_floor"),
        ({"first_guess": 0, "uncertainty": 1}, "error of zero"),
        ({"first_guess": 1}, "too few"),
        ({"grid": (2, 2)}, "3 columns"),
        ({"smoothing_x": 1}, "grid"),
    ],
)
def test_bad_problems_are_explained(settings, message):
    with pytest.raises(ProblemError, match=message):
        solve(**{"matrix": np.eye(3), "observed": [0, 1, 2]} | settings)
