"""Speed and memory, each as a ratio taken in one run.

python -m validation.benchmark DATA_FOLDER [kernel|shapes|waits|growth|sampler ...]

It needs the `benchmark` extra, and a machine that is doing nothing else. `sampler` takes some twenty minutes,
and runs only when named.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import plume
from validation import peer, workloads
from validation.tables import markdown

REPEATS = 5
MONTH, YEAR = 30, 365  # days
IMPORTS = (
    "import numpy, pandas, scipy.linalg, numba, matplotlib.pyplot"  # Their time is T, the unit of waits.
)


def best_times(*runs: Callable[[], object]) -> list[float]:
    """The best of five warm runs of each [s], taken in turn so that all meet the same machine."""

    def timed(run: Callable[[], object]) -> float:
        began = time.perf_counter()
        run()
        return time.perf_counter() - began

    return list(np.min([[timed(run) for run in runs] for _ in range(1 + REPEATS)][1:], axis=0))


def kernel(data: Path) -> str:
    case = plume.load_case(data / "reference" / "benchmark-year")
    valid = np.isfinite(plume.transfer_matrix(case)[:, 0, 0])
    entries = valid.sum() * len(case.sensors) * len(case.sources)
    try:
        theirs = peer.coupling(case, valid)
    except ImportError:
        return "pyELQ is not installed, so there is no ratio to it. Install the `benchmark` extra."
    runs = {"As it runs in a new process": best_times(lambda: plume.transfer_matrix(case), theirs)}
    # Once a block this large has been freed, glibc keeps pyELQ's temporaries, which makes it much faster.
    np.ones(4_000_000)
    runs["With an allocator that keeps its memory"] = best_times(lambda: plume.transfer_matrix(case), theirs)
    rows = [
        (name, f"{ours / entries * 1e9:.1f}", f"{theirs / entries * 1e9:.1f}", f"{theirs / ours:.1f}")
        for name, (ours, theirs) in runs.items()
    ]
    return markdown((f"A year, {entries:,} entries", "plume [ns]", "pyELQ [ns]", "Times as fast"), rows)


def shapes(data: Path) -> str:
    """Each workload in turn with the first, which is the kernel's year."""
    rows, year = [], None
    for name, case in workloads.shapes(data / "reference" / "benchmark-year"):
        entries = np.isfinite(plume.transfer_matrix(case)).sum()
        year = year or (case, entries)
        seconds, point = best_times(*(partial(plume.transfer_matrix, each) for each in (case, year[0])))
        each = seconds / entries
        rows.append((name, f"{entries:,}", f"{each * 1e9:.1f}", f"{each / (point / year[1]):.1f}"))
    return markdown(("Work", "Entries", "ns an entry", "Times the first"), rows)


# A child's peak memory starts at its parent's, so a small process starts the command and reports on it.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def python(*arguments: object, **variables: str) -> tuple[float, float]:
    """The time [s] and peak memory [GB] of Python in a new process."""
    line = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak * (1e-9 if sys.platform == "darwin" else 1.024e-6)


command = partial(python, "-m", "plume")


def waits(data: Path) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        example, metec = Path(scratch) / "example", data / "field" / "metec"
        command("example", example)

        def run(name: str, case: Path, first: bool = False) -> Callable[[], object]:
            def once() -> object:
                cache = tempfile.mkdtemp(dir=scratch) if first else scratch
                return command(name, case, "--out", f"{scratch}/{name}", NUMBA_CACHE_DIR=cache)

            return once

        runs: dict[str, Callable[[], object]] = {
            "T": partial(python, "-c", IMPORTS),
            "`plume --help`": partial(command, "--help"),
            "The first `plume invert` of the example, which compiles": run("invert", example, first=True),
            "`plume invert` on METEC": run("invert", metec),
            "`plume monitor` on METEC": run("monitor", metec),
        }
        times = best_times(*runs.values())
    rows = [(name, f"{each:.2f}", f"{each / times[0]:.1f}") for name, each in zip(runs, times, strict=True)]
    return markdown(("Wait", "s", "T"), rows)


def growth(data: Path) -> str:
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for days in (1, MONTH, YEAR):  # The first leaves nothing to compile.
            folder = workloads.write_record(Path(scratch), days)
            for name in ("invert", "monitor"):
                found[name, days] = command(name, folder, "--out", folder / name)
    rows = []
    for name in ("invert", "monitor"):
        (month, _), (year, memory) = found[name, MONTH], found[name, YEAR]
        rows.append((f"`{name}`", f"{month:.1f}", f"{year:.1f}", f"{year / month:.1f}", f"{memory:.2f}"))
    return markdown(("One-minute CSV", "30 days [s]", "A year [s]", "Ratio", "Peak memory [GB]"), rows)


USUAL = {part.__name__: part for part in (kernel, shapes, waits, growth)}
PARTS = USUAL | {"sampler": peer.report}


def report(data: Path, parts: tuple[str, ...] = tuple(USUAL)) -> str:
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}."
    return "\n\n".join(["## Speed", machine, *(PARTS[name](data) for name in parts)])


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(PARTS):
        sys.exit(__doc__)
    print(report(Path(sys.argv[1]), tuple(sys.argv[2:] or USUAL)))
