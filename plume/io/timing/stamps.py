"""Columns of times, in whatever way they were written, as UTC."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plume.case import Indices, Mask, Times
from plume.io.tables.cells import is_blank
from plume.io.timing.clocks import Clock, StampError, to_utc, zone_offsets
from plume.io.timing.layouts import NUMBER, layout_of, shapes_of

NOT_A_TIME = np.datetime64("NaT", "ns")
FIRST_YEAR, LAST_YEAR = 1900, 2200
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Stamps:
    """Times, NaT where blank or dropped, and what was assumed to read them."""

    utc: Times
    assumed: str | None = None


def read_stamps(cells: pd.Series, clock: Clock, series: Indices | None = None) -> Stamps:
    """Read a column of times. `series` labels rows, such as a sensor's, that run in time together."""
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        return Stamps(_in_range(cells.dt.tz_convert(None)))
    codes, distinct = pd.factorize(cells)
    if pd.api.types.is_datetime64_dtype(cells):
        times, local, assumed = _in_range(distinct), np.ones(len(distinct), bool), None
        blank = ~local
    elif pd.api.types.is_numeric_dtype(cells) and clock.time_format is None:
        times, local = _from_numbers(np.asarray(distinct, float))
        blank, assumed = np.isin(distinct, (-9999, -999)), None
    else:
        texts = np.array([str(cell).strip().removesuffix(".0") for cell in distinct.tolist()], object)
        try:
            times, local, assumed = _from_text(texts, clock)
        except StampError as error:
            raise StampError(int(np.argmax(codes == error.position)), error.problem, error.fix) from None
        blank = np.zeros(len(texts), bool)
        blank[np.isnat(times)] = [is_blank(text) for text in texts[np.isnat(times)]]
    if (bad := np.isnat(times) & ~blank).any():
        fix = 'Correct it, or describe the times with time_format = "%d/%m/%Y %H:%M" or the like'
        raise StampError(int(np.argmax(codes == np.argmax(bad))), "is not a date and time", fix)
    # A code of -1, for an empty cell, picks the appended last element.
    times, local = np.append(times, NOT_A_TIME)[codes], np.append(local & ~blank, False)[codes]
    return Stamps(to_utc(times, local, clock, series) if local.any() else times, assumed)


def _in_range(times: object) -> Times:
    values = np.asarray(times)
    years = values.astype("datetime64[Y]").astype(np.int64) + 1970
    usable = (years >= FIRST_YEAR) & (years < LAST_YEAR)
    result = np.full(len(values), NOT_A_TIME)
    result[usable] = values[usable]
    return result


def _strptime(texts: object, layout: str, utc: bool = False) -> Times:
    """Parse, taking hour 24 as the end of its day."""

    def parse(some: pd.Index, layout: str) -> Times:
        return _in_range(pd.to_datetime(some, format=layout, errors="coerce", utc=utc).tz_localize(None))

    index = pd.Index(texts, dtype=object)
    times = parse(index, layout)
    if "%H" in layout and (failed := np.isnat(times)).any():
        midnight = layout.replace("%H", "24").replace("%M", "00").replace("%S", "00")
        times[failed] = parse(index[failed], midnight) + _DAY
    return times


def _from_numbers(numbers: np.ndarray) -> tuple[Times, Mask]:
    """Digits run together (202403071430), spreadsheet days, or seconds, ms, µs or ns since 1970."""
    usable = np.isfinite(numbers) & (numbers > 0)
    times: Times = np.full(len(numbers), NOT_A_TIME)
    local = np.ones(len(numbers), bool)
    if not usable.any():
        return times, local
    typical = float(np.sort(numbers[usable])[usable.sum() // 2])
    digits = len(f"{typical:.0f}")
    if digits in (8, 10, 12, 14) and 1950 <= typical / 10 ** (digits - 4) < 2100:
        times = _strptime([f"{number:.0f}" for number in numbers], "%Y%m%d%H%M%S"[: digits - 2])
        if digits != 10 or not np.isnat(times[usable]).any():
            return times, local
    if 15000 < typical < 80000:
        seconds = (np.clip(np.nan_to_num(numbers), 0, 1e6) - 25569) * 86400
        # Days written to five or six decimals miss the second that was meant.
        coarse = len(numbers) < 2 or np.median(np.diff(np.sort(seconds))) > 2
        seconds = seconds.round(0 if coarse else 3)
        usable &= (numbers > 15000) & (numbers < 80000)
    else:
        seconds = numbers / 1000.0 ** min(max((digits - 8) // 3, 0), 3)
        usable &= (seconds > 1e8) & (seconds < 7e9)
        local[:] = False
    times[usable] = np.round(seconds[usable] * 1e6).astype(np.int64).astype("datetime64[us]")
    return times, local


def _from_text(texts: np.ndarray, clock: Clock) -> tuple[Times, Mask, str | None]:
    if clock.time_format is not None:
        zoned = "%z" in clock.time_format.lower()
        try:
            return _strptime(texts, clock.time_format, zoned), np.full(len(texts), not zoned), None
        except (ValueError, re.error) as error:
            raise StampError(0, f"cannot be read ({error})", "Correct time_format") from None
    day_first, month_first = np.full((2, len(texts)), NOT_A_TIME)
    local, numeric, dotted = np.ones(len(texts), bool), np.zeros(len(texts), bool), True
    for shape, rows in shapes_of(texts):
        if NUMBER.fullmatch(shape):
            numeric[rows] = True
        elif layout := layout_of(shape):
            bodies, shift = texts[rows], np.zeros(len(rows), "timedelta64[ns]")
            if layout.zone_length:
                shift, local[rows] = zone_offsets([text[-layout.zone_length :] for text in bodies]), False
                bodies = np.array([text[: -layout.zone_length] for text in bodies], object)
            day_first[rows] = month_first[rows] = _strptime(bodies, layout.day_first) - shift
            if layout.month_first != layout.day_first:
                month_first[rows] = _strptime(bodies, layout.month_first) - shift
                dotted &= "%d.%m" in layout.day_first
    times, assumed = _choose_order(day_first, month_first, clock.day_first, dotted)
    if numeric.any():
        numbers = np.array([float(text.replace(",", ".")) for text in texts[numeric]])
        times[numeric], local[numeric] = _from_numbers(numbers)
    return times, local, assumed


def _choose_order(
    days: Times, months: Times, day_first: bool | None, dotted: bool
) -> tuple[Times, str | None]:
    if day_first is not None:
        return days if day_first else months, None
    failures = np.isnat(days).sum() - np.isnat(months).sum()
    differ = (days != months) & ~np.isnat(days)
    if failures or not differ.any():
        return months if failures > 0 else days, None
    if dotted:
        return days, "dates with dots were read day first"
    if _runs_past_midnight(days) != _runs_past_midnight(months):
        order, times = ("day", days) if _runs_past_midnight(days) else ("month", months)
        return times, f"dates were read {order} first, since only then does the record run on past midnight"
    fix = "Set day_first = true, or day_first = false for month first"
    raise StampError(int(np.argmax(differ)), "could have the day or the month first", fix)


def _runs_past_midnight(times: Times) -> bool:
    ordered = np.sort(times[~np.isnat(times)])
    new_day = np.diff(ordered.astype("datetime64[D]")) > np.timedelta64(0, "D")
    return bool((np.diff(ordered)[new_day] <= np.timedelta64(6, "h")).any())
