"""Files that are too large are refused in little memory, and slow ones show progress."""

import gzip
import tracemalloc
import zipfile

import openpyxl
import pytest

from molrec_dist.errors import InputError
from molrec_dist.io import progress, rows, text
from molrec_dist.io.strands import fastx, files
from molrec_dist.io.swc import read_swc
from tests.io.test_series import CLEAN, read


@pytest.mark.parametrize(
    ("limit", "piece", "message"),
    [
        ("LARGEST_TEXT_BYTES", b"1.5\n", "over 24 MiB of text"),
        ("LONGEST_LINE_BYTES", b"1.5,", "a line of over 24 MiB"),
        ("MOST_LINES", b"\r\r\r\r", "lines, the most"),
    ],
)
def test_a_gzip_past_a_limit_is_never_held(tmp_path, monkeypatch, limit, piece, message):
    monkeypatch.setattr(text, limit, 24 * 2**20)
    (tmp_path / "file").write_bytes(gzip.compress(piece * 2**18) * 100)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(tmp_path / "file")
        assert tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()


def test_a_row_of_too_many_cells_is_refused_but_padding_is_no_cell(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "MOST_COLUMNS", 100)
    (tmp_path / "file").write_text("1.5    2.5    " * 40)
    assert read(tmp_path / "file")[1].shape == (1, 80)
    for piece in ("1.5,", "1.5 "):
        (tmp_path / "file").write_text(piece * 200)
        with pytest.raises(InputError, match="a row of over 100 cells"):
            read(tmp_path / "file")


@pytest.mark.parametrize(
    ("piece", "message"),
    [(b"A", "a line of over 32 MiB"), (b"\n", "blank lines"), (b"#\n", "lines of comment")],
)
def test_endless_sequence_files_are_refused(tmp_path, piece, message):
    (tmp_path / "file").write_bytes(gzip.compress(b">a\n") + gzip.compress(piece * 2**20) * 1000)
    with pytest.raises(InputError, match=message):
        list(fastx.read_fasta(str(tmp_path / "file")))


def test_a_comment_of_many_hashes_is_told_at_once(tmp_path):
    (tmp_path / "file").write_text("# " * 200)
    assert files.detect_format(str(tmp_path / "file")) == "unknown"


def test_workbooks_that_would_fill_the_memory(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for value in (1.5, 0.5, 2.5):
        book.active.append([value])
    book.active["XFD1000000"].number_format = "0.0"
    book.save(path)
    assert read(path)[1].tolist() == [[1.5, 0.5, 2.5]]
    book.active["XFD1000000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="spans 1,000,000 rows and 16,384 columns"):
        read(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", "<t>" + "a" * 2**23)
    with pytest.raises(InputError, match="a cell of over"):
        read(path)
    monkeypatch.setattr(text, "LARGEST_TEXT_BYTES", 2**22)
    with pytest.raises(InputError, match="over 4 MiB of text"):
        read(path)


@pytest.mark.parametrize(
    ("reader", "content"),
    [
        (read, CLEAN),
        (read_swc, "1 1 0 0 0 1 -1\n"),
        (lambda path: list(fastx.read_fasta(path)), (">a\n" + "ACGT" * 2**17 + "\n") * 3),
    ],
    ids=["table", "swc", "fasta"],
)
def test_only_a_slow_read_shows_progress(tmp_path, monkeypatch, capsys, reader, content):
    (path := tmp_path / "file").write_text(content)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 600)
    reader(str(path))
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    reader(str(path))
    shown = capsys.readouterr()
    assert f"Reading {path}: " in shown.err
    assert not shown.out
