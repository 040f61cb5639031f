"""HYSPLIT's sample files, and a simulated accident solved by its programs.

python -m validation.hysplit DATA_FOLDER
"""

import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np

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


def main(data: Path) -> int:
    read = sample_files(data.resolve() / "samples" / "hysplit")
    simulated_accident()
    return 0 if read else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
