"""Which cell wrote each read: by its tag, folder, barcode, name or file, or by a table."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.strands.bases import Read
from molrec_dist.io.strands.cell_table import CellTable
from molrec_dist.io.strands.folders import QUALITY_FOLDER, printable, stem
from molrec_dist.io.strands.options import CellFrom
from molrec_dist.io.strands.staging import StagedReads, write_cells
from molrec_dist.jobs.filesets import common_folder
from molrec_dist.wording import plural

# In the order of preference.
_SOURCES = {
    "tag": "CB tags",
    "folder": "folder names",
    "barcode": "barcode= or BC tags",
    "name": "read names, as umi_tools writes them",
    "file": "file names",
}
_WHOLE_NAME = "read"
_NO_CELL = ("unclassified", "mixed", "-")
# umi_tools appends _CELL_UMI, or only _UMI. So unless asked, only bases are taken for a cell.
_UMI_BASES = re.compile(r"_([ACGTN]{4,}(?:-\d+)?)_[ACGTN]{4,}(?:/[12])?$")
_UMI_ANY = re.compile(r"_([^_]+)_[ACGTN]+(?:/[12])?$")
_NUMBERED = re.compile(r"(?<![A-Za-z])barcode\d+", re.IGNORECASE)
# Dorado puts the kit's name first, and MinKNOW does not.
_WITH_KIT = re.compile(r"(?:SQK|EXP|VSK|TWIST)[\w-]*_(barcode\d+)")
# Distinct labels that are remembered, so that memory is bounded whatever the labels are.
_MOST_REMEMBERED = 200_000


class LabelledFile(NamedTuple):
    url: str
    reads: int
    labelled: Mapping[str, int]


class Naming(NamedTuple):
    """What the user asked for."""

    source: CellFrom
    table: CellTable | None
    # Otherwise, reads that it does not fit have no cells.
    is_required: bool


class Cells(NamedTuple):
    notes: list[str]
    # The reads that have none.
    missing: int


def count_labels(reads: list[Read]) -> Counter[str]:
    return Counter(
        tag=len([read for read in reads if read.cell]),
        barcode=sum([read.barcode not in _NO_CELL for read in reads if read.barcode]),
        name=sum([bool(_UMI_BASES.search(read.name)) for read in reads if "_" in read.name]),
    )


def assign_cells(staged: StagedReads, files: Sequence[LabelledFile], naming: Naming) -> Cells:
    """Choose what names the cells, and stage each read's. `files` are those that hold reads."""
    try:
        return _assign(staged, files, naming.source, naming.table)
    except InputError:
        if naming.is_required:
            raise
        return _assign(staged, files, "none", None)


def _assign(
    staged: StagedReads, files: Sequence[LabelledFile], wanted: CellFrom, table: CellTable | None
) -> Cells:
    labels = _Labels(staged, files, is_asked=wanted != "auto" or table is not None)
    source: str | None
    remarks: list[str]
    if table is not None:
        source, remarks = _key_of_table(labels, wanted, table), []
    elif wanted == "auto":
        source, remarks = _choose(labels)
    else:
        source, remarks = None if wanted == "none" else wanted, []
    # The cells in order of appearance, and each block's reads with none.
    cells, unnamed = dict[str, None](), list[int]()

    def blocks(source: str) -> Iterator[list[str]]:
        for block in labels.blocks(source):
            block = table.cells_of(block) if table else block
            if len(cells) < _MOST_REMEMBERED:
                cells.update(dict.fromkeys(filter(None, block)))
            unnamed.append(block.count(""))
            yield block

    none = ([""] * (span.stop - span.start) for span in staged.spans())
    write_cells(staged.url, blocks(source) if source else none)
    if source is None:
        return Cells(remarks, labels.count)
    missing = sum(unnamed)
    if missing == labels.count:
        raise InputError(
            f"--cell-from {source} gives no read a cell: the first is {labels.first_name!r}, in "
            f"{files[0].url}. Choose another source, or give --cell-table."
        )
    how = _SOURCES.get(source, "read names")
    how = f"the table {table.url}, by {how}" if table else how
    many = f"{'over ' * (len(cells) >= _MOST_REMEMBERED)}{plural(len(cells), 'cell')}"
    notes = [f"Cells are taken from {how}: {many}, such as {next(iter(cells))!r}."]
    if missing:
        notes.append(f"There is no cell for {missing:,} of {plural(labels.count, 'read')}.")
    return Cells([*notes, *(table.notes if table else ()), *remarks], missing)


