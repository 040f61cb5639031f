"""The coverage of `inversion.solve`'s intervals, and its time on a large sparse matrix.

python -m validation.solvers
"""

import time
from typing import Any

import numpy as np
from scipy import sparse

import inversion

TRIALS = 1000
MOST_SECONDS = 60
SCENARIOS = (
    *("estimated errors", "stated errors", "understated errors", "few rows"),
    *("mostly absent", "look-alikes", "proportional noise", "logarithms"),
)


def coverage(scenario: str, trials: int) -> tuple[float, float]:
    """How often the 90% intervals hold the true rates, and the true total."""
    random = np.random.default_rng(1)
    held = []
    for _ in range(trials):
        rows = 14 if scenario == "few rows" else 120
        matrix, rates = random.random((rows, 8)) ** 6, random.uniform(1, 5, 8)
        if scenario == "mostly absent":
            rates[1:] = 0
        elif scenario == "look-alikes":
            matrix[:, 1], rates[1] = 2 * matrix[:, 0], 0
            matrix[:, 3] = matrix[:, 2] * random.normal(1, 0.02, rows)
        clean, noise = matrix @ rates + 2, random.normal(size=rows)
        observed, settings = clean + 0.3 * noise, dict[str, Any]()
        if scenario in ("stated errors", "understated errors"):
            settings = {"uncertainty": 0.3 if scenario == "stated errors" else 0.1}
        elif scenario in ("proportional noise", "logarithms"):
            observed = clean * np.exp(0.15 * noise)
            settings = {"log_concentrations": scenario == "logarithms"}
        found = inversion.solve(matrix, observed, background="shared", **settings)
        each = np.mean((found.lower <= rates) & (rates <= found.upper))
        held.append((each, found.total.lower <= rates.sum() <= found.total.upper))
    return float(np.mean(held, axis=0)[0]), float(np.mean(held, axis=0)[1])


def coverages() -> None:
    print(f"Coverage of 90% intervals in {TRIALS} trials: rates, total")
    for scenario in SCENARIOS:
        each, total = coverage(scenario, TRIALS)
        print(f"  {scenario:22}{each:8.1%}{total:8.1%}")


def large_matrix(layout: str, random: np.random.Generator) -> Any:
    """Entries that are scattered, or in a smooth band that makes neighbouring columns look alike."""
    if layout == "scattered":
        return sparse.random_array((100_000, 5_000), density=0.01, format="csr", random_state=random)
    band = np.arange(-25, 25)
    columns = (random.integers(5_000, size=(100_000, 1)) + band) % 5_000
    values = np.exp(-(((band + random.random((100_000, 1))) / 8) ** 2))
    return sparse.csr_array((values.ravel(), (np.repeat(np.arange(100_000), 50), columns.ravel())))


def large_solve(layout: str) -> bool:
    random = np.random.default_rng(0)
    matrix = large_matrix(layout, random)
    truth = random.lognormal(0, 1, 5_000) * (random.random(5_000) < 0.7)
    observed = matrix @ truth + 2 + random.normal(0, 0.5, 100_000)
    print(f"\n100,000 × 5,000 at 1% filled, {layout}, with a background and intervals")
    seconds = []
    for solver in ("least-squares", "lbfgsb", "svd"):
        began, busy = time.perf_counter(), time.process_time()
        found = inversion.solve(matrix, observed, background="shared", solver=solver)
        seconds.append(time.perf_counter() - began)
        error = np.linalg.norm(found.rates - truth) / np.linalg.norm(truth)
        held = np.mean((found.lower <= truth) & (truth <= found.upper))
        print(
            f"  {solver:14}{seconds[-1]:6.1f} s ({time.process_time() - busy:.1f} s CPU)  error {error:.3g}"
            f"  coverage {held:.1%}  converged {found.converged}"
        )
    return max(seconds) < MOST_SECONDS


def main() -> int:
    coverages()
    quick = [large_solve(layout) for layout in ("scattered", "banded")]
    return 0 if all(quick) else 1


if __name__ == "__main__":
    raise SystemExit(main())
