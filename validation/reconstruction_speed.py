"""The time that source reconstruction takes on 50,000 cells by 60 observations.

    python -m validation.reconstruction_speed

The fields are Gaussian puffs that drift upwind for five days in 3-hour steps. They are written as gzipped SRS
files, so the times cover reading them, the method, and saving the tables and pictures.
"""

import gzip
import tempfile
import time
from pathlib import Path

import numpy as np

import plume

LATITUDES, LONGITUDES = np.mgrid[40:71.25:0.25, 0:100:0.25]
SOURCE = 60, 150
SAMPLES = 60
STEPS = 40
LIMIT = 1e-4


def write_inputs(folder: Path) -> int:
    """Write the samples of a day's release, and their fields. Returns the number of SRS rows."""
    random = np.random.default_rng(0)
    places = np.array([f"{a:.2f} {b:.2f}" for a, b in zip(LATITUDES.flat, LONGITUDES.flat, strict=True)])
    samples, count = ["Value,MDC Value"], 0
    for sample in range(SAMPLES):
        north, east, day = random.uniform(50, 61), random.uniform(45, 85), random.integers(4, 8)
        rows = [f'{north:.2f} {east:.2f} 2020030{day - 1} 00 2020030{day} 00 1E15 120 3 3 0.25 0.25 "S"']
        # Two corners make the domain the whole grid.
        rows += [f"{places[corner]} {STEPS - 1} 0" for corner in (0, -1)]
        value = 0.0
        for step in range(STEPS):
            north, east, width = north - 0.3 * np.sin((8 * day - step) / 6), east - 1.2, 0.3 + 0.075 * step
            squares = (LATITUDES - north) ** 2 + (LONGITUDES - east) ** 2 / 4
            field = 20 / width**2 * np.exp(-squares / (2 * width**2))
            field[field < 0.01] = field[0, 0] = field[-1, -1] = 0
            cells = np.flatnonzero(field)
            rows += map(f"{{}} {step} {{:.5E}}".format, places[cells].tolist(), field.flat[cells].tolist())
            value += field[SOURCE] * 1e-3 * (day - 1 - step // 8 == 2)
        (folder / f"{sample}.gz").write_bytes(gzip.compress("\n".join([*rows, ""]).encode(), 1))
        samples.append(f"{value if value > LIMIT else 0},{LIMIT}")
        count += len(rows) - 1
    (folder / "samples").write_text("\n".join(samples))
    (folder / "list").write_text("\n".join(f"{sample}.gz" for sample in range(SAMPLES)))
    return count


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"{write_inputs(folder):,} SRS rows")
        for method in ("bayes", "cost"):
            began, used = time.perf_counter(), time.process_time()
            result = plume.reconstruct(folder / "samples", folder / "list", method=method)
            result.save(folder / method)
            elapsed, used = time.perf_counter() - began, time.process_time() - used
            print(f"{method}: {len(result.map):,} cells in {elapsed:.0f} s ({used:.0f} s of CPU)", flush=True)


if __name__ == "__main__":
    main()
