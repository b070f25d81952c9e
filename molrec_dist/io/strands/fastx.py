"""FASTA and FASTQ, as people save them: wrapped, with blank lines and with any text in names."""

import codecs
import re
from collections.abc import Iterator

from molrec_dist.errors import InputError
from molrec_dist.io.strands.bases import Read, decode_text, encode
from molrec_dist.io.strands.files import damaged, read_lines

# Far past any real read. It keeps a genome, given by mistake, out of memory.
MAX_READ_LENGTH = 10_000_000

_MOST_COMMENTS = 100_000
# A pattern that starts with plain text is found several times faster.
_CELL = re.compile(rb"CB:Z:(?<=\sCB:Z:)(\S*)")
# MinKNOW's comment; Dorado's tag; and Dorado's read group, which is all that its FASTQ may have.
_BARCODE = re.compile(rb"\s(?:barcode=|BC:Z:|RG:Z:\S*_(?=barcode\d+(?:\s|$)))(\S*)")


def read_fasta(url: str, *, limit: int = MAX_READ_LENGTH) -> Iterator[Read]:
    header, parts, length, comments = b"", list[bytes](), 0, 0
    for line in read_lines(url):
        # Files joined by `cat` have a byte-order mark at each join.
        line = line.strip().removeprefix(codecs.BOM_UTF8)
        if line.startswith(b">"):
            if header:
                yield record(url, header, b"".join(parts))
            header, parts, length, comments = line, [], 0, 0
        elif line.startswith((b";", b"#")):
            if (comments := comments + 1) > _MOST_COMMENTS:
                raise damaged(url, f"a record has over {_MOST_COMMENTS:,} lines of comment")
        elif line:
            parts.append(line)
            length += len(line)
            if length > limit:
                raise _too_long(url, header, limit)
    yield record(url, header, b"".join(parts))


def read_fastq(url: str) -> Iterator[Read]:
    lines = enumerate(read_lines(url), start=1)
    for number, header in lines:
        header = header.strip().removeprefix(codecs.BOM_UTF8)
        if not header:
            continue
        if not header.startswith(b"@"):
            raise damaged(url, f"line {number:,} should start a FASTQ record with '@'")
        parts, length = [], 0
        for _, line in lines:
            if line.startswith(b"+"):
                break
            if letters := line.strip():
                parts.append(letters)
                length += len(letters)
            if length > MAX_READ_LENGTH:
                raise _too_long(url, header, MAX_READ_LENGTH)
        else:
            raise damaged(url, f"the record at line {number:,} ends before its qualities")
        # A line of qualities may start with '@', so only their number says where they end.
        scores = []
        while length > 0 and (following := next(lines, None)):
            scores.append(following[1].strip())
            length -= len(scores[-1])
        qualities = b"".join(scores)
        read = record(url, header, b"".join(parts), qualities)
        if len(qualities) != len(read.codes):
            raise damaged(
                url,
                f"the record at line {number:,} has {len(read.codes):,} bases "
                f"but {len(qualities):,} qualities",
            )
        yield read


def _name(header: bytes) -> str:
    words = header[1:].split(maxsplit=1)
    return decode_text(words[0]) if words else ""


def record(url: str, header: bytes, letters: bytes, qualities: bytes = b"") -> Read:
    try:
        codes = encode(letters)
    except ValueError as error:
        raise InputError(
            f"{url}: in {_name(header)!r}, {error}. Correct that record, or export the file again."
        ) from None
    cell, barcode = _CELL.search(header), _BARCODE.search(header)
    read = Read(_name(header), decode_text(cell[1]) if cell else "", codes, qualities)
    return read._replace(barcode=decode_text(barcode[1])) if barcode else read


def _too_long(url: str, header: bytes, limit: int) -> InputError:
    return InputError(
        f"{url}: {_name(header)!r} is longer than the limit of {limit:,} bases. "
        "Give only the sequence that the polymerase copied."
    )
