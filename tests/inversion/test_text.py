import gzip
import os

import pytest

from inversion import ProblemError, text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, pack):
    (tmp_path / "a").write_bytes(pack("µBq\r\n\r\nZürich\r1\x1a".encode(encoding)))
    assert text.read_lines(tmp_path / "a") == [(1, "µBq"), (3, "Zürich"), (4, "1")]


def test_a_small_gzip_file_cannot_fill_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_UNZIPPED_BYTES", 2_000_000)
    (tmp_path / "a").write_bytes(gzip.compress(b" " * 3_000_000))
    with pytest.raises(ProblemError, match="over 2 MB"):
        text.read_text(tmp_path / "a")


@pytest.mark.parametrize(
    ("listed", "saved"),
    [(b"'runs/a b'", b"a b"), (b"runs\\a", b"a"), (b"runs/a", b"a.gz"), (b"runs/\xfc", "ü".encode())],
)
def test_listed_files_are_found(tmp_path, listed, saved):
    (tmp_path / "runs").mkdir()
    path = tmp_path / "runs" / os.fsdecode(saved)
    path.touch()
    (tmp_path / "list").write_bytes(b"# Runs\n\n" + listed)
    ((line, name),) = text.listed_names(tmp_path / "list")
    assert (line, text.find_listed(name, tmp_path / "elsewhere", tmp_path)) == (3, path)
    assert text.find_listed(name * 1000, tmp_path) is None
