"""The records of SAM and BAM files, in one form. Only BAM needs pysam."""

import contextlib
import itertools
import shutil
import tempfile
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from molrec_dist.errors import import_extra
from molrec_dist.io.strands.bases import QUALITY_ZERO, decode_text
from molrec_dist.io.strands.files import damaged, open_bytes, read_lines
from molrec_dist.jobs import urls

_MOST_HEADER_LINES = 2_000_000
_MOST_FIELDS = 1000
_PHRED_TO_TEXT = bytes(min(quality + QUALITY_ZERO, 255) for quality in range(256))


class Record(NamedTuple):
    name: str
    flag: int
    contig: str
    # From 0.
    position: int
    # These six are empty where the file has none.
    cigar: str
    letters: bytes
    qualities: bytes
    cell: str
    barcode: str
    mismatches: str


# The length of each sequence that the header names, and the records.
Contents = tuple[dict[str, int], Iterator[Record]]


@contextlib.contextmanager
def open_sam(url: str) -> Iterator[Contents]:
    lines = ((n, line) for n, line in enumerate(read_lines(url), start=1) if not line.isspace())
    with contextlib.closing(lines):
        contigs, first = {}, []
        for number, line in lines:
            if not line.startswith(b"@"):
                first.append((number, line))
                break
            if number > _MOST_HEADER_LINES:
                raise damaged(url, f"its header has over {_MOST_HEADER_LINES:,} lines")
            if line.startswith(b"@SQ"):
                tags = {field[:2]: field[3:] for field in line.strip().split(b"\t", _MOST_FIELDS)}
                if b"SN" not in tags or not tags.get(b"LN", b"").strip().isdigit():
                    raise damaged(url, f"the @SQ line {number:,} lacks a name or a length")
                contigs[decode_text(tags[b"SN"])] = int(tags[b"LN"])
        yield contigs, (_parse(url, *entry) for entry in itertools.chain(first, lines))


def _parse(url: str, number: int, line: bytes) -> Record:
    try:
        name, flag, contig, position, _, *rest = line.strip().split(b"\t", _MOST_FIELDS)
        cigar, _, _, _, letters, qualities = (b"" if field == b"*" else field for field in rest[:6])
        tags = {field[:5]: field[5:] for field in rest[6:]}
        record = Record(
            decode_text(name),
            int(flag),
            decode_text(contig),
            int(position) - 1,
            decode_text(cigar),
            letters,
            qualities,
            decode_text(tags.get(b"CB:Z:", b"")),
            decode_text(tags.get(b"BC:Z:", b"")),
            decode_text(tags.get(b"MD:Z:", b"")),
        )
    except ValueError:
        raise damaged(url, f"line {number:,} is not a SAM record of 11 fields") from None
    if len(qualities) != len(letters) and (qualities or not rest[5]):
        raise damaged(
            url, f"line {number:,} has {len(letters):,} bases but {len(qualities):,} qualities"
        )
    return record


class _Silence:
    """htslib prints the faults that it also raises. Its setting is shared by all threads."""

    def __init__(self) -> None:
        self._lock, self._readers, self._usual = threading.Lock(), 0, 0

    @contextlib.contextmanager
    def of(self, pysam: Any) -> Iterator[None]:
        with self._lock:
            self._usual = self._usual if self._readers else pysam.set_verbosity(0)
            self._readers += 1
        try:
            yield
        finally:
            with self._lock:
                self._readers -= 1
                pysam.set_verbosity(0 if self._readers else self._usual)


_silence = _Silence()


@contextlib.contextmanager
def open_bam(url: str) -> Iterator[Contents]:
    pysam = import_extra("pysam", extra="bam", purpose=f"Reading the BAM file {url}")
    with contextlib.ExitStack() as stack:
        stack.enter_context(_silence.of(pysam))
        path = url
        if not urls.is_local(url):
            # htslib reads only real files, and knows nothing of fsspec's credentials.
            path = f"{stack.enter_context(tempfile.TemporaryDirectory())}/reads.bam"
            with open_bytes(url) as remote, open(path, "wb") as local:
                shutil.copyfileobj(remote, local)
        try:
            file = pysam.AlignmentFile(path, "rb", check_sq=False)
        except (OSError, ValueError) as error:
            raise damaged(url, str(error)) from None
        try:
            yield dict(zip(file.references, file.lengths, strict=True)), _bam_records(url, file)
        finally:
            with contextlib.suppress(OSError):  # Closing repeats a fault already reported.
                file.close()


def _bam_records(url: str, file: Any) -> Iterator[Record]:
    try:
        for segment in file.fetch(until_eof=True):
            yield Record(
                segment.query_name,
                segment.flag,
                segment.reference_name or "*",
                segment.reference_start,
                segment.cigarstring or "",
                (segment.query_sequence or "").encode(),
                bytes(segment.query_qualities or b"").translate(_PHRED_TO_TEXT),
                str(segment.get_tag("CB")) if segment.has_tag("CB") else "",
                str(segment.get_tag("BC")) if segment.has_tag("BC") else "",
                str(segment.get_tag("MD")) if segment.has_tag("MD") else "",
            )
    except (OSError, ValueError) as error:
        raise damaged(url, str(error)) from None
