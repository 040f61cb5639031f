"""Any ordinary table gives the same result as a clean one, and any bytes give a table or our own error."""

import contextlib
import datetime as dt
import gzip
import io
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from plume.errors import InputError
from plume.io.case_file import TableSection
from plume.io.tables import parse_table
from plume.io.validation import MAX_FILE_BYTES

HEADER = "time,wind_speed [m/s],wind_direction [deg],temperature [°C]\n"
ROWS = ["2024-03-17 12:00,2.5,270,10.5\n", "2024-03-17 12:01,3.25,180,\n", "2024-03-17 12:02,4,22.5,-3\n"]
CLEAN = HEADER + "".join(ROWS)
UTC = '[site]\ntimezone = "UTC"\n'
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850")},
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "title": "Mast 3, March\nExported,2024-04-01,,\n\n" + CLEAN + "\n,,,\nEnd of data\n",
    "units row": "time,wind_speed,wind_direction,temperature\n,m s-1,deg,degC\n" + "".join(ROWS),
    "repeated header": HEADER + ROWS[0] + HEADER + ROWS[1] + "# serviced\n" + ROWS[2],
    "aliases": " Timestamp , WS (m/s),Wind Dir (°),AirTemp_C\n" + "".join(ROWS),
    "unsorted": HEADER + ROWS[2] + ROWS[0] + ROWS[1] + ROWS[0],
    **{code: CLEAN.replace(",\n", f",{code}\n") for code in ("NA", "NAN", "-9999", "−9999", "#N/A", "999.9")},
    "two columns": CLEAN.replace("time,", "Date,Time,").replace(" 12:", ",12:"),
    "day first": CLEAN.replace("2024-03-17", "17/03/2024"),
    "month first": CLEAN.replace("2024-03-17", "3/17/24").replace(":00,", ":00 PM,"),
    "month name": CLEAN.replace("2024-03-17", "17-Mar-2024"),
    "compact": CLEAN.replace("2024-03-17 12:", "2024031712"),
    "compass": CLEAN.replace("270", "W").replace("180", "south").replace("22.5", "NNE"),
    "epoch": HEADER + "".join(f"{1710676800 + 60 * i}{row[16:]}" for i, row in enumerate(ROWS)),
    "spreadsheet": HEADER + "".join(f"{45368.5 + i / 1440:.6f}{row[16:]}" for i, row in enumerate(ROWS)),
}


def assert_clean(weather):
    assert weather.start.astype("datetime64[s]").astype(int).tolist() == [1710676800, 1710676860, 1710676920]
    assert weather["wind_speed"] == pytest.approx([2.5, 3.25, 4])
    assert np.degrees(weather["wind_direction"]) == pytest.approx([270, 180, 22.5])
    assert weather["temperature"] == pytest.approx([283.65, np.nan, 270.15], nan_ok=True)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(load, form):
    assert_clean(load(UTC, weather_csv=FORMS[form]).weather)


def test_files_by_a_glob(load):
    files = {"a_log": HEADER + ROWS[1] + ROWS[2], "b_log": HEADER + ROWS[0]}
    assert_clean(load(UTC + '[weather]\nfile = "*.log"', **files).weather)


def test_workbook(load):
    book = pytest.importorskip("openpyxl").Workbook()
    sheet = book.create_sheet("Weather")
    sheet.append(["Date", "Time", *HEADER.strip().split(",")[1:]])
    for minute, row in enumerate([(2.5, 270, 10.5), (3.25, 180, None), (4, 22.5, -3)]):
        sheet.append([dt.datetime(2024, 3, 17), dt.time(12, minute), *row])
    book.save(stream := io.BytesIO())
    assert_clean(load(UTC + '[weather]\nfile = "w.xlsx"', w_xlsx=stream.getvalue()).weather)
    sheet.title, book.worksheets[0]["A1"] = "March", "Notes"
    book.save(stream := io.BytesIO())
    with pytest.raises(InputError, match=r"its first sheet, 'Sheet'\) has no time column"):
        load(UTC + '[weather]\nfile = "w.xlsx"', w_xlsx=stream.getvalue())


