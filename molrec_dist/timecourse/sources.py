"""Reads of either kind of recorder, cut into parts that any worker can count."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.strands import StrandSource, cells, request_strands
from molrec_dist.io.strands.cell_table import CellTable, read_cell_table
from molrec_dist.io.strands.files import detect_format
from molrec_dist.io.strands.folders import printable, stem
from molrec_dist.io.strands.streaming import each_read, stream_reads
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.filesets import FileSet
from molrec_dist.timecourse.counts import UNKNOWN, Integers
from molrec_dist.timecourse.options import TimecourseParameters

_CALLS_A_BLOCK, _BLOCKS_A_PART, _READS_TO_PEEK_AT = 1 << 22, 8, 100
_ONE_SAMPLE = "sample"


class Block(NamedTuple):
    codes: NDArray[np.uint8]
    lengths: Integers
    # Each read's sample, or that of them all. Empty for a read that has none.
    samples: Sequence[str] | str


# It pickles, and gives its blocks in order.
Part = Callable[[], Iterator[Block]]


class Reads(NamedTuple):
    parts: list[Part]
    # The reference's, for error calls. None for bases.
    length: int | None
    notes: list[str]


def open_reads(request: Request[TimecourseParameters], name: str) -> Reads:
    """Only the input `reads` is told apart into samples."""
    given, inputs, source = request.inputs[name], dict(request.inputs), request.parameters.cell_from
    files = list(given.files) if isinstance(given, FileSet) else [given]
    kind = detect_format(files[0], may_be_empty=True) if isinstance(files[0], str) else "npy"
    are_bases = "reference" not in inputs and kind not in ("npy", "zarr")
    if name != "reads":
        source = "auto" if kind in ("npy", "zarr") else "none"
        inputs.pop("cell_table", None)
    elif are_bases or (kind in ("fasta", "fastq") and "cell_table" not in inputs):
        first = list(itertools.islice(each_read(files[0]), _READS_TO_PEEK_AT))
        source = cells.choose_samples(files, first, source)
    whole = printable(stem(given)).removesuffix(".npy") if isinstance(given, str) else _ONE_SAMPLE
    parameters = request.parameters.model_copy(update={"cell_from": source})
    request = dataclasses.replace(request, parameters=parameters, inputs=inputs)
    if not are_bases:
        return _calls(request, name, whole)
    notes = list(given.notes) if isinstance(given, FileSet) else []
    return Reads(_files_of_bases(request, files, whole), None, notes)


def _files_of_bases(
    request: Request[TimecourseParameters], files: list[str], whole: str
) -> list[Part]:
    options, table = request.parameters, None
    if "cell_table" in request.inputs:
        table = read_cell_table(urls.normalise(request.inputs["cell_table"]))
    labels = cells.labels_of_files(files, options.cell_from)
    labels = [whole] * len(files) if options.cell_from == "none" else labels
    if labels is None:
        return [functools.partial(_labelled_bases, url, options, table) for url in files]
    labels = table.cells_of(labels) if table else labels
    return [
        functools.partial(_bases, url, options, label)
        for url, label in zip(files, labels, strict=True)
    ]


def _bases(url: str, options: TimecourseParameters, label: str) -> Iterator[Block]:
    for block in stream_reads(url, min_quality=options.min_quality, with_names=False):
        yield Block(block.codes, block.lengths, label)


def _labelled_bases(
    url: str, options: TimecourseParameters, table: CellTable | None
) -> Iterator[Block]:
    for block in stream_reads(url, min_quality=options.min_quality, with_names=True):
        labels = [cells.label_of_read(read, options.cell_from) for read in block.reads]
        yield Block(block.codes, block.lengths, table.cells_of(labels) if table else labels)


def _calls(request: Request[TimecourseParameters], name: str, whole: str) -> Reads:
    source = request_strands(request, name)
    if len(source.sequences) > 1:
        raise InputError(
            f"The reference has {len(source.sequences):,} sequences, and a time course takes one. "
            "Run it once for each."
        )
    has_cells = name == "reads" and (
        bool(source.read(0, _READS_TO_PEEK_AT).cells.any())
        if source.without_cell is None
        else source.without_cell < source.count
    )
    step = max(_CALLS_A_BLOCK // source.length, 1)
    starts = range(0, source.count, step)
    parts = [
        functools.partial(
            _errors, source, starts[at : at + _BLOCKS_A_PART], None if has_cells else whole
        )
        for at in range(0, len(starts), _BLOCKS_A_PART)
    ]
    return Reads(list(parts), source.length, source.notes if name == "reads" else [])


def _errors(source: StrandSource, starts: range, label: str | None) -> Iterator[Block]:
    for start in starts:
        batch = source.read(start, start + starts.step)
        is_known = batch.errors >= 0
        lengths = np.where(
            is_known.any(axis=1), source.length - is_known[:, ::-1].argmax(axis=1), 0
        )
        written = batch.errors[np.arange(source.length) < lengths[:, np.newaxis]]
        codes = np.minimum(written.view(np.uint8), np.uint8(UNKNOWN))
        yield Block(codes, lengths, batch.cells.tolist() if label is None else label)