class _Labels:
    """Every read's label from any source, a block at a time. It is empty where there is none."""

    def __init__(self, staged: StagedReads, files: Sequence[LabelledFile], is_asked: bool) -> None:
        self._staged, self.files = staged, files
        self._ends = np.cumsum([file.reads for file in files])
        self.count = int(self._ends[-1])
        self.first_name = str(staged.column("strand")[0:1][0])
        self._in_name = _UMI_ANY if is_asked else _UMI_BASES
        paths = [file.url for file in files]
        self.of_file = {
            "folder": _folder_labels(paths, is_asked),
            "file": [_file_label(path, is_asked) for path in paths],
        }

    def labelled(self, source: str) -> int:
        if source not in self.of_file:
            return sum(file.labelled.get(source, 0) for file in self.files)
        pairs = zip(self.files, self.of_file[source], strict=True)
        return sum(file.reads for file, label in pairs if label)

    def blocks(self, source: str) -> Iterator[list[str]]:
        for span in self._staged.spans():
            if source in self.of_file:
                at = np.searchsorted(self._ends, np.arange(span.start, span.stop), side="right")
                yield [self.of_file[source][file] for file in at.tolist()]
                continue
            column = {"tag": "cell", "barcode": "barcode"}.get(source, "strand")
            values = self._staged.column(column)[span].tolist()
            if source == "name":
                yield [found[1] if (found := self._in_name.search(v)) else "" for v in values]
            elif source == "barcode":
                plain = {value: _plain_barcode(value) for value in set(values)}
                yield [plain[value] for value in values]
            else:
                yield values


def _plain_barcode(label: str) -> str:
    if label.lower() in _NO_CELL:
        return ""
    return found[1] if (found := _WITH_KIT.fullmatch(label)) else label


def _file_label(url: str, is_asked: bool) -> str:
    """A sequencer writes many files for a barcode, such as FAX123_pass_barcode01_7.fastq.gz."""
    name = printable(stem(url))
    if numbered := _NUMBERED.search(name):
        return numbered[0]
    return name if is_asked and "unclassified" not in name.lower() else ""


def _folder_labels(paths: Sequence[str], is_asked: bool) -> list[str]:
    folders = [path.rpartition("/")[0] for path in paths]
    top, labels = common_folder(paths), {}
    is_one_folder = len(set(folders)) == 1
    for folder in set(folders):
        *above, name = printable(folder).split("/")
        if QUALITY_FOLDER.fullmatch(name):
            # Either cell/fastq_pass or run/fastq_pass, and only the user knows.
            name = above[-1] if is_asked and above else ""
        elif folder == top and not (_NUMBERED.fullmatch(name) or (is_asked and is_one_folder)):
            name = ""
        labels[folder] = _plain_barcode(name)
    return [labels[folder] for folder in folders]


def _is_barcode_folder(url: str) -> bool:
    """Numbered, or named by a sample sheet's alias."""
    *_, above, name, _ = ["", "", *url.split("/")]
    return bool(_NUMBERED.search(name) or QUALITY_FOLDER.fullmatch(above))


def _choose(labels: _Labels) -> tuple[str | None, list[str]]:
    counts = {source: count for source in _SOURCES if (count := labels.labelled(source))}
    paths = [file.url for file in labels.files]
    # Folders may be runs or lanes, and a file's name may be anything, so they are a last resort.
    is_telling = {"folder": any(map(_is_barcode_folder, paths)), "file": False}
    if len(paths) == 1:
        counts.pop("file", None)
    rivals = [source for source in counts if is_telling.get(source, True)] or list(counts)[:1]
    if not rivals:
        hint = "The reads have no cell. If each file is a cell's, give --cell-from file."
        return None, [hint] if paths[1:] else []
    if len(paths) == 1 and "tag" in rivals:
        chosen = "tag"
    else:
        # Two cells taken for one would give a wrong answer, so such a source is never chosen.
        clashes = _clashes(labels, rivals)
        fitting = [source for source in rivals if source not in clashes]
        if not fitting:
            choices = " or ".join(f"--cell-from {source}" for source in rivals)
            doubt = f"The reads' cells are ambiguous: {clashes[rivals[0]]}. Choose {choices}."
            if len(paths) > 1:
                raise InputError(doubt)
            return None, [f"{doubt} Until then, no read has a cell."]
        chosen = max(fitting, key=counts.__getitem__)
    if chosen in ("folder", "barcode"):
        _require_one_run(labels)
    others = [source for source in counts if source not in (chosen, "file")]
    if not others:
        return chosen, []
    return chosen, [f"For other labels that they have, give --cell-from {' or '.join(others)}."]


