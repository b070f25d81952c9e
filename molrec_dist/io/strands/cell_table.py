"""A user's table of which read name, or which barcode, belongs to which cell."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from molrec_dist.errors import InputError
from molrec_dist.io.formats import detect_format
from molrec_dist.io.sheets import Sheet, read_delimited, read_workbook

# It is held in memory, at about 200 bytes a row.
MOST_ROWS = 5_000_000

# Headers, with only their letters, best first. MinKNOW's sample sheets have `barcode` and `alias`,
# and its sequencing summaries `read_id` and `barcode_arrangement`.
_KEY_HEADERS = (
    *("readid", "readname", "read", "reads", "qname", "strand", "barcode", "barcodes"),
    *("barcodeid", "barcodename", "cellbarcode", "cb", "bc", "folder", "file", "name", "id"),
)
_CELL_HEADERS = (
    *("cell", "cells", "cellid", "cellname", "neuron", "alias", "barcodearrangement"),
    *("sample", "samplename", "sampleid", "barcode", "cellbarcode", "cb"),
)
_NO_CELL = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "unclassified", "unassigned")
# barcode01, as people and kits also spell it: 1, BC01, NB01.
_NUMBERED = re.compile(r"(?:barcode|bc|nb|rb)?[ _-]?0*(\d{1,3})", re.IGNORECASE)
_HEAD_ROWS = 50
_FIX = "Give it the headers `barcode` (or `read`) and `cell`."

Rows = Iterator[tuple[int, list[str]]]


class CellTable(NamedTuple):
    url: str
    cells: dict[str, str]
    # Those of its keys that are numbered barcodes.
    by_number: dict[int, set[str]]
    notes: list[str]

    @property
    def example(self) -> str:
        return next(reversed(self.cells))

    def cells_of(self, labels: list[str]) -> list[str]:
        found = {label: self._cell_of(label) for label in set(labels)}
        return [found[label] for label in labels]

    def _cell_of(self, label: str) -> str:
        if label in self.cells:
            return self.cells[label]
        if label.endswith(("/1", "/2")):
            return self.cells.get(label[:-2], "")
        if label.startswith("barcode") and (numbered := _NUMBERED.fullmatch(label)):
            cells = self.by_number.get(int(numbered[1]), set())
            return min(cells) if len(cells) == 1 else ""
        return ""


def read_cell_table(url: str) -> CellTable:
    sheet = _open(url)
    rows = _filled_rows(sheet.rows())
    head = list(itertools.islice(rows, _HEAD_ROWS))
    first, key_at, cell_at = _find_columns(url, [row for _, row in head])
    cells, names = dict[str, str](), dict[str, str]()
    for number, row in itertools.chain(head[first:], rows):
        key, cell = (row[at] if at < len(row) else "" for at in (key_at, cell_at))
        # People paste a FASTQ header whole.
        key = key[1:].partition(" ")[0] if key.startswith(("@", ">")) else key
        if not key or cell.lower() in _NO_CELL:
            continue
        if cells.setdefault(key, names.setdefault(cell, cell)) != cell:
            raise InputError(
                f"{url}, row {number}: {key!r} is given the cell {cell!r}, and earlier "
                f"{cells[key]!r}. Keep one."
            )
        if len(cells) > MOST_ROWS:
            raise InputError(
                f"{url} has over {MOST_ROWS:,} rows, the most that a table of cells may. List "
                "barcodes in place of reads, or give the reads CB tags."
            )
    if not cells:
        raise InputError(f"{url} names no cell. Give a row for each barcode or read.")
    by_number: dict[int, set[str]] = {}
    for key, cell in cells.items():
        if numbered := _NUMBERED.fullmatch(key):
            by_number.setdefault(int(numbered[1]), set()).add(cell)
    notes = [f"{url} is not UTF-8. If cells' names look wrong, save it so."] if sheet.notes else []
    return CellTable(url, cells, by_number, notes)


def _open(url: str) -> Sheet:
    kind = detect_format(url)
    if kind == "text":
        return read_delimited(url, encoding=None, decimal=None)
    if kind != "spreadsheet":
        raise InputError(f"The table of cells, {url}, is not CSV, TSV or Excel. Save it as one.")
    sheets = read_workbook(url)
    if len(sheets) != 1:
        raise InputError(f"{url} has {len(sheets)} sheets. Save the table of cells by itself.")
    return next(iter(sheets.values()))


def _filled_rows(rows: Iterable[list[str]]) -> Rows:
    for number, row in enumerate(rows, start=1):
        row = [cell.strip().strip("\ufeff\u200b") for cell in row]
        # A header may be commented out.
        if row and row[0].startswith("#"):
            row[0] = row[0].lstrip("# ")
            if _header(row) is None:
                continue
        if any(row):
            yield number, row


def _header(row: list[str]) -> tuple[int, int] | None:
    """The columns of keys and of cells, if this row names both."""
    names = [re.sub(r"[^a-z0-9]", "", cell.lower()) for cell in row]
    for cell, key in itertools.product(_CELL_HEADERS, _KEY_HEADERS):
        if cell != key and cell in names and key in names:
            return names.index(key), names.index(cell)
    return None


def _find_columns(url: str, head: list[list[str]]) -> tuple[int, int, int]:
    """The first row of data, the column of keys and that of cells."""
    for at, row in enumerate(head):
        if columns := _header(row):
            return at + 1, *columns
    # A title fills one cell. An unknown header is a key that no read has.
    rows = [row for row in head if sum(map(bool, row)) > 1]
    filled = sorted({at for row in rows for at, cell in enumerate(row) if cell})
    if len(filled) != 2:
        found = f"{len(filled)} columns, and which to use is unclear" if rows else "one column"
        raise InputError(f"The table of cells, {url}, has {found}. {_FIX}")
    key, cell = filled
    is_turned = rows[0][key].lower() in ("cell", "cell_id", "cell id", "neuron")
    return (0, cell, key) if is_turned else (0, key, cell)
