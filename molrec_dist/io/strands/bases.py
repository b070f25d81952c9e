"""Bases as small codes, and the record that every reader of reads gives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint8]

# A, C, G and T are 0 to 3, so a base's complement is 3 minus it.
LETTERS = b"ACGT"
UNKNOWN = 4
# Added to the code of a staged base whose quality is too low.
LOW_QUALITY = 8
# The quality character for Phred 0.
QUALITY_ZERO = ord("!")
_INVALID = 255


def _code_table() -> bytes:
    table = bytearray([_INVALID]) * 256
    for code, letters in enumerate([b"A", b"C", b"G", b"TU", b"NRYSWKMBDHVX-.="]):
        for letter in letters + letters.lower():
            table[letter] = code
    return bytes(table)


_CODES = _code_table()
_COMPLEMENTS = bytes.maketrans(bytes([0, 1, 2, 3]), bytes([3, 2, 1, 0]))


class Read(NamedTuple):
    name: str
    cell: str
    # One code a base; or, from a mapped file with no reference, the mapper's calls.
    codes: bytes
    # Phred + 33; empty if there are none.
    qualities: bytes = b""
    # Where a mapper put the first base, and whether it reverse-complemented the read to do so.
    offset: int = 0
    flipped: bool = False
    # The sequence that a mapper put it on, and the sequencer's barcode. Empty if there is none.
    sequence: str = ""
    barcode: str = ""


def encode(letters: bytes) -> bytes:
    """The codes of a sequence. `ValueError` names the first character that is no base."""
    codes = letters.translate(_CODES)
    if _INVALID in codes:
        letters = b"".join(letters.split())
        codes = letters.translate(_CODES)
        if _INVALID in codes:
            at = codes.index(_INVALID)
            raise ValueError(f"{chr(letters[at])!a}, at base {at + 1:,}, is not a nucleotide")
    return codes


def reverse_complement(codes: Codes) -> Codes:
    return np.frombuffer(bytearray(codes[::-1].tobytes().translate(_COMPLEMENTS)), np.uint8)


def decode_text(text: bytes) -> str:
    """A name as UTF-8. Other bytes show as escapes, so that different names stay different."""
    return text.decode("utf-8", "backslashreplace")
