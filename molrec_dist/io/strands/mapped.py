"""Which SAM and BAM records are strands, and what is taken from their mapper."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.strands.bases import UNKNOWN, Read, encode
from molrec_dist.io.strands.reference import MAX_REFERENCE_LENGTH, Reference, describe_sequences
from molrec_dist.io.strands.sam import Contents, Record

NEEDS_REFERENCE = "no reference, MD tag or =/X CIGAR"
TOO_LONG = "mapped to a sequence that is too long"

_PAIRED, _UNMAPPED, _REVERSE = 0x1, 0x4, 0x10
_MATE_SUFFIXES = {0x41: "/1", 0x81: "/2"}
_MATE_BITS = 0xC1
_SKIPPED_FLAGS = {
    0x100: "secondary",
    0x800: "supplementary",
    0x200: "failed quality control",
    0x400: "duplicate",
}
_OPERATION = re.compile(r"(\d+)([MIDNSHP=X])")
_ALIGNED_OPERATION = re.compile(r"[1-9]\d*[M=X]")
_LEADING_CLIP = re.compile(r"(?:\d+H)?(\d+)S")
_MD_ITEM = re.compile(r"(\d+)|\^[A-Za-z]+|([A-Za-z])")


class MappedReads:
    """The strands among a file's records. The attributes are final once it has been iterated."""

    def __init__(self, url: str, contents: Contents, reference: Reference | None) -> None:
        self._url, self._reference = url, reference
        self._contigs, self._records = contents
        self._names = self._match_names(reference) if reference else {}
        # With no reference: the length of each sequence that has reads.
        self.sequences: dict[str, int] = {}
        self.skipped: Counter[str] = Counter()
        self.mates = 0
        self.has_contigs = bool(self._contigs)

    def __iter__(self) -> Iterator[Read]:
        for record in self._records:
            if reason := self._reason_to_skip(record):
                self.skipped[reason] += 1
                continue
            self.mates += record.flag & _PAIRED
            try:
                read = self._read(record)
            except ValueError as error:
                raise InputError(
                    f"{self._url}: in {record.name!r}, {error}. "
                    "Correct that record, or map the reads again."
                ) from None
            if not self._reference:
                end = max(self.sequences.get(record.contig, 0), read.offset + len(read.codes))
                self.sequences[record.contig] = self._contigs.get(record.contig) or end
            yield read

    def _match_names(self, reference: Reference) -> dict[str, str]:
        """For the header's sequences, their names in the reference. A length may stand for one."""
        lengths = {name: len(codes) for name, codes in reference.sequences.items()}
        if not self._contigs:
            return {name: name for name in lengths}
        names = {name: name for name in lengths if name in self._contigs}
        is_right = all(self._contigs[name] == lengths[name] for name in names)
        ours = Counter(size for name, size in lengths.items() if name not in names)
        theirs = Counter(size for name, size in self._contigs.items() if name not in names)
        lone = {size: name for name, size in lengths.items() if name not in names}
        for contig, size in self._contigs.items():
            if contig not in lengths and ours[size] == theirs[size] == 1:
                names[contig] = lone[size]
        if not (is_right and names):
            raise InputError(
                f"{reference.url} is the wrong reference for {self._url}: it holds {reference}, "
                f"but the reads were mapped to {describe_sequences(self._contigs)}. Give the FASTA "
                "file that they were mapped to."
            )
        return names

    def _reason_to_skip(self, record: Record) -> str | None:
        for bit, reason in _SKIPPED_FLAGS.items():
            if record.flag & bit:
                return reason
        if not _is_mapped(record):
            # In an unaligned file every record is unmapped, and each is a read to place.
            return "unmapped" if self._contigs else None if self._reference else NEEDS_REFERENCE
        if not record.letters:
            return "no sequence"
        if self._reference and self._contigs and record.contig not in self._names:
            return "mapped to another sequence"
        if record.cigar and not _ALIGNED_OPERATION.search(record.cigar):
            return "no aligned bases"
        has_calls = record.cigar and (
            record.mismatches or not re.search(r"[1-9]\d*M", record.cigar)
        )
        if self._reference:
            return None
        if not has_calls:
            return NEEDS_REFERENCE
        length = self._contigs.get(record.contig, record.position)
        return TOO_LONG if length > MAX_REFERENCE_LENGTH else None

    def _read(self, record: Record) -> Read:
        codes, qualities, offset, sequence = encode(record.letters), record.qualities, 0, ""
        if not self._reference:
            codes, qualities = _mapper_calls(record, codes)
            offset, sequence = record.position, record.contig
        elif _is_mapped(record):
            known = self._reference.sequences
            sequence = self._names.get(record.contig, next(iter(known)) if len(known) == 1 else "")
            if record.cigar and b"=" in record.letters and sequence in known:
                codes = _spell_out(record, codes, known[sequence])
            clip = _LEADING_CLIP.match(record.cigar)
            offset = record.position - (int(clip[1]) if clip else 0)
        name = record.name + _MATE_SUFFIXES.get(record.flag & _MATE_BITS, "")
        flipped = bool(record.flag & _REVERSE)
        return Read(name, record.cell, codes, qualities, offset, flipped, sequence, record.barcode)


