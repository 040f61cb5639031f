import numpy as np
import pytest
from scipy import integrate, stats

from inversion.grid import Grid
from inversion.reconstruction import bayes
from inversion.reconstruction.bayes import add_shared_errors
from inversion.reconstruction.likelihood import build_likelihood, density


def run(log_density, parameters, length):
    random = np.random.default_rng(0)
    return bayes.advance(bayes.begin(log_density, parameters, random), log_density, length, random)


def test_sampler_recovers_a_correlated_normal():
    normal = stats.multivariate_normal([0.3, 0.7], 0.03**2 * np.array([[1, 0.8], [0.8, 1]]))
    chains = run(normal.logpdf, 2, 3000)
    assert chains.retained.mean(axis=0) == pytest.approx([0.3, 0.7], abs=0.004)
    assert chains.retained.std(axis=0) == pytest.approx([0.03, 0.03], rel=0.08)
    assert np.corrcoef(chains.retained.T)[0, 1] == pytest.approx(0.8, abs=0.04)
    assert chains.r_hat.max() < 1.05


def test_sampler_weighs_two_modes():
    def log_density(points):
        first, second = (-np.square((points - mean) / 0.03).sum(axis=1) / 2 for mean in (0.25, 0.7))
        return np.logaddexp(np.log(0.25) + first, np.log(0.75) + second)

    assert np.mean(run(log_density, 2, 6000).retained[:, 0] > 0.5) == pytest.approx(0.75, abs=0.05)


def test_sampler_is_right_against_a_bound():
    draws = run(lambda points: 2 * np.log(points[:, 0]), 1, 3000).retained[:, 0]
    assert stats.kstest(draws, stats.beta(3, 1).cdf).statistic < 0.03


def test_r_hat_notices_chains_apart_or_stuck():
    states = np.random.default_rng(0).normal(size=(500, 3, 3))
    states[:, 0, 1] += 3
    states[:, :, 2] = 0.5
    mixed, apart, stuck = bayes.split_r_hat(states)
    assert mixed < 1.02 and apart > 1.5 and stuck == np.inf


def test_linear_form_is_a_student_t():
    true = np.linspace(0, 50, 11)
    expected = stats.t(2, loc=7, scale=3 / np.sqrt(np.pi)).pdf(true)
    assert density(true, 7.0, 3.0, False) == pytest.approx(expected)


def by_quadrature(y, m, form):
    """The published formulas for a detection limit of 1, by adaptive quadrature."""
    logarithmic, blank = form == "log", 0.5 / 1.645
    model = 0.5 * max(y, 8 if logarithmic else 4)
    scale, m = np.hypot(model, 0.3), m if y else max(m, 0.01)

    def integral(function, lower, upper):
        breaks = [point for point in (1e-4, 0.01, 0.5, 2, m) if lower < point < upper]
        return integrate.quad(function, lower, upper, points=breaks or None, limit=200)[0]

    def d(true, width=scale):
        return density(true, m, width, logarithmic)

    def below(level):
        return stats.norm.cdf(level / blank)

    limits = (0, 10) if m < 1 else (max(0, m - 100 * model), max(10, m + min(10 * m, 100 * model)))
    whole = integral(d, *limits)
    if y == 0:
        return integral(lambda true: below(0.5 - true) * d(true, model), 0, 10) / whole
    if min(y, m) > 2.5:
        return d(y)
    none = integral(d, 0, 0.5) / whole
    return d(y) * max(1 - none, 0) + none * (below(0.5 - y) - below(-y)) / (1 - below(-y))


@pytest.mark.parametrize("form", ["log", "linear"])
@pytest.mark.parametrize("observed", [0.0, 0.7, 2.0, 40.0, 1e5])
def test_likelihood_matches_direct_quadrature(observed, form):
    predicted = np.array([0, 1e-5, 0.03, 0.6, 0.999, 1.0, 2.4, 2.6, 17, 900, 3e5])
    likelihood = build_likelihood(np.array([observed]), np.array([0.3]), np.array([0.5]), form)
    expected = np.log([by_quadrature(observed, m, form) for m in predicted])
    assert likelihood(predicted[:, None].copy(), np.ones(11)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("factor", [0.2, 1.0, 30.0])
def test_a_clear_detection_is_a_normalised_student_t_for_any_factor(factor):
    misses = np.linspace(-8, 8, 9)
    likelihood = build_likelihood(np.array([1e6]), np.zeros(1), np.array([0.5]), "log")
    expected = stats.t(2, scale=np.log(1 + 0.5 * factor) / np.sqrt(np.pi)).logpdf(misses)
    assert likelihood(1e6 * np.exp(misses)[:, None], np.full(9, factor)) == pytest.approx(expected)


def test_blank_samples_say_nothing_of_the_model_error():
    likelihood = build_likelihood(np.zeros(3), np.zeros(3), np.full(3, 0.5), "log")
    assert np.ptp(likelihood(np.zeros((2, 3)), np.array([0.2, 30.0]))) == 0


def widened(grid, longitude, total_range=(1e-9, 1e9)):
    """Draws at 60°N, 2° from one station and 4° from another, where e is 2 and the coefficient 0.1."""
    error = np.expm1(np.hypot(2, np.log(1.1)))
    point = {"latitude": 60.0, "longitude": longitude, "total": 1.0, "model_error": error}
    stations = np.array([[62, longitude], [62, longitude], [56, longitude], [np.nan, np.nan]])
    apparent = {name: np.full(20_000, value) for name, value in point.items()}
    return add_shared_errors(apparent, stations, grid, total_range, np.random.default_rng(0), 0.1)


def test_shared_errors_have_the_stated_size_on_the_ground():
    draws = widened(Grid(40, 0, 1, 1, 40, 40), 20.0)
    columns = [draws["latitude"], draws["longitude"], np.log(draws["total"])]
    assert np.mean(columns, axis=1) == pytest.approx([60, 20, 0], abs=0.03)
    assert np.std(columns, axis=1) == pytest.approx([0.6, 1.2, 0.2], rel=0.02)


def test_shared_errors_stay_within_the_prior():
    draws = widened(Grid(60, 0, 1, 1, 20, 40), 20.0, (1.0, 1.0))
    assert stats.kstest(draws["latitude"], stats.halfnorm(60, 0.6).cdf).statistic < 0.015
    assert set(draws["total"]) == {1.0}


def test_shared_errors_cross_the_seam_of_a_global_grid():
    longitudes = widened(Grid(-90, -180, 1, 1, 180, 360), 179.999)["longitude"]
    assert np.abs(longitudes).max() <= 180
    assert np.mean(longitudes < 0) == pytest.approx(0.5, abs=0.02)
