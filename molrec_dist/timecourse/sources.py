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
from molrec_dist.io.strands.options import CellFrom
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


class Reads(NamedTuple):
    # Each pickles, and gives its blocks in order.
    parts: list[Callable[[], Iterator[Block]]]
    # The reference's, for error calls. None for bases.
    length: int | None
    notes: list[str]


def open_reads(request: Request[TimecourseParameters], name: str) -> Reads:
    """Only the input `reads` is told apart into samples."""
    given, options = request.inputs[name], request.parameters
    files = list(given.files) if isinstance(given, FileSet) else [given]
    are_reads = isinstance(files[0], str) and detect_format(files[0], may_be_empty=True) not in (
        "npy",
        "zarr",
    )
    inputs = {
        key: each for key, each in request.inputs.items() if key != "cell_table" or name == "reads"
    }
    source: CellFrom = options.cell_from if name == "reads" else "none"
    if not are_reads:
        source = "auto" if name != "reads" else source
    elif "cell_table" not in inputs or "reference" not in inputs:
        is_text = detect_format(files[0], may_be_empty=True) in ("fasta", "fastq")
        if is_text or "reference" not in inputs:
            first = list(itertools.islice(each_read(files[0]), _READS_TO_PEEK_AT))
            source = cells.choose_samples(files, first, source)
    whole = (
        printable(stem(files[0])).removesuffix(".npy") if isinstance(given, str) else _ONE_SAMPLE
    )
    if "reference" in inputs or not are_reads:
        parameters = options.model_copy(update={"cell_from": source})
        return _calls(
            dataclasses.replace(request, parameters=parameters, inputs=inputs), name, whole
        )
    table = (
        read_cell_table(urls.normalise(inputs["cell_table"])) if "cell_table" in inputs else None
    )
    labels = [whole] * len(files) if source == "none" else cells.labels_of_files(files, source)
    if labels and table:
        labels = table.cells_of(labels)
    parts = [
        functools.partial(
            _bases,
            url,
            options.min_quality,
            labels[at] if labels else None,
            source,
            None if labels else table,
        )
        for at, url in enumerate(files)
    ]
    return Reads(list(parts), None, list(given.notes) if isinstance(given, FileSet) else [])


def _bases(
    url: str, min_quality: int, label: str | None, source: CellFrom, table: CellTable | None
) -> Iterator[Block]:
    for block in stream_reads(url, min_quality=min_quality, with_names=label is None):
        samples = [cells.label_of_read(read, source) for read in block.reads if label is None]
        yield Block(
            block.codes,
            block.lengths,
            (table.cells_of(samples) if table else samples) if label is None else label,
        )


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
