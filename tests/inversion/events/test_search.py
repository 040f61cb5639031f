import itertools

import numpy as np
import pytest
from scipy import integrate

from inversion.events.likelihood import Readings, fit_levels, learn_errors
from inversion.events.paths import Step, cheapest_path, runs_of, steps_of
from inversion.events.search import add_steps, refit
from inversion.events.timing import settle_times
from inversion.events.trading import hand_over, regroup, stand_ins
from inversion.events.variants import best_variant, drop_echoes


def readings_of(matrix, rates, noise=0.05):
    """One row a moment."""
    count = len(matrix)
    excess = np.sum(matrix * rates, axis=1) + np.random.default_rng(0).normal(0, noise, count)
    return Readings(matrix, excess, np.full(count, noise), np.arange(count), 0.01, 1.0)


def flickering(count, sources):
    return np.random.default_rng(1).exponential(1.0, (count, sources)) ** 2


def path_cost(costs, path, penalty):
    before = (-1, *path)
    return sum(
        costs[at, state] + penalty * (state != before[at]) for at, state in enumerate(path) if state >= 0
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_path_is_the_cheapest_of_all(seed):
    costs = np.random.default_rng(seed).normal(0, 1, (6, 2))
    least = min(path_cost(costs, path, 0.7) for path in itertools.product((-1, 0, 1), repeat=6))
    assert path_cost(costs, cheapest_path(costs, 0.7), 0.7) == pytest.approx(least)


def test_runs_break_at_every_change():
    assert runs_of(np.array([2.0, 2.0, 0.0, 1.0, 3.0])) == [(0, 2), (3, 4), (4, 5)]
    assert runs_of(np.array([False, True, True])) == [(1, 3)]


@pytest.mark.parametrize("modelled", [0.0, 0.1, 5.0])
def test_the_likelihood_is_a_density(modelled):
    excess = 0.05 * np.sinh(np.linspace(-10, 40, 40_000))
    count = excess.size
    readings = Readings(np.ones((count, 1)), excess, np.full(count, 0.05), np.arange(count), 0.4, 1.0, 0.2)
    density = np.exp(-readings.costs(np.full(count, modelled))) / 0.05 * 2 / (np.pi * np.sqrt(3))
    assert integrate.trapezoid(density, excess) == pytest.approx(1.0, abs=1e-3)


def test_levels_are_recovered_and_never_negative():
    matrix = flickering(400, 3)
    levels, _ = fit_levels(readings_of(matrix, [2.0, 0.0, 0.5]), np.zeros(400), matrix, np.ones(3))
    assert levels == pytest.approx([2.0, 0.0, 0.5], abs=0.03)
    assert levels.min() >= 0


def test_readings_that_repeat_are_worth_less():
    noise, zeros = np.random.default_rng(2).normal(0, 1, 3000), np.zeros(3000)
    worths = [
        learn_errors(
            Readings(zeros[:, None], each, zeros + 1, np.arange(3000), 1, 1), zeros, [np.arange(3000)]
        ).worth
        for each in (noise, np.repeat(noise[:1000], 3))
    ]
    assert worths == pytest.approx([1.0, 1 / 3], abs=0.04)


def test_a_step_is_found_and_noise_is_not_one():
    matrix, rates = flickering(500, 2) + 0.5, np.zeros((500, 2))
    assert not add_steps(readings_of(matrix, rates), rates).any()
    rates[100:180, 1] = 1.0
    readings = readings_of(matrix, rates)
    found = refit(readings, regroup(readings, add_steps(readings, np.zeros_like(rates))))
    assert steps_of(found) == [Step(1, 100, 180)]
    assert found[100, 1] == pytest.approx(1.0, rel=0.03)


def test_two_sources_take_the_place_of_one_between_them():
    matrix = flickering(300, 3)
    matrix[:, 2] = matrix[:, :2].mean(axis=1) + 0.3 * matrix[:, 2]
    found = regroup(readings_of(matrix, [1.0, 1.0, 0.0]), np.tile([0.0, 0.0, 1.7], (300, 1)))
    assert found[0] == pytest.approx([1.0, 1.0, 0.0], abs=0.03)


def test_a_step_that_stands_in_for_the_middle_of_another_is_handed_over():
    matrix, rates = flickering(300, 2), np.zeros((300, 2))
    matrix[:, 1] = matrix[:, 0] + 0.02 * matrix[:, 1]
    rates[:100, 0], rates[100:200, 1], rates[200:, 0] = 1.0, 1.0, 1.0
    found = hand_over(readings_of(matrix, [1.0, 0.0]), rates)
    assert steps_of(found) == [Step(0, 0, 300)]


def test_a_variant_is_chosen_by_its_pattern_and_not_its_scale():
    matrix, rates = flickering(300, 2), np.tile([1.0, 0.0], (300, 1))
    own, other = matrix[:, [0]], matrix[:, [1]]
    assert best_variant(readings_of(matrix, [2.0, 0.0]), rates, [0], [2 * own, own + other]) is None
    assert best_variant(readings_of(matrix, [2.0, 2.0]), rates, [0], [2 * own, own + other]) == 1


def test_only_a_twin_can_stand_in():
    matrix, rates = flickering(200, 3), np.tile([1.0, 0.0, 0.0], (200, 1))
    matrix[:, 1] = matrix[:, 0] / 2
    assert stand_ins(readings_of(matrix, rates), rates, Step(0, 0, 200), 3.0) == {
        1: pytest.approx(2, rel=0.03)
    }


def test_an_echo_is_dropped_and_a_second_source_kept():
    matrix, rates = flickering(300, 3), np.tile([1.0, 0.3, 0.0], (300, 1))
    readings = readings_of(matrix, rates)
    assert drop_echoes(readings, rates, [matrix[:, [1, 0]]] * 2)[0].tolist() == [1.0, 0.0, 0.0]
    assert drop_echoes(readings, rates, [matrix[:, [2, 2]]] * 2)[0].tolist() == [1.0, 0.3, 0.0]


def test_an_end_out_of_sight_falls_within_the_blind_spell():
    matrix, rates = np.ones((600, 1)), np.zeros((600, 1))
    matrix[400:440], rates[100:400] = 0.0, 1.0
    _, [(step, doubt)] = settle_times(readings_of(matrix, rates), rates, 60.0 * np.arange(601), 0.9)
    assert step.start == 100
    assert step.end == pytest.approx(420, abs=2)
    assert doubt == pytest.approx(0.9 * 20 * 60, rel=0.1)


@pytest.mark.parametrize(("blind_until", "start"), [(130, 100), (0, 130)])
def test_a_weak_source_starts_with_a_strong_one_unless_it_was_seen_to_be_off(blind_until, start):
    matrix, rates = np.tile(np.eye(2), (400, 1)), np.zeros((400, 2))
    matrix[180 : 2 * blind_until, 1], rates[100:300, 0], rates[130:300, 1] = 0.0, 3.0, 1.0
    moments = np.arange(800) // 2
    readings = Readings(
        matrix, np.sum(matrix * rates[moments], axis=1), np.full(800, 0.05), moments, 0.01, 1.0
    )
    _, timed = settle_times(readings, rates, 60.0 * np.arange(401), 0.9)
    assert [each.step for each in timed] == [Step(0, 100, 300), Step(1, start, 300)]
