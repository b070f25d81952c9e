"""The one place where a user's bytes become text."""

import codecs
import gzip
from collections.abc import Iterator
from typing import IO, NamedTuple

from molrec_dist.errors import InputError
from molrec_dist.io.formats import open_file, reading
from molrec_dist.io.progress import Meter

# Text is parsed in memory, at several times its size.
LARGEST_TEXT_BYTES = 2**30
LONGEST_LINE_BYTES = 2**26
MOST_LINES = 2**26

_BLOCK_BYTES = 2**20
_BLOCK_CHARACTERS = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Text(NamedTuple):
    # With "\n" for every kind of line ending.
    content: str
    notes: list[str]


def read_text(url: str, *, encoding: str | None = None, largest: int | None = None) -> Text:
    """Decode a file, gzipped or not. A byte-order mark outranks `encoding`.

    `largest` lowers the limit on its bytes, for a kind of file that is always small.
    """
    data = _read_bytes(url, largest or LARGEST_TEXT_BYTES)
    encoding = _marked_encoding(data) or encoding
    notes = []
    try:
        content = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try cp1252 or shift_jis.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{url} is not {encoding} text, at byte {error.start}. Save it as UTF-8."
            ) from None
        # Digits are the same in every code page, so at worst a name is misspelt.
        content = data.decode("cp1252", errors="replace")
        notes.append(
            "It is not UTF-8, so was read as Windows-1252; if names look wrong, give --encoding."
        )
    # Some programs pad a file with NULs, and DOS ends one with Ctrl-Z.
    content = content.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in content:
        raise InputError(
            f"{url} is neither text nor a format that molrec reads. "
            "Save the numbers as .npy, MATLAB, HDF5, Zarr, CSV or Excel."
        )
    return Text(content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes)


def split_lines(content: str, title: str | None = None) -> Iterator[str]:
    """With their endings, and without a copy of the whole. A `title` shows progress."""
    start = 0
    with Meter(title or "", len(content)) as meter:
        while start < len(content):
            end = content.rfind("\n", start, start + _BLOCK_CHARACTERS) + 1
            if end:
                yield from [line + "\n" for line in content[start : end - 1].split("\n")]
            else:
                end = content.find("\n", start) + 1 or len(content)
                yield content[start:end]
            start = end
            if title:
                meter.update(start)


def too_large(url: str, largest: int) -> InputError:
    size = f"{largest / 2**30:g} GiB" if largest >= 2**30 else f"{largest / 2**20:g} MiB"
    fix = "Check that it is the right file."
    if largest == LARGEST_TEXT_BYTES:
        fix = "Save it as .npy, HDF5 or Zarr, which are streamed."
    return InputError(f"{url} holds over {size} of text, the most that is read. {fix}")


def _read_bytes(url: str, largest: int) -> bytes:
    """The file is measured in a first pass, so that refusing it takes no memory."""
    with open_file(url) as file, reading(url, "text"):
        is_zipped = file.read(2) == b"\x1f\x8b"
        size = file.seek(0, 2)
        if size > largest:
            raise too_large(url, largest)

        def rewound() -> IO[bytes] | gzip.GzipFile:
            file.seek(0)
            return gzip.GzipFile(fileobj=file) if is_zipped else file

        if is_zipped or size > min(LONGEST_LINE_BYTES, MOST_LINES):
            stream, total, lines, line = rewound(), 0, 0, 0
            with Meter(f"Checking {url}", size) as meter:
                while block := stream.read(_BLOCK_BYTES):
                    ending = b"\n" if b"\n" in block else b"\r"
                    first, last = block.find(ending), block.rfind(ending)
                    total, line = total + len(block), line + (len(block) if first < 0 else first)
                    lines += 0 if first < 0 else block.count(ending)
                    _require_limits(url, total, largest, lines, line)
                    line = line if last < 0 else len(block) - last - 1
                    meter.update(file.tell())
        return rewound().read()


def _require_limits(url: str, total: int, largest: int, lines: int, line: int) -> None:
    if total > largest:
        raise too_large(url, largest)
    if line > LONGEST_LINE_BYTES or lines > MOST_LINES:
        excess = f"over {MOST_LINES:,} lines"
        if lines <= MOST_LINES:
            excess = f"a line of over {LONGEST_LINE_BYTES / 2**20:g} MiB"
        raise InputError(
            f"{url} has {excess}, the most that is read. Check that it is the right file, or save "
            "its numbers as .npy, HDF5 or Zarr."
        )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: in a table of numbers, nearly every other byte is zero.
    even, odd = data[0:2000:2], data[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and 0 not in low:
            return encoding
    return None