def _is_mapped(record: Record) -> bool:
    return not record.flag & _UNMAPPED and record.position >= 0 and record.contig != "*"


def _aligned_pairs(record: Record) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.bool_]]:
    """For each aligned base: its index, its distance along the reference, and if it is an X."""
    sizes, letters = zip(*_OPERATION.findall(record.cigar), strict=True)
    counts = [int(size) for size in sizes]
    if sum(counts) > len(record.letters) + MAX_REFERENCE_LENGTH:
        raise ValueError(f"the CIGAR spans more than {MAX_REFERENCE_LENGTH:,} bases")
    steps = np.repeat(np.frombuffer("".join(letters).encode(), np.uint8), counts)
    in_read, in_reference = np.isin(steps, list(b"MIS=X")), np.isin(steps, list(b"MDN=X"))
    if in_read.sum() != len(record.letters):
        raise ValueError("the CIGAR does not fit the sequence")
    return (
        np.flatnonzero(in_reference[in_read]),
        np.flatnonzero(in_read[in_reference]),
        steps[in_read & in_reference] == ord("X"),
    )


def _spell_out(record: Record, codes: bytes, reference: bytes) -> bytes:
    """Replace each '=', which stands for the reference's base."""
    indices, distances, _ = _aligned_pairs(record)
    positions = distances + record.position
    same = np.frombuffer(record.letters, np.uint8)[indices] == ord("=")
    same &= positions < len(reference)
    spelled = np.frombuffer(codes, np.uint8).copy()
    spelled[indices[same]] = np.frombuffer(reference, np.uint8)[positions[same]]
    return spelled.tobytes()


def _mapper_calls(record: Record, codes: bytes) -> tuple[bytes, bytes]:
    """The calls (0, 1 or `UNKNOWN`) and qualities along the reference, as the mapper saw them."""
    indices, distances, wrong = _aligned_pairs(record)
    found = wrong.astype(np.uint8)
    if record.mismatches:
        done = 0
        for run, letter in _MD_ITEM.findall(record.mismatches):
            if letter and done < len(found):
                found[done] = 1 if letter in "ACGTUacgtu" else UNKNOWN
            done += int(run) if run else len(letter)
        if done != len(found):
            raise ValueError("the MD tag does not fit the CIGAR")
    unknown = np.frombuffer(codes, np.uint8) == UNKNOWN
    unknown &= np.frombuffer(record.letters, np.uint8) != ord("=")
    found[unknown[indices]] = UNKNOWN
    calls = np.full(distances[-1] + 1, UNKNOWN, np.uint8)
    calls[distances] = found
    if not record.qualities:
        return calls.tobytes(), b""
    given = np.frombuffer(record.qualities, np.uint8)[indices]
    qualities = np.full(len(calls), given[0])
    qualities[distances] = given
    return calls.tobytes(), qualities.tobytes()
