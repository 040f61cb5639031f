import numpy as np
import pytest
from scipy import optimize, stats

from inversion import ProblemError
from inversion.reconstruction import (
    Observations,
    Sensitivities,
    cumulative_score,
    distance,
    fit_scores,
    fraction_excluded,
    read_observations,
    reconstruct,
)

LATITUDES, LONGITUDES = np.arange(50.5, 58), np.arange(175.5, 185)
EDGES = np.datetime64("2020-01-01") + np.arange(5)
RANDOM = np.random.default_rng(1)
CENTRES = RANDOM.uniform(0, 9, (2, 24, 4, 1, 1))
VALUES = 1e-12 * np.exp(-((np.arange(8)[:, None] - CENTRES[0]) ** 2 + (np.arange(10) - CENTRES[1]) ** 2) / 5)
SAMPLES = VALUES[:, 1, 3, 6] * 1e12
SAMPLES[SAMPLES < 1e-3] = 0


def problem(units=1.0):
    fields = Sensitivities.from_arrays(
        VALUES * np.reshape(units, (-1, 1, 1, 1)), LATITUDES, LONGITUDES, EDGES
    )
    return Observations.from_arrays(SAMPLES * units, 1e-3 * units), fields


@pytest.mark.parametrize("method", ["bayes", "cost"])
def test_finds_a_source_across_the_date_line(method):
    found = reconstruct(*problem(), method, iterations=6000)
    assert (found.source.latitude, found.source.longitude) == (53.5, -178.5)
    assert found.source.total == pytest.approx(1e12, rel=0.25)
    # Daily fields cannot tell times within the day.
    assert EDGES[1] <= found.source.start < found.source.end <= EDGES[2]


@pytest.mark.parametrize("method", ["bayes", "cost", "correlation", "overlap"])
def test_each_row_may_have_its_own_unit(method):
    units = 2.0 ** np.random.default_rng(2).integers(-30, 30, 24)
    first, second = (reconstruct(*problem(scale), method, iterations=600) for scale in (1.0, units))
    assert second.map == pytest.approx(first.map, rel=1e-4)
    assert second.source.total == pytest.approx(first.source.total, rel=1e-4, nan_ok=True)


def test_scatter_is_inferred_as_model_error_and_widens_the_answer():
    clean, fields = problem()
    # The likelihood's own law, for a relative error of 2.
    misses = np.log(1 + 2) / np.sqrt(np.pi) * stats.t(2).ppf((np.arange(24) * 7 % 24 + 0.5) / 24)
    scattered = Observations.from_arrays(SAMPLES * np.exp(misses), 1e-3)
    sharp, wide = (reconstruct(samples, fields, iterations=6000) for samples in (clean, scattered))
    assert np.median(sharp.posterior.draws["model_error"]) < 0.15
    assert sharp.map[3, 6] > 0.9
    lower, upper = np.quantile(wide.posterior.draws["model_error"], [0.05, 0.95])
    assert 0.5 < lower < 2 < upper < 10
    assert wide.posterior.draws["latitude"].std() > 2 * wide.posterior.apparent["latitude"].std()
    assert wide.map.max() < 0.3


def test_a_fit_against_the_edge_is_reported():
    found = reconstruct(*problem(), domain=(50, 58, 175, 181), iterations=3000)
    assert any("edge of the domain" in warning for warning in found.warnings)


def test_a_station_with_no_position_is_put_at_the_peak_of_its_field():
    values = np.zeros((3, 4, 8, 10))
    values[:2, :, 2, 7], values[:2, 0, 5, 5] = 1, 3
    positions = [[np.nan, np.nan], [40, 170], [np.nan, np.nan]]
    fields = Sensitivities.from_arrays(values, LATITUDES, LONGITUDES, EDGES, positions=positions)
    placed = fields.with_positions()
    np.testing.assert_equal(placed.positions, [[52.5, 182.5], [40, 170], [np.nan, np.nan]])
    assert "no position" in placed.assumed[0]


def test_short_chains_are_reported_as_not_converged():
    found = reconstruct(*problem(), iterations=100)
    assert not found.posterior.converged
    assert any("has not converged" in warning for warning in found.warnings)


