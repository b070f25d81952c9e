"""Open a file of sequences at any URL, and tell its format by its content."""

import bz2
import codecs
import contextlib
import contextvars
import functools
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from typing import IO, Any, Literal

from molrec_dist.errors import InputError
from molrec_dist.io.progress import Meter
from molrec_dist.jobs import urls

try:
    from isal import igzip, isal_zlib

    GzipFile: Any = igzip.IGzipFile
    _InflateError: Any = isal_zlib.error
except ImportError:  # ISA-L is several times faster, but has no wheels for some CPUs.
    GzipFile, _InflateError = gzip.GzipFile, zlib.error

Format = Literal["fasta", "fastq", "sam", "bam", "npy", "zarr", "empty", "unknown"]
READ_FORMATS = ("fasta", "fastq", "sam", "bam")

# Room for a SAM record of the longest read: its bases, its qualities and its tags.
LONGEST_LINE_BYTES = 1 << 25

_LONGEST_BLANK_BYTES = 1 << 20
_BUFFER_BYTES = 1 << 20
_HEAD_BYTES = 1 << 14
_SAM_HEADER = re.compile(rb"@(HD|SQ|RG|PG)\t[A-Za-z]\w:|@CO\t")
_SAM_RECORD = re.compile(rb"[^\t\n]+\t\d+\t[^\t\n]+\t\d+\t\d+\t[*\d]")
_is_quiet = contextvars.ContextVar("is_quiet", default=False)


@contextlib.contextmanager
def without_meters(is_quiet: bool) -> Iterator[None]:
    """For files that are read side by side, whose progress is shown as a whole."""
    token = _is_quiet.set(is_quiet)
    try:
        yield
    finally:
        _is_quiet.reset(token)


@contextlib.contextmanager
def open_bytes(url: str) -> Iterator[IO[bytes]]:
    """The file as it is stored."""
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(urls.open_for_reading(url))
        except FileNotFoundError:
            raise InputError(f"{url} does not exist. Check the path.") from None
        except OSError as error:
            raise InputError(
                f"{url} cannot be read: {error.strerror or error}. Give a file that you may read."
            ) from None
        yield file


@contextlib.contextmanager
def decompressed(url: str) -> Iterator[tuple[io.BufferedReader, IO[bytes], int]]:
    """The content, the file as it is stored, and the size of that."""
    with open_bytes(url) as file:
        magic = file.read(6)
        size = file.seek(0, 2)
        file.seek(0)
        stream: Any = file
        if magic.startswith(b"\x1f\x8b"):
            stream = GzipFile(fileobj=file, mode="rb")
        elif magic.startswith(b"BZh"):
            stream = bz2.BZ2File(file)
        elif magic == b"\xfd7zXZ\0":
            stream = lzma.LZMAFile(file)  # noqa: SIM115
        try:
            with io.BufferedReader(stream, _BUFFER_BYTES) as buffered:
                yield buffered, file, size
        except (EOFError, OSError, _InflateError, lzma.LZMAError, UnicodeError) as error:
            raise damaged(url, str(error)) from None


def damaged(url: str, cause: str) -> InputError:
    return InputError(f"{url} is truncated or damaged: {cause}. Copy or export it again.")


def _lines(stream: io.BufferedReader) -> Iterator[bytes]:
    head = stream.peek(_HEAD_BYTES)
    wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if head.startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
    if not wide and (b"\n" in head or b"\r" not in head):
        return iter(functools.partial(stream.readline, LONGEST_LINE_BYTES + 1), b"")
    return _recoded(stream, "utf-16" if wide else "utf-8")


def _recoded(stream: io.BufferedReader, encoding: str) -> Iterator[bytes]:
    with io.TextIOWrapper(stream, encoding, "surrogateescape") as text:
        while line := text.readline(LONGEST_LINE_BYTES + 1):
            yield line.encode("utf-8", "surrogateescape")


def read_lines(url: str) -> Iterator[bytes]:
    """The lines of a text file, whatever its compression, byte-order mark and line ends."""
    with decompressed(url) as (stream, file, size), Meter(f"Reading {url}", size) as meter:
        blank = unreported = 0
        for line in _lines(stream):
            length = len(line)
            blank = blank + length if line.isspace() else 0
            if blank > _LONGEST_BLANK_BYTES:
                raise damaged(url, f"it has over {_LONGEST_BLANK_BYTES >> 20} MiB of blank lines")
            if (unreported := unreported + length) > _BUFFER_BYTES:
                if length > LONGEST_LINE_BYTES:
                    raise InputError(
                        f"{url} has a line of over {LONGEST_LINE_BYTES >> 20} MiB, the most that "
                        "is read. Give only the sequence that the polymerase copied."
                    )
                unreported = 0
                if not _is_quiet.get():
                    meter.update(file.tell())
            yield line


def detect_format(url: str, *, may_be_empty: bool = False) -> Format:
    fs, path = urls.filesystem(url)
    with contextlib.suppress(OSError):  # Opening the file, below, reports the fault.
        if not fs.isfile(path) and (fs.isdir(path) or fs.exists(urls.join(path, "zarr.json"))):
            return "zarr"
        if urls.is_local(url) and fs.exists(path) and not fs.isfile(path):
            raise InputError(f"{url} is a pipe or device, not a file. Save it to a file first.")
    with decompressed(url) as (stream, _, _):
        head = stream.read(_HEAD_BYTES)
    if head.startswith(b"BAM\x01"):
        return "bam"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"CRAM"):
        raise InputError(f"{url} is CRAM, which is not read. Convert it: samtools view -b")
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "ignore").encode()
    head = head.removeprefix(codecs.BOM_UTF8).lstrip()
    if not head and may_be_empty:
        return "empty"
    if not head:
        raise InputError(f"{url} is empty. Check the step that wrote it.")
    if _SAM_HEADER.match(head) or _SAM_RECORD.match(head):
        return "sam"
    if head.startswith(b"@"):
        return "fastq"
    return "fasta" if re.match(rb"([;#][^\r\n]*[\r\n]\s*)*>", head) else "unknown"
