"""Refuse a workbook that would fill the memory, before the library that reads it begins."""

import re
import zipfile
from typing import IO

from molrec_dist.errors import InputError
from molrec_dist.io import text
from molrec_dist.io.progress import Meter

_BLOCK_BYTES = 2**22
# A sheet is held as the rectangle from A1 to its furthest cell, however little of that is filled.
_MOST_CELLS = 2**26
_MOST_CELLS_IF_SPARSE = 2**22
_SPARSE = 1000
# A cell that is only formatted closes its own tag.
_FILLED_CELL = re.compile(
    rb"""<(?:\w{1,9}:)?c\s[^<>]{0,80}?\br=["']([A-Z]{1,7})(\d{1,10})["'][^<>/]{0,200}>"""
)


def require_readable_size(url: str, file: IO[bytes]) -> None:
    """Old .xls files are not compressed, and their sheets are small."""
    file.seek(0)
    if file.read(2) != b"PK":
        return
    archive = zipfile.ZipFile(file)
    parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".bin"))]
    size = sum(part.file_size for part in archive.infolist())
    if size > text.LARGEST_TEXT_BYTES:
        raise text.too_large(url, text.LARGEST_TEXT_BYTES)
    done = 0
    with Meter(f"Checking {url}", size) as meter:
        for part in parts:
            rows = columns = filled = 0
            # A part that is longer than it claims fails its checksum here.
            with archive.open(part) as stream:
                unfinished = b""
                while block := stream.read(_BLOCK_BYTES):
                    meter.update(done := done + len(block))
                    if part.filename.endswith(".bin"):
                        continue
                    if len(block) == _BLOCK_BYTES and b"<" not in block:
                        raise InputError(
                            f"{url} has a cell of over {_BLOCK_BYTES // 2**20} MiB. Remove it."
                        )
                    # A tag may lie across two blocks.
                    cells = _FILLED_CELL.findall(unfinished + block)
                    unfinished = block[block.rfind(b">") + 1 :]
                    if cells:
                        letters, digits = map(set, zip(*cells, strict=True))
                        columns = max(columns, *map(_column_number, letters))
                        rows, filled = max(rows, *map(int, digits)), filled + len(cells)
            if rows * columns > min(_MOST_CELLS, max(_MOST_CELLS_IF_SPARSE, _SPARSE * filled)):
                raise InputError(
                    f"{url} has a sheet that spans {rows:,} rows and {columns:,} columns, too many "
                    "to read. Delete stray cells far from the table, or save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**at for at, letter in enumerate(reversed(letters)))
