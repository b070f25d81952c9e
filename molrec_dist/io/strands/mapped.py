"""Which SAM and BAM records are strands, and what is taken from their mapper."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.strands.bases import UNKNOWN, Read, encode
from molrec_dist.io.strands.reference import MAX_REFERENCE_LENGTH, Reference
from molrec_dist.io.strands.sam import Contents, Record

NEEDS_REFERENCE = "no reference, MD tag or =/X CIGAR"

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
        self._contig = self._contig_of(reference) if reference and self._contigs else None
        self.length = len(reference.codes) if reference else 0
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
                self._widen(record.contig, read.offset + len(read.codes))
            yield read

    def _contig_of(self, reference: Reference) -> str:
        length = len(reference.codes)
        fitting = [name for name, size in self._contigs.items() if size == length]
        if reference.name in fitting:
            return reference.name
        if len(fitting) == 1 and reference.name not in self._contigs:
            return fitting[0]
        named = [f"{name!r} of {size:,} bases" for name, size in self._contigs.items()]
        raise InputError(
            f"{reference.url} is the wrong reference for {self._url}: it holds {reference.name!r} "
            f"of {length:,} bases, but the reads were mapped to {', '.join(named[:3])}"
            f"{', ...' if named[3:] else ''}. Give the FASTA file that they were mapped to."
        )

    def _reason_to_skip(self, record: Record) -> str | None:
        for bit, reason in _SKIPPED_FLAGS.items():
            if record.flag & bit:
                return reason
        if not _is_mapped(record):
            # In an unaligned file every record is unmapped, and each is a read to place.
            return "unmapped" if self._contigs else None if self._reference else NEEDS_REFERENCE
        if not record.letters:
            return "no sequence"
        if self._contig not in (None, record.contig):
            return "mapped to another sequence"
        if record.cigar and not _ALIGNED_OPERATION.search(record.cigar):
            return "no aligned bases"
        has_calls = record.cigar and (
            record.mismatches or not re.search(r"[1-9]\d*M", record.cigar)
        )
        return None if self._reference or has_calls else NEEDS_REFERENCE

    def _widen(self, contig: str, end: int) -> None:
        self._contig = contig
        self.length = self._contigs.get(contig) or max(self.length, end)
        if self.length > MAX_REFERENCE_LENGTH:
            raise InputError(
                f"{self._url} is mapped to {contig!r}, which is longer than the limit of "
                f"{MAX_REFERENCE_LENGTH:,} bases. Map to only the sequence that the polymerase "
                "copied."
            )

    def _read(self, record: Record) -> Read:
        codes, qualities, offset = encode(record.letters), record.qualities, 0
        if not self._reference:
            codes, qualities = _mapper_calls(record, codes)
            offset = record.position
        elif _is_mapped(record):
            if record.cigar and b"=" in record.letters:
                codes = _spell_out(record, codes, self._reference)
            clip = _LEADING_CLIP.match(record.cigar)
            offset = record.position - (int(clip[1]) if clip else 0)
        name = record.name + _MATE_SUFFIXES.get(record.flag & _MATE_BITS, "")
        return Read(name, record.cell, codes, qualities, offset, bool(record.flag & _REVERSE))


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


def _spell_out(record: Record, codes: bytes, reference: Reference) -> bytes:
    """Replace each '=', which stands for the reference's base."""
    indices, distances, _ = _aligned_pairs(record)
    positions = distances + record.position
    same = np.frombuffer(record.letters, np.uint8)[indices] == ord("=")
    same &= positions < len(reference.codes)
    spelled = np.frombuffer(codes, np.uint8).copy()
    spelled[indices[same]] = np.frombuffer(reference.codes, np.uint8)[positions[same]]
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
