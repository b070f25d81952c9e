"""From parsed files to one source of strands: what they hold together, and whether it will do."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.strands.bases import QUALITY_ZERO, UNKNOWN
from molrec_dist.io.strands.cells import LabelledFile, Naming, assign_cells
from molrec_dist.io.strands.folders import natural_key, printable
from molrec_dist.io.strands.mapped import TOO_LONG
from molrec_dist.io.strands.parsing import ParsedFile
from molrec_dist.io.strands.reference import (
    MAX_REFERENCE_LENGTH,
    MOST_SEQUENCES,
    Reference,
    describe_sequences,
)
from molrec_dist.io.strands.source import StrandSource
from molrec_dist.io.strands.staging import StagedRead
from molrec_dist.jobs.filesets import FileSet
from molrec_dist.wording import plural

# Places in the input, and reads from each. The first sample will do if it shows no adapters.
_SAMPLES, _BASES_A_PLACE = ((8, 4), (16, 16)), 200_000
# A header that fits the reference outweighs reads shorter than this that cannot be placed.
_TELLING_LENGTH = 200


def describe_reads(
    found: FileSet,
    parts: list[list[ParsedFile]],
    staged: str,
    reference: Reference | None,
    naming: Naming,
    min_quality: int,
) -> StrandSource:
    files = [file for part in parts for file in part]
    if not any(file.kind for file in files):
        raise InputError(
            f"{found} holds no reads: its {plural(len(files), 'file is', 'files are')} empty. "
            "Check the step before this one."
        )
    count = sum(file.tally.reads for file in files)
    skipped = sum((file.skipped for file in files), Counter[str]())
    if reference:
        lengths = {name: len(codes) for name, codes in reference.sequences.items()}
    else:
        lengths = _mapped_sequences(found, files, skipped)
    placeholders, quality_notes = _judge_qualities(found, files, min_quality)
    strands = StrandSource(
        layout="reads" if reference else "calls",
        url=staged,
        count=count,
        length=max(lengths.values(), default=0),
        skipped=dict(skipped),
        uses_qualities=any(file.tally.low_quality for file in files),
        sequences=tuple(lengths),
        sequence_lengths=tuple(lengths.values()),
        parts=tuple(sum(file.tally.reads for file in part) for part in parts),
        placeholder_rows=placeholders,
    )
    notes = [*_describe_files(found, files), *found.notes]
    if reference:
        each = "Each is compared with the best of" if len(lengths) > 1 else "They are compared with"
        notes.append(f"{each} {reference}.")
    elif count:
        notes.append(
            f"With no reference, the mapper's own calls on {describe_sequences(lengths)} are "
            "used. Mappers clip and misplace bursts of errors: give the reference to have the "
            "reads realigned."
        )
    notes += [*_describe_records(files, skipped, count), *quality_notes]
    if not count:
        return strands.model_copy(update={"notes": notes})
    end_prior = None
    if reference:
        has_header = all(file.has_contigs for file in files if file.tally.reads)
        shortest = min(_TELLING_LENGTH, min(lengths.values()) // 2) if has_header else 0
        end_prior, adapter_notes = _try_sample(strands, found, reference, shortest)
        notes += adapter_notes
    labelled = [LabelledFile(f.url, f.tally.reads, f.labelled) for f in files if f.tally.reads]
    cells = assign_cells(strands.staged, labelled, naming)
    told = {"notes": [*notes, *cells.notes], "without_cell": cells.missing, "end_prior": end_prior}
    return StrandSource.model_validate(strands.model_dump() | told)


def list_skipped(skipped: dict[str, int]) -> str:
    counts = [f"{count:,} ({reason})" for reason, count in skipped.items()]
    return f"Skipped records: {', '.join(counts)}." if counts else ""


def _describe_files(found: FileSet, files: list[ParsedFile]) -> list[str]:
    def short(file: ParsedFile) -> str:
        return printable(file.url.removeprefix(f"{found.folder}/"))

    count, filled = sum(file.tally.reads for file in files), [file for file in files if file.kind]
    kinds = " and ".join(sorted({file.kind for file in filled}))
    where = plural(len(filled), f"{kinds} file") if files[1:] else kinds
    notes = [f"Read {plural(count, 'read')} from {where}."]
    if empty := [file for file in files if not file.kind]:
        notes.append(
            f"{plural(len(empty), 'file is', 'files are')} empty, such as {short(empty[0])}."
        )
    first: dict[bytes, ParsedFile] = {}
    for file in files:
        if file.signature and (twin := first.setdefault(file.signature, file)) is not file:
            notes.append(
                f"Warning: {short(twin)} and {short(file)} share a read, so one may be a copy. "
                "A read that is given twice counts as two strands, and makes its cell seem surer."
            )
            break
    return notes


def _describe_records(files: list[ParsedFile], skipped: Counter[str], count: int) -> list[str]:
    notes = []
    if mates := sum(file.mates for file in files):
        notes.append(
            f"{plural(mates, 'read is', 'reads are')} paired; each mate is a strand of its own."
        )
    if skipped:
        notes.append(list_skipped(skipped))
    if skipped["unmapped"] > count / 10:
        notes.append("Mappers miss reads with many errors: give FASTQ to have them all tried.")
    return notes


def _mapped_sequences(
    found: FileSet, files: list[ParsedFile], skipped: Counter[str]
) -> dict[str, int]:
    """With no reference: the length of each sequence that reads are mapped to."""
    lengths: dict[str, int] = {}
    for file in files:
        for name, length in file.sequences.items():
            if file.has_contigs and lengths.get(name, length) != length:
                raise InputError(
                    f"{name!r} has {length:,} bases in {file.url}, but {lengths[name]:,} in an "
                    "earlier file. Map all the reads to one reference."
                )
            lengths[name] = max(length, lengths.get(name, 0))
    if len(lengths) > MOST_SEQUENCES or (skipped[TOO_LONG] and not lengths):
        raise InputError(
            f"{found} is mapped to more than the limit of {MAX_REFERENCE_LENGTH:,} bases a "
            f"sequence, or of {MOST_SEQUENCES:,} sequences. Map to only the sequences that the "
            "polymerase copied."
        )
    return {name: lengths[name] for name in sorted(lengths, key=natural_key)}


def _judge_qualities(
    found: FileSet, files: list[ParsedFile], min_quality: int
) -> tuple[tuple[tuple[int, int], ...], list[str]]:
    """The ranges of rows whose low qualities are not to be believed, and what to tell the user."""
    ranges, believed, values, start = list[tuple[int, int]](), [], [], 0
    for tally in (file.tally for file in files):
        stop = start + tally.reads
        if tally.lowest == tally.highest < QUALITY_ZERO + min_quality:
            values.append(tally.lowest - QUALITY_ZERO)
            ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] == start else start, stop))
        else:
            believed.append(tally)
        start = stop
    bases, low = sum(file.tally.bases for file in files), sum(t.low_quality for t in believed)
    if bases and low == bases:
        raise InputError(
            f"Every base in {found} has a quality below {min_quality}, so nothing would be known. "
            "Lower `min_quality`; 0 ignores qualities."
        )
    notes = []
    if values:
        where = f" in {len(values):,} of the files" if files[1:] else ""
        notes.append(
            f"Every quality{where} is {values[0]}, so they are taken for placeholders and ignored."
        )
    if low:
        share = 100 * low / bases
        notes.append(f"{share:.3g}% of bases have a quality below {min_quality} and are unknown.")
    if unscored := sum(tally.unscored for tally in believed):
        notes.append(
            f"{plural(unscored, 'read has', 'reads have')} only placeholder qualities, which are "
            "ignored."
        )
    return tuple(ranges), notes


def _try_sample(
    strands: StrandSource, found: FileSet, reference: Reference, shortest: int
) -> tuple[list[Any], list[str]]:
    """Learn the adapters' lengths from reads all through the input, and what to say of them.

    A reference that none of those reads resembles is refused.
    """
    from molrec_dist.io.strands.adapters import describe_overhangs, learn_prior
    from molrec_dist.io.strands.assignment import Assigner

    assigner = Assigner(list(reference.sequences.values()))
    for places, each in _SAMPLES:
        tried, placed = 0, []
        for read in _sample(strands, places, each):
            if np.count_nonzero(read.codes != UNKNOWN) > shortest:
                tried += 1
                if fit := assigner.assign(read.codes, read.offset, read.sequence, strict=True):
                    placed.append((fit.placement, read.flipped))
        prior = learn_prior(placed)
        if strands.count <= places * each or (len(placed) > tried / 2 and not prior.has_adapters):
            break
    if tried and not placed:
        raise InputError(
            f"{reference.url} looks like the wrong reference for {found}: none of the "
            f"{plural(tried, 'read')} tried resembles it in either direction. Give the sequence "
            "that the polymerase copied."
        )
    return [chances.tolist() for chances in prior], describe_overhangs(prior)


def _sample(strands: StrandSource, places: int, each: int) -> Iterator[StagedRead]:
    for start in range(0, strands.count, max(each, -(-strands.count // places))):
        bases = 0
        for read in strands.fetch(start, start + each):
            if bases < _BASES_A_PLACE:
                bases += len(read.codes)
                yield read
