from itertools import pairwise, product

import numpy as np
import pytest

from inversion.priors.piecewise import viterbi


@pytest.mark.parametrize("seed", range(10))
def test_viterbi_finds_the_cheapest_of_all_paths(seed):
    random = np.random.default_rng(seed)
    costs, entry, change = random.exponential(2, (6, 3)), random.exponential(1, 3), random.exponential()

    def total(path):
        moves = sum(entry[after] + change for before, after in pairwise(path) if before != after)
        return costs[np.arange(6), list(path)].sum() + entry[path[0]] + moves

    assert total(viterbi(costs, entry, change)) == pytest.approx(min(map(total, product(range(3), repeat=6))))
