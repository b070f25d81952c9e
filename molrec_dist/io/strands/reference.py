"""The sequence that the polymerase copied."""

import itertools
from typing import NamedTuple

from molrec_dist.errors import InputError
from molrec_dist.io.strands.bases import UNKNOWN
from molrec_dist.io.strands.fastx import read_fasta
from molrec_dist.io.strands.files import detect_format

# Every strand is a row this wide, and alignment scores must stay exact in float32.
MAX_REFERENCE_LENGTH = 2_000_000


class Reference(NamedTuple):
    url: str
    name: str
    codes: bytes


def read_reference(url: str) -> Reference:
    if detect_format(url) != "fasta":
        raise InputError(
            f"The reference {url} is not FASTA. Give a file with a '>name' line, then the sequence."
        )
    first, *others = itertools.islice(read_fasta(url, limit=MAX_REFERENCE_LENGTH), 2)
    if others:
        raise InputError(
            f"The reference {url} holds several sequences ({first.name!r}, {others[0].name!r}, "
            "...). Give a FASTA file with only the one that the polymerase copied."
        )
    if first.codes.count(UNKNOWN) == len(first.codes):
        raise InputError(
            f"The reference {url} holds no A, C, G or T. "
            "Give the sequence that the polymerase copied."
        )
    return Reference(url, first.name, first.codes)