def _clashes(labels: _Labels, sources: list[str]) -> dict[str, str]:
    """For each source that joins reads which another keeps apart: an example."""
    seen, found = set[tuple[str, ...]](), dict[str, str]()
    for blocks in zip(*map(labels.blocks, sources if sources[1:] else ()), strict=True):
        seen.update(zip(*blocks, strict=True))
        if len(seen) > _MOST_REMEMBERED:
            break
    rows = sorted(seen)
    for (one, source), (other, rival) in itertools.permutations(enumerate(sources), 2):
        first: dict[str, str] = {}
        for row in rows:
            if row[one] and row[other] and first.setdefault(row[one], row[other]) != row[other]:
                found.setdefault(
                    source,
                    f"by {_SOURCES[source]}, {row[one]!r} is one cell, but by {_SOURCES[rival]} "
                    f"its reads are of {first[row[one]]!r} and {row[other]!r}",
                )
                break
    return found


def _require_one_run(labels: _Labels) -> None:
    """Each run of a sequencer numbers its barcodes from 1."""
    runs: dict[str, set[str]] = defaultdict(set)
    for file, label in zip(labels.files, labels.of_file["folder"], strict=True):
        above, _, name = file.url.rsplit("/", 2)[0].rpartition("/")
        runs[label].add(above if QUALITY_FOLDER.fullmatch(name) else f"{above}/{name}")
    for label, places in runs.items():
        if label and len(places) > 1:
            one, other, *_ = sorted(places)
            raise InputError(
                f"The reads' cells are ambiguous: {label} is in both {one} and {other}. If it is "
                "one cell, give --cell-from folder. If not, give one run at a time, or a "
                "--cell-table of read names."
            )


def _key_of_table(labels: _Labels, wanted: CellFrom, table: CellTable) -> str:
    """Whichever of the reads' labels the table lists for most reads."""
    if wanted == "none":
        raise InputError("--cell-from none and --cell-table contradict each other. Leave one out.")
    sources: list[str] = [wanted]
    if wanted == "auto":
        sources = [_WHOLE_NAME, *(each for each in _SOURCES if labels.labelled(each))]
    listed, examples = dict.fromkeys(sources, 0), dict[str, str]()
    for source in sources:
        for block in labels.blocks(source):
            listed[source] += len(block) - table.cells_of(block).count("")
            examples[source] = examples.get(source) or next(filter(None, block), "")
        if listed[source] == labels.count:
            break
    best = max(listed, key=listed.__getitem__)
    if not listed[best]:
        have = ", ".join(map(repr, dict.fromkeys(filter(None, examples.values()))))
        raise InputError(
            f"The table {table.url} lists none of the reads: it has {table.example!r}, and they "
            f"have {have or 'no such label'}. Give it a column of read names or barcodes, then "
            "one of cells."
        )
    return best


def choose_samples(paths: Sequence[str], first: Sequence[Read], wanted: CellFrom) -> CellFrom:
    """For a job that pools reads, where a file with no other label is a sample of its own.

    `first` are some of the first reads.
    """
    if wanted != "auto":
        return wanted
    labelled = count_labels(list(first))
    barcode_folders = {path.rpartition("/")[0] for path in paths if _is_barcode_folder(path)}
    if labelled["tag"] and len(barcode_folders) > 1:
        raise InputError(
            "The reads' samples are ambiguous: they have CB tags, and lie in barcode folders. "
            "Choose --cell-from tag or --cell-from folder."
        )
    if labelled["tag"]:
        return "tag"
    names = [_file_label(path, True) for path in paths]
    if any(map(_is_barcode_folder, paths)):
        return "folder"
    if labelled["barcode"]:
        return "barcode"
    if labelled["name"]:
        return "name"
    # As in first/reads.fastq and second/reads.fastq.
    is_repeated = len(set(names)) < len(names) and not any(map(_NUMBERED.fullmatch, names))
    return "folder" if is_repeated and len({p.rpartition("/")[0] for p in paths}) > 1 else "file"


def labels_of_files(paths: Sequence[str], source: CellFrom) -> list[str] | None:
    """None for a source that differs from read to read."""
    if source == "folder":
        return _folder_labels(paths, True)
    return [_file_label(path, True) for path in paths] if source == "file" else None


def label_of_read(read: Read, source: CellFrom) -> str:
    if source == "name":
        return found[1] if (found := _UMI_ANY.search(read.name)) else ""
    return read.cell if source == "tag" else _plain_barcode(read.barcode)