def test_cost_is_as_low_as_lbfgsb_finds():
    found = reconstruct(*problem(), "cost", min_total=1e6, max_total=1e14)

    def cost(logarithms, block):
        pair = np.array([SAMPLES, block @ np.exp(logarithms)])
        soft = np.log(np.where(pair <= 2e-3, pair**2 / 4e-3 + 1e-3, pair))
        return np.exp(np.mean((soft[0] - soft[1]) ** 2)) + np.log10(1 + np.exp(logarithms).sum() / 1e14)

    ratios = []
    for row, column in list(np.ndindex(8, 10))[::2]:
        block, ours = VALUES[:, :, row, column], found.map[row, column]
        assert cost(np.log(found.profiles[row, column]), block) == pytest.approx(ours, rel=1e-5)
        start, bounds = np.full(4, np.log(1e10)), [np.log([1e6, 1e14])] * 4
        ratios.append(ours / optimize.minimize(cost, start, (block,), "L-BFGS-B", bounds=bounds).fun)
    # The cost has several minima, so either method may now and then end in a worse one.
    assert np.mean(np.array(ratios) < 1.001) >= 0.9


@pytest.mark.parametrize(("name", "peer"), [("spearman", stats.spearmanr), ("pearson", stats.pearsonr)])
def test_correlation_matches_scipy(name, peer):
    found = reconstruct(*problem(), "correlation", correlation=name)
    assert found.map[2, 7] == pytest.approx(max(peer(VALUES[:, at, 2, 7], SAMPLES)[0] for at in range(4)))


def test_overlap_counts_only_detections():
    values = np.zeros((3, 4, 2, 2))
    values[0, 0, 0] = values[1, 3, :, 0] = values[2] = 1
    fields = Sensitivities.from_arrays(values, [0, 1], [0, 1], EDGES)
    found = reconstruct(Observations.from_arrays([1, 2, 0], 0.1), fields, "overlap")
    assert found.map.tolist() == [[1, 0.5], [0.5, 0]]


def test_a_known_site_gives_its_total():
    found = reconstruct(*problem(), "cost", domain=(53.2, 53.2, -178.9, -178.9))
    assert found.map.shape == (1, 1)
    assert found.source.total == pytest.approx(1e12, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "x"},
        {"domain": (0, 1, 0, 1)},
        {"start": "2021-01-01"},
        {"domain": "abcd"},
        {"min_total": -1},
        {"seed": -1},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ProblemError):
        reconstruct(*problem(), **options)


def test_masked_values_are_never_read_as_numbers():
    with pytest.raises(ProblemError, match="Field 1 holds nan"):
        Sensitivities.from_arrays(np.ma.masked_greater(VALUES, 1e-13), LATITUDES, LONGITUDES, EDGES)
    with pytest.raises(ProblemError, match=r"values\[1\] is nan"):
        Observations.from_arrays(np.ma.masked_equal([1, 9999], 9999), 0.1)


def test_scores_by_hand():
    assert distance((0, 0), [(90, 0), (0, 180)]) == pytest.approx([10_007_557, 20_015_114])
    assert distance((0, 179.5), (0, -179.5)) == pytest.approx(111_195, rel=1e-4)
    costs = [[1.0, 1.5], [2.0, 2.5]]
    assert fraction_excluded(costs, "cost") == 0.25
    assert [cumulative_score(costs, "cost", cell) for cell in np.ndindex(2, 2)] == [1, 2 / 3, 1 / 3, 0]
    scores = fit_scores(Observations.from_arrays([0, 8, 12], 1), [0.5, 2, 1.5])["air"]
    assert [scores.fractional_bias, scores.fac2, scores.fac5, scores.fac10] == pytest.approx(
        [-4 / 3, 1 / 3, 2 / 3, 1]
    )


def test_stored_values_of_the_original_program(shared):
    folder = shared / "samples" / "frear"
    assert fraction_excluded(np.load(folder / "R_costs.npy"), "cost") == pytest.approx(0.976052, abs=1e-6)
    assert fraction_excluded(np.load(folder / "R_probloc.npy"), "bayes") == pytest.approx(0.992828, abs=1e-6)
    values = np.zeros((8, 4, 2, 2))
    values[..., 0, 0] = 1e-16
    fields = Sensitivities.from_arrays(values, [0, 1], [0, 1], EDGES)
    found = reconstruct(read_observations(folder / "input_subexp1.dat"), fields, "cost")
    assert found.map[1, 1] == pytest.approx(96.032155, abs=1e-6)
