"""The one place where a user's bytes become text."""

import codecs
import gzip
from typing import NamedTuple

from molrec_dist.errors import InputError
from molrec_dist.io.formats import open_file, reading

# Text is parsed in memory, at several times its size.
LARGEST_TEXT_BYTES = 2**30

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


def read_text(url: str, *, encoding: str | None = None) -> Text:
    """Decode a file, gzipped or not. A byte-order mark outranks `encoding`."""
    data = _read_bytes(url)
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


def _read_bytes(url: str) -> bytes:
    with open_file(url) as file, reading(url, "text"):
        is_zipped = file.read(2) == b"\x1f\x8b"
        size = file.seek(0, 2)
        file.seek(0)
        if size <= LARGEST_TEXT_BYTES:
            data = (
                gzip.GzipFile(fileobj=file).read(LARGEST_TEXT_BYTES + 1)
                if is_zipped
                else file.read()
            )
            if len(data) <= LARGEST_TEXT_BYTES:
                return data
    raise InputError(
        f"{url} holds over {LARGEST_TEXT_BYTES / 2**30:g} GiB of text, the most that is read. "
        "Save it as .npy, HDF5 or Zarr, which are streamed."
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
