"""HYSPLIT's sample files, a simulated accident, the intervals' coverage, and a large sparse solve.

python -m validation.hysplit DATA_FOLDER
"""

import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import inversion
from plume import hysplit
from validation.hysplit_release import FUKUSHIMA, write_release

# File, species, level, and the sum that NOAA's own reader gives.
SUMS = (
    ("cdump", 0, 0, 2.7603227e-11),
    ("cdump_deposit", 0, 0, 6.5803035e-05),
    ("cdump_deposit", 0, 1, 9.9953938e-07),
    ("cdump_two_pollutants", 0, 0, 2.4544881e-11),
    ("cdump_two_pollutants", 1, 1, 2.2958224e-11),
)
SEEDS = range(5)
TRIALS = 1000


def sample_files(folder: Path) -> bool:
    print("Sample files: sum, and its ratio to that from NOAA's reader")
    ratios = []
    for name, species, level, expected in SUMS:
        found = hysplit.read_cdump(folder / name).array(species, level).sum()
        ratios.append(found / expected)
        print(f"  {name:22} species {species + 1} level {level + 1}  {found:.7e}  {ratios[-1]:.7f}")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        Path("INFILE").write_text(f"{folder / 'cdump_deposit'}\n")
        made = hysplit.c2array(measured=folder / "captex2.txt", level=2, factor=1e12)
        solved = hysplit.tcsolve()
    print(f"\nCAPTEX 2\n{made.summary}\n{solved.summary}\nRate: {solved.rates} times the run's own")
    return bool(np.allclose(ratios, 1, rtol=1e-6))


def recover_release(seed: int) -> tuple[np.ndarray, dict[str, Any]]:
    """The true rates, and each program's run on the simulated accident."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        truth = write_release(Path(), seed)
        rows, columns = hysplit.c2array().matrix.shape
        runs = {"tcsolve": hysplit.tcsolve()}
        for name, smoother in (("lbfgsb", ".false."), ("lbfgsb, menu's smoothing", ".true.")):
            Path("PARAMETER_IN_000").write_text(
                FUKUSHIMA.format(rows=rows, columns=columns, smoother=smoother)
            )
            runs[name] = hysplit.lbfgsb("000")
    return truth, runs


def simulated_accident() -> None:
    print(f"\n60 releases from 1e15 to 1e18 mBq/h, pooled over {len(SEEDS)} seeds")
    print(f"  {'':26}{'median error':>14}{'90th centile':>14}{'within ×2':>11}{'worst total':>13}")
    truths, runs = zip(*(recover_release(seed) for seed in SEEDS), strict=True)
    truth = np.array(truths)
    for name in runs[0]:
        rates = np.array([run[name].rates for run in runs])
        median, high = np.percentile(np.abs(rates / truth - 1), [50, 90])
        total = np.abs(rates.sum(axis=1) / truth.sum(axis=1) - 1).max()
        within = inversion.score(truth, rates).fac2
        print(f"  {name:26}{median:14.1%}{high:14.1%}{within:11.1%}{total:13.1%}")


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


SCENARIOS = (
    *("estimated errors", "stated errors", "understated errors", "few rows"),
    *("mostly absent", "look-alikes", "proportional noise", "logarithms"),
)


def coverages() -> None:
    print(f"\nCoverage of 90% intervals in {TRIALS} trials: rates, total")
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
    return max(seconds) < 60


def main(data: Path) -> int:
    read = sample_files(data.resolve() / "samples" / "hysplit")
    simulated_accident()
    coverages()
    quick = large_solve("scattered")
    large_solve("banded")
    return 0 if read and quick else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
