"""The sequences that the polymerase copied."""

from typing import NamedTuple

from molrec_dist.errors import InputError
from molrec_dist.io.strands.bases import UNKNOWN
from molrec_dist.io.strands.fastx import read_fasta
from molrec_dist.io.strands.files import detect_format

# In all. Every strand is a row as wide as the longest, and scores must stay exact in float32.
MAX_REFERENCE_LENGTH = 2_000_000
MOST_SEQUENCES = 1_000

_ONLY_COPIED = "Give only the sequences that the polymerase copied."


class Reference(NamedTuple):
    url: str
    # The codes of each, by name, in the file's order.
    sequences: dict[str, bytes]

    def __str__(self) -> str:
        return describe_sequences({name: len(codes) for name, codes in self.sequences.items()})


def describe_sequences(lengths: dict[str, int]) -> str:
    named = [f"{name!r} of {length:,} bases" for name, length in list(lengths.items())[:3]]
    return ", ".join(named) + (f" and {len(lengths) - 3:,} more" if len(lengths) > 3 else "")


def read_reference(url: str) -> Reference:
    if detect_format(url) != "fasta":
        raise InputError(
            f"The reference {url} is not FASTA. Give a file with a '>name' line, then the sequence."
        )
    sequences, total = dict[str, bytes](), 0
    for record in read_fasta(url, limit=MAX_REFERENCE_LENGTH):
        if record.name in sequences:
            raise InputError(
                f"The reference {url} has two sequences named {record.name!r}. Give each its own "
                "name, which ends at the first space."
            )
        if record.codes.count(UNKNOWN) == len(record.codes):
            raise InputError(
                f"{record.name!r}, in the reference {url}, holds no A, C, G or T. {_ONLY_COPIED}"
            )
        sequences[record.name] = record.codes
        total += len(record.codes)
        if total > MAX_REFERENCE_LENGTH or len(sequences) > MOST_SEQUENCES:
            raise InputError(
                f"The reference {url} is over the limit of {MAX_REFERENCE_LENGTH:,} bases in all, "
                f"or of {MOST_SEQUENCES:,} sequences. {_ONLY_COPIED}"
            )
    return Reference(url, sequences)
