"""Speed and memory: the kernel against pyELQ, other shapes of work, the waits at a terminal, and growth.

python -m validation.benchmark DATA_FOLDER [kernel|shapes|waits|growth ...]

It needs the `benchmark` extra, and a machine that is doing nothing else.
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
MONTH = 30  # days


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
    rows = []
    for name, case in workloads.shapes(data / "reference" / "benchmark-year"):
        entries = np.isfinite(plume.transfer_matrix(case)).sum()
        (seconds,) = best_times(partial(plume.transfer_matrix, case))
        rows.append((name, f"{entries:,}", f"{seconds * 1e3:.0f}", f"{seconds / entries * 1e9:.1f}"))
    return markdown(("Work", "Entries", "ms", "ns an entry"), rows)


# A child's peak memory starts at its parent's, so a small process starts the command and reports on it.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def command(*arguments: object, **variables: str) -> tuple[float, float]:
    """The time [s] and peak memory [GB] of a `plume` command in a new process."""
    line = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "plume", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak * (1e-9 if sys.platform == "darwin" else 1.024e-6)


def waits(data: Path) -> str:
    with tempfile.TemporaryDirectory() as scratch:

        def invert(site: str, cache: str) -> float:
            arguments = ("invert", data / "field" / site, "--out", f"{scratch}/out")
            return command(*arguments, NUMBA_CACHE_DIR=f"{scratch}/{cache}")[0]

        figures = {
            "`plume --help`": min(command("--help")[0] for _ in range(REPEATS)),
            "First `plume invert`, compiling for points (METEC)": invert("metec", "points"),
            "First `plume invert`, compiling for areas and beams (Chilbolton)": invert(
                "chilbolton-03", "areas"
            ),
            "`plume invert` on METEC after that": min(invert("metec", "points") for _ in range(REPEATS)),
        }
    return markdown(("Wait", "s"), [(name, f"{seconds:.2f}") for name, seconds in figures.items()])


def growth(data: Path) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        plume.transfer_matrix(workloads.write_record(Path(scratch), 1))  # So that no run below compiles.
        for days in (MONTH, 10 * MONTH, 365):
            entries = days * 1440 * workloads.SENSORS * workloads.SOURCES
            folder = workloads.write_record(Path(scratch), days)
            seconds, memory = command("invert", folder, "--out", folder / "results")
            rows.append((days, f"{entries:,}", f"{seconds:.1f}", f"{memory:.2f}"))
    return markdown(("Days of one-minute CSV", "Entries", "`plume invert` [s]", "Peak memory [GB]"), rows)


PARTS = {part.__name__: part for part in (kernel, shapes, waits, growth)}


def report(data: Path, parts: tuple[str, ...] = tuple(PARTS)) -> str:
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}."
    return "\n\n".join(["## Speed", machine, *(PARTS[name](data) for name in parts)])


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(PARTS):
        sys.exit(__doc__)
    print(report(Path(sys.argv[1]), tuple(sys.argv[2:] or PARTS)))
