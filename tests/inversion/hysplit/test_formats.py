import struct
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from inversion import ProblemError
from inversion.hysplit import read_cdump, read_datem
from inversion.hysplit.formats import read_table
from validation.hysplit_release import cdump

START = datetime(1999, 12, 31, 23, 30)
PERIODS = [(START + timedelta(hours=at), START + timedelta(hours=at + 1)) for at in range(2)]
VALUES = np.arange(2 * 2 * 2 * 2 * 3.0).reshape(2, 2, 2, 2, 3) % 5 * [[[[[1]]], [[[0]]]], [[[[1]]], [[[1]]]]]


def small(packed=True):
    return cdump(START, PERIODS, VALUES, levels=(0, 100), species=("ONE ", "TWO "), packed=packed)


@pytest.mark.parametrize(
    ("name", "shape", "species", "level", "total", "peak"),
    [
        ("cdump", (1, 601, 601), 0, 0, 2.7603227e-11, (2.1523237e-12, 301, 301)),
        ("cdump_deposit", (8, 61, 101), 0, 0, 6.5803035e-05, (4.2318502e-06, 26, 23)),
        ("cdump_deposit", (8, 61, 101), 0, 1, 9.9953938e-07, (4.7765255e-08, 27, 24)),
        ("cdump_two_pollutants", (1, 601, 601), 0, 0, 2.4544881e-11, None),
        ("cdump_two_pollutants", (1, 601, 601), 1, 1, 2.2958224e-11, None),
    ],
)
def test_real_files_read_as_with_noaas_reader(shared, name, shape, species, level, total, peak):
    values = read_cdump(shared / "samples/hysplit" / name).array(species, level)
    assert values.shape == shape
    assert values.sum() == pytest.approx(total, rel=1e-6, abs=0)
    if peak:
        _, row, column = np.unravel_index(values.argmax(), shape)
        assert (values.max(), column + 1, row + 1) == pytest.approx(peak, rel=1e-6, abs=0)


@pytest.mark.parametrize(("name", "facts"), [("captex1", (395, 303, 54288)), ("captex2", (382, 188, 181116))])
def test_real_datem_files(shared, name, facts):
    values = read_datem(shared / f"samples/hysplit/{name}.txt").values
    assert (values.size, (values == 0).sum(), values.sum()) == pytest.approx(facts)


@pytest.mark.parametrize("packed", [True, False])
def test_species_levels_and_periods_keep_their_places(tmp_path, packed):
    (tmp_path / "run").write_bytes(small(packed))
    run = read_cdump(tmp_path / "run")
    assert (run.species, run.levels) == (("ONE", "TWO"), (0, 100))
    assert run.periods[0].end == datetime(2000, 1, 1, 0, 30, tzinfo=UTC)
    assert (run.grid.latitudes.tolist(), run.grid.longitudes.tolist()) == ([30, 30.5], [133.5, 134, 134.5])
    for species, level in np.ndindex(2, 2):
        np.testing.assert_array_equal(run.array(species, level), VALUES[:, species, level])


@pytest.mark.parametrize("packed", [True, False])
def test_a_file_cut_inside_a_period_is_truncated(tmp_path, packed):
    whole = small(packed)
    one_period = len(
        cdump(START, PERIODS[:1], VALUES[:1], levels=(0, 100), species=("ONE ", "TWO "), packed=packed)
    )
    for size in set(range(4, len(whole))) - {one_period}:
        (tmp_path / "run").write_bytes(whole[:size])
        with pytest.raises(ProblemError, match="truncated"):
            read_cdump(tmp_path / "run")


@pytest.mark.parametrize("packed", [True, False])
def test_no_corrupt_word_crashes_or_fills_the_memory(tmp_path, packed):
    whole, refused = small(packed), 0
    tracemalloc.start()
    for at in range(0, len(whole), 4):
        for word in (2**31 - 1, -5):
            (tmp_path / "run").write_bytes(whole[:at] + struct.pack(">i", word) + whole[at + 4 :])
            try:
                read_cdump(tmp_path / "run")
            except ProblemError:
                refused += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert refused > len(whole) / 4
    assert peak < 5e6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"CDF\x01 netCDF", "not a HYSPLIT cdump"),
        (struct.pack("<i", 32) + bytes(50), "little-endian"),
        (small()[:35] + b"\x03" + small()[36:], "packing 3"),
    ],
)
def test_foreign_files_are_named_as_such(tmp_path, content, message):
    (tmp_path / "run").write_bytes(content)
    with pytest.raises(ProblemError, match=message):
        read_cdump(tmp_path / "run")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("header", ["title\r\nlabels\r\n", "\r\nlabels\r\n", ""])
def test_datem_as_people_write_it(tmp_path, encoding, header):
    text = header + "1983 09 26 630 2430 41.27 -82.62 .0 007\r\n\r\n83\t9 26 0000 300 41 -82 1.5D2 A1 10\r\n"
    (tmp_path / "m").write_bytes(text.encode(encoding))
    samples = read_datem(tmp_path / "m")
    assert samples.starts.tolist() == [datetime(1983, 9, 26, 6, 30), datetime(1983, 9, 26)]
    assert samples.ends.tolist() == [datetime(1983, 9, 27, 7), datetime(1983, 9, 26, 3)]
    assert (samples.values.tolist(), samples.stations) == ([0, 150], ("007", "A1"))


@pytest.mark.parametrize(
    "line",
    [
        "1983 13 26 0600 0300 41 -82 1 1",
        "1983 09 26 0675 0300 41 -82 1 1",
        "1983 09 26 0600 1.5 41 -82 1 1",
        "1983 09 26 0600 0300 141 -82 1 1",
        "1983 09 26 0600 0300 41 -82 nan 1",
        "1983 09 26 0600 0300 41,2 -82 1 1",
        "1983 09 26 0600",
    ],
)
def test_a_bad_sample_names_its_line(tmp_path, line):
    (tmp_path / "m").write_text(f"title\nlabels\n{line}\n")
    with pytest.raises(ProblemError, match="line 3"):
        read_datem(tmp_path / "m")


@pytest.mark.parametrize(
    "text",
    ["1.5,2.5\n1,2,3\n4,5,6\n", "1.5, 2.5, Obs,\n1, 2, 3,\n4, 5, 6,\n\n", " 1.5 2.5 9\n1 2 3\n4 5 .6D1"],
)
def test_matrix_files_in_each_layout(tmp_path, text):
    (tmp_path / "m").write_text(text)
    table = read_table(tmp_path / "m")
    assert (table.labels, table.matrix.tolist()) == (("1.5", "2.5"), [[1, 2], [4, 5]])
    assert table.observed.tolist() == [3, 6]


@pytest.mark.parametrize("text", ["1,2\n", "1,2\n1,2,3\n1,2\n", "1\n1,2,3\n", "1,2\n1,,3\n", "1,2\n1,x,3\n"])
def test_bad_matrix_files_are_refused(tmp_path, text):
    (tmp_path / "m").write_text(text)
    with pytest.raises(ProblemError):
        read_table(tmp_path / "m")
