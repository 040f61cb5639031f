"""A made-up accident, written as HYSPLIT's files. It tests the readers and the solvers, not any physics."""

import struct
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

START = datetime(2011, 3, 11, 18)
STEP = timedelta(hours=6)
RELEASES = 60
PERIODS = 68
STATIONS = 40
CELLS = 31
SPACING = 0.5
SOUTH, WEST = 30.0, 133.5

# The settings of the Fukushima example in HYSPLIT's guide, in mBq. The rest are the menu's.
FUKUSHIMA = """\
&DIMENSIONS N_ctrl={columns}, Nx_ctrl={columns}, Ny_ctrl=1 /
&TCM_INPUTS CSV_IN='c2array.csv', N_obs={rows} /
&RUN_CONTRL bckg_const=1e17, LN_X=.false., LN_Y=.true. /
&SMOOTH_PNT Smoother={smoother}, c_smooth=1D-6 /
&BOUNDS_ARR lbfgs_nbd_c=1 /
&UNCERTANTY X_Scaling=1d12, Unc_o_f=0.1, Unc_o_a=3, Unc_b_f=1d3, Unc_b_a=1d14 /
"""


def record(payload: bytes) -> bytes:
    return struct.pack(">i", len(payload)) + payload + struct.pack(">i", len(payload))


def cdump(
    release: datetime,
    periods: Sequence[tuple[datetime, datetime]],
    values: np.ndarray,
    grid: tuple[float, float, float, float] = (SPACING, SPACING, SOUTH, WEST),
    levels: Sequence[int] = (100,),
    species: Sequence[str] = ("C137",),
    packed: bool = True,
) -> bytes:
    """`values` is indexed [period, species, level, latitude, longitude]; `grid` is steps, then corner."""

    def date(time: datetime) -> tuple[int, ...]:
        return time.year % 100, time.month, time.day, time.hour

    payloads = [
        struct.pack(">4s7i", b"TEST", *date(release), 0, 1, packed),
        struct.pack(">4i3fi", *date(release), 37.4, 141.0, 10.0, release.minute),
        struct.pack(">2i4f", *values.shape[-2:], *grid),
        struct.pack(f">{len(levels) + 1}i", len(levels), *levels),
        struct.pack(">i", len(species)) + "".join(species).encode(),
    ]
    for times, fields in zip(periods, values, strict=True):
        payloads += [struct.pack(">6i", *date(time), time.minute, 0) for time in times]
        for name, layers in zip(species, fields, strict=True):
            for height, layer in zip(levels, layers, strict=True):
                cells = _pack(layer) if packed else layer.astype(">f4").tobytes()
                payloads.append(struct.pack(">4si", name.encode(), height) + cells)
    return b"".join(map(record, payloads))


def _pack(layer: np.ndarray) -> bytes:
    rows, columns = np.nonzero(layer)
    cells = np.zeros(rows.size, dtype=[("i", ">i2"), ("j", ">i2"), ("value", ">f4")])
    cells["i"], cells["j"], cells["value"] = columns + 1, rows + 1, layer[rows, columns]
    return struct.pack(">i", rows.size) + cells.tobytes()


def datem(samples: Iterable[tuple[datetime, int, float, float, float]]) -> str:
    """Each sample is its start, its duration as HHMM, its latitude, its longitude and its value."""
    lines = [
        f"{start:%Y %m %d %H%M} {duration:04d} {latitude:.4f} {longitude:.4f} {value:.6g} {number}\n"
        for number, (start, duration, latitude, longitude, value) in enumerate(samples)
    ]
    return "Simulated\nyear mn dy shr dur lat lon value stn\n" + "".join(lines)


def write_release(folder: Path, seed: int = 0) -> np.ndarray:
    """Write one cdump per release period, INFILE and measured.txt. Returns the true rates [mBq/h].

    The rates range from 1e15 to 1e18. Samples last two periods, and have errors of 10% and 1 mBq/m³.
    """
    random = np.random.default_rng(seed)
    red_noise = np.convolve(random.normal(size=RELEASES + 2), np.ones(3), "valid")
    rates = 10 ** (15 + 3 * (red_noise - red_noise.min()) / np.ptp(red_noise))
    heading = np.cumsum(random.normal(0, 0.9, PERIODS))
    travelled = np.cumsum(2.0 * np.column_stack([np.sin(heading), np.cos(heading)]), axis=0)
    air = np.zeros((PERIODS, CELLS, CELLS))
    for index, rate in enumerate(rates):
        unit_run = _puff(travelled[index:] - travelled[index])
        air[index:] += rate * unit_run
        periods = [(START + at * STEP, START + (at + 1) * STEP) for at in range(index, PERIODS)]
        (folder / f"cdump_{index:02d}").write_bytes(cdump(periods[0][0], periods, unit_run[:, None, None]))
    (folder / "INFILE").write_text("".join(f"cdump_{index:02d}\n" for index in range(RELEASES)))
    samples = []
    for row, column in random.integers(CELLS // 2 - 8, CELLS // 2 + 9, (STATIONS, 2)):
        for at in range(random.integers(2), PERIODS - 1, 2):
            value = air[at : at + 2, row, column].mean() * random.lognormal(0, 0.1) + random.normal(0, 1)
            place = (SOUTH + row * SPACING, WEST + column * SPACING)
            samples.append((START + at * STEP, 1200, *place, max(value, 0.0)))
    (folder / "measured.txt").write_text(datem(samples))
    return rates


def _puff(track: np.ndarray) -> np.ndarray:
    """A puff that drifts along `track` [cells], spreads and rains out: concentration per unit rate [h/m³]."""
    age = np.arange(len(track))[:, None, None]
    north, east = np.mgrid[:CELLS, :CELLS] - CELLS // 2
    distance = np.hypot(north - track[:, :1, None], east - track[:, 1:, None])
    width = 1.5 + 0.5 * age
    values = 2e-13 * np.exp(-0.5 * (distance / width) ** 2 - 0.5 * age) / width**2
    return np.where(values > 1e-19, values, 0.0)
