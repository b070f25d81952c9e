"""Parse files of reads into staging: in parts, each of which any worker can do."""

import contextlib
import functools
import hashlib
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.progress import Meter
from molrec_dist.io.strands import fastx, sam, staging
from molrec_dist.io.strands.bases import Read, reverse_complement
from molrec_dist.io.strands.cells import count_labels
from molrec_dist.io.strands.files import READ_FORMATS, detect_format, without_meters
from molrec_dist.io.strands.mapped import MappedReads
from molrec_dist.io.strands.reference import Reference
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Spread
from molrec_dist.wording import plural

GIVE_REFERENCE = "Give --reference, a FASTA file of the sequence that the polymerase copied."

# A thread gets several parts, so that all end together. A part takes a second or two at most,
# unless one file is larger, so that a fault is reported soon and other jobs get their turn.
_PARTS_A_THREAD, _PART_BYTES = 3, 1 << 27
# But each part leaves some twenty files and folders, so a large input has larger ones.
_FEW_PARTS = 256
# Exists while parts are wanted. A worker that does not find it cannot see the staging folder.
_WANTED = "wanted"
_BASES_BETWEEN_LOOKS = 1 << 25


@dataclass
class ParsedFile:
    url: str
    # Empty for an empty file.
    kind: str = ""
    tally: staging.Tally = field(default_factory=staging.Tally)
    # How many reads have each kind of label that could name a cell.
    labelled: Counter[str] = field(default_factory=Counter)
    # The same for any two files that hold the same reads, in whichever order and direction.
    signature: bytes = b""
    # From SAM and BAM.
    skipped: Counter[str] = field(default_factory=Counter)
    mates: int = 0
    has_contigs: bool = False
    sequences: dict[str, int] = field(default_factory=dict)


def parse_files(
    sizes: Mapping[str, int],
    reference: Reference | None,
    staged: str,
    min_quality: int,
    spread: Spread,
    threads: int,
) -> list[list[ParsedFile]]:
    """Stage the files, which `sizes` lists in order. Returns what each part's files held."""
    staging.begin(staged, reference.sequences.values() if reference else ())
    urls.write_bytes(wanted := urls.join(staged, _WANTED), b"")
    parts, total = _cut_into_parts(sizes, threads), sum(sizes.values())
    is_alone = len(sizes) == 1
    errands = [
        functools.partial(_parse_part, part, reference, staged, number, min_quality, is_alone)
        for number, part in enumerate(parts)
    ]
    outcomes = spread(errands, None)
    parsed, done = dict[int, list[ParsedFile]](), 0
    with (
        contextlib.closing(outcomes),
        Meter(f"Reading {plural(len(sizes), 'file')}", total) as meter,
    ):
        try:
            for number, files in outcomes:
                if files is None:
                    raise InputError(
                        f"{_changed(parts[number]) or staged} was changed or removed while the "
                        "reads were being read. Wait until the sequencer or the copy has finished."
                    )
                parsed[number] = files
                if not is_alone:
                    meter.update(done := done + sum(parts[number].values()))
        finally:
            urls.remove(wanted)
    return [parsed[number] for number in range(len(parts))]


def _cut_into_parts(sizes: Mapping[str, int], threads: int) -> list[dict[str, int]]:
    """Runs of files, since a part for each of 10,000 small ones would cost more than parsing."""
    shares = _PARTS_A_THREAD * threads if threads > 1 else 1
    total = sum(sizes.values())
    target = min(total / shares, max(_PART_BYTES, total / _FEW_PARTS))
    parts, held = [dict[str, int]()], 0
    for url, size in sizes.items():
        if held and held + size / 2 > target:
            parts.append({})
            held = 0
        parts[-1][url] = size
        held += size
    return parts


class _Unwanted(Exception):
    """Another part has a fault, or this worker cannot see the staging folder."""


def _require_wanted(staged: str) -> None:
    fs, path = urls.filesystem(urls.join(staged, _WANTED))
    if not fs.exists(path):
        raise _Unwanted


def _changed(sizes: Mapping[str, int]) -> str | None:
    """A file that is not, as seen from here, the one that was fingerprinted."""
    for url, size in sizes.items():
        fs, path = urls.filesystem(url)
        with contextlib.suppress(OSError):
            if (fs.size(path) or 0) == size:
                continue
        return url
    return None


def _parse_part(
    sizes: Mapping[str, int],
    reference: Reference | None,
    staged: str,
    number: int,
    min_quality: int,
    is_alone: bool,
) -> list[ParsedFile] | None:
    with contextlib.suppress(_Unwanted), without_meters(not is_alone):
        _require_wanted(staged)
        if _changed(sizes):
            return None
        writer, files = staging.PartWriter(staged, number, min_quality), []
        for url in sizes:
            files.append(parsed := ParsedFile(url))
            with _reads_of(parsed, reference, is_alone) as reads:
                _stage(reads, parsed, writer, staged)
        writer.close()
        return files
    return None


@contextlib.contextmanager
def _reads_of(
    parsed: ParsedFile, reference: Reference | None, is_alone: bool
) -> Iterator[Iterable[Read]]:
    url = parsed.url
    kind = detect_format(url, may_be_empty=not is_alone)
    if kind == "empty":
        yield ()
        return
    if kind not in READ_FORMATS:
        raise InputError(f"{url} is not FASTA, FASTQ, SAM or BAM. Copy it again, or move it away.")
    parsed.kind = kind.upper()
    if kind in ("sam", "bam"):
        with (sam.open_sam if kind == "sam" else sam.open_bam)(url) as contents:
            yield (mapped := MappedReads(url, contents, reference))
        parsed.skipped, parsed.mates = mapped.skipped, mapped.mates
        parsed.has_contigs, parsed.sequences = mapped.has_contigs, mapped.sequences
    elif reference is None:
        raise InputError(f"{url} holds reads, which need a reference. {GIVE_REFERENCE}")
    else:
        yield (fastx.read_fasta if kind == "fasta" else fastx.read_fastq)(url)


def _stage(
    reads: Iterable[Read], parsed: ParsedFile, writer: staging.PartWriter, staged: str
) -> None:
    least: Read | None = None
    next_look = _BASES_BETWEEN_LOOKS
    for block in staging.blocks(reads):
        writer.add(block, parsed.tally)
        parsed.labelled += count_labels(block)
        # The read whose name has the least hash is a sample of one, on which any copy agrees.
        block += [least] if least else []
        hashes = [zlib.crc32(read.name.encode()) for read in block]
        least = block[hashes.index(min(hashes))]
        if parsed.tally.bases > next_look:
            _require_wanted(staged)
            next_look += _BASES_BETWEEN_LOOKS
    if least and least.codes:
        turned = reverse_complement(np.frombuffer(least.codes, np.uint8)).tobytes()
        parsed.signature = hashlib.sha256(least.name.encode() + min(least.codes, turned)).digest()
