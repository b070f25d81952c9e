"""Very many short reads, a block at a time, for a job that only counts them and so stages none."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.errors import InputError
from molrec_dist.io.strands import fastx, staging
from molrec_dist.io.strands.bases import QUALITY_ZERO, UNKNOWN, Codes, Read, encode
from molrec_dist.io.strands.files import decompressed, detect_format

_BLOCK_BYTES = 1 << 22
_NEWLINE = ord("\n")


class ReadBlock(NamedTuple):
    # Every read's, end to end. A base of low quality is unknown.
    codes: Codes
    lengths: NDArray[np.int64]
    # Only if they were asked for. Their bases may be left out.
    reads: list[Read]


def each_read(url: str) -> Iterator[Read]:
    kind = detect_format(url, may_be_empty=True)
    if kind not in ("fasta", "fastq", "empty"):
        raise InputError(
            f"{url} is not FASTA or FASTQ, which reads with no reference must be. Give --reference "
            "if they copy one, or else convert them: samtools fastq"
        )
    if kind != "empty":
        yield from (fastx.read_fasta if kind == "fasta" else fastx.read_fastq)(url)


def stream_reads(url: str, *, min_quality: int, with_names: bool) -> Iterator[ReadBlock]:
    """FASTQ of four lines a read is cut up by NumPy. From anything else on, `each_read` reads."""
    done, rest = 0, b"@"
    if detect_format(url, may_be_empty=True) == "fastq":
        with decompressed(url) as (stream, _, _):
            rest = b""
            while more := stream.read(_BLOCK_BYTES):
                text, rest = rest + more, b"@"
                if not (cut := _cut_plain(url, text, min_quality, with_names)):
                    break
                block, rest = cut
                done += len(block.lengths)
                yield block
    for reads in staging.blocks(itertools.islice(each_read(url), done, None) if rest else ()):
        codes = b"".join(read.codes for read in reads)
        scores = b"".join(read.qualities for read in reads)
        lengths = np.array([len(read.codes) for read in reads])
        yield ReadBlock(_masked(codes, scores, min_quality), lengths, reads)


def _cut_plain(
    url: str, text: bytes, min_quality: int, with_names: bool
) -> tuple[ReadBlock, bytes] | None:
    """Its whole records, and the text that is left. None unless all of them are plain."""
    letters = np.frombuffer(text, np.uint8)
    breaks = np.flatnonzero(letters == _NEWLINE)
    breaks = breaks[: len(breaks) // 4 * 4]
    if not len(breaks):
        return None
    starts = np.r_[0, breaks[:-1] + 1].reshape(-1, 4).T
    ends = (breaks - (letters[breaks - 1] == ord("\r"))).reshape(-1, 4).T
    lengths = ends[1] - starts[1]
    is_plain = (letters[starts[0]] == ord("@")) & (letters[starts[2]] == ord("+"))
    if not (is_plain & (ends[3] - starts[3] == lengths) & (lengths >= 0)).all():
        return None
    within = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
    bases, scores = (letters[within + np.repeat(starts[n], lengths)].tobytes() for n in (1, 3))
    try:
        codes = encode(bases)
    except ValueError:
        return None
    if len(codes) != len(bases):
        return None
    headers = zip(starts[0].tolist(), ends[0].tolist(), strict=True) if with_names else ()
    reads = [fastx.record(url, text[start:end], b"") for start, end in headers]
    return ReadBlock(_masked(codes, scores, min_quality), lengths, reads), text[breaks[-1] + 1 :]


def _masked(codes: bytes, scores: bytes, min_quality: int) -> Codes:
    bases, qualities = np.frombuffer(codes, np.uint8), np.frombuffer(scores, np.uint8)
    # One value throughout is a placeholder.
    if not len(qualities) or qualities.min() == qualities.max():
        return bases.copy()
    return np.where(qualities < QUALITY_ZERO + min_quality, np.uint8(UNKNOWN), bases)