@pytest.mark.parametrize("columns", ['{ Speed2 = "wind_speed [m/s]" }', '{ wind_speed = "Speed2 [m/s]" }'])
def test_columns_map_either_way(load, columns):
    text = CLEAN.replace("wind_speed [m/s]", "Speed2")
    assert_clean(load(f"{UTC}[weather]\ncolumns = {columns}", weather_csv=text).weather)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2024-03-17", "03/07/2024"), "row 2.*03/07/2024.*day_first"),
        (CLEAN.replace(" [m/s]", ""), "wind_speed.*no unit.*columns"),
        (CLEAN.replace("[m/s]", "[kg]"), "'kg', which does not suit"),
        (CLEAN.replace("3.25", "3.2.5"), "row 3.*'3.2.5' is not a number"),
        (CLEAN.replace("12:01", "12:61"), "row 3.*not a date"),
        (CLEAN.replace("22.5", "22,5"), "row 4.*more values"),
        (CLEAN.replace(",", " "), "row 3.*fewer values"),
        (HEADER.replace(",", "\t") + "2024-03-17 12:00\t1,234\t20\t3\n", "decimals or thousands"),
        ("", "empty"),
        (b"\x89PNG\0\0\1\2abcdefghijk", "binary"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(UTC, weather_csv=text)


def test_a_row_cut_short_is_not_read(load):
    rows = "".join(f"2024-03-17 12:{minute:02d},12.5,270,10\n" for minute in range(20))
    case = load(UTC, weather_csv=HEADER + rows + "2024-03-17 12:20,12.5,27")
    assert len(case.weather) == 20
    assert "cut short" in case.notes.dropped[0].why


@pytest.mark.parametrize(
    "limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS", "MAX_LINE_BYTES", "MAX_PLACES"]
)
def test_limits(load, monkeypatch, limit):
    monkeypatch.setattr(f"plume.io.{'site' if limit == 'MAX_PLACES' else 'delimited'}.{limit}", 1)
    with pytest.raises(InputError, match="limit"):
        load()


CAPPED = """
import pathlib, resource, sys
from plume.errors import InputError
from plume.io.case_file import TableSection
from plume.io.tables import read_file
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for name in sys.argv[1:]:
    try:
        read_file(pathlib.Path(name), TableSection())
    except InputError as error:
        print("limit" in str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap uses Linux's accounting")
def test_huge_files_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    with (tmp_path / "sparse").open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    (tmp_path / "bomb").write_bytes(gzip.compress(bytes(2**24)) * 130)
    (tmp_path / "long").write_bytes(gzip.compress(b"a,b\n") + gzip.compress(b"1,2\n" * 10**6) * 31)
    command = [sys.executable, "-c", CAPPED, *map(str, tmp_path.iterdir())]
    assert subprocess.run(command, capture_output=True, text=True, timeout=120).stdout.split() == ["True"] * 3


PIECES = [
    *',;\t\n\r "#[]().-:/{}0159eT',
    "time",
    "NA",
    "2024-03-17",
    "12:00",
    "m/s",
    "1e999",
    "\xff",
    "\0",
    "name",
]
PIECES += [
    "TOA5",
    "DATAH\tSECONDS",
    "EPOCH_TIME INST_STATUS",
    "Time,[CH4]_ppm",
    "1.0N 2.0W UA_ID",
    '{"features":',
]
NOISE = st.lists(st.sampled_from(PIECES), max_size=25).map("".join)


@settings(max_examples=300)
@given(st.binary(max_size=200) | NOISE.map(str.encode) | NOISE.map(lambda text: text.encode("latin-1")))
def test_any_bytes_give_a_table_or_our_error(data):
    with contextlib.suppress(InputError):
        assert parse_table(data, "file", TableSection()).frame.ndim == 2


DAMAGED = {
    "weather_csv": CLEAN,
    "sources_csv": 'name,x [m],y [m],height [m],polygon\na,0,0,2,\nb,,,0,"POLYGON ((0 0, 9 0, 9 9, 0 0))"\n',
    "sensors_csv": "name,latitude,longitude,height [m]\nA,40.001,-105,2\nB,40,-105.001,2\n",
    "observations_csv": "time,sensor,concentration [ppm]\n2024-03-17 12:00,A,2\n2024-03-17 12:01,B,2.5\n",
}


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(list(DAMAGED)),
    st.integers(0, 150),
    st.integers(0, 30),
    st.lists(st.sampled_from(PIECES), max_size=3),
)
def test_a_damaged_case_loads_or_gives_our_error(load, name, start, length, pieces):
    text = DAMAGED[name][:start] + "".join(pieces) + DAMAGED[name][start + length :]
    with contextlib.suppress(InputError):
        case = load(UTC + "latitude = 40\nlongitude = -105", **DAMAGED | {name: text})
        assert (np.diff(case.weather.start) > np.timedelta64(0, "s")).all()
