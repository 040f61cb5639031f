import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from inversion import Options
from inversion.least_squares.cost import build_cost
from inversion.least_squares.solvers import Variables


@pytest.mark.parametrize("log_rates", [False, True])
@pytest.mark.parametrize("log_concentrations", [False, True])
def test_the_gradient_matches_finite_differences_in_every_combination(log_rates, log_concentrations):
    random = np.random.default_rng(0)
    matrix = random.random((30, 12)) ** 4 * np.logspace(-3, 0, 30)[:, None]
    observed, sigma = matrix @ random.uniform(1, 3, 12), random.uniform(0.1, 0.3, 30)
    guesses = (None, 2.0, random.uniform(1, 3, 12))
    for guess, time, plane, scale, floor, background, kind, sloped in itertools.product(
        guesses, (0, 3), (0, 2), (1, 5), (0, 0.3), (False, True), (np.array, sparse.csr_array), (False, True)
    ):
        if sloped and not (floor and log_concentrations):
            continue
        options = Options(
            "lbfgsb",
            first_guess=guess,
            log_rates=log_rates,
            log_concentrations=log_concentrations,
            concentration_floor=floor,
            smoothing=time,
            grid=(4, 3),
            smoothing_x=plane,
            smoothing_y=2 * plane,
            rate_scale=scale,
        )
        cost = build_cost(
            kind(matrix), observed, sigma, options, np.ones((30, 1)) / 20 if background else None
        )
        cost = replace(cost, terms=(replace(cost.terms[0], sloped=sloped), *cost.terms[1:]))
        origin = random.uniform(0.2, 2, 12 + background)
        variables = Variables.around(cost, origin, 1.0, log_rates)
        steps = random.uniform(0, 0.02, origin.size)
        differences = [
            (
                variables.value_and_gradient(cost, steps + h)[0]
                - variables.value_and_gradient(cost, steps - h)[0]
            )
            / 2e-6
            for h in 1e-6 * np.eye(origin.size)
        ]
        np.testing.assert_allclose(variables.value_and_gradient(cost, steps)[1], differences, 1e-5, 1e-6)


def test_each_term_has_its_documented_value():
    options = Options(
        first_guess=[1, 2, 4],
        first_guess_fraction=1,
        first_guess_error=2,
        log_rates=True,
        log_concentrations=True,
        concentration_floor=2,
        smoothing=8,
        rate_scale=2,
    )
    cost = build_cost(np.eye(3), np.array([4.0, 0, 4]), np.full(3, 4.0), options)
    assert cost.parts(np.array([1.0, 6, 4])) == pytest.approx(
        {"observations": (1 + 1) / 2, "first guess": 1 / 2, "smoothing": 8 / 2 * (-8 / 2) ** 2}
    )


def test_smoothing_in_two_dimensions_runs_x_fastest():
    curved_in_x = np.tile([0.0, 1, 4, 9], 3)

    def penalty(**weights):
        cost = build_cost(np.eye(12), curved_in_x, np.ones(12), Options(grid=(4, 3), **weights))
        return cost.value_and_gradient(curved_in_x)[0]

    assert penalty(smoothing_x=1) == pytest.approx(6 * 2**2 / 2)
    assert penalty(smoothing_y=1) == 0
